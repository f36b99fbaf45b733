"""Elevation, and the full circle."""

import numpy as np
import pytest
from helpers import CLOUD, PATCH, RING, drive, make_radar, normal
from numpy.testing import assert_allclose
from oracles import dense

import beamseek as bs
from beamseek.model.arrays import responses

MESH = [each.ravel() for each in np.meshgrid(np.arange(-64, 65, 4.0), np.arange(-32, 33, 4.0))]


def measured(array, keep=slice(None)):
    azimuths, elevations = (each[keep] for each in MESH)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((len(azimuths), 1)))
    return bs.measured_array(azimuths, array.response(azimuths, elevations) * phases, elevations)


@pytest.mark.parametrize("array", [bs.upa(5, 3), CLOUD])
def test_responses_follow_the_frame(array):
    assert_allclose(
        array.response([-70, 20], [35, -10]), dense.steering(array, [-70, 20], [35, -10]), atol=1e-9
    )
    assert_allclose(array.response(20), array.response(20, 0), atol=1e-12)


@pytest.mark.parametrize("array", [CLOUD, measured(bs.upa(3, 3)), CLOUD.coupled(np.tri(7))])
def test_derivatives_in_two_angles_match_finite_differences(array):
    at = np.array([[0.41, -0.23]])
    for step, rows in zip(1e-6 * np.eye(2), ([1, 3, 4], [2, 4, 5]), strict=True):
        change = (responses(array, at + step, 1) - responses(array, at - step, 1)) / 2e-6
        assert_allclose(responses(array, at, 2)[rows], change, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("keep", [slice(None), np.random.default_rng(1).random(len(MESH[0])) < 0.8])
@pytest.mark.parametrize("array", [bs.upa(8, 4), CLOUD])
def test_a_table_over_both_angles_gives_its_array(array, keep):
    found, true = (
        each.response([-41.3, 7.7], [13.1, -22.9]) for each in (measured(array, keep), array)
    )
    assert_allclose(np.abs(np.sum(found.conj() * true, axis=1)), array.elements, rtol=1e-4)


@pytest.mark.parametrize(("tx", "snr_db"), [(1, -5), (1, 10), (bs.upa(2, 2), 0)])
def test_the_posterior_in_two_angles_is_that_of_a_dense_grid(tx, snr_db):
    radar = make_radar(tx, bs.upa(4, 3), 1, 3, snr_db)
    sensor = bs.Sensor(radar, bs.Prior(**PATCH), bs.RandomBeams(), seed=0)
    estimate = drive(sensor, bs.Scene([20], [1], elevations_deg=[-10]), 3).estimate()
    mesh = np.meshgrid(np.linspace(-60, 60, 481)[1::2], np.linspace(-30, 30, 241)[1::2])
    weights = dense.posterior(sensor.posterior, *mesh)
    found = (
        (estimate.angles_deg, estimate.std_deg),
        (estimate.elevations_deg, estimate.elevation_std_deg),
    )
    for values, (mean, deviation) in zip(mesh, found, strict=True):
        expected = dense.moments(weights, values)
        assert_allclose([mean[0], deviation[0]], expected, atol=0.04 * expected[1])


def test_a_panel_on_its_side_exchanges_the_angles():
    """Near broadside, where the two angles are the two direction cosines."""
    rng, estimates = np.random.default_rng(0), []
    W, noise, panel = normal(rng, 24, 6), normal(rng, 24), bs.upa(6, 4)
    for array, angles in (
        (panel, (2, -1)),
        (bs.array_at(panel.positions_wavelengths[:, ::-1]), (-1, 2)),
    ):
        sensor = bs.Sensor(
            make_radar(rx=array, rx_chains=6),
            bs.Prior(1, (-30, 30), elevation_range_deg=(-30, 30)),
            bs.RandomBeams(),
        )
        sensor.update(bs.Beams(20, W), W.conj().T @ (20 * array.response(*angles) + noise))
        estimates.append(sensor.estimate())
    assert_allclose(estimates[0].angles_deg, estimates[1].elevations_deg, atol=0.005)
    assert_allclose(estimates[0].elevation_std_deg, estimates[1].std_deg, rtol=0.02)


@pytest.mark.parametrize("policy", [bs.Pairwise(), bs.BCRB()], ids=repr)
def test_two_targets_at_one_azimuth_keep_their_own_elevations(policy):
    sensor = bs.Sensor(
        make_radar(rx=bs.upa(5, 5), rx_chains=4, snr_db=10), bs.Prior(2, **PATCH), policy, seed=0
    )
    estimate = drive(sensor, bs.Scene([10, 10], [1, 1j], elevations_deg=[-20, 20]), 8).estimate()
    assert_allclose(np.sort(estimate.elevations_deg), [-20, 20], atol=2)
    assert estimate.elevation_std_deg.max() < 1


@pytest.mark.parametrize(
    ("array", "range_deg"), [(bs.ula(8), (-60, 60)), (bs.upa(4, 4), (-180, 180)), (RING, (-60, 60))]
)
def test_directions_that_an_array_cannot_tell_apart_are_named(array, range_deg):
    with pytest.warns(
        bs.BeamseekWarning, match=r"\(.*°, .*°\) and \(.*°, .*°\) are indistinguishable"
    ):
        bs.Sensor(
            make_radar(rx=array),
            bs.Prior(1, range_deg, elevation_range_deg=(-30, 30)),
            bs.Pairwise(),
        )


@pytest.mark.parametrize(
    ("range_deg", "angles"),
    [((-180, 180), [180]), ((0, 360), [0]), ((-180, 180), [60, 180]), ((0, 360), [0, 110, 250])],
)
def test_estimates_go_round_the_circle(range_deg, angles):
    sensor = bs.Sensor(
        make_radar(rx=RING, rx_chains=4, snr_db=20),
        bs.Prior(len(angles), range_deg),
        bs.Pairwise(),
        seed=0,
    )
    estimate = drive(sensor, bs.Scene(angles, np.ones(len(angles))), 6).estimate()
    assert_allclose(np.sort((estimate.angles_deg + 5) % 360 - 5), angles, atol=2)
    assert np.all((range_deg[0] <= estimate.angles_deg) & (estimate.angles_deg <= range_deg[1]))
    reaches = (estimate.interval_deg - estimate.angles_deg[:, None]) * [-1, 1]
    assert np.all((reaches > 0) & (reaches < 2))
