"""The file that `beamseek calibrate` writes: a whole array, with its level of mismatch."""

import zipfile
from pathlib import Path
from typing import Any

from beamseek import checks
from beamseek.files import guards
from beamseek.files.archive import read_archive, write_archive
from beamseek.model.arrays import Array, packed_array, unpacked_array

VERSION = 1
_KIND = "calibration"


def is_stored_calibration(path: Path) -> bool:
    """Whether the file is one of beamseek's own with an array in it, whatever its name."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {"header.npy", "positions_wavelengths.npy"} <= set(archive.namelist())
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def stored_mismatch(path: Path) -> float | None:
    """The level that an array file brings. Only a calibration on several directions has one."""
    level: float | None = read_stored(path)[1]["mismatch"] if is_stored_calibration(path) else None
    return level


def write_stored(path: Path, array: Array, findings: dict[str, Any]) -> None:
    write_archive(path, _KIND, VERSION, {"findings": findings}, packed_array(array))


def read_stored(path: Path) -> tuple[Array, dict[str, Any]]:
    """The array, and what the calibration found: at least `mismatch`, a number or None."""
    with read_archive(path, _KIND, VERSION) as (header, arrays), guards.about(path):
        findings = dict(header["findings"])
        if findings["mismatch"] is not None:
            checks.positive("mismatch", findings["mismatch"])
        return unpacked_array(arrays), findings
