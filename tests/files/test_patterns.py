"""Measured responses and sector patterns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from beamseek import BeamseekWarning, InputError, read_array, ula
from beamseek.model.arrays import upa
from beamseek.model.measured import measured_sectors

ANGLES = np.arange(-30.0, 31.0, 2.5)
RESPONSES = ula(3).response(ANGLES)
PARTS = pd.DataFrame(RESPONSES.view(float), columns=[p + k for k in "012" for p in ("re0", "im0")])


def assert_is_the_ula(array):
    between = np.linspace(-29, 29, 7)
    assert_allclose(array.response(between), ula(3).response(between), atol=1e-6)


def with_angles(table, name, angles=ANGLES):
    return pd.concat([pd.Series(angles, name=name), pd.DataFrame(table)], axis=1)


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


def test_angles_that_look_like_radians_are_questioned(saved):
    path = saved(with_angles(PARTS, "theta", np.radians(ANGLES)).to_csv(index=False))
    with pytest.warns(BeamseekWarning, match="if it is in radians"):
        read_array(path)
    assert_is_the_ula(read_array(path, unit="rad"))
