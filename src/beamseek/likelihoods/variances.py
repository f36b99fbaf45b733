"""The priors of the signal's, the noise's and the mismatch's variance.

`docs/models.md` lists them all in one table. A pair of decibels is the mean and the standard
deviation of a log-normal.
"""

from typing import NamedTuple

import numpy as np

from beamseek.hints import Reals
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar

DECIBEL = np.log(10) / 10
"""One decibel of power, as a natural logarithm."""

NOISE, MISMATCH = -2, -1
"""Their places among the L + 2 log variances, which start with those of the targets' gains."""

NONE = -400.0
"""The logarithm of a variance that is zero."""

SNR_DB = (10.0, 20.0)
"""At one element, with unknown noise: anything that a bench can show."""

_RAYLEIGH_DB = (-2.5, 8.0)  # a constant gain's power; wider than Rayleigh's 5.6, for its deep fades
_ANY_SCALE_DB = 30.0  # stands for Jeffreys' prior, about the first measurements' power

# Most real arrays lie between a calibrated bench and one that was never calibrated. Below that are
# chambers and simulations, and above it a model that is half wrong.
_MISMATCH_KNOTS_DB = (-150.0, -48.0, -28.0, -10.0)
_MISMATCH_PROBABILITIES = (0.0, 0.2, 0.38, 0.95, 1.0)  # below each knot, and below the most


class MismatchPrior(NamedTuple):
    """Of a mismatch that is learnt: uniform in decibels between the knots above."""

    most_db: float = 0.0

    def quantiles(self, probabilities: Reals) -> Reals:
        knots = (*_MISMATCH_KNOTS_DB, self.most_db)
        return np.asarray(
            np.exp(DECIBEL * np.interp(probabilities, _MISMATCH_PROBABILITIES, knots))
        )

    def nodes(self, step_db: float) -> tuple[Reals, Reals]:
        """Descending mismatches in decibels, and their probabilities. The last stands for none."""
        edges = np.arange(self.most_db, _MISMATCH_KNOTS_DB[1] - step_db / 2, -step_db)
        below = np.interp(edges, (*_MISMATCH_KNOTS_DB, self.most_db), _MISMATCH_PROBABILITIES)
        return np.append(edges[1:] + step_db / 2, -np.inf), -np.diff(below, append=0.0)


class VariancePrior(NamedTuple):
    """A Gaussian over the L + 2 log variances. A known one has no variance."""

    mean: Reals
    covariance: Reals
    logged: "VariancePrior | None" = None  # a narrower one, in the readings' own units

    @property
    def noise_known(self) -> bool:
        return not self.covariance[NOISE, NOISE]

    def shift_for(self, mean_power: float) -> Reals:
        """What to add to the mean, which is for measurements of unit power."""
        shift = np.full(len(self.mean), 0.0 if self.noise_known else np.log(mean_power))
        shift[MISMATCH] = 0
        return shift

    def near(self, logs: Reals) -> Reals:
        """The (…, L + 2) `logs`, with the known ones put right."""
        return np.where(self.covariance.diagonal() > 0, logs, self.mean)


def log_normal_variances(
    radar: Radar,
    prior: Prior,
    count: int,
    snr_db: tuple[float, float],
    mismatch: float | tuple[float, float],
) -> VariancePrior:
    """For `count` targets. The `mismatch` is a known ratio, or a pair of decibels."""
    mean = np.zeros(count + 2)
    covariance = np.zeros((count + 2, count + 2))
    signals = np.arange(count)
    if radar.noise_variance is None:
        log_snr, std = DECIBEL * np.array(snr_db)
        mean[NOISE] = -np.log1p(count * np.exp(log_snr))
        mean[signals] = mean[NOISE] + log_snr - np.log(radar.power / radar.tx_chains)
        covariance[:MISMATCH, :MISMATCH] = (DECIBEL * _ANY_SCALE_DB) ** 2
        covariance[signals, signals] += std**2
    else:
        offset, std = DECIBEL * np.array(_RAYLEIGH_DB) * (prior.gains == "constant")
        mean[NOISE] = np.log(radar.noise_variance)
        mean[signals] = np.log(prior.gain_variance) + offset
        covariance[signals, signals] = std**2

    if isinstance(mismatch, tuple):
        mean[MISMATCH], std = DECIBEL * np.array(mismatch)
        covariance[MISMATCH, MISMATCH] = std**2
    else:
        mean[MISMATCH] = np.log(mismatch) if mismatch else NONE
    return VariancePrior(mean, covariance)


def at_level(variances: VariancePrior, log_power: float, std: float) -> VariancePrior:
    """Given that each gain's log variance is about `log_power`, by a Kalman update."""
    mean, covariance, _ = variances
    signals = np.arange(len(mean) - 2)
    mean = mean + variances.shift_for(np.exp(log_power - mean[0]))
    spread = covariance[np.ix_(signals, signals)] + std**2 * np.eye(len(signals))
    explained = covariance[:, signals] @ np.linalg.solve(spread, covariance[signals])
    return VariancePrior(mean, covariance - explained)


def uniforms(normals: Reals) -> Reals:
    """Standard normals as uniform numbers between zero and one."""
    from scipy.special import ndtr

    return np.asarray(ndtr(normals))
