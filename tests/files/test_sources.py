"""Recordings in the binary formats, and their orientation."""

import hashlib
import io
import json
import re
import struct
import tarfile
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from helpers import read_as_stored
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import savemat

from beamseek import BeamseekWarning, InputError, read_matrix
from beamseek.files import guards

MATRIX = np.random.default_rng(0).normal(size=(5, 6)).view(complex)
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=25)


def records(values, names=("real", "imag"), part=float):
    stored = np.empty(np.shape(values), [(name, part) for name in names])
    stored[names[0]], stored[names[1]] = np.real(values), np.imag(values)
    return stored


def save_v73(path, contents):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in contents.items():
            if isinstance(value, str):
                stored, kind = np.array([[ord(letter)] for letter in value], "u2"), "char"
            else:
                stored, kind = np.atleast_2d(value).T, "double"
            stored = records(stored) if np.iscomplexobj(stored) else stored
            dataset = file.create_dataset(name, data=stored, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_sigmf(path, samples, datatype="cf64_le", channels=None):
    content = samples.tobytes()
    fields = {
        "core:datatype": datatype,
        "core:num_channels": channels or samples.shape[1],
        "core:version": "1.2.0",
        "core:sha512": hashlib.sha512(content).hexdigest(),
    }
    metadata = {"global": fields, "captures": [{"core:sample_start": 0}], "annotations": []}
    path.with_suffix(".sigmf-meta").write_text(json.dumps(metadata))
    path.with_suffix(".sigmf-data").write_bytes(content)
    if path.suffix == ".sigmf":
        with tarfile.open(path, "w") as archive:
            for suffix in (".sigmf-data", ".sigmf-meta"):
                archive.add(path.with_suffix(suffix), f"{path.stem}/{path.stem}{suffix}")
                path.with_suffix(suffix).unlink()


CONTAINERS = {
    "plain.npz": lambda path, contents: np.savez(path, **contents),
    "compressed.npz": lambda path, contents: np.savez_compressed(path, **contents),
    "v4.mat": lambda path, contents: savemat(path, contents, format="4"),
    "v5.mat": savemat,
    "v7.mat": lambda path, contents: savemat(path, contents, do_compression=True),
    "v73.mat": save_v73,
}
FORMATS = [*CONTAINERS, "a.npy", "a.sigmf-meta", "a.sigmf-data", "a.sigmf"]


def save(path, matrix):
    if path.name in CONTAINERS:
        CONTAINERS[path.name](path, {"Y": matrix})
    elif path.suffix == ".npy":
        np.save(path, matrix)
    else:
        save_sigmf(path, matrix)
    return path


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_keeps_every_digit_and_the_axes(tmp_path, name):
    matrix = read_matrix(str(save(tmp_path / name, MATRIX)))
    assert_array_equal(matrix, MATRIX, strict=True)
    assert matrix.flags.c_contiguous


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("shape", [(1, 1), (3, 1), (1, 3), (3, 3)])
def test_a_measurement_is_read_as_stored(tmp_path, name, shape):
    matrix = MATRIX[: shape[0], : shape[1]]
    assert_array_equal(read_as_stored(save(tmp_path / name, matrix)), matrix, strict=True)


@pytest.mark.parametrize("name", CONTAINERS)
def test_one_matrix_among_scalars_needs_no_name(tmp_path, name):
    CONTAINERS[name](tmp_path / name, {"fc": 2.4e9, "Y": MATRIX, "note": "bench two"})
    assert_array_equal(read_matrix(tmp_path / name), MATRIX)


@pytest.mark.parametrize("name", CONTAINERS)
def test_several_matrices_are_listed(tmp_path, name):
    path = tmp_path / name
    CONTAINERS[name](path, {"first": MATRIX, "second": 2 * MATRIX})
    with pytest.raises(InputError, match=r"'first' \(5, 3\), 'second' \(5, 3\).*--variable"):
        read_matrix(path)
    with pytest.raises(InputError, match="did you mean 'second'"):
        read_matrix(path, variable="secnd")
    assert_array_equal(read_matrix(path, variable="second"), 2 * MATRIX)


def test_a_scalar_is_not_taken_for_the_data_in_a_struct(tmp_path):
    savemat(tmp_path / "a.mat", {"fc": 2.4e9, "run": {"Y": MATRIX}})
    with pytest.raises(InputError, match=r"'run' \(struct\)"):
        read_as_stored(tmp_path / "a.mat")
    with pytest.raises(InputError, match="plain numeric matrix"):
        read_as_stored(tmp_path / "a.mat", "run")


def test_hdf5_of_unknown_origin_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file["Y"] = MATRIX
    with pytest.raises(InputError, match="order of its axes"):
        read_matrix(tmp_path / "a.mat")


@pytest.mark.parametrize("start", [b"# Created by Octave 9.4.0\n", b"Octave-1-L\x00"])
def test_octaves_own_formats_name_the_option_to_use(tmp_path, start):
    (tmp_path / "a.mat").write_bytes(start)
    with pytest.raises(InputError, match="save -v7"):
        read_matrix(tmp_path / "a.mat")


@pytest.mark.parametrize(
    ("stored", "columns", "expected"),
    [
        (MATRIX.T, 3, MATRIX),
        (MATRIX[:3], 3, MATRIX[:3]),
        (MATRIX[0], None, MATRIX[:1]),
        (MATRIX[:1].T, None, MATRIX[:1]),
        (MATRIX[:1].T, 3, MATRIX[:1]),
        (MATRIX[0], 1, MATRIX[:1].T),
        (MATRIX[None, :, None], 3, MATRIX),
        (np.array(2j), None, [[2j]]),
        (MATRIX.astype(">c16"), None, MATRIX),
        (records(MATRIX), None, MATRIX),
        (records(MATRIX, ("r", "i")), None, MATRIX),
        (records([[3j, 1]], ("Q", "I"), "i2"), None, [[3, 1j]]),
    ],
)
def test_orientation_and_types(tmp_path, stored, columns, expected):
    matrix = read_matrix(save(tmp_path / "a.npy", stored), columns=columns)
    assert_array_equal(matrix, expected)
    assert matrix.flags.c_contiguous and matrix.dtype == complex


def test_a_stored_vector_stays_a_vector(tmp_path):
    assert_array_equal(read_as_stored(save(tmp_path / "a.npy", MATRIX[0])), MATRIX[0], strict=True)


@pytest.mark.parametrize(
    ("stored", "columns", "message"),
    [
        (MATRIX, 4, r"shape \(5, 3\).*each of the 4 elements"),
        (np.ones((2, 3, 4)), None, r"shape \(2, 3, 4\)"),
        (np.ones((0, 3)), None, r"shape \(0, 3\)"),
        (np.array([[1j, 1], [1, 1], [1, np.inf]]), None, "row 3, column 2"),
        (MATRIX[:3].view(float), 3, "may be real and imaginary parts"),
        (records(MATRIX, ("mag", "phase")), None, "not real and imag"),
        (np.array([{"Y": 1}]), None, "Python objects"),
    ],
)
def test_what_does_not_fit_is_refused(tmp_path, stored, columns, message):
    with pytest.raises(InputError, match=rf"a\.npy.*{message}"):
        read_matrix(save(tmp_path / "a.npy", stored), columns=columns)


def test_real_snapshots_are_read_with_a_warning(tmp_path):
    with pytest.warns(BeamseekWarning, match="no imaginary parts"):
        assert_array_equal(read_matrix(save(tmp_path / "a.npy", MATRIX.real)), MATRIX.real)


def test_an_unknown_format_lists_the_known_ones(tmp_path):
    (tmp_path / "a.xlsx").touch()
    with pytest.raises(InputError, match=r"\.npy.*\.mat.*\.csv"):
        read_matrix(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("datatype", "part", "offset", "large"),
    [
        ("cf32_le", "<f4", 0, 0.5),
        ("cf64_be", ">f8", 0, 0.1),
        ("ci16_le", "<i2", 0, 32767),
        ("ci32_be", ">i4", 0, 2**30 + 1),
        ("cu8", "u1", 128, 127),
    ],
)
def test_sigmf_samples_are_neither_scaled_nor_rounded(tmp_path, datatype, part, offset, large):
    matrix = np.array([[large - 2j, 3j], [-5, 7 + large * 1j], [1, 2]])
    stored = (matrix.view(float) + offset).astype(part)
    save_sigmf(tmp_path / "a.sigmf-meta", stored, datatype, channels=2)
    assert_array_equal(read_matrix(tmp_path / "a.sigmf-meta"), matrix)


def test_sigmf_channels_are_never_taken_for_snapshots(tmp_path):
    with pytest.raises(InputError, match="each of the 5 elements"):
        read_matrix(save(tmp_path / "a.sigmf-meta", MATRIX[:, :1]), columns=5)


def test_sigmf_needs_both_files_and_their_checksum_to_agree(tmp_path):
    metadata, data = save(tmp_path / "a.sigmf-meta", MATRIX), tmp_path / "a.sigmf-data"
    data.write_bytes(MATRIX[:4].tobytes())
    with pytest.raises(InputError, match="hash"):
        read_matrix(metadata)
    data.unlink()
    with pytest.raises(InputError, match=r"a\.sigmf-data must lie beside it"):
        read_matrix(metadata)


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_keeps_to_the_size_limit(tmp_path, monkeypatch, name):
    monkeypatch.setattr(guards, "VALUES", MATRIX.size - 1)
    with pytest.raises(InputError, match="past the limit"):
        read_matrix(save(tmp_path / name, MATRIX))


def test_a_declared_size_is_refused_before_loading(tmp_path):
    header = io.BytesIO()
    fields = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("Y.npy", header.getvalue())
    with pytest.raises(InputError, match=r"\(1000000, 1000000\), past the limit"):
        read_matrix(tmp_path / "a.npz")


def test_a_mat_variable_is_not_inflated_past_its_shape(tmp_path):
    content = save(tmp_path / "v5.mat", MATRIX).read_bytes()
    packed = zlib.compress(content[128:] + bytes(10**5))
    (tmp_path / "v5.mat").write_bytes(content[:128] + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(InputError, match="does not match its header"):
        read_matrix(tmp_path / "v5.mat")


def test_a_wrong_type_code_in_a_mat_file_is_refused(tmp_path):
    content = save(tmp_path / "v5.mat", MATRIX).read_bytes()
    tag, wrong = (struct.pack("<II", code, 8 * MATRIX.size) for code in (9, 200))
    (tmp_path / "v5.mat").write_bytes(content.replace(tag, wrong))
    with pytest.raises(InputError, match="mislabelled"):
        read_matrix(tmp_path / "v5.mat")


@pytest.mark.parametrize("name", [name for name in FORMATS if name != "a.sigmf"])
@seeded
@given(share=st.floats(0, 0.999))
def test_a_file_cut_short_is_refused(tmp_path_factory, name, share):
    path = save(tmp_path_factory.mktemp("cut") / name, MATRIX)
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=re.escape(name)):
        read_matrix(path)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.filterwarnings("ignore")
@seeded
@given(place=st.integers(0, 4095), byte=st.integers(0, 255))
def test_a_changed_byte_gives_a_finite_matrix_or_one_line(tmp_path_factory, name, place, byte):
    path = save(tmp_path_factory.mktemp("changed") / name, MATRIX)
    content = bytearray(path.read_bytes())
    content[place % len(content)] = byte
    path.write_bytes(content)
    try:
        matrix = read_matrix(path)
    except InputError as error:
        assert re.fullmatch(f".*{re.escape(name)}.*", str(error))
    else:
        assert matrix.ndim == 2 and np.isfinite(matrix).all()
