"""Ways to choose the next beams, all on the `Policy` protocol."""
