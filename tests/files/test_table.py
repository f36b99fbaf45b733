"""Choosing rows and columns, and what is left out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from beamseek import BeamseekWarning, InputError, read_matrix


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="a.csv"):
    with open(name, "w", encoding="utf-8") as stream:  # noqa: PTH123
        stream.write(text)
    return name


TABLE = "Freq [GHz],pol,a,b,c\n2.4,H,1i,2i,3i\n2.4,V,4i,5i,6i\n5.8,h,7i,8i,9i\n"


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"where": {"freq": 2.4, "pol": "v"}}, [[4, 5, 6]]),
        ({"where": {"POL": "H"}, "use_columns": "c,a"}, [[3, 1], [9, 7]]),
        ({"where": {"Freq [GHz]": "5,8"}, "use_columns": "5-4"}, [[9, 8]]),
        ({"use_columns": ["b", "c"], "skip": 1, "snapshots": 1}, [[5, 6]]),
        ({"use_columns": "3-4", "axes": "elements,snapshots"}, [[1, 4, 7], [2, 5, 8]]),
    ],
)
def test_columns_and_rows(options, expected):
    assert_array_equal(read_matrix(saved(TABLE), **options), 1j * np.array(expected))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"freq": 3}}, "no row with '3'.*holds 2.4, 5.8"),
        ({"where": {"poll": "H"}}, "did you mean 'pol'"),
        ({"where": "freq=2.4"}, "must be a dict"),
        ({"use_columns": "0-2"}, "counted from 1"),
        ({"use_columns": [2, 3]}, "must be text"),
        ({"use_columns": "a,b", "axes": "snapshots,2"}, "do not fit"),
        ({"use_columns": "a,b", "skip": 3}, "none is left"),
        ({"use_columns": "a,b", "parts": "blocks"}, "real columns"),
        ({"sample_format": "cf32"}, "does not apply"),
        ({"measures": "dbm"}, "choose from complex, power_db"),
    ],
)
def test_an_option_that_does_not_fit_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        read_matrix(saved(TABLE), **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("freq,ch1,ch2\n1,1i,2i\n2,3i,4i\n", "rows of every freq are used"),
        (
            "mag0,phase0_deg,mag1,phase1_deg,angle_deg,gain_db\n1,90,2,90,5,9\n3,90,4,90,5,9\n",
            "gain",
        ),
        ("re0,im0,re1,im1,mag0,ph0_deg\n0,1,0,2,1,90\n0,3,0,4,3,90\n", "left out column 5"),
        ("name,a,b\nx,1i,2i\ny,3i,4i\nTotal,4i,6i\n", "summary of the other rows"),
        ("a,b,name\n1i,2i,max\n3i,4i,x\n2i,3i,Mean\n", "line 4 .'Mean'"),
        ("a,b,notes\n1i,2i\n3i,4i\n,,grand total\n", "summary of the other rows"),
    ],
)
def test_what_is_left_out_is_named(text, message):
    with pytest.warns(BeamseekWarning, match=message):
        assert_allclose(read_matrix(saved(text)), [[1j, 2j], [3j, 4j]], atol=1e-12)


def test_a_real_column_among_complex_ones_is_an_element_only_with_a_word():
    with pytest.warns(BeamseekWarning, match=r"took the real column 1 \('ok'\)"):
        read_matrix(saved("ok,left,right\n1,1i,2i\n1,3i,4i\n"))
    assert read_matrix(saved("ref,ch1,ch2\n1,1i,2i\n1,3i,4i\n")).shape == (2, 3)


def test_a_pattern_keeps_the_file_s_order_and_a_list_sets_its_own():
    path = saved("ch1,ch10,ch2\n1i,3i,2i\n")
    with pytest.warns(BeamseekWarning, match="out of order"):
        read_matrix(path, use_columns="ch*")
    assert_array_equal(read_matrix(path, use_columns="ch1,ch2,ch10"), [[1j, 2j, 3j]])
