"""Readings of power: units, missing ones, and a file for each sweep."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import beamseek as bs

DBM = np.array([[-60.0, -70, -80, -75], [-62, -71, -79, -74]])


def read(path, **options):
    return bs.read_matrix(path, measures="power_db", **options)


@pytest.mark.parametrize(
    ("ending", "values"),
    [
        ("_mw", 10 ** (DBM / 10)),
        (" (mW)", 10 ** (DBM / 10)),
        (" [W]", 10 ** (DBM / 10 - 3)),
        ("_µW", 10 ** (DBM / 10 + 3)),
        ("_pW", 10 ** (DBM / 10 + 9)),
        ("_linear", 10 ** (DBM / 10)),
        ("_amplitude_linear", 10 ** (DBM / 20)),
        (" [V]", 10 ** (DBM / 20)),
        ("_dBm", DBM),
        ("_dBW", DBM),
        ("_v", DBM),
    ],
)
def test_a_unit_in_the_name(saved, tmp_path, ending, values):
    table = pd.DataFrame(values).add_prefix("b").add_suffix(ending)
    assert_allclose(read(saved(table.to_csv(index=False))), DBM)
    np.savez(tmp_path / "a.npz", **{f"p{ending}": values})
    assert_allclose(read(tmp_path / "a.npz"), DBM)


@pytest.mark.parametrize(
    "text",
    [
        "a_dBm,b_dBW,c_mW\n-60,-100,1e-8\n",
        "b0,b1,b2\nmW,mW,mW\n1e-6,1e-7,1e-8\n",
        "beam_ne,beam_e,beam_nw\n-60,-70,-80\n",
        "w0,w1,w2\n-60,-70,-80\n",
    ],
)
def test_units_that_differ_stand_below_or_only_look_like_units(saved, text):
    assert_allclose(read(saved(text)), [[-60, -70, -80]])


@pytest.mark.parametrize(
    ("unit", "per_decade", "offset"), [("power", 10, 0), ("power", 10, 90), ("amplitude", 20, 120)]
)
def test_unnamed_linear_readings_get_a_warning_and_an_option(tmp_path, unit, per_decade, offset):
    np.save(path := tmp_path / "a.npy", 10 ** ((DBM + offset) / per_decade))
    with pytest.warns(bs.BeamseekWarning, match="look linear.*--unit power.*amplitude"):
        read(path)
    assert_allclose(read(path, unit=unit), DBM + offset)
    assert_array_equal(read(path, unit="db"), np.load(path))


def test_snrs_in_db_do_not_look_linear(tmp_path):
    np.save(tmp_path / "a.npy", DBM + 85)
    assert_array_equal(read(tmp_path / "a.npy"), DBM + 85)


@pytest.mark.parametrize("code", [255, 0, -128, -999, 65535])
def test_a_code_for_unknown_gets_a_warning_and_an_option(tmp_path, code):
    np.save(path := tmp_path / "a.npy", np.where(DBM < -78, code, DBM))
    with pytest.warns(bs.BeamseekWarning, match=f"--missing {code}"):
        read(path)
    assert_array_equal(read(path, missing=code), np.where(DBM < -78, np.nan, DBM))


def test_linear_readings_may_be_zero_but_not_negative(saved):
    assert_array_equal(read(saved("a_mw,b_mw\n1,0\n")), [[0, np.nan]])
    with pytest.raises(bs.InputError, match=r"never negative.*--unit db.*--missing -1"):
        read(path := saved("a_mw,b_mw\n1,-1\n"))
    assert_array_equal(read(path, missing=[-1, -2]), [[0, np.nan]])


def test_options_for_powers_are_refused_for_samples(saved):
    with pytest.raises(bs.InputError, match=r"--missing.*does not apply"):
        bs.read_matrix(saved("1i,2i\n"), missing=0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-1,-2,\n-3,-4,\n", [[-1, -2, np.nan], [-3, -4, np.nan]]),
        (",-1,-2\n,-3,-4\n", [[np.nan, -1, -2], [np.nan, -3, -4]]),
        ("-1,-2,-3,\n,,,\n\n", [[-1, -2, -3], [np.nan] * 3]),
        ("Run 7,,\n,,\na,b,c\n,,\n-1,,-3\n", [[np.nan] * 3, [-1, np.nan, -3]]),
        ('p\n-1\n""\n-3\n', [[-1, np.nan, -3]]),
    ],
)
def test_a_missing_reading_stays_in_its_place(saved, text, expected):
    assert_array_equal(read(saved(text), columns=3), expected)


def test_columns_that_are_no_powers_are_left_out(saved):
    for text in ("angle,b0,b1,status\n5,-1,-2,ok\n", "temperature,b0_dbm,b1\n5,-1,-2\n"):
        with pytest.warns(bs.BeamseekWarning, match="only powers are readings"):
            assert_array_equal(read(saved(text)), [[-1, -2]])


def test_files_hold_a_sweep_each_or_a_beam_each(tmp_path):
    for name, rows in (("sweep", DBM), ("beam", DBM.T), ("square", DBM[:, :2])):
        for number, row in enumerate(rows):
            np.savetxt(tmp_path / f"{name}{number}.txt", row)
    assert_array_equal(read(tmp_path / "sweep*.txt", columns=4), DBM)
    assert_array_equal(read(tmp_path / "beam*.txt", columns=4), DBM)
    with pytest.warns(bs.BeamseekWarning, match="a beam each.*--axes elements,snapshots"):
        assert_array_equal(read(tmp_path / "square*.txt", columns=2), DBM[:, :2].T)
    assert_array_equal(read(tmp_path / "square*.txt", axes="elements,snapshots"), DBM[:, :2])


@pytest.mark.parametrize(
    "text",
    [
        "rssi_dbm,beam0_dbm,beam1_dbm\n-50,-60,-70\n",
        "beam0_dbm,beam1_dbm,tx_power_dbm\n-60,-70,20\n",
        "left,right,noise\n-60,-70,-95\n",
        "left_mean_db,left_std_db,right_mean_db,right_std_db\n-60,1,-70,2\n",
    ],
)
def test_another_quantity_in_db_is_no_beam(saved, text):
    with pytest.warns(bs.BeamseekWarning, match="only powers are readings"):
        assert_array_equal(read(saved(text)), [[-60, -70]])


def test_two_quantities_need_a_choice_and_a_loss_is_turned_round(saved):
    with pytest.raises(bs.InputError, match=r"several quantities.*--columns 'rsrp_dbm'"):
        read(saved("rsrp_dbm,sinr_db\n-50,12\n"))
    for sign in ("", "-"):
        text = f"beam,path_loss_db\n0,{sign}60\n1,{sign}70\n"
        assert_array_equal(read(saved(text)), [[-60, -70]])
    assert_array_equal(read(saved("NE,SW,NW\n11,12,13\n")), [[11, 12, 13]])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("p\n-50\n255\n", "--missing 255 "),
        ("p\n-50\n-52\n2147483647\n", "--missing 2147483647 "),
        ("p\n-50\n-52\n-327.68\n", "--missing -327.68 "),
        ("index,p\n5,-50\n8,-52\n", "does not count the rows"),
        ("b0,b1,b2\n25,12,11\n2", "cut short"),
        ("antenna,sector,snr\n0,0,5\n0,1,6\n1,0,7\n1,1,8\n", "every antenna"),
    ],
)
def test_a_doubtful_log_is_questioned(saved, text, warning):
    with pytest.warns(bs.BeamseekWarning, match=warning):
        read(saved(text))


def test_files_of_sweeps_are_matched_with_the_first_by_name(tmp_path):
    (tmp_path / "s1.csv").write_text("left_db,right_db\n-1,-2\n")
    (tmp_path / "s2.csv").write_text("beam,db\nright,-4\nleft,-3\n")
    assert_array_equal(read(tmp_path / "s*.csv"), [[-1, -2], [-3, -4]])
