"""The elements' positions, in any unit and frame."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from beamseek import BeamseekWarning, read_array, ula
from beamseek.model.arrays import upa

ONE_METRE_HZ = 299_792_458.0
ANGLES = np.arange(-30.0, 31.0, 2.5)
RESPONSES = ula(3).response(ANGLES)


@pytest.mark.parametrize(
    ("text", "carrier_hz", "y"),
    [
        ("x_wavelengths\n0\n1.5\n0.5\n", None, 0),
        ("X_Wavelengths\n0,0\n1,5\n0,5\n", None, 0),
        ("x_m\n0\n0.75\n0.25\n", 2 * ONE_METRE_HZ, 0),
        ("x (mm)\n0\n1500\n500\n", ONE_METRE_HZ, 0),
        ("x_wavelengths,y_wavelengths\n0,0\n1.5,0\n0.5,2\n", None, 2),
        ("Board 2\nname;Y_M;X_M\nA;0;0\nB;0;1,5\nC;2;0,5\n", ONE_METRE_HZ, 2),
        (",x_wavelengths,z_m,notes\n0,0,1\n1,1.5,1,far end\n2,0.5,1\n", None, 0),
    ],
)
def test_positions(saved, text, carrier_hz, y):
    array = read_array(saved(text), carrier_hz)
    assert_allclose(array.positions_wavelengths, [[0, 0], [1.5, 0], [0.5, y]])


@pytest.mark.parametrize(
    "text",
    ["x_wavelengths,z_m\n0,0\n1,1\n", "element,x_wavelengths\n2,0\n1,1\n"],
    ids=["left out", "out of order"],
)
def test_doubtful_positions_are_reported(saved, text, request):
    with pytest.warns(BeamseekWarning, match=request.node.callspec.id):
        assert read_array(saved(text)).positions_wavelengths.tolist() == [[0, 0], [1, 0]]


PANEL = upa(3, 2).positions_wavelengths


@pytest.mark.parametrize(
    ("contents", "options"),
    [
        ({"pos_wavelengths": PANEL}, {}),
        ({"pos_mm": 1000 * PANEL.T}, {"carrier_hz": ONE_METRE_HZ}),
        ({"pos": PANEL[:, [1, 0, 2]].T}, {"carrier_hz": ONE_METRE_HZ, "frame": "matlab"}),
        ({"pos": PANEL[:, [1, 0, 2]]}, {"unit": "wavelengths", "frame": "Sionna"}),
        ({"x_m": PANEL[:, 0], "y_m": PANEL[:, 2]}, {"carrier_hz": ONE_METRE_HZ, "frame": "face"}),
        ({"x_wavelengths": PANEL[:, 0], "z_wavelengths": PANEL[:, 2]}, {}),
        ({"p_lambda": PANEL, "other": RESPONSES}, {"variable": "p_lambda"}),
    ],
)
def test_positions_in_binary_files(tmp_path, contents, options):
    savemat(tmp_path / "array.mat", contents)
    assert_allclose(read_array(tmp_path / "array.mat", **options).positions_wavelengths, PANEL)


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("x_wavelengths,y_wavelengths,z_wavelengths", {}),
        ("", {"unit": "wavelengths"}),
        ("across,deep,up", {"unit": "wavelengths", "use_columns": "1-3"}),
    ],
)
def test_positions_with_z(tmp_path, header, options):
    np.savetxt(tmp_path / "a.csv", PANEL, delimiter=",", header=header, comments="")
    assert_allclose(read_array(tmp_path / "a.csv", **options).positions_wavelengths, PANEL)


@pytest.mark.parametrize("count", [3, 4, 5, 6, 8, 12, 16])
def test_a_circle_is_not_taken_for_a_panel(saved, count):
    turns = np.exp(2j * np.pi * np.arange(count) / count)
    text = "x_wavelengths,y_wavelengths\n" + "".join(f"{z.real:.4f},{z.imag:.4f}\n" for z in turns)
    assert read_array(saved(text)).elements == count


def test_a_frame_that_turns_a_line_towards_broadside_is_questioned(saved):
    with pytest.warns(BeamseekWarning, match="points towards broadside.*leave out the frame"):
        read_array(saved("x_wavelengths\n0\n0.5\n1\n"), frame="matlab")
