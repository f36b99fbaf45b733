import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from beamseek import BeamseekWarning, InputError, read_array, ula
from beamseek.files.density import read_density
from beamseek.files.gains import read_calibration
from beamseek.model.arrays import upa
from beamseek.model.measured import measured_sectors
from beamseek.studies.hardware import build_array
from beamseek.studies.schema import ArrayTable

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
        {"ang_rad": np.radians(ANGLES), "ports": [1, 2, 3], "responses": RESPONSES},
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


def test_a_file_for_each_port_in_any_order_of_rows(tmp_path):
    for port, number in enumerate((1, 2, 10)):
        table = {"Theta [deg]": ANGLES, "dB(rETheta) []": 0 * ANGLES}
        table["ang_rad(rETheta) [rad]"] = np.angle(RESPONSES[:, port])
        pd.DataFrame(table).sample(frac=1, random_state=port).to_csv(tmp_path / f"p{number}.csv")
    assert_is_the_ula(read_array(tmp_path / "p*.csv"))
    pd.DataFrame(table)[1:].to_csv(tmp_path / "p10.csv")
    with pytest.raises(InputError, match=r"p10\.csv and .*p1\.csv differ in their angles"):
        read_array(tmp_path / "p*.csv")


def test_a_row_for_each_port_and_angle(saved):
    rows = {"angle": ANGLES.repeat(3), "port": [1, 2, 3] * len(ANGLES), "S21": RESPONSES.ravel()}
    assert_is_the_ula(read_array(saved(pd.DataFrame(rows).to_csv(index=False))))


@pytest.mark.parametrize("name", ["Phi [deg]", "temperature", "channel", "mode"])
def test_a_setting_that_varies_is_never_averaged_over(saved, name):
    values = ("near", "far") if name == "mode" else (0, 90)
    cuts = [with_angles(PARTS * sign, "theta") for sign in (1, [1, -1] * 3)]
    table = pd.concat([cut.assign(**{name: v}) for cut, v in zip(cuts, values, strict=True)])
    path = saved(table.to_csv(index=False))
    with pytest.raises(InputError, match=r"which is meant.*--array-where"):
        read_array(path)
    assert_is_the_ula(read_array(path, where={name: values[0]}))


def test_a_cube_over_angle_and_frequency(tmp_path):
    cube = np.stack([RESPONSES.conj(), RESPONSES], axis=-1)
    np.savez(tmp_path / "a.npz", az_rad=np.radians(ANGLES), freq_ghz=[9.5, 10], pattern=cube)
    with pytest.raises(InputError, match=r"freq_ghz.*9.5, 10"):
        read_array(tmp_path / "a.npz")
    assert_is_the_ula(read_array(tmp_path / "a.npz", where={"freq": 10}))


def test_a_table_over_both_angles(saved, tmp_path):
    azimuths, elevations = np.arange(-40, 41, 5), np.arange(-20, 21, 5)
    mesh = np.meshgrid(azimuths, elevations, indexing="ij")
    cube = upa(3, 2).response(*mesh)
    np.savez(tmp_path / "a.npz", el=elevations, az=azimuths, responses=cube)
    table = pd.DataFrame(cube.reshape(-1, 6)).add_prefix("e")
    table = table.assign(elevation_angle=mesh[1].ravel(), azimuth_angle=mesh[0].ravel())
    for path in (tmp_path / "a.npz", saved(table.to_csv(index=False))):
        response = read_array(path).response(13, -7)
        assert_allclose(response / response[0], upa(3, 2).response(13, -7), atol=1e-3)


def test_sector_patterns(saved, tmp_path):
    power_db = -(((ANGLES[:, None] - [-20, 0, 20]) / 10) ** 2)
    expected = measured_sectors(ANGLES, power_db).response([-11, 4])
    np.savez(tmp_path / "a.npz", angles=ANGLES, power_db=power_db)
    table = with_angles(power_db, "pan").set_axis(["pan", "s0", "s1", "s2"], axis=1)
    with pytest.raises(InputError, match=r"--array-unit.*db"):
        read_array(saved(table.to_csv(index=False)))
    arrays = [read_array(tmp_path / "a.npz"), read_array(tmp_path / "array.csv", unit="dB")]
    named = table.set_axis(["pan", "s0 (dBm)", "s1 (dBm)", "s2 (dBm)"], axis=1).assign(tilt=0)
    for array in (*arrays, read_array(saved(named.to_csv(index=False)))):
        assert array.sectors
        assert_allclose(array.response([-11, 4]), expected)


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


@pytest.mark.parametrize(
    ("text", "option"),
    [("phase\n1\n1.5\n", "unit"), ("0\n0.6\n", "unit"), ("corr_re,corr_im\n1,0\n0,2\n", "meaning")],
)
def test_a_calibration_that_could_mean_two_things_is_refused(saved, text, option):
    with pytest.raises(InputError, match=f"--calibration-{option}"):
        read_calibration(saved(text), 2)


def test_units_in_a_calibration_s_variable_names(tmp_path):
    savemat(tmp_path / "a.mat", {"phase_deg": [0.0, 90]})
    np.savez(tmp_path / "a.npz", gain_db=[0, 20], phase_deg=[0, 90])
    assert_allclose(read_calibration(tmp_path / "a.mat"), [1, 1j], atol=1e-12)
    assert_allclose(read_calibration(tmp_path / "a.npz", variable="*"), [1, 10j], atol=1e-12)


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


def test_a_density(saved, tmp_path):
    np.savez(tmp_path / "a.npz", weight_db=[-10, 0], angle_rad=[0, np.pi / 6])
    for path in (tmp_path / "a.npz", saved("0;0,1\n30;1\n")):
        assert_allclose(read_density(path), [[0, 30], [0.1, 1]])


def test_angles_that_look_like_radians_are_questioned(saved):
    path = saved(with_angles(PARTS, "theta", np.radians(ANGLES)).to_csv(index=False))
    with pytest.warns(BeamseekWarning, match="if it is in radians"):
        read_array(path)
    assert_is_the_ula(read_array(path, unit="rad"))
