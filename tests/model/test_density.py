"""Priors of any shape."""

import numpy as np
import pytest
from helpers import RING, drive, make_radar
from numpy.testing import assert_allclose
from oracles import dense

import beamseek as bs


def gaussian(mean, deviation):
    angles = mean + deviation * np.linspace(-8, 8, 321)
    return angles, 7 * np.exp(-(((angles - mean) / deviation) ** 2) / 2)


@pytest.mark.parametrize(("deviation", "grid"), [(5.0, None), (0.05, None), (5.0, 1200)])
def test_a_gaussian_prior_gives_the_posterior_of_a_dense_grid(deviation, grid):
    sensor = bs.Sensor(
        make_radar(snr_db=-3),
        bs.Prior(density=gaussian(12, deviation)),
        bs.Pairwise(),
        grid=grid,
        seed=0,
    )
    estimate = drive(sensor, bs.Scene([12 + deviation], [1]), 2).estimate()
    angles, weights = gaussian(12, deviation)
    weights *= dense.posterior(sensor.posterior, angles)
    expected = dense.moments(weights / weights.sum(), angles)
    assert_allclose(
        [estimate.angles_deg[0], estimate.std_deg[0]], expected, atol=0.02 * expected[1]
    )


def test_the_bound_gains_a_gaussian_prior_s_curvature():
    sensor = bs.Sensor(make_radar(), bs.Prior(density=gaussian(12, 3.0)), bs.BCRB())
    silent = bs.Beams(1e-9, np.eye(8, 2))
    assert bs.fisher_information(sensor.posterior, silent)[0, 0] == pytest.approx(
        np.radians(3.0) ** -2, rel=1e-3
    )


@pytest.mark.parametrize(
    "options", [{"targets": 2}, {"targets": 3}, {"motion": bs.Motion(0.1, 0.1)}]
)
def test_every_engine_keeps_to_the_prior_s_support(options):
    prior = bs.Prior(density=([-30, -20, -20, 20, 20, 30], [1, 1, 0, 0, 3, 3]), **options)
    sensor = bs.Sensor(make_radar(snr_db=-30), prior, bs.RandomBeams(), seed=0)
    angles = drive(sensor, bs.Scene([], []), 1).posterior.sample(4000, 0).angles_deg
    assert np.mean(np.abs(np.abs(angles) - 25) < 6.5) > 0.97
    assert np.mean(angles > 0) == pytest.approx(0.75, abs=0.04)


@pytest.mark.parametrize(
    ("density", "message"),
    [
        (([0, 1], [1, -1]), "negative"),
        (([], []), "empty"),
        (([0, 1], [0, 0]), "zero throughout"),
        (([70, 80], [1, 1]), "zero throughout"),
        (([0, 1], [1, np.nan]), "finite"),
        ([1, 2, 3], "pair"),
    ],
)
def test_a_bad_density_names_its_fault(density, message):
    with pytest.raises(bs.InputError, match=message):
        bs.Prior(density=density)


@pytest.mark.parametrize(
    ("range_deg", "density", "share"),
    [
        ((0, 360), ([-20, 0, 20], [0, 1, 0]), 0.5),
        ((-180, 180), ([0, 90, 180, 270], [1, 1, 1, 1]), 0.25),
        ((0, 360), ([-40, -20, 20], [1, 1, 1]), 2 / 3),
    ],
)
def test_a_density_goes_round_the_circle(range_deg, density, share):
    sensor = bs.Sensor(make_radar(rx=RING), bs.Prior(1, range_deg, density=density), bs.Pairwise())
    assert np.mean(sensor.posterior.sample(4000, 0).angles_deg % 360 > 270) == pytest.approx(
        share, abs=0.01
    )


def test_a_mismatch_does_not_carry_the_interval_out_of_the_prior():
    prior = bs.Prior(density=([10, 12], [1, 1]), gains="fluctuating")
    sensor = drive(
        bs.Sensor(make_radar(mismatch=0.3), prior, bs.Pairwise(), seed=0), bs.Scene([11], [1]), 3
    )
    assert np.abs(sensor.estimate().interval_deg - 11).max() <= 1
