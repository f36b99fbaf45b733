"""Finding the separator, the header and the first row of data in text, however it was saved."""

import csv
import re
from itertools import islice, zip_longest
from statistics import median
from typing import NamedTuple

from beamseek.files import cells
from beamseek.files.labels import is_unit

_SEPARATORS = ("\t", ";", ",", "|", "", " ")  # in order of preference; "" is a single column
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|%|//|```)+")  # but not a spreadsheet's #N/A
_DATE = re.compile(r"\d+[-./]\d+[-./]\d+(?![\d.]*[ije])")
_SUM = re.compile(r"[(+-]*[\d.,]+(?:e[+-]?\d+)? ?[+-] ?\d", re.IGNORECASE)
_MISSPELT = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-|#[A-Z/0]+[!?]")  # by a spreadsheet
_OPEN_QUOTE = re.compile(r'(?:^|[\t;,|]) *"(?:[^"]|"")*$')
_NOTE_LINES = 50  # a quotation mark that stays open for longer is a stray one


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at its end
    comment: bool


def split_lines(text: str) -> list[str]:
    """The lines. A quoted cell that spans several is put on the first, and the rest are blank."""
    lines = text.split("\n")
    for first in range(len(lines)) if '"' in text else ():
        opened = lines[first].count('"') % 2 and _OPEN_QUOTE.search(lines[first])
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
    return sum(cells.is_value(field.strip()) for field in re.split(r"[\t;,|]", text))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(cells.close_up(line).split())
    if not separator:
        return [line.strip().strip('"')]
    if '"' in line:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    elif " " in line or not line.isprintable():
        fields = line.split(separator)
    else:
        return line.split(separator)  # nothing to strip
    return list(map(str.strip, fields))


def split_row(count: int, line: str, separator: str) -> Row:
    comment = _COMMENT.match(line)
    fields = _split(line[comment.end() :] if comment else line, separator)
    while fields and not fields[-1]:
        fields.pop()
    return Row(count, fields, comment is not None)


def find_separator(lines: list[str]) -> str:
    """The separator that makes numbers of the largest share of the last lines' cells."""
    last = (line for line in reversed(lines) if line.strip('\t;,|" ') and not _COMMENT.match(line))
    filled = list(islice(last, 20))[::-1]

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


def first_data_row(rows: list[Row]) -> int:
    """Where the titles, settings such as `carrier,2.4e9` and the header end."""
    sample = [(index, row.cells) for index, row in enumerate(rows) if not row.comment]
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
            while place and _is_damaged(sample[place - 1][1], usual):
                place -= 1
            return sample[place][0]
    return len(rows)


def _is_damaged(fields: list[str], usual: float) -> bool:
    """Whether a row holds numbers, or misspelt ones such as (1.5), where `usual` are expected."""
    count = sum(cells.is_value(text) or bool(_MISSPELT.fullmatch(text)) for text in fields)
    return count >= (1 if len(fields) >= usual else 2)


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


def find_header(above: list[Row], width: int, separator: str) -> list[str] | None:
    """The nearest row above the data that is wide enough to name its columns, with its units."""
    units: list[str] = []
    if len(above) > 1 and all(map(is_unit, above[-1].cells)) and len(above[-2].cells) >= width:
        above, units = above[:-1], above[-1].cells
    for row in reversed(above):
        prose = row.comment or separator == " "
        if len(row.cells) == width or (len(row.cells) > width and not prose):
            return [" ".join(both).strip() for both in zip_longest(row.cells, units, fillvalue="")]
    return None
