"""From measurements to a posterior over angles and gains, and on to an estimate."""
