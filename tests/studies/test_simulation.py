"""Simulated scenes, against the statistics that their keys promise."""

from itertools import islice

import numpy as np
import pytest
from helpers import scenario
from numpy.testing import assert_allclose, assert_array_equal

import beamseek as bs
from beamseek.studies.scenario import load_scenario

EVERY_ELEMENT = bs.Beams(1, np.eye(8))
QUIET = bs.Radar(rx=bs.ula(8), rx_chains=8, noise_variance=1e-20)


def scenes(stages, seed=0, **changes):
    simulation = load_scenario(scenario(**changes)).simulation
    return list(islice(simulation.draw(np.random.default_rng(seed)).scenes, stages))


def first_scenes(count, **changes):
    simulation = load_scenario(scenario(**changes)).simulation
    return [next(simulation.draw(np.random.default_rng(seed)).scenes) for seed in range(count)]


def relative_response(scene):
    ideal = scene.gains[0] * QUIET.rx.response(scene.angles_deg[0])
    return scene.measure(QUIET, EVERY_ELEMENT, 0)[:, 0] / ideal


def test_element_errors_have_their_size_and_leave_the_targets_alone():
    flawed = first_scenes(300, scene={"phase_error_deg": 10, "gain_error_db": 1})
    errors = np.array([relative_response(scene) for scene in flawed])
    assert np.angle(errors, deg=True).std() == pytest.approx(10, rel=0.1)
    assert (20 * np.log10(np.abs(errors))).std() == pytest.approx(1, rel=0.1)
    for scene, ideal in zip(flawed, first_scenes(5), strict=False):
        assert (scene.angles_deg, scene.gains) == (ideal.angles_deg, ideal.gains)


def test_echoes_have_their_power_and_follow_their_target_s_gain():
    echoes = {"echoes": 3, "echo_power_db": -10}
    extra = np.array([relative_response(scene) - 1 for scene in first_scenes(300, scene=echoes)])
    assert np.mean(np.abs(extra) ** 2) == pytest.approx(0.1, rel=0.08)
    first, second = scenes(2, scene=echoes, prior={"gains": "fluctuating"})
    assert first.gains != second.gains
    assert_allclose(relative_response(first), relative_response(second), atol=1e-8)


def test_drifting_rates_spread_as_an_integrated_wiener_process():
    motion = {"rate_deg_s": 0.3, "rate_drift_deg_s": 0.4, "jump_probability": 0}
    simulation = load_scenario(
        scenario(interval_s=0.5, scene={"angles_deg": 0, "motion": motion})
    ).simulation
    tracks = [
        [
            scene.angles_deg[0]
            for scene in islice(simulation.draw(np.random.default_rng(n)).scenes, 5)
        ]
        for n in range(1200)
    ]
    time = 0.5 * np.arange(5)
    assert_allclose(np.var(tracks, axis=0), (0.3 * time) ** 2 + 0.4**2 * time**3 / 3, rtol=0.12)


def test_targets_cross_turn_back_jump_and_are_blocked():
    table = {
        "angles_deg": [50, 35],
        "rates_deg_s": [4, 0],
        "gain_powers": [4, 1],
        "jumps": [{"stage": 10, "target": 1, "angle_deg": -20}],
        "blockages": [{"stages": [2, 3], "target": 1, "loss_db": 20}, {"stages": [5, 5]}],
    }
    run = scenes(10, prior={"targets": 2}, scene=table)
    assert_allclose([scene.angles_deg[1] for scene in run[:8]], [50, 54, 58, 58, 54, 50, 46, 42])
    assert_allclose(run[9].angles_deg, [-20, 34])
    powers = np.abs([scene.gains for scene in run[:6]]) ** 2
    assert_allclose(powers, [[1, 4], [0.01, 4], [0.01, 4], [1, 4], [0, 0], [1, 4]])


def test_random_jumps_come_at_their_rate_and_motion_renews_the_phase():
    motion = {"rate_deg_s": 0, "rate_drift_deg_s": 0, "jump_probability": 0.1}
    run = scenes(2000, scene={"motion": motion, "fading": "rayleigh"})
    steps = np.abs(np.diff([scene.angles_deg[0] for scene in run]))
    assert np.mean(steps > 1e-9) == pytest.approx(0.1, abs=0.03)
    gains = np.array([scene.gains[0] for scene in run])
    assert_allclose(np.abs(gains), abs(gains[0]))
    assert abs(gains.mean()) < 0.1 * abs(gains[0])


def power_radar(noise_variance):
    return bs.Radar(rx=bs.ula(8), rx_chains=8, noise_variance=noise_variance, measures="power_db")


def test_power_readings_are_the_complex_ones_in_decibels():
    scene, radar = bs.Scene([20], [2]), bs.Radar(rx=bs.ula(8), rx_chains=8)
    expected = 20 * np.log10(np.abs(scene.measure(radar, EVERY_ELEMENT, 3)))
    assert_allclose(scene.measure(power_radar(1), EVERY_ELEMENT, 3, offset_db=-60), expected - 60)
    floored = scene.measure(power_radar(1), EVERY_ELEMENT, 3, floor_db=np.median(expected))
    assert_array_equal(np.isnan(floored), expected < np.median(expected))
    averaged = scene.measure(power_radar(1), EVERY_ELEMENT, 3, samples=4000)
    assert_allclose(averaged, np.full((8, 1), 10 * np.log10(4 + 1)), atol=0.2)


def test_reading_errors_outliers_and_gaps_have_their_statistics():
    scene, radar, rng = bs.Scene([20], [1]), power_radar(1e-20), np.random.default_rng(0)

    def readings(**flaws):
        return np.array([scene.measure(radar, EVERY_ELEMENT, rng, **flaws) for _ in range(300)])

    assert readings(reading_error_db=1.5).std() == pytest.approx(1.5, rel=0.05)
    assert np.isnan(readings(gap_probability=0.2)).mean() == pytest.approx(0.2, abs=0.03)
    assert np.mean(abs(readings(outlier_probability=0.1)) > 1e-3) == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("waveform", ["noise", "tone"])
def test_a_block_has_the_covariance_of_independent_sources_with_coherent_echoes(waveform):
    echoes = [bs.Scene([-40], [0.5j]), bs.Scene([], [])]
    scene, radar = bs.Scene([30, -10], [2, 1], echoes=echoes), bs.Radar(rx=bs.ula(8), rx_chains=8)
    Y = scene.measure(radar, EVERY_ELEMENT, 1, samples=20_000, waveform=waveform)
    a = radar.rx.response([30, -40, -10])
    sources = np.column_stack([2 * (a[0] + 0.5j * a[1]), a[2]])
    assert_allclose(Y @ Y.conj().T / 20_000, sources @ sources.conj().T + np.eye(8), atol=0.25)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"offset_db": 3}, "power_db"),
        ({"ofset_db": 3}, "did you mean 'offset_db'"),
        ({"gap_probability": 2}, "from 0 to 1"),
        ({"samples": 0}, "at least 1"),
        ({"waveform": "sine"}, "waveform is 'sine'"),
    ],
)
def test_a_bad_way_of_measuring(arguments, message):
    with pytest.raises(bs.InputError, match=message):
        bs.Scene([0], [1]).measure(QUIET, EVERY_ELEMENT, 0, **arguments)


@pytest.mark.parametrize(
    ("scene", "message"),
    [
        ({"rates_deg_s": [1, 2]}, "2 entries, for 1 targets"),
        ({"jumps": {"stage": 5, "target": 1}}, "counted from 0"),
        ({"jumps": {"stage": 5, "angle_deg": 80}}, "outside prior.range_deg"),
        ({"jumps": [5]}, "such as { stage = 100 }"),
        ({"blockages": {"stages": [5, 2]}}, r"\[first, last\]"),
        ({"motion": {"rate_deg_s": 1}}, "rate_drift_deg_s' is missing"),
        ({"samples": 16}, "fluctuating"),
        ({"readings": {"floor_db": 0}}, "power_db"),
        ({"echo_power_db": -3}, "needs scene.echoes"),
    ],
)
def test_a_scene_that_makes_no_sense(scene, message):
    with pytest.raises(bs.InputError, match=message):
        load_scenario(scenario(scene=scene))


def test_scenes_follow_the_prior_s_density_and_keep_their_distance():
    prior = {"density": {"angles_deg": [0, 30], "weights": [0, 1]}}
    angles = np.concatenate([scene.angles_deg for scene in first_scenes(3000, prior=prior)])
    assert_allclose(np.quantile(angles, [0.25, 0.5]), 30 * np.sqrt([0.25, 0.5]), atol=0.75)
    pairs = first_scenes(50, prior=prior | {"targets": 2}, scene={"min_separation_deg": 10})
    assert min(np.ptp(scene.angles_deg) for scene in pairs) >= 10
    with pytest.raises(bs.InputError, match="hardly ever 40° apart"):
        first_scenes(1, prior=prior | {"targets": 2}, scene={"min_separation_deg": 40})


def test_a_scene_with_elevations_is_seen_by_a_line_at_its_cone_angle():
    scene = bs.Scene([40, -10], [1, 0], elevations_deg=[30, 5])
    assert scene.elevations_deg.tolist() == [5, 30]
    cone = np.degrees(np.arcsin(np.cos(np.radians(30)) * np.sin(np.radians(40))))
    assert_allclose(
        scene.measure(QUIET, EVERY_ELEMENT, 0)[:, 0], QUIET.rx.response(cone), atol=1e-8
    )
    with pytest.raises(bs.InputError, match="one entry for each target"):
        bs.Scene([0, 1], [1, 1], elevations_deg=[0])
