"""From a message to the engine: receive, decode, stamp and vet."""
