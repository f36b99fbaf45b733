"""What is being sensed, and with what: arrays, radar, prior, beams and scene."""
