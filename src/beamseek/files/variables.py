"""The arrays in a binary file, known by their headers before any is loaded."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from beamseek.errors import InputError, suggestion
from beamseek.files import guards, labels
from beamseek.hints import Complexes


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, ...]
    kind: str  # "numbers", "text", or what else it holds
    fetch: Callable[[], Complexes]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __str__(self) -> str:
        return f"{self.name!r:.40} {self.shape if self.kind == 'numbers' else f'({self.kind})'}"


def kind_of(dtype: np.dtype[Any]) -> str:
    if dtype.kind in "iufc" or _part_fields(dtype):
        return "numbers"
    if dtype.names:
        return f"records with the fields {dtype.names!r:.60}, not real and imag"
    return {"S": "text", "U": "text", "b": "logical", "O": "Python objects"}.get(
        dtype.kind, str(dtype)
    )


def matrices(variables: list[Variable]) -> list[Variable]:
    return [variable for variable in variables if variable.kind == "numbers" and variable.size > 1]


def choose(path: Path, variables: list[Variable], name: str | None, advice: str) -> Variable:
    """The variable called `name`, or else the only one that can be meant."""
    if name is not None:
        for variable in variables:
            if variable.name == name:
                return variable
        names = [variable.name for variable in variables if variable.name.isprintable()]
        raise InputError(f"{path} has no variable {name!r}; {suggestion(str(name), names)}")
    # A scalar beside a struct or an empty matrix is a setting, not the data.
    candidates = matrices(variables) or [
        variable for variable in variables if variable.kind not in ("text", "logical")
    ]
    if len(candidates) == 1:
        return candidates[0]
    listed = ", ".join(map(str, (candidates or variables)[:20])) or "nothing"
    if any(variable.kind == "numbers" for variable in candidates):
        raise InputError(f"{path} holds several candidates: {listed}; {advice}")
    raise InputError(f"{path} holds {listed}; a numeric matrix is needed")


def load(path: Path, variable: Variable) -> Complexes:
    """The variable's values in double precision, with one or two axes, real if stored so."""
    if variable.kind != "numbers":
        raise InputError(f"{path} holds {variable}; save a plain numeric matrix by itself")
    guards.require_small(path, variable.shape)
    shape = list(variable.shape or (1, 1))
    for axis in reversed(range(len(shape))):
        if len(shape) > 2 and shape[axis] == 1:
            del shape[axis]
    if len(shape) > 2 or variable.size < 1:
        raise InputError(
            f"{path} holds an array of shape {variable.shape}; "
            "one complex matrix is needed, with two axes and at least one value"
        )
    with guards.parsing(path, f"a {path.suffix} file"), np.errstate(all="ignore"):
        values = np.asarray(variable.fetch()).reshape(shape)
        if fields := _part_fields(values.dtype):
            joined = values[fields[0]].astype(complex)
            joined.imag = values[fields[1]]
            return joined
        return values.astype(complex if np.iscomplexobj(values) else float, copy=False)


def _part_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The names of the real and imaginary fields, if a record is just those two."""
    names = list(dtype.names or ())
    if len(names) != 2 or any(dtype[name].kind not in "iuf" for name in names):
        return None
    parts = [label.part for label in labels.read_labels(names)]
    if set(parts) != {"real", "imaginary"}:
        return None
    return names[parts.index("real")], names[parts.index("imaginary")]
