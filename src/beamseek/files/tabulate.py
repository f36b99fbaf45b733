"""A table from a file of any format, so that names, units and choices mean the same in each."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from beamseek.errors import InputError
from beamseek.files import formats, labels, variables
from beamseek.files.delimited import parse_table
from beamseek.files.notes import listed
from beamseek.files.selection import Selection
from beamseek.files.table import Table, make_column
from beamseek.files.text import read_text
from beamseek.files.variables import Variable
from beamseek.hints import Complexes

_COORDINATES = labels.AZIMUTHS | labels.ELEVATIONS | labels.FREQUENCIES | {"deg", "rad"}


def text_table(path: Path, selection: Selection, *, gaps: bool = False) -> Table:
    formats.refuse_unused(path, selection, "variable", "sample_format")
    return parse_table(path, read_text(path), gaps=gaps).where(selection)


def wanted_variables(path: Path, selection: Selection) -> list[Variable]:
    """The variables that were named, or else all the vectors and matrices."""
    stored = formats.variables_in(path, selection)
    if selection.variable is not None:
        return variables.named(path, stored, selection)
    found = variables.matrices(stored)
    outer = [variable for variable in found if not variable.nested]
    return outer or found or [variables.only_matrix(path, stored, selection)]


def table_of(path: Path, columns: list[tuple[str, Complexes]]) -> Table:
    made = [make_column(place, label, values) for place, (label, values) in enumerate(columns)]
    return Table(path, made, np.arange(1, len(columns[0][1]) + 1))


def tabulated(path: Path, found: list[Variable], selection: Selection) -> Table:
    """Each vector as a column, beside the columns of matrices that have a row for each entry.

    An array with more axes is unrolled along those that vectors of angles or frequencies span.
    """
    loaded = {v.name: np.atleast_1d(variables.load(path, v).squeeze()) for v in found}
    vectors = {name: values for name, values in loaded.items() if values.ndim == 1}
    shapes = {values.shape for values in loaded.values() if values.ndim > 1}
    unclear = InputError(
        f"{path} holds {listed(found)}, which make no one table; "
        f"name the variables that do with {selection.option('variable', 'A,B')}"
    )
    if len(shapes) > 1:
        raise unclear
    if not shapes:
        rows = [len(next(iter(vectors.values())))]
        spans = {}
    else:
        shape = shapes.pop()
        spans = _spans(vectors, shape)
        if len(set(spans.values())) != len(shape) - 1 and (vectors or len(shape) > 2):
            raise unclear
        row_axes = sorted(set(spans.values())) or [0]
        rows = [shape[axis] for axis in row_axes]

    columns: list[tuple[str, Complexes]] = []
    left_out = []
    elements = max(values.size for values in loaded.values()) // np.prod(rows)
    for name, values in loaded.items():
        if values.ndim > 1:
            flat = np.moveaxis(values, row_axes, range(len(rows))).reshape(np.prod(rows), -1)
            columns += [(f"{name} {k + 1}", column) for k, column in enumerate(flat.T)]
        elif name in spans:
            columns.append((name, values[np.indices(rows)[row_axes.index(spans[name])].ravel()]))
        elif len(values) == np.prod(rows):
            columns.append((name, values))
        elif spans and len(values) == elements:
            left_out.append(name)  # such as the ports' numbers
        else:
            raise unclear
    return replace(table_of(path, columns), left_out=tuple(left_out))


def _spans(vectors: dict[str, Complexes], shape: tuple[int, ...]) -> dict[str, int]:
    """The axis along which each vector of coordinates runs, where its length shows that."""
    named = [name for name in vectors if _COORDINATES.intersection(labels.words(name))]
    spans = {}
    for name in named or list(vectors):
        fitting = [axis for axis, length in enumerate(shape) if length == len(vectors[name])]
        if len(fitting) == 1 or (fitting and len(shape) == 2):
            spans[name] = fitting[0]
    return spans
