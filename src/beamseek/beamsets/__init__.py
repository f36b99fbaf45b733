"""The beams that one side's hardware can form, each kind behind `BeamSet`, and searches in them."""
