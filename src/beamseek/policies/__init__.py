"""Ways to choose the next beams, one to a file, all on the `Policy` protocol."""
