"""Calibrations: one gain for each element."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from beamseek import BeamseekWarning, InputError, ula
from beamseek.files.gains import read_calibration

ANGLES = np.arange(-30.0, 31.0, 2.5)
RESPONSES = ula(3).response(ANGLES)


@pytest.mark.parametrize(
    "text",
    [
        "1,10i,-1+0i\n",
        "1\n0+10j\n-1+0j\n",
        "element,re,im\n1,1,0\n2,0,10\n3,-1,0\n",
        "gain_db;phase_deg\n0;0\n20,0;90\n0;180\n",
        pd.Series([1, 10j, -1]).to_csv(),
    ],
)
def test_calibrations(saved, text):
    assert_allclose(read_calibration(saved(text), 3), [1, 10j, -1], atol=1e-12)


def test_a_binary_calibration(tmp_path):
    savemat(tmp_path / "gains.mat", {"gains": RESPONSES[0]})
    assert_array_equal(read_calibration(tmp_path / "gains.mat", 3), RESPONSES[0], strict=True)


@pytest.mark.parametrize(
    ("text", "message"), [("1i,2i\n3i,4i\n", "4 elements"), ("1,0.5\n" * 4, "re0,im0")]
)
def test_a_calibration_of_another_shape_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_calibration(saved(text), 4)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("phase_rad\n0\n3.141592653589793\n", {}, [1, -1]),
        ("element,Phase (°)\n1,0\n2,90\n", {"meaning": "corrections"}, [1, -1j]),
        ("gain_db\n0\n-20\n", {}, [1, 0.1]),
        ("gain\n1\n0.1\n", {}, [1, 0.1]),
        ("0\n20\n", {"unit": "db"}, [1, 10]),
        ("1\n-1\n", {}, [1, -1]),
        ("corr_re,corr_im\n1,0\n0,2\n", {"meaning": "corrections"}, [1, -0.5j]),
        ("freq,g1,g2\n1,1i,2i\n2,3i,4i\n", {"where": {"freq": 2}}, [3j, 4j]),
    ],
)
def test_a_calibration_s_meaning(saved, text, options, expected):
    assert_allclose(read_calibration(saved(text), 2, **options), expected, atol=1e-12)


@pytest.mark.parametrize("text", ["phase\n1\n1.5\n", "0\n-0.6\n", "5\n85\n"])
def test_numbers_that_are_no_amplitudes_need_a_unit(saved, text):
    with pytest.raises(InputError, match="--calibration-unit"):
        read_calibration(saved(text), 2)


@pytest.mark.parametrize(
    ("text", "option", "expected"),
    [
        ("0\n0.6\n", "unit", [0, 0.6]),
        ("0.2\n-0.3\n", "unit", [0.2, -0.3]),
        ("980\n1040\n", "unit", [980, 1040]),
        ("corr_re,corr_im\n1,0\n0,2\n", "meaning", [1, 2j]),
    ],
)
def test_doubtful_gains_are_read_as_the_first_release_did(saved, text, option, expected):
    with pytest.warns(BeamseekWarning, match=f"--calibration-{option}"):
        assert_allclose(read_calibration(saved(text), 2), expected)


def test_units_in_a_calibration_s_variable_names(tmp_path):
    savemat(tmp_path / "a.mat", {"phase_deg": [0.0, 90]})
    np.savez(tmp_path / "a.npz", gain_db=[0, 20], phase_deg=[0, 90])
    assert_allclose(read_calibration(tmp_path / "a.mat"), [1, 1j], atol=1e-12)
    assert_allclose(read_calibration(tmp_path / "a.npz", variable="*"), [1, 10j], atol=1e-12)
