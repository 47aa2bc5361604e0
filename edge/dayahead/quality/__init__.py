"""Rules that keep faults out of what is learned. The trainer and the daemon share them."""
