"""The positions of an array's elements, from a table in any unit and frame."""

from pathlib import Path

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files.columns import Column, words
from beamseek.files.guards import Selection, counted, listed, one_of, tell
from beamseek.files.sources import is_text
from beamseek.files.table import Table, element_counter, require_each_once, table_of
from beamseek.hints import Reals

FRAMES = {
    "beamseek": [0, 1, 2],
    "matlab": [1, 0, 2],  # x is broadside, and azimuth grows towards y
    "sionna": [1, 0, 2],
    "face": [0, 2, 1],  # a drawing of the panel: x across, y up and z towards broadside
}
"""For each frame, its axes that are beamseek's x, y and z."""

_PITCH_TOLERANCE = 0.05  # allows for positions that were measured or rounded
_LATTICE_SHARE = 0.7  # above the 4 of 6 elements that a hexagon has in two like rows
_LIGHT_M_PER_S = 299_792_458.0
_METRES = {"mm": 1e-3, "cm": 1e-2} | dict.fromkeys(("m", "metres", "meters"), 1.0)
_WAVELENGTHS = {"wavelengths", "wavelength", "lambda", "λ"}
LENGTHS = {*_METRES, *_WAVELENGTHS}


def axis_columns(table: Table, axis: str) -> list[Column]:
    """The columns named after an axis. A name such as x1 or x_re is an element's."""
    return [
        column
        for column, label in table.meanings().items()
        if axis in label.element and not (label.part or label.numbers or column.is_complex)
    ]


def named_axes(path: Path, name: str, values: Reals, frame: str | None) -> Table:
    """A bare (N,), (N, 2) or (N, 3) matrix, or its transpose, under x, y, z and its own unit."""
    unit = " ".join(word for word in words(name) if word in LENGTHS)
    if values.ndim == 1 or 1 in values.shape:  # along the array, whatever that axis is called
        along = "xyz"[FRAMES[frame or "beamseek"][0]]
        return table_of(path, [(f"{along} {unit}".strip(), values.ravel())])
    if values.shape[1] > 3 or (len(values) == 3 and frame == "matlab"):
        values = values.T
    elif len(values) in (2, 3) and values.shape[1] > 1 and frame is None:
        raise InputError(
            f"{path} holds positions of shape {values.shape}, whose rows may be elements or axes; "
            "give --array-frame (frame= in Python): matlab for a column to an element, or beamseek"
        )
    return table_of(
        path, [(f"{a} {unit}".strip(), v) for a, v in zip("xyz", values.T, strict=False)]
    )


def read_positions(
    table: Table, selection: Selection, carrier_hz: float | None, frame: str | None
) -> Reals:
    """(N, 3) in wavelengths and in beamseek's frame, or (N, 2) if z does not vary."""
    if counter := element_counter(table):
        require_each_once(table, counter)
    columns = _axes(table, selection)
    stored = np.zeros((len(table.lines), 3))
    for axis, column in columns.items():
        stored[:, axis] = table.numbers(column)
    if frame is None:
        _question_frame(table, stored, selection)
    elif frame != "beamseek" and len(stored) > 1:
        _question_endfire(table, in_own_frame(stored, frame), frame)

    units = set()
    for axis, column in list(columns.items()):
        if axis == 2 and not np.ptp(stored[:, axis]):
            stored[:, axis] = 0  # a common height, whatever its unit
            continue
        unit = _unit(table, column, selection, frame, carrier_hz)
        if unit in _METRES and carrier_hz is None and axis == 2:
            warn(f"{table.path}: left out {column.name}; it is a length, so carrier_hz is needed")
            stored[:, axis] = 0
            del columns[axis]
            continue
        with np.errstate(over="ignore", invalid="ignore"):
            stored[:, axis] *= _wavelengths_in(table, column, unit, carrier_hz)
        units.add(unit)
    _warn_of_total(table, stored)

    origin = f"{listed(c.short_name for c in columns.values())} in {listed(sorted(units))}"
    rest = [column.short_name for column in table.without(*columns.values()).columns]
    what = f"the positions of {counted(len(stored), 'element')}"
    tell(what, table.path, f"{origin}, frame {frame or 'beamseek'}", [*rest, *table.left_out])
    return in_own_frame(stored, frame or "beamseek")


def in_own_frame(positions: Reals, frame: str | None) -> Reals:
    """Rows of x and y, or of x, y and z, turned from `frame` into beamseek's."""
    if frame is None or positions.shape[1:] not in ((2,), (3,)):
        return positions
    turned = np.pad(positions, [(0, 0), (0, 3 - positions.shape[1])])[:, FRAMES[frame]]
    return turned if turned[:, 2].any() else turned[:, :2]


def _axes(table: Table, selection: Selection) -> dict[int, Column]:
    """The column of each axis that the table has, by the axis's place in x, y, z."""
    chosen = table.chosen(selection)
    found = {}
    for place, axis in enumerate("xyz"):
        columns = [c for c in axis_columns(table, axis) if chosen is None or c in chosen]
        if columns:
            found[place] = columns
    if chosen is not None and sum(map(len, found.values())) < len(chosen):
        if len(chosen) > 3 or any(column.is_complex for column in chosen):
            raise InputError(f"{table.path}: positions need up to three real columns: x, y and z")
        return dict(enumerate(chosen))
    for columns in found.values():
        if len(columns) > 1:
            raise InputError(
                f"{table.path} gives one axis twice, in {columns[0].name} and {columns[1].name}; "
                f"choose with {selection.option('use_columns')}"
            )
    return {place: column for place, (column,) in found.items()}


def _question_frame(table: Table, stored: Reals, selection: Selection) -> None:
    """Speak up when the layout is usual in another frame, and odd in this one."""
    extents = np.ptp(stored, axis=0)
    x, y, z = extents > 1e-9 * extents.max()  # whether each varies by more than rounding errors
    if y and not x:
        doubt = (
            f"{table.path}: the {'panel lies in y and z' if z else 'line lies along y'}, as "
            "MATLAB's and Sionna's do, but beamseek's y points to broadside; give "
            f"{selection.option('frame', 'matlab')}, or beamseek if it does point that way"
        )
        # A table that names x too can mean what it says. A bare matrix is surely MATLAB's.
        if z or not (is_text(table.path) and axis_columns(table, "x")):
            raise InputError(doubt)
        warn(doubt)
    if x and y and not z and _is_lattice(stored[:, 0], stored[:, 1]):
        warn(
            f"{table.path}: the elements form a grid in x and y, and y is depth, towards "
            "broadside; a panel's face needs x and z, so rename y or give "
            f"{selection.option('frame', 'face')}; if the array does lie flat, give beamseek"
        )


def _question_endfire(table: Table, positions: Reals, frame: str) -> None:
    extents = np.ptp(positions, axis=0)
    if extents[1] and np.all(np.delete(extents, 1) <= 1e-9 * extents[1]):
        warn(
            f"{table.path}: in the frame {frame!r} the line points towards broadside, so it cannot "
            "tell left from right; if it runs along the array, leave out the frame"
        )


def _is_lattice(x: Reals, y: Reals) -> bool:
    """Whether most elements lie in rows of one pitch, as a panel's do and a circle's do not."""
    heights = np.round((y - y.min()) / np.ptp(y), 2)  # a row is level to 1% of the whole height
    rows = [np.sort(x[heights == height]) for height in np.unique(heights)]
    rows = [row for row in rows if len(row) > 1]
    if len(rows) < 2:
        return False
    pitches = np.array([np.diff(row).min() for row in rows])
    alike = np.isclose(pitches, pitches.min(), rtol=_PITCH_TOLERANCE, atol=0)
    in_lattice = sum(len(row) for row, like in zip(rows, alike, strict=True) if like)
    return in_lattice > _LATTICE_SHARE * len(x)


def _unit(
    table: Table, column: Column, selection: Selection, frame: str | None, carrier_hz: float | None
) -> str:
    given = one_of("the unit of positions", selection.unit, sorted(LENGTHS))
    named = LENGTHS.intersection(column.words)
    if given or len(named) == 1:
        return given or named.pop()
    if not named and frame == "matlab" and carrier_hz is not None:
        return "m"  # as getElementPosition gives them; wavelengths would need no carrier
    raise InputError(
        f"{table.path}: {column.name} has no known unit; end its name in _wavelengths or _m, "
        f"or give {selection.option('unit', 'wavelengths')}, or m, cm or mm"
    )


def _wavelengths_in(table: Table, column: Column, unit: str, carrier_hz: float | None) -> float:
    if unit in _WAVELENGTHS:
        return 1.0
    if carrier_hz is None:
        raise InputError(
            f"{table.path}: {column.name} is a length, so carrier_hz is needed; "
            "or give the positions in wavelengths"
        )
    return _METRES[unit] * carrier_hz / _LIGHT_M_PER_S


def _warn_of_total(table: Table, positions: Reals) -> None:
    """A total without a label looks like one more element, far from an even line."""
    above = positions[:-1]
    last = positions[-1]
    if len(above) < 3 or not np.isfinite(positions).all():
        return
    steps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    if np.allclose(last, above.sum(axis=0)) and not np.isclose(steps[-1], steps[:-1]).any():
        warn(f"{table.path}: line {table.lines[-1]} is the sum of those above; is it an element?")
