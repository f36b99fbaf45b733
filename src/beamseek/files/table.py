"""A table of named columns from a file of any format, and the elements' values in it.

`Table` chooses rows and columns. `element_columns` makes one complex column for each element.
"""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamseek.errors import InputError, suggestion, warn
from beamseek.files.columns import (
    DEGREES,
    LARGEST_DB,
    RADIANS,
    REFERENCES,
    Column,
    Label,
    Part,
    counts_elements,
    in_decibels,
    is_bookkeeping,
    make_column,
    out_of_order,
    parse_number,
    read_labels,
    words,
)
from beamseek.files.guards import Selection, counted, listed, matching, split_names
from beamseek.hints import Complexes, Integers


@dataclass(frozen=True)
class Table:
    path: Path
    columns: list[Column]
    lines: Integers  # each row's line in a text file, or its place in a binary one, from 1
    left_out: tuple[str, ...] = ()  # rows and variables that the file has besides
    is_matrix: bool = False  # if so, the numbers in the labels are made up, and name no beams

    @property
    def has_header(self) -> bool:
        return any(column.label for column in self.columns)

    def meanings(self) -> dict[Column, Label]:
        """Which part of which element each column's label names."""
        labels = read_labels([column.label for column in self.columns])
        return dict(zip(self.columns, labels, strict=True))

    def numbers(self, column: Column, *, gaps: bool = False) -> Complexes:
        """A column's values. With `gaps`, missing ones are NaN, and otherwise an error."""
        finite = np.isfinite(column.values)
        for row in np.flatnonzero(~finite):
            text = column.remarks[row]
            if not gaps or parse_number(text) is None:
                problem = f"holds {text!r:.40}" if text else "is empty"
                raise InputError(
                    f"{self.path}, line {self.lines[row]}, {column.name} {problem}; "
                    "a finite number such as 1.5 or 1.5-2i is needed"
                )
        return column.values if finite.all() else np.where(finite, column.values, np.nan)

    def rows(self, kept: NDArray[np.bool_] | Integers) -> "Table":
        columns = [replace(c, values=c.values[kept], remarks=c.remarks[kept]) for c in self.columns]
        return replace(self, columns=columns, lines=self.lines[kept])

    def filled(self) -> "Table":
        """Without the rows whose cells are all empty."""
        filled = np.zeros(len(self.lines), bool)
        for column in self.columns:
            filled |= np.isfinite(column.values) | (column.remarks != "")
        return self if filled.all() or not filled.any() else self.rows(filled)

    def without(self, *columns: Column) -> "Table":
        places = {column.place for column in columns}
        return replace(self, columns=[c for c in self.columns if c.place not in places])

    def where(self, selection: Selection) -> "Table":
        """The rows in which each column of `selection.where` has its value."""
        table = self
        used = []
        for name, wanted in (selection.where or {}).items():
            column = table.one_named(str(name))
            used.append(column)
            table = table._rows_with(column, str(wanted).strip())
        return table.without(*used)

    def _rows_with(self, column: Column, wanted: str) -> "Table":
        value = parse_number(wanted)
        if isinstance(value, float) and math.isfinite(value):
            kept = np.isclose(column.values, value, rtol=2e-7, atol=0)  # single precision's steps
        else:
            kept = np.array([text.casefold() == wanted.casefold() for text in column.remarks])
        if not kept.any():
            raise InputError(
                f"{self.path} has no row with {wanted!r} in {column.name}; "
                f"it holds {listed(column.distinct())}"
            )
        table = self.rows(kept)
        if kept.all():
            return table
        others = f"{counted(int((~kept).sum()), 'row')} where {column.short_name} is not {wanted}"
        return replace(table, left_out=(*self.left_out, others))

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
        start = words(name)
        found = [self.columns[place] for place in matching(name, header)]
        if start and not found:
            found = [column for column in self.columns if column.words[: len(start)] == start]
        if not found:
            known = [label for label in header if label]
            hint = suggestion(name, known[:20]) if known else "give its place, counted from 1"
            raise InputError(f"{self.path} has no column {name!r}; {hint}")
        return found

    def _at_places(self, first: int, last: int) -> list[Column]:
        by_place = {column.place: column for column in self.columns}
        step = 1 if first <= last else -1
        places = range(first, last + step, step)
        if missing := [place for place in places if place not in by_place]:
            raise InputError(
                f"{self.path} has no column {missing[0]} to use; places are counted from 1"
            )
        found = [by_place[place] for place in places]
        if found[0].label.isdecimal() and found[0].label != str(first):
            warn(f"{self.path}: a number is a place, counted from 1, so {first} is {found[0].name}")
        return found


def table_of(path: Path, columns: list[tuple[str, Complexes]]) -> Table:
    """A table from each column's label and values."""
    made = [make_column(place, label, values) for place, (label, values) in enumerate(columns, 1)]
    return Table(path, made, np.arange(1, len(columns[0][1]) + 1))


# From columns to elements.

NAME_THE_PARTS = "write values as 1+2i, or name paired columns in a header such as re0,im0,re1,im1"

_PARTNER: dict[Part, Part] = {
    "real": "imaginary",
    "imaginary": "real",
    "magnitude": "phase",
    "phase": "magnitude",
}


class Elements(NamedTuple):
    values: Complexes  # (rows, elements); real only if the table shows no imaginary part
    sources: list[tuple[Column, ...]]  # each element's column, or its pair
    settings: list[Column]  # left out, and not known to be harmless, as an index or a time is

    @property
    def labels(self) -> list[str]:
        return [source[0].label for source in self.sources]

    @property
    def origin(self) -> str:
        names = listed("/".join(c.short_name for c in source) for source in self.sources)
        if any(self.labels):
            return names
        noun = "columns" if len(self.sources) > 1 else "column"
        return f"{noun} {names.replace('column ', '')}"

    def left_out(self, table: Table) -> list[str]:
        rest = table.without(*(column for source in self.sources for column in source))
        return [*(c.short_name for c in rest.columns if not c.is_empty), *table.left_out]


def element_columns(
    table: Table, selection: Selection, *, without: Sequence[Column] = (), gaps: bool = False
) -> Elements:
    """The chosen columns, or else those that hold complex values, or else all but bookkeeping."""
    meaning = table.meanings()
    candidates = [c for c in table.columns if c not in without and not keeps_books(table, c)]
    chosen = table.chosen(selection)
    if chosen is None:
        columns = _without_polar_settings(candidates, meaning)
    else:
        columns = [column for column in chosen if column not in without]
    if not columns:
        raise InputError(f"{table.path} has no column of values; one per element is needed")

    written = [column for column in columns if column.is_complex]
    pairs = _pairs(table, {c: meaning[c] for c in columns if not c.is_complex}, selection)
    paired = {column for pair in pairs.values() for column in pair}
    reals = [column for column in columns if not column.is_complex and column not in paired]
    if chosen is None and pairs:
        reals = []
    elif chosen is None and written:
        reals = [column for column in reals if _is_element(table, column, written, selection)]
    single = {*written, *reals}
    sources = [pairs.get(c, (c,)) for c in columns if c in pairs or c in single]
    settings = [c for c in candidates if c not in paired and c not in single]

    values = [_values(table, source, meaning[source[0]], gaps) for source in sources]
    numbered = [" ".join(meaning[source[0]].element) for source in sources]
    warn_of_order(table.path, numbered, selection)
    return Elements(np.column_stack(values), sources, settings)


def warn_of_order(path: Path, names: Sequence[str], selection: Selection) -> None:
    """Of columns that are used in the file's order, though their numbers suggest another."""
    in_file_order = selection.use_columns is None or "*" in str(selection.use_columns)
    if in_file_order and out_of_order(list(names)):
        warn(
            f"{path}: the header is numbered out of order; the columns' order is used, "
            f"and {selection.option('use_columns')} gives another"
        )


def warn_of_settings(
    table: Table, settings: list[Column], selection: Selection, *, powers: bool = False
) -> None:
    """Name the columns that were left out unasked, and those of them that vary."""
    if not settings or selection.use_columns is not None:
        return
    reason = "only powers are readings" if powers else "only complex values are elements"
    message = f"left out {listed(c.name for c in settings)}; {reason}"
    most = max(len(table.lines) / 2, 2)  # a column with more values is no setting to pick from
    if varying := [column for column in settings if 1 < len(column.distinct()) <= most]:
        message += (
            f"; rows of every {varying[0].short_name} are used, "
            f"unless {selection.option('where')} picks one value"
        )
    warn(f"{table.path}: {message}")


def keeps_books(table: Table, column: Column) -> bool:
    """Whether a column is an index, a time, a remark, or an empty margin left of the data."""
    if column.is_complex:
        return False
    if column.label:
        return is_bookkeeping(column.label)
    pandas_index = column is table.columns[0] and table.has_header
    margin = table.columns[: table.columns.index(column) + 1]
    return pandas_index or all(other.is_empty for other in margin)


def _without_polar_settings(columns: list[Column], meaning: dict[Column, Label]) -> list[Column]:
    """Beside elements, a level and an angle such as gain_db and angle_deg describe the row."""
    polar = [c for c in columns if not c.is_complex and meaning[c].part in ("magnitude", "phase")]
    cartesian = {meaning[c].element for c in columns if c.is_complex or meaning[c].part == "real"}
    if not cartesian and not any(meaning[column].numbers for column in polar):
        return columns
    present = {meaning[column] for column in polar}

    def is_setting(label: Label) -> bool:
        assert label.part is not None
        named = label.numbers or REFERENCES.intersection(label.element)
        has_partner = Label(_PARTNER[label.part], label.element) in present
        return not named or label.element in cartesian or (bool(cartesian) and not has_partner)

    settings = {column for column in polar if is_setting(meaning[column])}
    return [column for column in columns if column not in settings]


def _pairs(
    table: Table, meanings: dict[Column, Label], selection: Selection
) -> dict[Column, tuple[Column, ...]]:
    """(real, imaginary) or (magnitude, phase) columns, under the earlier of the two."""
    found: dict[Label, list[Column]] = defaultdict(list)
    for column, label in meanings.items():
        found[label].append(column)
    place = {column: place for place, column in enumerate(meanings)}
    # A table may hold only levels or only phases; otherwise a lone column has lost its partner.
    alone = {label.part for label in found} - {None, "real", "imaginary"}
    if len(alone) > 1:
        alone = set()
    pairs: dict[Column, tuple[Column, ...]] = {}
    for label, columns in found.items():
        if label.part is None:
            continue
        partners = found.get(Label(_PARTNER[label.part], label.element), [])
        if len(columns) > len(partners) and label.part not in alone:
            raise InputError(
                f"{table.path}: {columns[-1].name} has no {_PARTNER[label.part]} column to go "
                "with it; name each pair alike, as in re0,im0 or mag0,phase0_deg, or choose "
                f"the elements with {selection.option('use_columns')}"
            )
        if label.part in ("real", "magnitude"):
            for pair in zip(columns, partners, strict=False):
                earlier = min(pair, key=place.__getitem__)
                pairs[earlier] = pair
    return pairs


def _is_element(table: Table, column: Column, written: list[Column], selection: Selection) -> bool:
    """Whether a real column among complex ones is an element: a reference, or a dead one."""
    stems = {other.stem for other in written}
    named_so = column.stem in stems or column.mentions(REFERENCES)
    if len(written) > 1 and len(stems) == 1 and not named_so:  # as `valid` is beside ch1 and ch2
        return False
    values = table.numbers(column, gaps=not column.is_empty)
    constant = set(values[np.isfinite(values)]) in ({0}, {1})
    counts = column is table.columns[0] and np.diff(values).tolist() == [1]
    choose = f"choose the elements with {selection.option('use_columns')}"
    if not constant and (len(values) > 2 or counts):
        raise InputError(
            f"{table.path}: {column.name} has no imaginary parts, unlike the others; "
            f"if it is an element, write its values as 1+0i, or else {choose}"
        )
    if not (constant and named_so):
        warn(f"{table.path}: took the real {column.name} for an element; if it is none, {choose}")
    return True


def _values(table: Table, source: tuple[Column, ...], meaning: Label, gaps: bool) -> Complexes:
    if len(source) == 1:
        return table.numbers(source[0], gaps=gaps)
    first, second = source
    one = table.numbers(first, gaps=gaps)
    other = table.numbers(second, gaps=gaps)
    if meaning.part == "real":
        return one + 1j * other
    if second.mentions(DEGREES):
        other = np.radians(other)
    elif not second.mentions(RADIANS):
        raise InputError(
            f"{table.path}: {second.name} is a phase without a unit; end its name in _deg or _rad"
        )
    decibels = in_decibels(first.label)
    if decibels and not (one > LARGEST_DB).any():
        one = 10 ** (one / 20)
    elif decibels or (one < 0).any():
        raise InputError(
            f"{table.path}: {first.name} runs from {np.nanmin(one):g} to {np.nanmax(one):g}; "
            "a magnitude's name must end in _db if, and only if, it is in dB"
        )
    return np.asarray(one * np.exp(1j * other))


def element_counter(table: Table) -> Column | None:
    """The column with a name such as element, antenna or channel, if there is one."""
    named = (c for c in table.columns if counts_elements(c.label) and not c.is_complex)
    return min(named, key=may_be_radio_channel, default=None)


def require_each_once(table: Table, counter: Column) -> None:
    """Check a column that names the rows' elements."""
    names = counter.texts()
    if len(set(names)) < len(names):
        raise InputError(
            f"{table.path}: {counter.name} repeats an element; "
            "each element needs a single row, or a column of its own"
        )
    if out_of_order(names):
        warn(
            f"{table.path}: {counter.name} is out of order ({listed(names)}); "
            "the rows' order is used, so sort them if their numbers are right"
        )


def may_be_radio_channel(column: Column) -> bool:
    """Or, if it is named rx alone, the number of the radio."""
    return column.mentions({"channel", "ch"}) or column.words == ["rx"]
