"""Tables of what each element, or each sector, receives from each direction."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files import keys
from beamseek.files.columns import (
    AZIMUTHS,
    BEAMS,
    DEGREES,
    ELEVATIONS,
    FREQUENCIES,
    LARGEST_DB,
    RADIANS,
    Column,
    counts_beams,
    counts_elements,
    is_bookkeeping,
    read_labels,
)
from beamseek.files.guards import Selection, counted, listed, one_of, split_names
from beamseek.files.names import Named, named
from beamseek.files.powers import UNITS, power_columns, says_power
from beamseek.files.table import (
    NAME_THE_PARTS,
    Elements,
    Table,
    element_columns,
    element_counter,
    warn_of_settings,
)
from beamseek.hints import Complexes, Integers, Reals

KINDS = (
    "an array needs positions under the header x_wavelengths or x_m, or a column of angles in "
    "degrees and then a complex response for each element, or a power in dB for each sector"
)
_FULL_TURN_RAD = 2 * np.pi + 0.01  # with room for rounding, as in 6.29
_FEW_ANGLES = 8  # so few may well lie within 6° of broadside; more suggest radians
_ALIKE = 0.9  # the correlation of two noisy copies of a response, at 10 dB
_SETTINGS = AZIMUTHS | ELEVATIONS | FREQUENCIES | BEAMS | {"pol", "polarisation", "polarization"}
_POLARISATIONS = [
    ("theta", "phi"),
    ("lhcp", "rhcp"),
    ("co[-_ ]?pol", "(cross|x)[-_ ]?pol"),
    ("h[-_ ]?pol|pol[-_ ]?h|horizontal", "v[-_ ]?pol|pol[-_ ]?v|vertical"),
]


class Patterns(NamedTuple):
    directions_deg: Reals  # (rows, 1) azimuths, or (rows, 2) with elevations
    values: Complexes  # (rows, elements) responses, or real (rows, sectors) powers in dB
    origin: str
    left_out: list[str]
    names: tuple[str, ...] = ()  # of the sectors, if the file has any


def read_patterns(table: Table, selection: Selection) -> Patterns:
    known = ("deg", "rad", *UNITS)
    units = [one_of("unit", unit, known) for unit in split_names(selection.unit or [])]
    table = table.filled()
    angles = _angle_columns(table, selection)
    directions = np.column_stack([_degrees(table, column, units) for column in angles])
    rest = table.without(*angles)
    beams = keys.beam_keys(rest)
    found = _values(table, selection, units, without=[*angles, *beams])
    is_sectors = not np.iscomplexobj(found.values)
    if selection.use_columns is None:
        _refuse_two_polarisations(table, found, selection)

    counters = [*beams, *filter(None, [element_counter(rest)])]
    counter = counters[0] if counters and len(found.sources) == 1 else None
    ports = np.array(counter.texts() if counter else [""] * len(directions))
    others = [column for column in found.settings if column is not counter]
    channels = [c for c in rest.columns if counts_elements(c.label) or c in beams]
    channels = [column for column in channels if column is not counter]
    places = _places(directions, ports)
    averaged = [c for c in others + channels if _differs_at_one_place(c, places)]
    _question_averaging(table, averaged, _repeats_agree(found.values, places), selection)
    varying = [c for c in others if len(c.distinct()) > 1 and c not in averaged]
    warn_of_settings(table, varying, selection, powers=is_sectors)

    origin = f"{' and '.join(column.short_name for column in angles)}, then {found.origin}"
    whole = Patterns(directions, found.values, origin, found.left_out(rest))
    if counter is None:
        return _with_names(whole, None if table.is_matrix else named(found.labels))
    names = sorted(set(ports.tolist()))
    names = [names[place] for place in keys.in_order(names)]
    parts = {
        f"{counter.short_name} {port}": whole._replace(
            directions_deg=directions[ports == port], values=found.values[ports == port]
        )
        for port in names
    }
    joined = joined_ports(str(table.path), parts)
    joined = joined._replace(left_out=found.left_out(rest.without(counter)))
    return _with_names(joined, named(names, counter))


def _with_names(patterns: Patterns, sectors: Named | None) -> Patterns:
    if sectors is None or np.iscomplexobj(patterns.values):
        return patterns
    return patterns._replace(names=sectors.names)


def joined_ports(path: str, ports: dict[str, Patterns]) -> Patterns:
    """One table from one for each port, all measured in the same directions, in any order.

    Sectors may lack some directions, in which they were not detected.
    """
    first_name = next(iter(ports))
    first = ports[first_name]
    # A row is known by its direction, and by how often that has come before.
    visits = []
    for port in ports.values():
        directions = np.nan_to_num(port.directions_deg.round(5), nan=np.inf)
        again = keys.occurrences(np.unique(directions, axis=0, return_inverse=True)[1].ravel())
        visits.append(np.column_stack([directions, again]))
    fits = [visit.shape[1] == visits[0].shape[1] for visit in visits]
    if all(fits):
        _, firsts, rows = np.unique(np.vstack(visits), True, True, axis=0)
        may_lack = not np.iscomplexobj(first.values)
        fits = [may_lack or len(visit) == len(firsts) for visit in visits]
    for fit, (name, port) in zip(fits, ports.items(), strict=True):
        if not fit or port.values.dtype != first.values.dtype:
            other = name if name != first_name else "another port"
            raise InputError(
                f"{path}: {other} and {first_name} differ in their angles or their kind of values; "
                "every port needs the same"
            )
    own_rows = np.split(rows.ravel(), np.cumsum([len(visit) for visit in visits])[:-1])
    blocks = []
    for port, own in zip(ports.values(), own_rows, strict=True):
        blocks.append(np.full((len(firsts), port.values.shape[1]), np.nan, first.values.dtype))
        blocks[-1][own] = port.values
    if absent := len(firsts) * len(ports) - len(rows):
        warn(f"{path} lacks {counted(absent, 'row')}; the sectors count as not detected there")
    directions = np.vstack([port.directions_deg for port in ports.values()])[firsts]
    origin = f"{first.origin}, for each of {listed(ports)}"
    return Patterns(directions, np.hstack(blocks), origin, first.left_out)


def may_be_angles(values: Complexes) -> bool:
    """Angles are real, even when saved in a complex matrix, and differ, unlike a reference."""
    finite = values[np.isfinite(values)]
    return not finite.imag.any() and len(np.unique(finite)) > 1


def _angle_columns(table: Table, selection: Selection) -> list[Column]:
    """The azimuth's column, and the elevation's if that varies too."""
    chosen = table.chosen(selection) or []

    def called(vocabulary: set[str]) -> list[Column]:
        found = [
            column
            for column in table.columns
            if column.mentions(vocabulary)
            and not any(map(str.isdecimal, column.words))
            and read_labels([column.label])[0].part in (None, "phase")
            and "(" not in re.sub(r"(?i)\((deg|rad|°)\w*\)", "", column.label)
            and may_be_angles(column.values)
        ]
        return sorted(found, key=lambda column: column not in chosen)

    elevations = called(ELEVATIONS)
    azimuths = [column for column in called(AZIMUTHS) if column not in elevations]
    if not azimuths and elevations:
        warn(f"{table.path}: no azimuth varies, so {elevations[0].name} is taken for the angle")
        return elevations[:1]
    return (azimuths[:1] or [_first_of_angles(table)]) + elevations[:1]


def _first_of_angles(table: Table) -> Column:
    """Where no name says so, the angles are in the first column that is no index or setting."""
    for column, meaning in table.meanings().items():
        if meaning.part in ("real", "imaginary") or len(table.columns) < 2:
            break
        if column.is_complex and not may_be_angles(column.values):
            break
        counts = table.has_header and np.array_equal(column.values, np.arange(len(table.lines)))
        bookkeeping = is_bookkeeping(column.label) if column.label else counts
        setting = column.mentions(FREQUENCIES) or len(column.distinct()) == 1
        if not (bookkeeping or setting or counts_beams(column.label)):
            return column
    raise InputError(f"{table.path} has no column of positions or of angles; {KINDS}")


def _degrees(table: Table, column: Column, units: list[str | None]) -> Reals:
    angles = table.numbers(column, gaps=True).real
    radians = "rad" in units or ("deg" not in units and column.mentions(RADIANS))
    unmarked = not (radians or "deg" in units or column.mentions(DEGREES))
    if unmarked and len(angles) > _FEW_ANGLES and not np.any(np.abs(angles) > _FULL_TURN_RAD):
        warn(f"{table.path}: took {column.name} for degrees; if it is in radians, end it in _rad")
    return np.degrees(angles) if radians else angles


def _values(
    table: Table, selection: Selection, units: list[str | None], without: list[Column]
) -> Elements:
    """The elements' complex responses, or else the sectors' powers in dB."""
    unit = next((unit for unit in units if unit in UNITS), None)
    rest = table.without(*without).columns
    parts = {label.part for label in table.meanings().values()}
    has_phases = "real" in parts or any(c.is_complex or c.mentions({"phase"}) for c in rest)
    if has_phases or not keys.beam_keys(table):  # in a long table of beams, an angle is no phase
        found = element_columns(table, selection, without=without, gaps=True)
        if np.iscomplexobj(found.values):
            selection.refuse_unused(table.path, "missing")
            return found
        rest = [column for (column,) in found.sources]
    if unit is None and not any(says_power(column.label) for column in rest):
        never_negative = not any(np.any(column.values < 0) for column in rest)
        advice = "power or amplitude for linear patterns, db" if never_negative else "db"
        raise InputError(
            f"{table.path} holds only real numbers; {KINDS}; for responses, {NAME_THE_PARTS}; "
            f"otherwise give {selection.option('unit')}: {advice} for patterns in dB, or "
            "wavelengths, m, cm or mm for positions"
        )
    sectors = power_columns(table, replace(selection, unit=unit), None, without=without)
    if np.mean(sectors.values > LARGEST_DB) > 0.5:
        raise InputError(
            f"{table.path} holds values up to {np.nanmax(sectors.values):.3g}, which cannot be in "
            f"dB; give {selection.option('unit', 'power')}, or amplitude"
        )
    return sectors


def _refuse_two_polarisations(table: Table, found: Elements, selection: Selection) -> None:
    names = [source[0].label for source in found.sources]

    def first_match(pattern: str) -> re.Match[str] | None:
        matches = (re.search(pattern, name, re.IGNORECASE) for name in names)
        return next(filter(None, matches), None)

    for one_pattern, other_pattern in _POLARISATIONS:
        one = first_match(one_pattern)
        other = first_match(other_pattern)
        if one and other:
            choice = selection.option("use_columns", f"'*{one[0]}*'")
            raise InputError(
                f"{table.path}: {one.string!r} and {other.string!r} are two polarisations, "
                f"not two elements; keep one with {choice}, and give a column or a file for "
                "each port"
            )


def _places(directions: Reals, ports: Complexes) -> Integers:
    """For each row, the first that has its direction and its port."""
    rounded = directions.round(9).tolist()  # so that rounding errors make no new direction
    firsts: dict[object, int] = {}
    pairs = enumerate(zip(map(tuple, rounded), ports.tolist(), strict=True))
    return np.array([firsts.setdefault(pair, row) for row, pair in pairs])


def _differs_at_one_place(column: Column, places: Integers) -> bool:
    cells = keys.coded(column)[0]
    return bool(np.any(cells != cells[places]))


@np.errstate(all="ignore")
def _repeats_agree(values: Complexes, places: Integers) -> bool:
    """Whether most repeated rows are their first again, but for a common gain and some noise."""
    amplitudes = np.nan_to_num(values if np.iscomplexobj(values) else 10 ** (values / 20))
    again = np.flatnonzero(places != np.arange(len(places)))
    one, other = amplitudes[again], amplitudes[places[again]]
    sizes = np.linalg.norm(one, axis=1) * np.linalg.norm(other, axis=1)
    return bool(np.sum(np.abs(np.vecdot(one, other)) >= _ALIKE * sizes) >= 0.75 * len(again))


def _question_averaging(
    table: Table, averaged: list[Column], rows_agree: bool, selection: Selection
) -> None:
    """Rows of one direction are averaged later, which is wrong if they differ in a setting.

    If they agree, a column such as a temperature may only have drifted between them.
    """
    for column in averaged:
        values = column.distinct()
        choice = selection.option("where", f"'{column.label or column.place}={values[0]}'")
        doubt = (
            f"{table.path}: rows of one direction differ in {column.name}, which holds "
            f"{listed(values)}"
        )
        if not rows_agree or column.mentions(_SETTINGS) or counts_elements(column.label):
            raise InputError(
                f"{doubt}; which is meant? Pick one with {choice}. To average over it, "
                "name it repeat; to use two angles, name them azimuth and elevation"
            )
        warn(f"{doubt}; they are alike, so they are averaged, and that column is left out")
