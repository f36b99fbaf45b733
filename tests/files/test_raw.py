"""Raw samples and SigMF."""

import hashlib
import json
import tarfile
import tracemalloc
from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from beamseek import BeamseekWarning, InputError, read_matrix
from beamseek.files import guards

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


def written_in_frames(layout, samples, frame):
    """The numbers of each frame, put down one by one as the makers' documents describe."""
    for block in samples.reshape(-1, frame, samples.shape[1]):
        if layout == "by-sample":
            yield [part for row in block for z in row for part in (z.real, z.imag)]
        elif layout == "by-channel":
            yield [part for column in block.T for z in column for part in (z.real, z.imag)]
        elif layout == "ti-four-lanes":
            yield [part for row in block for part in (*row.real, *row.imag)]
        else:
            pairs = [column[k : k + 2] for column in block.T for k in range(0, frame, 2)]
            yield [part for pair in pairs for part in (*pair.real, *pair.imag)]


@pytest.mark.parametrize("layout", ["by-sample", "by-channel", "ti-four-lanes", "ti-two-lanes"])
@pytest.mark.parametrize(("frame", "header", "frame_header"), [(18, 0, 0), (6, 5, 0), (6, 8, 3)])
def test_a_layout_in_frames_with_headers(tmp_path, layout, frame, header, frame_header):
    samples = np.random.default_rng(0).integers(-999, 999, (18, 8)).astype(float).view(complex)
    frames = written_in_frames(layout, samples, frame)
    content = b"".join(b"h" * frame_header + np.array(each, "<i2").tobytes() for each in frames)
    (tmp_path / "a.bin").write_bytes(b"H" * header + content)
    options = {"layout": layout, "sample_format": "ci16", "columns": 4, "frame_samples": frame}
    options |= {"header_bytes": header, "frame_header_bytes": frame_header}
    assert_array_equal(read_matrix("a.bin", **options), samples)
    assert_array_equal(read_matrix("a.bin", skip=5, snapshots=9, **options), samples[5:14])
    (tmp_path / "a.bin").write_bytes(b"H" * header + content + b"cut")
    with pytest.warns(BeamseekWarning, match="3 bytes after its last whole frame"):
        assert_array_equal(read_matrix("a.bin", **options), samples)


@pytest.mark.parametrize(
    ("extensions", "warns"),
    [
        ([{"name": "packing", "version": "1.0.0", "optional": False}], True),
        ([{"name": "packing", "version": "1.0.0", "optional": True}], False),
        ({"packing": "v1.0.0"}, True),
        ({"packing": "optional"}, False),
    ],
)
def test_an_extension_that_is_not_optional_is_named(extensions, warns):
    sigmf("a", MATRIX.tobytes(), num_channels=3, extensions=extensions)
    with pytest.warns(BeamseekWarning, match="extension packing") if warns else nullcontext():
        assert_array_equal(read_matrix("a.sigmf-meta"), MATRIX)
