"""The arrays in a binary file, known by their headers before any is loaded."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from beamseek.errors import InputError, suggestion, warn
from beamseek.files import guards
from beamseek.files.columns import AZIMUTHS, ELEVATIONS, FREQUENCIES, mentions, read_labels
from beamseek.files.guards import Selection, by_number, listed, matching, split_names
from beamseek.files.table import Table, table_of
from beamseek.hints import Complexes

Index: TypeAlias = tuple[slice, ...]


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, ...]
    kind: str  # "real", "complex", "text", or what else it holds
    fetch: Callable[[Index], Complexes]  # takes a slice for each axis
    seekable: bool = False  # whether a part is fetched without loading the whole
    nested: bool = False  # whether it lies in a struct or a cell array
    element_axis: int | None = None  # if the format says which it is

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("real", "complex")

    @property
    def is_vector(self) -> bool:
        return self.size == max(self.shape, default=1)

    def __str__(self) -> str:
        return f"{self.name!r:.40} {self.shape if self.is_numeric else f'({self.kind})'}"


def held(name: str, values: Complexes, element_axis: int | None = None) -> Variable:
    """Values that are already in memory."""
    kind = kind_of(values.dtype)
    return Variable(name, values.shape, kind, values.__getitem__, element_axis=element_axis)


def kind_of(dtype: np.dtype[Any]) -> str:
    if dtype.kind == "c" or _part_fields(dtype):
        return "complex"
    if dtype.kind in "iuf":
        return "real"
    if dtype.names:
        return f"records with the fields {dtype.names!r:.60}, not real and imag"
    others = {"S": "text", "U": "text", "b": "logical", "O": "Python objects"}
    return others.get(dtype.kind, str(dtype))


def matrices(variables: list[Variable]) -> list[Variable]:
    return [variable for variable in variables if variable.is_numeric and variable.size > 1]


def named(path: Path, variables: list[Variable], selection: Selection) -> list[Variable]:
    """The variables of `selection.variable`; those of a pattern in the order of their numbers."""
    names = [variable.name for variable in variables]
    found = []
    for name in split_names(selection.variable or ()):
        fitting = [variables[place] for place in matching(name, names)]
        if not fitting:
            known = [name for name in names if name.isprintable()]
            raise InputError(f"{path} has no variable {name!r}; {suggestion(name, known)}")
        if "*" in name:
            fitting = [variable for variable in fitting if variable.is_numeric] or fitting
        found += sorted(fitting, key=lambda variable: by_number(variable.name))
    for variable in found:
        if not variable.is_numeric:
            inside = [v for v in matrices(variables) if v.name.startswith(variable.name)]
            example = f", such as {listed(inside)}" if inside else ""
            raise InputError(f"{path} holds {variable}; a plain numeric matrix is needed{example}")
    return found


def only_matrix(
    path: Path, variables: list[Variable], selection: Selection, count: int | None = None
) -> Variable:
    """The one variable that can be meant. What lies in a struct is read only by its name.

    `count` is the length that one of its axes should have, if that is known.
    """
    outer = [variable for variable in variables if not variable.nested]
    inner = [variable for variable in matrices(variables) if variable.nested]
    # A scalar beside a struct or an empty matrix is a setting, not the data.
    candidates = matrices(outer) or [v for v in outer if v.kind not in ("text", "logical")]
    choose = f"choose with {selection.option('variable')}"
    if len(candidates) == 1:
        (only,) = candidates
        rivals = [field for field in inner if field.kind == "complex" or field.size > only.size]
        # So may a vector be, such as a calibration, if it does not fit and samples lie in a struct.
        has_samples = any(f.kind == "complex" and f.size > only.size for f in rivals)
        fits = only.is_numeric and (count in (1, *only.shape) or not only.is_vector)
        if fits or not (has_samples or (inner and not only.is_numeric)):
            if rivals:
                warn(f"{path}: read {only} and not {listed(rivals)}; {choose}")
            return only
    contents = listed([*(candidates or variables), *inner], 20) or "nothing"
    if inner or any(variable.is_numeric for variable in candidates):
        raise InputError(
            f"{path} holds several candidates: {contents}; {choose}: one name, or "
            "several such as 'ch*' or 'I,Q'"
        )
    raise InputError(f"{path} holds {contents}; a numeric matrix is needed")


def load(path: Path, variable: Variable, index: Index | None = None) -> Complexes:
    """The variable's values, or a part of them, in double precision and real if stored so."""
    require_values(path, variable)
    index = (slice(None),) * len(variable.shape) if index is None else index
    if variable.seekable:
        part = [len(range(length)[cut]) for length, cut in zip(variable.shape, index, strict=True)]
        guards.require_small(path, part, "read a part with --stages (snapshots= in Python)")
    else:
        guards.require_small(path, variable.shape)
    with guards.parsing(path, f"a {path.suffix} file"), np.errstate(all="ignore"):
        values = np.asarray(variable.fetch(index))
        if fields := _part_fields(values.dtype):
            joined = values[fields[0]].astype(complex)
            joined.imag = values[fields[1]]
            return joined
        return values.astype(complex if np.iscomplexobj(values) else float, copy=False)


def require_values(path: Path, variable: Variable) -> None:
    if not variable.is_numeric:
        raise InputError(f"{path} holds {variable}; a plain numeric matrix is needed")
    if min(variable.shape, default=1) < 1:
        raise InputError(f"{path} holds an array of shape {variable.shape}, which has no values")


def side_by_side(path: Path, channels: list[Variable]) -> Variable:
    """One (snapshots, elements) matrix from vectors or matrices that each hold some elements."""
    widths = [1 if c.is_vector and c.element_axis is None else c.shape[1] for c in channels]
    lengths = [channel.size // width for channel, width in zip(channels, widths, strict=True)]
    if min(lengths) < max(lengths):
        warn(
            f"{path}: the channels hold from {min(lengths):,} to {max(lengths):,} samples; "
            "they are taken to start together, and cut to the shortest"
        )

    def fetch(index: Index) -> Complexes:
        rows = slice(*index[0].indices(min(lengths)))
        parts = []
        for channel, length, width in zip(channels, lengths, widths, strict=True):
            along = channel.shape.index(length) if channel.shape else 0
            cuts = tuple(rows if k == along else slice(None) for k in range(len(channel.shape)))
            parts.append(load(path, channel, cuts).reshape(-1, width))
        return np.hstack(parts)[:, index[1]]

    kind = "complex" if any(channel.kind == "complex" for channel in channels) else "real"
    names = listed(channel.name for channel in channels)
    return Variable(names, (min(lengths), sum(widths)), kind, fetch, seekable=True, element_axis=1)


def _part_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The names of the real and imaginary fields, if a record is just those two."""
    names = list(dtype.names or ())
    if len(names) != 2 or any(dtype[name].kind not in "iuf" for name in names):
        return None
    parts = [label.part for label in read_labels(names)]
    if set(parts) != {"real", "imaginary"}:
        return None
    return names[parts.index("real")], names[parts.index("imaginary")]


# From variables to a table.

_COORDINATES = AZIMUTHS | ELEVATIONS | FREQUENCIES | {"deg", "rad"}


def tabulated(path: Path, found: list[Variable], selection: Selection) -> Table:
    """Each vector as a column, beside the columns of matrices that have a row for each entry.

    An array with more axes is unrolled along those that vectors of angles or frequencies span.
    """
    loaded = {v.name: np.atleast_1d(load(path, v).squeeze()) for v in found}
    vectors = {name: values for name, values in loaded.items() if values.ndim == 1}
    shapes = {values.shape for values in loaded.values() if values.ndim > 1}
    unclear = InputError(
        f"{path} holds {listed(found)}, which make no one table; "
        f"name the variables that do with {selection.option('variable', 'A,B')}"
    )
    if len(shapes) > 1:
        raise unclear
    if not shapes:
        rows = [len(next(iter(vectors.values())))]
        spans = {}
    else:
        shape = shapes.pop()
        spans = _spans(vectors, shape)
        if len(set(spans.values())) != len(shape) - 1 and (vectors or len(shape) > 2):
            raise unclear
        row_axes = sorted(set(spans.values())) or [0]
        rows = [shape[axis] for axis in row_axes]

    columns: list[tuple[str, Complexes]] = []
    left_out = []
    height = math.prod(rows)
    elements = max(values.size for values in loaded.values()) // height
    for name, values in loaded.items():
        if values.ndim > 1:
            flat = np.moveaxis(values, row_axes, range(len(rows))).reshape(height, -1)
            columns += [(f"{name} {k + 1}", column) for k, column in enumerate(flat.T)]
        elif name in spans:
            along = row_axes.index(spans[name])
            entries = np.indices(rows)[along].ravel()
            columns.append((name, values[entries]))
        elif len(values) == height:
            columns.append((name, values))
        elif spans and len(values) == elements:
            left_out.append(name)  # such as the ports' numbers
        else:
            raise unclear
    is_matrix = len(vectors) < len(loaded)
    return replace(table_of(path, columns), left_out=tuple(left_out), is_matrix=is_matrix)


def _spans(vectors: dict[str, Complexes], shape: tuple[int, ...]) -> dict[str, int]:
    """The axis along which each vector of coordinates runs, where its length shows that."""
    coordinates = [name for name in vectors if mentions(name, _COORDINATES)]
    spans = {}
    for name in coordinates or list(vectors):
        fitting = [axis for axis, length in enumerate(shape) if length == len(vectors[name])]
        if len(fitting) == 1 or (fitting and len(shape) == 2):
            spans[name] = fitting[0]
    return spans
