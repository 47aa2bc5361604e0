"""What is known at a moment, in the forms that members read."""
