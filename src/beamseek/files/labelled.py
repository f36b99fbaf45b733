"""Recordings of a source at known angles: a file for each, a table of all, or a stack.

Logged sweeps of power are one table, with a row and an angle for each.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files import guards, variables
from beamseek.files.columns import in_degrees, out_of_order
from beamseek.files.guards import Selection, counted, listed, split_names, tell
from beamseek.files.recordings import read_recording, readings_db, window
from beamseek.files.sources import Source, is_text, text_table, variables_in
from beamseek.files.table import NAME_THE_PARTS, element_columns, warn_of_settings
from beamseek.hints import Complexes, Reals

_MOST_SNAPSHOTS = 16_384  # of one angle; its response is then known 42 dB below the noise
_FOR_SWEEPS = "for logged sweeps of power, give --measures power_db"


def read_labelled(
    paths: list[Path],
    selection: Selection,
    angles: str | list[list[float]],
    *,
    elements: int | None,
    skip: int,
) -> tuple[Reals, list[Complexes]]:
    """(K, 1 or 2) directions in degrees, and a (snapshots, elements) matrix for each.

    `angles` holds the azimuths and perhaps the elevations, or names their columns or variables.
    A path with * stands for one recording, with a file for each channel.
    """
    wanted = window(skip, _MOST_SNAPSHOTS)
    if not isinstance(angles, str):
        if len({len(axis) for axis in angles}) != 1:
            raise InputError("give at least one angle, and as many elevations as angles, or none")
        directions = np.transpose(angles)
        if len(paths) == len(directions):
            _warn_of_order(paths, directions[:, 0])
            return directions, [read_recording(p, selection, elements, wanted)[0] for p in paths]
        if len(paths) > 1 or is_text(paths[0]):
            raise InputError(
                f"there are {counted(len(paths), 'recording')} and "
                f"{counted(len(directions), 'angle')}; each needs one"
            )
    elif len(paths) > 1 or len(split_names(angles)) > 2:
        raise InputError("--angles-from takes one file, and one name or two: azimuth,elevation")
    path = guards.existing_file(paths[0])
    if isinstance(angles, str) and is_text(path):
        directions, matrices = _from_table(path, selection, split_names(angles))
    else:
        directions, matrices = _from_stack(path, selection, angles, elements)
    return directions, [matrix[wanted] for matrix in matrices]


def read_labelled_sweeps(
    paths: list[Path], selection: Selection, angles: str | list[list[float]], *, skip: int
) -> tuple[Reals, Reals]:
    """(sweeps, 1 or 2) directions in degrees, and the (sweeps, beams) readings in dB."""
    if len(paths) > 1 or (isinstance(angles, str) and len(split_names(angles)) > 2):
        raise InputError(
            "sweeps come in one file, with a row for each; --angles-from takes one name or two: "
            "azimuth,elevation"
        )
    path = guards.existing_file(paths[0])
    if not isinstance(angles, str):
        axes = angles
        readings = read_recording(path, selection, None, measures="power_db").snapshots
    elif is_text(path):
        axes, readings = _sweeps_from_table(path, selection, split_names(angles))
    else:
        axes, readings = _sweeps_from_variables(path, selection, angles)
    if {len(axis) for axis in axes} != {len(readings)}:
        raise InputError(
            f"{path} holds {counted(len(readings), 'sweep')}, and there are "
            f"{' and '.join(str(len(axis)) for axis in axes) or 'no'} angles; each sweep needs one"
        )
    return np.transpose(axes)[skip:], readings[skip:]


def _sweeps_from_table(
    path: Path, selection: Selection, names: list[str]
) -> tuple[list[list[float]], Reals]:
    selection.refuse_unused(path, "axes", "parts")
    table = text_table(path, selection, gaps=True)
    columns = [table.one_named(name) for name in names]
    axes = [_degrees(one.label, table.numbers(one, gaps=True)).tolist() for one in columns]
    found = element_columns(table, selection, without=columns, gaps=True)
    warn_of_settings(table, found.settings, selection)
    source = Source(path, variables.held(path.stem, found.values, None), found.origin, [], True)
    what = f"{counted(len(found.values), 'sweep')} of {counted(len(found.sources), 'beam')}"
    origin = f"{found.origin}, with angles from {listed(names)}"
    tell(what, path, origin, found.left_out(table.without(*columns)))
    return axes, readings_db(source, found.values)


def _sweeps_from_variables(
    path: Path, selection: Selection, names: str
) -> tuple[list[list[float]], Reals]:
    """The readings are the one matrix with a row or a column for each angle, unless it is named."""
    stored = variables_in(path, selection, None)
    named = variables.named(path, stored, replace(selection, variable=names))
    axes = [_degrees(v.name, variables.load(path, v)).ravel().tolist() for v in named]
    tables = [v for v in stored if v not in named and len(v.shape) == 2 and not v.is_vector]
    if selection.variable is None and len(tables) == 1:
        selection = replace(selection, variable=tables[0].name)
    readings = read_recording(path, selection, None, measures="power_db").snapshots
    if selection.axes is None and len(readings) != len(axes[0]) == readings.shape[1]:
        readings = readings.T
    return axes, readings


def _warn_of_order(paths: list[Path], angles: Reals) -> None:
    """A shell sorts at5 after at10, and the angles would then go to the wrong files."""
    last = [re.findall(r"-?\d+(?:\.\d+)?", path.stem)[-1:] for path in paths]
    numbers = [float(text) for found in last for text in found]
    if sorted(numbers) == sorted(angles):  # the files are named after their angles
        doubtful = numbers != list(angles)
    else:
        doubtful = out_of_order([p.stem for p in paths]) and sorted(angles) == list(angles)
    if doubtful:
        pairs = listed(f"{path.name} at {a:g}°" for path, a in zip(paths, angles, strict=True))
        warn(f"the files' numbers are not in the angles' order; is it right to take {pairs}?")


def _degrees(name: str, values: Reals) -> Reals:
    if np.iscomplexobj(values):
        raise InputError(f"{name} holds complex numbers; angles are needed")
    return in_degrees(name, values)


def _from_table(
    path: Path, selection: Selection, names: list[str]
) -> tuple[Reals, list[Complexes]]:
    """A row for each snapshot, with its angle beside it."""
    selection.refuse_unused(path, "axes", "parts")
    table = text_table(path, selection)
    columns = [table.one_named(name) for name in names]
    rows = np.column_stack([_degrees(column.label, table.numbers(column)) for column in columns])
    found = element_columns(table, selection, without=columns)
    if not np.iscomplexobj(found.values):
        raise InputError(f"{path} holds no imaginary parts; {NAME_THE_PARTS}; {_FOR_SWEEPS}")
    warn_of_settings(table, found.settings, selection)
    directions, group = np.unique(rows, axis=0, return_inverse=True)
    what = f"{counted(len(rows), 'snapshot')} of {counted(len(found.sources), 'element')}"
    origin = f"{found.origin}, at {counted(len(directions), 'angle')} from {listed(names)}"
    tell(what, path, origin, found.left_out(table.without(*columns)))
    return directions, [found.values[group.ravel() == k] for k in range(len(directions))]


def _from_stack(
    path: Path, selection: Selection, angles: str | list[list[float]], elements: int | None
) -> tuple[Reals, list[Complexes]]:
    """One array of (angles, snapshots, elements), or of (angles, elements)."""
    selection.refuse_unused(path, "use_columns", "where", "parts")
    stored = variables_in(path, selection, elements)
    if isinstance(angles, str):
        named = variables.named(path, stored, replace(selection, variable=angles))
        axes = [_degrees(v.name, variables.load(path, v)).ravel().tolist() for v in named]
        stored = [variable for variable in stored if variable not in named]
    else:
        axes = angles
    chosen = variables.named(path, stored, selection)
    variable = chosen[0] if len(chosen) == 1 else variables.only_matrix(path, stored, selection)
    stack = variables.load(path, variable)
    usual = ["angles", "snapshots", "elements"] if stack.ndim == 3 else ["angles", "elements"]
    roles = split_names(selection.axes.lower()) if selection.axes else usual
    if sorted(roles) == sorted(usual) and stack.ndim == len(roles):
        stack = stack.transpose([roles.index(role) for role in usual])
    if sorted(roles) != sorted(usual) or stack.ndim < 2 or {len(a) for a in axes} != {len(stack)}:
        raise InputError(
            f"{path} holds {variable}; for {counted(len(axes[0]), 'angle')} it needs the axes "
            f"{','.join(usual)}, in that order or in the one that --axes gives"
        )
    if not np.iscomplexobj(stack):
        raise InputError(
            f"{path} holds no imaginary parts in {variable}; phases are needed; {_FOR_SWEEPS}"
        )
    origin = f"{variable} as {', '.join(roles)}"
    tell(f"{counted(stack.shape[-1], 'element')} at {counted(len(stack), 'angle')}", path, origin)
    return np.transpose(axes), [np.atleast_2d(matrix) for matrix in stack]
