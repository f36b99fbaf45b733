"""Named columns of numbers, from a file of any format, and choosing among them."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamseek.errors import InputError, suggestion, warn
from beamseek.files import cells, labels
from beamseek.files.notes import counted, listed
from beamseek.files.selection import Selection, matching, split_names
from beamseek.hints import Complexes, Integers


@dataclass(frozen=True, eq=False)
class Column:
    name: str  # as a message should speak of it
    label: str  # in the header; empty if there is none
    values: Complexes  # real unless stored as complex; not finite where a cell has no number
    remarks: NDArray[Any]  # the text of those cells, and "" in the others

    @property
    def words(self) -> list[str]:
        return labels.words(self.label)

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.values)

    @property
    def is_empty(self) -> bool:
        return not (np.isfinite(self.values).any() or any(self.remarks))

    @property
    def short_name(self) -> str:
        return self.label[:40] or self.name

    def texts(self) -> list[str]:
        """Each cell as text: its remark, or its real number."""
        return [
            remark or (f"{value:.12g}" if math.isfinite(value) else "")
            for remark, value in zip(self.remarks, self.values.real.tolist(), strict=True)
        ]

    def distinct(self) -> list[str]:
        return list(dict.fromkeys(self.texts()))


@dataclass(frozen=True)
class Table:
    path: Path
    columns: list[Column]
    lines: Integers  # each row's line in a text file, or its place in a binary one, from 1
    left_out: tuple[str, ...] = ()  # rows and variables that the file has besides

    def numbers(self, column: Column, *, gaps: bool = False) -> Complexes:
        """A column's values. With `gaps`, missing ones are NaN, and otherwise an error."""
        finite = np.isfinite(column.values)
        for row in np.flatnonzero(~finite):
            text = column.remarks[row]
            if not gaps or cells.number(text) is None:
                raise InputError(
                    f"{self.path}, line {self.lines[row]}, {column.name} "
                    f"{f'holds {text!r:.40}' if text else 'is empty'}; "
                    "a finite number such as 1.5 or 1.5-2i is needed"
                )
        return column.values if finite.all() else np.where(finite, column.values, np.nan)

    def rows(self, kept: NDArray[np.bool_]) -> "Table":
        columns = [replace(c, values=c.values[kept], remarks=c.remarks[kept]) for c in self.columns]
        return replace(self, columns=columns, lines=self.lines[kept])

    def without(self, *columns: Column) -> "Table":
        names = {column.name for column in columns}
        return replace(self, columns=[c for c in self.columns if c.name not in names])

    def where(self, selection: Selection) -> "Table":
        """The rows in which each column of `selection.where` has its value."""
        table = self
        used = []
        for name, wanted in (selection.where or {}).items():
            used.append(table.one_named(str(name)))
            table = table._rows_with(used[-1], str(wanted).strip())
        return table.without(*used)

    def _rows_with(self, column: Column, wanted: str) -> "Table":
        value = cells.number(wanted)
        if isinstance(value, float) and math.isfinite(value):
            kept = np.isclose(column.values, value, rtol=2e-7, atol=0)  # single precision's steps
        else:
            kept = np.array([text.casefold() == wanted.casefold() for text in column.remarks])
        if not kept.any():
            raise InputError(
                f"{self.path} has no row with {wanted!r} in {column.name}; "
                f"it holds {listed(column.distinct())}"
            )
        others = f"{counted(int((~kept).sum()), 'row')} where {column.short_name} is not {wanted}"
        return replace(self.rows(kept), left_out=(*self.left_out, *[others] * (not kept.all())))

    def chosen(self, selection: Selection) -> list[Column] | None:
        """The columns of `selection.use_columns`, in the order given, if it is given."""
        if selection.use_columns is None:
            return None
        names = split_names(selection.use_columns)
        return list(dict.fromkeys(column for name in names for column in self.named(name)))

    def one_named(self, name: str) -> Column:
        found = self.named(name)
        if len(found) > 1:
            raise InputError(
                f"{self.path}: {name!r} fits {listed(c.name for c in found)}; name one in full"
            )
        return found[0]

    def named(self, name: str) -> list[Column]:
        """The columns with this name, pattern or first word, or at these places, such as 3-6."""
        header = [column.label for column in self.columns]
        if span := re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", name):
            return self._at_places(int(span[1]), int(span[2] or span[1]))
        start = labels.words(name)
        found = [self.columns[place] for place in matching(name, header)] or [
            column for column in self.columns if start and column.words[: len(start)] == start
        ]
        if not found:
            known = [label for label in header if label]
            hint = suggestion(name, known[:20]) if known else "give its place, counted from 1"
            raise InputError(f"{self.path} has no column {name!r}; {hint}")
        return found

    def _at_places(self, first: int, last: int) -> list[Column]:
        by_place = {column.name.split(" (")[0]: column for column in self.columns}
        step = 1 if first <= last else -1
        places = [f"column {place}" for place in range(first, last + step, step)]
        if missing := [place for place in places if place not in by_place]:
            raise InputError(f"{self.path} has no {missing[0]} to use; places are counted from 1")
        found = [by_place[place] for place in places]
        if found[0].label.isdecimal() and found[0].label != str(first):
            warn(f"{self.path}: a number is a place, counted from 1, so {first} is {found[0].name}")
        return found


def make_column(place: int, label: str, values: Complexes) -> Column:
    """A column without remarks, at `place`, which counts from 0."""
    name = f"column {place + 1}" + (f" ({label!r:.40})" if label else "")
    return Column(name, label, values, np.broadcast_to(np.array("", object), len(values)))
