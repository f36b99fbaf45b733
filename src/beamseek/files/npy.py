"""NumPy's .npy and .npz files. Nothing is unpickled."""

import io
import math
import zipfile
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from beamseek.files import guards
from beamseek.files.variables import Index, Variable, kind_of
from beamseek.hints import Complexes

_HEADER_BYTES = 2**14  # more than the 10,000 that NumPy itself accepts


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]
    size: int  # in bytes


def numpy_variables(path: Path) -> list[Variable]:
    with guards.parsing(path, "a NumPy file"):
        with path.open("rb") as stream:
            is_archive = stream.read(2) == b"PK"
        if not is_archive:
            return [_mapped(path)]
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            return [_member(path, archive, name) for name in names]


def _header(stream: IO[bytes]) -> _Header:
    start = io.BytesIO(stream.read(_HEADER_BYTES))
    if npy_format.read_magic(start) == (1, 0):
        shape, fortran_order, dtype = npy_format.read_array_header_1_0(start)
    else:
        shape, fortran_order, dtype = npy_format.read_array_header_2_0(start)
    return _Header(shape, fortran_order, dtype, start.tell())


def _mapped(path: Path) -> Variable:
    with path.open("rb") as stream:
        shape, fortran_order, dtype, start = _header(stream)

    def fetch(index: Index) -> Complexes:
        if path.stat().st_size != start + math.prod(shape) * dtype.itemsize:
            raise ValueError("its length does not match its header")
        whole = np.memmap(path, dtype, "r", start, shape, "F" if fortran_order else "C")
        return np.array(whole[index])

    return Variable(path.stem, shape, kind_of(dtype), fetch, seekable=True)


def _member(path: Path, archive: zipfile.ZipFile, name: str) -> Variable:
    with archive.open(name) as stream:
        header = _header(stream)

    def fetch(index: Index) -> Complexes:
        with zipfile.ZipFile(path) as archive, archive.open(name) as stream:
            values = npy_format.read_array(stream, allow_pickle=False)
            if stream.read(1):
                raise ValueError("more follows the first array")
        return np.asarray(values[index])

    return Variable(name.removesuffix(".npy"), header.shape, kind_of(header.dtype), fetch)
