"""Whole paths and sums of series, from their quantiles and from how their errors go together."""
