"""The shape of a prior, from a table of angles and weights."""

from pathlib import Path

from beamseek.errors import InputError
from beamseek.files import guards
from beamseek.files.columns import AZIMUTHS, in_decibels, in_degrees, is_bookkeeping
from beamseek.files.guards import Selection, counted, listed, tell
from beamseek.files.sources import is_text, text_table, wanted_variables
from beamseek.files.variables import tabulated
from beamseek.hints import Reals


def read_density(path: Path) -> tuple[Reals, Reals]:
    """(angles_deg, weights), from two columns or two vectors. Names may say radians or dB."""
    selection = Selection()
    if is_text(guards.existing_file(path)):
        table = text_table(path, selection)
    else:
        found = wanted_variables(path, selection)
        if len(found) > 2 or len({variable.size for variable in found}) > 1:
            raise InputError(f"{path} holds {listed(found)}; save only the angles and the weights")
        table = tabulated(path, found, selection)
    columns = table.columns
    if table.has_header:
        columns = [column for column in columns if not is_bookkeeping(column.label)]
    if len(columns) != 2 or any(column.is_complex for column in columns):
        raise InputError(
            f"{path} has {counted(len(columns), 'column')}; "
            "a density needs two of real numbers, such as angle_deg and weight"
        )
    angle, weight = sorted(columns, key=lambda column: not column.mentions(AZIMUTHS))
    angles = table.numbers(angle)
    weights = table.numbers(weight)
    origin = f"{angle.short_name}, then {weight.short_name}"
    tell(f"a density at {counted(len(angles), 'angle')}", path, origin, table.left_out)
    if in_decibels(weight.label):
        weights = 10 ** ((weights - weights.max()) / 10)
    return in_degrees(angle.label, angles), weights
