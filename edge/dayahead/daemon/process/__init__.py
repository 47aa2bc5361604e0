"""What the process owes the machine: its log, its memory, and signs of life for systemd."""
