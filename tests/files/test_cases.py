"""Files modelled on what comes from benches, each with its right value."""

import json
import re
import shutil

import numpy as np
import pytest
from helpers import DATA
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

import beamseek as bs
from beamseek.files.gains import read_calibration

CASES = DATA / "cases" / "files"


@pytest.fixture
def replay(command, tmp_path):
    shutil.copytree(CASES, tmp_path, dirs_exist_ok=True)

    def run(arguments, status=0):
        words = ["replay", *arguments.split(), "--rx-chains", 2, "--json"]
        printed = command(*words, status=status)
        return printed.err if status else (json.loads(printed.out)["angles_deg"], printed.err)

    return run


@pytest.mark.parametrize(
    ("arguments", "angle", "said"),
    [
        ("rec_gain_angle.csv", 20, "of 4 elements.*left out angle_deg, gain_db"),
        ("uncalibrated_10deg.csv --calibration cal_phase_only.csv", 10, "4 phases as errors"),
        (
            "uncalibrated_10deg.csv --calibration cal_bare_degrees.csv --calibration-unit deg",
            10,
            "",
        ),
        ("source_25deg.csv --array hfss_cut.csv", 25, r"Theta \[deg\].*left out Freq"),
        ("source_25deg.csv --array hfss_three_freqs.csv --array-where freq=10", 25, "74 rows"),
        ("source_25deg.csv --array table_theta_rad.mat --range-deg -90 90", 25, "theta_rad"),
        ("source_25deg.csv --array matlab_pos.mat --carrier-hz 1e10 --array-frame matlab", 25, ""),
        (
            "source_25deg.csv --array matlab_ula_xyz.csv --carrier-hz 1e10 --array-frame matlab",
            25,
            "",
        ),
        ("panel_40deg.csv --array panel_xy.csv --array-frame face", 40, "frame face"),
        ("raw_capture.cf32 --elements 4", 25, "4 interleaved channels of cf32"),
    ],
)
def test_a_case_gives_its_angle_and_says_what_was_read(replay, arguments, angle, said):
    angles, notes = replay(arguments)
    assert_allclose(angles, [angle], atol=1.2)
    assert re.search(f"Read .*{said}", notes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("covariance_4x4.csv", "Hermitian and looks like a covariance.*--axes covariance"),
        ("struct_beside_weights.mat", r"'cal'.*'capture\.iq'.*--variable"),
        ("uncalibrated_10deg.csv --calibration cal_bare_degrees.csv", "--calibration-unit"),
        ("source_25deg.csv --array hfss_three_freqs.csv", "10, .*which is meant.*--array-where"),
        ("source_25deg.csv --array hfss_one_port_two_pols.csv", "two polarisations"),
        ("source_25deg.csv --array matlab_pos.mat --carrier-hz 1e10", "along y, as MATLAB"),
        ("raw_capture.cf32", "--elements N"),
        ("radar_cube.npy", r"\(4, 4, 16\).*--axes"),
    ],
)
def test_a_case_that_could_mean_two_things_offers_the_option(replay, arguments, message):
    assert re.search(f"error: .*{message}", replay(arguments, status=2))


def test_a_covariance_gives_its_angle_and_not_the_mirror_image(command):
    arguments = CASES / "covariance_4x4.csv", "--rx-chains", 2, "--axes", "covariance", "--json"
    assert_allclose(json.loads(command("replay", *arguments).out)["angles_deg"], [25], atol=1)
    snapshots = bs.read_matrix(CASES / "covariance_4x4.csv", axes="covariance")
    stored = bs.read_matrix(CASES / "covariance_4x4.csv", axes="snapshots,elements")
    assert_allclose(snapshots.T @ snapshots.conj() / 4, stored, atol=1e-9)


def test_a_flag_of_ones_is_no_element():
    with pytest.warns(bs.BeamseekWarning, match="left out column 1 .'valid'"):
        assert bs.read_matrix(CASES / "flag_of_ones.csv")[0].tolist() == [1, 0.5 + 0.8j]


def test_a_radio_channel_does_not_number_the_elements():
    assert bs.read_matrix(CASES / "wide_with_channel.csv").shape == (30, 4)


def test_a_note_may_span_lines():
    expected = [[1, 0.5 + 0.8j], [1j, -0.8 + 0.5j]]
    assert_array_equal(bs.read_matrix(CASES / "multiline_note.csv"), expected)


def test_a_struct_s_field_is_read_by_name():
    stored = loadmat(path := CASES / "struct_beside_weights.mat")
    assert_array_equal(bs.read_matrix(path, variable="capture.iq"), stored["capture"]["iq"][0, 0])
    assert_array_equal(bs.read_matrix(path, variable="cal"), [[1, 1j, -1]])


def test_names_sorted_as_text_are_reported():
    with pytest.warns(bs.BeamseekWarning, match=r"out of order \(RX1, RX10, RX2\)"):
        read_calibration(CASES / "cal_text_sorted.csv", 3)


def test_a_mean_is_no_element():
    with pytest.warns(bs.BeamseekWarning, match="left out line 5 .'Mean'"):
        assert bs.read_array(CASES / "total_row.csv", 2.5e9).elements == 3


def test_a_line_along_y_is_read_as_it_is_with_a_warning():
    with pytest.warns(bs.BeamseekWarning, match="along y.*--array-frame matlab"):
        positions = bs.read_array(CASES / "matlab_ula_xyz.csv", 1e10).positions_wavelengths
    assert_allclose(np.ptp(positions, axis=0), [0, 1.5], atol=0.01)


def test_a_panel_s_face_is_questioned():
    with pytest.warns(bs.BeamseekWarning, match="y is depth.*face needs x and z"):
        bs.read_array(CASES / "panel_xy.csv")


def test_dbm_is_not_taken_for_an_amplitude(command):
    command("start", CASES / "bench.toml", "--state", "state")
    command("design", "state", "--out", "beams.npz")
    assert "power_db" in command("update", "state", CASES / "y_dbm.csv", status=2).err
    assert bs.Sensor.load("state").posterior.stages == 0


def test_a_slice_of_a_cube():
    cube = np.load(path := CASES / "radar_cube.npy")
    assert_array_equal(bs.read_matrix(path, axes="snapshots,elements,5"), cube[:, :, 5])
    assert_array_equal(bs.read_matrix(path, axes="2,elements,snapshots"), cube[2].T)
    assert_array_equal(bs.read_matrix(path, axes="elements,elements,3"), [cube[..., 3].ravel()])


@pytest.mark.parametrize(
    "name",
    [
        *(f"{stem}.sigmf-meta" for stem in ("offset_annotation", "header", "sha_upper")),
        "array.sigmf-collection",
    ],
)
def test_sigmf_to_its_specification(name):
    n = np.arange(24).reshape(6, 4)
    assert_array_equal(bs.read_matrix(CASES / "sigmf" / name), n + (24 + n) * 1j)
