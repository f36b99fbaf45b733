"""The beams that one side's hardware can form: one file a kind, all behind `BeamSet`."""
