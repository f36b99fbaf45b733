"""Distributions over the targets' points: their one common form, and what is read from it."""
