"""Distance as an unknown, against channels that are worked out from the lengths of the paths."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import any_beams, fed, normal
from numpy.testing import assert_allclose
from scipy.stats import norm

import beamseek as bs
from beamseek.model.distance import Bend
from beamseek.model.prior import space_of
from beamseek.model.steering import steering_for
from beamseek.model.virtual import virtual_array

LINE = np.outer(0.5 * np.arange(32) - 7.75, (1, 0, 0))
PANEL = np.array([(x, 0, z) for z in np.arange(-2.5, 3) / 2 for x in np.arange(-3.5, 4) / 2])
CLOUD = np.random.default_rng(0).uniform(-2, 3, (9, 3))
POINT = np.zeros((1, 3))
NEAR = {"distance_range_wavelengths": (12, 120)}
UPWARDS = {"elevation_range_deg": (-30, 30)}


def lengths(positions, azimuth, elevation, distance):
    azimuth, elevation = np.radians(np.broadcast_arrays(azimuth, elevation, distance)[:2])
    level = np.cos(elevation)
    unit = np.stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)], -1)
    place = np.asarray(distance)[..., None] * unit
    return np.linalg.norm(place[..., None, :] - positions, axis=-1)


def channel(tx, rx, *point):
    """Out from each transmit element and back to each receive one, with no phase of its own.

    The library's phases are relative to the element of least x, which is the mirrored one for tx.
    """
    out, back = lengths(tx, *point), lengths(rx, *point)
    out = out - out[..., [np.lexsort(-tx.T[::-1])[0]]]
    back = back - back[..., [np.lexsort(rx.T[::-1])[0]]]
    return np.exp(-2j * np.pi * (back[..., :, None] + out[..., None, :]))


def radar_at(tx, rx, snr_db=10, **options):
    options = {"rx_chains": 2} | options
    return bs.Radar(tx=bs.array_at(-tx), rx=bs.array_at(rx), power=10 ** (snr_db / 10), **options)


def measured(radar, H, beams, rng):
    Y = beams.W.conj().T @ (H @ beams.V + normal(rng, len(H), beams.V.shape[1]))
    return Y if radar.measures == "complex" else 20 * np.log10(np.abs(Y))


def sensing(radar, prior, policy, H, stages=8, **options):
    rng = np.random.default_rng(0)
    sensor = bs.Sensor(radar, prior, policy, seed=0, **options)
    for _ in range(stages):
        sensor.update(beams := sensor.design(), measured(radar, H, beams, rng))
    return sensor


# The physics.


@pytest.mark.parametrize("positions", [LINE, PANEL, CLOUD], ids=["line", "panel", "cloud"])
def test_the_response_follows_the_paths_and_tends_to_the_far_field(positions):
    array = bs.array_at(positions)
    point = np.array([-50, 20]), np.array([5, -25]), np.array([9, 70])
    assert_allclose(array.response(*point), channel(POINT, positions, *point)[..., 0], atol=1e-9)
    far = array.response(*point[:2])
    errors = [np.abs(array.response(*point[:2], d) - far).max() for d in (1e4, 1e8, 1e12)]
    assert errors[0] > 1e-4
    assert_allclose(errors[1:], np.multiply(errors[0], [1e-4, 1e-8]), rtol=0.05, atol=1e-12)


def test_the_origin_is_the_first_element_unless_the_array_is_centred():
    point = 20, 0, 30
    for array, positions in ((bs.ula(32), LINE - LINE[0]), (bs.ula(32).centred(), LINE)):
        found = array.calibrated(np.ones(32)).response(20, distances_wavelengths=30)
        assert_allclose(found, channel(POINT, positions, *point)[:, 0], atol=1e-9)


@pytest.mark.parametrize(("tx", "rx"), [(CLOUD, PANEL), (LINE[3:14], LINE), (LINE, POINT)])
def test_a_mirrored_transmitter_has_the_phases_of_the_round_trip(tx, rx):
    """Both in the simulator and in the sensor's own model, which may hold it as two factors."""
    radar, point = radar_at(tx, rx, rx_chains=1, noise_variance=1e-24), (25.0, 10.0, 14.0)
    beams = any_beams(radar, np.random.default_rng(0))
    expected = beams.W.conj().T @ channel(tx, rx, *point) @ beams.V
    scene = bs.Scene([25], [1], elevations_deg=[10], distances_wavelengths=[14])
    assert_allclose(scene.measure(radar, beams, 0), expected, atol=1e-7)

    steering = steering_for(radar.tx, radar.rx, space_of(bs.Prior(**NEAR, **UPWARDS)))
    virtual = virtual_array(steering)
    table = virtual.table(steering.space.to_internal(np.array([point])))
    assert_allclose(table[0] @ virtual.rows(beams.V, beams.W).T, expected, atol=1e-7)


@pytest.mark.parametrize("more", [{}, UPWARDS], ids=["level", "upwards"])
def test_the_derivatives_match_finite_differences(more):
    space = space_of(bs.Prior(**NEAR, **more))
    steering = steering_for(bs.array_at(CLOUD[:3]), bs.array_at(CLOUD), space)
    point = steering.space.quantiles(np.full((1, space.dimensions), 0.1))
    table = steering.channels(point, 2)[:, 0]
    changes = [
        (steering.channels(point + step, 1) - steering.channels(point - step, 1))[:, 0] / 2e-6
        for step in 1e-6 * np.eye(space.dimensions)
    ]
    firsts = [change[0] for change in changes]
    seconds = [row for axis, change in enumerate(changes) for row in change[1 + axis :]]
    assert_allclose(table[1:], firsts + seconds, atol=1e-6 * np.abs(table).max())


@pytest.mark.parametrize("tx", [CLOUD[:3], CLOUD], ids=["whole", "factors"])
def test_the_fisher_matrix_matches_finite_differences_in_wavelengths(tx):
    truth = np.array([20.0, 10.0, 15.0])
    radar = radar_at(tx, PANEL, snr_db=55, rx_chains=3, tx_chains=2)
    H = channel(tx, PANEL, *truth)
    sensor = sensing(radar, bs.Prior(**NEAR, **UPWARDS), bs.RandomBeams(), H, 6)
    beams = sensor.design()
    slopes = [
        (channel(tx, PANEL, *truth + step) - channel(tx, PANEL, *truth - step)) / unit
        for step, unit in zip(1e-4 * np.eye(3), [*np.radians([2e-4, 2e-4]), 2e-4], strict=True)
    ]
    used = [stage.beams for stage in sensor.posterior.history] + [beams]
    rows = np.array(
        [
            np.concatenate([(np.linalg.qr(b.W)[0].conj().T @ slope @ b.V).ravel() for b in used])
            for slope in (*slopes, H, 1j * H)
        ]
    )
    expected = 2 * (rows.conj() @ rows.T).real
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    found = bs.fisher_information(sensor.posterior, beams)
    assert_allclose(found / scale, expected / scale, atol=0.02)
    of_distance = bs.bcrb(sensor.posterior, beams, weights=[0, 0, 1, 0, 0])
    assert of_distance == pytest.approx(np.linalg.inv(found)[2, 2])
    assert of_distance == pytest.approx(np.linalg.inv(expected)[2, 2], rel=0.1)


# The posterior.


@pytest.mark.parametrize(
    ("snr_db", "distances", "grid"),
    [(0, (12, 120), None), (10, (12, 120), None), (0, (12, 1200), None), (0, (12, 120), 240)],
)
def test_the_posterior_matches_a_dense_grid(snr_db, distances, grid):
    radar = radar_at(POINT, LINE, snr_db, rx_chains=4)
    prior = bs.Prior(range_deg=(10, 30), distance_range_wavelengths=distances)
    H = channel(POINT, LINE, 20, 0, 60)
    posterior = sensing(radar, prior, bs.RandomBeams(), H, 8, grid=grid).posterior
    edges = np.linspace(10, 30, 801), np.geomspace(*distances, 301)
    angles, ranges = ((each[1:] + each[:-1]) / 2 for each in edges)
    W = np.hstack([stage.beams.W for stage in posterior.history])
    y = np.concatenate([stage.Y.ravel() for stage in posterior.history])
    c = channel(POINT, LINE, angles[:, None], 0, ranges)[..., 0] @ W.conj() * radar.power**0.5
    power = 1 + np.sum(np.abs(c) ** 2, axis=2)
    log_density = np.abs(c.conj() @ y) ** 2 / power - np.log(power)
    weights = np.exp(log_density - log_density.max()) * np.diff(edges[1])
    weights /= weights.sum()

    estimate, draws = posterior.estimate(), posterior.sample(20_000, 0)
    found = [
        (estimate.angles_deg, estimate.std_deg, estimate.interval_deg, draws.angles_deg),
        (
            estimate.distances_wavelengths,
            estimate.distance_std_wavelengths,
            estimate.distance_interval_wavelengths,
            draws.distances_wavelengths,
        ),
    ]
    for axis, (values, name) in enumerate(((angles, "azimuth"), (ranges, "distance"))):
        (mean, std, interval, drawn), marginal = found[axis], weights.sum(axis=1 - axis)
        exact_mean = marginal @ values
        exact_std = np.sqrt(marginal @ (values - exact_mean) ** 2)
        assert_allclose([mean[0], drawn.mean()], exact_mean, atol=0.06 * exact_std)
        assert std[0] == pytest.approx(exact_std, rel=0.1)
        below = np.append(0, marginal.cumsum())
        assert_allclose(np.interp(interval[0], edges[axis], below), [0.025, 0.975], atol=0.012)
        middles, widths, probabilities = posterior.marginals(name)
        exact_below = np.interp(middles + widths / 2, edges[axis], below)
        assert_allclose(probabilities[0].cumsum(), exact_below, atol=0.03)


@pytest.mark.parametrize(("mean", "std"), [(-0.1, 0.002), (-0.03, 0.03), (0.05, 0.01), (-2, 5)])
def test_a_gaussian_bend_times_the_prior_has_the_quantiles_of_a_sum(mean, std):
    bend = Bend(4.0, 12.0, 1200.0)
    distances = np.linspace(12, 1200, 400_001)
    logs = norm.logpdf(-4 / distances, mean, std)
    below = np.exp(logs - logs.max()).cumsum()
    shares = np.linspace(0.01, 0.99, 30)
    found = bend.quantile_given(np.full(30, float(mean)), np.full(30, float(std)), shares)
    assert_allclose(np.interp(-4 / found, distances, below / below[-1]), shares, atol=0.01)


@pytest.mark.parametrize(
    ("tx", "rx", "policy", "options", "more"),
    [
        (POINT, LINE, bs.Pairwise(), {}, {}),
        (POINT, LINE - LINE[0] / 4, bs.BCRB(), {"phase_bits": 3}, {}),
        (POINT, LINE, bs.Pairwise("gain"), {"measures": "power_db", "phase_only": True}, {}),
        (POINT, LINE, bs.Pairwise(), {"mismatch": None}, {"gains": "fluctuating"}),
        (POINT, LINE, bs.Monopulse(), {"rx_chains": 6}, {"motion": bs.Motion(1, 1)}),
        (POINT, LINE, bs.BeamSweep(), {"rx_chains": 16}, {}),
        (POINT, LINE, bs.SteerAtEstimate(), {"rx_chains": 6}, {}),
        (LINE, POINT, bs.Pairwise("gain"), {"rx_chains": 1, "tx_chains": 3}, {}),
        (LINE[::8], LINE, bs.BCRB(explore_stages=3), {"tx_chains": 2}, {}),
        (LINE, LINE, bs.BCRB(explore_stages=3), {"tx_chains": 2}, {}),
        (LINE[::2], LINE, bs.Pairwise(), {"mismatch": None}, {}),
        (POINT, PANEL, bs.Pairwise(), {"rx_wiring": [range(24), range(24, 48)]}, UPWARDS),
    ],
)
def test_it_is_estimated_focused_on_and_saved(tx, rx, policy, options, more, tmp_path):
    radar = radar_at(tx, rx, snr_db=20, **options)
    H = channel(tx, rx, 20, 10 if more == UPWARDS else 0, 16)
    sensor = sensing(radar, bs.Prior(**NEAR, **more), policy, H, 14)
    estimate = sensor.posterior.estimate()
    assert estimate.distance_std_wavelengths[0] < 4
    assert abs(estimate.angles_deg[0] - 20) < 5 * estimate.std_deg[0]
    assert abs(estimate.distances_wavelengths[0] - 16) < 5 * estimate.distance_std_wavelengths[0]
    assert " λ ± " in repr(estimate)
    if not {"rx_wiring", "gains"} & {*options, *more}:
        beams = sensor.best_beams()
        gain = np.abs(np.vdot(beams.W, H @ beams.V)) ** 2 / np.vdot(beams.W, beams.W).real
        assert gain > 0.85 * radar.power * H.size

    sensor.save(tmp_path / "state")
    loaded = bs.Sensor.load(tmp_path / "state").posterior.estimate()
    assert_allclose(loaded.distance_interval_wavelengths, estimate.distance_interval_wavelengths)


def test_a_link_has_its_distance_at_the_receiver_alone():
    radar = bs.Radar(tx=bs.ula(4), rx=bs.array_at(LINE), rx_chains=3, tx_chains=2, power=30)
    prior = bs.Prior(**NEAR, departure_range_deg=(-40, 40))
    H = channel(POINT, LINE, 20, 0, 16) * bs.ula(4).response(-25).conj()
    estimate = sensing(radar, prior, bs.Pairwise(), H, 6).posterior.estimate()
    assert_allclose(estimate.departures_deg, -25, atol=1)
    assert_allclose(estimate.distances_wavelengths, 16, atol=1)


@pytest.mark.parametrize("others", [[], [(-30, 0, 25)]], ids=["two", "three"])
def test_two_targets_at_one_angle_are_told_apart_by_distance(others):
    points = np.array([(15, 0, 13), (15, 0, 60), *others])
    H = np.tensordot(1j ** np.arange(len(points)), channel(POINT, LINE, *points.T), 1)
    radar = radar_at(POINT, LINE, snr_db=20, rx_chains=4)
    estimate = sensing(radar, bs.Prior(len(points), **NEAR), bs.Pairwise(), H).posterior.estimate()
    order = np.argsort(estimate.distances_wavelengths)
    points = points[np.argsort(points[:, 2])]
    assert_allclose(estimate.angles_deg[order], points[:, 0], atol=0.3)
    assert_allclose(estimate.distances_wavelengths[order], points[:, 2], rtol=0.15)


@pytest.mark.parametrize(
    ("options", "more", "stages"),
    [
        ({}, {}, 6),
        ({"mismatch": None}, {}, 6),
        ({"mismatch": 0.01}, {"gains": "fluctuating"}, 80),
        ({"mismatch": None}, {"motion": bs.Motion(0.3, 0.03)}, 30),
    ],
)
def test_a_distance_that_the_array_cannot_resolve_keeps_its_prior(options, more, stages):
    """The elements' errors bend the wavefront far more than any distance in range does."""
    rng = np.random.default_rng(0)
    radar = radar_at(POINT, LINE[12:20], **options)
    errors = np.exp(0.1 * bool(options) * normal(rng, 8, 1))
    H = errors * channel(POINT, LINE[12:20], 20, 0, 3000)
    prior = bs.Prior(distance_range_wavelengths=(500, 50_000), **more)
    sensor = bs.Sensor(radar, prior, bs.Pairwise(), seed=0)
    for _ in range(stages):
        gain = normal(rng) if "gains" in more else 1
        sensor.update(beams := sensor.design(), measured(radar, gain * H, beams, rng))
        if "motion" in more:
            sensor.predict(1.0)
    estimate = sensor.estimate()
    assert estimate.std_deg[0] < 2
    assert estimate.distance_interval_wavelengths[0, 0] < 4000
    assert estimate.distance_interval_wavelengths[0, 1] > 44_000


def test_a_track_follows_a_target_that_comes_closer():
    rng = np.random.default_rng(0)
    radar = radar_at(POINT, LINE, snr_db=15, rx_chains=3)
    sensor = bs.Sensor(radar, bs.Prior(**NEAR, motion=bs.Motion(1, 0.1, 0)), bs.Pairwise(), seed=0)
    for second in range(40):
        distance = 50 * np.exp(-0.02 * second)
        H = channel(POINT, LINE, second / 2, 0, distance) * np.exp(2j * np.pi * rng.random())
        sensor.predict(1.0)
        sensor.update(beams := sensor.design(), measured(radar, H, beams, rng))
    estimate = sensor.estimate()
    assert estimate.distances_wavelengths[0] == pytest.approx(distance, rel=0.03)
    assert estimate.distance_rates_wavelengths_s[0] == pytest.approx(-0.02 * distance, rel=0.5)


# Limits.


@pytest.mark.parametrize(("distance", "end"), [(17, "at 20 λ"), (55, "at 40 λ")])
def test_a_target_beyond_an_end_gets_a_warning(distance, end):
    radar, prior = radar_at(POINT, LINE, 20), bs.Prior(distance_range_wavelengths=(20, 40))
    rng = np.random.default_rng(0)
    H = channel(POINT, LINE, 5, 0, distance)
    stages = [(b, measured(radar, H, b, rng)) for b in (any_beams(radar, rng) for _ in range(10))]
    with pytest.warns(bs.BeamseekWarning) as caught:
        fed(radar, prior, stages).estimate()
    assert any(f"{end}; the target may lie outside distance" in str(w.message) for w in caught)


def test_grating_lobes_get_a_warning_only_where_the_curvature_leaves_them():
    radar = radar_at(POINT, 2 * LINE)
    bs.Sensor(radar, bs.Prior(distance_range_wavelengths=(20, 25)), bs.Pairwise())
    with pytest.warns(bs.BeamseekWarning, match="grating lobe"):
        bs.Sensor(radar, bs.Prior(distance_range_wavelengths=(20, 1e5)), bs.Pairwise())


def test_what_cannot_be_in_the_near_field_says_why():
    angles = np.linspace(-90, 90, 181)
    table = bs.measured_array(angles, bs.ula(8).response(angles))
    radar, prior = radar_at(POINT, LINE), bs.Prior(**NEAR)
    with pytest.raises(bs.InputError, match="a measured table has none"):
        bs.Sensor(replace(radar, rx=table), prior, bs.Pairwise())
    with pytest.raises(bs.InputError, match="a measured table has none"):
        table.response(0, distances_wavelengths=100)
    with pytest.raises(bs.InputError, match=r"starts at 12, which reaches into the array.* 15\.5"):
        bs.Sensor(replace(radar, rx=bs.ula(32)), prior, bs.Pairwise())
    with pytest.raises(bs.InputError, match="searches in azimuth alone"):
        bs.Sensor(radar, prior, bs.HiePM())
    for ends, cause in (((0, 10), "above zero"), ((9, 3), "reversed"), ((1, np.inf), "finite")):
        with pytest.raises(bs.InputError, match=f"distance_range_wavelengths.*{cause}"):
            bs.Prior(distance_range_wavelengths=ends)
    with pytest.raises(bs.InputError, match="distances_wavelengths must be above zero"):
        bs.Scene([1], [1], distances_wavelengths=[-3])
    with pytest.raises(bs.InputError, match="distances_wavelengths has shape"):
        bs.ula(4).response([1, 2], distances_wavelengths=[3, 4, 5])
