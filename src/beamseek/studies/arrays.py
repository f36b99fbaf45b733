"""An array as a scenario file describes it."""

from pathlib import Path
from typing import Any

from scipy.constants import speed_of_light

from beamseek import checks
from beamseek.errors import InputError
from beamseek.files.arrays import read_array, read_calibration
from beamseek.files.positions import FRAMES, in_own_frame
from beamseek.files.selection import one_of
from beamseek.files.stored_calibration import stored_mismatch
from beamseek.model.array import Array, array_at, ula, upa
from beamseek.studies.tables import Table


class ArrayTable(Table):
    elements: int | None = None
    columns: int | None = None
    rows: int | None = None
    spacing_wavelengths: float | None = None
    positions_wavelengths: list[Any] | None = None
    positions_m: list[Any] | None = None
    carrier_hz: float | None = None
    file: str | None = None
    variable: str | list[str] | None = None
    use_columns: str | list[str] | None = None
    where: dict[str, float | str] | None = None
    unit: str | None = None
    frame: str | None = None
    calibration: str | None = None
    calibration_meaning: str | None = None
    calibration_unit: str | None = None
    calibration_variable: str | list[str] | None = None
    calibration_use_columns: str | list[str] | None = None
    calibration_where: dict[str, float | str] | None = None


_WAYS = ("elements", "columns", "positions_wavelengths", "positions_m", "file")
_READING = ("variable", "use_columns", "where", "unit")
_GOES_WITH = {
    "spacing_wavelengths": ("elements", "columns"),
    "rows": ("columns",),
    "frame": ("file", "positions_wavelengths", "positions_m"),
    **dict.fromkeys(_READING, ("file",)),
    **{f"calibration_{key}": ("calibration",) for key in (*_READING, "meaning")},
}


def build_array(place: str, table: ArrayTable, folder: Path) -> Array:
    """`place` names the table in messages, and its files are relative to `folder`."""
    given = [way for way in _WAYS if getattr(table, way) is not None]
    if len(given) != 1:
        raise InputError(
            f"{place} needs exactly one of {', '.join(_WAYS)}; "
            f"it has {' and '.join(given) or 'none'}"
        )
    for key, owners in _GOES_WITH.items():
        if getattr(table, key) is not None and all(getattr(table, o) is None for o in owners):
            raise InputError(f"{place}.{key} goes with {' or '.join(owners)}, not with {given[0]}")
    array = _uncalibrated(place, table, folder)
    if table.calibration is None:
        return array
    options = {key: getattr(table, f"calibration_{key}") for key in (*_READING, "meaning")}
    return array.calibrated(read_calibration(folder / table.calibration, array.elements, **options))


def array_mismatch(table: ArrayTable, folder: Path) -> float | None:
    """The level that a file from `beamseek calibrate` brings; None for any other array."""
    return None if table.file is None else stored_mismatch(folder / table.file)


def _uncalibrated(place: str, table: ArrayTable, folder: Path) -> Array:
    spacing = 0.5 if table.spacing_wavelengths is None else table.spacing_wavelengths
    if table.elements is not None:
        return ula(table.elements, spacing)
    if table.columns is not None:
        if table.rows is None:
            raise InputError(f"{place}.columns needs rows beside it, for a panel")
        return upa(table.columns, table.rows, spacing)
    if table.file is not None:
        options = {key: getattr(table, key) for key in (*_READING, "frame")}
        return read_array(folder / table.file, table.carrier_hz, **options)
    if table.positions_m is None:
        positions = checks.reals("positions_wavelengths", table.positions_wavelengths)
    elif table.carrier_hz is None:
        raise InputError(f"{place}.positions_m needs carrier_hz beside it")
    else:
        wavelength = speed_of_light / checks.positive("carrier_hz", table.carrier_hz)
        positions = checks.reals("positions_m", table.positions_m) / wavelength
    return array_at(in_own_frame(positions, one_of("frame", table.frame, list(FRAMES))))
