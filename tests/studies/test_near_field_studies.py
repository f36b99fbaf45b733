"""The near field in scenario files, studies, recordings and the loop through files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import normal, scenario, write_toml
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import beamseek as bs

RADAR = {"rx": {"elements": 32, "centred": True}, "rx_chains": 3}
PRIOR = {"distance_range_wavelengths": [12, 120]}
SCENE = {"snr_db": 20, "angles_deg": [10], "distances_wavelengths": [20]}
MOTION = {"motion": {"rate_deg_s": 1, "rate_drift_deg_s": 0.1}}
ARRAY = bs.ula(32).centred()


def test_a_study_scores_the_distance_apart_from_the_angle(tmp_path):
    content = scenario(
        radar=RADAR,
        prior=PRIOR,
        scene={"range_deg": [5, 15]},
        policy=[{"name": "pairwise", "goal": "gain"}],
        sweep={"snr_db": [10], "trials": 20, "limit": False},
    )
    last = bs.sweep(content, tmp_path, workers=1).iloc[-1]
    trials = pd.read_parquet(tmp_path / "trials").query("stage == 3")
    names = "angles_deg", "distances_wavelengths"
    angles, distances = (np.hstack(trials[f"true_{name}"]) for name in names)
    assert np.abs(angles - 10).max() <= 5
    errors = np.hstack(trials["angles_deg"]) - angles
    assert last["rmse_deg"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    errors = np.hstack(trials["distances_wavelengths"]) - distances
    assert last["median_distance_error_wavelengths"] == pytest.approx(np.median(np.abs(errors)))
    assert last["distance_coverage"] >= 0.7
    assert last["rate_bit_s_hz"] == pytest.approx(np.log2(1 + 10 * trials["gain"]).mean())
    assert last["best_rate_bit_s_hz"] == pytest.approx(np.log2(1 + 10 * 32))


def test_a_simulated_distance_moves_by_a_share_of_itself(tmp_path):
    """One degree a second goes with 1.7% of the distance."""
    content = scenario(
        stages=2,
        radar={"rx": {"elements": 4}, "rx_chains": 1},
        prior={"distance_range_wavelengths": [10, 30]} | MOTION,
        scene={"distances_wavelengths": [20]},
        sweep={"snr_db": [0], "trials": 60, "limit": False},
    )
    bs.sweep(content, tmp_path, workers=1)
    trials = pd.read_parquet(tmp_path / "trials").query("stage == 2")
    steps = np.abs(np.hstack(trials["true_distances_wavelengths"]) - 20)
    assert np.median(steps) == pytest.approx(0.674 * 20 * np.radians(1), rel=0.6)


@pytest.mark.parametrize("more", [{}, MOTION, {"elevation_range_deg": [-20, 20]}], ids=str)
def test_a_run_reports_and_draws_the_distance(command, more):
    panel = (
        {"rx": {"columns": 8, "rows": 6, "centred": True}} if "elevation_range_deg" in more else {}
    )
    content = scenario(radar=RADAR | panel, prior=PRIOR | more, scene=SCENE, policy=["pairwise"])
    printed = command("run", write_toml(Path("a.toml"), content), "--plot", "run.png").out
    assert "Distance" in printed
    assert "at distance" in printed
    assert Path("run.png").stat().st_size > 5000


def test_the_pictures_of_the_plane_show_the_target_where_it_is():
    radar = bs.Radar(rx=ARRAY, rx_chains=4, power=100)
    sensor = bs.Sensor(radar, bs.Prior(**PRIOR), bs.Pairwise(), seed=0)
    scene, rng = bs.Scene([30], [1], distances_wavelengths=[20]), np.random.default_rng(0)
    sensor.run(lambda beams: scene.measure(radar, beams, rng), 5)
    place = 20 * np.array([0.5, 0.75**0.5])
    draws = bs.plot_posterior(sensor.posterior, Figure().subplots()).collections[0].get_offsets()
    assert_allclose(draws.mean(axis=0), place, atol=0.5)

    focus = bs.Beams(10.0, ARRAY.response(30, distances_wavelengths=20)[:, None])
    ax = bs.plot_beams(
        bs.Radar(rx=ARRAY, rx_chains=1, power=100), focus, Figure().subplots(), **PRIOR
    )
    mesh = ax.collections[0]
    peak = np.unravel_index(mesh.get_array().argmax(), mesh.get_array().shape)
    assert_allclose(mesh.get_coordinates()[peak], place, atol=1.5)


def test_the_loop_through_files_finds_the_distance(command):
    content = {"radar": RADAR | {"power": 100.0}, "prior": PRIOR}
    command("start", write_toml(Path("a.toml"), content), "--state", "s.state")
    h, rng = ARRAY.response(10, distances_wavelengths=20), np.random.default_rng(0)
    for _ in range(4):
        command("design", "s.state", "--out", "beams.npz")
        with np.load("beams.npz") as stored:
            beams = dict(stored)
        np.save("y.npy", beams["W"].conj().T @ (h[:, None] * beams["V"] + normal(rng, 32, 1)))
        command("update", "s.state", "y.npy")
    found = json.loads(command("estimate", "s.state", "--json").out)
    assert_allclose(found["distances_wavelengths"], [20], atol=1)
    assert_allclose(found["angles_deg"], [10], atol=0.2)


def test_a_replay_finds_the_distance_and_says_when_the_range_misses_it(command):
    rng = np.random.default_rng(0)
    h = ARRAY.response(10, distances_wavelengths=14)
    np.save("a.npy", 10 * normal(rng, 12, 1) * h + normal(rng, 12, 32))
    replay = "replay", "a.npy", "--rx-chains", "4", "--centred", "--distance-range-wavelengths"
    result = command(*replay, "10", "100", "--json", "--plot", "a.png")
    found = json.loads(result.out)
    for prefix in ("", "scan_"):
        assert_allclose(found[f"{prefix}distances_wavelengths"], [14], atol=0.7)
    assert "arning" not in result.err
    assert "widen --distance-range-wavelengths" in command(*replay, "60", "100").err


@pytest.mark.parametrize(
    ("scene", "cause"),
    [
        ({"distances_wavelengths": [5]}, "holds 5, outside prior.distance_range_wavelengths"),
        ({"range_deg": [-80, 0]}, "within prior.range_deg"),
    ],
)
def test_a_scene_outside_the_prior_is_refused(scene, cause):
    with pytest.raises(bs.InputError, match=cause):
        bs.sweep(scenario(radar=RADAR, prior=PRIOR, scene=scene), workers=1)


def test_reproduce_sets_the_rates_beside_the_published_ones(command, tmp_path):
    command("reproduce", "near-field", "--out", "out", "--trials", 1, "--workers", 1)
    published = pd.read_csv(tmp_path / "out" / "near-field-wide" / "overlay.csv")
    assert {6.36, 6.41} <= set(published["rate_bit_s_hz"].round(2))
    for name in ("region", "wide"):
        summary = pd.read_csv(tmp_path / "out" / f"near-field-{name}" / "summary.csv")
        assert summary["rate_bit_s_hz"].between(0, 7).all()
        assert (tmp_path / "out" / f"near-field-{name}" / "rate_vs_stage.png").stat().st_size > 5000
