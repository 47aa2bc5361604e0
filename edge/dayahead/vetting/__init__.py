"""Hold each input against physics, its own past and its peers, and find those to sit out."""
