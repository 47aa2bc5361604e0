"""A site that adds up plants: what they tell it, and the engine that sums that."""
