"""Turning the columns of a table into one complex column for each element."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files import labels
from beamseek.files.labels import Label, Part
from beamseek.files.notes import listed
from beamseek.files.selection import Selection
from beamseek.files.table import Column, Table
from beamseek.hints import Complexes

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
    def origin(self) -> str:
        names = listed("/".join(c.short_name for c in source) for source in self.sources)
        if any(source[0].label for source in self.sources):
            return names
        return f"column{'s' * (len(self.sources) > 1)} {names.replace('column ', '')}"

    def left_out(self, table: Table) -> list[str]:
        rest = table.without(*(column for source in self.sources for column in source))
        return [*(c.short_name for c in rest.columns if not c.is_empty), *table.left_out]


def element_columns(
    table: Table, selection: Selection, *, without: Sequence[Column] = (), gaps: bool = False
) -> Elements:
    """The chosen columns, or else those that hold complex values, or else all but bookkeeping."""
    meanings = labels.read_labels([column.label for column in table.columns])
    meaning = dict(zip(table.columns, meanings, strict=True))
    candidates = [c for c in table.columns if c not in without and not _is_bookkeeping(table, c)]
    if (chosen := table.chosen(selection)) is None:
        columns = _without_polar_settings(candidates, meaning)
    else:
        columns = [column for column in chosen if column not in without]
    if not columns:
        raise InputError(f"{table.path} has no column of values; one per element is needed")

    written = [column for column in columns if column.is_complex]
    pairs = _pairs(table, {c: meaning[c] for c in columns if not c.is_complex}, selection)
    paired = {column for pair in pairs.values() for column in pair}
    reals = [column for column in columns if not column.is_complex and column not in paired]
    if selection.use_columns is None and (pairs or written):
        reals = [] if pairs else [c for c in reals if _is_element(table, c, written, selection)]
    single = {*written, *reals}
    sources = [pairs.get(c, (c,)) for c in columns if c in pairs or c in single]
    settings = [c for c in candidates if c not in paired and c not in single]

    values = [_values(table, source, meaning[source[0]], gaps) for source in sources]
    numbered = [" ".join(meaning[source[0]].element) for source in sources]
    in_file_order = chosen is None or "*" in str(selection.use_columns)
    if in_file_order and labels.out_of_order(numbered):
        warn(
            f"{table.path}: the header is numbered out of order; the columns' order is used, "
            f"and {selection.option('use_columns')} gives another"
        )
    return Elements(np.column_stack(values), sources, settings)


def warn_of_settings(table: Table, settings: list[Column], selection: Selection) -> None:
    """Name the columns that were left out unasked, and those of them that vary."""
    if not settings or selection.use_columns is not None:
        return
    message = f"left out {listed(c.name for c in settings)}; only complex values are elements"
    if varying := [column for column in settings if len(column.distinct()) > 1]:
        message += (
            f"; rows of every {varying[0].short_name} are used, "
            f"unless {selection.option('where')} picks one value"
        )
    warn(f"{table.path}: {message}")


def _is_bookkeeping(table: Table, column: Column) -> bool:
    """Whether a column is an index, a time, a remark, or an empty margin left of the data."""
    if column.is_complex:
        return False
    if column.label:
        return labels.is_bookkeeping(column.label)
    pandas_index = column is table.columns[0] and any(other.label for other in table.columns)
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
        named = label.numbers or labels.REFERENCES.intersection(label.element)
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
    alone = alone if len(alone) == 1 else set()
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
            both = zip(columns, partners, strict=False)
            pairs |= {min(pair, key=place.__getitem__): pair for pair in both}
    return pairs


def _is_element(table: Table, column: Column, written: list[Column], selection: Selection) -> bool:
    """Whether a real column among complex ones is an element: a reference, or a dead one."""
    stems = {tuple(word for word in other.words if word.isalpha()) for other in written}
    stem = tuple(word for word in column.words if word.isalpha())
    named_so = stem in stems or bool(labels.REFERENCES.intersection(stem))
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
    if labels.DEGREES.intersection(second.words):
        other = np.radians(other)
    elif not labels.RADIANS.intersection(second.words):
        raise InputError(
            f"{table.path}: {second.name} is a phase without a unit; end its name in _deg or _rad"
        )
    decibels = labels.in_decibels(first.label)
    if decibels and not (one > 1000).any():
        one = 10 ** (one / 20)
    elif decibels or (one < 0).any():
        raise InputError(
            f"{table.path}: {first.name} runs from {np.nanmin(one):g} to {np.nanmax(one):g}; "
            "a magnitude's name must end in _db if, and only if, it is in dB"
        )
    return np.asarray(one * np.exp(1j * other))
