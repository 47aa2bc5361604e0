"""What was published, against what was metered: its score, its cost, and why it missed."""
