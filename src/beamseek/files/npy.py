"""NumPy's .npy and .npz files. Nothing is unpickled."""

import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from numpy.lib import format as npy_format

from beamseek.files import guards
from beamseek.files.variables import Variable, kind_of
from beamseek.hints import Complexes

_HEADER_BYTES = 2**14


def numpy_variables(path: Path) -> list[Variable]:
    with guards.parsing(path, "a NumPy file"):
        with path.open("rb") as stream:
            is_archive = stream.read(2) == b"PK"
        if not is_archive:
            return [_variable(path.stem, lambda: path.open("rb"))]
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if name.endswith(".npy")]
        return [_variable(name[:-4], partial(_member, path, name)) for name in members]


@contextmanager
def _member(path: Path, name: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(name) as stream:
        yield stream


def _variable(name: str, opened: Callable[[], AbstractContextManager[IO[bytes]]]) -> Variable:
    with opened() as stream:
        start = io.BytesIO(stream.read(_HEADER_BYTES))
    if npy_format.read_magic(start) == (1, 0):
        shape, _, dtype = npy_format.read_array_header_1_0(start)
    else:
        shape, _, dtype = npy_format.read_array_header_2_0(start)

    def fetch() -> Complexes:
        with opened() as stream:
            values = npy_format.read_array(stream, allow_pickle=False)
            if stream.read(1):
                raise ValueError("more follows the first array")
        return values

    return Variable(name, shape, kind_of(dtype), fetch)
