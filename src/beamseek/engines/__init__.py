"""Ways to represent the posterior, each of which serves any likelihood."""
