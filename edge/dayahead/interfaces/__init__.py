"""What a kind of series is, and the parts that it is put together from."""
