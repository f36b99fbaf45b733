"""Readings of power: which columns hold them, their units, and the marks for a missing one."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from beamseek import checks
from beamseek.errors import InputError, warn
from beamseek.files.columns import (
    AZIMUTHS,
    DECIBELS,
    ELEVATIONS,
    FREQUENCIES,
    REFERENCES,
    Column,
    in_decibels,
    is_a_loss,
    mentions,
    parse_number,
    words,
)
from beamseek.files.guards import Selection, listed, one_of
from beamseek.files.table import Elements, Table, keeps_books
from beamseek.hints import Complexes, Reals

UNITS = ("db", "power", "amplitude")
POWER_WORDS = DECIBELS | {"power", "pwr", "gain", "level", "dbfs"}
POWER_WORDS |= {"rssi", "rsrp", "rsrq", "snr", "sinr"}
_STATISTICS = {"std", "stdev", "var", "low", "high", "min", "max"}
_AMPLITUDES = {"amplitude", "amp", "magnitude", "mag", "abs"}

# What ends the label of a linear reading: its decibels for a factor of ten, and the dB(m) of 1.
_LINEAR = {
    "w|watts?": (10, 30),
    "mw|milliwatts?|lin|linear": (10, 0),
    "[uµμ]w": (10, -30),
    "nw": (10, -60),
    "pw": (10, -90),
    r"(?<=[(\[])v|volts?": (20, 0),  # a bare v is as often the vertical polarisation
    "mv": (20, -60),
    "[uµμ]v": (20, -120),
}
_ENDING = r"(?i)(?<![^\W\d_])(?:{})(?=[\W\d_]*$)(?!\d)"
_CODES = (0, 127, 255, -128, -255, -256, 999, -999)  # that radios give for "unknown"


def power_columns(
    table: Table, selection: Selection, count: int | None, *, without: Sequence[Column] = ()
) -> Elements:
    """The chosen columns, or those whose names give a power's unit, or else all but the keys.

    Their values are in dB. `count` is the number of beams, if it is known.
    """
    chosen = table.chosen(selection)
    if chosen is not None:
        candidates = columns = [column for column in chosen if column not in without]
    elif table.has_header:
        candidates = [c for c in table.columns if c not in without and not keeps_books(table, c)]
        columns = _likely_powers(candidates) or candidates
        _require_one_quantity(table, columns, selection)
    else:
        candidates = columns = [c for c in _without_margins(table, count) if c not in without]
    if not columns:
        raise InputError(f"{table.path} has no column of powers; one for each beam is needed")
    meanings = table.meanings()
    parts = {meanings[column].part for column in columns}
    values = np.column_stack([table.numbers(column, gaps=True) for column in columns])
    _require_real(table.path, values, is_paired=parts >= {"real", "imaginary"})
    decibels = in_db(table.path, values, [column.label for column in columns], selection)
    settings = [column for column in candidates if column not in columns]
    return Elements(decibels, [(column,) for column in columns], settings)


def _likely_powers(columns: list[Column]) -> list[Column]:
    linear = [column for column in columns if _linear_scale(column.label)]
    if not any(np.any(column.values.real >= 0) for column in linear):
        linear = []  # their names only end like units
    stated = [column for column in columns if column in linear or in_decibels(column.label)]
    if stems := {_stem(column) for column in stated}:
        columns = [column for column in columns if _stem(column) in stems]
        # Beside beam0_dbm, a column rssi_dbm or tx_power_dbm describes the row.
        numbered = [c for c in columns if _is_numbered(c) or c.mentions(REFERENCES)]
        columns = numbered if any(map(_is_numbered, columns)) else columns
    else:
        columns = [column for column in columns if not _describes_the_row(column)]
    has_a_mean = any(column.mentions({"mean", "avg", "average"}) for column in columns)
    besides = {"noise", *(_STATISTICS if has_a_mean else ())}
    return [column for column in columns if not column.mentions(besides)]


def _require_one_quantity(table: Table, columns: list[Column], selection: Selection) -> None:
    """Names such as rsrp_dbm and sinr_db tell quantities apart, and not beams."""
    kinds = {_stem(column) for column in columns if POWER_WORDS.issuperset(column.words)}
    if len(kinds) > 1:
        choice = selection.option("use_columns", f"'{columns[0].label}'")
        raise InputError(
            f"{table.path} holds several quantities: {listed(c.name for c in columns)}; "
            f"choose the power with {choice}"
        )


def _is_numbered(column: Column) -> bool:
    return any(map(str.isdecimal, column.words))


def _stem(column: Column) -> tuple[str, ...]:
    return tuple(w for w in words(without_unit(column.label)) if w.isalpha() and w not in DECIBELS)


def _describes_the_row(column: Column) -> bool:
    """As an angle, a frequency or a column of words does."""
    is_setting = column.mentions(AZIMUTHS | ELEVATIONS | FREQUENCIES - {"f"})
    is_words = not np.isfinite(column.values).any() and parse_number(column.remarks[0]) is None
    return is_words or (is_setting and not _is_numbered(column))


def _without_margins(table: Table, count: int | None) -> list[Column]:
    """Empty columns at the edges are beams that were not detected, if they make up the count."""
    filled = [place for place, column in enumerate(table.columns) if not column.is_empty]
    inner = table.columns[filled[0] : filled[-1] + 1] if filled else []
    rows = len(table.lines)
    runs_down = rows > 1 and (rows == count or len(inner) == 1)
    if count is not None and len(inner) < count and not runs_down:
        ends_in_a_separator = len(table.columns) == count + 1 and table.columns[-1].is_empty
        if len(table.columns) == count or ends_in_a_separator:
            return table.columns[:count]
    return inner or table.columns


def says_power(label: str) -> bool:
    return in_decibels(label) or _linear_scale(label) is not None


def without_unit(label: str) -> str:
    return re.sub(_ENDING.format("|".join(_LINEAR)), "", label) if _linear_scale(label) else label


def _linear_scale(label: str) -> tuple[int, int] | None:
    """The entry of `_LINEAR` for a label. One that starts with W or NW, as w_3 does, is a name."""
    if mentions(label, DECIBELS) or words(label)[:1] in (["w"], ["nw"]):
        return None
    for ending, (per_decade, offset) in _LINEAR.items():
        if re.search(_ENDING.format(ending), label):
            return (20 if mentions(label, _AMPLITUDES) else per_decade), offset
    return None


def in_db(path: Path, stored: Complexes, labels: list[str], selection: Selection) -> Reals:
    """Readings in dB, with NaN for those that are missing or infinitely low.

    `labels` has an entry for each column, or one for all.
    """
    _require_real(path, stored, is_paired=False)
    declared = checks.reals("missing", [] if selection.missing is None else selection.missing)
    is_read = np.isfinite(stored) & ~np.isin(stored.real, declared)
    values = np.where(is_read, stored.real, np.nan)
    scales = _scales(path, values, labels, selection)
    per_decade, offset = np.array([scale or (0, 0) for scale in scales]).T
    if np.any((values < 0) & (per_decade > 0)):
        least = f"{np.nanmin(values):g}"
        raise InputError(
            f"{path} holds {least}, and a linear power or amplitude is never negative; give "
            f"{selection.option('unit', 'db')} if the readings are in dB, or "
            f"{selection.option('missing', least)} if that marks a missing one"
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        decibels = np.where(per_decade > 0, per_decade * np.log10(values) + offset, values)
    in_dbw = np.array([bool(re.search(r"(?i)dbw\b", label)) for label in labels])
    if not in_dbw.all():
        decibels += 30 * in_dbw
    _question_code(path, values, decibels, selection)
    if all(is_a_loss(label, values) for label in labels) and not any(scales):
        decibels = -decibels
    return np.where(np.isfinite(decibels), decibels, np.nan)


def _scales(
    path: Path, values: Reals, labels: list[str], selection: Selection
) -> list[tuple[int, int] | None]:
    """Entries of `_LINEAR`, or None for decibels: for each column, or one for all."""
    if unit := one_of("the unit of the readings", selection.unit, UNITS):
        return [{"power": (10, 0), "amplitude": (20, 0)}.get(unit)]
    stated = [says_power(label) for label in labels]
    if all(stated):
        return [_linear_scale(label) for label in labels]
    if stated[0] and not any(stated[1:]):
        return [_linear_scale(labels[0])]
    # Beside beam_n and beam_e, beam_w states no unit.
    if not any(map(in_decibels, labels)):
        _question_linear(path, values, labels, selection)
    return [None]


def _require_real(path: Path, values: Complexes, *, is_paired: bool) -> None:
    if is_paired or values.imag[np.isfinite(values)].any():
        raise InputError(
            f"{path} holds complex numbers, where readings of power in dB are expected; "
            'save 20 log10 |y|, or leave measures at "complex"'
        )


def _question_linear(path: Path, values: Reals, labels: list[str], selection: Selection) -> None:
    """Linear readings are never negative, and either tiny, huge, or far above their median."""
    read = values[np.isfinite(values)]
    if not read.size or read.min() < 0 or not read.any():
        return
    is_sweep = read.size >= 4
    is_tiny = read.max() <= (2 if is_sweep else 0.01)
    is_skewed = is_sweep and read.max() > 4 * np.median(read)
    is_named_so = any(mentions(label, _AMPLITUDES) for label in labels)
    if is_tiny or is_skewed or is_named_so or np.median(read) > 255:
        warn(
            f"{path}: the readings, from {read.min():.3g} to {read.max():.3g}, are taken as dB but "
            f"look linear; say which with {selection.option('unit', 'power')}, or amplitude, or db"
        )


def _question_code(path: Path, values: Reals, decibels: Reals, selection: Selection) -> None:
    """A round number far beyond all the other readings is more likely a code for "unknown"."""
    is_read = np.isfinite(decibels)
    read = decibels[is_read]
    codes = []
    for place in {read.argmin(), read.argmax()} if read.size else ():
        value = float(values[is_read][place])
        others = read[read != read[place]]
        if others.size:
            gap = np.abs(others - read[place]).min()
            stands_apart = gap > (20 if value in _CODES else max(60, np.ptp(others)))
        else:
            stands_apart = value != 0 and (value in _CODES or abs(read[place]) > 999)
        if stands_apart and value == round(value, 2):
            codes.append(value)
    if codes:
        code = f"{max(codes, key=lambda value: (value in _CODES, abs(value))):.12g}"
        warn(
            f"{path}: {code} is taken as a reading, though it looks like a code; if it means that "
            f"nothing was detected, give {selection.option('missing', code)}"
        )
