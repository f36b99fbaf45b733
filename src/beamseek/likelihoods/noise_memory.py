"""What a moving target's hypotheses remember of an unknown noise level, across predictions.

The noise has an inverse-gamma posterior, whose sum of squares fades slowly so that the level can
drift. But a hypothesis that had lost a loud target took it for noise, and that would linger for
hundreds of stages. So a quick estimate, from what no gain can explain, caps the slow one.
"""

import numpy as np

from beamseek.hints import Reals

REMEMBERED = 0.97
"""Of the evidence on the noise level, at each prediction."""

ENERGY, _QUICK, BOOST = range(3)
"""A memory's columns: the sum of squares, the quick estimate's logarithm, and the factor by which
the cap has lowered the noise, and so raised the signal's level over it."""

_STEP = 0.3  # of the quick estimate towards the latest residual
_CAP = 4.0  # times the quick estimate, which strays so far below the truth once in 200 stages


def remembered(
    before: Reals | None, energy: Reals, count: float, unexplained: Reals, spare: Reals
) -> Reals:
    """(T, 3), from the (T, 3) memory `before`.

    `energy` is the sum of squares over `count` measurements, the remembered ones included.
    `unexplained` is the part of the latest outside the gains' span, in `spare` dimensions.
    """
    slow = energy / count
    quick, boost = (np.log(slow), 1.0) if before is None else (before[:, _QUICK], before[:, BOOST])
    dimensions = np.maximum(spare, 1)
    latest = (
        np.log(np.maximum(unexplained / dimensions, 1e-12 * slow)) + 0.57 / dimensions
    )  # unbiased
    quick = np.where(spare > 0, quick + _STEP * (latest - quick), np.log(slow))
    excess = np.maximum(slow / (_CAP * np.exp(quick)), 1)
    return np.column_stack([REMEMBERED * energy / excess, quick, boost * excess])
