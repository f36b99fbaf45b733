"""Tables of what each element, or each sector, receives from each direction."""

import re
from typing import NamedTuple

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files.columns import (
    AZIMUTHS,
    DEGREES,
    ELEVATIONS,
    FREQUENCIES,
    RADIANS,
    Column,
    counts_elements,
    in_decibels,
    is_bookkeeping,
    read_labels,
)
from beamseek.files.guards import Selection, by_number, listed, one_of, split_names
from beamseek.files.table import (
    NAME_THE_PARTS,
    Elements,
    Table,
    element_columns,
    element_counter,
    warn_of_settings,
)
from beamseek.hints import Complexes, Reals

KINDS = (
    "an array needs positions under the header x_wavelengths or x_m, or a column of angles in "
    "degrees and then a complex response for each element, or a power in dB for each sector"
)
_FULL_TURN_RAD = 2 * np.pi + 0.01  # with room for rounding, as in 6.29
_FEW_ANGLES = 8  # so few may well lie within 6° of broadside; more suggest radians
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


def read_patterns(table: Table, selection: Selection) -> Patterns:
    units = [one_of("unit", u, ("deg", "rad", "db")) for u in split_names(selection.unit or [])]
    angles = _angle_columns(table, selection)
    directions = np.column_stack([_degrees(table, column, units) for column in angles])
    rest = table.without(*angles)
    found = element_columns(table, selection, without=angles, gaps=True)
    if not np.iscomplexobj(found.values):
        found = _sectors(rest, found, selection, unit_is_db="db" in units)
    if selection.use_columns is None:
        _refuse_two_polarisations(table, found, selection)

    counter = element_counter(rest) if len(found.sources) == 1 else None
    ports = np.array(counter.texts() if counter else [""] * len(directions))
    others = [column for column in found.settings if column is not counter]
    channel = [] if counter else [c for c in rest.columns if counts_elements(c.label)]
    _refuse_averaging(table, directions, ports, others + channel, selection)
    warn_of_settings(table, [c for c in others if len(c.distinct()) > 1], selection)

    origin = f"{' and '.join(column.short_name for column in angles)}, then {found.origin}"
    whole = Patterns(directions, found.values, origin, found.left_out(rest))
    if counter is None:
        return whole
    parts = {
        f"{counter.short_name} {port}": whole._replace(
            directions_deg=directions[ports == port], values=found.values[ports == port]
        )
        for port in sorted(set(ports), key=by_number)
    }
    rest = rest.without(counter)
    return joined_ports(str(table.path), parts)._replace(left_out=found.left_out(rest))


def joined_ports(path: str, ports: dict[str, Patterns]) -> Patterns:
    """One table from one for each port, all measured in the same directions, in any order."""
    first_name = next(iter(ports))
    first = ports[first_name]
    orders = {name: np.lexsort(port.directions_deg.T) for name, port in ports.items()}
    directions = first.directions_deg[orders[first_name]]
    for name, port in ports.items():
        own = port.directions_deg[orders[name]]
        same = own.shape == directions.shape and np.allclose(own, directions, equal_nan=True)
        if not same or port.values.dtype != first.values.dtype:
            raise InputError(
                f"{path}: {name} and {first_name} differ in their angles or their kind of values; "
                "every port needs the same"
            )
    values = np.hstack([port.values[orders[name]] for name, port in ports.items()])
    origin = f"{first.origin}, for each of {listed(ports)}"
    return first._replace(directions_deg=directions, values=values, origin=origin)


def may_be_angles(values: Complexes) -> bool:
    """Angles are real, even when saved in a complex matrix, and differ, unlike a reference."""
    finite = values[np.isfinite(values)]
    return not finite.imag.any() and len(np.unique(finite)) > 1


def _angle_columns(table: Table, selection: Selection) -> list[Column]:
    """The azimuth's column, and the elevation's if that varies too."""
    chosen = table.chosen(selection) or []

    def named(vocabulary: set[str]) -> list[Column]:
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

    elevations = named(ELEVATIONS)
    azimuths = [column for column in named(AZIMUTHS) if column not in elevations]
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
        if not (bookkeeping or setting):
            return column
    raise InputError(f"{table.path} has no column of positions or of angles; {KINDS}")


def _degrees(table: Table, column: Column, units: list[str | None]) -> Reals:
    angles = table.numbers(column, gaps=True).real
    radians = "rad" in units or ("deg" not in units and column.mentions(RADIANS))
    unmarked = not (radians or "deg" in units or column.mentions(DEGREES))
    if unmarked and len(angles) > _FEW_ANGLES and not np.any(np.abs(angles) > _FULL_TURN_RAD):
        warn(f"{table.path}: took {column.name} for degrees; if it is in radians, end it in _rad")
    return np.degrees(angles) if radians else angles


def _sectors(table: Table, found: Elements, selection: Selection, *, unit_is_db: bool) -> Elements:
    """Of real columns, those that hold a sector's power in dB."""
    columns = [column for (column,) in found.sources]
    named = [in_decibels(column.label) for column in columns]
    if not (unit_is_db or any(named)):
        raise InputError(
            f"{table.path} holds only real numbers; {KINDS}; for responses, {NAME_THE_PARTS}; "
            f"otherwise give {selection.option('unit')}: db, or wavelengths, m, cm or mm"
        )
    if selection.use_columns is not None:
        return found
    known = AZIMUTHS | ELEVATIONS | FREQUENCIES
    kept = np.array(named if any(named) else [not c.mentions(known) for c in columns])
    sources = [source for source, keep in zip(found.sources, kept, strict=True) if keep]
    settings = [column for column, keep in zip(columns, kept, strict=True) if not keep]
    return Elements(found.values[:, kept], sources, found.settings + settings)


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


def _refuse_averaging(
    table: Table, directions: Reals, ports: Complexes, others: list[Column], selection: Selection
) -> None:
    """Rows of one direction are averaged later, so they must not differ in any setting."""
    rounded = directions.round(9).tolist()  # so that rounding errors make no new direction
    keys = list(zip(map(tuple, rounded), ports.tolist(), strict=True))
    for column in others:
        if len(set(zip(keys, column.texts(), strict=True))) > len(set(keys)):
            values = column.distinct()
            choice = selection.option("where", f"'{column.label or column.place}={values[0]}'")
            raise InputError(
                f"{table.path}: rows of one direction differ in {column.name}, which holds "
                f"{listed(values)}; which is meant? Pick one with {choice}. To average over it, "
                "name it repeat; to use two angles, name them azimuth and elevation"
            )
