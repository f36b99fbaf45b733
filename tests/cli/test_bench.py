"""The loop through files."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import make_radar, normal, scenario, write_toml
from numpy.testing import assert_array_equal
from scipy.io import loadmat, savemat

import beamseek as bs


@pytest.fixture
def started(command):
    radar = {
        "tx": {"elements": 4},
        "rx": {"elements": 8},
        "tx_chains": 2,
        "rx_chains": 3,
        "power": 1,
    }
    command(
        "start", write_toml(Path("a.toml"), scenario(radar=radar, policy=[])), "--state", "state"
    )
    return bs.Sensor(make_radar(4, 8, 2, 3, snr_db=0), bs.Prior(), bs.Pairwise(), seed=5)


@pytest.mark.parametrize(
    ("suffix", "load", "save"),
    [("mat", loadmat, savemat), ("npz", np.load, lambda path, content: np.savez(path, **content))],
)
def test_the_loop_equals_the_sensor(command, started, suffix, load, save):
    scene, rng = bs.Scene([-14], [2]), np.random.default_rng(0)
    for stage in (1, 2, 3):
        for _ in range(2):
            command("design", "state", "--out", f"beams.{suffix}")
            stored = dict(load(f"beams.{suffix}"))
            assert_array_equal(stored["W"], started.design().W)
        beams = bs.Beams(stored["V"], stored["W"])
        started.update(beams, Y := scene.measure(started.posterior.radar, beams, rng))
        save(f"y.{suffix}", {"Y": Y, "gain_db": 20})
        assert (
            json.loads(command("update", "state", f"y.{suffix}", "--json").out)["stages"] == stage
        )
    result = json.loads(command("estimate", "state", "--json", "--plot", "now.png").out)
    assert result["angles_deg"] == started.estimate().angles_deg.tolist()
    assert Path("now.png").stat().st_size > 5000


def test_refusals_leave_the_state_as_it_was(command, started):
    np.save("good.npy", np.ones((3, 2), complex))
    np.save("turned.npy", np.ones((2, 3), complex))
    command("design", "state", "--out", "beams.mat")

    def refused(*arguments):
        before = Path("state").read_bytes()
        message = command(*arguments, status=2).err
        assert Path("state").read_bytes() == before
        return message

    assert "looks transposed" in refused("update", "state", "turned.npy")
    assert "exists" in refused("start", "a.toml", "--state", "state")
    assert "is the state file" in refused("design", "state", "--out", "state")
    command("update", "state", "good.npy")
    assert "no pending beams" in refused("update", "state", "good.npy")
    command("design", "state", "--out", "beams.mat")
    assert "same numbers as the stage before" in command("update", "state", "good.npy").err


def test_a_policy_that_a_state_cannot_hold_is_refused_at_the_start(command):
    path = write_toml(Path("a.toml"), scenario(policy=[{"name": "own_policies:Counter"}]))
    assert "cannot hold Counter" in command("start", path, "--state", "state", status=2).err
    assert not Path("state").exists()


def start(command, prior=None, **radar):
    radar = {"rx": {"elements": 8}, "rx_chains": 2, "noise_variance": "unknown"} | radar
    content = scenario(radar=radar, prior={"gains": "fluctuating"} | (prior or {}), policy=[])
    command("start", write_toml(Path("a.toml"), content), "--state", "state")


def test_a_power_only_radio_with_a_codebook(command):
    start(command, rx_codebook={"beams": 16}, measures="power_db")
    codebook = bs.Sensor.load("state").posterior.radar.rx_codebook
    readings = 10 * np.log10(abs(bs.ula(8).response(22) @ codebook.conj()) ** 2 + 0.1) - 70
    for stage in range(8):
        printed = command("design", "state", "--out", "beams.mat")
        stored = loadmat("beams.mat", squeeze_me=True)
        chosen = stored["rx_indices_from_0"].astype(int)
        assert_array_equal(stored["W"], codebook[:, chosen])
        assert_array_equal(stored["rx_indices_from_1"], chosen + 1)
        assert f"{(chosen + 1).tolist()} counted from 1" in printed.err
        if not stage:
            np.save("y.npy", [1 + 1j, 2j])
            assert "holds complex numbers" in command("update", "state", "y.npy", status=2).err
        cells = [f"{value:.1f}" * bool(value > -72) for value in readings[chosen]]
        Path("y.csv").write_text(f"time,a_dbm,b_dbm\n{stage},{','.join(cells)}\n")
        result = json.loads(command("update", "state", "y.csv", "--json").out)
    assert result["angles_deg"] == pytest.approx([22], abs=3)


@pytest.mark.parametrize("names", ["rows.npy", "columns.csv", "both.cf64", "c0.cf64 c1.cf64"])
def test_a_block_of_samples_in_any_layout(command, names):
    start(command)
    command("design", "state", "--out", "beams.npz")
    sensor, block = bs.Sensor.load("state"), normal(np.random.default_rng(0), 2, 32)
    sensor.update(sensor.pending, block)
    np.save("rows.npy", block)
    np.savetxt("columns.csv", block.T, delimiter=",")
    for name, samples in {"both": block.T, "c0": block[0], "c1": block[1]}.items():
        samples.tofile(f"{name}.cf64")
    result = json.loads(command("update", "state", *names.split(), "--json").out)
    assert result["angles_deg"] == pytest.approx(sensor.estimate().angles_deg)


def test_time_passes_once_before_each_new_design(command):
    start(command, prior={"motion": {"rate_deg_s": 1, "rate_drift_deg_s": 0.1}})
    sensor, rng = bs.Sensor.load("state"), np.random.default_rng(0)
    for elapsed_s in (0, 0.5, 0, 2):
        for _ in range(2):
            command("design", "state", "--out", "beams.npz", "--elapsed-s", elapsed_s)
        if elapsed_s:
            sensor.predict(elapsed_s)
        beams = sensor.design()
        sensor.update(beams, Y := bs.Scene([10], [5]).measure(make_radar(), beams, rng))
        np.save("y.npy", Y)
        result = json.loads(command("update", "state", "y.npy", "--json").out)
    assert result["angles_deg"] == sensor.estimate().angles_deg.tolist()
    before = Path("state").read_bytes()
    command("design", "state", "--out", "beams.npz", "--elapsed-s", -1, status=2)
    assert Path("state").read_bytes() == before
    assert "no time has passed" in command("design", "state", "--out", "beams.npz").err


def test_time_cannot_pass_without_motion(command, started):
    printed = command("design", "state", "--out", "beams.npz", "--elapsed-s", 1, status=2)
    assert "needs a motion" in printed.err


def test_the_drafts_of_a_killed_command_are_cleared_away(command, started):
    drafts = [Path(f".{name}.0123abcd.part") for name in ("state", "beams.npz", "another")]
    for draft in drafts:
        draft.write_bytes(b"half")
    command("design", "state", "--out", "beams.npz")
    assert [draft.exists() for draft in drafts] == [False, False, True]
