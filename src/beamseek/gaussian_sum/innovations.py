"""Running tests of whether the measurements are what the filter expects.

A filter forgets its measurements, so no fit to them can be checked later. As for a Kalman filter
(Bar-Shalom, Li and Kirubarajan, 2001, Section 5.4), each update is tested as it is made, along the
heaviest component, and the results are summed.
"""

from typing import NamedTuple

import numpy as np

from beamseek.gaussian_sum.filter import Step
from beamseek.gaussian_sum.mixture import HELD
from beamseek.hints import Reals
from beamseek.likelihoods.base import Misfit
from beamseek.model.coordinates import Space

_REMEMBERED = 1 - 1 / 64  # of the residuals at each stage, so that a late fault shows
_MOST_RESIDUAL = 4.0  # times the noise, so that a third of the stages must fit badly
_AT_AN_END = 3.0  # standard deviations, within which a track may be held back by an end
_MOST_SIGMAS = 5.0  # that one stage can count for, so that no single wrong step is decisive
_LOG_STARTS = 7.0  # Page's sum is the best of all starting stages, of which a run has some 1,000


class Innovations(NamedTuple):
    residual: float  # as in `Misfit`, with older stages fading
    measurements: float
    beyond_ends: Reals  # (2, dimensions): the log-likelihood ratio for a target beyond each end

    @classmethod
    def none(cls, space: Space) -> "Innovations":
        return cls(0.0, 0.0, np.zeros(space.ends.shape))

    @classmethod
    def resumed(cls, carried: dict[str, Reals], space: Space) -> "Innovations":
        if carried["beyond_ends"].shape != space.ends.shape:
            raise ValueError("its record of the innovations does not fit its prior")
        residual = float(carried["residual"])
        return cls(residual, float(carried["measurements"]), carried["beyond_ends"])

    @property
    def misfit(self) -> Misfit:
        return Misfit(self.residual, self.measurements)

    @property
    def sigmas_beyond_ends(self) -> Reals:
        """(2, dimensions): that ratio, as the standard deviations of one test as decisive."""
        return np.asarray(np.sqrt(2 * np.maximum(self.beyond_ends - _LOG_STARTS, 0)))

    def with_misfit(self, latest: Misfit, *, robust: bool) -> "Innovations":
        """If `robust`, some stages may fit badly by chance, as after a jump or with an outlier."""
        most = _MOST_RESIDUAL * latest.measurements if robust else np.inf
        return self._replace(
            residual=_REMEMBERED * self.residual + min(latest.residual, most),
            measurements=_REMEMBERED * self.measurements + latest.measurements,
        )

    def with_step(self, step: Step, space: Space) -> "Innovations":
        """Page's cumulative sum (Biometrika 41, 1954), for each end of each range.

        The model turns a track back at an end, so the track itself never shows a target beyond it.
        But an update from N(x₀, 1 / p₀) to N(x₁, 1 / p₁) amounts to one measurement of the
        precision p₁ − p₀, which lies past an end e by

            z = (p₁ (x₁ − e) − p₀ (x₀ − e)) / √(p₁ − p₀)

        standard deviations. The log-likelihood ratio of N(1, 1) to N(0, 1) is z − ½. A track that
        is not at that end counts as z = 0.
        """
        before, after, *_ = step
        held = (before.status[0] == HELD) & (after.status[0] == HELD)
        past = space.past_ends(after.locations[0, held])
        at_end = past > -_AT_AN_END * after.stds[0, held]
        sigmas = np.zeros(space.ends.shape)
        if at_end.any():
            precision = after.stds[0, held] ** -2.0
            earlier_precision = before.stds[0, held] ** -2.0
            earlier_past = space.past_ends(before.locations[0, held])
            pull = precision * np.where(at_end, past, 0)
            pull -= earlier_precision * np.where(at_end, earlier_past, 0)
            added = np.maximum(precision - earlier_precision, 1e-9 * precision)  # against rounding
            sigmas = np.minimum((pull / np.sqrt(added)).sum(axis=1), _MOST_SIGMAS)
        return self._replace(beyond_ends=np.maximum(self.beyond_ends + sigmas - 0.5, 0))
