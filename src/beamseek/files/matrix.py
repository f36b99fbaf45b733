"""The one reader of users' matrices."""

import os
from pathlib import Path

import numpy as np

from beamseek import checks
from beamseek.errors import InputError, warn
from beamseek.files import formats, guards, variables
from beamseek.files.columns import NAME_THE_PARTS, element_columns, rows_are_elements
from beamseek.files.table import parse_table
from beamseek.files.text import read_text
from beamseek.hints import Complexes

_CHOOSE = "choose one with --variable (variable= in Python), or save I and Q as one complex matrix"


def read_matrix(
    path: str | os.PathLike[str], *, variable: str | None = None, columns: int | None = None
) -> Complexes:
    """A complex (snapshots, elements) matrix from a NumPy, MATLAB, SigMF or CSV file.

    `variable` chooses among the matrices of an .npz or .mat file. `columns` is the number of
    elements, if it is known: a matrix that fits only when transposed is then transposed.
    A vector is one snapshot, unless `columns` is 1.
    """
    file = guards.existing_file(path)
    if columns is not None:
        columns = checks.whole("columns", columns, 1)
    values, element_axis = read_values(file, variable, _CHOOSE)
    stored = np.atleast_2d(values)
    if element_axis is not None:
        transposed = element_axis == 0
    elif columns is None:
        transposed = stored.shape[1] == 1
    else:
        transposed = stored.shape[1] != columns and len(stored) == columns
    if not np.iscomplexobj(stored):
        _refuse_unnamed_pairs(file, stored, columns)
    matrix = stored.T if transposed else stored
    if columns not in (None, matrix.shape[1]):
        raise InputError(
            f"{file} holds a matrix of shape {values.shape}; it needs a row for each snapshot "
            f"and a column for each of the {columns} elements"
        )
    if not np.iscomplexobj(matrix):
        warn(f"{file} holds no imaginary parts; without them, opposite angles look alike")
    return np.ascontiguousarray(matrix, dtype=complex)


def read_stored(path: str | os.PathLike[str], variable: str | None = None) -> Complexes:
    """The complex matrix or vector as the file has it, for a caller that checks its shape."""
    values, _ = read_values(guards.existing_file(path), variable, _CHOOSE)
    return np.ascontiguousarray(values, dtype=complex)


def read_values(path: Path, variable: str | None, advice: str) -> tuple[Complexes, int | None]:
    """Finite values, real if stored so, and the axis of elements if the file declares it.

    `advice` ends the message about a file with several matrices.
    """
    if formats.is_text(path):
        if variable is not None:
            raise InputError(f"{path} is a table without variables; leave out {variable!r}")
        table = parse_table(path, read_text(path))
        return element_columns(table), 0 if rows_are_elements(table) else None
    chosen = variables.choose(path, formats.variables_in(path), variable, advice)
    values = variables.load(path, chosen)
    finite = np.atleast_2d(np.isfinite(values))
    if not finite.all():
        row, column = np.unravel_index(finite.argmin(), finite.shape)
        raise InputError(
            f"{path} holds NaN or infinity at row {row + 1}, column {column + 1} "
            "(counted from 1); every value must be finite"
        )
    return values, 1 if path.suffix in formats.SIGMF else None


def _refuse_unnamed_pairs(path: Path, stored: Complexes, columns: int | None) -> None:
    """Real numbers may be the parts of complex ones, in an order that the file does not give."""
    width = stored.shape[1]
    if width % 2 or width == columns:
        return
    if formats.is_text(path) or (columns is not None and width in (2, 2 * columns)):
        fix = NAME_THE_PARTS if formats.is_text(path) else "save one complex matrix"
        raise InputError(
            f"{path} has {width} columns of real numbers, which may be real and imaginary "
            f"parts; {fix}"
        )
