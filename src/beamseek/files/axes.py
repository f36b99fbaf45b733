"""Which stored axis holds the snapshots, and which the elements."""

import math
from typing import NamedTuple

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files import variables
from beamseek.files.guards import Selection, one_of
from beamseek.files.layout import Source
from beamseek.hints import Complexes

SNAPSHOTS = "snapshots"
ELEMENTS = "elements"


class Oriented(NamedTuple):
    values: Complexes  # (snapshots, elements)
    available: int  # snapshots in the whole file
    roles: list[str]  # of each stored axis: one of the two words, or the index that was taken


def oriented(source: Source, selection: Selection, width: int | None, wanted: slice) -> Oriented:
    """The snapshots in `wanted`, read no further than the format requires.

    `width` is the length that the axis of elements should have, if that is known.
    """
    shape = source.variable.shape
    variables.require_values(source.path, source.variable)
    roles = _given(source, selection) if selection.axes else _usual(source, selection, width)
    along = [axis for axis, role in enumerate(roles) if role == SNAPSHOTS]
    across = [axis for axis, role in enumerate(roles) if role == ELEMENTS]
    available = math.prod(shape[axis] for axis in along)
    if wanted.start >= available:
        raise InputError(
            f"{source.path} has {available:,} snapshots, so none is left after "
            f"skipping {wanted.start:,}"
        )
    index = [slice(int(role), int(role) + 1) if role.isdecimal() else slice(None) for role in roles]
    if len(along) == 1:
        index[along[0]] = wanted
        wanted = slice(None)
    values = variables.load(source.path, source.variable, tuple(index))
    values = np.moveaxis(values, along + across, range(len(along + across)))
    matrix = values.reshape(-1, math.prod(shape[axis] for axis in across))
    return Oriented(matrix[wanted], available, roles)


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
    if len(long) > 2 and selection.role:
        raise InputError(f"{source.path} holds an array of shape {shape}; save a plain matrix")
    if len(long) > 2:
        example = ",".join([SNAPSHOTS, ELEMENTS, *roles[2:]])
        raise InputError(
            f"{source.path} holds an array of shape {shape}; say what each axis is with "
            f"{selection.option('axes', example)}, where a number takes one slice, counted from 0"
        )
    if len(long) == 2:
        first, second = long
        turned = shape[second] != width and shape[first] == width
        roles[first] = ELEMENTS if turned else SNAPSHOTS
        roles[second] = SNAPSHOTS if turned else ELEMENTS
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
    if order == "interleaved":
        real = values[:, ::2]
        imaginary = values[:, 1::2]
    else:
        real, imaginary = np.hsplit(values, 2)
    return np.asarray(real + 1j * imaginary)


def described(
    source: Source, roles: list[str], selection: Selection, elements: int | None, rows: int
) -> str:
    """How the stored axes were taken, where that is not plain. A guess gets a warning."""
    shape = source.variable.shape
    settled = elements or selection.axes or source.variable.element_axis is not None
    if len(shape) > 2 and not settled and SNAPSHOTS in roles:
        other = {SNAPSHOTS: ELEMENTS, ELEMENTS: SNAPSHOTS}
        turned = ",".join(other.get(role, role) for role in roles)
        warn(
            f"{source.path} has shape {shape}, and its axes are taken as {','.join(roles)}; if the "
            f"elements come first, give {selection.option('axes', turned)}"
        )
    if len(shape) > 2 or roles == [ELEMENTS, SNAPSHOTS]:
        taken = [f"index {role}" if role.isdecimal() else role for role in roles]
        return f"shape {shape} as {', '.join(taken)}"
    if not settled and 1 < rows < shape[-1]:
        return "if its rows are the elements, give --axes elements,snapshots"
    return ""
