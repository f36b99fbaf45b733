"""The likelihood that a radar and a prior call for, in each of its two forms."""

import numpy as np

from beamseek.likelihoods.coherent import Coherent
from beamseek.likelihoods.complex_snapshots import ComplexSnapshots
from beamseek.likelihoods.interface import Likelihood
from beamseek.likelihoods.ladder import LevelPrior
from beamseek.likelihoods.levelled import Levelled
from beamseek.likelihoods.mismatch import DECIBEL, mismatch_prior
from beamseek.likelihoods.power import add_in_amplitude, no_readings
from beamseek.likelihoods.power_snapshots import PowerSnapshots
from beamseek.likelihoods.snapshots import Snapshots
from beamseek.likelihoods.statistic import no_statistic
from beamseek.likelihoods.variances import SNR_DB
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar
from beamseek.model.virtual import VirtualArray

# The mismatch scales with a constant gain's own power, which may be this far from `gain_variance`.
_GAIN_SPREAD_DB = 5.0


def no_measurements(radar: Radar, prior: Prior, virtual: VirtualArray) -> Likelihood:
    """For still targets, before any stage."""
    if radar.measures == "power_db":
        return no_readings(radar, prior, virtual)
    fluctuating = prior.gains == "fluctuating"
    levels = _level_prior(radar, prior)
    unit = radar.noise_variance or radar.power / radar.tx_chains
    if not levels.count and levels.mismatch == 0:
        statistic = no_statistic(virtual.size, 1 / prior.gain_variance, noise_known=True)
        return Coherent(virtual, statistic, fluctuating, unit)
    statistic = no_statistic(virtual.size, 1.0, noise_known=radar.noise_variance is not None)
    channel = np.zeros((0, radar.tx.elements * radar.rx.elements), complex)
    return Levelled(virtual, statistic, fluctuating, unit, levels, channel, np.zeros(0))


def no_snapshots(radar: Radar, prior: Prior, virtual: VirtualArray, *, errors: bool) -> Snapshots:
    """With `errors`, they can be linearised in the whole channel."""
    rows = np.zeros((0, virtual.size), complex)
    none = np.zeros(0)
    channel = np.zeros((0, radar.tx.elements * radar.rx.elements), complex) if errors else None
    common = virtual, prior.gains == "fluctuating", rows, channel, np.zeros(1, int), none
    if radar.measures == "complex":
        return ComplexSnapshots(*common, values=np.zeros((1, 0), complex), samples=none)
    return PowerSnapshots(
        *common,
        powers=none,
        weights=none,
        heavy_tails=radar.mismatch != 0,
        coherent=add_in_amplitude(radar, prior),
        weakest=np.inf,
    )


def _level_prior(radar: Radar, prior: Prior) -> LevelPrior:
    mismatch = mismatch_prior(radar) if radar.mismatch is None else radar.mismatch
    constant = prior.gains == "constant"
    if radar.noise_variance is None:
        # To a snapshot that has an error of its own, that is just more of the unknown noise.
        return LevelPrior(np.exp(DECIBEL * SNR_DB[0]), SNR_DB[1], mismatch if constant else 0.0)
    return LevelPrior(prior.gain_variance, _GAIN_SPREAD_DB * (constant and mismatch != 0), mismatch)
