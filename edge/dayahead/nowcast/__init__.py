"""Correct the next hours by what the plant is doing now."""
