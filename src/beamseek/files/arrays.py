"""Antenna arrays and their calibrations, from files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamseek import checks
from beamseek.errors import InputError
from beamseek.files import guards, variables
from beamseek.files.archive import is_stored_calibration, read_stored
from beamseek.files.columns import RADIANS, mentions, words
from beamseek.files.delimited import parse_table
from beamseek.files.guards import Names, Paths, Selection, Where, counted, one_of, read_text, tell
from beamseek.files.patterns import KINDS, Patterns, joined_ports, may_be_angles, read_patterns
from beamseek.files.positions import FRAMES, LENGTHS, axis_columns, named_axes, read_positions
from beamseek.files.powers import UNITS, says_power
from beamseek.files.sources import is_text, wanted_variables, warn_of_file_order
from beamseek.files.table import Table, table_of
from beamseek.files.variables import tabulated
from beamseek.model.arrays import Array, array_at, with_beam_names
from beamseek.model.measured import measured_array, measured_sectors

_HEADER_LINES = 50  # enough to get past the titles above a list of positions


def read_array(
    path: Paths,
    carrier_hz: float | None = None,
    *,
    variable: Names = None,
    use_columns: Names = None,
    where: Where = None,
    unit: str | None = None,
    frame: str | None = None,
    missing: float | Sequence[float] | None = None,
) -> Array:
    """Read an array: positions, measured responses, sector patterns or a stored calibration.

    Positions have columns such as `x_wavelengths` or `x_m`, with y and z if needed. A measured
    table has the azimuth, perhaps an elevation, and then a complex response for each element, as
    for `measured_array`, or a power in dB for each sector, as for `measured_sectors`.

    Parameters
    ----------
    path : path, or list of paths
        Several files, or a pattern such as ``"port*.csv"``, hold one port's responses each.
    carrier_hz : float, optional
        Needed for positions in units of length.
    variable, use_columns, where : optional
        The variables, the columns and the rows to use, as in `read_matrix`.
    unit : str, optional
        Where the names do not say: ``"wavelengths"``, ``"m"``, ``"cm"`` or ``"mm"`` for
        positions, ``"deg"`` or ``"rad"`` for angles, and ``"db"``, ``"power"`` or
        ``"amplitude"`` for sectors; or two, as in ``"rad,db"``.
    frame : {"beamseek", "matlab", "sionna", "face"}, optional
        Of positions. In beamseek's, x runs along the array, y to broadside and z up. MATLAB and
        Sionna exchange x and y. ``"face"`` is a panel drawn with x across and y up.
    missing : float or list of float, optional
        The readings of sectors, such as 255, that stand for "not detected".

    Returns
    -------
    Array
    """
    selection = Selection(variable, use_columns, where, unit=unit, missing=missing, role="array")
    files = guards.existing_files(path)
    if carrier_hz is not None:
        carrier_hz = checks.positive("carrier_hz", carrier_hz)
    frame = one_of("frame", frame, list(FRAMES))
    if len(files) == 1 and is_stored_calibration(files[0]):
        selection.refuse_unused(files[0], "variable", "use_columns", "where", "unit", "missing")
        return _calibrated(files[0], frame)
    tables = [_table(file, selection, frame).where(selection) for file in files]
    if _holds_positions(tables[0], selection):
        if len(files) > 1:
            raise InputError(f"{files[0]} holds positions; those of all elements go in one file")
        selection.refuse_unused(files[0], "missing")
        positions = read_positions(tables[0], selection, carrier_hz, frame)
        with guards.about(files[0]):
            return array_at(positions)
    if frame is not None:
        raise InputError(f"{files[0]} holds no positions, so leave out the frame {frame!r}")
    warn_of_file_order(files)
    ports = {str(table.path): read_patterns(table, selection) for table in tables}
    if len(files) == 1:
        return _measured(files[0], ports[str(files[0])])
    return _measured(files[0], joined_ports(str(files[0]), ports))


def _calibrated(path: Path, frame: str | None) -> Array:
    if frame not in (None, "beamseek"):
        raise InputError(f"{path} is already in beamseek's frame, so leave out the frame {frame!r}")
    array, findings = read_stored(path)
    level = "unknown" if findings["mismatch"] is None else f"{findings['mismatch']:.3g}"
    what = f"a calibrated array of {counted(array.elements, 'element')}"
    if array.sectors:
        what = counted(array.elements, "learnt sector")
    tell(what, path, f"mismatch {level}")
    return array


def _table(path: Path, selection: Selection, frame: str | None) -> Table:
    if not is_text(path):
        return _binary_table(path, selection, frame)
    selection.refuse_unused(path, "variable")
    text = read_text(path)
    # Under a lone x header, `0,5` is one half and not two cells.
    headers = [["x", unit] for unit in LENGTHS]
    lines = text.split("\n", _HEADER_LINES)[:_HEADER_LINES]
    lone = any(not {",", "\t"} & set(line) and words(line) in headers for line in lines)
    table = parse_table(path, text, ";" if lone else None)
    bare = not table.has_header and selection.use_columns is None
    if bare and _says_length(selection):
        values = np.column_stack([table.numbers(column) for column in table.columns])
        return named_axes(path, "", values, frame)
    return table


def _binary_table(path: Path, selection: Selection, frame: str | None) -> Table:
    found = wanted_variables(path, selection)
    if len(found) > 1:
        return tabulated(path, found, selection)
    name = found[0].name
    values = np.atleast_1d(variables.load(path, found[0]).squeeze())
    if values.ndim > 2:
        raise InputError(f"{path} holds an array of shape {values.shape}; {KINDS}")
    narrow = values.ndim == 1 or min(values.shape) <= 3
    if narrow and not np.iscomplexobj(values) and not _says_power(name, selection):
        return named_axes(path, name, values, frame)
    for turned in (np.atleast_2d(values), np.atleast_2d(values).T):
        if may_be_angles(turned[:, 0]):
            unit = "rad" if mentions(name, RADIANS) else "deg"
            ending = f" {name}" if says_power(name) else ""
            rest = [(f"column {k}{ending}", column) for k, column in enumerate(turned.T[1:], 2)]
            table = table_of(path, [(f"angle_{unit}", turned[:, 0].real), *rest])
            return replace(table, is_matrix=True)
    raise InputError(f"{path} does not start with a column of angles; {KINDS}")


def _says_length(selection: Selection) -> bool:
    return (selection.unit or "").strip().lower() in LENGTHS


def _says_power(name: str, selection: Selection) -> bool:
    return says_power(name) or mentions(selection.unit or "", set(UNITS))


def _holds_positions(table: Table, selection: Selection) -> bool:
    real = not any(column.is_complex for column in table.columns)
    named = axis_columns(table, "x") or (real and axis_columns(table, "y"))
    return bool(named) or (_says_length(selection) and selection.use_columns is not None)


def _measured(path: Path, patterns: Patterns) -> Array:
    directions, values, origin, left_out, names = patterns
    is_sectors = not np.iscomplexobj(values)
    what = counted(values.shape[1], "sector" if is_sectors else "element")
    tell(f"{what} in {counted(len(values), 'direction')}", path, origin, left_out)
    elevations = directions[:, 1] if directions.shape[1] == 2 else None
    interpolated = measured_sectors if is_sectors else measured_array
    with guards.about(path):
        return with_beam_names(interpolated(directions[:, 0], values, elevations), names)
