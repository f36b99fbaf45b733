"""The shape of a prior, from a table of angles and weights."""

from pathlib import Path

import numpy as np

from beamseek.errors import InputError
from beamseek.files import guards
from beamseek.files.columns import AZIMUTHS, RADIANS, in_decibels, is_bookkeeping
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
    named = any(column.label for column in table.columns)
    columns = [c for c in table.columns if not (named and is_bookkeeping(c.label))]
    if len(columns) != 2 or any(column.is_complex for column in columns):
        raise InputError(
            f"{path} has {counted(len(columns), 'column')}; "
            "a density needs two of real numbers, such as angle_deg and weight"
        )
    angle, weight = sorted(columns, key=lambda column: not AZIMUTHS & set(column.words))
    angles = table.numbers(angle)
    weights = table.numbers(weight)
    origin = f"{angle.short_name}, then {weight.short_name}"
    tell(f"a density at {counted(len(angles), 'angle')}", path, origin, table.left_out)
    return (
        np.degrees(angles) if RADIANS.intersection(angle.words) else angles,
        10 ** ((weights - weights.max()) / 10) if in_decibels(weight.label) else weights,
    )
