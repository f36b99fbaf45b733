"""Files in each version of each format. They are never written again, and must keep opening."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, drive
from numpy.testing import assert_allclose
from oracles import dense
from pandas.testing import assert_frame_equal

import beamseek as bs
from beamseek.calibration.fit import findings

pytestmark = pytest.mark.filterwarnings("ignore:this study began with")


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(DATA / "version-1", tmp_path / "stored")


def deviation_over_all_levels(posterior):
    angles = np.linspace(*posterior.prior.range_deg, 1201)[1::2]
    weights = dense.posterior(posterior, angles, signals_db=np.arange(-40, 100, 2.0))
    return np.sqrt(weights @ (angles - weights @ angles) ** 2)


@pytest.mark.parametrize("name", ["tracks", "sectors", "panel", "folded", "levels", "shares"])
def test_a_state_of_version_2_opens_whole_and_goes_on(name):
    sensor = bs.Sensor.load(DATA / "version-2" / f"{name}.state")
    expected = json.loads((DATA / "version-2" / "states.json").read_text())[name]
    estimate, deviations = sensor.estimate(), np.array(expected["std_deg"])
    # Version 2 had another model of an error that is learnt, and these have few stages to learn by.
    learnt = name in ("tracks", "sectors")
    assert np.all(np.abs(estimate.angles_deg - expected["angles_deg"]) < 0.1 * deviations)
    assert_allclose(np.log(estimate.std_deg), np.log(deviations), atol=1.0 if learnt else 0.05)
    assert_allclose(sensor.design().W.real, expected["pending_W_real"])
    assert len(sensor.posterior.history) == expected["stages"]
    assert drive(sensor, bs.Scene([12], [1]), 1).posterior.stages == expected["stages"] + 1


def test_a_state_of_version_2_keeps_each_target_s_share_of_the_power():
    expected = json.loads((DATA / "version-2" / "states.json").read_text())["shares"]
    gains = bs.Sensor.load(DATA / "version-2" / "shares.state").estimate().gains
    assert_allclose(np.abs(gains), expected["gain_magnitudes"], rtol=0.02)


@pytest.mark.parametrize("name", ["tracks", "long", "readings", "link", "near"])
def test_a_state_of_version_3_opens_whole_and_goes_on(name):
    sensor = bs.Sensor.load(DATA / "version-3" / f"{name}.state")
    expected = json.loads((DATA / "version-3" / "states.json").read_text())[name]
    assert_allclose(sensor.estimate().angles_deg, expected["angles_deg"], atol=0.06)
    assert_allclose(sensor.estimate().std_deg, expected["std_deg"], rtol=0.1)
    assert_allclose(sensor.design().W.real, expected["pending_W_real"])
    if distances := expected.get("distances_wavelengths"):
        assert_allclose(sensor.estimate().distances_wavelengths, distances, rtol=0.01)
    gains = np.ones(len(expected["angles_deg"]))
    scene = bs.Scene(expected["angles_deg"], gains, distances_wavelengths=distances)
    assert drive(sensor, scene, 1).posterior.stages == expected["stages"] + 1


@pytest.mark.parametrize("name", ["bcrb", "bench", "particles", "lstm"])
def test_a_state_opens_whole_and_goes_on(stored, name):
    sensor = bs.Sensor.load(stored / f"{name}.state")
    expected = json.loads((stored / "expected.json").read_text())[name]
    assert_allclose(sensor.estimate().angles_deg, expected["angles_deg"], atol=0.02)
    if name == "bench":  # version 1 plugged in one signal level, which made this too narrow
        expected["std_deg"] = deviation_over_all_levels(sensor.posterior)
    assert_allclose(sensor.estimate().std_deg, expected["std_deg"], rtol=0.05)
    assert_allclose(sensor.design().W.real, expected["pending_W_real"])
    assert drive(sensor, bs.Scene([12], [1]), 1).posterior.stages == 4


def test_a_study_opens_and_extends(stored, command):
    command("plot", stored / "study")
    before = pd.read_csv(stored / "study" / "summary.csv")
    again = bs.sweep(stored / "scenario.toml", stored / "study", workers=1)
    assert_frame_equal(again[before.columns], before)
    text = (stored / "scenario.toml").read_text().replace("trials = 3", "trials = 5")
    (stored / "scenario.toml").write_text(text)
    assert set(bs.sweep(stored / "scenario.toml", stored / "study", workers=1)["trials"]) == {5}


def test_a_model_opens_and_its_training_goes_on(stored, command):
    posterior = bs.Sensor.load(stored / "lstm.state").posterior
    expected = json.loads((stored / "expected.json").read_text())["lstm"]
    policy = bs.LSTM.load(stored / "model.npz")
    assert_allclose(policy.read_out(posterior), expected["read_out"], atol=1e-6)
    assert_allclose(
        policy.design(posterior, np.random.default_rng(0)).W.real,
        expected["pending_W_real"],
        atol=1e-6,
    )
    assert (
        "of 3"
        in command(
            "train", stored / "scenario.toml", "--out", stored / "model.npz", "--steps", 3
        ).out
    )


def test_a_calibration_of_version_2_keeps_its_level_and_spreads():
    found = findings(bs.Calibration.load(DATA / "version-3" / "calibration-2.npz"))
    assert found["model"] == "sectors"
    assert_allclose(list(found["held_out"].values()), [-52.371, 0.713, 1.361, 0.0], atol=1e-3)


def test_a_study_of_version_3_opens_with_its_losses(tmp_path):
    stored = shutil.copytree(DATA / "version-3", tmp_path / "stored")
    before = pd.read_csv(stored / "study" / "summary.csv")
    again = bs.sweep(stored / "study.toml", stored / "study", workers=1)
    assert before[["loss_db", "departure_coverage"]].notna().all(axis=None)
    assert_frame_equal(again[before.columns], before)
