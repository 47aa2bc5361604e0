"""General fitting routines that the methods share."""
