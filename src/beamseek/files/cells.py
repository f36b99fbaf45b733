"""The numbers in the cells of a text table."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from beamseek.hints import Complexes

_SIZE = r"(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)"
_REAL = re.compile(rf"[+-]?{_SIZE}")
_COMPLEX = re.compile(
    rf"(?:(?P<real>[+-]?{_SIZE}) *(?=[+-]))?(?P<sign>(?:[+-] *){{0,2}})"
    rf"(?:(?P<before>{_SIZE}) *\*? *[ij]|[ij](?(real) *\*? *(?P<after>{_SIZE})?))"
)
_SPACED_SIGN = re.compile(rf"(?<=[\d.]) ?([+-]) *(?={_SIZE}[ij])", re.IGNORECASE)
_SIGN_BETWEEN_PARTS = re.compile(r" (?<!e )([+-]) ")
_MISSING = {"", "-", "na", "n/a", "#n/a", "null", "none"}
_TYPOGRAPHY = str.maketrans("−–\xa0\u202f", "--  ")
_AS_PYTHON = str.maketrans("iIJE,", "jjje.")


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


def numbers(texts: Sequence[str]) -> Complexes:
    """Many cells' values, NaN where there is none, and real unless some cell is complex."""
    joined = "\n".join(texts)
    if "_" not in joined:  # Python's own parsers then agree with `number`, and are far quicker
        with suppress(ValueError):
            return np.fromiter(map(float, texts), float, len(texts))
        joined = _SIGN_BETWEEN_PARTS.sub(r"\1", joined.translate(_AS_PYTHON))
        kind = complex if re.search(r"[\d.]j", joined) else float
        with suppress(ValueError):
            return np.fromiter(map(kind, joined.split("\n")), kind, len(texts))
    parsed = [number(text) for text in texts]
    if any(isinstance(v, complex) and is_value(t) for t, v in zip(texts, parsed, strict=True)):
        return np.array([math.nan if value is None else value for value in parsed], complex)
    return np.array([value if isinstance(value, float) else math.nan for value in parsed])


def is_value(cell: str) -> bool:
    """Whether the cell holds data, not a name. A lone i or j is more often a name."""
    return cell.lower() not in ("", "-", "i", "j") and number(cell) is not None


def close_up(line: str) -> str:
    """`1 - 2i` as `1-2i`, so that the line can be split at its spaces."""
    return _SPACED_SIGN.sub(r"\1", line)


def _float(text: str) -> float:
    return float(text.replace(",", "."))
