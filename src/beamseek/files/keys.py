"""The columns that say which beam, element or time a row is of, and the matrix that they make.

A wide table has a row for each time and a column for each beam. A long one has a row for each
reading. Both come out as (times, beams), in the order of time, with NaN where a reading is missing.
Elements take the place of beams in a table of samples, and a "sweep" is then a snapshot.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files import guards
from beamseek.files.columns import Column, counts_beams, counts_snapshots
from beamseek.files.table import Table
from beamseek.hints import Complexes, Integers, Reals

_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


class Wide(NamedTuple):
    values: Complexes  # (times, beams)
    rows: Integers  # for each time, the table's first row of it
    steps: Reals | None = None  # each time, in usual intervals, if some are more than one apart
    names: Sequence[str] = ()  # of a long table's beams, in the order that they first appear
    interval_s: float | None = None  # the usual one, if a clock has a unit of time


def beam_keys(table: Table) -> list[Column]:
    """The columns with a name such as beam or ssb_index. That of a transmitter comes last."""
    keys = [c for c in table.columns if counts_beams(c.label) and not c.is_complex]
    return sorted(keys, key=lambda key: key.mentions({"tx"}))


def time_keys(table: Table) -> list[Column]:
    return [c for c in table.columns if counts_snapshots(c.label) and not c.is_complex]


def coded(key: Column) -> tuple[Integers, list[str]]:
    """Each row's place among the key's values, or −1 if its cell is empty, and those values."""
    cells = key.values.tolist() if np.isfinite(key.values).all() else key.texts()
    places: dict[object, int] = {"": -1}
    codes = np.array([places.setdefault(cell, len(places) - 1) for cell in cells])
    names = [cell if isinstance(cell, str) else f"{cell:.12g}" for cell in places]
    return codes, names[1:]


def in_order(names: Sequence[str]) -> list[int]:
    """The places of the names from first to last, with numbers by their values."""
    try:
        return sorted(range(len(names)), key=lambda place: float(names[place]))
    except ValueError:
        return sorted(range(len(names)), key=lambda place: guards.by_number(names[place]))


def element_order(table: Table, key: Column, names: Sequence[str]) -> list[int]:
    """The places of a long table's elements, by their numbers if they have any."""
    if len(names) == 1 or all(any(map(str.isdecimal, name)) for name in names):
        return in_order(names)
    warn(
        f"{table.path}: {key.name} has no numbers, so the elements are taken in the order that "
        f"they first appear ({guards.listed(names)}); number them to give another"
    )
    return list(range(len(names)))


def by_time(table: Table, values: Complexes) -> Wide:
    """A wide table's values, in the order of time."""
    clocks = _clocks(time_keys(table))
    order = _time_order(table, clocks, np.zeros(len(values), int))
    is_sorted = np.all(np.diff(order) > 0)
    steps, interval_s = _timing(clocks, order)
    return Wide(values if is_sorted else values[order], order, steps, interval_s=interval_s)


def widened(table: Table, values: Complexes, key: Column, times: list[Column]) -> Wide:
    """A long table's one column of values, with a column for each value of `key`."""
    beams, names = _named_rows(table, key, values)
    clocks = _clocks(times)
    order = _time_order(table, clocks, beams)
    stamped = (_stamped_sweeps(clock.times[order], beams[order]) for clock in clocks)
    sweeps = next((found for found in stamped if found is not None), None)
    if sweeps is None:
        order = order[beams[order] >= 0]
        sweeps = _cycles(beams[order], names)
        if not clocks:
            sweeps = _unless_sorted_by_beam(table, key, beams[order], sweeps)
    rows = order[np.unique(sweeps, return_index=True)[1]]
    matrix = _filled(table, (len(rows), len(names)), sweeps, beams[order], values[order])
    steps, interval_s = _timing(clocks, rows)
    return Wide(matrix, rows, steps, names, interval_s)


def crossed(table: Table, values: Complexes, key: Column, other: Column) -> tuple[Wide, list[str]]:
    """A long table with one row for each pair of two keys, and the matrix's rows' names, sorted."""
    across, names = _named_rows(table, key, values)
    down, row_names = _named_rows(table, other, values)
    if not _is_unique(down, across):
        raise InputError(
            f"{table.path} has several rows for one pair of {key.name} and {other.name}; "
            "each pair needs a single row"
        )
    order = in_order(row_names)
    matrix = _filled(table, (len(row_names), len(names)), down, across, values)
    rows = np.array([np.argmax(down == place) for place in order])
    return Wide(matrix[order], rows, None, names), [row_names[place] for place in order]


def _named_rows(table: Table, key: Column, values: Complexes) -> tuple[Integers, list[str]]:
    """`coded`. Only a row without a reading may lack its name."""
    codes, names = coded(key)
    nameless = np.flatnonzero((codes < 0) & (np.isfinite(values) | (not names)))
    if nameless.size:
        raise InputError(
            f"{table.path}, line {table.lines[nameless[0]]}, {key.name} is empty; "
            "it must say what the row's value is of"
        )
    return codes, names


def _filled(
    table: Table, shape: tuple[int, int], down: Integers, across: Integers, values: Complexes
) -> Complexes:
    guards.require_small(table.path, shape)
    matrix = np.full(shape, np.nan, values.dtype)
    named = (down >= 0) & (across >= 0)
    matrix[down[named], across[named]] = values[named]
    return matrix


# Time.


class _Clock(NamedTuple):
    key: Column
    times: Reals
    is_measured: bool  # if not, its cells are words, and `times` are their places when sorted


def _clocks(keys: list[Column]) -> list[_Clock]:
    """Those that vary."""
    clocks = []
    for key in keys:
        clock = _Clock(key, key.values.real, True)
        if not np.isfinite(clock.times).all():
            clock = _from_text(key)
        if np.ptp(clock.times):
            clocks.append(clock)
    return clocks


def _from_text(key: Column) -> _Clock:
    """A cell that is empty, or that is damaged among good ones, has the time of the row above."""
    codes, names = coded(key)
    seconds = np.array([_seconds(name) for name in names])
    is_measured = bool(np.isfinite(seconds).sum() > len(names) / 2)
    times = np.append(seconds if is_measured else _ranks(names), np.nan)[codes]
    known = np.isfinite(times)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(times)), known.argmax()))
    return _Clock(key, np.nan_to_num(times[latest]), is_measured)


def _seconds(text: str) -> float:
    """A number, or a date or a time of day in ISO 8601; NaN for other text."""
    with suppress(ValueError):
        return float(text)
    for day in ("", "1970-01-01T"):
        with suppress(ValueError):
            moment = datetime.fromisoformat(day + text)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return math.nan


def _time_order(table: Table, clocks: list[_Clock], beams: Integers) -> Integers:
    """The rows, sorted by the first clock that tells them apart, unless some clock is in order."""
    as_saved = np.arange(len(beams))
    if any(np.all(np.diff(clock.times) >= 0) for clock in clocks):
        return as_saved
    # A counter that wraps, or that starts again for each run, falls only now and then.
    is_shuffled = bool(clocks)
    for clock in clocks:
        ticks = np.diff(clock.times)
        falls = np.sum(ticks < 0)
        rises = np.sum(ticks > 0)
        leaps = ticks[np.abs(ticks) > np.ptp(clock.times) / 2]
        wraps = len(leaps) == 1 and rises >= falls and clock.times[-1] < clock.times[0]
        if clock.is_measured and not wraps and _is_unique(clock.times, beams):
            return np.argsort(clock.times, kind="stable")
        is_shuffled &= bool(falls > rises / 2 or (not clock.is_measured and falls > 1))
    if is_shuffled:
        warn(
            f"{table.path}: {clocks[0].key.name} is out of order but cannot sort the rows, so "
            "their own order is used; give each sweep or snapshot a number of its own, or a time "
            "such as 2026-01-31T12:00:00.5"
        )
    return as_saved


def _is_unique(times: Reals | Integers, beams: Integers) -> bool:
    """Whether no beam is read twice at one time."""
    order = np.lexsort([beams, times])
    order = order[beams[order] >= 0]
    return not np.any((np.diff(times[order]) == 0) & (np.diff(beams[order]) == 0))


def _timing(clocks: list[_Clock], rows: Integers) -> tuple[Reals | None, float | None]:
    """When each row was read, counted in the median interval; and that interval in seconds."""
    for clock in clocks:
        intervals = np.diff(clock.times[rows])
        if clock.is_measured and intervals.size and intervals.min() > 0:
            usual = float(np.quantile(intervals, 0.5, method="lower"))
            counts = np.maximum(np.round(intervals / usual), 1)
            steps = np.append(0, np.cumsum(counts)) if counts.max() > 1 else None
            unit_s = _SECONDS.get(clock.key.words[-1])
            return steps, unit_s and unit_s * usual
    return None, None


# Which readings make one sweep. Each function gives the number of every row's sweep.


def _stamped_sweeps(times: Reals, beams: Integers) -> Integers | None:
    """Rows of one time, if the clock stamps whole sweeps.

    It does if a time has no beam twice, and most times have a beam that comes again at the next.
    Otherwise it ticks more slowly than the sweeps, or stamps each reading.
    """
    sweeps = np.append(0, np.cumsum(np.diff(times) != 0))
    if not _is_unique(sweeps, beams):
        return None
    stride = beams.max() + 2
    cells = sweeps * stride + beams
    comes_again = np.isin(cells + stride, cells) | (beams < 0)
    return sweeps if len(np.unique(sweeps[comes_again])) >= sweeps[-1] / 2 else None


def _cycles(beams: Integers, names: Sequence[str]) -> Integers:
    """A sweep ends where a beam comes again, or, if sweeps go by number, where the number falls."""
    repeats = np.zeros(len(beams), bool)
    seen: set[int] = set()
    for row, beam in enumerate(beams.tolist()):
        if beam in seen:
            repeats[row] = True
            seen.clear()
        seen.add(beam)
    falls = np.append(False, np.diff(_ranks(names)[beams]) <= 0)
    goes_by_number = falls.sum() <= 1.25 * repeats.sum()  # any other order would double the falls
    return np.cumsum(falls if goes_by_number else repeats)


def _unless_sorted_by_beam(
    table: Table, key: Column, beams: Integers, sweeps: Integers
) -> Integers:
    """Without a clock, cycles that are mostly empty show that the rows are not as they were read.

    If every beam has as many readings, a beam's second then belongs to the second sweep, and so on.
    """
    counts = np.bincount(beams)
    if sweeps[-1] < 1.25 * counts.max():
        return sweeps
    if counts.min() == counts.max():
        return occurrences(beams)
    warn(
        f"{table.path} has no column of times, so a sweep is taken to end where {key.name} repeats "
        "a value; add a column named time or sweep"
    )
    return sweeps


def occurrences(codes: Integers) -> Integers:
    """For each entry, how many before it are equal to it."""
    order = np.argsort(codes, kind="stable")
    counts = np.empty(len(codes), int)
    counts[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return counts


def _ranks(names: Sequence[str]) -> Integers:
    return np.argsort(in_order(names))
