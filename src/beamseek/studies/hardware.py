"""A radar as a scenario file describes it."""

from pathlib import Path
from typing import Any

import numpy as np

from beamseek.errors import InputError
from beamseek.files.beams import read_codebook
from beamseek.files.stored_calibration import is_stored_calibration
from beamseek.hints import Complexes
from beamseek.model.array import Array
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar
from beamseek.studies.arrays import ArrayTable, array_mismatch, build_array
from beamseek.studies.schema import CodebookTable, RadarTable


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
            arguments[key] = _codebook(f"radar.{key}", getattr(table, key), array, prior, folder)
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


def _codebook(
    place: str, table: CodebookTable, array: Array, prior: Prior, folder: Path
) -> Complexes:
    """(elements, K)."""
    given = [way for way in ("beams", "weights", "file") if getattr(table, way) is not None]
    if len(given) != 1:
        raise InputError(
            f"{place} needs exactly one of beams, weights, file; "
            f"it has {' and '.join(given) or 'none'}"
        )
    if table.file is not None:
        return read_codebook(folder / table.file, array.elements, table.variable)
    if table.variable is not None:
        raise InputError(f"{place}.variable goes with file, not with {given[0]}")
    if table.beams is not None:
        return even_beams(array, prior, table.beams)
    rows = [[_number(place, cell) for cell in row] for row in table.weights or []]
    if len({len(row) for row in rows}) != 1:
        raise InputError(f"{place} needs a row for each element, all with one entry for each beam")
    return np.array(rows)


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
