"""MATLAB's .mat files: v4, v5 (which `save -v6` and `-v7` write) and v7.3."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from beamseek.errors import InputError
from beamseek.files import guards
from beamseek.files.variables import Variable, kind_of
from beamseek.hints import Complexes

_FILE_HEADER_BYTES, _MATRIX_HEADER_BYTES = 128, 1024
_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_V5_CLASSES = {1: "cell", 2: "struct", 4: "text", 5: "sparse"} | dict.fromkeys(
    range(6, 16), "numbers"
)
_HDF5_MARK = b"\x89HDF"


def matlab_variables(path: Path) -> list[Variable]:
    with guards.parsing(path, "a MATLAB file"):
        with path.open("rb") as stream:
            start = stream.read(516)
        if start.startswith((b"# ", b"Octave-", b"\x1f\x8b")):
            raise InputError(f"{path} is in one of Octave's own formats; save it with save -v7")
        if start.startswith(_HDF5_MARK) or start[512:] == _HDF5_MARK:
            return _v73_variables(path, has_header=not start.startswith(_HDF5_MARK))
        if 0 in start[:4]:
            return _v4_variables(path)
        if start[124:128] not in (b"\x00\x01IM", b"\x01\x00MI"):
            raise ValueError("it has no MAT-file header")
        return list(_v5_variables(path, start[:_FILE_HEADER_BYTES]))


def _kind(matlab_class: str) -> str:
    if matlab_class in ("double", "single") or matlab_class.startswith(("int", "uint")):
        return "numbers"
    return "text" if matlab_class in ("char", "string") else matlab_class


def _loaded(source: Path | io.BytesIO, name: str) -> Complexes:
    from scipy.io import loadmat

    values: Complexes = loadmat(source, appendmat=False, variable_names=[name])[name]
    return values


def _v4_variables(path: Path) -> list[Variable]:
    from scipy.io import whosmat

    return [
        Variable(name, tuple(map(int, shape)), _kind(kind), partial(_loaded, path, name))
        for name, shape, kind in whosmat(path, appendmat=False)
    ]


def _v5_variables(path: Path, header: bytes) -> Iterator[Variable]:
    """SciPy trusts a file's type codes and lengths, and a wrong one can end the process.

    So the tags are checked here, and SciPy is handed the one variable that is wanted.
    """
    order = "<" if header.endswith(b"IM") else ">"

    def fetch(place: int, name: str, count: int) -> Complexes:
        matrix, _ = _v5_matrix(path, order, place, 16 * count + _MATRIX_HEADER_BYTES, whole=True)
        flags, _, _, *parts = _v5_fields(matrix, order)
        needed = 2 if struct.unpack_from(order + "I", flags[1])[0] & _COMPLEX_FLAG else 1
        if len(parts) != needed or any(code not in _NUMERIC_TYPES for code, _ in parts):
            raise ValueError(f"the values of {name!r} are mislabelled")
        return _loaded(io.BytesIO(header + matrix), name)

    place, end = _FILE_HEADER_BYTES, path.stat().st_size
    while place < end:
        start, following = _v5_matrix(path, order, place, _MATRIX_HEADER_BYTES, whole=False)
        fields = _v5_fields(start, order)
        (flags,) = struct.unpack_from(order + "I", next(fields)[1])
        kind = "logical" if flags & _LOGICAL_FLAG else _V5_CLASSES.get(flags & 0xFF, "object")
        sizes = b"" if flags & 0xFF == 17 else next(fields)[1]  # an opaque object has no shape
        shape = struct.unpack(f"{order}{len(sizes) // 4}I", sizes)
        if name := bytes(next(fields)[1]).decode("latin-1"):  # the objects' store has no name
            yield Variable(name, shape, kind, partial(fetch, place, name, math.prod(shape)))
        place = following
    if place > end:
        raise ValueError("its last variable is incomplete")


def _v5_matrix(path: Path, order: str, place: int, most: int, whole: bool) -> tuple[bytes, int]:
    """At most `most` bytes of the matrix at `place`, inflated, and the place of the next."""
    with path.open("rb") as stream:
        stream.seek(place)
        tag = stream.read(8)
        code, size = struct.unpack(order + "II", tag)
        content = stream.read(min(size, 2 * most))
    if code == _COMPRESSED:
        inflater = zlib.decompressobj()
        matrix, complete = inflater.decompress(content, most), inflater.eof
    else:
        matrix, complete = tag + content, len(content) == size
    if struct.unpack_from(order + "I", matrix)[0] != _MATRIX or (whole and not complete):
        raise ValueError("a variable does not match its header")
    return matrix, place + 8 + size


def _v5_fields(matrix: bytes, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type code and content of each field: flags, shape, name, real and imaginary parts."""
    place = 8
    while place < len(matrix):
        code, size = struct.unpack_from(order + "II", matrix, place)
        if code >> 16:  # up to four bytes share the tag
            code, size, start, place = code & 0xFFFF, code >> 16, place + 4, place + 8
        else:
            start, place = place + 8, place + 8 + size + -size % 8
        if start + size > min(place, len(matrix)):
            raise ValueError("a field runs past the end of its variable")
        yield code, memoryview(matrix)[start : start + size]


def _v73_variables(path: Path, has_header: bool) -> list[Variable]:
    import h5py

    def fetch(name: str) -> Complexes:
        with h5py.File(path, "r") as file:
            dataset = file[name]
            guards.require_small(path, dataset.chunks or ())
            values: Complexes = dataset[...]
        return values.T  # MATLAB stores columns first, so HDF5 sees the axes reversed

    def described(name: str, node: Any) -> Variable:
        stored = node.attrs.get("MATLAB_class", "double")
        kind = _kind(stored.decode() if isinstance(stored, bytes) else str(stored))
        shape: tuple[int, ...] = ()
        if not isinstance(node, h5py.Dataset):
            kind = "sparse" if "MATLAB_sparse" in node.attrs else "struct"
        elif node.external or node.is_virtual:
            kind = "a link to another file"
        elif kind == "numbers":
            kind = kind_of(node.dtype)
            shape = (0, 0) if node.attrs.get("MATLAB_empty") else node.shape[::-1]
        return Variable(name, shape, kind, partial(fetch, name))

    with h5py.File(path, "r") as file:
        nodes = {
            name: file[name]
            for name in file
            if name[0] != "#" and isinstance(file.get(name, getlink=True), h5py.HardLink)
        }
        if not has_header and not any("MATLAB_class" in node.attrs for node in nodes.values()):
            raise InputError(
                f"{path} is HDF5 but not MATLAB's v7.3, so the order of its axes is unknown; "
                "save it with save -v7, or as .npy"
            )
        return [described(name, node) for name, node in nodes.items()]
