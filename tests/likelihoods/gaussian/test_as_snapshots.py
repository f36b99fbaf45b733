"""A likelihood's own rows, as snapshots, against those that are built from the stages."""

import numpy as np
import pytest
from helpers import any_beams, make_radar, normal
from numpy.testing import assert_allclose

import beamseek as bs
from beamseek.mismatch.gauss_newton import FitSetting
from beamseek.mismatch.modes import Mode
from beamseek.posterior.posterior import engine_of


@pytest.mark.parametrize("noise_variance", [0.3, None])
@pytest.mark.parametrize("transmitters", [1, 3])
@pytest.mark.parametrize(("different", "repeats"), [(2, 1), (1, 4), (30, 1)])
def test_both_give_the_same_fit_of_the_array_s_error(
    noise_variance, transmitters, different, repeats
):
    rng = np.random.default_rng(0)
    radar = make_radar(transmitters, 5, snr_db=15, noise_variance=noise_variance, mismatch=None)
    scene = bs.Scene([17], [1], rx=radar.rx.calibrated(1 + 0.1 * normal(rng, 5)))
    sensor = bs.Sensor(radar, bs.Prior(), bs.RandomBeams(), seed=0)
    for beams in repeats * [any_beams(radar, rng) for _ in range(different)]:
        sensor.update(beams, scene.measure(radar, beams, rng))

    likelihood = engine_of(sensor.posterior).likelihood
    built = likelihood.snapshots(with_channel=True).with_stages(sensor.posterior.history)
    start = np.radians([[17.0]]), np.zeros(1), np.zeros(3)
    own, other = (
        Mode.near(FitSetting.of(likelihood, 1), snapshots, *start).fit
        for snapshots in (likelihood.as_snapshots(), built)
    )
    assert own.log_evidence == pytest.approx(other.log_evidence, abs=1e-6)
    assert_allclose(own.weights @ own.nodes.offsets, other.weights @ other.nodes.offsets, atol=1e-8)
