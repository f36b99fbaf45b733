"""Tracks, panels, circles and real hardware, from scenario files to scores and pictures."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, scenario, write_toml
from matplotlib.figure import Figure
from matplotlib.image import imread
from numpy.testing import assert_allclose

import beamseek as bs
from beamseek.runs import streams
from beamseek.studies.scenario import load_scenario
from beamseek.studies.trials import simulate

pytestmark = pytest.mark.usefixtures("undrawn")

PANEL = {"rx": {"columns": 4, "rows": 4}, "rx_chains": 4}
TURN = 2 * np.pi * np.arange(7) / 7
RING = {
    "rx": {"positions_wavelengths": 0.5 * np.column_stack([np.sin(TURN), np.cos(TURN)])},
    "rx_chains": 3,
}
MOTION = {"rate_deg_s": 2, "rate_drift_deg_s": 0.1}


def last_trials(folder, trials=10, **changes):
    content = scenario(sweep={"snr_db": 10, "trials": trials, "limit": False}, **changes)
    summary = bs.sweep(content, folder, workers=1)
    rows = pd.read_parquet(folder / "trials")
    return summary.iloc[-1], rows[rows["stage"] == content["stages"]]


def unit_vectors(azimuths, elevations):
    phi, theta = np.radians(azimuths.tolist()), np.radians(elevations.tolist())
    return np.stack([np.cos(theta) * np.sin(phi), np.cos(theta) * np.cos(phi), np.sin(theta)], -1)


def test_a_panel_s_errors_are_along_the_great_circle(tmp_path):
    row, rows = last_trials(tmp_path, 30, radar=PANEL, prior={"elevation_range_deg": [20, 60]})
    true = unit_vectors(rows["true_angles_deg"], rows["true_elevations_deg"])
    found = unit_vectors(rows["angles_deg"], rows["elevations_deg"])
    assert row["mse_rad2"] == pytest.approx(np.mean(np.arccos((true * found).sum(axis=-1)) ** 2))
    assert 0.5 < row["posterior_var_rad2"] / row["mse_rad2"] < 2
    assert min(row["coverage"], row["elevation_coverage"]) > 0.8
    elevations = np.concatenate(rows["true_elevations_deg"].tolist())
    assert 20 < elevations.min() < 25 < 55 < elevations.max() < 60


def test_two_targets_at_one_azimuth_are_paired_by_their_elevations(tmp_path):
    prior = {"targets": 2, "elevation_range_deg": [-40, 40]}
    scene = {"angles_deg": [10, 10], "elevations_deg": [25, -25]}
    _, rows = last_trials(tmp_path, 3, radar=PANEL, prior=prior, scene=scene, stages=5)
    assert rows["max_abs_deg"].max() < 5


def test_errors_and_intervals_wrap_round_the_circle(tmp_path):
    prior = {"range_deg": [-180, 180]}
    row, rows = last_trials(tmp_path, 20, radar=RING, prior=prior, scene={"angles_deg": 180})
    assert set(np.sign(rows["angles_deg"].str[0])) == {-1, 1}
    assert row["rmse_deg"] < 3
    assert row["coverage"] > 0.8


def test_a_track_passes_through_the_seam_of_the_circle():
    prior = {"range_deg": [-180, 180], "gains": "fluctuating", "motion": bs.Motion(**MOTION)}
    scene = {"snr_db": 15, "angles_deg": 170, "rates_deg_s": 3}
    changes = {"radar": RING, "prior": prior, "scene": scene, "policy": ["pairwise"]}
    trace = simulate(load_scenario(scenario(stages=20, interval_s=0.5, **changes)))
    (truth,) = trace.reference.final.values()
    assert truth == pytest.approx([170 + 3 * 9.5 - 360], abs=5)
    assert trace.steps[-1].estimate.angles_deg == pytest.approx(truth, abs=1.5)
    assert trace.steps[-1].estimate.rates_deg_s == pytest.approx([3], abs=1)


def test_a_study_of_tracks_scores_each_stage_against_its_own_truth(tmp_path):
    changes = {"stages": 20, "policy": ["pairwise"], "scene": {"motion": MOTION}}
    prior = {"gains": "fluctuating"}
    following, _ = last_trials(tmp_path / "a", 4, prior=prior | {"motion": MOTION}, **changes)
    ignoring, _ = last_trials(tmp_path / "b", 4, prior=prior, **changes)
    assert following["stages_lost"] < 0.25 < 0.5 < ignoring["stages_lost"]


def test_a_simulation_stops_where_sensor_run_does():
    loaded = load_scenario(scenario(stages=40, until_deg=0.8, scene={"snr_db": 5}))
    scene_rng, noise_rng, sensor_rng = streams(5, 0)
    scene, radar = next(loaded.simulation.draw(scene_rng).scenes), loaded.radar_at(5)
    sensor = bs.Sensor(radar, bs.Prior(), bs.RandomBeams(), seed=sensor_rng)
    estimate = sensor.run(lambda beams: scene.measure(radar, beams, noise_rng), 40, until_deg=0.8)
    assert repr(simulate(loaded).steps[-1].estimate) == repr(estimate)


@pytest.mark.parametrize("moving", [False, True])
def test_a_panel_s_run_is_reported_and_drawn(command, moving):
    prior = {"elevation_range_deg": [-30, 30]} | ({"motion": MOTION} if moving else {})
    scene = {"snr_db": 25, "angles_deg": 25, "elevations_deg": -12}
    path = write_toml(Path("a.toml"), scenario(radar=PANEL, prior=prior, scene=scene))
    result = json.loads(command("run", path, "--json", "--plot", "a.png").out)
    assert_allclose(result["elevations_deg"], result["true_elevations_deg"], atol=2.5)
    assert_allclose(result["angles_deg"], result["true_angles_deg"], atol=2.5)
    assert (result["rates_deg_s"] is not None) == moving
    assert imread("a.png")[..., :3].std() > 0.05
    assert "Elevation" in command("run", path).out


def test_a_panel_s_maps_peak_at_the_target():
    radar = bs.Radar(rx=bs.upa(6, 4), rx_chains=4, power=100)
    steered = bs.Beams(10, radar.rx.response(25, -12))
    (image,) = bs.plot_beams(radar, steered, Figure().subplots()).images
    row, column = np.unravel_index(image.get_array().argmax(), image.get_array().shape)
    assert_allclose([-90 + 180 * column / 240, -90 + 180 * row / 160], [25, -12], atol=1)
    sensor = bs.Sensor(radar, bs.Prior(elevation_range_deg=(-30, 30)), bs.RandomBeams(), seed=0)
    scene, rng = bs.Scene([25], [1], elevations_deg=[-12]), np.random.default_rng(0)
    sensor.run(lambda beams: scene.measure(radar, beams, rng), 3)
    (draws,) = bs.plot_posterior(sensor.posterior, Figure().subplots()).collections
    assert_allclose(np.median(draws.get_offsets().data, axis=0), [25, -12], atol=1)


def test_the_demo_s_track(command):
    result = json.loads(command("demo", "--track", "--json", "--out", "here").out)
    assert_allclose(result["angles_deg"], result["true_angles_deg"], atol=1)
    assert imread("here/track.png")[..., :3].std() > 0.05


def test_the_power_only_example_finds_its_source(command):
    result = json.loads(command("run", ROOT / "examples" / "power.toml", "--json").out)
    assert_allclose(result["angles_deg"], result["true_angles_deg"], atol=3)
    assert result["mismatch"] > 0


def test_blocks_through_subarrays_and_their_limit():
    radar = {"rx": {"elements": 8}, "rx_chains": 2, "rx_wiring": [[0, 1, 2, 3], [4, 5, 6, 7]]}
    changes = {"radar": radar, "prior": {"gains": "fluctuating"}, "stages": 6}
    table = {"snr_db": 0, "trials": 10, "scene.samples": [1, 256]}
    one, block = bs.sweep(scenario(sweep=table, **changes), workers=1).query("stage == 6").iloc
    assert block["limit_median_abs_deg"] < block["median_abs_deg"] < one["median_abs_deg"] / 5


def test_sectors_from_a_file_and_their_limit(tmp_path):
    angles = np.arange(-70, 71, 2.0)
    patterns = np.maximum(-3 * ((angles[:, None] - np.linspace(-60, 60, 9)) / 10) ** 2, -25)
    header = ",".join(["angle_deg", *(f"sector{k}_db" for k in range(9))])
    table = np.column_stack([angles, patterns])
    np.savetxt(tmp_path / "sectors.csv", table, delimiter=",", header=header, comments="")
    radar = {"rx": {"file": tmp_path / "sectors.csv"}, "rx_chains": 1, "measures": "power_db"}
    changes = {"radar": radar, "stages": 8, "sweep": {"snr_db": 25, "trials": 4}}
    last = bs.sweep(scenario(policy=["pairwise"], **changes), workers=1).iloc[-1]
    assert last["limit_median_abs_deg"] < 1
    assert last["median_abs_deg"] < 3
