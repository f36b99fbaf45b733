"""Blocks of samples."""

import numpy as np
import pytest
from helpers import any_beams, fed, make_radar, normal
from numpy.testing import assert_allclose
from oracles import dense

import beamseek as bs


@pytest.mark.parametrize("noise", [1.0, None])
@pytest.mark.parametrize("waveform", ["tone", "noise"])
def test_a_block_is_its_samples_one_at_a_time(waveform, noise):
    rng, radar = np.random.default_rng(0), make_radar(rx_chains=3, snr_db=-5, noise_variance=noise)
    beams, prior = any_beams(radar, rng), bs.Prior(gains="fluctuating")
    source = np.exp(0.7j * np.arange(60)) if waveform == "tone" else normal(rng, 60)
    Y = beams.W.conj().T @ (
        np.outer(radar.rx.response(12.0), beams.V * source) + normal(rng, 8, 60)
    )
    block, single = fed(radar, prior, [(beams, Y)]), fed(radar, prior, [(beams, y) for y in Y.T])
    assert (block.posterior.stages, single.posterior.stages) == (1, 60)
    assert_allclose(block.estimate().angles_deg, single.estimate().angles_deg, atol=1e-6)
    if noise:
        angles = np.linspace(-60, 60, 4801)[1::2]
        snapshots = [
            dense.log_density(
                [(beams, y[:, None])], dense.steering(radar.rx, angles)[:, None], 1, 0, True, 1
            )
            for y in Y.T
        ]
        weights = np.exp(np.sum(snapshots, 0) - np.sum(snapshots, 0).max())
        mean, deviation = dense.moments(weights / weights.sum(), angles)
        assert block.estimate().angles_deg[0] == pytest.approx(mean, abs=0.03 * deviation)


@pytest.mark.parametrize(
    ("radar", "gains", "message"),
    [(make_radar(), "constant", "fluctuating"), (make_radar(2), "fluctuating", "one transmit")],
)
def test_a_block_needs_a_source_of_unknown_waveform(radar, gains, message):
    sensor = bs.Sensor(radar, bs.Prior(gains=gains), bs.RandomBeams())
    with pytest.raises(bs.InputError, match=message):
        sensor.update(sensor.design(), np.ones((2, 50), complex))
