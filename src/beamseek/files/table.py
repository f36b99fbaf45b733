"""Splitting delimited text into a header and rows, however it was saved."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from beamseek.errors import InputError
from beamseek.files import cells, guards
from beamseek.files.labels import is_unit, words
from beamseek.hints import Complexes

_SEPARATORS = ("\t", ";", ",", "|", "", " ")  # in order of preference; "" is a single column
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|%|//)+")  # but not a spreadsheet's #N/A
_DATE = re.compile(r"\d+[-./]\d+[-./]\d+(?![\d.]*[ije])")
_SUM = re.compile(r"[(+-]*[\d.,]+(?:e[+-]?\d+)? ?[+-] ?\d", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_UNIT = re.compile("[ijIJ]")
_SAMPLE = 200


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at its end
    comment: bool


@dataclass(frozen=True)
class Table:
    path: Path
    labels: list[str] | None
    rows: list[Row]
    width: int

    def name(self, column: int) -> str:
        """A column as a message should speak of it."""
        label = f" ({self.labels[column]!r:.40})" if self.labels and self.labels[column] else ""
        return f"column {column + 1}{label}"

    def words(self, column: int) -> list[str]:
        return words(self.labels[column]) if self.labels else []

    def texts(self, column: int) -> list[str]:
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows]

    def is_complex(self, column: int) -> bool:
        """Whether any cell of the column is written with an imaginary part."""
        return _has_complex([text for text in self.texts(column) if _UNIT.search(text)])

    def numbers(self, column: int, *, gaps: bool = False) -> Complexes:
        """A column's values, real unless written as complex. With `gaps`, missing ones are NaN."""
        texts = self.texts(column)
        parsed = [cells.number(text) for text in texts]
        if None in parsed:
            at = parsed.index(None)
            raise self._refusal(at, column, f"holds {texts[at]!r:.40}")
        values = np.array(parsed)
        finite = np.isfinite(values)
        if not gaps and not finite.all():
            at = int(finite.argmin())
            raise self._refusal(at, column, f"holds {texts[at]!r:.40}" if texts[at] else "is empty")
        return np.where(finite, values, np.nan)

    def _refusal(self, row: int, column: int, problem: str) -> InputError:
        return InputError(
            f"{self.path}, line {self.rows[row].line}, {self.name(column)} {problem}; "
            "a finite number such as 1.5 or 1.5-2i is needed"
        )


def parse_table(path: Path, text: str, separator: str | None = None) -> Table:
    """The table in `text`, without titles, comments and empty rows. `path` is for messages."""
    if text.startswith("# Created by Octave"):
        raise InputError(f"{path} is in Octave's text format; save it as .mat with save -v7")
    marks = "\n\t;,|" if any(mark in text for mark in "\t;,|") else "\n "
    if sum(map(text.count, marks)) > guards.TEXT_CELLS:
        raise InputError(
            f"{path} is past the limit of {guards.TEXT_CELLS:,} cells; save it as .npy or .mat"
        )
    lines = text.split("\n")
    with guards.parsing(path, "a table"):
        separator = _separator(lines) if separator is None else separator
        rows = [_row(count, line, separator) for count, line in enumerate(lines, 1)]
    rows = [row for row in rows if row.cells]
    start = _first_data_row(rows)
    body = [row for row in rows[start:] if not row.comment]
    if not body:
        raise InputError(f"{path} holds no rows of numbers; a table of them is needed")
    _require_one_decimal_mark(path, body, separator)

    lengths = Counter(len(row.cells) for row in body)
    width = max(lengths, key=lambda length: (lengths[length], length))
    labels = _header(rows[:start], width, separator)
    width = len(labels) if labels else width
    for row in body:
        if len(row.cells) > width:
            raise InputError(
                f"{path}, line {row.line} has {len(row.cells)} cells where "
                f"{'the header has' if labels else 'other rows have'} {width}; "
                "every row needs the same number"
            )
    return Table(path, labels, body, width)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(cells.close_up(line).split())
    if not separator:
        return [line.strip().strip('"')]
    fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [field.strip() for field in fields]


def _row(count: int, line: str, separator: str) -> Row:
    comment = _COMMENT.match(line)
    fields = _split(line[comment.end() :] if comment else line, separator)
    while fields and not fields[-1]:
        fields.pop()
    return Row(count, fields, comment is not None)


def _separator(lines: list[str]) -> str:
    """The separator that makes numbers of the largest share of the last lines' cells."""
    filled = [line for line in lines if line.strip('\t;,|" ') and not _COMMENT.match(line)][-20:]

    def share(separator: str) -> float:
        if separator and not any(separator in line for line in filled):
            return -1
        shares = []
        for line in filled:
            fields = [field for field in _split(line[:4096], separator) if field]
            shares.append(sum(map(cells.is_value, fields)) / max(len(fields), 1))
        if separator == " ":  # a title such as "Run 7" is no evidence for spaces
            shares = [value * (value > 0.5) for value in shares]
        # Later lines weigh more, so that a title full of numbers cannot outvote one row.
        return sum(value * (place + 1) for place, value in enumerate(shares))

    return max(_SEPARATORS, key=share)


def _first_data_row(rows: list[Row]) -> int:
    """Where the titles, settings such as `carrier,2.4e9` and the header end."""
    sample = [(index, row.cells) for index, row in enumerate(rows) if not row.comment][:_SAMPLE]
    counts = [sum(map(cells.is_value, fields)) for _, fields in sample]
    usual = median([count for count in counts if count] or [1])
    for place, (index, fields) in enumerate(sample):
        following = sample[place + 1][1] if place + 1 < len(sample) else []
        named = any(len(row.cells) >= len(fields) for row in rows[:index])
        if _numbers_columns(fields, following, named):
            return index + 1
        first = next(field for field in fields if field)
        mistyped = _SUM.match(first) and not _DATE.match(first)
        if cells.is_value(first) or mistyped or counts[place] >= usual or _has_complex(fields):
            # A row just above with numbers like these is damaged data, and no header.
            while place and counts[place - 1] >= (1 if len(sample[place - 1][1]) >= usual else 2):
                place -= 1
            return sample[place][0]
    return len(rows)


def _has_complex(fields: list[str]) -> bool:
    return any(cells.is_value(text) and isinstance(cells.number(text), complex) for text in fields)


def _numbers_columns(fields: list[str], following: list[str], named: bool) -> bool:
    """Whether a row such as `,0,1,2` or `angle,1,2,3` is a header that counts the columns.

    When a row above has `named` them already, only complex values below can show that it is.
    """
    counted = [text for text in fields if cells.is_value(text)]
    if not counted or len(following) != len(fields) or fields[-len(counted) :] != counted:
        return False
    below = following[-len(counted) :]
    all_complex = all(_has_complex([text]) for text in below)
    if len(fields) == 1:  # only pandas writes this header, and it brackets complex values
        return counted == ["0"] and all_complex and below[0].startswith("(")
    if counted == [str(k) for k in range(len(counted))] and not (named or all_complex):
        return not fields[0] or (len(counted) > 1 and "." in "".join(below))
    runs = ([str(first + k) for k in range(len(counted))] for first in (0, 1))
    return all_complex and counted in runs


def _header(above: list[Row], width: int, separator: str) -> list[str] | None:
    """The nearest row above the data that is wide enough to name its columns, with its units."""
    units: list[str] = []
    if len(above) > 1 and all(map(is_unit, above[-1].cells)) and len(above[-2].cells) >= width:
        above, units = above[:-1], above[-1].cells
    for row in reversed(above):
        prose = row.comment or separator == " "
        if len(row.cells) == width or (len(row.cells) > width and not prose):
            return [" ".join(both).strip() for both in zip_longest(row.cells, units, fillvalue="")]
    return None


def _require_one_decimal_mark(path: Path, body: list[Row], separator: str) -> None:
    """Refuse commas that may group thousands."""

    def holding(mark: str) -> list[tuple[int, str]]:
        return [
            (row.line, text)
            for row in body
            for text in row.cells
            if mark in text and cells.is_value(text)
        ]

    commas = holding(",")
    if not commas:
        return
    line, text = commas[0]
    if points := holding("."):
        raise InputError(
            f"{path} has {text!r} on line {line} and {points[0][1]!r} on line {points[0][0]}; "
            "it needs one decimal mark throughout, and no thousands separators"
        )
    if separator != ";" and all(_THOUSANDS.fullmatch(text) for _, text in commas):
        raise InputError(
            f"{path}, line {line}: the comma in {text!r} may mark decimals or thousands; "
            "write decimal points, and no thousands separators"
        )
