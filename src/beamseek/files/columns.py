"""Turning the columns of a text table into one complex column per element."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files import cells, labels
from beamseek.files.labels import Label, Part
from beamseek.files.table import Table
from beamseek.hints import Complexes

NAME_THE_PARTS = "write values as 1+2i, or name paired columns in a header such as re0,im0,re1,im1"

_PARTNER: dict[Part, Part] = {
    "real": "imaginary",
    "imaginary": "real",
    "magnitude": "phase",
    "phase": "magnitude",
}


def element_columns(table: Table, *, without: int | None = None, gaps: bool = False) -> Complexes:
    """(rows, elements), real only if the table shows no imaginary part.

    Index, time and remark columns are left out, and so is the column `without`.
    """
    columns = [column for column in range(table.width) if column != without]
    written = {column for column in columns if table.is_complex(column)}
    meanings = labels.read_labels(table.labels or [""] * table.width)
    if table.labels:
        columns = [c for c in columns if c in written or not _is_bookkeeping(table, c)]
    columns = [c for c in columns if c in written or meanings[c].part or not _is_margin(table, c)]
    if not columns:
        raise InputError(f"{table.path} has no column of values; one per element is needed")

    pairs = _pairs(table, {c: meanings[c] for c in columns if c not in written}, bool(written))
    if pairs:
        paired = {column for pair in pairs.values() for column in pair}
        others = [c for c in columns if c not in paired | written]
        columns = sorted(written | pairs.keys())
    else:
        others = [c for c in columns if c not in written and _named_apart(table, c, written)]
        columns = [c for c in columns if c not in others]
    if others:
        names = ", ".join(map(table.name, others[:8]))
        warn(f"{table.path}: left out {names}; only complex values are elements")
    values = {
        c: _joined(table, *pairs[c], meanings[pairs[c][0]].part, gaps)
        if c in pairs
        else table.numbers(c, gaps=gaps)
        for c in columns
    }
    if written and not pairs:
        _refuse_stray_reals(table, values)
    _warn_if_misnumbered(table, [meanings[column] for column in columns])
    return np.column_stack(list(values.values()))


def rows_are_elements(table: Table) -> bool:
    """Whether a column numbers the rows as elements, which must then come once each."""
    for column, label in enumerate(table.labels or []):
        if not labels.counts_elements(label) or table.is_complex(column):
            continue
        names = table.texts(column)
        if len(set(names)) < len(names):
            raise InputError(
                f"{table.path}: {table.name(column)} repeats an element; "
                "each element needs a single row, or a column of its own"
            )
        if all(map(str.isdecimal, names)) and not _ascending(names):
            warn(f"{table.path}: {table.name(column)} is out of order; the rows' order is used")
        return True
    return False


def _is_bookkeeping(table: Table, column: int) -> bool:
    assert table.labels is not None
    label = table.labels[column]
    return labels.is_bookkeeping(label) and (bool(label) or column == 0)


def _is_margin(table: Table, column: int) -> bool:
    """Whether a column is empty from its header down, and lies left of all the data."""
    unnamed = not (table.labels and table.labels[column])
    return unnamed and not any(any(row.cells[: column + 1]) for row in table.rows)


def _named_apart(table: Table, column: int, written: set[int]) -> bool:
    """Whether a real column is named unlike complex ones that are named alike, as ch1, ch2.

    A column of ones is still an element: the reference.
    """
    stems = {c: [word for word in table.words(c) if word.isalpha()] for c in (column, *written)}
    shared = {tuple(stems[c]) for c in written}
    apart = len(written) > 1 and len(shared) == 1 and tuple(stems[column]) not in shared
    return apart and set(map(cells.number, table.texts(column))) != {1}


def _pairs(
    table: Table, meanings: dict[int, Label], any_complex: bool
) -> dict[int, tuple[int, int]]:
    """(real, imaginary) or (magnitude, phase) columns, under the place of the earlier one."""
    found: dict[Label, list[int]] = defaultdict(list)
    for column, label in meanings.items():
        found[label].append(column)
    any_complex = any_complex or any(label.part == "real" for label in found)
    pairs: dict[int, tuple[int, int]] = {}
    for label, columns in found.items():
        if label.part is None:
            continue
        partners = found.get(Label(_PARTNER[label.part], label.element), [])
        # Beside complex values, a lone angle or level describes the row.
        aside = any_complex and label.part in ("magnitude", "phase") and not _numbered(label)
        if len(columns) > len(partners) and not (aside or _stands_alone(table, label, columns[-1])):
            raise InputError(
                f"{table.path}: {table.name(columns[-1])} has no {_PARTNER[label.part]} column "
                "to go with it; name each pair alike, as in re0,im0 or mag0,phase0_deg"
            )
        if label.part in ("real", "magnitude"):
            pairs |= {min(pair): pair for pair in zip(columns, partners, strict=False)}
    return pairs


def _numbered(label: Label) -> list[str]:
    return [word for word in label.element if word.isdecimal()]


def _stands_alone(table: Table, label: Label, column: int) -> bool:
    """A linear magnitude is a value even without a phase."""
    return label.part == "magnitude" and not labels.DECIBELS.intersection(table.words(column))


def _joined(table: Table, first: int, second: int, part: Part | None, gaps: bool) -> Complexes:
    one, other = table.numbers(first, gaps=gaps), table.numbers(second, gaps=gaps)
    if part == "real":
        return one + 1j * other
    if labels.DEGREES.intersection(table.words(second)):
        other = np.radians(other)
    elif not labels.RADIANS.intersection(table.words(second)):
        raise InputError(
            f"{table.path}: {table.name(second)} is a phase without a unit; "
            "end its name in _deg or _rad"
        )
    decibels = labels.DECIBELS.intersection(table.words(first))
    if decibels and not (one > 1000).any():
        one = 10 ** (one / 20)
    elif decibels or (one < 0).any():
        raise InputError(
            f"{table.path}: {table.name(first)} runs from {np.nanmin(one):g} to "
            f"{np.nanmax(one):g}; a magnitude's name must end in _db if, and only if, it is in dB"
        )
    return np.asarray(one * np.exp(1j * other))


def _refuse_stray_reals(table: Table, values: dict[int, Complexes]) -> None:
    """Among complex columns, a real one is an element only if it is a reference or dead."""
    for column, numbers in values.items():
        if np.iscomplexobj(numbers) or set(numbers[np.isfinite(numbers)]) in ({0}, {1}):
            continue
        if len(numbers) > 2 or (column == 0 and np.diff(numbers).tolist() == [1]):
            raise InputError(
                f"{table.path}: {table.name(column)} has no imaginary parts, unlike the others; "
                "if it is not an element, remove it or name it index or time in a header; "
                "if it is, write its values as 1+0i"
            )


def _warn_if_misnumbered(table: Table, meanings: list[Label]) -> None:
    numbers = [_numbered(label) for label in meanings]
    if all(len(found) == 1 for found in numbers):
        order = [found[0] for found in numbers]
        if len(set(order)) == len(order) and not _ascending(order):
            warn(f"{table.path}: the header is numbered out of order; the columns' order is used")


def _ascending(digits: Iterable[str]) -> bool:
    numbers = [float(text) for text in digits]
    return numbers == sorted(numbers)
