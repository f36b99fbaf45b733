"""The priors of the signal's, the noise's and the mismatch's variance.

Where they are unknown they are log-normal. `docs/models.md` lists them all in one table.
"""

from typing import NamedTuple

import numpy as np

from beamseek.hints import Reals
from beamseek.likelihoods.interface import Gains
from beamseek.likelihoods.mismatch import DECIBEL
from beamseek.likelihoods.snapshots import MISMATCH, NOISE
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar

# Each pair is a mean and a standard deviation, in decibels.
SNR_DB = (10.0, 20.0)
"""At one element, with unknown noise: anything that a bench can show."""

READING_ERROR_DB = (-19.0, 5.0)
"""The mismatch of power readings, where it is learnt: errors of 0.7 dB, within a factor of two."""

_READING_SNR_DB = (20.0, 15.0)  # readings with errors of their own are usually averages
_SECTOR_SNR_DB = (40.0, 15.0)  # and a measured sector has its noise floor in its table
_LEAK_DB = (-22.0, 10.0)  # a learnt mismatch as one snapshot sees it
_RAYLEIGH_DB = (-2.5, 8.0)  # a constant gain's power; wider than Rayleigh's 5.6, for its deep fades
_ANY_SCALE_DB = 30.0  # stands for Jeffreys' prior, about the first measurements' power
NONE = -400.0
"""The logarithm of a variance that is zero."""


class VariancePrior(NamedTuple):
    """A Gaussian over the L + 2 log variances of `snapshots`. A known one has no variance."""

    mean: Reals
    covariance: Reals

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


def log_variances_of(gains: Gains) -> Reals:
    """(T, L + 2)."""
    variances = np.column_stack([gains.signal, gains.noise, gains.mismatch])
    return np.asarray(np.log(variances + np.exp(NONE)))


def variance_prior(radar: Radar, prior: Prior, count: int) -> VariancePrior:
    """For `count` targets."""
    readings = radar.measures == "power_db"
    mean = np.zeros(count + 2)
    covariance = np.zeros((count + 2, count + 2))
    signals = np.arange(count)
    if radar.noise_variance is None:
        snr, deviation = DECIBEL * np.array(_snr_db(radar))
        mean[NOISE] = -np.log1p(count * np.exp(snr))
        mean[signals] = mean[NOISE] + snr - np.log(radar.power / radar.tx_chains)
        covariance[:MISMATCH, :MISMATCH] = (DECIBEL * _ANY_SCALE_DB) ** 2
        covariance[signals, signals] += deviation**2
    else:
        offset, deviation = DECIBEL * np.array(_RAYLEIGH_DB) * (prior.gains == "constant")
        mean[NOISE] = np.log(radar.noise_variance)
        mean[signals] = np.log(prior.gain_variance) + offset
        covariance[signals, signals] = deviation**2

    if radar.mismatch is not None:
        mean[MISMATCH] = np.log(radar.mismatch) if radar.mismatch else NONE
    elif readings or radar.noise_variance is not None:
        mean[MISMATCH], deviation = DECIBEL * np.array(READING_ERROR_DB if readings else _LEAK_DB)
        covariance[MISMATCH, MISMATCH] = deviation**2
    else:  # one complex snapshot cannot tell it from the unknown noise
        mean[MISMATCH] = NONE
    return VariancePrior(mean, covariance)


def _snr_db(radar: Radar) -> tuple[float, float]:
    if radar.measures == "complex" or radar.mismatch == 0:
        return SNR_DB
    return _SECTOR_SNR_DB if radar.rx.sectors or radar.tx.sectors else _READING_SNR_DB
