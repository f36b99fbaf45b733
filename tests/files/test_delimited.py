"""Recordings saved as text."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import read_as_stored
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from beamseek import BeamseekWarning, InputError, read_matrix
from beamseek.files import guards
from beamseek.files.columns import parse_number

MATRIX = np.array([[1.5 + 2j, -3 - 0.25j], [0.5 - 1j, 4 + 8j], [-2 + 1j, 7 - 6j]])
SUMS = "1.5+2i,-3-0.25i\n0.5-1i,4+8i\n-2+1i,7-6i\n"
PAIRS = "1.5,2,-3,-0.25\n0.5,-1,4,8\n-2,1,7,-6\n"
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")

    def save(text, name="data.csv", encoding="utf-8"):
        (folder / name).write_bytes(text.encode(encoding))
        return folder / name

    return save


def prefixed(firsts, text):
    return "".join(f"{a},{b}\n" for a, b in zip(firsts, text.splitlines(), strict=True))


def european(text, separator=";"):
    return text.replace(",", separator).replace(".", ",")


FORMS = {
    "i": SUMS,
    "j": SUMS.replace("i", "j"),
    "capitals": SUMS.upper(),
    "brackets": re.sub(r"([^,\n]+)i", r"(\1j)", SUMS),
    "spaced signs": re.sub(r"(?<=\d)([+-])", r" \1 ", SUMS),
    "quoted": re.sub(r"([^,\n]+)", r'"\1"', SUMS),
    "typeset minus": SUMS.replace("-", "−"),
    "header": "left,right\n" + SUMS,
    "title": "Bench 2, 14 March, run 3\n\nch1,ch2\n" + SUMS,
    "title alone": "Bench 2\n" + SUMS,
    "date as title": "2024-03-14 10:15\n" + SUMS,
    "settings": "carrier,2.4e9\nelements,2\nch1,ch2\n" + SUMS,
    "comments": "# 2 elements\n" + SUMS + "% 1,2\n",
    "empty rows": "\n" + SUMS.replace("\n", "\n,\n\n"),
    "trailing commas": SUMS.replace("\n", ",\n"),
    "margin": prefixed([""] * 3, SUMS),
    "no last newline": SUMS.strip(),
    "CRLF": SUMS.replace("\n", "\r\n"),
    "tabs": SUMS.replace(",", "\t"),
    "spaces": SUMS.replace(",", "   "),
    "spaces and spaced signs": re.sub(r"(?<=\d)([+-])", r" \1 ", SUMS).replace(",", "  "),
    "semicolons": SUMS.replace(",", ";"),
    "decimal commas": european(SUMS),
    "decimal commas and tabs": european(SUMS, "\t"),
    "separator line": "sep=;\n" + european(SUMS),
    "counted from 0": "0,1\n" + SUMS,
    "counted from 1": "1,2\n" + SUMS,
    "re00": "re00,im00,re01,im01\n" + PAIRS,
    "I1": "I1,Q1,I2,Q2\n" + PAIRS,
    "r and i": "r0,i0,r1,i1\n" + PAIRS,
    "repeated names": "Real,Imag,Real,Imag\n" + PAIRS,
    "suffixes": "ch1_re,ch1_im,ch2Real,ch2Imag\n" + PAIRS,
    "functions": "Re(a),Im(a),Re(b),Im(b)\n" + PAIRS,
    "in-phase": "In-phase 1,Quadrature 1,In-phase 2,Quadrature 2\n" + PAIRS,
    "units": "re0,im0,re1,im1\nV,V,[V],[V]\n" + PAIRS,
    "commented header": "# re0,im0,re1,im1\n" + PAIRS,
    "European pairs": european("Messung\nI1,Q1,I2,Q2\n" + PAIRS),
    "imaginary first": "Q1,I1,Q2,I2\n2,1.5,-0.25,-3\n-1,0.5,8,4\n1,-2,-6,7\n",
    "blocks": "re0,re1,im0,im1\n1.5,-3,2,-0.25\n0.5,4,-1,8\n-2,7,1,-6\n",
    "index": "index,a,b\n" + prefixed([1, 2, 3], SUMS),
    "time": "Time (s),I1,Q1,I2,Q2\n" + prefixed([0, 0.1, 0.2], PAIRS),
    "timestamps": "timestamp,I1,Q1,I2,Q2\n" + prefixed(["2024-03-14 10:15:00"] * 3, PAIRS),
    "a row per element": "element,a,b,c\n1,1.5+2i,0.5-1i,-2+1i\n2,-3-0.25i,4+8i,7-6i\n",
    "pandas": pd.DataFrame(MATRIX).to_csv(),
    "pandas without index": pd.DataFrame(MATRIX).to_csv(index=False),
    "pandas twice": "Unnamed: 0,0,1\n" + prefixed([0, 1, 2], SUMS),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("columns", [None, 2])
def test_each_form_gives_the_matrix(saved, form, columns):
    assert_array_equal(read_matrix(saved(FORMS[form]), columns=columns), MATRIX)


@pytest.mark.parametrize("name", ["data.tsv", "data.txt", "DATA.CSV"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_names_and_encodings(saved, name, encoding):
    assert_array_equal(read_matrix(saved("Prüfstand 20°\n" + SUMS, name, encoding)), MATRIX)


@pytest.mark.parametrize("delimiter", [" ", ","])
def test_what_numpy_writes(tmp_path, delimiter):
    np.savetxt(tmp_path / "data.txt", MATRIX, delimiter=delimiter, header="two elements in a line")
    assert_array_equal(read_matrix(tmp_path / "data.txt"), MATRIX)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1e-3-2E+2i", 0.001 - 200j),
        ("1+-2j", 1 - 2j),
        ("-.5i", -0.5j),
        ("1-i", 1 - 1j),
        ("1+j2", 1 + 2j),
        ("1+2*I", 1 + 2j),
        ("1 2", None),
        ("1+2", None),
        ("j2", None),
        ("(1,2)", None),
        ("1_000", None),
    ],
)
def test_cells(cell, value):
    assert parse_number(cell) == value


@pytest.mark.parametrize(
    "text",
    [
        "mag0,phase0_deg,mag1,phase1_deg\n10,90,1,180\n",
        "Gain 1 (dB),Phase 1 (°),Gain 2 (dB),Phase 2 (°)\n20,90,0,180\n",
        "mag0,phase0,mag1,phase1\ndB,deg,dB,deg\n20,90,0,180\n",
        f"abs_a,abs_b,arg_a_rad,arg_b_rad\n10,1,{np.pi / 2},{np.pi}\n",
    ],
)
def test_magnitude_and_phase(saved, text):
    assert_allclose(read_matrix(saved(text)), [[10j, -1]], atol=1e-12)


@pytest.mark.parametrize("text", ["1.5+2i\n3-1i\n", "1.5+2i,3-1i\n", "1,5+2,0i\n3-1i\n"])
def test_a_vector_is_one_snapshot_unless_there_is_one_element(saved, text):
    assert_array_equal(read_matrix(saved(text)), [[1.5 + 2j, 3 - 1j]])
    assert_array_equal(read_matrix(saved(text), columns=1), [[1.5 + 2j], [3 - 1j]])


def test_a_reference_element_may_be_written_as_real(saved):
    assert_array_equal(read_matrix(saved("1,2i\n1,3i\n1,4i\n")), [[1, 2j], [1, 3j], [1, 4j]])


def test_a_first_row_that_counts_is_data_under_a_header(saved):
    assert_array_equal(read_matrix(saved("re,im\n0,1\n0.5,2\n")), [[1j, 0.5 + 2j]])


def test_a_measurement_keeps_its_shape(saved):
    assert_array_equal(read_as_stored(saved("1 - 2i\n")), [[1 - 2j]])
    assert_array_equal(read_as_stored(saved("re,im\n1,2\n3,4\n")), [[1 + 2j], [3 + 4j]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("re0,im0\n", "no rows of numbers"),
        (PAIRS, "may be real and imaginary parts"),
        ("a,b,c,d\n" + PAIRS, "may be real and imaginary parts"),
        ("re0,im0,re1,im2\n" + PAIRS, r"column 3 \('re1'\) has no imaginary column"),
        ("mag0,phase0,mag1,phase1\n1,2,3,4\n", "phase without a unit"),
        ("mag,phase_deg\n-3,20\n", "must end in _db"),
        ("element,re,im\n1,1,2\n2,1,2\n1,3,4\n", "repeats an element"),
        (prefixed([0, 1, 2], SUMS), "column 1 has no imaginary parts"),
        (SUMS + "1+1i\n", "line 4, column 2 is empty"),
        ("1+1i\n" + SUMS, "line 1, column 2 is empty"),
        (SUMS + "1i,2i,3i\n", "line 4 has 3 cells"),
        ("a,b,c\n" + SUMS, r"line 2, column 3 \('c'\) is empty"),
        ("\n" + SUMS.replace("4+8i", "NaN"), "line 3, column 2 holds 'NaN'"),
        (SUMS.replace("4+8i", "4+Infi"), "line 2, column 2"),
        (SUMS.replace("0.5-1i", "#N/A"), "line 2, column 1"),
        (SUMS.replace("0.5-1i", "#DIV/0!"), "line 2, column 1"),
        (SUMS.replace("1.5+2i", "oops"), "line 1, column 1 holds 'oops'"),
        ("I1,Q1,I2,Q2\n" + PAIRS.replace("1.5", "#REF!"), r"line 2, column 1 \('I1'\)"),
        ("1+2x\n3+4i\n", "line 1, column 1"),
        ("re;im\n1.234;0,5\n", "one decimal mark"),
        ("re\tim\n1,234\t12\n", "decimals or thousands"),
        ("# Created by Octave 9\n# name: Y\n (1,2)\n", "save -v7"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(saved, text, message):
    with pytest.raises(InputError, match=rf"data\.csv.*{message}"):
        read_matrix(saved(text))


def test_unnamed_pairs_are_not_taken_for_a_transposed_recording(saved):
    with pytest.raises(InputError, match="may be real and imaginary parts"):
        read_matrix(saved("1,2,3,4\n5,6,7,8\n"), columns=2)


def test_real_snapshots_that_fit_the_array_are_read_with_a_warning(saved):
    with pytest.warns(BeamseekWarning, match="no imaginary parts"):
        assert read_matrix(saved(PAIRS), columns=4)[0].tolist() == [1.5, 2, -3, -0.25]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rssi,I1,Q1,I2,Q2\n" + prefixed([-50] * 3, PAIRS), "left out column 1"),
        ("tilt_deg,ch1,ch2\n" + prefixed([0] * 3, SUMS), "left out column 1"),
        ("I2,Q2,I1,Q1\n" + PAIRS, "out of order"),
    ],
)
def test_doubtful_columns_are_reported(saved, text, message):
    with pytest.warns(BeamseekWarning, match=message):
        assert_array_equal(read_matrix(saved(text)), MATRIX)


def test_too_many_cells_are_refused(saved, monkeypatch):
    monkeypatch.setattr(guards, "TEXT_CELLS", 5)
    with pytest.raises(InputError, match="past the limit of 5 cells"):
        read_matrix(saved(SUMS))


@seeded
@given(
    matrix=arrays(
        complex,
        st.tuples(st.integers(1, 4), st.integers(1, 4)),
        elements=st.complex_numbers(allow_nan=False, allow_infinity=False),
    ),
    cell=st.sampled_from(["{!r}{:+}i", "({!r}{:+}j)", "{!r} {:+}i", "{!r}|{!r}"]),
    marks=st.sampled_from([",.", "\t.", ";.", ";,"]),
    title=st.sampled_from(["", "Run 7\n\n"]),
    newline=st.sampled_from(["\n", "\r\n", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
)
def test_any_matrix_survives_any_dialect(saved, matrix, cell, marks, title, newline, encoding):
    width = matrix.shape[1]
    lines = ["|".join(cell.format(z.real, z.imag) for z in row) for row in matrix.tolist()]
    if "|" in cell:
        lines.insert(0, "|".join(f"re{k}|im{k}" for k in range(width)))
    text = title + newline.join(lines).replace(".", marks[1]).replace("|", marks[0])
    assert_array_equal(read_matrix(saved(text, encoding=encoding), columns=width), matrix)


@seeded
@given(st.lists(st.sampled_from([*'012.,;\t\n\n +-i()"#', "re", "im", "nan", "1+2i"]), max_size=25))
@pytest.mark.filterwarnings("ignore::beamseek.BeamseekWarning")
def test_any_text_gives_a_finite_matrix_or_one_line_about_the_file(saved, pieces):
    try:
        matrix = read_matrix(saved("".join(pieces)))
    except InputError as error:
        assert re.fullmatch(r".*data\.csv.*", str(error))
    else:
        assert matrix.ndim == 2 and matrix.size and np.isfinite(matrix).all()
