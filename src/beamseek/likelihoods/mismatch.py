"""The prior of a mismatch that is learnt."""

from typing import NamedTuple

import numpy as np

from beamseek.hints import Reals
from beamseek.model.radar import Radar

DECIBEL = np.log(10) / 10

# Most real arrays lie between a calibrated bench and one that was never calibrated. Below that are
# chambers and simulations, and above it a model that is half wrong.
_SHARES = (0.0, 0.2, 0.38, 0.95, 1.0)
_LEVELS_DB = (-150.0, -48.0, -28.0, -10.0)


class MismatchPrior(NamedTuple):
    """Uniform in decibels between the levels above."""

    most_db: float = 0.0

    def at(self, probabilities: Reals) -> Reals:
        """The quantiles."""
        decibels = np.interp(probabilities, _SHARES, (*_LEVELS_DB, self.most_db))
        return np.asarray(np.exp(DECIBEL * decibels))

    def rungs(self, step_db: float) -> tuple[Reals, Reals]:
        """Descending levels in decibels, and their probabilities. The last stands for none."""
        edges = np.arange(self.most_db, _LEVELS_DB[1] - step_db / 2, -step_db)
        below = np.interp(edges, (*_LEVELS_DB, self.most_db), _SHARES)
        return np.append(edges[1:] + step_db / 2, -np.inf), -np.diff(below, append=0.0)


def mismatch_prior(radar: Radar) -> MismatchPrior:
    """With two sides, the elements' errors gather along a target's own beams, and weigh more."""
    return MismatchPrior(float(10 * np.log10(min(radar.tx.elements, radar.rx.elements))))
