"""A sweep's further axes: any numeric key of the scenario, named by its dotted path."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from itertools import product
from typing import Annotated, Any, get_args, get_origin

from beamseek.errors import InputError, suggestion
from beamseek.studies.schema import Document, SweepTable, Table
from beamseek.studies.validation import table_in

Axes = dict[str, list[float]]
Point = dict[str, float]
"""A value for each axis."""

_SET_BY_THE_SNR = ("scene.snr_db", "radar.power")


def axes_in(sweep: Mapping[str, Any]) -> Axes:
    """The axes of a [sweep] table. TOML nests a dotted key that is not in quotes; both work."""
    axes: Axes = {}
    further = {key: value for key, value in sweep.items() if key not in SweepTable.model_fields}
    for key, values in _flattened(further):
        _require_numeric_key(key)
        if key in axes:
            raise InputError(f"the sweep's axis {key!r} is given twice")
        numbers = isinstance(values, list) and all(type(one) in (int, float) for one in values)
        if not numbers or not values:
            hint = "; a single value belongs outside [sweep]" * (not isinstance(values, list))
            raise InputError(
                f"the sweep's axis {key!r} is {values!r:.60}; it must be a list of numbers{hint}"
            )
        if len(set(values)) < len(values):
            raise InputError(f"the sweep's axis {key!r} is {values}; each value must stand once")
        axes[key] = values
    return axes


def points(axes: Axes) -> list[Point]:
    """Every combination of values, with the last axis changing fastest."""
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def described(point: Point) -> str:
    return ", ".join(f"{key} = {value:g}" for key, value in point.items())


def with_values(content: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario's `content` with these dotted keys set, or with None, left out."""
    changed = deepcopy(dict(content))
    for key, value in values.items():
        for table in _holders(changed, key):
            name = key.rpartition(".")[2]
            if value is None:
                table.pop(name, None)
            else:
                table[name] = value
    return changed


def with_first_values(content: Mapping[str, Any], axes: Axes) -> dict[str, Any]:
    """`content` with each key that stands only as an axis at that axis's first value."""
    filled = deepcopy(dict(content))
    for key, values in axes.items():
        for table in _holders(filled, key):
            table.setdefault(key.rpartition(".")[2], values[0])
    return filled


def _holders(content: dict[str, Any], key: str) -> list[dict[str, Any]]:
    """The tables that hold a dotted key. In a list of several, those that already state it."""
    *path, name = key.split(".")
    table: Any = content
    for part in path:
        table = table.setdefault(part, {}) if isinstance(table, dict) else None
    tables = [one for one in (table if isinstance(table, list) else [table]) if type(one) is dict]
    holders = tables if len(tables) == 1 else [one for one in tables if name in one]
    if isinstance(table, list) and not holders:
        raise InputError(
            f"the sweep's axis {key!r} has nothing to vary; give {name} a value in each "
            f"[[{'.'.join(path)}]] that it should apply to"
        )
    return holders


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _require_numeric_key(key: str) -> None:
    if key in _SET_BY_THE_SNR:
        raise InputError(f"{key!r} cannot be an axis, since sweep.snr_db sets it; use that")
    known = [name for name in _numeric_keys(Document) if name not in _SET_BY_THE_SNR]
    if key in known or (key.startswith("policy.") and key.count(".") == 1):
        return
    endings = [name for name in known if name.endswith(f".{key}")]
    hint = suggestion(endings[0] if endings else key, [*SweepTable.model_fields, *known])
    if hint.startswith("choose"):
        hint = 'an axis looks like "radar.rx_chains" = [1, 2, 4]'
    raise InputError(
        f"unknown key 'sweep.{key}': it is no setting of a sweep, and no numeric key of the "
        f"scenario to use as an axis; {hint}"
    )


def _numeric_keys(table: type[Table], prefix: str = "") -> Iterator[str]:
    for name, field in table.model_fields.items():
        if (inner := table_in(field.annotation)) is None:
            if _takes_a_number(field.annotation):
                yield prefix + name
        elif name not in ("sweep", "train"):  # which do not bear on a trial
            yield from _numeric_keys(inner, f"{prefix}{name}.")


def _takes_a_number(annotation: Any) -> bool:
    """An annotated list counts: it is the schema's way of taking one value or several."""
    inner = get_args(annotation)
    if get_origin(annotation) is Annotated and get_origin(inner[0]) is list:
        inner = get_args(inner[0])
    elif get_origin(annotation) is list:
        return False
    return annotation in (int, float) or any(map(_takes_a_number, inner))
