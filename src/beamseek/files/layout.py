"""How a table of samples, readings or weights is laid out, and the matrix that it holds.

It is wide, with a column for each element or beam; or it has a row for each; or it is long, with a
row for each value. A key column says which: see `keys`.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files import keys, variables
from beamseek.files.columns import BEAMS, Column, only_counts, words
from beamseek.files.guards import Selection, listed
from beamseek.files.names import Named, named
from beamseek.files.powers import power_columns
from beamseek.files.table import (
    Elements,
    Table,
    element_columns,
    element_counter,
    may_be_radio_channel,
    require_each_once,
    warn_of_settings,
)
from beamseek.files.variables import Variable
from beamseek.hints import Complexes, Integers, Reals

_SUMMARY_ROUNDING = 1e-3  # allows for printed digits, and a snapshot is seldom so close by chance


class Content(NamedTuple):
    """What the caller expects of a file."""

    width: int | None = None  # the number of elements or beams, if it is known
    powers: bool = False  # real readings, which may be missing, and come out in dB
    of_beams: bool = False  # whether a column that names beams is a key, as it is with powers


class Source(NamedTuple):
    """A file's values. If `beams` has a key, the variable's `element_axis` is that of the beams."""

    path: Path  # for messages; the first of several
    variable: Variable
    origin: str  # the columns, variable or files that gave the values
    left_out: list[str]
    labels: list[str]  # of those columns, or of the variable
    beams: Named | None = None
    tx_beams: Named | None = None  # the rows' names, in a table of pairs of beams
    rows: Integers | None = None  # a table's first row of each snapshot or sweep
    steps: Reals | None = None  # see `keys.Wide`
    interval_s: float | None = None  # likewise
    skips_an_element: bool = False  # whether the columns are unevenly numbered, or placed


def from_table(
    table: Table, selection: Selection, content: Content, *, angles: Sequence[Column] = ()
) -> Source:
    """`angles` are columns that label the rows, and that the caller reads for itself."""
    beams = keys.beam_keys(table) if content.of_beams or content.powers else []
    if content.powers:
        found = power_columns(table, selection, content.width, without=(*beams, *angles))
    else:
        gaps = selection.drop_incomplete
        found = element_columns(table, selection, without=(*beams, *angles), gaps=gaps)

    counter = element_counter(table.without(*(source[0] for source in found.sources)))
    times = keys.time_keys(table) or list(angles)
    is_one_column = len(found.sources) == 1
    used: list[Column] = []
    if selection.axes is not None:
        if beams and not _rows_are_times(selection):
            warn(
                f"{table.path}: with --axes the rows go by their order, and not by "
                f"{beams[0].name}; leave it out to match the beams by name"
            )
        source = _wide(table, found, selection, content)
    elif beams and is_one_column:
        # Beside the beam, a codebook's rows name an element, and a measurement's a second beam.
        used = [*beams, *([counter] if counter and selection.role else [])][:2]
        source = _long_by_beam(table, found, used, times)
    elif beams and _rows_are_beams(table, found, beams[0], selection, content):
        used = beams[:1]
        source = _by_rows(table, found, "beam")._replace(beams=named(used[0].texts(), used[0]))
    elif counter and is_one_column and len(keys.coded(counter)[1]) < len(table.lines):
        used = [counter]
        source = _long_by_element(table, found, counter, times, selection, content)
    elif counter and _rows_are_elements(table, found, counter, selection, content.width):
        used = [counter]
        source = _by_rows(table, found, "element")
        source = source._replace(skips_an_element=_is_uneven(counter.texts()))
    else:
        source = _wide(table, found, selection, content)
    settings = [column for column in found.settings if column not in used]
    if is_one_column and used and counter and counter not in used and len(counter.distinct()) > 1:
        settings.append(counter)  # such as the antenna of each beam
    warn_of_settings(table, settings, selection, powers=content.powers)
    if is_one_column and not used and (content.powers or selection.role):
        _question_counters(table)
    return source._replace(left_out=found.left_out(table.without(*angles, *used)))


def _question_counters(table: Table) -> None:
    """An index that does not just count the rows may be meant as a key."""
    for column in table.columns:
        if only_counts(column.label) and np.any(np.diff(column.values) != 1):
            warn(
                f"{table.path}: {column.name} does not count the rows, whose order is used; if it "
                "numbers beams or elements, name it so"
            )


def _source(table: Table, found: Elements, values: Complexes, axis: int | None) -> Source:
    variable = variables.held(table.path.stem, values, axis)
    return Source(table.path, variable, found.origin, [], found.labels)


def _wide(table: Table, found: Elements, selection: Selection, content: Content) -> Source:
    values = found.values
    if _ends_in_a_total(table, values):
        values = values[:-1]
        table = table.rows(np.arange(len(values)))
    if selection.axes is not None:
        rows_are_times = _rows_are_times(selection)
    else:
        rows_are_times = not selection.role and not len(values) == content.width != values.shape[1]
    as_saved = keys.Wide(values, np.arange(len(values)))
    wide = keys.by_time(table, values) if rows_are_times else as_saved
    columns = [source[0] for source in found.sources]
    places = [column.place for column in columns]
    # Columns that the user has put in another order are no longer matched by name.
    is_reordered = places != sorted(places) and "*" not in str(selection.use_columns)
    has_names = (content.powers or content.of_beams) and not (is_reordered or table.is_matrix)
    beams = named(found.labels) if has_names else None
    are_beams = beams and not selection.role and all(c.mentions(BEAMS) for c in columns)
    source = _source(table, found, wide.values, 1 if are_beams else None)
    if np.any(np.diff(wide.rows) < 0):
        source = source._replace(origin=f"{found.origin}, sorted by time")
    is_uneven = _is_uneven([column.label or str(column.place) for column in columns])
    return source._replace(
        beams=beams,
        rows=wide.rows,
        steps=wide.steps,
        interval_s=wide.interval_s,
        skips_an_element=is_uneven,
    )


def _rows_are_times(selection: Selection) -> bool:
    return (selection.axes or "").strip().lower().startswith("snapshots")


def _is_uneven(names: Sequence[str]) -> bool:
    numbers = [[int(word) for word in words(name) if word.isdecimal()] for name in names]
    if any(len(found) != 1 for found in numbers):
        return False
    return len(set(np.diff(sorted(found[0] for found in numbers)))) > 1


def _by_rows(table: Table, found: Elements, noun: str) -> Source:
    source = _source(table, found, found.values, 0)
    return source._replace(origin=f"a row for each {noun} in {found.origin}")


def _long(table: Table, found: Elements, wide: keys.Wide, key: Column) -> Source:
    also = " and by time" if np.any(np.diff(wide.rows) < 0) else ""
    origin = f"{found.origin}, sorted by {key.short_name}{also}"
    source = _source(table, found, wide.values, 1)
    return source._replace(
        origin=origin, rows=wide.rows, steps=wide.steps, interval_s=wide.interval_s
    )


def _long_by_element(
    table: Table,
    found: Elements,
    key: Column,
    times: list[Column],
    selection: Selection,
    content: Content,
) -> Source:
    wide = keys.widened(table, found.values[:, 0], key, times)
    if not (content.powers or selection.drop_incomplete):
        _require_complete(table, wide, key, selection)
    in_order = wide._replace(values=wide.values[:, keys.element_order(table, key, wide.names)])
    return _long(table, found, in_order, key)._replace(skips_an_element=_is_uneven(wide.names))


def _require_complete(table: Table, wide: keys.Wide, key: Column, selection: Selection) -> None:
    for snapshot, element in np.argwhere(np.isnan(wide.values))[:1]:
        remedy = "" if selection.role else f", or give {selection.option('drop_incomplete')}"
        raise InputError(
            f"{table.path}: {key.name} repeats an element, so each row is one sample, but the "
            f"snapshot from line {table.lines[wide.rows[snapshot]]} lacks {wide.names[element]}; "
            f"add its row{remedy}"
        )


def _long_by_beam(table: Table, found: Elements, used: list[Column], times: list[Column]) -> Source:
    """If a second key varies, the matrix has a row for each of its values."""
    key = used[0]
    row_names = keys.coded(used[1])[1] if len(used) > 1 else []
    if len(row_names) > 1:
        wide, row_names = keys.crossed(table, found.values[:, 0], key, used[1])
    else:
        wide = keys.widened(table, found.values[:, 0], key, times)
    tx_beams = named(row_names, used[1]) if row_names else None
    return _long(table, found, wide, key)._replace(beams=named(wide.names, key), tx_beams=tx_beams)


def _rows_are_beams(
    table: Table, found: Elements, key: Column, selection: Selection, content: Content
) -> bool:
    """If not, the key says which beam was in use, beside a column for each."""
    columns = [source[0] for source in found.sources]
    if content.powers and selection.use_columns is None and len({c.stem for c in columns}) > 1:
        choice = selection.option("use_columns", f"'{columns[0].label}'")
        raise InputError(
            f"{table.path} names beams in {key.name}, beside {listed(c.name for c in columns)}; "
            f"choose the power with {choice}"
        )
    rows, width = found.values.shape
    fits_as_wide = not selection.role and width == content.width != rows
    is_wide = fits_as_wide or all(column.mentions(BEAMS) for column in columns)
    return not is_wide and len(keys.coded(key)[1]) == rows


def _rows_are_elements(
    table: Table, found: Elements, key: Column, selection: Selection, count: int | None
) -> bool:
    """A column named channel may number the elements, or hold each snapshot's radio channel."""
    rows, width = found.values.shape
    if may_be_radio_channel(key) and width > 1:
        steps = np.diff(np.sort(key.values))
        counts = np.all(np.isnan(steps) | (steps == 1))
        hops = not counts and np.any(np.diff(key.values) < 0)
        if len(key.distinct()) < rows or count not in (None, rows) or (count is None and hops):
            return False
        is_timed = bool(keys.time_keys(table))
        doubt = (
            f"{table.path}: {key.name} may number {rows} elements, or the radio channels of "
            f"{rows} snapshots; say which with --axes elements,snapshots or "
            f"{selection.option('axes', 'snapshots,elements')}"
        )
        is_square = count == width and not selection.role
        if (is_square and (is_timed or not counts)) or (count is None and not counts):
            raise InputError(doubt)
        if count is None and (is_timed or rows > width):
            warn(f"{doubt}; until then it is taken to number the elements")
    require_each_once(table, key)
    return True


@np.errstate(all="ignore")
def _ends_in_a_total(table: Table, values: Complexes) -> bool:
    """Whether the last row has no name, but is the sum or the mean of the others."""
    above = values[:-1]
    last = values[-1]
    if len(above) < 3 or len(last) < 2 or not np.iscomplexobj(last):
        return False
    total = above.sum(axis=0)
    spread = np.linalg.norm(above[1] - above[0])
    for name, summary in (("sum", total), ("mean", total / len(above))):
        if np.linalg.norm(last - summary) < _SUMMARY_ROUNDING * min(spread, np.linalg.norm(last)):
            warn(f"{table.path}: left out line {table.lines[-1]}, the {name} of the rows above")
            return True
    return False
