import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import normal, recording, scenario, write_toml
from matplotlib.image import imread
from numpy.testing import assert_allclose

import beamseek as bs
from beamseek.reproduce import FIGURES, shipped


def assert_picture(path):
    assert imread(path)[..., :3].std() > 0.05


def test_help_does_not_import_the_numerical_stack():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "beamseek", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "reproduce" in done.stdout
    assert "typer" in done.stderr
    assert not [name for name in ("numpy", "numba", "pandas", "matplotlib") if name in done.stderr]


def test_demo(command):
    assert "Truth: -24.00°, 17.00°" in command("demo", "--out", "here").out
    assert shipped("demo", {}).only_policy_spec().policy == bs.Pairwise()
    assert_picture("here/demo.png")
    result = json.loads(command("demo", "--json").out)
    assert_allclose(result["angles_deg"], result["true_angles_deg"], atol=1)


def test_a_run_with_bcrb_shows_its_modes_and_calls_its_bound_local(command):
    radar = {"tx": {"elements": 4}, "rx": {"elements": 4}, "tx_chains": 2, "rx_chains": 2}
    policy = [{"name": "bcrb", "explore_stages": 4}]
    content = scenario(radar=radar, stages=6, scene={"snr_db": 0}, policy=policy)
    lines = command("run", write_toml(Path("a.toml"), content)).out.splitlines()
    assert [line.split()[:2] for line in lines[5:7]] == [["4", "explore"], ["5", "exploit"]]
    assert "Local bound" in lines[0]
    assert lines[8].startswith("The bound is local")


@pytest.mark.parametrize("prior", [{"targets": 1}, {"targets": 3}, {"targets": [0, 2]}], ids=str)
def test_run(command, prior):
    angles = [-30, 5, 40][: np.min(prior["targets"])]
    content = scenario(
        prior=prior, stages=9, scene={"snr_db": 15, "angles_deg": angles}, title="$5_^{"
    )
    path = write_toml(Path("a.toml"), content)
    result = json.loads(command("run", path, "--json", "--plot", "a.png").out)
    assert_allclose(result["angles_deg"], angles, atol=1)
    assert (result["stages"], len(result["std_deg"])) == (9, len(angles))
    assert_picture("a.png")


def test_replay_of_the_radar_snapshot(command):
    options = "--targets 2 --rx-chains 4 --stages 8 --snr-db 5 --range-deg -30 30 --json"
    result = json.loads(
        command("replay", recording("radar-snapshot/realData_demo.mat"), *options.split()).out
    )
    assert_allclose(result["angles_deg"], [0, 7], atol=0.3)
    assert_allclose(result["scan_deg"], [0, 7], atol=0.15)


def test_replay_of_a_recording_as_it_is(command):
    rng, positions = np.random.default_rng(0), [0.9, 0, 0.4, 1.3, 2.0]
    errors = np.exp(1j * rng.normal(size=5))
    snapshots = normal(rng, 20, 1) * bs.array_at(positions).response(-23.0) * errors + 0.1 * normal(
        rng, 20, 5
    )
    np.save("capture.npy", 1e-6 * snapshots.T)
    np.save("errors.npy", errors)
    np.savetxt("array.csv", positions, header="x_wavelengths", comments="")
    arguments = [
        "replay",
        "capture.npy",
        "--rx-chains",
        "2",
        "--array",
        "array.csv",
        "--calibration",
        "errors.npy",
    ]
    result = json.loads(command(*arguments, "--json", "--plot", "a.png").out)
    assert_allclose([result["angles_deg"], result["scan_deg"]], -23, atol=0.5)
    assert result["stages"] == 20
    assert "Full-array scan: -2" in command(*arguments).out
    assert_picture("a.png")


def test_replay_counts_targets(command):
    np.save("one.npy", bs.ula(16).response([-35, 0, 28]).sum(axis=0))
    result = json.loads(
        command(
            "replay", "one.npy", "--rx-chains", 4, "--snr-db", 10, "--targets", "0-4", "--json"
        ).out
    )
    assert_allclose(result["angles_deg"], [-35, 0, 28], atol=0.5)
    assert not result["health"]["poor"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run nowhere.toml", "nowhere.toml"),
        ("run a.toml", "scene.snr_db"),
        ("run a.toml --plot a.doc", ".png, .pdf or .svg"),
        ("replay x.npy --rx-chains 9", "more chains than elements"),
        ("replay x.npy --rx-chains 1", "one chain cannot"),
        ("replay x.npy --rx-chains 2 --stages 4", "the recording has 3"),
        ("replay x.npy --rx-chains 2 --policy bcrb", "constant gains"),
        ("replay x.npy --rx-chains 2 --range-deg 30 -30", "reversed"),
        ("replay x.npy --rx-chains 2 --targets many", "range such as"),
        ("replay x.npy --rx-chains 2 --snr-db nan", "--snr-db"),
        ("sweep a.toml --out x.npy", "is a file"),
        ("replay x.npy", "--rx-chains"),
        ("plot .", "holds no study"),
        ("reproduce recieve --out b", "did you mean 'receive'"),
        ("reproduce receive", "--out"),
        ("design nowhere --out b.mat", "beamseek start"),
        ("estimate x.npy", "not a beamseek state"),
    ],
)
def test_bad_input_is_one_line_and_status_two(command, arguments, message):
    write_toml(Path("a.toml"), scenario())
    np.save("x.npy", normal(np.random.default_rng(0), 3, 4))
    printed = command(*arguments.split(), status=2)
    assert printed.out == ""
    assert printed.err.splitlines()[-1].startswith("error: ")
    assert message in printed.err.splitlines()[-1]


def test_sweep_and_plot_keep_labels_as_text(command):
    labels = ["=1+1", r"_$\bad{$ [/bold]", "NA"]
    path = write_toml(
        Path("a.toml"), scenario(policy=[{"name": "random", "label": label} for label in labels])
    )
    assert labels[1] in command("sweep", path, "--out", "out", "--workers", 1).out
    stored = pd.read_csv("out/summary.csv", keep_default_na=False)["policy"].unique()
    assert stored.tolist() == ["'=1+1", *labels[1:]]
    for picture in Path("out").glob("error_*"):
        picture.unlink()
    command("plot", "out")
    assert_picture("out/error_vs_snr.png")
    assert Path("out/error_vs_stage.pdf").read_bytes().startswith(b"%PDF")


def test_a_sweep_with_failures_ends_with_status_one(command):
    path = write_toml(Path("a.toml"), scenario(policy=[{"name": "own_policies:Flaky"}]))
    assert "bad luck" in command("sweep", path, "--out", "out", "--workers", 1, status=1).err


@pytest.mark.parametrize("name", FIGURES)
def test_every_figure_is_listed_and_has_pairwise(command, name):
    assert name in command("reproduce").out
    for study in FIGURES[name].parts or [name]:
        assert isinstance(shipped(study, {}).policy_specs()[0].policy, bs.Pairwise)


def test_reproduce_draws_the_published_rows(command):
    command("reproduce", "benchmark-phase-only", "--out", "out", "--trials", 2, "--workers", 1)
    overlay = pd.read_csv("out/overlay.csv").set_index(["policy", "snr_db"])
    assert overlay.loc[("LSTM (published)", 0), "mse_rad2"] == 0.052782
    assert overlay["credit"].str.contains("Sohrabi").all()
    assert_picture("out/error_vs_snr.png")


def test_reproduce_draws_the_two_target_run(command):
    command("reproduce", "two-targets", "--out", "out", "--trials", 1, "--workers", 1)
    assert_picture("out/stages_bcrb.png")


def test_reproduce_says_what_it_lacks_and_trains_it_later(command, monkeypatch):
    arguments = (
        "reproduce",
        "stages",
        "--out",
        "out",
        "--trials",
        2,
        "--workers",
        1,
        "--train-steps",
        1,
    )
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "torch", None)
        assert "lacks the curves 'LSTM, matched'" in command(*arguments).err
        assert "beamseek[learn]" in command("train", "a.toml", "--out", "model", status=2).err
    assert_picture("out/error_vs_stage.png")
    command(*arguments)
    stages = pd.read_csv("out/overlay.csv").groupby("policy")["stage"].unique()
    assert stages["LSTM, matched"].tolist() == [2, 4, 8, 14]
    assert stages["LSTM, trained for 14"].tolist() == list(range(1, 15))


def test_train(command):
    path = write_toml(Path("a.toml"), scenario(train={"hidden": 8, "width": 8, "batch": 16}))
    assert "of 5" in command("train", path, "--out", "models/a.npz", "--steps", 5).out
    assert repr(bs.LSTM.load("models/a.npz")) == "LSTM(8 units, for 3 stages)"


def test_a_sweep_with_an_unknown_count_shows_its_scores(command):
    content = scenario(prior={"targets": [0, 1]}, sweep={"snr_db": [20], "trials": 4})
    path = write_toml(Path("a.toml"), content)
    assert "100.0%" in command("sweep", path, "--out", "out", "--workers", 1).out
    assert_picture("out/counts.png")


def test_reproduce_tracking_prints_the_stages_lost_and_draws_the_tracks(command, monkeypatch):
    def shortened(name, changes):
        return shipped(name, changes | {"stages": 20, "policy": [{"name": "pairwise"}]})

    monkeypatch.setattr("beamseek.reproduce.shipped", shortened)
    printed = command("reproduce", "tracking", "--out", "out", "--trials", 1, "--workers", 1)
    assert "Stages lost" in printed.out
    assert_picture("out/error_vs_stage.png")
    assert_picture("out/stages_pairwise.png")
