"""Make the quantiles true to the plant's own recent errors, and keep them within its limits."""
