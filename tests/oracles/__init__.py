"""Slow and literal versions of the mathematics, which share no code with the library."""
