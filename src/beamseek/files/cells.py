"""The number in one cell of a text table."""

import math
import re

_SIZE = r"(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)"
_REAL = re.compile(rf"[+-]?{_SIZE}")
_COMPLEX = re.compile(
    rf"(?:(?P<real>[+-]?{_SIZE}) *(?=[+-]))?(?P<sign>(?:[+-] *){{0,2}})"
    rf"(?:(?P<before>{_SIZE}) *\*? *[ij]|[ij](?(real) *\*? *(?P<after>{_SIZE})?))"
)
_SPACED_SIGN = re.compile(rf"(?<=[\d.]) ?([+-]) *(?={_SIZE}[ij])", re.IGNORECASE)
_MISSING = {"", "-", "na", "n/a", "#n/a", "null", "none"}
_TYPOGRAPHY = str.maketrans("−–\xa0\u202f", "--  ")


def number(cell: str) -> float | complex | None:
    """The cell's value: complex only if written so, NaN if missing, None if it is not a number.

    A comma is taken as a decimal mark.
    """
    text = cell.lower() if cell.isascii() else cell.lower().translate(_TYPOGRAPHY)
    if _REAL.fullmatch(text):
        return _float(text)
    if text in _MISSING:
        return math.nan
    if text[0] == "(" and text[-1] == ")":
        text = text[1:-1].strip()
    match = _COMPLEX.fullmatch(text)
    if match is None:
        return None
    size = _float(match["before"] or match["after"] or "1")
    return complex(_float(match["real"] or "0"), -size if match["sign"].count("-") == 1 else size)


def is_value(cell: str) -> bool:
    """Whether the cell holds data, not a name. A lone i or j is more often a name."""
    return cell.lower() not in ("", "-", "i", "j") and number(cell) is not None


def close_up(line: str) -> str:
    """`1 - 2i` as `1-2i`, so that the line can be split at its spaces."""
    return _SPACED_SIGN.sub(r"\1", line)


def _float(text: str) -> float:
    return float(text.replace(",", "."))
