"""Recordings of a source at known angles: a file for each, a table of all, or a stack.

Logged sweeps of power are one table, with a row and an angle for each.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files import guards, keys, variables
from beamseek.files.columns import in_degrees, out_of_order
from beamseek.files.guards import Selection, counted, listed, split_names, tell
from beamseek.files.layout import Content, from_table
from beamseek.files.recordings import checked_rows, read_recording, window
from beamseek.files.sources import is_text, text_table, variables_in
from beamseek.files.table import (
    NAME_THE_PARTS,
    Table,
    element_columns,
    element_counter,
    warn_of_settings,
)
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
    elif len(split_names(angles)) > 2:
        raise InputError("--angles-from takes one name or two: azimuth,elevation")
    elif len(paths) > 1:
        directions = np.array([_own_direction(path, selection, angles) for path in paths])
        return directions, [read_recording(p, selection, elements, wanted)[0] for p in paths]
    path = guards.existing_file(paths[0])
    selection.refuse_unused(path, "drop_incomplete", "unit", "missing")
    if isinstance(angles, str) and is_text(path):
        directions, matrices = _from_table(path, selection, split_names(angles))
    else:
        directions, matrices = _from_stack(path, selection, angles, elements)
    return directions, [matrix[wanted] for matrix in matrices]


class LabelledSweeps(NamedTuple):
    directions_deg: Reals  # (sweeps, 1 or 2)
    power_db: Reals  # (sweeps, beams)
    names: Sequence[str]  # of the beams, if the file has any


def read_labelled_sweeps(
    paths: list[Path], selection: Selection, angles: str | list[list[float]], *, skip: int
) -> LabelledSweeps:
    if len(paths) > 1 or (isinstance(angles, str) and len(split_names(angles)) > 2):
        raise InputError(
            "sweeps come in one file, with a row for each; --angles-from takes one name or two: "
            "azimuth,elevation"
        )
    path = guards.existing_file(paths[0])
    names: Sequence[str] = ()
    if isinstance(angles, str) and is_text(path):
        axes, readings, names = _sweeps_from_table(path, selection, split_names(angles))
    elif isinstance(angles, str):
        axes, readings = _sweeps_from_variables(path, selection, angles)
    else:
        axes = angles
        recording = read_recording(path, selection, None, measures="power_db")
        readings = recording.snapshots
        names = recording.names
    if {len(axis) for axis in axes} != {len(readings)}:
        raise InputError(
            f"{path} holds {counted(len(readings), 'sweep')}, and there are "
            f"{' and '.join(str(len(axis)) for axis in axes) or 'no'} angles; each sweep needs one"
        )
    return LabelledSweeps(np.transpose(axes)[skip:], readings[skip:], names)


def _sweeps_from_table(
    path: Path, selection: Selection, labels: list[str]
) -> tuple[list[list[float]], Reals, Sequence[str]]:
    selection.refuse_unused(path, "axes", "parts")
    table = text_table(path, selection, gaps=True).filled()
    columns = [table.one_named(label) for label in labels]
    source = from_table(table, selection, Content(powers=True), angles=columns)
    if source.rows is None:
        raise InputError(f"{path} has a row for each beam; one for each sweep or reading is needed")
    recording = checked_rows(source, selection, Content(powers=True))
    axes = [_degrees(c.label, table.numbers(c, gaps=True))[source.rows].tolist() for c in columns]
    sweeps, beams = recording.snapshots.shape
    what = f"{counted(sweeps, 'sweep')} of {counted(beams, 'beam')}"
    tell(what, path, f"{source.origin}, with angles from {listed(labels)}", source.left_out)
    return axes, recording.snapshots, recording.names


def _sweeps_from_variables(
    path: Path, selection: Selection, names: str
) -> tuple[list[list[float]], Reals]:
    """The readings are the one matrix with a row or a column for each angle, unless it is named."""
    stored = variables_in(path, selection, None)
    named = variables.named(path, stored, replace(selection, variable=names))
    axes = _angles_in(path, named)
    tables = [v for v in stored if v not in named and len(v.shape) == 2 and not v.is_vector]
    if selection.variable is None and len(tables) == 1:
        selection = replace(selection, variable=tables[0].name)
    readings = read_recording(path, selection, None, measures="power_db").snapshots
    if selection.axes is None and len(readings) != len(axes[0]) == readings.shape[1]:
        readings = readings.T
    return axes, readings


def _own_direction(path: Path, selection: Selection, names: str) -> list[float]:
    """Of one recording among several, which holds its angles as variables."""
    path = guards.existing_file(path)
    advice = "with several files, --angles-from needs a variable in each that holds one angle"
    if is_text(path):
        raise InputError(f"{path} is a table; {advice}, so give --angles-deg")
    stored = variables_in(path, selection, None)
    named = variables.named(path, stored, replace(selection, variable=names))
    if len(named) != len(split_names(names)) or any(v.size != 1 for v in named):
        raise InputError(f"{path} holds {listed(named)}; {advice}")
    return [angle for (angle,) in _angles_in(path, named)]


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


def _angles_in(path: Path, named: list[variables.Variable]) -> list[list[float]]:
    return [_degrees(v.name, variables.load(path, v)).ravel().tolist() for v in named]


def _degrees(name: str, values: Reals) -> Reals:
    if np.iscomplexobj(values):
        raise InputError(f"{name} holds complex numbers; angles are needed")
    return in_degrees(name, values)


def _from_table(
    path: Path, selection: Selection, names: list[str]
) -> tuple[Reals, list[Complexes]]:
    """A row for each snapshot, or for each sample, with its angle beside it."""
    selection.refuse_unused(path, "axes", "parts")
    table = text_table(path, selection)
    columns = [table.one_named(name) for name in names]
    rows = np.column_stack([_degrees(column.label, table.numbers(column)) for column in columns])
    directions, group = np.unique(rows, axis=0, return_inverse=True)
    group = group.ravel()
    rest = table.without(*columns)
    found = element_columns(table, selection, without=columns)
    if not np.iscomplexobj(found.values):
        raise InputError(f"{path} holds no imaginary parts; {NAME_THE_PARTS}; {_FOR_SWEEPS}")
    warn_of_settings(table, found.settings, selection)
    matrices = [found.values[group == k] for k in range(len(directions))]
    if len(found.sources) == 1 and element_counter(rest):
        matrices = [
            _widened(rest.rows(group == k), matrix[:, 0], angle)
            for k, (matrix, angle) in enumerate(zip(matrices, directions[:, 0], strict=True))
        ]
    snapshots = sum(map(len, matrices))
    what = f"{counted(snapshots, 'snapshot')} of {counted(matrices[0].shape[1], 'element')}"
    origin = f"{found.origin}, at {counted(len(directions), 'angle')} from {listed(names)}"
    tell(what, path, origin, found.left_out(rest))
    return directions, matrices


def _widened(table: Table, samples: Complexes, angle_deg: float) -> Complexes:
    """(snapshots, elements), from the rows of a long table that have one direction."""
    counter = element_counter(table)
    assert counter is not None
    wide = keys.widened(table, samples, counter, keys.time_keys(table))
    if np.isnan(wide.values).any():
        raise InputError(f"{table.path}: at {angle_deg:g}°, a snapshot lacks an element's sample")
    return wide.values[:, keys.element_order(table, counter, wide.names)]


def _from_stack(
    path: Path, selection: Selection, angles: str | list[list[float]], elements: int | None
) -> tuple[Reals, list[Complexes]]:
    """One array of (angles, snapshots, elements), or of (angles, elements)."""
    selection.refuse_unused(path, "use_columns", "where", "parts")
    stored = variables_in(path, selection, elements)
    if isinstance(angles, str):
        named = variables.named(path, stored, replace(selection, variable=angles))
        axes = _angles_in(path, named)
        stored = [variable for variable in stored if variable not in named]
    else:
        axes = angles
    chosen = variables.named(path, stored, selection)
    variable = chosen[0] if len(chosen) == 1 else variables.only_matrix(path, stored, selection)
    stack = variables.load(path, variable)
    usual = ["angles", "snapshots", "elements"] if stack.ndim == 3 else ["angles", "elements"]
    roles = split_names(selection.axes.lower()) if selection.axes else usual
    example = _likely_axes(stack.shape, len(axes[0]), elements)
    if sorted(roles) == sorted(usual) and stack.ndim == len(roles):
        stack = stack.transpose([roles.index(role) for role in usual])
    if sorted(roles) != sorted(usual) or stack.ndim < 2 or {len(a) for a in axes} != {len(stack)}:
        raise InputError(
            f"{path} holds {variable}; for {counted(len(axes[0]), 'angle')} it needs the axes "
            f"{','.join(usual)}, in that order or in the one that --axes gives{example}"
        )
    if not np.iscomplexobj(stack):
        raise InputError(
            f"{path} holds no imaginary parts in {variable}; phases are needed; {_FOR_SWEEPS}"
        )
    origin = f"{variable} as {', '.join(roles)}"
    tell(f"{counted(stack.shape[-1], 'element')} at {counted(len(stack), 'angle')}", path, origin)
    return np.transpose(axes), [np.atleast_2d(matrix) for matrix in stack]


def _likely_axes(shape: tuple[int, ...], angles: int, elements: int | None) -> str:
    """The end of a message. Unless their number is known, the elements are the fewer."""
    if len(shape) not in (2, 3) or shape.count(angles) != 1:
        return ""
    others = [size for size in shape if size != angles]
    roles = ["angles" if size == angles else "snapshots" for size in shape]
    roles[shape.index(elements if elements in others else min(others))] = "elements"
    return f", such as --axes {','.join(roles)}"
