"""The loop through files."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import make_radar, scenario, write_toml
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
