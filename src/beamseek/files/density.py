"""The shape of a prior, from a table of angles and weights."""

from pathlib import Path

from beamseek.errors import InputError
from beamseek.files import guards
from beamseek.files.columns import (
    AZIMUTHS,
    DEGREES,
    RADIANS,
    Column,
    in_decibels,
    in_degrees,
    is_bookkeeping,
)
from beamseek.files.guards import Selection, counted, listed, tell
from beamseek.files.sources import is_text, text_table, variables_in
from beamseek.files.variables import matrices, tabulated
from beamseek.hints import Reals

_WEIGHTS = {"weight", "weights", "density", "pdf", "p", "prob", "probability", "count", "counts"}


def read_density(path: Path) -> tuple[Reals, Reals]:
    """(angles_deg, weights), from two columns or two vectors. Names may say radians or dB."""
    selection = Selection(role="density")
    if is_text(guards.existing_file(path)):
        table = text_table(path, selection)
    else:
        stored = matrices(variables_in(path, selection))
        found = [variable for variable in stored if not variable.nested] or stored
        is_table = len(found) == 1 and len(found[0].shape) == 2
        are_vectors = all(v.is_vector and v.size == found[0].size for v in found)
        if not (is_table or (are_vectors and len(found) == 2)):
            raise InputError(
                f"{path} holds {listed(found) or 'no vector'}; save only the angles and the weights"
            )
        table = tabulated(path, found, selection)
    columns = table.columns
    if table.has_header:
        columns = [column for column in columns if not is_bookkeeping(column.label)]
    if len(columns) != 2 or any(column.is_complex for column in columns):
        raise InputError(
            f"{path} has {counted(len(columns), 'column')}; "
            "a density needs two of real numbers, such as angle_deg and weight"
        )
    angle, weight = sorted(columns, key=_unlike_an_angle)
    angles = table.numbers(angle)
    weights = table.numbers(weight)
    origin = f"{angle.short_name}, then {weight.short_name}"
    tell(f"a density at {counted(len(angles), 'angle')}", path, origin, table.left_out)
    if in_decibels(weight.label):
        weights = 10 ** ((weights - weights.max()) / 10)
    return in_degrees(angle.label, angles), weights


def _unlike_an_angle(column: Column) -> tuple[bool, bool]:
    """By its name. In density_per_deg, the word for a weight counts."""
    is_weight = column.mentions(_WEIGHTS) or in_decibels(column.label)
    return is_weight, not column.mentions(AZIMUTHS | DEGREES | RADIANS)
