"""A radar and its arrays, as a scenario file describes them."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.constants import speed_of_light

from beamseek import checks
from beamseek.errors import InputError
from beamseek.files.archive import is_stored_calibration, stored_mismatch
from beamseek.files.arrays import read_array
from beamseek.files.beams import Codebook, read_codebook
from beamseek.files.gains import read_calibration
from beamseek.files.guards import Selection, one_of
from beamseek.files.positions import FRAMES, in_own_frame
from beamseek.hints import Complexes
from beamseek.model.arrays import Array, array_at, ula, upa, with_beam_names
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar
from beamseek.studies.schema import ArrayTable, CodebookTable, RadarTable

_WAYS = ("elements", "columns", "positions_wavelengths", "positions_m", "file")
_READING = ("variable", "use_columns", "where", "unit")
_GOES_WITH = {
    "spacing_wavelengths": ("elements", "columns"),
    "rows": ("columns",),
    "frame": ("file", "positions_wavelengths", "positions_m"),
    **dict.fromkeys((*_READING, "missing"), ("file",)),
    **{f"calibration_{key}": ("calibration",) for key in (*_READING, "meaning")},
}


def build_radar(table: RadarTable, prior: Prior, folder: Path) -> Radar:
    """Keys that are left out keep `Radar`'s defaults."""
    arguments: dict[str, Any] = {
        key: None if value == "unknown" else value
        for key, value in table.model_dump(exclude_none=True).items()
    }
    for side in ("tx", "rx"):
        array = arguments[side] = build_array(f"radar.{side}", getattr(table, side), folder)
        key = f"{side}_codebook"
        if key in arguments:
            seen = prior
            if side == "tx" and prior.departure_range_deg is not None:
                seen = Prior(range_deg=prior.departure_range_deg)
            arguments[key], names = _codebook(key, getattr(table, key), array, seen, folder)
            arguments[side] = with_beam_names(array, names)
    if table.mismatch is None:
        arguments["mismatch"] = _calibrated_mismatch([table.tx, table.rx], folder)
    return Radar(**arguments)


def _calibrated_mismatch(arrays: list[ArrayTable], folder: Path) -> float | None:
    """The sum of the levels in files from `calibrate`; None, to learn it, if one has none."""
    total = 0.0
    for array in arrays:
        if array.file is not None and is_stored_calibration(folder / array.file):
            if (level := array_mismatch(array, folder)) is None:
                return None
            total += level
    return total


def _codebook(key: str, table: CodebookTable, array: Array, prior: Prior, folder: Path) -> Codebook:
    place = f"radar.{key}"
    given = [way for way in ("beams", "weights", "file") if getattr(table, way) is not None]
    if len(given) != 1:
        raise InputError(
            f"{place} needs exactly one of beams, weights, file; "
            f"it has {' and '.join(given) or 'none'}"
        )
    if table.file is not None:
        role = key.replace("_", "-")
        selection = Selection(table.variable, table.use_columns, table.where, role=role)
        return read_codebook(folder / table.file, array.elements, selection, table.meaning)
    for option in ("variable", "use_columns", "where", "meaning"):
        if getattr(table, option) is not None:
            raise InputError(f"{place}.{option} goes with file, not with {given[0]}")
    if table.beams is not None:
        return Codebook(even_beams(array, prior, table.beams))
    rows = [[_number(place, cell) for cell in row] for row in table.weights or []]
    if len({len(row) for row in rows}) != 1:
        raise InputError(f"{place} needs a row for each element, all with one entry for each beam")
    return Codebook(np.array(rows))


def even_beams(array: Array, prior: Prior, count: int) -> Complexes:
    """Beams steered at the middles of `count` equal parts of the range."""
    if prior.elevation_range_deg is not None:
        raise InputError(
            "a codebook's `beams` spreads them over azimuth alone; with an elevation range, "
            "give its weights or a file"
        )
    edges = np.linspace(*prior.range_deg, count + 1)
    return np.asarray(array.response((edges[1:] + edges[:-1]) / 2).T / np.sqrt(array.elements))


def _number(place: str, cell: str) -> complex:
    """TOML has no complex numbers, so they are text, with Python's j or MATLAB's i."""
    try:
        return complex(cell.lower().replace(" ", "").replace("i", "j"))
    except ValueError:
        raise InputError(
            f'{place} holds {cell!r:.40}; each weight must be a number, or text such as "0.5-1j"'
        ) from None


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
    if table.centred:
        array = array.centred()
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
        options = {key: getattr(table, key) for key in (*_READING, "frame", "missing")}
        return read_array(folder / table.file, table.carrier_hz, **options)
    if table.positions_m is None:
        positions = checks.reals("positions_wavelengths", table.positions_wavelengths)
    elif table.carrier_hz is None:
        raise InputError(f"{place}.positions_m needs carrier_hz beside it")
    else:
        wavelength = speed_of_light / checks.positive("carrier_hz", table.carrier_hz)
        positions = checks.reals("positions_m", table.positions_m) / wavelength
    return array_at(in_own_frame(positions, one_of("frame", table.frame, list(FRAMES))))
