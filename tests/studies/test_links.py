"""Studies of links, and a link through files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import scenario, write_toml
from numpy.testing import assert_allclose
from scipy.io import loadmat

import beamseek as bs

PAIRS = {
    "tx": {"elements": 6},
    "rx": {"elements": 8},
    "rx_chains": 1,
    "measures": "power_db",
    "tx_codebook": {"beams": 4},
    "rx_codebook": {"beams": 8},
}
PRIOR = {"departure_range_deg": [-10, 50]}
GAIN = {"name": "pairwise", "goal": "Gain"}


def test_a_sweep_over_pairs_needs_them_all_and_pairwise_does_not(tmp_path):
    content = scenario(
        stages=32,
        radar=PAIRS,
        prior=PRIOR,
        policy=[GAIN, "sweep"],
        sweep={"snr_db": [15], "trials": 8, "limit": False},
    )
    summary = bs.sweep(content, tmp_path, workers=1).set_index(["policy", "stage"])
    assert summary.loc[("sweep", 32), "loss_db"] < 0.5
    assert summary.loc[("pairwise", 12), "loss_db"] < 1
    assert summary.loc[("sweep", 1), "expected_loss_db"] > 3
    trials = pd.read_parquet(tmp_path / "trials")
    first = trials[(trials["policy"] == "sweep") & (trials["stage"] == 1)]
    expected = 10 * np.log10(first["best_gain"].mean() / first["gain"].mean())
    assert summary.loc[("sweep", 1), "below_optimum_db"] == pytest.approx(expected)
    assert (tmp_path / "loss_vs_stage.png").stat().st_size > 5000

    receive = bs.ula(8).response(np.arange(-52.5, 60, 15))
    transmit = bs.ula(6).response(np.arange(-2.5, 50, 15))
    for row in first.itertuples():
        heard = np.abs(receive.conj() @ bs.ula(8).response(row.true_angles_deg[0])).max()
        sent = np.abs(transmit.conj() @ bs.ula(6).response(row.true_departures_deg[0])).max()
        assert row.best_gain == pytest.approx((heard * sent) ** 2 / 48)


def test_the_expected_loss_is_the_mean_of_the_true_one():
    content = scenario(
        stages=4,
        policy=[GAIN],
        prior={"targets": 2},
        scene={"fading": "rayleigh"},
        sweep={"snr_db": [0], "trials": 100, "limit": False},
    )
    summary = bs.sweep(content, workers=1)
    assert summary["expected_loss_db"].mean() == pytest.approx(summary["loss_db"].mean(), rel=0.3)


def test_the_loss_is_scored_only_for_a_link_unless_the_scenario_says():
    small = {"snr_db": [10], "trials": 2}
    assert bs.sweep(scenario(sweep=small), workers=1)["loss_db"].isna().all()
    for more in ({"score_loss": True}, {"policy": [bs.Pairwise("gain")]}):
        summary = bs.sweep(scenario(sweep=small, **more), workers=1)
        assert summary[["loss_db", "limit_loss_db"]].notna().all(axis=None)
    stopping = bs.sweep(scenario(sweep=small, stages=30, until_loss_db=0.5), workers=1)
    assert stopping["mean_stages"].iloc[-1] < 15


@pytest.mark.parametrize("more", [{}, {"motion": {"rate_deg_s": 1, "rate_drift_deg_s": 0.1}}])
def test_a_run_reports_and_draws_both_angles(command, more):
    scene = {"snr_db": 20, "angles_deg": [10], "departures_deg": [30]}
    content = scenario(radar=PAIRS, prior=PRIOR | more, scene=scene, policy=[GAIN])
    printed = command("run", write_toml(Path("a.toml"), content), "--plot", "run.png").out
    assert "Departure" in printed
    assert "The best transmit beam is" in printed
    assert Path("run.png").stat().st_size > 5000
    write_toml(Path("a.toml"), content | {"scene": scene | {"departures_deg": [70]}})
    assert "outside prior.departure_range_deg" in command("run", "a.toml", status=2).err


def test_the_file_loop_gives_the_best_beams_and_their_indices(command):
    content = scenario(radar=PAIRS | {"power": 100}, prior=PRIOR, policy=[GAIN])
    command("start", write_toml(Path("a.toml"), content), "--state", "state")
    scene, rng = bs.Scene([22.5], [1], departures_deg=[12.5]), np.random.default_rng(0)
    radar = bs.Sensor.load("state").posterior.radar
    for _ in range(14):
        command("design", "state", "--out", "beams.npz")
        with np.load("beams.npz") as stored:
            np.save("y.npy", scene.measure(radar, bs.Beams(stored["V"], stored["W"]), rng))
        refusal = command("update", "state", "y.npy", "--best-beams", "best.txt", status=2)
        assert ".mat or .npz" in refusal.err
        result = json.loads(command("update", "state", "y.npy", "--json").out)
    assert (result["best_rx_index_from_0"], result["best_tx_index_from_1"]) == (5, 2)

    command("estimate", "state", "--best-beams", "best.mat", "--plot", "now.png")
    best = loadmat("best.mat")
    assert_allclose(best["W"], radar.rx_codebook[:, [5]])
    assert best["tx_indices_from_1"].item() == 2
    assert best["expected_loss_db"].item() == result["expected_loss_db"] < 0.5
    assert "state file" in command("estimate", "state", "--best-beams", "state", status=2).err


def test_reproduce_sets_both_benchmarks_beside_the_published_rows(command):
    printed = command("reproduce", "alignment", "--out", "out", "--trials", 1, "--workers", 1).out
    assert "with feedback" in printed
    published = pd.read_csv("out/two-sided/overlay.csv").set_index(["policy", "stage"])
    row = published.loc[("LSTM with no feedback (published)", 12)]
    assert row["below_optimum_db"] == pytest.approx(1.6, abs=0.01)
    for picture in ("one-sided/loss_vs_stage", "two-sided/stages_pairwise"):
        assert Path(f"out/{picture}.png").stat().st_size > 5000
