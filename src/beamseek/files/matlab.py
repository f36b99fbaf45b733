"""MATLAB's .mat files: v4, v5 (which `save -v6` and `-v7` write) and v7.3.

SciPy trusts a v5 file's type codes and lengths, and a wrong one can end the process. That format
is a plain sequence of tagged fields, so it is read here, with each one checked.
"""

import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from beamseek import limits
from beamseek.errors import InputError
from beamseek.files import guards
from beamseek.files.variables import Index, Variable, kind_of
from beamseek.hints import Complexes

_HDF5_MARK = b"\x89HDF"
_V5_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}


def matlab_variables(path: Path, wanted: Sequence[str] = ()) -> list[Variable]:
    """If the `wanted` names are all those of plain matrices, structs and cells may stay shut."""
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
        order = _V5_ORDERS[start[124:128]]
        outer = list(_v5_variables(path, order, deepest=0))
        numeric = {variable.name for variable in outer if variable.is_numeric}
        if wanted and numeric.issuperset(wanted):
            return outer
        return list(_v5_variables(path, order, _DEEPEST))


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
_BLOCK_BYTES = 2**16  # read or inflated at a time, when passing over a variable
_NAMES_BYTES = 2**20  # ample for a matrix's flags, its shape, or the names of a struct's fields
_PART_BYTES = 8  # of a double, the largest type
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


class _Stream:
    """The bytes of the variable at `place`, read or inflated only as they are asked for."""

    def __init__(self, file: BinaryIO, place: int, order: str) -> None:
        self.order = order  # < or >
        self.position = 0
        file.seek(place)
        code, size = struct.unpack(order + "II", file.read(8))
        self.following = place + 8 + size  # the next variable's place in the file
        self._file = file
        self._inflater = zlib.decompressobj() if code == _COMPRESSED else None
        if self._inflater is None:
            file.seek(place)

    def read(self, count: int) -> bytearray:
        content = bytearray()
        while len(content) < count:
            piece = self._some(min(count - len(content), _BLOCK_BYTES))
            if not piece:
                raise ValueError("a variable does not match its header")
            content += piece
        self.position += count
        return content

    def skip_to(self, position: int) -> None:
        if position < self.position:
            raise ValueError("a field runs past the end of its variable")
        if self._inflater is None:
            self._file.seek(position - self.position, 1)
            self.position = position
        while self.position < position:
            self.read(min(position - self.position, _BLOCK_BYTES))

    def verify(self, end: int) -> None:
        """Inflate up to the variable's `end`, where the checksum is, and nothing else may be."""
        self.skip_to(end)
        if self._inflater is None:
            return
        self._some(7)  # any padding
        if self._some(1) or not self._inflater.eof:
            raise ValueError("a variable does not match its header")

    def _some(self, most: int) -> bytes:
        """At least one byte, unless the variable has ended."""
        if self._inflater is None:
            return self._stored(most)
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._stored(_BLOCK_BYTES)
            if (piece := self._inflater.decompress(packed, most)) or not packed:
                return piece
        return b""

    def _stored(self, most: int) -> bytes:
        return self._file.read(max(min(most, self.following - self._file.tell()), 0))

    def field(self, most: int = _NAMES_BYTES) -> tuple[int, bytearray]:
        """The type code and the content of the next field."""
        self.skip_to(self.position + -self.position % 8)
        tag = self.read(8)
        code, size = struct.unpack(self.order + "II", tag)
        if 0 < code >> 16 <= 4:  # up to four bytes share the tag
            return code & 0xFFFF, tag[4 : 4 + (code >> 16)]
        if code >> 16 or size > most:
            raise ValueError("a field runs past the end of its variable")
        return code, self.read(size)


class _Matrix(NamedTuple):
    name: str
    shape: tuple[int, ...]
    kind: str
    start: int  # this and `end` are positions in the stream
    end: int


def _v5_variables(path: Path, order: str, deepest: int) -> Iterator[Variable]:
    """The variables, and what their structs and cells hold, down to the depth `deepest`."""
    place = _FILE_HEADER_BYTES
    end = path.stat().st_size
    with path.open("rb") as file:
        while place < end:
            stream = _Stream(file, place, order)
            outer = _matrix(stream)
            if outer.name:  # the objects' store has no name
                for name, matrix in _with_members(stream, outer.name, outer, deepest):
                    fetch = partial(_values, path, place, order, matrix.start, outer.end)
                    nested = matrix is not outer
                    yield Variable(name, matrix.shape, matrix.kind, fetch, nested=nested)
            place = stream.following
    if place > end:
        raise ValueError("its last variable is incomplete")


def _matrix(stream: _Stream) -> _Matrix:
    """The header of the next matrix. The stream stops after its name."""
    stream.skip_to(stream.position + -stream.position % 8)
    start = stream.position
    code, size = struct.unpack(stream.order + "II", stream.read(8))
    end = stream.position + size
    if code != _MATRIX:
        raise ValueError("a variable does not match its header")
    if not size:  # an empty member has no fields at all
        return _Matrix("", (0, 0), "real", start, end)
    (flags,) = struct.unpack_from(stream.order + "I", stream.field()[1])
    kind = "logical" if flags & _LOGICAL_FLAG else _CLASSES.get(flags & 0xFF, "object")
    sizes = b"" if flags & 0xFF == _OPAQUE else stream.field()[1]
    shape = struct.unpack(f"{stream.order}{len(sizes) // 4}I", sizes)
    name = stream.field()[1].decode("latin-1")
    if kind == "real" and flags & _COMPLEX_FLAG:
        kind = "complex"
    return _Matrix(name, shape, kind, start, end)


def _with_members(
    stream: _Stream, name: str, matrix: _Matrix, deepest: int
) -> Iterator[tuple[str, _Matrix]]:
    """A matrix, and what it holds if it is a struct or a cell array, named as in MATLAB."""
    yield name, matrix
    count = math.prod(matrix.shape)
    if matrix.kind not in ("struct", "cell") or count > limits.ELEMENTS or not deepest:
        return
    if matrix.kind == "cell":
        names = [f"{name}{{{k + 1}}}" for k in range(count)]
    else:
        (width,) = struct.unpack(stream.order + "I", stream.field()[1])
        packed = stream.field()[1]
        keys = np.frombuffer(packed, f"S{width}").tolist() if packed else []
        stems = [name] if count == 1 else [f"{name}({k + 1})" for k in range(count)]
        names = [f"{stem}.{key.decode('latin-1')}" for stem in stems for key in keys]
    end = stream.position
    for member in names:
        stream.skip_to(end)  # not before it is needed, so that the last member is never inflated
        inner = _matrix(stream)
        end = inner.end
        if inner.end > inner.start + 8:
            yield from _with_members(stream, member, inner, deepest - 1)


def _values(path: Path, place: int, order: str, start: int, last: int, index: Index) -> Complexes:
    """Of the matrix at `start`, within the variable that ends at `last`."""
    with path.open("rb") as file:
        stream = _Stream(file, place, order)
        stream.skip_to(start)
        _, shape, kind, _, end = _matrix(stream)
        parts = []
        for _ in range(2 if kind == "complex" else 1):
            code, content = stream.field(_PART_BYTES * math.prod(shape))
            if code not in _TYPES:
                raise ValueError("a variable's values are mislabelled")
            stored = np.frombuffer(content, order + _TYPES[code])
            parts.append(stored.reshape(shape, order="F")[index])
        if not 0 <= end - stream.position < 8:
            raise ValueError("a variable's values are mislabelled")
        stream.verify(last)
    values = parts[0].astype(complex if kind == "complex" else float)
    if kind == "complex":
        values.imag = parts[1]
    return values
