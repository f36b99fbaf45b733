"""An array as named plain arrays, for the files that hold one."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from beamseek import checks
from beamseek.hints import Complexes
from beamseek.model.array import Array, array_at, calibration_of, pattern_of, with_pattern
from beamseek.model.patterns import Pattern

_KNOTS = ("angles_rad", "elevations_rad")


def packed_array(array: Array) -> dict[str, Complexes]:
    parts = {"positions_wavelengths": array.positions_wavelengths}
    if (calibration := calibration_of(array)) is not None:
        parts["calibration"] = calibration
    if (pattern := pattern_of(array)) is not None:
        parts |= dict(zip(_KNOTS, pattern.knots, strict=False)) | {"pattern": pattern.values}
    return parts | ({"sectors": np.array(True)} if array.sectors else {})


def unpacked_array(parts: Mapping[str, Complexes]) -> Array:
    """The array that `packed_array` was given, to the last digit, and checked like a user's."""
    array = array_at(parts["positions_wavelengths"])
    positions = parts["positions_wavelengths"]
    if positions.dtype == float and np.allclose(positions, array.positions_wavelengths, 0, 1e-8):
        positions.flags.writeable = False
        array = replace(array, positions_wavelengths=positions)
    if "pattern" in parts:
        knots = tuple(
            checks.reals("the table's angles", parts[key]) for key in _KNOTS if key in parts
        )
        values = checks.complexes("the table", parts["pattern"])
        array = with_pattern(
            array, Pattern(knots, values.reshape(*map(len, knots), array.elements))
        )
    if "calibration" in parts:
        calibration = parts["calibration"]
        array = (
            array.calibrated(calibration) if calibration.ndim == 1 else array.coupled(calibration)
        )
    return replace(array, sectors="sectors" in parts)
