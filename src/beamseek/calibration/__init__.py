"""Learning what an array really does from sources at known angles."""
