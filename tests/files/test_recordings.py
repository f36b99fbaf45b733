"""The options that pick one reading of a recording."""

import logging

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from beamseek import BeamseekWarning, InputError, read_matrix

MATRIX = np.random.default_rng(0).integers(-99, 99, (12, 6)).astype(float).view(complex)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="a.csv"):
    with open(name, "w", encoding="utf-8") as stream:  # noqa: PTH123
        stream.write(text)
    return name


TABLE = "Freq [GHz],pol,a,b,c\n2.4,H,1i,2i,3i\n2.4,V,4i,5i,6i\n5.8,h,7i,8i,9i\n"


@pytest.mark.parametrize("summary", [np.sum, np.mean])
def test_a_total_without_a_label_is_no_snapshot(summary):
    np.savetxt("a.csv", [*MATRIX, summary(MATRIX, axis=0)], delimiter=",")
    with pytest.warns(BeamseekWarning, match="left out line 13"):
        assert_array_equal(read_matrix("a.csv"), MATRIX)


def test_a_channel_column_that_could_mean_either_is_questioned():
    both = "--axes elements,snapshots or --axes snapshots,elements"
    for channels, columns in (((1, 2, 4), None), ((7, 3), 2)):
        text = "channel,i0,q0,i1,q1\n" + "".join(f"{k},{k},1,2,{k * k}\n" for k in channels)
        with pytest.raises(InputError, match=both):
            read_matrix(saved(text), columns=columns)
    text = "channel,i0,q0,i1,q1\n" + "".join(f"{k},{k},1,2,{k * k}\n" for k in range(5))
    with pytest.warns(BeamseekWarning, match=both):
        assert read_matrix(saved(text)).shape == (2, 5)  # as in 0.1.0
    assert read_matrix("a.csv", columns=2).shape == (5, 2)
    assert read_matrix("a.csv", columns=5).shape == (2, 5)


def test_a_stray_quotation_mark_swallows_no_rows():
    text = 'a,b,notes\n1i,2i,"\n3i,4i,ok\n5i,6i,"\n'
    assert read_matrix(saved(text)).shape == (3, 2)


def test_unnamed_parts():
    np.savetxt("a.txt", np.hstack([MATRIX.real, MATRIX.imag]))
    np.save("a.npy", MATRIX.view(float).astype("i2").reshape(12, 3, 2))
    assert_array_equal(read_matrix("a.txt", parts="blocks", columns=3), MATRIX)
    cube = read_matrix("a.npy", parts="interleaved", axes="snapshots,elements,elements")
    assert_array_equal(cube, MATRIX)


def test_a_table_longer_than_a_block():
    values = np.random.default_rng(0).normal(size=(2500, 4)).view(complex)
    lines = [f"{a:.17g},{b:.17g}" for a, b in values]
    assert_array_equal(read_matrix(saved("\n".join(lines))), values)
    lines[2100] = "1i,oops"
    with pytest.raises(InputError, match="line 2101, column 2 holds 'oops'"):
        read_matrix(saved("\n".join(lines)))


def test_powers_may_have_gaps_and_are_never_taken_for_samples():
    path = saved("time,s0_dbm,s1_dbm,s2_dbm\n0,5,,\n1,NaN,-inf,7\n2,-,8\n")
    expected = [[5, np.nan, np.nan], [np.nan, np.nan, 7], [np.nan, 8, np.nan]]
    assert_array_equal(read_matrix(path, measures="power_db"), expected)
    np.savez("a.npz", power_db=MATRIX.real)
    with pytest.raises(InputError, match="look like readings in dB"):
        read_matrix("a.npz")
    with pytest.raises(InputError, match="holds complex numbers"):
        read_matrix(saved("1+2i,3-1i\n"), measures="power_db")


@pytest.mark.parametrize("suffix", ["cf64", "npy", "csv"])
def test_a_file_for_each_channel(suffix):
    save = {"cf64": lambda name, v: v.tofile(name), "npy": np.save, "csv": np.savetxt}[suffix]
    names = [f"ch{k}.{suffix}" for k in (1, 2, 10)]
    for name, channel in zip(names, MATRIX.T, strict=True):
        save(name, channel)
    assert_array_equal(read_matrix(f"ch*.{suffix}", skip=1, snapshots=3), MATRIX[1:4])
    with pytest.warns(BeamseekWarning, match="numbered out of order"):
        assert_array_equal(read_matrix(sorted(names)), MATRIX[:, [0, 2, 1]])
    save(names[1], MATRIX[:9, 1])
    with pytest.warns(BeamseekWarning, match="from 9 to 12 samples"):
        assert_array_equal(read_matrix(names), MATRIX[:9])


def test_one_line_says_what_was_read(caplog):
    with caplog.at_level(logging.INFO, "beamseek"):
        read_matrix(saved(TABLE), where={"freq": 2.4}, use_columns="a,b")
    assert caplog.messages == [
        "Read 2 snapshots of 2 elements from a.csv: a, b; "
        "left out pol, c, 1 row where Freq [GHz] is not 2.4"
    ]
