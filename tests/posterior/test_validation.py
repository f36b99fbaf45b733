"""Set-ups that work, but not as their user may think."""

import pytest
from helpers import make_radar

import beamseek as bs


def test_a_gain_variance_that_cannot_be_used_gets_a_warning():
    with pytest.warns(bs.BeamseekWarning, match="gain_variance=4 cannot be used"):
        bs.Sensor(make_radar(noise_variance=None), bs.Prior(gain_variance=4), bs.Pairwise())
