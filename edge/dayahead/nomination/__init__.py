"""What to declare to the grid or a trader, when, and in what file."""
