"""How far apart an array's beams are, for the policies that point them."""

import numpy as np

from beamseek.hints import Reals
from beamseek.model.array import Array, responses

_BEAM_ARC = np.pi / np.sqrt(3)  # a uniform line's unit response turns this far from peak to null


def beams_per_radian(array: Array, directions: Reals, reach: Reals | None = None) -> Reals:
    """(axes, K): the density of orthogonal beams at (K, axes) `directions`, along each angle.

    It is the speed at which the unit response turns, apart from its common phase, so it holds for
    any geometry or measured table. `reach` marks a subarray's elements.
    """
    table = responses(array, directions, 1) * (1 if reach is None else reach)
    value = table[0]
    slopes = table[1:]
    power = np.sum(np.abs(value) ** 2, axis=1) + 1e-300
    along = np.abs(np.sum(value.conj() * slopes, axis=2)) ** 2 / power
    across = np.maximum(np.sum(np.abs(slopes) ** 2, axis=2) - along, 0)
    return np.asarray(np.sqrt(across / power) / _BEAM_ARC)
