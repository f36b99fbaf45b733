"""MATLAB's .mat files: v4, v5 (which `save -v6` and `-v7` write) and v7.3.

SciPy trusts a v5 file's type codes and lengths, and a wrong one can end the process. That format
is a plain sequence of tagged fields, so it is read here, with each one checked.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamseek import limits
from beamseek.errors import InputError
from beamseek.files import guards
from beamseek.files.variables import Index, Variable, kind_of
from beamseek.hints import Complexes

_HDF5_MARK = b"\x89HDF"
_V5_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}


def matlab_variables(path: Path) -> list[Variable]:
    with guards.parsing(path, "a MATLAB file"):
        with path.open("rb") as stream:
            start = stream.read(516)  # v7.3 has the HDF5 mark after a header of 512 bytes
        if start.startswith((b"# ", b"Octave-", b"\x1f\x8b")):
            raise InputError(f"{path} is in one of Octave's own formats; save it with save -v7")
        if start.startswith(_HDF5_MARK) or start[512:] == _HDF5_MARK:
            return _v73_variables(path, has_header=not start.startswith(_HDF5_MARK))
        if 0 in start[:4]:  # v4 opens with a small integer, and later versions with text
            return _v4_variables(path)
        if start[124:128] not in _V5_ORDERS:
            raise ValueError("it has no MAT-file header")
        return list(_v5_variables(path, _V5_ORDERS[start[124:128]]))


def _kind(matlab_class: str) -> str:
    if matlab_class in ("double", "single") or matlab_class.startswith(("int", "uint")):
        return "real"
    return "text" if matlab_class in ("char", "string") else matlab_class


def _v4_variables(path: Path) -> list[Variable]:
    """This format's listing does not show which matrices are complex, so each is called real."""
    from scipy.io import loadmat, whosmat

    def fetch(name: str, index: Index) -> Complexes:
        values: Complexes = loadmat(path, appendmat=False, variable_names=[name])[name][index]
        return values

    return [
        Variable(name, tuple(map(int, shape)), _kind(kind), partial(fetch, name))
        for name, shape, kind in whosmat(path, appendmat=False)
    ]


def _v73_variables(path: Path, *, has_header: bool) -> list[Variable]:
    import h5py

    def fetch(name: str, index: Index) -> Complexes:
        with h5py.File(path, "r") as file:
            dataset = file[name]
            guards.require_small(path, dataset.chunks or ())
            values: Complexes = dataset[index[::-1]]
        return values.T  # MATLAB stores columns first, so HDF5 sees the axes reversed

    def described(name: str, node: Any) -> Variable:
        stored = node.attrs.get("MATLAB_class", "double")
        kind = _kind(stored.decode() if isinstance(stored, bytes) else str(stored))
        shape: tuple[int, ...] = ()
        if not isinstance(node, h5py.Dataset):
            kind = "sparse" if "MATLAB_sparse" in node.attrs else "struct"
        elif node.external or node.is_virtual:
            kind = "a link to another file"
        elif "MATLAB_sparse" in node.parent.attrs:
            kind = "a part of a sparse matrix"
        elif kind == "real":
            kind = kind_of(node.dtype)
            shape = (0, 0) if node.attrs.get("MATLAB_empty") else node.shape[::-1]
        dotted = name.replace("/", ".")
        return Variable(
            dotted, shape, kind, partial(fetch, name), seekable=True, nested="/" in name
        )

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)  # which follows no link out of the file
        nodes = {name: file[name] for name in names if name[0] != "#"}
        if not has_header and not any("MATLAB_class" in node.attrs for node in nodes.values()):
            raise InputError(
                f"{path} is HDF5 but not MATLAB's v7.3, so the order of its axes is unknown; "
                "save it with save -v7, or as .npy"
            )
        return [described(name, node) for name, node in nodes.items()]


# The v5 format.

_FILE_HEADER_BYTES = 128
_MATRIX_HEADER_BYTES = 1024  # ample for the flags, the shape and a name of 63 letters
_VALUE_BYTES = 16  # of a complex double, the largest type
_MATRIX = 14
_COMPRESSED = 15
_OPAQUE = 17
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_COMPLEX_FLAG = 0x800
_LOGICAL_FLAG = 0x200
_CLASSES = {1: "cell", 2: "struct", 4: "text", 5: "sparse"} | dict.fromkeys(range(6, 16), "real")
_DEEPEST = 8  # structs within structs; a bound, so that a damaged file cannot exhaust the stack


class _Matrix(NamedTuple):
    name: str
    shape: tuple[int, ...]
    kind: str
    fields: Iterator[tuple[int, memoryview]]  # those after the name


def _v5_variables(path: Path, order: str) -> Iterator[Variable]:
    """The variables, and what their structs and cells hold. `order` is < or >."""

    def whole(place: int, most: int) -> memoryview:
        content, complete, _ = _read(path, order, place, most)
        if not complete:
            raise ValueError("a variable does not match its header")
        return content

    place = _FILE_HEADER_BYTES
    end = path.stat().st_size
    while place < end:
        start, _, following = _read(path, order, place, _MATRIX_HEADER_BYTES)
        name, shape, kind, _ = _matrix(start, order)
        if name:  # the objects' store has no name
            content = partial(whole, place, _VALUE_BYTES * math.prod(shape) + _MATRIX_HEADER_BYTES)
            yield Variable(name, shape, kind, partial(_values, content, order))
        if name and kind in ("struct", "cell"):
            inside, complete, _ = _read(path, order, place, _VALUE_BYTES * guards.VALUES)
            if complete:
                yield from _members(name, _matrix(inside, order), order, 1)
        place = following
    if place > end:
        raise ValueError("its last variable is incomplete")


def _read(path: Path, order: str, place: int, most: int) -> tuple[memoryview, bool, int]:
    """At most `most` bytes of the matrix at `place`; whether that is all; the next one's place."""
    with path.open("rb") as stream:
        stream.seek(place)
        tag = stream.read(8)
        code, size = struct.unpack(order + "II", tag)
        content = stream.read(min(size, 2 * most))
    if code == _COMPRESSED:
        inflater = zlib.decompressobj()
        matrix = inflater.decompress(content, most)
        complete = inflater.eof
    else:
        matrix = tag + content
        complete = len(content) == size
    if struct.unpack_from(order + "I", matrix)[0] != _MATRIX:
        raise ValueError("a variable does not match its header")
    return memoryview(matrix)[8:], complete, place + 8 + size


def _fields(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type code and the content of each field."""
    place = 0
    while place < len(content):
        code, size = struct.unpack_from(order + "II", content, place)
        if code >> 16:  # up to four bytes share the tag
            size = code >> 16
            code &= 0xFFFF
            start = place + 4
            place += 8
        else:
            start = place + 8
            padding = -size % 8
            place = start + size + padding
        if start + size > min(place, len(content)):
            raise ValueError("a field runs past the end of its variable")
        yield code, content[start : start + size]


def _matrix(content: memoryview, order: str) -> _Matrix:
    fields = _fields(content, order)
    (flags,) = struct.unpack_from(order + "I", next(fields)[1])
    kind = "logical" if flags & _LOGICAL_FLAG else _CLASSES.get(flags & 0xFF, "object")
    sizes = b"" if flags & 0xFF == _OPAQUE else next(fields)[1]
    shape = struct.unpack(f"{order}{len(sizes) // 4}I", sizes)
    name = bytes(next(fields)[1]).decode("latin-1")
    if kind == "real" and flags & _COMPLEX_FLAG:
        kind = "complex"
    return _Matrix(name, shape, kind, fields)


def _values(content: Callable[[], memoryview], order: str, index: Index) -> Complexes:
    _, shape, kind, fields = _matrix(content(), order)
    stored = list(fields)
    expected = 2 if kind == "complex" else 1
    if len(stored) != expected or any(code not in _TYPES for code, _ in stored):
        raise ValueError("a variable's values are mislabelled")
    parts = [
        np.frombuffer(data, order + _TYPES[code]).reshape(shape, order="F")[index]
        for code, data in stored
    ]
    values = parts[0].astype(complex if kind == "complex" else float)
    if kind == "complex":
        values.imag = parts[1]
    return values


def _members(name: str, outer: _Matrix, order: str, depth: int) -> Iterator[Variable]:
    """What a struct or a cell array holds, named as MATLAB would address it."""
    count = math.prod(outer.shape)
    if count > limits.ELEMENTS or depth > _DEEPEST:
        return
    if outer.kind == "cell":
        names = [f"{name}{{{k + 1}}}" for k in range(count)]
    else:
        (_, length), (_, packed) = islice(outer.fields, 2)
        (width,) = struct.unpack(order + "I", length)
        keys = np.frombuffer(packed, f"S{width}").tolist() if len(packed) else []
        stems = [name] if count == 1 else [f"{name}({k + 1})" for k in range(count)]
        names = [f"{stem}.{key.decode('latin-1')}" for stem in stems for key in keys]
    for member, (_, content) in zip(names, outer.fields, strict=False):
        if not len(content):  # an empty matrix has no fields at all
            continue
        inner = _matrix(content, order)
        fetch = partial(_values, content.toreadonly, order)
        yield Variable(member, inner.shape, inner.kind, fetch, nested=True)
        if inner.kind in ("struct", "cell"):
            yield from _members(member, inner, order, depth + 1)
