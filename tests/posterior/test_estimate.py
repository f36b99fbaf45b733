"""What an estimate and the marginals report."""

import numpy as np
import pytest
from helpers import drive, make_radar, normal, sensed
from numpy.testing import assert_allclose

import beamseek as bs


@pytest.mark.parametrize(("targets", "grid"), [(1, 128), (1, None), (2, 64), (2, None), (3, None)])
def test_marginals_tile_the_range_and_give_the_estimate(targets, grid):
    sensor = sensed(make_radar(rx_chains=4, snr_db=10), targets, 3, grid=grid)
    marginals, estimate = sensor.posterior.marginals(), sensor.posterior.estimate()
    assert marginals.widths_deg.sum() == pytest.approx(120)
    assert_allclose(marginals.density_per_deg @ marginals.widths_deg, np.ones(targets))
    means = marginals.probabilities @ marginals.angles_deg
    assert np.all(np.abs(means - estimate.angles_deg) < 0.05 * estimate.std_deg)
    edges = marginals.angles_deg + marginals.widths_deg / 2
    for row, interval in zip(marginals.probabilities, estimate.interval_deg, strict=True):
        errors = np.abs(np.interp(interval, edges, row.cumsum()) - [0.025, 0.975])
        assert np.all(errors < 0.01 + row[edges.searchsorted(interval)] * (targets > 2))


def test_the_prior_s_estimate_is_that_of_order_statistics():
    estimate = bs.Sensor(make_radar(), bs.Prior(2), bs.RandomBeams()).estimate()
    assert_allclose(estimate.angles_deg, [-20, 20], atol=0.02)
    assert_allclose(estimate.std_deg, 120 / np.sqrt(18), rtol=1e-3)


@pytest.mark.parametrize("policy", [bs.Pairwise(), bs.RandomBeams()], ids=repr)
@pytest.mark.parametrize("gains", ["constant", "fluctuating"])
@pytest.mark.parametrize("angles", [[17.0], [-25.0, 17.0]])
def test_with_unknown_noise_the_scale_of_a_recording_does_not_matter(angles, gains, policy):
    rng, radar = np.random.default_rng(0), make_radar(rx_chains=4, snr_db=0, noise_variance=None)
    sources = normal(rng, 8, len(angles)) if gains == "fluctuating" else np.ones((8, len(angles)))
    snapshots = 3 * sources @ radar.rx.response(angles) + normal(rng, 8, 8)

    def estimate(scale):
        sensor = bs.Sensor(radar, bs.Prior(len(angles), gains=gains), policy, seed=0)
        for snapshot in scale * snapshots:
            beams = sensor.design()
            sensor.update(beams, beams.W.conj().T @ snapshot[:, None] @ beams.V)
        return sensor.estimate()

    plain = estimate(1)
    assert np.all(np.abs(plain.angles_deg - angles) < np.minimum(4 * plain.std_deg, 2))
    allowed = 1e-5 if len(angles) == 1 else 0.25 * plain.std_deg  # rounding can divert a sampler
    for scale in (1e-6, 1e6):
        assert np.all(np.abs(estimate(scale).angles_deg - plain.angles_deg) < allowed)


@pytest.mark.parametrize("noise_variance", [1.0, None])
def test_fluctuating_gains_give_honest_deviations(noise_variance):
    radar, scores = make_radar(rx_chains=3, snr_db=3, noise_variance=noise_variance), []
    for seed in range(400):
        rng = np.random.default_rng(seed)
        angle = rng.uniform(-60, 60)
        sensor = bs.Sensor(radar, bs.Prior(gains="fluctuating"), bs.RandomBeams(), seed=seed)
        for _ in range(8):
            drive(sensor, bs.Scene([angle], normal(rng, 1)), 1, rng)
        low, high = sensor.estimate().interval_deg[0]
        scores.append(low <= angle <= high)
    assert 0.915 <= np.mean(scores) <= 0.99  # 400 runs leave a standard error of one point


def test_a_sampled_table_gives_the_ideal_array_s_estimates():
    rng, ideal = np.random.default_rng(0), bs.ula(8)
    angles = np.arange(-66, 66.1, 0.75)
    angles = angles[(rng.random(len(angles)) > 0.1) & (np.abs(angles - 21) > 3)]
    table = 40 * ideal.response(angles) * np.exp(2j * np.pi * rng.random((len(angles), 1)))
    for targets, seed in [(1, 0), (1, 1), (2, 2)]:
        sensor = sensed(make_radar(rx=ideal, rx_chains=4), targets, 5, seed, policy=bs.BCRB())
        radar = make_radar(rx=bs.measured_array(angles, table), rx_chains=4)
        twin = bs.Sensor(radar, bs.Prior(targets), bs.BCRB())
        for stage in sensor.posterior.history:
            twin.update(*stage)
        angles_deg = [one.posterior.estimate().angles_deg for one in (sensor, twin)]
        assert_allclose(*angles_deg, atol=1e-3)
        bounds = [bs.bcrb(one.posterior, stage.beams) for one in (sensor, twin)]
        assert bounds[0] == pytest.approx(bounds[1], rel=1e-3)


def test_a_circular_array_sees_behind_itself():
    around = 2 * np.pi * np.arange(7) / 7
    radar = make_radar(
        rx=bs.array_at(0.5 * np.column_stack([np.cos(around), np.sin(around)])), snr_db=15
    )
    sensor = bs.Sensor(radar, bs.Prior(range_deg=(-180, 180)), bs.Pairwise(), seed=0)
    assert drive(sensor, bs.Scene([140], [1]), 6).estimate().angles_deg == pytest.approx(
        [140], abs=2
    )
