"""An array as a scenario file describes it."""

from pathlib import Path
from typing import Any

from scipy.constants import speed_of_light

from beamseek import checks
from beamseek.errors import InputError
from beamseek.files.arrays import read_array, read_calibration
from beamseek.model.array import Array, array_at, ula
from beamseek.studies.tables import Table


class ArrayTable(Table):
    elements: int | None = None
    spacing_wavelengths: float | None = None
    positions_wavelengths: list[Any] | None = None
    positions_m: list[Any] | None = None
    carrier_hz: float | None = None
    file: str | None = None
    calibration: str | None = None


def build_array(place: str, table: ArrayTable, folder: Path) -> Array:
    ways = ("elements", "positions_wavelengths", "positions_m", "file")
    given = [way for way in ways if getattr(table, way) is not None]
    if len(given) != 1:
        raise InputError(
            f"{place} needs exactly one of {', '.join(ways)}; "
            f"it has {' and '.join(given) or 'none'}"
        )
    if table.spacing_wavelengths is not None and table.elements is None:
        raise InputError(f"{place}.spacing_wavelengths goes with elements, not with {given[0]}")
    if table.elements is not None:
        spacing = table.spacing_wavelengths
        array = ula(table.elements, 0.5 if spacing is None else spacing)
    elif table.file is not None:
        array = read_array(folder / table.file, table.carrier_hz)
    elif table.positions_m is None:
        array = array_at(table.positions_wavelengths or [])
    elif table.carrier_hz is None:
        raise InputError(f"{place}.positions_m needs carrier_hz beside it")
    else:
        wavelength = speed_of_light / checks.positive("carrier_hz", table.carrier_hz)
        array = array_at(checks.reals("positions_m", table.positions_m) / wavelength)
    if table.calibration is not None:
        array = array.calibrated(read_calibration(folder / table.calibration, array.elements))
    return array
