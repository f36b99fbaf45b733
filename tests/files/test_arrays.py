import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from beamseek import BeamseekWarning, InputError, read_array, ula
from beamseek.files.arrays import read_calibration

ONE_METRE_HZ = 299_792_458.0
ANGLES = np.arange(-30.0, 31.0, 2.5)
RESPONSES = ula(3).response(ANGLES)
PARTS = pd.DataFrame(RESPONSES.view(float), columns=[p + k for k in "012" for p in ("re0", "im0")])


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "array.csv").write_text(text, encoding="utf-8")
        return tmp_path / "array.csv"

    return save


def assert_is_the_ula(array):
    between = np.linspace(-29, 29, 7)
    assert_allclose(array.response(between), ula(3).response(between), atol=1e-6)


def with_angles(table, name, angles=ANGLES):
    return pd.concat([pd.Series(angles, name=name), pd.DataFrame(table)], axis=1)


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


@pytest.mark.parametrize(
    "text",
    ["x_wavelengths,z_m\n0,0\n1,1\n", "element,x_wavelengths\n2,0\n1,1\n"],
    ids=["left out", "out of order"],
)
def test_doubtful_positions_are_reported(saved, text, request):
    with pytest.warns(BeamseekWarning, match=request.node.callspec.id):
        assert read_array(saved(text)).positions_wavelengths.tolist() == [[0, 0], [1, 0]]


MEASURED = {
    "pan": with_angles(PARTS, "pan").to_csv(index=False),
    "any name": with_angles(PARTS, "Winkel").to_csv(sep=";", decimal=","),
    "radians": with_angles(PARTS, "angle_rad", np.radians(ANGLES)).to_csv(index=False),
    "angle last": PARTS.assign(azimuth_deg=ANGLES).to_csv(index=False),
    "no header": with_angles(RESPONSES, "angle").to_csv(index=False, header=False),
    "counted columns": with_angles(RESPONSES, "angle").to_csv(),
    "angles as the index": pd.DataFrame(RESPONSES, ANGLES).to_csv(),
    "polar": with_angles(
        {f"mag{k}_db": 0 * ANGLES for k in range(3)}
        | {f"phase{k}_deg": np.angle(RESPONSES[:, k], deg=True) for k in range(3)},
        "angle_deg",
    ).to_csv(index=False),
}


@pytest.mark.parametrize("form", MEASURED)
def test_measured_tables(saved, form):
    assert_is_the_ula(read_array(saved(MEASURED[form])))


def test_a_table_that_numpy_wrote(tmp_path):
    np.savetxt(tmp_path / "array.csv", np.column_stack([ANGLES, RESPONSES]), delimiter=",")
    assert_is_the_ula(read_array(tmp_path / "array.csv"))


def test_incomplete_rows_are_dropped_with_a_warning(saved):
    header, rows = MEASURED["pan"].split("\n", 1)
    text = f"{header}\n-35,1,0\n{rows}35,1,0,,,1,0\n40,1,0,NaN,0,1,0\n"
    with pytest.warns(BeamseekWarning, match="dropped 3 .* -35°, 35°, 40°"):
        assert_is_the_ula(read_array(saved(text)))


@pytest.mark.parametrize(
    "contents",
    [
        {"table": np.column_stack([ANGLES, RESPONSES]), "fc": 6e10},
        {"table": np.column_stack([ANGLES, RESPONSES]).T},
        {"responses": RESPONSES, "angles": ANGLES},
        {"angles": ANGLES, "responses": RESPONSES.T},
    ],
)
def test_measured_tables_in_binary_files(tmp_path, contents):
    savemat(tmp_path / "array.mat", contents)
    np.savez(tmp_path / "array.npz", **contents)
    assert_is_the_ula(read_array(tmp_path / "array.mat"))
    assert_is_the_ula(read_array(tmp_path / "array.npz"))


def test_responses_without_angles_are_refused(tmp_path):
    np.save(tmp_path / "array.npy", RESPONSES)
    with pytest.raises(InputError, match="column of angles"):
        read_array(tmp_path / "array.npy")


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
