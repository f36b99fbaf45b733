"""Local search for beams, free or under hardware limits, against any smooth objective."""
