"""Antenna arrays and their calibrations, from files."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from beamseek import checks
from beamseek.errors import InputError, warn
from beamseek.files import formats, guards, labels, variables
from beamseek.files.columns import NAME_THE_PARTS, element_columns, rows_are_elements
from beamseek.files.matrix import read_values
from beamseek.files.table import Table, parse_table
from beamseek.files.text import read_text
from beamseek.hints import Complexes, Reals
from beamseek.model.array import Array, array_at
from beamseek.model.measured import measured_array

_LIGHT_M_PER_S = 299_792_458.0
_METRES = {"mm": 1e-3, "cm": 1e-2} | dict.fromkeys(("m", "metres", "meters"), 1.0)
_WAVELENGTHS = {"wavelengths", "wavelength", "lambda", "λ"}
_ANGLES = {"angle", "angles", "azimuth", "az", "pan", "theta", "phi", "aoa", "doa", "bearing"}
_TWO_KINDS = (
    "an array needs positions under the header x_wavelengths or x_m, "
    "or a column of angles in degrees and then a complex response per element"
)


def read_array(path: str | os.PathLike[str], carrier_hz: float | None = None) -> Array:
    """An array from a table of positions or of measured responses.

    Positions have the columns `x_wavelengths` or `x_m`, and optionally `y_wavelengths` or `y_m`;
    metres need `carrier_hz`. A measured table has the angle in degrees, then a complex response
    per element, and is treated as `measured_array` describes.
    """
    file = guards.existing_file(path)
    if carrier_hz is not None:
        carrier_hz = checks.positive("carrier_hz", carrier_hz)
    if formats.is_text(file):
        table = _array_table(file)
        if _axis_columns(table, "x"):
            positions = _positions(table, carrier_hz)
            with _about(file):
                return array_at(positions)
        angles, responses = _text_responses(table)
    else:
        angles, responses = _binary_responses(file)
    if not np.iscomplexobj(responses):
        fix = f" ({NAME_THE_PARTS})" if formats.is_text(file) else ""
        raise InputError(f"{file} holds only real numbers; {_TWO_KINDS}{fix}")
    with _about(file):
        return measured_array(angles, responses)


def read_calibration(path: str | os.PathLike[str], elements: int) -> Complexes:
    """(elements,) complex gains, from a file with one row or one column of them."""
    file = guards.existing_file(path)
    gains, _ = read_values(file, None, "save the calibration in a file of its own")
    if gains.size != elements or max(gains.shape) != elements:
        unnamed = formats.is_text(file) and not np.iscomplexobj(gains) and gains.size > elements
        raise InputError(
            f"{file} holds values of shape {gains.shape}; a calibration needs one complex gain "
            f"for each of the {elements} elements{f' ({NAME_THE_PARTS})' if unnamed else ''}"
        )
    return gains.astype(complex).ravel()


@contextmanager
def _about(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _array_table(path: Path) -> Table:
    """Under a lone x header, `0,5` is one half and not two cells."""
    text = read_text(path)
    headers = [["x", unit] for unit in (*_METRES, *_WAVELENGTHS)]
    lines = text.split("\n", 50)[:50]
    lone = any(not {",", "\t"} & set(line) and labels.words(line) in headers for line in lines)
    return parse_table(path, text, ";" if lone else None)


def _axis_columns(table: Table, axis: str) -> list[int]:
    """The columns named after an axis. A name such as x1 or x_re is an element's."""
    return [
        column
        for column, label in enumerate(labels.read_labels(table.labels or []))
        if axis in label.element
        and label.part is None
        and not any(map(str.isdecimal, label.element))
        and not table.is_complex(column)
    ]


def _positions(table: Table, carrier_hz: float | None) -> Reals:
    rows_are_elements(table)  # for its check of their order
    for column in _axis_columns(table, "z"):
        if np.ptp(table.numbers(column)):
            warn(f"{table.path}: left out {table.name(column)}; the azimuth plane is x and y")
    axes = [columns for axis in "xy" if (columns := _axis_columns(table, axis))]
    for columns in axes:
        if len(columns) > 1:
            raise InputError(
                f"{table.path} gives one axis twice, in {table.name(columns[0])} and "
                f"{table.name(columns[1])}; keep one"
            )
    return np.column_stack([_wavelengths(table, column, carrier_hz) for (column,) in axes])


def _wavelengths(table: Table, column: int, carrier_hz: float | None) -> Reals:
    known = [word for word in table.words(column) if word in _WAVELENGTHS or word in _METRES]
    unit = known[0] if len(set(known)) == 1 else ""
    if unit in _WAVELENGTHS:
        return table.numbers(column)
    if unit not in _METRES:
        raise InputError(
            f"{table.path}: {table.name(column)} has no known unit; "
            "end its name in _wavelengths or _m"
        )
    if carrier_hz is None:
        raise InputError(
            f"{table.path}: {table.name(column)} is a length, so carrier_hz is needed; "
            "or give the positions in wavelengths"
        )
    with np.errstate(over="ignore"):
        return table.numbers(column) * (_METRES[unit] * carrier_hz / _LIGHT_M_PER_S)


def _text_responses(table: Table) -> tuple[Reals, Complexes]:
    column = _angle_column(table)
    angles = table.numbers(column, gaps=True).real
    if labels.RADIANS.intersection(table.words(column)):
        angles = np.degrees(angles)
    return angles, element_columns(table, without=column, gaps=True)


def _angle_column(table: Table) -> int:
    """The column named as an angle, or else the first that is no index."""
    names = table.labels or [""] * table.width
    for column in range(table.width):
        words = table.words(column)
        named = _ANGLES.intersection(words) and not any(map(str.isdecimal, words))
        if named and _may_be_angles(table.numbers(column, gaps=True)):
            return column
    for column, label in enumerate(labels.read_labels(names)):
        texts = table.texts(column)
        if label.part in ("real", "imaginary") or table.width < 2:
            break
        if table.is_complex(column) and not _may_be_angles(table.numbers(column, gaps=True)):
            break
        counts = texts == [str(row) for row in range(len(texts))] and table.labels
        if any(texts) and not (labels.is_bookkeeping(names[column]) and (names[column] or counts)):
            return column
    raise InputError(f"{table.path} has no column of positions or of angles; {_TWO_KINDS}")


def _may_be_angles(values: Complexes) -> bool:
    """Angles are real, even when saved in a complex matrix, and differ, unlike a reference."""
    finite = values[np.isfinite(values)]
    return not finite.imag.any() and len(np.unique(finite)) > 1


def _binary_responses(path: Path) -> tuple[Reals, Complexes]:
    """From one matrix that starts with the angles, or from a vector of them and a matrix."""
    stored = formats.variables_in(path)
    found = sorted(variables.matrices(stored), key=lambda variable: variable.size)
    if len(found) == 2 and found[0].size in found[0].shape and found[0].size in found[1].shape:
        angles, responses = (variables.load(path, variable) for variable in found)
        return angles.ravel(), responses if len(responses) == angles.size else responses.T
    advice = "save one table, or only a vector of angles and a matrix of responses"
    table = np.atleast_2d(variables.load(path, variables.choose(path, stored, None, advice)))
    for turned in (table, table.T):
        if _may_be_angles(turned[:, 0]):
            return turned[:, 0].real, turned[:, 1:]
    raise InputError(f"{path} does not start with a column of angles; {_TWO_KINDS}")
