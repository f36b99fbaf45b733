"""Radios that report only power."""

import numpy as np
import pytest
from helpers import assert_gradient, drive, make_radar, normal
from numpy.testing import assert_allclose
from scipy.stats import rice

import beamseek as bs
from beamseek.design.pairwise import goals, predictions_and_losses

ANGLES = np.arange(-60, 60.1, 1.0)


def sector_table(count=24, seed=5):
    rng, array = np.random.default_rng(seed), bs.ula(12)
    weights = array.response(np.linspace(-58, 58, count)) * np.exp(
        0.6j * rng.normal(size=(count, 12))
    )
    return 10 * np.log10(np.abs(array.response(ANGLES) @ weights.conj().T) ** 2 + 2)


def sector_radar(**more):
    sectors = bs.measured_sectors(ANGLES, sector_table())
    options = {"rx_chains": 1, "noise_variance": None, "mismatch": None} | more
    return bs.Radar(rx=sectors, measures="power_db", **options)


@pytest.mark.parametrize("snr_db", [-5, 5, 15])
def test_the_posterior_is_that_of_rice_s_density_on_a_dense_grid(snr_db):
    radar = make_radar(snr_db=snr_db, measures="power_db", noise_variance=2.0)
    sensor = drive(bs.Sensor(radar, bs.Prior(), bs.RandomBeams(), seed=0), bs.Scene([17], [1.3]), 4)
    angles, sizes = np.linspace(-60, 60, 961)[1::2], np.linspace(0, 4, 321)[1::2]
    logs = np.log(sizes) - sizes**2 + 0 * angles[:, None]
    for beams, Y in sensor.posterior.history:
        for w, y in zip(beams.W.T, Y[:, 0], strict=True):
            signal = np.abs(radar.rx.response(angles) @ w.conj() * beams.V[0, 0])[:, None] * sizes
            logs += np.log(
                rice.pdf(10 ** (y / 20), signal / np.linalg.norm(w), scale=np.linalg.norm(w))
                + 1e-300
            )
    weights = np.exp(logs - logs.max()).sum(axis=1)
    mean = np.average(angles, weights=weights)
    deviation = np.sqrt(np.average((angles - mean) ** 2, weights=weights))
    assert sensor.estimate().angles_deg[0] == pytest.approx(mean, abs=0.05 * deviation)
    assert sensor.estimate().std_deg[0] == pytest.approx(deviation, rel=0.05)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("receiving", [False, True])
def test_the_objective_s_gradient_by_finite_differences(count, receiving):
    rng, radar = (
        np.random.default_rng(0),
        make_radar(3, 5, 2, 2, measures="power_db", mismatch=0.05),
    )
    sensor = drive(
        bs.Sensor(radar, bs.Prior(count), bs.RandomBeams(), seed=0), bs.Scene([17], [1]), 1
    )
    predictive, losses = predictions_and_losses(sensor.posterior, goals.angles, rng)
    sent = predictive.transmit @ normal(rng, 3, 2)
    objective = predictive.confusion(losses, predictive.receive, sent, receiving=receiving)
    assert_gradient(objective, normal(rng, 5, 2), rng)


def probed(radar, policy, seed, probes, flaw=lambda readings, rng: readings):
    rng = np.random.default_rng(seed)
    angle, offset = rng.uniform(-58, 58), rng.uniform(-90, 20)
    true = 20 * np.log10(np.abs(radar.rx.response(angle))) + offset
    estimate = bs.Sensor(radar, bs.Prior(), policy, seed=seed).run(
        lambda beams: flaw(true[beams.rx_indices] + 1.5 * rng.normal(size=radar.rx_chains), rng),
        probes,
    )
    low, high = estimate.interval_deg[0]
    return abs(estimate.angles_deg[0] - angle), low <= angle <= high


def test_chosen_sectors_beat_random_ones_and_the_intervals_hold():
    radar = sector_radar(mismatch=0.06)
    chosen, random = (
        np.array([probed(radar, policy, seed, 6) for seed in range(30)])
        for policy in (bs.Pairwise(), bs.RandomBeams())
    )
    assert np.mean(np.minimum(chosen[:, 0], 10)) < 0.7 * np.mean(np.minimum(random[:, 0], 10))
    assert chosen[:, 1].mean() >= 0.9


def test_outliers_and_gaps_do_not_lose_the_target():
    def flawed(readings, rng):
        draws = rng.random(len(readings))
        return np.where(draws < 0.1, np.nan, readings + 20 * (draws > 0.95))

    outcomes = np.array(
        [
            probed(sector_radar(rx_chains=4, mismatch=0.06), bs.Pairwise(), seed, 4, flawed)
            for seed in range(12)
        ]
    )
    assert np.median(outcomes[:, 0]) < 1
    assert outcomes[:, 1].sum() >= 11


def test_the_offset_of_the_readings_does_not_matter():
    radar, readings = sector_radar(), sector_table()[80, ::3]
    estimates = []
    for offset in (-100, 37):
        sensor = bs.Sensor(radar, bs.Prior(), bs.RandomBeams())
        sensor.update(
            bs.Beams.from_indices(radar, rx_indices=np.arange(0, 24, 3)), readings + offset
        )
        estimates.append(sensor.estimate())
    assert_allclose(estimates[0].interval_deg, estimates[1].interval_deg, atol=1e-3)
    assert estimates[0].angles_deg == pytest.approx([20], abs=0.5)


def test_a_missing_reading_counts_against_its_sector():
    radar = sector_radar(noise_variance=1e-3, mismatch=0.03)
    sensor = bs.Sensor(radar, bs.Prior(), bs.RandomBeams())
    sensor.update(bs.Beams.from_indices(radar, rx_indices=[20]), [0.0])
    before = sensor.posterior.marginals()
    sensor.update(bs.Beams.from_indices(radar, rx_indices=[4]), [np.nan])
    after, peak = sensor.posterior.marginals(), ANGLES[sector_table()[:, 4].argmax()]
    densities = [
        np.interp(peak, each.angles_deg, each.density_per_deg[0]) for each in (before, after)
    ]
    assert densities[1] < 0.5 * densities[0]


def test_two_targets_are_found_from_powers():
    radar = make_radar(rx_chains=4, snr_db=15, measures="power_db")
    sensor = drive(
        bs.Sensor(radar, bs.Prior(2), bs.Pairwise(), seed=0), bs.Scene([-25, 20], [1, 0.8j]), 6
    )
    assert_allclose(sensor.estimate().angles_deg, [-25, 20], atol=1)


@pytest.mark.parametrize(
    ("measures", "Y", "message"),
    [
        ("power_db", [1 + 2j, 3], "complex"),
        ("power_db", [np.inf, 3], "decibels"),
        ("power_db", np.ones((2, 9)), r"must be \(2, 1\)"),
        ("complex", [-61.5, -70.0], "power_db"),
        ("complex", [np.nan, -70.0], "power_db"),
    ],
)
def test_the_wrong_kind_of_measurement_changes_nothing(measures, Y, message):
    sensor = bs.Sensor(make_radar(measures=measures), bs.Prior(), bs.RandomBeams(), seed=0)
    beams = sensor.design()
    with pytest.raises(bs.InputError, match=message):
        sensor.update(beams, Y)
    assert (sensor.posterior.stages, sensor.pending) == (0, beams)
