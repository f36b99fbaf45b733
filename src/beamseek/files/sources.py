"""From a path to its content: the reader for each format, and what a selection picks."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files import variables
from beamseek.files.columns import counts_snapshots, in_decibels, out_of_order
from beamseek.files.delimited import parse_table
from beamseek.files.guards import Selection, listed, read_text
from beamseek.files.matlab import matlab_variables
from beamseek.files.npy import numpy_variables
from beamseek.files.raw import (
    RAW_SUFFIXES,
    SIGMF_SUFFIXES,
    UNMARKED_SUFFIXES,
    raw_variable,
    sigmf_variables,
)
from beamseek.files.table import (
    Elements,
    Table,
    element_columns,
    element_counter,
    may_be_radio_channel,
    require_each_once,
    table_of,
    warn_of_settings,
)
from beamseek.files.variables import Variable, tabulated
from beamseek.hints import Complexes

_SUMMARY_ROUNDING = 1e-3  # allows for printed digits, and a snapshot is seldom so close by chance
_TEXT = (".csv", ".tsv", ".txt")
_DESCRIBED = {
    ".npy": numpy_variables,
    ".npz": numpy_variables,
    ".mat": matlab_variables,
    **dict.fromkeys(SIGMF_SUFFIXES, sigmf_variables),
}


def is_text(path: Path) -> bool:
    return path.suffix.lower() in _TEXT


def variables_in(path: Path, selection: Selection, channels: int | None = None) -> list[Variable]:
    """What a binary file holds. Raw samples need the number of their `channels`."""
    suffix = path.suffix.lower()
    if suffix in _DESCRIBED:
        selection.refuse_unused(path, "sample_format")
        return _DESCRIBED[suffix](path)
    if selection.sample_format or suffix in ("", *RAW_SUFFIXES, *UNMARKED_SUFFIXES):
        return [raw_variable(path, selection, channels)]
    raise InputError(
        f"{path} is not in a format that beamseek reads; its name must end in one of "
        f"{', '.join([*_DESCRIBED, *_TEXT])}, or for raw IQ in one such as .cf32 or .ci16"
    )


def text_table(path: Path, selection: Selection, *, gaps: bool = False) -> Table:
    selection.refuse_unused(path, "variable", "sample_format")
    return parse_table(path, read_text(path), gaps=gaps).where(selection)


def wanted_variables(path: Path, selection: Selection) -> list[Variable]:
    """The variables that were named, or else all the vectors and matrices."""
    stored = variables_in(path, selection)
    if selection.variable is not None:
        return variables.named(path, stored, selection)
    found = variables.matrices(stored)
    outer = [variable for variable in found if not variable.nested]
    return outer or found or [variables.only_matrix(path, stored, selection)]


# The values in one file or several, before they are oriented.


class Source(NamedTuple):
    path: Path  # for messages; the first of several
    variable: Variable
    origin: str  # the columns, variable or files that gave the values
    left_out: list[str]
    in_decibels: bool  # by its names


def open_source(
    files: list[Path], selection: Selection, elements: int | None, *, gaps: bool = False
) -> Source:
    """Several files hold a channel each. With `gaps`, a table may lack some cells."""
    if len(files) == 1:
        return _one_file(files[0], selection, elements, gaps)
    warn_of_file_order(files)
    sources = [_one_file(file, selection, 1, gaps) for file in files]
    for source in sources:
        variables.require_values(source.path, source.variable)
        if not source.variable.is_vector and source.variable.element_axis != 1:
            raise InputError(
                f"{source.path} holds a matrix of shape {source.variable.shape}; "
                "of several files, each must hold one channel"
            )
    joined = variables.side_by_side(files[0], [source.variable for source in sources])
    origin = f"a channel from each of {listed(file.name for file in files)}"
    return sources[0]._replace(variable=joined, origin=origin)


def warn_of_file_order(files: list[Path]) -> None:
    if out_of_order([file.stem for file in files]):
        warn(
            f"the files are numbered out of order ({listed(file.name for file in files)}), and "
            "are used as given; a pattern in quotes, such as 'ch*.cf32', sorts them by number"
        )


def _one_file(path: Path, selection: Selection, elements: int | None, gaps: bool) -> Source:
    if is_text(path):
        return _from_table(text_table(path, selection, gaps=gaps), selection, elements, gaps)
    stored = variables_in(path, selection, elements)
    found = variables.named(path, stored, selection)
    if not found:
        found = [variables.only_matrix(path, stored, selection)]
    others = [v.name for v in stored if v not in found and v.kind not in ("struct", "cell")]
    if len(found) == 1 and not (selection.use_columns or selection.where):
        (variable,) = found
        origin = variable.name if variable.name != path.stem else ""
        return Source(path, variable, origin, others, in_decibels(variable.name))
    if len(found) == 1 and len(found[0].shape) == 2:
        table = table_of(path, [("", column) for column in variables.load(path, found[0]).T])
    else:
        table = tabulated(path, found, selection)
    source = _from_table(table.where(selection), selection, elements, gaps)
    if all(variable.is_vector for variable in found) and source.variable.shape[1] > 1:
        source = source._replace(variable=replace(source.variable, element_axis=1))
    return source._replace(left_out=source.left_out + others)


def _from_table(table: Table, selection: Selection, elements: int | None, gaps: bool) -> Source:
    found = element_columns(table, selection, gaps=gaps)
    warn_of_settings(table, found.settings, selection)
    by_rows = selection.axes is None and _rows_are_elements(table, found, selection, elements)
    values = found.values if by_rows else _without_total(table, found)
    decibels = all(len(one) == 1 and in_decibels(one[0].label) for one in found.sources)
    variable = variables.held(table.path.stem, values, 0 if by_rows else None)
    origin = f"a row for each element in {found.origin}" if by_rows else found.origin
    return Source(table.path, variable, origin, found.left_out(table), decibels)


def _rows_are_elements(
    table: Table, found: Elements, selection: Selection, elements: int | None
) -> bool:
    counter = element_counter(table)
    if counter is None:
        return False
    rows, width = found.values.shape
    if may_be_radio_channel(counter) and width > 1:
        steps = np.diff(np.sort(counter.values))
        counts = len(counter.distinct()) == rows and np.all(np.isnan(steps) | (steps == 1))
        timed = any(counts_snapshots(column.label) for column in table.columns)
        if timed or not counts or elements not in (None, rows):
            return False
        if elements is None and rows > width:
            raise InputError(
                f"{table.path}: {counter.name} may number {rows} elements, or the radio channels "
                f"of {rows} snapshots; say which with --axes elements,snapshots or "
                f"{selection.option('axes', 'snapshots,elements')}"
            )
    require_each_once(table, counter)
    return True


@np.errstate(all="ignore")
def _without_total(table: Table, found: Elements) -> Complexes:
    """The values, less a last row that has no name but is the sum or the mean of the others."""
    above = found.values[:-1]
    last = found.values[-1]
    if len(above) < 3 or len(last) < 2 or not np.iscomplexobj(last):
        return found.values
    total = above.sum(axis=0)
    spread = np.linalg.norm(above[1] - above[0])
    for name, summary in (("sum", total), ("mean", total / len(above))):
        if np.linalg.norm(last - summary) < _SUMMARY_ROUNDING * min(spread, np.linalg.norm(last)):
            warn(f"{table.path}: left out line {table.lines[-1]}, the {name} of the rows above")
            return np.asarray(above)
    return found.values
