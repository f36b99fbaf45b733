"""Complex measurements with an unknown noise or a mismatch."""

import numpy as np
import pytest
from helpers import any_beams, drive, fed, make_radar, normal, recording
from numpy.testing import assert_allclose
from oracles import dense

import beamseek as bs
from beamseek.distributions.hypotheses import batch_at
from beamseek.likelihoods.gaussian.elimination import gains_of_snapshot
from beamseek.likelihoods.gaussian.quadrature import Hyperprior
from beamseek.likelihoods.integration import integrated
from beamseek.posterior.posterior import engine_of


@pytest.mark.filterwarnings("ignore::beamseek.BeamseekWarning")
@pytest.mark.parametrize("noise", [0.5, None])
@pytest.mark.parametrize("gains", ["constant", "fluctuating"])
@pytest.mark.parametrize(("tx", "count"), [(1, 1), (3, 1), (1, 2), (3, 3)])
def test_the_likelihood_at_given_variances_is_the_dense_gaussian_one(tx, count, gains, noise):
    rng, radar = (
        np.random.default_rng(count),
        make_radar(tx, 4, min(tx, 2), 2, 0, noise_variance=noise, mismatch=None),
    )
    stages = [(b, normal(rng, 2, b.V.shape[1])) for b in (any_beams(radar, rng) for _ in range(4))]
    posterior = fed(radar, bs.Prior(count, gains=gains), stages).posterior
    likelihood = engine_of(posterior).likelihood
    angles, normals = (
        rng.uniform(-60, 60, (5, count)),
        rng.normal(size=(5, 1, likelihood.hyperparameter_count)),
    )
    normals = np.repeat(normals, count, axis=1) / 2
    batch = batch_at(likelihood.virtual, np.radians(angles)[..., None], 1, normals)
    variances = likelihood.hyperprior.at(normals, np.ones((5, count)))
    channels = (
        dense.steering(radar.rx, angles)[..., None]
        * dense.steering(radar.tx, angles).conj()[..., None, :]
    )
    expected = [
        dense.log_density(
            posterior.history,
            channel.reshape(count, -1),
            signal[0] / likelihood.unit_power,
            diffuse / likelihood.unit_power,
            gains == "fluctuating",
            noise,
        )
        for channel, signal, diffuse in zip(channels, *variances, strict=True)
    ]
    assert np.ptp(likelihood.log_likelihood(batch) - expected) < 1e-8
    moved = batch_at(likelihood.virtual, np.radians(angles)[..., None] + 1e-7, 0, normals)
    slope = (likelihood.log_likelihood(moved) - likelihood.log_likelihood(batch)) / 1e-7
    assert_allclose(likelihood.local_quadratic(batch, 0).gradient.sum(1), slope, 1e-3, 1e-4)


@pytest.mark.parametrize("gains", ["constant", "fluctuating"])
@pytest.mark.parametrize("snr_db", [-5, 10])
def test_the_sum_over_variances_is_that_of_a_dense_grid(snr_db, gains):
    radar = make_radar(snr_db=snr_db, noise_variance=None)
    sensor = drive(
        bs.Sensor(radar, bs.Prior(gains=gains), bs.Pairwise(), seed=1), bs.Scene([17], [1]), 4
    )
    angles = np.linspace(-60, 60, 2401)[1::2]
    weights = dense.posterior(sensor.posterior, angles, signals_db=np.arange(-41, 110, 3.0))
    mean, deviation = dense.moments(weights, angles)
    assert sensor.estimate().angles_deg[0] == pytest.approx(mean, abs=0.03 * deviation)
    assert sensor.estimate().std_deg[0] == pytest.approx(deviation, rel=0.03)


@pytest.mark.parametrize("mismatch", [0.03, None])
def test_one_target_s_quadrature_agrees_with_the_general_kernel(mismatch):
    radar = make_radar(3, 4, 2, 2, 10, noise_variance=None, mismatch=mismatch)
    sensor = drive(bs.Sensor(radar, bs.Prior(), bs.RandomBeams(), seed=0), bs.Scene([17], [1]), 4)
    likelihood = engine_of(sensor.posterior).likelihood
    batch, quadrature = (
        batch_at(likelihood.virtual, np.array([[[0.1]], [[0.3]]])),
        likelihood.hyperprior.quadrature,
    )
    effective = likelihood.statistic.effective(batch.table[0])
    log_masses = likelihood._at_nodes(batch, effective)
    for node in range(0, len(quadrature.signal) // 2, 7):
        variances = likelihood._of_nodes(batch, np.full(2, node))
        general = likelihood._eliminated(batch, effective, variances).shape.value
        assert_allclose(log_masses[:, node] - quadrature.log_prior[node], general, atol=1e-6)


@pytest.mark.filterwarnings("ignore::beamseek.BeamseekWarning")
@pytest.mark.parametrize("snr_db", [-10, 10, 40])
@pytest.mark.parametrize(
    ("gains", "noise"), [("constant", None), ("constant", 1), ("fluctuating", 1)]
)
def test_the_nodes_that_are_left_out_of_the_quadrature_hold_no_mass(gains, noise, snr_db):
    radar = make_radar(1, 8, 1, 2, snr_db, noise_variance=noise, mismatch=None)
    sensor = bs.Sensor(radar, bs.Prior(gains=gains), bs.RandomBeams(), seed=0)
    likelihood = engine_of(drive(sensor, bs.Scene([17], [1]), 12).posterior).likelihood
    quadrature = likelihood.hyperprior.quadrature
    batch = batch_at(likelihood.virtual, np.radians([-50, 0, 16.9, 17.0]).reshape(4, 1, 1))
    effective = likelihood.statistic.effective(batch.table[0])
    every = [
        likelihood._eliminated(batch, effective, likelihood._of_nodes(batch, np.full(4, node)))
        for node in range(len(quadrature.signal))
    ]
    log_masses = np.array([each.shape.value for each in every]).T + quadrature.log_prior
    kept = likelihood._at_nodes(batch, effective).shape[1]
    assert np.all(log_masses[:, kept:] < log_masses.max(axis=1, keepdims=True) - 30)
    assert kept < len(quadrature.signal) or noise is not None or snr_db == 40


@pytest.mark.parametrize("count", [1, 3])
def test_a_snapshot_s_gains_are_those_of_a_ridge_regression(count):
    rng = np.random.default_rng(count)
    responses, values = normal(rng, 4, count, 5), normal(rng, 5)
    signal = rng.uniform(0.1, 10, (4, count))
    mean, covariance = gains_of_snapshot(responses, values, signal)
    precision = responses.conj() @ responses.mT + np.eye(count) / signal[..., None]
    assert_allclose(covariance, np.linalg.inv(precision), atol=1e-12)
    assert_allclose(mean, np.linalg.solve(precision, responses.conj() @ values[:, None])[..., 0])


@pytest.mark.parametrize("snapshots", [1, 30, 3000])
def test_a_peak_that_is_narrower_than_a_step_is_integrated_between_the_nodes(snapshots):
    """The integral of exp(−n (u + e⁻ᵘ)) does not depend on where its peak lies."""
    quadrature = Hyperprior(1.0, 20.0, 0.0).quadrature
    logs = np.log(quadrature.signal) - np.linspace(3, 4, 401)[:, None]
    fine = np.linspace(-8, 30, 400_001)
    exact = np.log(
        np.exp(-snapshots * (fine + np.exp(-fine) - 1)).sum()
        * np.diff(fine)[0]
        / np.diff(logs)[0, 0]
    )
    assert_allclose(
        integrated(-snapshots * (logs + np.exp(-logs) - 1), quadrature.even)[0],
        exact,
        atol=0.1 + snapshots / 3000,
    )


def closed_loop(radar, prior, policy, seed, stages=8, true=lambda angle, rng: None):
    """The error, whether it is covered, and the half-width. `true` may give another response."""
    rng = np.random.default_rng(seed)
    angle, gain = rng.uniform(-60, 60), np.exp(2j * np.pi * rng.random())
    response = true(angle, rng)
    response = radar.rx.response(angle) if response is None else response

    def measure(beams):
        now = normal(rng, 1) if prior.gains == "fluctuating" else gain
        return beams.W.conj().T @ (now * response * beams.V[0] + normal(rng, len(response)))

    estimate = bs.Sensor(radar, prior, policy, seed=seed).run(measure, stages)
    low, high = estimate.interval_deg[0]
    return abs(estimate.angles_deg[0] - angle), low <= angle <= high, (high - low) / 2


def runs(count, *arguments, **options):
    return np.array([closed_loop(*arguments, seed, **options) for seed in range(count)]).T


@pytest.mark.parametrize(("elements", "gains"), [(8, "fluctuating"), (16, "constant")])
def test_pairwise_with_unknown_noise_searches_the_whole_range(elements, gains):
    known, unknown = (make_radar(rx=elements, snr_db=10, noise_variance=v) for v in (1.0, None))
    prior = bs.Prior(gains=gains)
    errors, covered, widths = runs(60, unknown, prior, bs.Pairwise(), stages=10)
    assert np.sum(errors > 2) <= 2
    assert covered.mean() >= 0.85
    assert np.median(widths) < 1.3 * np.median(runs(60, known, prior, bs.Pairwise(), stages=10)[2])
    assert np.median(widths) < 0.7 * np.median(
        runs(60, unknown, prior, bs.RandomBeams(), stages=10)[2]
    )


def with_element_errors(angle, rng):
    return bs.ula(8).response(angle) * np.exp(
        rng.normal(size=8) * 0.115 + rng.normal(size=8) * 0.175j
    )


@pytest.mark.filterwarnings("ignore::beamseek.BeamseekWarning")
@pytest.mark.parametrize(("gains", "noise"), [("constant", 1.0), ("fluctuating", None)])
def test_a_mismatch_makes_the_intervals_hold(gains, noise):
    def outcome(mismatch, **options):
        radar = make_radar(snr_db=20, noise_variance=noise, mismatch=mismatch)
        return runs(50, radar, bs.Prior(gains=gains), bs.Pairwise(), **options)

    # Without it, coverage is 0.22 or 0.47. The limit is four standard errors above the higher.
    assert outcome(0.0, true=with_element_errors)[1].mean() < 0.75
    assert outcome(0.044, true=with_element_errors)[1].mean() >= 0.8
    assert outcome(None, true=with_element_errors)[1].mean() >= 0.8
    assert np.median(outcome(None)[2]) < 3 * np.median(outcome(0.0)[2])


@pytest.mark.parametrize("gains", ["constant", "fluctuating"])
def test_the_size_of_a_mismatch_is_learnt(gains):
    rng, radar = np.random.default_rng(0), make_radar(rx=32, rx_chains=8, snr_db=25, mismatch=None)
    scene = bs.Scene([10], [1], rx=radar.rx.calibrated(1 + 0.02**0.5 * normal(rng, 32)))
    sensor = drive(bs.Sensor(radar, bs.Prior(gains=gains), bs.RandomBeams(), seed=0), scene, 8)
    assert 0.01 < sensor.estimate().mismatch < 0.04


def test_a_weak_target_is_not_reported_as_a_copy_of_a_strong_one():
    radar = make_radar(rx=16, snr_db=20, noise_variance=None)
    sensor = bs.Sensor(radar, bs.Prior(2), bs.Pairwise(), seed=0)
    assert_allclose(
        drive(sensor, bs.Scene([-31, 22], [1, 0.1j]), 24).estimate().angles_deg, [-31, 22], atol=1
    )


@pytest.mark.parametrize("count", [3, 8])
def test_many_targets_with_unknown_noise_and_fluctuating_gains(count):
    rng, radar = (
        np.random.default_rng(0),
        make_radar(rx=24, rx_chains=12, snr_db=10, noise_variance=None),
    )
    angles, prior = np.linspace(-50, 50, count), bs.Prior(count, gains="fluctuating")
    estimate = bs.Sensor(radar, prior, bs.RandomBeams(), seed=0).run(
        lambda beams: bs.Scene(angles, normal(rng, count)).measure(radar, beams, rng), 8
    )
    assert_allclose(estimate.angles_deg, angles, atol=1)


@pytest.mark.filterwarnings("ignore:.*not to be trusted")
def test_the_intervals_hold_in_a_ray_traced_street():
    with np.load(recording("raytraced/street.npz")) as street:
        channels, angles = street["channel"][:60], street["true_angle_deg"][:60]
    radar, rng, covered = make_radar(rx=16, snr_db=20, mismatch=None), np.random.default_rng(0), []
    for channel, angle in zip(channels, angles, strict=True):
        estimate = bs.Sensor(radar, bs.Prior(), bs.Pairwise(), seed=rng).run(
            lambda beams, h=channel: beams.W.conj().T @ (h * beams.V[0] + normal(rng, 16)), 8
        )
        covered.append(estimate.interval_deg[0, 0] <= angle <= estimate.interval_deg[0, 1])
    assert np.mean(covered) >= 0.85
