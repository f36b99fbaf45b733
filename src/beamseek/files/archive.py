"""beamseek's own binary files: a NumPy .npz of plain arrays, with a versioned JSON header."""

import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamseek import __version__, checks
from beamseek.errors import InputError
from beamseek.files import guards
from beamseek.files.atomic import replacing
from beamseek.model.arrays import Array, packed_array, unpacked_array

_MOST_BYTES = 2**32  # unpacked, so that a small damaged file cannot fill the memory
_BROKEN_ZIP = zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError
_MALFORMED_CONTENT = LookupError, TypeError, ValueError, AttributeError, OverflowError
Arrays = dict[str, NDArray[Any]]


def write_archive(
    path: Path, kind: str, version: int, header: Mapping[str, Any], arrays: Arrays
) -> None:
    stamp = {"format": f"beamseek {kind}", "version": version, "written_by": __version__}
    text = np.frombuffer(json.dumps(stamp | dict(header)).encode(), np.uint8)
    members: dict[str, Any] = {"header": text, **arrays}
    with replacing(path) as stream:
        np.savez(stream, **members)


@contextmanager
def read_archive(path: Path, kind: str, version: int) -> Iterator[tuple[dict[str, Any], Arrays]]:
    """The header and the arrays. Whatever the block finds missing or malformed is reported."""
    if not path.is_file():
        raise InputError(f"{path}: no such file; a beamseek {kind} file is needed")
    try:
        arrays = _members(path)
        header = json.loads(arrays.pop("header").tobytes())
        require_format(path, header, kind, version)
        yield header, arrays
    except InputError:
        raise
    except _BROKEN_ZIP + _MALFORMED_CONTENT as error:
        raise InputError(
            f"{path} is not a beamseek {kind} file, or is damaged ({type(error).__name__}: {error})"
        ) from error


def require_format(path: Path, header: Mapping[str, Any], kind: str, version: int) -> None:
    if header["format"] != f"beamseek {kind}":
        raise InputError(f"{path} holds a {header['format']}; a beamseek {kind} is needed")
    if header["version"] not in range(1, version + 1):
        raise InputError(
            f"{path} has {kind} format version {header['version']!r}, and this beamseek "
            f"({__version__}) reads up to version {version}; upgrade beamseek to open it"
        )


def _members(path: Path) -> Arrays:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise ValueError(f"it unpacks to more than {_MOST_BYTES} bytes")
        for member in archive.infolist():
            with archive.open(member) as stream:
                np.lib.format.read_magic(stream)
                shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
                if prod(shape) * dtype.itemsize > member.file_size:
                    raise ValueError(f"{member.filename} declares more data than it holds")
                stream.seek(0)
                array = np.lib.format.read_array(stream, allow_pickle=False)
            arrays[member.filename.removesuffix(".npy")] = array
    return arrays


# The file that `beamseek calibrate` writes: a whole array, with its mismatch.

_CALIBRATION_VERSION = 2  # which may hold what held-out sweeps showed, as `logged`
_CALIBRATION = "calibration"


def is_stored_calibration(path: Path) -> bool:
    """Whether the file is one of beamseek's own with an array in it, whatever its name."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {"header.npy", "positions_wavelengths.npy"} <= set(archive.namelist())
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def stored_mismatch(path: Path) -> float | None:
    """The mismatch that an array file brings. Only a calibration on several directions has one."""
    if not is_stored_calibration(path):
        return None
    _, findings = read_stored(path)
    mismatch: float | None = findings["mismatch"]
    return mismatch


def write_stored(path: Path, array: Array, findings: dict[str, Any]) -> None:
    write_archive(
        path, _CALIBRATION, _CALIBRATION_VERSION, {"findings": findings}, packed_array(array)
    )


def read_stored(path: Path) -> tuple[Array, dict[str, Any]]:
    """The array, and what the calibration found: at least `mismatch`, a number or None."""
    with (
        read_archive(path, _CALIBRATION, _CALIBRATION_VERSION) as (header, arrays),
        guards.about(path),
    ):
        findings = dict(header["findings"])
        if findings["mismatch"] is not None:
            checks.positive("mismatch", findings["mismatch"])
        return unpacked_array(arrays), findings
