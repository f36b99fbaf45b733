"""Delimited text, however it was saved, read into a table a block of rows at a time.

The separator, the header and the decimal mark are found from the text. pandas is not used: it
must be told all three, and it reads neither 1 - 2i nor a header inside a comment.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, compress, islice, zip_longest
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamseek.errors import InputError, warn
from beamseek.files import guards
from beamseek.files.columns import (
    AZIMUTHS,
    Column,
    close_up,
    counts_beams,
    is_bookkeeping,
    is_unit,
    is_value,
    make_column,
    mentions,
    parse_number,
    parse_numbers,
)
from beamseek.files.guards import listed
from beamseek.files.table import Table
from beamseek.hints import Complexes

_SEPARATORS = ("\t", ";", ",", "|", "", " ")  # in order of preference; "" is a single column
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|%|//|```)+")  # but not a spreadsheet's #N/A
_DATE = re.compile(r"\d+[-./]\d+[-./]\d+(?![\d.]*[ije])")
_SUM = re.compile(r"[(+-]*[\d.,]+(?:e[+-]?\d+)? ?[+-] ?\d", re.IGNORECASE)
_MISSPELT = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-|#[A-Z/0]+[!?]")  # by a spreadsheet
_OPEN_QUOTE = re.compile(r'(?:^|[\t;,|]) *"(?:[^"]|"")*$')
_NOTE_LINES = 50  # a quotation mark that stays open for longer is a stray one
_SEPARATOR_LINES = 20  # taken from the end, where titles are not; enough to outvote a footer
_SEPARATOR_CHARACTERS = 4096  # of each; every separator is tried, so a long line must be cut

_SAMPLE_ROWS = 200  # enough to get past any titles and settings
_BLOCK_ROWS = 256  # few enough for their cells to stay in the processor's cache
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SUMS = r"(grand |sub-?)?(totals?|sum|summe|gesamt\w*|mean|mittelwert|average|avg)"
_SUMMARY = re.compile(rf"(?i){_SUMS}\b\D*|(median|std|stdev|min|max|minimum|maximum|count):?")


class _Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at its end
    comment: bool
    length: int  # with them; none in a line without even a separator or a quotation mark


def parse_table(
    path: Path, text: str, separator: str | None = None, *, gaps: bool = False
) -> Table:
    """The table in `text`, without titles, comments, totals and empty rows.

    With `gaps`, an empty cell is a reading that is missing. Rows of them then stay, and so do
    columns of them at the right. `path` is for messages.
    """
    _require_readable(path, text)
    with guards.parsing(path, "a table"):
        lines = _split_lines(text)
        separator = _find_separator(lines) if separator is None else separator
        rows = (_split_row(count, line, separator) for count, line in enumerate(lines, 1))
        kept = (row for row in rows if row.cells or (gaps and row.length and not row.comment))
        header, body = _header_and_body(path, kept, separator, gaps)
        table = _table(path, header, body, separator)
    last = _split_row(len(lines), lines[-1], separator)
    if gaps and len(table.lines) > 1 and table.lines[-1] == last.line and last.length < len(header):
        warn(f"{path}: its last line has no end and lacks some cells; was the file cut short?")
    return _without_summaries(table)


def _require_readable(path: Path, text: str) -> None:
    if text.startswith("# Created by Octave"):
        raise InputError(f"{path} is in Octave's text format; save it as .mat with save -v7")
    marks = "\n\t;,|" if any(mark in text for mark in "\t;,|") else "\n "
    if sum(map(text.count, marks)) > guards.TEXT_CELLS:
        raise InputError(
            f"{path} is past the limit of {guards.TEXT_CELLS:,} cells; save it as .npy or .mat"
        )


def _header_and_body(
    path: Path, rows: Iterator[_Row], separator: str, gaps: bool
) -> tuple[list[str], Iterator[_Row]]:
    """A label for each column, empty if there is no header, and the rows of data."""
    top: list[_Row] = []
    uncommented = 0
    while uncommented < _SAMPLE_ROWS and (row := next(rows, None)):
        top.append(row)
        uncommented += bool(row.cells) and not row.comment
    filled = [row for row in top if row.cells]
    start = _first_data_row(filled)
    if start + 1 < len(filled) and not _find_header(filled[:start], len(filled[start].cells), ""):
        start += _numbers_beams(path, filled[start], filled[start + 1], gaps)
    above = filled[:start]
    top = [row for row in top if not row.comment and (not above or row.line > above[-1].line)]
    # Empty rows alone are readings only under a header, and not under rows that cannot be read.
    if not top or (len(above) > 1 and len(above) == len(filled)):
        raise InputError(f"{path} holds no rows of numbers; a table of them is needed")
    lengths = Counter(len(row.cells) for row in top)
    commonest = max(lengths, key=lambda length: (lengths[length], length))  # of a tie, the longer
    width = max(*lengths, 1) if gaps else commonest
    unnamed = [""] * (max(row.length for row in top) if gaps else width)
    header = _find_header(above, width, separator) or unnamed
    return header, chain(top, (row for row in rows if not row.comment))


# The separator, the header and the first row of data.


def _split_lines(text: str) -> list[str]:
    """The lines. A quoted cell that spans several is put on the first, and the rest are blank."""
    lines = text.split("\n")
    if '"' not in text:
        return lines
    for first in range(len(lines)):
        if lines[first].count('"') % 2 == 0:
            continue
        opened = _OPEN_QUOTE.search(lines[first])
        if not opened or _COMMENT.match(lines[first]):
            continue
        values_before = _values_in(lines[first][: opened.start()])
        for last in range(first + 1, min(first + _NOTE_LINES, len(lines))):
            if _values_in(lines[last].partition('"')[0]) >= max(values_before, 2):
                break  # a row of data, which a stray mark must not swallow
            if lines[last].count('"') % 2:
                joined = " ".join(lines[first : last + 1])
                lines[first : last + 1] = [joined] + [""] * (last - first)
                break
    return lines


def _values_in(text: str) -> int:
    return sum(is_value(field.strip()) for field in re.split(r"[\t;,|]", text))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(close_up(line).split())
    if not separator:
        return [line.strip().strip('"')]
    if '"' in line:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    elif " " in line or not line.isprintable():
        fields = line.split(separator)
    else:
        return line.split(separator)  # nothing to strip
    return list(map(str.strip, fields))


def _split_row(count: int, line: str, separator: str) -> _Row:
    comment = _COMMENT.match(line)
    fields = _split(line[comment.end() :] if comment else line, separator)
    length = len(fields) if line.strip(" ") else 0
    while fields and not fields[-1]:
        fields.pop()
    return _Row(count, fields, comment is not None, length)


def _find_separator(lines: list[str]) -> str:
    """The separator that makes numbers of the largest share of the last lines' cells."""
    last = (line for line in reversed(lines) if line.strip('\t;,|" ') and not _COMMENT.match(line))
    filled = list(islice(last, _SEPARATOR_LINES))[::-1] or lines[:_SEPARATOR_LINES]

    def share(separator: str) -> float:
        if separator and not any(separator in line for line in filled):
            return -1
        shares = []
        for line in filled:
            fields = [field for field in _split(line[:_SEPARATOR_CHARACTERS], separator) if field]
            shares.append(sum(map(is_value, fields)) / max(len(fields), 1))
        if separator == " ":  # a title such as "Run 7" is no evidence for spaces
            shares = [value if value > 0.5 else 0 for value in shares]
        # Later lines weigh more, so that a title full of numbers cannot outvote one row.
        return sum(value * (place + 1) for place, value in enumerate(shares))

    return max(_SEPARATORS, key=share)


def _first_data_row(rows: list[_Row]) -> int:
    """Where the titles, settings such as `carrier,2.4e9` and the header end."""
    sample = [(index, row.cells) for index, row in enumerate(rows) if not row.comment]
    counts = [sum(map(is_value, fields)) for _, fields in sample]
    usual = median([count for count in counts if count] or [1])
    for place, (index, fields) in enumerate(sample):
        following = sample[place + 1][1] if place + 1 < len(sample) else []
        named = any(len(row.cells) >= len(fields) for row in rows[:index])
        if _numbers_columns(fields, following, named):
            return index + 1
        first = next(field for field in fields if field)
        mistyped = _SUM.match(first) and not _DATE.match(first)
        if is_value(first) or mistyped or counts[place] >= usual or _has_complex(fields):
            # A row just above with numbers like these is damaged data, and no header.
            while place and _is_damaged(sample[place - 1][1], usual):
                place -= 1
            return sample[place][0]
    return len(rows)


def _is_damaged(fields: list[str], usual: float) -> bool:
    """Whether a row holds numbers, or misspelt ones such as (1.5), where `usual` are expected."""
    count = sum(is_value(text) or bool(_MISSPELT.fullmatch(text)) for text in fields)
    # A short row with one number is a setting, such as `carrier,2.4e9`.
    needed = 1 if len(fields) >= usual else 2
    return count >= needed


def _has_complex(fields: list[str]) -> bool:
    return any(is_value(text) and isinstance(parse_number(text), complex) for text in fields)


def _numbers_columns(fields: list[str], following: list[str], named: bool) -> bool:
    """Whether a row such as `,0,1,2` or `angle,1,2,3` is a header that counts the columns.

    When a row above has `named` them already, only complex values below can show that it is.
    """
    counted = [text for text in fields if is_value(text)]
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


def _numbers_beams(path: Path, row: _Row, following: _Row, are_powers: bool) -> bool:
    """Whether a row such as `time,2,0,1`, or above powers one such as `1,2,3`, is a header."""
    numbers = [text for text in row.cells if text.isascii() and text.isdecimal()]
    names = row.cells[: len(row.cells) - len(numbers)]
    if row.cells[len(names) :] != numbers or len(set(numbers)) < max(len(numbers), 2):
        return False
    if names:
        keys = (is_bookkeeping(n) or counts_beams(n) or mentions(n, AZIMUTHS) for n in names)
        return any(names) and not any(map(is_value, names)) and all(keys)
    first = min(map(int, numbers))
    counts = first < 2 and max(map(int, numbers)) == first + len(numbers) - 1
    if are_powers and counts and any(re.search("[-.,]", text) for text in following.cells):
        warn(f"{path}: line {row.line} is taken for the beams' numbers; write them as beam0, beam1")
        return True
    return False


def _find_header(above: list[_Row], width: int, separator: str) -> list[str] | None:
    """The nearest row above the data that is wide enough to name its columns, with its units."""
    units: list[str] = []
    if len(above) > 1 and all(map(is_unit, above[-1].cells)) and len(above[-2].cells) >= width:
        units = above[-1].cells
        above = above[:-1]
    for row in reversed(above):
        prose = row.comment or separator == " "
        if len(row.cells) == width or (len(row.cells) > width and not prose):
            return [" ".join(both).strip() for both in zip_longest(row.cells, units, fillvalue="")]
    return None


# From rows to columns.


def _table(path: Path, header: list[str], body: Iterator[_Row], separator: str) -> Table:
    values: list[list[Complexes]] = [[] for _ in header]
    remarks: list[dict[int, str]] = [{} for _ in header]
    lines: list[int] = []
    marks = _DecimalMarks()
    while block := list(islice(body, _BLOCK_ROWS)):
        for row in block:
            if len(row.cells) > len(header):
                others = "the header has" if any(header) else "other rows have"
                raise InputError(
                    f"{path}, line {row.line} has {len(row.cells)} cells where "
                    f"{others} {len(header)}; every row needs the same number"
                )
        by_column = zip_longest(header, *(row.cells for row in block), fillvalue="")
        for place, (_, *texts) in enumerate(by_column):
            numbers = parse_numbers(texts)
            values[place].append(numbers)
            finite = np.isfinite(numbers)
            for at in np.flatnonzero(~finite).tolist():
                remarks[place][len(lines) + at] = texts[at]
            marks.see(block, texts, finite)
        lines += [row.line for row in block]
    marks.require_one(path, separator)
    columns = []
    for place, label in enumerate(header):
        columns.append(make_column(place + 1, label, np.concatenate(values[place]), remarks[place]))
        values[place].clear()  # so that the table is never held twice
    return Table(path, columns, np.array(lines))


class _DecimalMarks:
    """Watches for commas that may group thousands."""

    def __init__(self) -> None:
        self.first: dict[str, tuple[str, int]] = {}  # a cell with each mark, and its line
        self.all_like_thousands = True

    def see(self, block: list[_Row], texts: Sequence[str], is_number: NDArray[np.bool_]) -> None:
        numbers = texts if is_number.all() else list(compress(texts, is_number))
        joined = "".join(numbers)
        for mark in ",.":
            if mark not in self.first and mark in joined:
                text = next(text for text in numbers if mark in text)
                self.first[mark] = text, block[texts.index(text)].line
        if self.all_like_thousands and "," in joined:
            self.all_like_thousands = all(_THOUSANDS.fullmatch(t) for t in numbers if "," in t)

    def require_one(self, path: Path, separator: str) -> None:
        if "," not in self.first:
            return
        text, line = self.first[","]
        if "." in self.first:
            other, other_line = self.first["."]
            raise InputError(
                f"{path} has {text!r} on line {line} and {other!r} on line {other_line}; "
                "it needs one decimal mark throughout, and no thousands separators"
            )
        if separator != ";" and self.all_like_thousands:
            raise InputError(
                f"{path}, line {line}: the comma in {text!r} may mark decimals or thousands; "
                "write decimal points, and no thousands separators"
            )


def _without_summaries(table: Table) -> Table:
    """Leave out the rows that a word such as Total or Mean marks as computed from the others."""
    found: dict[int, str] = {}
    for column in table.columns:
        missing = np.flatnonzero(~np.isfinite(column.values)).tolist()
        rows = [row for row in missing if _SUMMARY.fullmatch(column.remarks[row])]
        found |= {row: column.remarks[row] for row in rows if _is_heading(table, column, row)}
    kept = np.ones(len(table.lines), bool)
    kept[list(found)] = False
    if kept.all() or not kept.any():
        return table
    names = tuple(f"line {table.lines[row]} ({found[row]!r:.20})" for row in sorted(found))
    warn(f"{table.path}: left out {listed(names)}, as a summary of the other rows")
    return replace(table.rows(kept), left_out=names)


def _is_heading(table: Table, column: Column, row: int) -> bool:
    """Whether a cell names its row. Further right, a remark such as "max" may describe data."""
    first = table.columns[0]
    opens_row = column is first or not (np.isfinite(first.values[row]) or first.remarks[row])
    is_last = row == len(table.lines) - 1
    return opens_row or (is_last and bool(re.fullmatch(f"(?i){_SUMS}:?", column.remarks[row])))
