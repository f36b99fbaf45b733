"""The values that a selection picks from one file or several, before they are oriented."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files import formats, labels, variables
from beamseek.files.columns import Elements, element_columns, warn_of_settings
from beamseek.files.notes import listed
from beamseek.files.selection import Selection
from beamseek.files.table import Column, Table
from beamseek.files.tabulate import table_of, tabulated, text_table
from beamseek.files.variables import Variable
from beamseek.hints import Complexes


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
    if labels.out_of_order([file.stem for file in files]):
        warn(
            f"the files are numbered out of order ({listed(file.name for file in files)}), and "
            "are used as given; a pattern in quotes, such as 'ch*.cf32', sorts them by number"
        )


def _one_file(path: Path, selection: Selection, elements: int | None, gaps: bool) -> Source:
    if formats.is_text(path):
        return _from_table(text_table(path, selection, gaps=gaps), selection, elements, gaps)
    stored = formats.variables_in(path, selection, elements)
    found = variables.named(path, stored, selection)
    found = found or [variables.only_matrix(path, stored, selection)]
    others = [v.name for v in stored if v not in found and v.kind not in ("struct", "cell")]
    if len(found) == 1 and not (selection.use_columns or selection.where):
        (variable,) = found
        origin = variable.name if variable.name != path.stem else ""
        return Source(path, variable, origin, others, labels.in_decibels(variable.name))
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
    decibels = all(len(one) == 1 and labels.in_decibels(one[0].label) for one in found.sources)
    variable = variables.held(table.path.stem, values, 0 if by_rows else None)
    origin = f"{'a row for each element in ' * by_rows}{found.origin}"
    return Source(table.path, variable, origin, found.left_out(table), decibels)


def element_counter(table: Table) -> Column | None:
    """The column with a name such as element, antenna or channel, if there is one."""
    named = (c for c in table.columns if labels.counts_elements(c.label) and not c.is_complex)
    return min(named, key=_may_be_radio_channel, default=None)


def require_each_once(table: Table, counter: Column) -> None:
    """Check a column that names the rows' elements."""
    names = counter.texts()
    if len(set(names)) < len(names):
        raise InputError(
            f"{table.path}: {counter.name} repeats an element; "
            "each element needs a single row, or a column of its own"
        )
    if labels.out_of_order(names):
        warn(
            f"{table.path}: {counter.name} is out of order ({listed(names)}); "
            "the rows' order is used, so sort them if their numbers are right"
        )


def _may_be_radio_channel(column: Column) -> bool:
    return bool({"channel", "ch"}.intersection(column.words))


def _rows_are_elements(
    table: Table, found: Elements, selection: Selection, elements: int | None
) -> bool:
    counter = element_counter(table)
    if counter is None:
        return False
    rows, width = found.values.shape
    if _may_be_radio_channel(counter) and width > 1:
        steps = np.diff(np.sort(counter.values))
        counts = len(counter.distinct()) == rows and np.all(np.isnan(steps) | (steps == 1))
        timed = any(labels.counts_snapshots(column.label) for column in table.columns)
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
        if np.linalg.norm(last - summary) < 1e-3 * min(spread, np.linalg.norm(last)):  # rounding
            warn(f"{table.path}: left out line {table.lines[-1]}, the {name} of the rows above")
            return np.asarray(above)
    return found.values
