"""The sampler, against grids and against the truth."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import any_beams, drive, make_radar, normal, replayed, sensed
from numpy.testing import assert_allclose

import beamseek as bs
from beamseek.engines.particles import Tempered
from beamseek.posterior.posterior import engine_of


def assert_within_sampling_error(sensor, exact, prior=None):
    """Independent runs of the sampler, whose mean is judged by their own spread."""
    runs = [replayed(sensor, prior, seed=seed).posterior.estimate() for seed in range(6)]
    # A far mode that is too faint for any particle still adds to the deviation.
    for name, allowed in (("angles_deg", 0.02), ("std_deg", 0.15)):
        values = np.array([getattr(run, name) for run in runs])
        if name == "std_deg":  # and one particle in it adds far more than its share
            values = np.sort(values, axis=0)[:-1]
        error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
        assert np.all(error < 0.1 * exact.std_deg)
        assert np.all(
            np.abs(values.mean(axis=0) - getattr(exact, name)) < 5 * error + allowed * exact.std_deg
        )


@pytest.mark.parametrize("snr_db", [0, 20])
def test_the_sampler_agrees_with_the_grid_for_two_targets(snr_db, monkeypatch):
    sensor = sensed(make_radar(rx_chains=3, snr_db=snr_db), 2, 3, grid=1024)
    monkeypatch.setattr("beamseek.engines._MOST_PAIRED_CELLS", 0)
    assert replayed(sensor).posterior.health is not None
    assert_within_sampling_error(sensor, sensor.posterior.estimate())


def test_the_sampler_agrees_with_the_grid_for_three_targets():
    sensor = sensed(make_radar(rx_chains=4, snr_db=3), 3, 3, grid=96)
    assert_within_sampling_error(sensor, sensor.posterior.estimate())


def test_the_sampler_s_count_probabilities_agree_with_the_grid():
    sensor = bs.Sensor(make_radar(snr_db=0), bs.Prior((0, 3)), bs.RandomBeams(), grid=48, seed=1)
    exact = drive(sensor, bs.Scene([10], [0.7]), 3).estimate().count_probabilities
    assert max(exact.values()) < 0.9  # so that the comparison is of more than one count
    runs = [replayed(sensor, seed=seed).estimate().count_probabilities for seed in range(4)]
    assert_allclose(
        np.mean([list(run.values()) for run in runs], 0), list(exact.values()), atol=0.035
    )


@pytest.mark.parametrize("snr_db", [20, 60])
@pytest.mark.parametrize("angles", [[], [-40, -5, 30]])
def test_the_count_and_the_angles_are_found(angles, snr_db):
    """In the middle run of five, since at 20 dB the noise looks like a target now and then."""
    radar = make_radar(rx=16, rx_chains=4, snr_db=snr_db)
    scene, estimates = bs.Scene(angles, np.ones(len(angles))), []
    for seed in range(5):
        sensor = bs.Sensor(radar, bs.Prior((0, 4)), bs.RandomBeams(), seed=seed)
        estimates.append(drive(sensor, scene, 5, seed).estimate())
    estimate = sorted(estimates, key=lambda each: each.count_probabilities[len(angles)])[2]
    assert estimate.count_probabilities[len(angles)] > 0.7
    assert np.all(np.abs(estimate.angles_deg - angles) < np.minimum(4 * estimate.std_deg, 1.5))
    assert estimate.interval_deg.shape == (len(angles), 2)


def test_two_close_targets_whose_powers_trade_off_with_their_angles_are_sampled():
    """Long blocks make that ridge so narrow that no angle or power can move along it alone."""
    rng, angles = np.random.default_rng(0), np.array([10.0, 12.0])
    radar = make_radar(rx=6, rx_chains=4, snr_db=10, noise_variance=None)
    stages = []
    for _ in range(8):
        beams = any_beams(radar, rng)
        sources = radar.rx.response(angles).T @ normal(rng, 2, 256) * beams.V[0]
        stages.append((beams, beams.W.conj().T @ (sources + normal(rng, 6, 256))))
    estimates = []
    for seed in range(3):
        sensor = bs.Sensor(radar, bs.Prior(2, gains="fluctuating"), bs.RandomBeams(), seed=seed)
        for stage in stages:
            sensor.update(*stage)
        estimates.append(sensor.posterior.estimate())
    found, deviation = np.array([each.angles_deg for each in estimates]), estimates[0].std_deg
    assert np.all(np.ptp(found, axis=0) < deviation)
    assert np.all(np.abs(found - angles) < 4 * deviation)


def test_a_sample_that_lost_the_targets_starts_again():
    radar, scene = make_radar(rx=16, rx_chains=4, snr_db=30), bs.Scene([-40, -5, 30], [1, 1j, -1])
    errors = []
    for seed in range(5):
        sensor = drive(bs.Sensor(radar, bs.Prior(3), bs.RandomBeams(), seed=seed), scene, 3, seed)
        particles = engine_of(sensor.posterior).population.particles
        particles.locations[:] = np.radians([[50.0], [50.1], [50.2]])
        estimate = drive(sensor, scene, 1, seed).estimate()
        errors.append(np.abs(estimate.angles_deg - scene.angles_deg))
        assert not sensor.posterior.health.poor
    # Now and then a few particles find the targets by their moves, and the sample stays wide.
    assert np.median(np.max(errors, axis=1)) < 0.15


@pytest.mark.parametrize("seed", [26, 37])  # a first try leaves misfits of 4.6 and 7.5 deviations
def test_three_sharp_targets_are_found_though_a_wrong_mode_nearly_fits(seed):
    radar, rng = (
        make_radar(rx=64, rx_chains=3, snr_db=40),
        np.random.Generator(np.random.PCG64([5, seed])),
    )
    scene = bs.Scene(np.sort(rng.uniform(-60, 60, 3)), np.exp(2j * np.pi * rng.random(3)))
    found = []
    for own in range(5):  # six numbers leave many sharp modes, and one search in fifty ends in one
        sensor = bs.Sensor(radar, bs.Prior(3), bs.RandomBeams(), seed=seed + 100 * own)
        estimate = sensor.run(lambda beams: scene.measure(radar, beams, rng), 2)
        errors = np.abs(estimate.angles_deg - scene.angles_deg)
        found.append(np.all(errors < 0.1 + 4 * estimate.std_deg))
    assert sum(found) >= 4


def test_when_refinement_runs_out_of_cells_the_sampler_takes_over(monkeypatch):
    exact = sensed(make_radar(rx=16, rx_chains=4, snr_db=25), 2, 2)
    assert exact.posterior.health is None
    monkeypatch.setattr("beamseek.engines.refinement._BUDGET", 0)
    sampled = sensed(make_radar(rx=16, rx_chains=4, snr_db=25), 2, 2)
    assert sampled.posterior.health is not None
    assert np.all(
        np.abs(sampled.estimate().angles_deg - exact.estimate().angles_deg)
        < 0.2 * exact.estimate().std_deg
    )


@pytest.mark.parametrize("measures", ["complex", "power_db"])
def test_a_peak_that_the_particles_have_left_is_found_again(measures):
    radar = make_radar(rx=16, rx_chains=4, snr_db=20, mismatch=None, measures=measures)
    gains = "fluctuating" if measures == "complex" else "constant"
    sensor = bs.Sensor(radar, bs.Prior(2, gains=gains), bs.RandomBeams(), seed=0)
    engine = engine_of(drive(sensor, bs.Scene([-30, 10], [1, 0.5]), 30).posterior)
    locations = np.sort(engine.population.particles.locations, axis=1)
    locations[:, 1] += np.radians(30)
    particles = engine.population.particles._replace(locations=locations)
    densities = Tempered(engine.grid, [(1.0, engine.likelihood)]).log_density(particles)
    population = replace(engine.population, particles=particles, log_densities=densities)
    found = replace(engine, population=population).likeliest
    assert_allclose(np.degrees(found.weights @ found.locations()[..., 0]), [-30, 10], atol=1)
