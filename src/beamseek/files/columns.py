"""One column of a table: the numbers in its cells, and what its label says about them."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamseek.hints import Complexes, Reals


@dataclass(frozen=True, eq=False)
class Column:
    place: int  # in the file, counted from 1
    label: str  # in the header; empty if there is none
    values: Complexes  # real unless stored as complex; not finite where a cell has no number
    remarks: NDArray[Any]  # the text of those cells, and "" in the others

    @property
    def words(self) -> list[str]:
        return words(self.label)

    @property
    def stem(self) -> tuple[str, ...]:
        """The label without its numbers, which the columns of one kind share."""
        return tuple(word for word in self.words if word.isalpha())

    def mentions(self, vocabulary: set[str]) -> bool:
        return mentions(self.label, vocabulary)

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.values)

    @property
    def is_empty(self) -> bool:
        return not (np.isfinite(self.values).any() or any(self.remarks))

    @property
    def name(self) -> str:
        """The column as a message should speak of it."""
        if self.label:
            return f"column {self.place} ({self.label!r:.40})"
        return f"column {self.place}"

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


def make_column(
    place: int, label: str, values: Complexes, remarks: dict[int, str] | None = None
) -> Column:
    """A column, with the `remarks` of the rows that have any."""
    texts = np.broadcast_to(np.array("", object), len(values))  # which takes no memory
    if remarks:
        texts = texts.copy()
        texts[list(remarks)] = list(remarks.values())
    return Column(place, label, values, texts)


# Cells.

_SIZE = r"(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)"
_REAL = re.compile(rf"[+-]?{_SIZE}")
_COMPLEX = re.compile(
    rf"(?:(?P<real>[+-]?{_SIZE}) *(?=[+-]))?(?P<sign>(?:[+-] *){{0,2}})"
    rf"(?:(?P<before>{_SIZE}) *\*? *[ij]|[ij](?(real) *\*? *(?P<after>{_SIZE})?))"
)
_SPACED_SIGN = re.compile(rf"(?<=[\d.]) ?([+-]) *(?={_SIZE}[ij])", re.IGNORECASE)
_SIGN_BETWEEN_PARTS = re.compile(r" (?<!e )([+-]) ")
_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "null", "none"}
_TYPOGRAPHY = str.maketrans("−–\xa0\u202f", "--  ")
_AS_PYTHON = str.maketrans("iIJE,", "jjje.")


def parse_number(cell: str) -> float | complex | None:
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
    imaginary = -size if match["sign"].count("-") == 1 else size
    return complex(_float(match["real"] or "0"), imaginary)


def parse_numbers(texts: Sequence[str]) -> Complexes:
    """Many cells' values, NaN where there is none, and real unless some cell is complex."""
    joined = "\n".join(texts)
    if (
        "_" not in joined
    ):  # Python's own parsers then agree with `parse_number`, and are far quicker
        with suppress(ValueError):
            return np.fromiter(map(float, texts), float, len(texts))
        joined = _SIGN_BETWEEN_PARTS.sub(r"\1", joined.translate(_AS_PYTHON))
        kind = complex if re.search(r"[\d.]j", joined) else float
        with suppress(ValueError):
            return np.fromiter(map(kind, joined.split("\n")), kind, len(texts))
    parsed = [parse_number(text) for text in texts]
    if any(isinstance(v, complex) and is_value(t) for t, v in zip(texts, parsed, strict=True)):
        return np.array([math.nan if value is None else value for value in parsed], complex)
    return np.array([value if isinstance(value, float) else math.nan for value in parsed])


def is_value(cell: str) -> bool:
    """Whether the cell holds data, not a name. A lone i or j is more often a name."""
    return cell.lower() not in ("", "-", "--", "i", "j") and parse_number(cell) is not None


def close_up(line: str) -> str:
    """`1 - 2i` as `1-2i`, so that the line can be split at its spaces."""
    return _SPACED_SIGN.sub(r"\1", line)


def _float(text: str) -> float:
    return float(text.replace(",", "."))


# Labels.

Part = Literal["real", "imaginary", "magnitude", "phase"]

_PARTS: dict[Part, set[str]] = {
    "real": {"re", "real", "r", "i", "inphase", "realteil"},
    "imaginary": {"im", "imag", "imaginary", "img", "q", "quad", "quadrature", "imaginärteil"},
    "phase": {"phase", "ph", "arg", "ang", "angle", "deg", "degrees", "rad", "radians"},
    "magnitude": {"mag", "magnitude", "amp", "amplitude", "abs", "gain", "db", "dbi", "dbm"},
}
DEGREES = {"deg", "degree", "degrees"}
RADIANS = {"rad", "radian", "radians"}
DECIBELS = {"db", "dbi", "dbm"}
_UNITS = DEGREES | RADIANS | DECIBELS | {"lin", "linear"}
_OTHER_UNITS = {"v", "mv", "s", "ms", "us", "m", "mm", "cm", "wavelengths", "counts"}

_ELEMENT = {"element", "elem", "antenna", "ant", "channel", "ch", "port", "chain"}
_COUNTER = {"index", "idx", "id", "n", "k", "no", "nr", "number", "row"}
_TIME = {"time", "t", "timestamp", "stamp", "date", "datetime", "epoch", "elapsed", "unix", "utc"}
_TIME |= {"seconds", "sec", "s", "ms", "us", "ns"}
_STEP = {"sample", "snapshot", "packet", "frame", "sfn", "slot", "burst", "seq", "sequence"}
_STEP |= {"stage", "sweep", "scan", "run", "trial", "repeat"}
_REMARK = {"name", "label", "note", "notes", "comment", "comments", "remark", "remarks"}
_FUNCTION = re.compile(r"(\w+)\((.+)\)(.*)")  # as solvers write them: mag(rETheta1) [V]

AZIMUTHS = {"angle", "angles", "azimuth", "az", "pan", "theta", "phi", "bearing", "direction"}
AZIMUTHS |= {"aoa", "aod", "doa"}
BEAMS = {"beam", "beams", "sector", "sectors", "ssb", "ssbri", "cri", "codeword"}
ELEVATIONS = {"elevation", "elevations", "elev", "el", "tilt"}
FREQUENCIES = {"frequency", "frequencies", "freq", "freqs", "f", "fc", "hz", "khz", "mhz", "ghz"}
REFERENCES = {"ref", "reference"}

LARGEST_DB = 1000
"""No amplitude is 10⁵⁰, so a number past this is not in dB, whatever its label says."""


class Label(NamedTuple):
    part: Part | None
    element: tuple[str, ...]  # the words that a column shares with its partner

    @property
    def numbers(self) -> list[str]:
        return [word for word in self.element if word.isdecimal()]


def words(label: str) -> list[str]:
    """`ch01_RealPart` as ch, 1, real, part."""
    label = label.replace("°", " deg ")
    label = re.sub(r"(?i)in[-_ ]?phase", " inphase ", label)
    label = label.replace("dB", " db")  # which the next line would split
    label = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower()
    return [word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", label)]


def mentions(label: str, vocabulary: set[str]) -> bool:
    """Whether any word of the label is in the vocabulary."""
    return not vocabulary.isdisjoint(words(label))


def in_degrees(label: str, angles: Reals) -> Reals:
    """The angles in degrees. They are in radians only if their label says so."""
    return np.degrees(angles) if mentions(label, RADIANS) else angles


def read_labels(labels: list[str]) -> list[Label]:
    """Which part of which element each label names. Beside r, and without q, i is imaginary."""
    split = [words(label) for label in labels]
    used = {word for label in split for word in label}
    if "r" in used and not used & _PARTS["imaginary"]:
        split = [["im" if word == "i" else word for word in label] for label in split]
    return [_function(text) or _label(label) for text, label in zip(labels, split, strict=True)]


def _function(text: str) -> Label | None:
    """In re(x), only the outer word names the part, whatever letters x has."""
    match = _FUNCTION.fullmatch(text)
    if match is None or len(match[1]) == 1:  # S(1,2) is an index, not a function
        return None
    outer = _label(words(match[1]))
    if outer.part is None:
        return None
    inner = words(match[2] + " " + re.sub(r"\[.*?\]", "", match[3]))
    markers = _UNITS | _PARTS[outer.part] - {"r", "i", "q", "gain"}
    if any(word in ("re", "real", "im", "imag") for word in inner):
        return None
    return Label(outer.part, outer.element + tuple(w for w in inner if w not in markers))


def _label(label: list[str]) -> Label:
    # A whole word outranks a letter, which outranks the words that also name other things.
    found = [
        (part in ("phase", "magnitude"), len(word) == 1, word in _UNITS, word == "gain", part)
        for part, known in _PARTS.items()
        for word in label
        if word in known
    ]
    if not found:
        return Label(None, tuple(label))
    part = min(found)[-1]
    own = _PARTS[part] | _UNITS | {"gain"}
    return Label(part, tuple(word for word in label if word not in own))


def is_bookkeeping(label: str) -> bool:
    """Whether the label names an index, a time or a remark, or is empty."""
    found = words(label)
    known = _ELEMENT | _COUNTER | _TIME | _STEP | _REMARK
    return found[:1] == ["unnamed"] or known.issuperset(found)


def is_unit(cell: str) -> bool:
    """Whether a cell could lie in a row of units under the header."""
    found = words(cell)
    bracketed = cell.startswith(("(", "[")) and cell.endswith((")", "]"))
    return bracketed or (_UNITS | _OTHER_UNITS).issuperset(found)


def counts_elements(label: str) -> bool:
    found = set(words(label))
    return bool(found & {*_ELEMENT, "rx"}) and found <= _ELEMENT | _COUNTER | {"rx"}


def only_counts(label: str) -> bool:
    """As index and id do, which do not say what they count."""
    return bool(label) and _COUNTER.issuperset(words(label))


def is_a_loss(label: str, decibels: Reals) -> bool:
    """Whether more of it means less power. Some tools store a loss as a negative gain."""
    return mentions(label, {"loss", "attenuation", "atten"}) and not np.any(decibels < 0)


def names_an_element(label: str) -> bool:
    """As ch1_deg and antenna 2 do."""
    return mentions(label, _ELEMENT) and any(map(str.isdecimal, words(label)))


def counts_beams(label: str) -> bool:
    """As ssb_index and tx_sector do, and rx_indices_from_1, which `design` writes."""
    found = set(words(re.sub(r"(?i)from\W?_?[01]$", "", label)))
    known = BEAMS | _COUNTER | {"indices", "num", "name", "rx", "tx", "best", "serving"}
    has_a_prefix = bool(found & {"index", "idx", "id"}) and not in_decibels(label)  # NR5G SSB Index
    return bool(found & {*BEAMS, "indices"}) and (found <= known or has_a_prefix)


def counts_snapshots(label: str) -> bool:
    return is_bookkeeping(label) and mentions(label, _TIME | _STEP)


def in_decibels(label: str) -> bool:
    return mentions(label, DECIBELS | {"dbfs", "dbw", "rssi", "rsrp"})


def out_of_order(names: list[str]) -> bool:
    """Whether names that differ in one number, as RX1, RX10 and RX2 do, fail to ascend in it."""
    numbers = [re.findall(r"\d+", name) for name in names]
    if len({len(found) for found in numbers}) != 1:
        return False
    varying = [digits for digits in zip(*numbers, strict=True) if len(set(digits)) > 1]
    if len(varying) != 1:
        return False
    order = [float(digits) for digits in varying[0]]
    return len(set(order)) == len(order) and order != sorted(order)
