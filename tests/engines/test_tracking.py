"""Moving targets."""

import numpy as np
import pytest
from helpers import make_radar, normal
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import beamseek as bs
from beamseek.gaussian_sum.mixture import HELD
from beamseek.posterior.posterior import engine_of

MOTION = bs.Motion(0.3, 0.03)


def tracker(radar, count=1, policy=None, seed=0, motion=MOTION, **more):
    prior = bs.Prior(count, motion=motion, **{"gains": "fluctuating"} | more)
    return bs.Sensor(radar, prior, policy or bs.Pairwise(), seed=seed)


def follow(sensor, angles, seed=0, sizes=None):
    """The estimate at each of the (stages, L) angles."""
    rng, radar, estimates = np.random.default_rng(seed), sensor.posterior.radar, []
    for stage, now in enumerate(np.reshape(angles, (len(angles), -1))):
        gains = normal(rng, len(now))
        gains = gains if sizes is None else gains / np.abs(gains) * sizes[stage]
        estimates.append(sensor.run(lambda b, s=bs.Scene(now, gains): s.measure(radar, b, rng), 1))  # noqa: B008
        sensor.predict(1.0)
    return estimates


def angles_of(estimates):
    return np.array([estimate.angles_deg for estimate in estimates])


def test_the_deviation_is_a_kalman_filter_s_where_the_problem_is_linear():
    rng, radar = np.random.default_rng(0), make_radar(rx=16, rx_chains=16, snr_db=15)
    sensor, angle = tracker(radar, policy=bs.RandomBeams()), 10.0
    x, P = np.array([0.0, 0.0]), np.diag([1e4, 0.3**2])
    for elapsed in rng.uniform(0.2, 2, 25):
        snapshot = np.exp(2j * np.pi * rng.random()) * radar.rx.response(
            angle
        ) * radar.power**0.5 + normal(rng, 16)
        sensor.update(bs.Beams(radar.power**0.5, np.eye(16)), snapshot)
        scan = angle + np.linspace(-1, 1, 4001)
        match = np.abs(radar.rx.response(scan).conj() @ snapshot) ** 2
        information = (
            2 * match.max() / 16**2 * (np.pi * np.cos(np.radians(angle))) ** 2 * 16 * 255 / 12
        )
        gain = P[:, 0] / (P[0, 0] + np.degrees(information**-0.5) ** 2)
        x, P = x + gain * (scan[match.argmax()] - x[0]), P - np.outer(gain, P[0])
        estimate = sensor.estimate()
        assert estimate.std_deg[0] == pytest.approx(P[0, 0] ** 0.5, rel=0.07)
        assert estimate.angles_deg[0] == pytest.approx(x[0], abs=0.15 * P[0, 0] ** 0.5)
        sensor.predict(elapsed)
        step = np.array([[1, elapsed], [0, 1]])
        x, angle = step @ x, angle + 0.2 * elapsed
        P = step @ P @ step.T + 0.03**2 * np.array(
            [[elapsed**3 / 3, elapsed**2 / 2], [elapsed**2 / 2, elapsed]]
        )
    assert sensor.estimate().rates_deg_s[0] == pytest.approx(x[1], abs=0.01)


@pytest.mark.parametrize(
    "radar",
    [
        make_radar(rx=32),
        make_radar(32, 1, 2, 1),
        make_radar(rx=32, noise_variance=None, mismatch=None),
        make_radar(rx=32, snr_db=50),
    ],
    ids=["receive", "transmit", "bench", "loud"],
)
def test_a_target_is_found_held_and_found_again_after_a_jump(radar):
    angles = np.r_[-20 + 0.3 * np.arange(30), 35 - 0.2 * np.arange(35)]
    estimates = follow(tracker(radar), angles)
    errors = np.abs(angles_of(estimates)[:, 0] - angles)
    assert errors[23:30].max() < 0.7  # one run in 80 has not found it by stage 15
    assert errors[50:].max() < 0.7
    # The chance of a jump widens it only while the gain has faded.
    assert np.median([each.std_deg[0] for each in estimates[20:30]]) < 0.4
    assert estimates[-1].rates_deg_s[0] == pytest.approx(-0.2, abs=0.15)


def test_bcrb_holds_a_track():
    """About one run in 20 has not found the target by stage 20, so the median run is judged."""
    angles = 10 + 0.3 * np.arange(40)
    worst = []
    for seed in range(5):
        sensor = tracker(make_radar(rx=16, snr_db=10), policy=bs.BCRB(), seed=seed)
        errors = angles_of(follow(sensor, angles, seed))[:, 0] - angles
        worst.append(np.abs(errors[20:]).max())
    assert np.median(worst) < 0.6


@pytest.mark.parametrize("gains", ["constant", "fluctuating"])
def test_a_target_comes_back_after_a_blockage(gains):
    angles, sizes = 0.2 * np.arange(60), np.repeat([1.0, 0.0, 1.0], 20)
    estimates = follow(tracker(make_radar(rx=16), gains=gains), angles, sizes=sizes)
    low, high = np.array([estimate.interval_deg[0] for estimate in estimates]).T
    assert np.mean((low <= angles) & (angles <= high)) > 0.88
    assert np.abs(angles_of(estimates)[50:, 0] - angles[50:]).max() < 1


def test_two_targets_cross():
    angles = np.outer(0.4 * np.arange(-30, 30), [1, -1]) + 5
    estimates = follow(tracker(make_radar(rx=32, rx_chains=4), 2), angles)
    assert np.abs(angles_of(estimates) - np.sort(angles))[15:].max() < 1.5
    assert_allclose(estimates[-1].rates_deg_s, [-0.4, 0.4], atol=0.15)


def test_four_targets_are_held():
    angles = np.array([-45, -15, 10, 40]) + np.outer(np.arange(16), [0.2, -0.2, 0.3, 0])
    estimates = follow(tracker(make_radar(rx=32, rx_chains=8, snr_db=10), 4), angles)
    assert_allclose(estimates[-1].angles_deg, angles[-1], atol=0.5)


def test_a_track_passes_through_the_back_of_a_circle():
    around = 2 * np.pi * np.arange(7) / 7
    radar = make_radar(
        rx=bs.array_at(0.5 * np.column_stack([np.cos(around), np.sin(around)])), snr_db=20
    )
    angles = 170 + 0.5 * np.arange(40)
    steady = np.ones(40)  # a deep fade looks like a jump, and rightly widens the interval
    estimates = follow(tracker(radar, range_deg=(-180, 180)), angles, sizes=steady)[8:]
    assert np.abs((angles_of(estimates)[:, 0] - angles[8:] + 180) % 360 - 180).max() < 1.5
    assert all(np.ptp(e.interval_deg) < 4 and abs(e.angles_deg[0]) <= 180 for e in estimates)


def test_a_run_that_is_saved_at_every_stage_is_the_same_and_its_state_stops_growing(tmp_path):
    radar, path, sizes = make_radar(noise_variance=None, mismatch=None), tmp_path / "state", []
    unbroken, sensor = tracker(radar), tracker(radar)
    for stage in range(72):
        expected = follow(unbroken, [0.1 * stage], stage)
        assert_array_equal(
            follow(sensor, [0.1 * stage], stage)[0].interval_deg, expected[0].interval_deg
        )
        sensor.save(path)
        sensor = bs.Sensor.load(path)
        sizes.append(path.stat().st_size)
    assert (sensor.posterior.stages, len(sensor.posterior.history)) == (72, 64)
    follow(sensor, 7.2 + 0.1 * np.arange(150))
    sensor.save(path)
    assert path.stat().st_size < 1.5 * max(sizes)


def test_after_a_long_wait_the_target_is_anywhere():
    sensor = tracker(make_radar())
    follow(sensor, np.zeros(8))
    sensor.predict(1e6)
    assert_allclose(sensor.estimate().interval_deg[0], [-57, 57], atol=5)


@pytest.mark.parametrize(
    ("motion", "elapsed", "message"),
    [
        (MOTION, -1, "not negative"),
        (MOTION, np.nan, "finite"),
        (MOTION, "1", "number"),
        (None, 1, "motion="),
    ],
)
def test_a_refused_prediction_changes_nothing(motion, elapsed, message):
    sensor = tracker(make_radar(), motion=motion)
    beams, before = sensor.design(), sensor.posterior
    with pytest.raises(bs.InputError, match=message):
        sensor.predict(elapsed)
    assert (sensor.posterior, sensor.pending) == (before, beams)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("options", [{}, {"noise_variance": None, "mismatch": None}], ids=str)
def test_time_adds_up(options, count):
    once, in_steps = (tracker(make_radar(rx=16, rx_chains=4, **options), count) for _ in range(2))
    for sensor in (once, in_steps):
        follow(sensor, np.tile([-20, 25][:count], (10, 1)))
    before = once.estimate().interval_deg
    once.predict(2.0)
    for _ in range(200):
        in_steps.predict(0.01)
    assert_allclose(in_steps.estimate().interval_deg, once.estimate().interval_deg, atol=1e-6)
    assert np.diff(once.estimate().interval_deg).min() > np.diff(before).min()


@pytest.mark.parametrize("noise_variance", [None, 1.0])
def test_a_target_that_is_too_faint_to_find_keeps_a_wide_interval(noise_variance):
    """A known noise fixes the gains' variance too, so the prior is then 60 dB wrong."""
    angles, sizes = np.tile([-20.0, 30.0], (25, 1)), np.tile([1, 1e-3], (25, 1))
    radar = make_radar(rx=16, snr_db=10, noise_variance=noise_variance)
    runs = [follow(tracker(radar, 2, seed=seed), angles, seed, sizes) for seed in range(7)]
    low, high = np.array([run[-1].interval_deg for run in runs]).T
    # Targets are listed by angle, so the faint one is the first or the second by turns.
    assert np.median(np.sum(high - low, axis=0)) > 30
    assert np.all(np.minimum(np.abs(high[0] + 20), np.abs(low[1] + 20)) < 1.5)
    if noise_variance is None:
        assert np.sum(high[1] > 30) >= 5


@pytest.mark.parametrize("name", ["noise_variance", "mismatch"])
def test_a_given_variance_reaches_the_tracks_of_two_targets(name):
    rng, radar = np.random.default_rng(0), make_radar(rx=8, rx_chains=8, snr_db=20)
    beams, given = bs.Beams(10, np.eye(8)), {"noise_variance": (1, 16), "mismatch": (1e-4, 0.05)}
    stages = [bs.Scene([-20, 25], normal(rng, 2)).measure(radar, beams, rng) for _ in range(8)]
    deviations = []
    for value in given[name]:
        sensor = tracker(make_radar(rx=8, rx_chains=8, snr_db=20, **{name: value}), 2)
        for Y in stages:
            sensor.predict(1.0)
            sensor.update(beams, Y)
        deviations.append(sensor.estimate().std_deg)
    assert np.all(deviations[1] > 2 * deviations[0])


@pytest.mark.parametrize("offset_deg", [-0.3, 0.2])
def test_a_reading_near_a_null_leaves_a_track_on_both_sides_of_it(offset_deg):
    """Power cannot tell the sides apart, so they share by the Gaussian that was predicted."""
    radar = make_radar(snr_db=35, measures="power_db")
    sensor = tracker(radar, motion=bs.Motion(1e-3, 0.03, 0), gains="constant")
    follow(sensor, np.full(12, 10.0), sizes=np.ones(12))
    sensor.predict(12.0)
    before = sensor.estimate()
    centre, deviation = before.angles_deg[0], before.std_deg[0]
    null, apart = centre + offset_deg * deviation, 0.7 * deviation
    difference = radar.rx.response(null) * np.repeat([1, -1], 4)
    beams = bs.Beams(radar.power**0.5, difference)
    reading = radar.power**0.5 * abs(np.vdot(difference, radar.rx.response(null + apart)))
    sensor.update(beams, [20 * np.log10(reading)])

    marginals = sensor.posterior.marginals()
    above = marginals.probabilities[0] @ (marginals.angles_deg > null)
    densities = np.exp(-(((null + np.array([apart, -apart]) - centre) / deviation) ** 2) / 2)
    assert above == pytest.approx(densities[0] / densities.sum(), abs=0.1)


@pytest.mark.parametrize("loudness", [0.1, 2.5])
def test_a_fading_target_in_a_null_is_updated_as_bayes_rule_says(loudness):
    """One chain hears only a variance, which the null makes zero in the middle of the track."""
    radar = make_radar(rx_chains=2, snr_db=50)
    sensor = tracker(radar, motion=bs.Motion(1e-3, 0.003, 0), gains="fluctuating")
    follow(sensor, np.full(12, 10.0), sizes=np.ones(12))
    sensor.predict(20.0)
    before = sensor.estimate()
    centre, deviation = before.angles_deg[0], before.std_deg[0]
    angles = centre + deviation * np.linspace(-6, 6, 2001)
    w = radar.rx.response(centre) * np.repeat([1, -1], 4) / 8**0.5
    variances = 1 + radar.power * np.abs(radar.rx.response(angles) @ w.conj()) ** 2
    power = loudness**2 * np.interp(centre + deviation, angles, variances)
    sensor.update(bs.Beams(radar.power**0.5, w), [1j * power**0.5])

    exact = np.exp(-(((angles - centre) / deviation) ** 2) / 2 - power / variances) / variances
    expected = np.ptp(np.interp([0.025, 0.975], np.cumsum(exact) / exact.sum(), angles))
    assert abs(np.log(expected / np.ptp(before.interval_deg))) > 0.2
    assert np.ptp(sensor.estimate().interval_deg) == pytest.approx(expected, rel=0.15)


def test_two_tracks_keep_the_prior_of_distances_that_nothing_measures():
    radar, nearest = make_radar(rx_chains=3, snr_db=0), []
    for seed in range(3):
        unresolved = {"distance_range_wavelengths": (2000, 20000)}
        sensor = tracker(radar, 2, bs.RandomBeams(), seed, **unresolved)
        estimate = follow(sensor, np.tile([20.0, -30.0], (24, 1)), seed)[-1]
        nearest += list(estimate.distance_interval_wavelengths[:, 0])
    assert 2000 < np.median(nearest) < 3100  # the prior's 2.5% quantile is 2,450


def test_a_full_filter_keeps_its_share_of_near_distances():
    """Nothing is heard at -100 dB, so the components of two targets differ in their prior alone."""
    radar = make_radar(snr_db=-100)
    sensor = tracker(radar, 2, bs.RandomBeams(), distance_range_wavelengths=(2000, 20000))
    follow(sensor, [[20.0, -30.0]])
    current = engine_of(sensor.posterior).now.filter
    mixture = current.updated_mixture
    both = mixture.locations[(mixture.status == HELD).all(axis=1)]
    distances = current.tiles.space.bends[1].distances(both[..., 1])
    assert np.mean(distances < 4000) > 0.11  # the prior's share; by weight alone, 6% are kept


@pytest.mark.parametrize("amplitude", [20.0, 250.0])
def test_a_departure_on_a_flawed_array_is_updated_nearly_as_bayes_rule_says(amplitude):
    """Only the snapshot's power tells. The error scales with the gain, which is integrated."""
    rng, mismatch, v = np.random.default_rng(0), 0.05, np.full(4, 50.0)
    radar = make_radar(tx=4, rx_chains=8, snr_db=40, mismatch=mismatch)
    sensor = tracker(radar, range_deg=(9.9, 10.1), departure_range_deg=(0, 50))
    u = radar.rx.response(10.0)
    y = amplitude * u * (1 + 0.15 * np.exp(2j * np.pi * np.arange(8) * 3 / 8))
    sensor.update(bs.Beams(v, np.eye(8)), y)

    departures = np.linspace(0.25, 49.75, 100)
    g = np.abs(radar.tx.response(departures) @ v)[:, None]
    sizes = np.geomspace(0.01, 4, 300)
    white = 1 + sizes**2 * mismatch * (0.4 * g**2 + 0.2 * (v @ v))
    along = white + sizes**2 * mismatch * 0.4 * 8 * (v @ v)
    inside, mean = abs(np.vdot(u, y)) / 8**0.5, sizes * g * 8**0.5
    outside = np.vdot(y, y).real - inside**2
    logs = -(sizes**2) - (inside - mean) ** 2 / along - outside / white - 7 * np.log(white)
    densities = np.exp(logs) * special.i0e(2 * inside * mean / along) / along * sizes**2
    exact = densities.sum(axis=1).reshape(5, -1).sum(axis=1) / densities.sum()

    drawn = sensor.posterior.sample(4000, rng).departures_deg
    shares = np.histogram(drawn, 5, (0, 50))[0] / 4000
    # The filter takes the gain's power as known, once it is estimated. That is rough in a null.
    assert np.all(np.abs(np.log((shares + 0.01) / (exact + 0.01))) < 1.1)
