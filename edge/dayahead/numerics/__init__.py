"""Arithmetic on arrays, quantiles and day shapes. It knows nothing of sites."""
