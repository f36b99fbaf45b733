"""Learning the signal level when the noise variance is unknown.

The noise variance is integrated out of the likelihood. What remains is one number, the ratio of
noise to signal, and it is set where the data make it likeliest (empirical Bayes). Neither step
sees the scale of the recording.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from beamseek.inference.evidence import Evidence
from beamseek.inference.hypotheses import Hypotheses

_STEP = 2.0  # between rungs of the ladder of ratios
_RUNGS = range(-14, 40)  # a measurement's signal-to-noise ratio, from −42 to +117 dB
_SPREAD = 7.0  # of a weak prior on the rung, which keeps the first stages from overfitting


def at_likeliest_level(
    infer: Callable[[Evidence], Hypotheses], evidence: Evidence, previous_ridge: float
) -> tuple[Evidence, Hypotheses]:
    """Climb the ladder from the previous stage's rung, and return the evidence at the top."""
    power = np.vdot(evidence.rows, evidence.rows).real / evidence.measurements
    if not power or not evidence.energy:
        return evidence, infer(evidence)

    @cache
    def attempt(rung: int) -> tuple[Evidence, Hypotheses]:
        trial = evidence._replace(ridge=float(power / _STEP**rung))
        return trial, infer(trial)

    def score(rung: int) -> float:
        if rung not in _RUNGS:
            return -np.inf
        return attempt(rung)[1].log_evidence - float(np.log1p((rung / _SPREAD) ** 2))

    rung = int(
        np.clip(round(np.log(power / previous_ridge) / np.log(_STEP)), _RUNGS[0], _RUNGS[-1])
    )
    for direction in (1, -1):
        while score(rung + direction) > score(rung):
            rung += direction
    return attempt(rung)
