"""What the measurements say about a tuple of directions: one file for each kind of receiver."""
