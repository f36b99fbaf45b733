"""The options that pick one reading of a recording, and the formats that need them."""

import hashlib
import json
import logging
import tarfile
import tracemalloc

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat

from beamseek import BeamseekWarning, InputError, read_matrix
from beamseek.files import guards
from beamseek.files.columns import parse_number, parse_numbers

MATRIX = np.random.default_rng(0).integers(-99, 99, (12, 6)).astype(float).view(complex)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="a.csv"):
    with open(name, "w", encoding="utf-8") as stream:  # noqa: PTH123
        stream.write(text)
    return name


def sigmf(stem, content, captures=({"core:sample_start": 0},), **fields):
    fields = {f"core:{key}": value for key, value in {"datatype": "cf64_le", **fields}.items()}
    document = {"global": fields, "captures": list(captures), "annotations": []}
    np.frombuffer(content, "u1").tofile(fields.get("core:dataset", f"{stem}.sigmf-data"))
    return saved(json.dumps(document), f"{stem}.sigmf-meta")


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


@pytest.mark.parametrize("summary", [np.sum, np.mean])
def test_a_total_without_a_label_is_no_snapshot(summary):
    np.savetxt("a.csv", [*MATRIX, summary(MATRIX, axis=0)], delimiter=",")
    with pytest.warns(BeamseekWarning, match="left out line 13"):
        assert_array_equal(read_matrix("a.csv"), MATRIX)


def test_a_real_column_among_complex_ones_is_an_element_only_with_a_word():
    with pytest.warns(BeamseekWarning, match=r"took the real column 1 \('ok'\)"):
        read_matrix(saved("ok,left,right\n1,1i,2i\n1,3i,4i\n"))
    assert read_matrix(saved("ref,ch1,ch2\n1,1i,2i\n1,3i,4i\n")).shape == (2, 3)


def test_a_channel_column_that_could_mean_either_is_refused():
    text = "channel,i0,q0,i1,q1\n" + "".join(f"{k},{k},1,2,{k * k}\n" for k in range(5))
    with pytest.raises(InputError, match="--axes elements,snapshots or --axes snapshots,elements"):
        read_matrix(saved(text))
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


def test_the_quick_parser_agrees_with_the_careful_one():
    rng = np.random.default_rng(0)
    for _ in range(3000):
        text = "".join(rng.choice([*"012.,eE+-ij()_", " + ", " - "], rng.integers(1, 7))).strip()
        (value, _), expected = parse_numbers([text, "1i"]), parse_number(text)
        if expected is not None and np.isfinite(expected):
            assert value == expected, text
        elif np.isfinite(value):  # Python also reads a real number in brackets
            assert value == parse_number(text.strip("()").replace(" ", "")), text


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


@pytest.mark.parametrize(
    ("contents", "variable"),
    [
        ({f"ch{k}": MATRIX[:, n] for n, k in [(2, 10), (0, 1), (1, 2)]} | {"fs": 1e6}, "ch*"),
        ({"x": MATRIX[:, 1], "y": MATRIX[:, 0], "z": MATRIX[:, 2]}, ["y", "x", "z"]),
        ({"I": MATRIX.real, "Q": MATRIX.imag}, "I,Q"),
        ({"mag_db": 20 * np.log10(abs(MATRIX)), "phase_rad": np.angle(MATRIX)}, "*"),
        ({"run": {"rx": {"iq": MATRIX, "note": "x", "none": []}}}, "run.rx.iq"),
        ({"rx": np.array([*MATRIX.T, None], object)[:3]}, "rx{*}"),
    ],
)
@pytest.mark.parametrize("compressed", [False, True])
def test_variables_of_a_mat_file(contents, variable, compressed):
    savemat("a.mat", contents, do_compression=compressed)
    assert_allclose(read_matrix("a.mat", variable=variable), MATRIX, atol=1e-9)


@pytest.mark.parametrize("kind", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "f4", "c8"])
@pytest.mark.filterwarnings("ignore:.*no imaginary parts")
def test_mat_types_match_scipy(kind):
    savemat("a.mat", {"a": abs(MATRIX.real).astype(kind)})
    assert_array_equal(read_matrix("a.mat"), loadmat("a.mat")["a"])


def test_a_field_of_a_v73_struct():
    with h5py.File("a.mat", "w") as file:
        file.create_group("run").attrs["MATLAB_class"] = np.bytes_("struct")
        file["run/iq"] = MATRIX.T
    assert_array_equal(read_matrix("a.mat", variable="run.iq", skip=2, snapshots=4), MATRIX[2:6])


@pytest.mark.parametrize(
    ("name", "part", "offset", "given"),
    [
        ("a.cfile", "<f4", 0, None),
        ("a.CS16", "<i2", 0, None),
        ("a.cu8", "u1", 128, None),
        ("a.bin", ">i2", 0, "ci16_be"),
        ("capture", "i1", 0, "sc8"),
    ],
)
def test_raw_samples(name, part, offset, given):
    (MATRIX.view(float) + offset).astype(part).tofile(name)
    assert_array_equal(read_matrix(name, columns=3, sample_format=given), MATRIX)
    if given:
        with pytest.raises(InputError, match="--sample-format"):
            read_matrix(name, columns=3)


def test_a_wrong_count_of_raw_channels_is_questioned():
    MATRIX.astype("c8").tofile("a.cf32")
    with pytest.warns(BeamseekWarning, match="not hold 5 channels"):
        read_matrix("a.cf32", columns=5)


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


@pytest.mark.parametrize("name", ["a.cf64", "a.sigmf-data", "a.npy"])
def test_a_long_capture_is_read_only_as_far_as_needed(name):
    sigmf("a", b"", num_channels=3)
    shape = (guards.VALUES, 3)
    if name == "a.npy":
        whole = np.lib.format.open_memmap(name, "w+", complex, shape)
    else:
        whole = np.memmap(name, complex, "w+", shape=shape)
    whole[1000:1012] = MATRIX
    whole.flush()
    tracemalloc.start()
    part = read_matrix(name, columns=3, skip=1000, snapshots=12)
    assert tracemalloc.get_traced_memory()[1] < 10**6
    tracemalloc.stop()
    assert_array_equal(part, MATRIX)
    with pytest.raises(InputError, match=r"is too large.*snapshots="):
        read_matrix(name, columns=3)


@pytest.mark.parametrize("offset", [0, 500])
def test_sigmf_headers_between_captures(offset):
    content = b"head" + MATRIX[:5].tobytes() + b"second" + MATRIX[5:].tobytes() + b"end"
    captures = [
        {"core:sample_start": offset, "core:header_bytes": 4},
        {"core:sample_start": offset + 5, "core:header_bytes": 6},
    ]
    fields = {"num_channels": 3, "dataset": "a.dat", "trailing_bytes": 3, "offset": offset}
    path = sigmf("a", content, captures, **fields)
    assert_array_equal(read_matrix(path), MATRIX)
    assert_array_equal(read_matrix(path, skip=4, snapshots=3), MATRIX[4:7])


def test_sigmf_captures_at_two_frequencies_are_reported():
    captures = [{"core:sample_start": k, "core:frequency": 1e9 + k} for k in (0, 6)]
    with pytest.warns(BeamseekWarning, match="differ in frequency"):
        read_matrix(sigmf("a", MATRIX.tobytes(), captures, num_channels=3))


def test_a_sigmf_dataset_must_lie_beside_its_metadata(tmp_path):
    (tmp_path / "inner").mkdir()
    with pytest.raises(InputError, match="must lie beside it"):
        read_matrix(sigmf("a", MATRIX.tobytes(), num_channels=3, dataset="inner/a.dat"))


def test_a_sigmf_collection_in_an_archive(tmp_path):
    streams = []
    for name, channel in zip("cab", MATRIX.T, strict=True):
        metadata = tmp_path / sigmf(name, channel.tobytes())
        streams.append([name, hashlib.sha512(metadata.read_bytes()).hexdigest()])
    saved(json.dumps({"collection": {"core:streams": streams}}), "all.sigmf-collection")
    files = list(tmp_path.iterdir())
    with tarfile.open("all.sigmf", "w") as archive:
        for file in files:
            archive.add(file, f"{file.stem}/{file.name}")
    assert_array_equal(read_matrix("all.sigmf"), MATRIX)


def test_what_the_sigmf_library_writes():
    library = pytest.importorskip("sigmf")
    MATRIX.astype("c8").tofile("a.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:num_channels": 3}
    recording = library.SigMFFile(data_file="a.sigmf-data", global_info=fields)
    recording.add_capture(0)
    recording.archive("packed")
    assert_array_equal(read_matrix("packed.sigmf"), MATRIX)


def test_one_line_says_what_was_read(caplog):
    with caplog.at_level(logging.INFO, "beamseek"):
        read_matrix(saved(TABLE), where={"freq": 2.4}, use_columns="a,b")
    assert caplog.messages == [
        "Read 2 snapshots of 2 elements from a.csv: a, b; "
        "left out pol, c, 1 row where Freq [GHz] is not 2.4"
    ]


def test_a_pattern_keeps_the_file_s_order_and_a_list_sets_its_own():
    path = saved("ch1,ch10,ch2\n1i,3i,2i\n")
    with pytest.warns(BeamseekWarning, match="out of order"):
        read_matrix(path, use_columns="ch*")
    assert_array_equal(read_matrix(path, use_columns="ch1,ch2,ch10"), [[1j, 2j, 3j]])
