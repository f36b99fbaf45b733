"""Reading delimited text into a table, a block of rows at a time."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, compress, islice, zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beamseek.errors import InputError, warn
from beamseek.files import cells, guards, layout
from beamseek.files.layout import Row
from beamseek.files.notes import listed
from beamseek.files.table import Column, Table, make_column
from beamseek.hints import Complexes

_SAMPLE_ROWS = 200  # enough to get past any titles and settings
_BLOCK_ROWS = 256  # few enough for their cells to stay in the processor's cache
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SUMS = r"(grand |sub-?)?(totals?|sum|summe|gesamt\w*|mean|mittelwert|average|avg)"
_SUMMARY = re.compile(rf"(?i){_SUMS}\b\D*|(median|std|stdev|min|max|minimum|maximum|count):?")


def parse_table(
    path: Path, text: str, separator: str | None = None, *, gaps: bool = False
) -> Table:
    """The table in `text`, without titles, comments, totals and empty rows.

    With `gaps`, most rows may lack their last cells. `path` is for messages.
    """
    _require_readable(path, text)
    with guards.parsing(path, "a table"):
        lines = layout.split_lines(text)
        separator = layout.find_separator(lines) if separator is None else separator
        rows = (layout.split_row(count, line, separator) for count, line in enumerate(lines, 1))
        header, body = _header_and_body(path, (row for row in rows if row.cells), separator, gaps)
        table = _table(path, header, body, separator)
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
    path: Path, rows: Iterator[Row], separator: str, gaps: bool
) -> tuple[list[str], Iterator[Row]]:
    """A label for each column, empty if there is no header, and the rows of data."""
    top: list[Row] = []
    uncommented = 0
    while uncommented < _SAMPLE_ROWS and (row := next(rows, None)):
        top.append(row)
        uncommented += not row.comment
    start = layout.first_data_row(top)
    lengths = Counter(len(row.cells) for row in top[start:] if not row.comment)
    if not lengths:
        raise InputError(f"{path} holds no rows of numbers; a table of them is needed")
    width = max(lengths) if gaps else max(lengths, key=lambda length: (lengths[length], length))
    header = layout.find_header(top[:start], width, separator) or [""] * width
    return header, (row for row in chain(top[start:], rows) if not row.comment)


def _table(path: Path, header: list[str], body: Iterator[Row], separator: str) -> Table:
    values: list[list[Complexes]] = [[] for _ in header]
    remarks: list[dict[int, str]] = [{} for _ in header]
    lines: list[int] = []
    marks = _DecimalMarks()
    while block := list(islice(body, _BLOCK_ROWS)):
        for row in block:
            if len(row.cells) > len(header):
                raise InputError(
                    f"{path}, line {row.line} has {len(row.cells)} cells where "
                    f"{'the header has' if any(header) else 'other rows have'} {len(header)}; "
                    "every row needs the same number"
                )
        by_column = zip_longest(header, *(row.cells for row in block), fillvalue="")
        for place, (_, *texts) in enumerate(by_column):
            values[place].append(cells.numbers(texts))
            finite = np.isfinite(values[place][-1])
            remarks[place] |= {
                len(lines) + at: texts[at] for at in np.flatnonzero(~finite).tolist()
            }
            marks.see(block, texts, finite)
        lines += [row.line for row in block]
    marks.require_one(path, separator)
    columns = [_column(k, label, values[k], remarks[k]) for k, label in enumerate(header)]
    return Table(path, columns, np.array(lines))


def _column(place: int, label: str, blocks: list[Complexes], remarks: dict[int, str]) -> Column:
    column = make_column(place, label, np.concatenate(blocks))
    blocks.clear()  # so that the table is never held twice
    if not remarks:
        return column
    texts = column.remarks.copy()
    texts[list(remarks)] = list(remarks.values())
    return replace(column, remarks=texts)


class _DecimalMarks:
    """Watches for commas that may group thousands."""

    def __init__(self) -> None:
        self.first: dict[str, tuple[str, int]] = {}  # a cell with each mark, and its line
        self.all_like_thousands = True

    def see(self, block: list[Row], texts: Sequence[str], is_number: NDArray[np.bool_]) -> None:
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
