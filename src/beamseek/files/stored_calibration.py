"""The file that `beamseek calibrate` writes: a whole array, with its level of mismatch."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from beamseek import checks
from beamseek.files import guards
from beamseek.files.archive import Arrays, read_archive, write_archive
from beamseek.model.array import Array, array_at, calibration_of, pattern_of, with_pattern
from beamseek.model.patterns import Pattern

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
    arrays: Arrays = {"positions_wavelengths": array.positions_wavelengths}
    if (calibration := calibration_of(array)) is not None:
        arrays["gains" if calibration.ndim == 1 else "coupling"] = calibration
    if (pattern := pattern_of(array)) is not None:
        arrays["pattern"] = pattern.values
        arrays |= dict(zip(("azimuths_rad", "elevations_rad"), pattern.knots, strict=False))
    write_archive(path, _KIND, VERSION, {"findings": findings}, arrays)


def read_stored(path: Path) -> tuple[Array, dict[str, Any]]:
    """The array, and what the calibration found: at least `mismatch`, a number or None."""
    with read_archive(path, _KIND, VERSION) as (header, arrays), guards.about(path):
        array = array_at(arrays["positions_wavelengths"])
        if "pattern" in arrays:
            names = [name for name in ("azimuths_rad", "elevations_rad") if name in arrays]
            knots = tuple(checks.reals(name, arrays[name]) for name in names)
            values = checks.complexes("the pattern", arrays["pattern"])
            pattern = Pattern(knots, values.reshape(*map(len, knots), array.elements))
            array = with_pattern(array, pattern)
            array.response(np.degrees(knots[0][0]), np.degrees(knots[1][0]) if knots[1:] else None)
        if "gains" in arrays:
            array = array.calibrated(arrays["gains"])
        if "coupling" in arrays:
            array = array.coupled(arrays["coupling"])
        findings = dict(header["findings"])
        if findings["mismatch"] is not None:
            checks.positive("mismatch", findings["mismatch"])
        return array, findings
