"""Telling which kind of array a file holds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from beamseek import InputError, read_array, ula
from beamseek.model.arrays import upa
from beamseek.studies.hardware import build_array
from beamseek.studies.schema import ArrayTable

ONE_METRE_HZ = 299_792_458.0
ANGLES = np.arange(-30.0, 31.0, 2.5)
RESPONSES = ula(3).response(ANGLES)
PARTS = pd.DataFrame(RESPONSES.view(float), columns=[p + k for k in "012" for p in ("re0", "im0")])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x_m\n0\n0.06\n", "carrier_hz is needed"),
        ("x,y\n0,0\n1,0\n", "no known unit"),
        ("x_wavelengths,y\n0,0\n1,0\n", r"column 2 \('y'\) has no known unit"),
        ("x_wavelengths,x_m\n0,0\n1,0.1\n", "one axis twice"),
        ("x_wavelengths,y_wavelengths\n0,0\n1,\n", "line 3, column 2"),
        ("x_wavelengths,y_wavelengths\n,0\n1,0\n2,0\n", "line 2, column 1"),
        ("x_wavelengths\n0\n5000\n", "wavelengths across"),
        ("0\n0.5\n1\n", "x_wavelengths or x_m"),
        ("0,1,0\n5,1,0\n10,1,0\n15,1,0\n", "only real numbers"),
        (PARTS.to_csv(), "no column of positions or of angles"),
        ("0,1+0i,1i\n5,1+0i,1i\n", "needs at least 4"),
    ],
)
def test_an_unclear_table_is_refused(saved, text, message):
    with pytest.raises(InputError, match=rf"array\.csv.*{message}"):
        read_array(saved(text))


def test_responses_without_angles_are_refused(tmp_path):
    np.save(tmp_path / "array.npy", RESPONSES)
    with pytest.raises(InputError, match="column of angles"):
        read_array(tmp_path / "array.npy")


PANEL = upa(3, 2).positions_wavelengths


def test_a_scenario_s_array_takes_the_same_options(saved):
    path = saved("x,y\n0,0\n0,500\n")
    (path.parent / "phases.txt").write_text("0\n90\n")
    keys = {"file": path.name, "unit": "mm", "carrier_hz": ONE_METRE_HZ, "frame": "matlab"}
    keys |= {"calibration": "phases.txt", "calibration_unit": "deg"}
    assert_allclose(build_array("rx", ArrayTable(**keys), path.parent).response(30), [1, -1])
    panel = build_array("rx", ArrayTable(columns=3, rows=2), path.parent)
    assert_allclose(panel.positions_wavelengths, PANEL)
    with pytest.raises(InputError, match=r"rx\.where goes with file"):
        build_array("rx", ArrayTable(elements=2, where={"f": 1}), path.parent)
