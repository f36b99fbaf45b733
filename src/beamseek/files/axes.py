"""Which axis of a stored array holds the snapshots, and which the elements."""

import math
from typing import NamedTuple

import numpy as np

from beamseek.errors import InputError
from beamseek.files import variables
from beamseek.files.selection import Selection, one_of
from beamseek.files.sources import Source
from beamseek.hints import Complexes

SNAPSHOTS = "snapshots"
ELEMENTS = "elements"


class Oriented(NamedTuple):
    values: Complexes  # (snapshots, elements)
    available: int  # snapshots in the whole file
    roles: list[str]  # of each stored axis: one of the two words, or the index that was taken


def oriented(source: Source, selection: Selection, width: int | None, window: slice) -> Oriented:
    """The snapshots in `window`, read no further than the format requires.

    `width` is the length that the axis of elements should have, if that is known.
    """
    shape = source.variable.shape
    variables.require_values(source.path, source.variable)
    roles = _given(source, selection) if selection.axes else _usual(source, selection, width)
    along = [axis for axis, role in enumerate(roles) if role == SNAPSHOTS]
    across = [axis for axis, role in enumerate(roles) if role == ELEMENTS]
    available = math.prod(shape[axis] for axis in along)
    if window.start >= available:
        raise InputError(
            f"{source.path} has {available:,} snapshots, so none is left after "
            f"skipping {window.start:,}"
        )
    index = [slice(int(role), int(role) + 1) if role.isdecimal() else slice(None) for role in roles]
    if len(along) == 1:
        index[along[0]] = window
        window = slice(None)
    values = variables.load(source.path, source.variable, tuple(index))
    values = np.moveaxis(values, along + across, range(len(along + across)))
    matrix = values.reshape(-1, math.prod(shape[axis] for axis in across))
    return Oriented(matrix[window], available, roles)


def _given(source: Source, selection: Selection) -> list[str]:
    shape = source.variable.shape
    roles = [word.strip().lower() for word in (selection.axes or "").split(",")]
    fits = len(roles) == len(shape) and all(
        role in (SNAPSHOTS, ELEMENTS) or (role.isdecimal() and float(role) < length)
        for role, length in zip(roles, shape, strict=True)
    )
    if not fits or ELEMENTS not in roles:
        raise InputError(
            f"{source.path} holds an array of shape {shape}, which the axes {selection.axes!r:.60} "
            f"do not fit; give each axis as {SNAPSHOTS}, {ELEMENTS} or an index from 0, "
            f"and at least one as {ELEMENTS}"
        )
    return roles


def _usual(source: Source, selection: Selection, width: int | None) -> list[str]:
    """Rows are snapshots, unless the file says otherwise or only the rows can be the elements."""
    shape = source.variable.shape
    declared = source.variable.element_axis
    if declared is not None:
        return [ELEMENTS if axis == declared else SNAPSHOTS for axis in range(len(shape))]
    long = [axis for axis, length in enumerate(shape) if length > 1]
    roles = ["0"] * len(shape)
    if len(long) > 2:
        example = ",".join([SNAPSHOTS, ELEMENTS, *roles[2:]])
        raise InputError(
            f"{source.path} holds an array of shape {shape}; say what each axis is with "
            f"{selection.option('axes', example)}, where a number takes one slice, counted from 0"
        )
    if len(long) == 2:
        turned = shape[long[1]] != width and shape[long[0]] == width
        roles[long[0]], roles[long[1]] = (ELEMENTS, SNAPSHOTS) if turned else (SNAPSHOTS, ELEMENTS)
    elif long:
        roles[long[0]] = SNAPSHOTS if width == 1 else ELEMENTS
    return roles


def joined_parts(source: Source, values: Complexes, selection: Selection) -> Complexes:
    """Complex values from real columns, if `selection.parts` says how they pair."""
    order = one_of("parts", selection.parts, ("interleaved", "blocks"))
    if order is None:
        return values
    values = np.atleast_2d(values)
    if np.iscomplexobj(values) or values.shape[1] % 2:
        raise InputError(
            f"{selection.option('parts')} needs an even number of real columns, and {source.path} "
            f"has {values.shape[1]} {'complex' if np.iscomplexobj(values) else 'real'} ones"
        )
    real, imaginary = (
        (values[:, ::2], values[:, 1::2]) if order == "interleaved" else np.hsplit(values, 2)
    )
    return np.asarray(real + 1j * imaginary)
