"""Elevation, the full circle, and priors of any shape."""

import dense
import numpy as np
import pytest
from helpers import any_beams, drive, make_radar, normal, sensed
from numpy.testing import assert_allclose

import beamseek as bs
from beamseek.bounds.setups import as_in_the_paper, by_plain_sums
from beamseek.inference.posterior import inference_of
from beamseek.model.array import responses

PATCH = {"range_deg": (-60, 60), "elevation_range_deg": (-30, 30)}
AROUND = 2 * np.pi * np.arange(7) / 7
RING = bs.array_at(0.5 * np.column_stack([np.cos(AROUND), np.sin(AROUND)]))
CLOUD = bs.array_at(np.random.default_rng(0).uniform(0, 1.5, (7, 3)))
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


@pytest.mark.parametrize("count", [1, 2])
def test_the_fisher_matrix_in_two_angles_matches_finite_differences(count):
    """After very sharp stages the posterior is a point, and J is that of all stages there."""
    rng, radar = np.random.default_rng(0), make_radar(bs.upa(2, 2), CLOUD, 2, 4, 55)
    truth = np.array([[-0.4, 0.5], [0.2, -0.1], [1.0, -0.3], [0.4, 0.8]])[:, :count]
    scene = bs.Scene(
        np.degrees(truth[0]), truth[2] + 1j * truth[3], elevations_deg=np.degrees(truth[1])
    )
    sensor = drive(bs.Sensor(radar, bs.Prior(count, **PATCH), bs.RandomBeams(), seed=0), scene, 3)
    beams = any_beams(radar, rng)

    def signal(x):
        az, el, real, imag = x.reshape(4, count)
        rx, tx = (dense.steering(a, np.degrees(az), np.degrees(el)) for a in (radar.rx, radar.tx))
        H = (rx.T * (real + 1j * imag)) @ tx.conj()
        every = [beams, *(stage.beams for stage in sensor.posterior.history)]
        return np.concatenate([(np.linalg.qr(b.W).Q.conj().T @ H @ b.V).ravel() for b in every])

    slopes = (
        np.array(
            [
                signal(truth.ravel() + s) - signal(truth.ravel() - s)
                for s in 1e-6 * np.eye(4 * count)
            ]
        )
        / 2e-6
    )
    expected = 2 * (slopes.conj() @ slopes.T).real
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(
        bs.fisher_information(sensor.posterior, beams) / scale, expected / scale, atol=0.01
    )


@pytest.mark.parametrize(("count", "grid"), [(1, None), (2, 48), (3, None)])
def test_plain_sums_give_the_paper_s_fisher_matrix(count, grid):
    inference = inference_of(sensed(make_radar(3, 4, 2, 2), count, grid=grid).posterior)
    quick, plain = (
        way(inference, inference.likelihood) for way in (as_in_the_paper, by_plain_sums)
    )
    assert_allclose(plain.posterior_part, quick.posterior_part, rtol=1e-6, atol=1e-6)
    assert_allclose(plain.moments, quick.moments, rtol=1e-6, atol=1e-6)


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
    assert_allclose(np.sort((estimate.angles_deg + 5) % 360 - 5), angles, atol=1)
    assert np.all((range_deg[0] <= estimate.angles_deg) & (estimate.angles_deg <= range_deg[1]))
    reaches = (estimate.interval_deg - estimate.angles_deg[:, None]) * [-1, 1]
    assert np.all((reaches > 0) & (reaches < 2))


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
    ("radar", "count"),
    [
        (make_radar(), 1),
        (make_radar(rx_chains=4), 2),
        (make_radar(rx_chains=4, snr_db=15), 3),
        (make_radar(noise_variance=None, mismatch=None), 1),
    ],
)
def test_samples_have_the_estimate_s_moments(radar, count):
    posterior = sensed(radar, count, 5).posterior
    draws, estimate = posterior.sample(4000, np.random.default_rng(0)), posterior.estimate()
    assert draws.angles_deg.shape == draws.gains.shape == (4000, count)
    assert np.all(
        np.abs(draws.angles_deg.mean(axis=0) - estimate.angles_deg) < 0.06 * estimate.std_deg
    )
    squares = (draws.angles_deg - estimate.angles_deg) ** 2  # far modes give these long tails
    error = squares.std(axis=0) / np.sqrt(len(squares))
    assert np.all(
        np.abs(squares.mean(axis=0) - estimate.std_deg**2) < 5 * error + 0.2 * estimate.std_deg**2
    )
    assert np.all(
        np.abs(draws.gains.mean(axis=0) - estimate.gains) < 0.15 * draws.gains.std(axis=0)
    )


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
