"""Logs and captures as radios and other tools write them, each with its right value."""

import json
import re
import shlex
import shutil

import numpy as np
import pytest
from helpers import DATA
from numpy.testing import assert_allclose, assert_array_equal

import beamseek as bs

SWEEPS = "--rx-chains 1 --stages-per-sweep 4 --array ssb_patterns.csv"
CODEBOOK = "--rx-chains 1 --stages-per-sweep 4 --measures power_db --rx-codebook"
ESP = "--panel 4 2 --elevation-range-deg -40 40 --axes snapshots,0,elements,elements,snapshots"
SIVERS = f"ssb_ok.csv {SWEEPS} --array sivers_linear.npz --range-deg -45 45"


@pytest.fixture
def replay(command, tmp_path):
    shutil.copytree(DATA / "cases" / "bench", tmp_path, dirs_exist_ok=True)

    def run(arguments, status=0):
        words = ["replay", "--rx-chains", 2, *shlex.split(arguments), "--json"]
        printed = command(*words, status=status)
        return printed.err if status else (json.loads(printed.out), printed.err)

    return run


@pytest.mark.parametrize(
    ("arguments", "angle", "warning"),
    [
        ("time_and_channel.csv", 20, "may number 8 elements"),
        ("time_and_channel.csv --elements 8", 20, None),
        ("two_runs.sigmf --variable run1/capture", 20, None),
        ("two_runs.sigmf --variable run2/capture", -20, None),
        ("u8_20.npy --calibration correction.csv", 19, "taken for errors"),
        ("u4_20.npy --array chamber_with_temperature.csv", 20, "temperature.*averaged"),
        (f"ssb_long.csv {SWEEPS}", 20, None),
        (f"ssb_ok.csv {SWEEPS} --array sectors_long.csv", 20, None),
        (f"ssb_reversed.csv {SWEEPS}", 20, None),
        (f"ssb_reversed.csv {SWEEPS} --array sectors_long.csv", 20, None),
        (f"row_per_beam_sweeps.csv --elements 8 {CODEBOOK} row_per_beam.csv", 20, None),
        (f"'db_*.txt' {SWEEPS} --stages-per-sweep 8", 20, None),
        (f"sweeps_mw.csv {SWEEPS}", 20, None),
        (f"{SIVERS} --array-unit amplitude", 20, None),
        ("source_minus_20deg.npy --density density_0_to_360.csv", -20, None),
        ("u8_20.npy --density density_weight_direction.csv", 20, None),
        ("source_30deg.npy --array matlab_row.mat --array-frame matlab --carrier-hz 1e9", 30, None),
        ("adc_four_lanes.bin --layout ti-four-lanes --stages 24", 25, None),
        (
            "kraken_frame.iq --sample-format cf32 --elements 5 --layout by-channel "
            "--header-bytes 1024 --stages 24",
            25,
            None,
        ),
        ("dm_noisy.mat --elements 32", -35, None),
    ],
)
def test_a_case_gives_its_angle(replay, arguments, angle, warning):
    found, notes = replay(arguments)
    assert_allclose(found["scan_deg"], [angle], atol=1)
    assert_allclose(found["angles_deg"], [angle], atol=1.5)
    about_a_file = re.findall(r"warning: \S+\.(?:csv|txt|mat|np.|bin|iq|sigmf)\b.*", notes)
    assert len(about_a_file) == (warning is not None)
    assert all(re.search(warning, line) for line in about_a_file)


@pytest.mark.parametrize(
    ("arguments", "status", "advice", "angle"),
    [
        (f"ssb_sentinel_255.csv {SWEEPS} --stages-per-sweep 8", 0, "--missing 255", 20),
        (f"esp_nan.npy {ESP} --stages 64", 2, "--drop-incomplete", 25),
        ("dm_noisy.mat", 0, r"--axes \S+", -35),
        ("dead_fourth_channel.csv", 0, r"--drop-elements \d+", 20),
        ("time_and_channel.csv", 0, r"--axes elements,snapshots", 20),
    ],
)
def test_the_advice_of_a_message_gives_the_angle(replay, arguments, status, advice, angle):
    first = replay(arguments, status)
    option = re.search(advice, first if status else first[1])[0]
    found, notes = replay(f"{arguments} {option}")
    assert_allclose(found["angles_deg"], [angle], atol=max(1, 3 * found["std_deg"][0]))
    assert found["std_deg"][0] < 2
    assert "warning" not in notes
    if found["elevations_deg"]:
        assert_allclose(found["elevations_deg"], [15], atol=1)


def test_two_recordings_of_one_name_are_refused(replay):
    assert re.search("run1/capture.*run2/capture.*--variable", replay("two_runs.sigmf", 2))


def test_linear_patterns_are_never_taken_for_decibels(replay):
    assert "power or amplitude for linear patterns" in replay(SIVERS, 2)
    assert "cannot be in dB" in replay(f"{SIVERS} --array-unit db", 2)


def test_one_sweep_in_a_long_table(replay):
    sweep = bs.read_matrix("ssb_one_sweep_long.csv", measures="power_db")
    assert_array_equal(sweep, bs.read_matrix("ssb_ok.csv", measures="power_db")[:1])
    assert "1 sweep of 8 beams" in replay(f"ssb_one_sweep_long.csv {SWEEPS}")[1]


def test_time_passes_in_blank_sweeps(replay):
    motion = "--rate-deg-s 0.5 --rate-drift-deg-s 0.02 --interval-s 1"
    found, _ = replay(f"track_blank_end.csv --array ssb_patterns.csv --stages-per-sweep 2 {motion}")
    assert_allclose(found["angles_deg"], [9.5], atol=1.5)
    assert 0.5 < found["std_deg"][0] < 3


@pytest.mark.parametrize(("meaning", "angle"), [("beams", 20), ("applied", -20)])
def test_a_codebook_of_phases_says_how_they_are_taken(replay, meaning, angle):
    arguments = f"codebook_6_sweeps.csv --elements 4 {CODEBOOK} codebook_degrees.csv"
    assert re.search("phases for those of W.*--rx-codebook-meaning applied", replay(arguments)[1])
    found, notes = replay(f"{arguments} --rx-codebook-meaning {meaning}")
    assert_allclose(found["scan_deg"], [angle], atol=2)
    assert "warning: codebook" not in notes


def test_a_raw_file_s_layout_is_said_to_be_assumed(replay):
    _, notes = replay("adc_four_lanes.bin --sample-format ci16 --elements 4 --stages 2")
    assert "interleaved channels of ci16, since no --layout" in notes


def test_a_gap_in_the_columns_is_not_closed_in_silence(replay):
    _, notes = replay("dead_fourth_channel.csv --columns 1-3,5-8 --stages 8")
    assert re.search("closed the gap.*--drop-elements", notes)


def test_dropped_elements_keep_their_numbers_in_the_wiring(replay):
    found, _ = replay("dead_fourth_channel.csv --drop-elements 3 --rx-wiring 0-3/4-7")
    assert_allclose(found["angles_deg"], [20], atol=1)


@pytest.fixture
def update(command, replay, tmp_path):
    """Start a bench, and give a function from a file to what the state then holds."""

    def start(scenario="power.toml"):
        command("start", scenario, "--state", "s")
        command("design", "s", "--out", "w.npz")

        def run(path, status=0):
            notes = command("update", "s", path, status=status).err
            history = bs.Sensor.load("s").posterior.history
            assert len(history) == (status == 0)
            return notes if status else (history[0].Y, notes)

        return run

    return start


def test_one_named_reading_is_refused_for_two_chains(update):
    assert "1 beam, and 2 are pending" in update()("y_beam_rsrp.csv", 2)


def test_an_empty_last_reading_is_not_detected(update):
    assert_array_equal(update()("y_blank_last.csv")[0], [[-52.5], [np.nan]])


def test_y_is_read_beside_a_struct_of_settings(update, tmp_path):
    (tmp_path / "b.toml").write_text("[radar]\nrx = { elements = 8 }\nrx_chains = 2\n")
    Y, notes = update("b.toml")("y_beside_settings.mat")
    assert_allclose(Y.ravel(), [-0.658443 - 0.768431j, 0.424569 - 0.986535j], atol=1e-5)
    assert "warning" not in notes


def test_a_real_y_is_read_with_a_warning(update, tmp_path):
    (tmp_path / "b.toml").write_text("[radar]\nrx = { elements = 8 }\nrx_chains = 2\n")
    (tmp_path / "y.csv").write_text("4\n7\n")
    Y, notes = update("b.toml")("y.csv")
    assert Y.ravel().tolist() == [4, 7]
    assert "no imaginary parts" in notes
