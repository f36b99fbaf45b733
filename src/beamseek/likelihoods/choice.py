"""The likelihood that a radar and a prior call for."""

import numpy as np

from beamseek.likelihoods.coherent import Coherent
from beamseek.likelihoods.folded import Folded
from beamseek.likelihoods.interface import Likelihood
from beamseek.likelihoods.ladder import LevelPrior
from beamseek.likelihoods.levelled import Levelled
from beamseek.likelihoods.mismatch import mismatch_prior
from beamseek.likelihoods.power import no_readings
from beamseek.likelihoods.statistic import no_statistic
from beamseek.model.prior import Prior, directions_of, gains_change
from beamseek.model.radar import Radar
from beamseek.model.resolution import beamwidths
from beamseek.model.virtual import VirtualArray

# With unknown noise, the SNR at one element is 10 ± 20 dB: anything that a bench can show.
_TYPICAL_SNR, _SNR_SPREAD_DB = 10.0, 20.0
# The mismatch scales with a constant gain's own power, which may be this far from `gain_variance`.
_GAIN_SPREAD_DB = 5.0
# A moving target's constant gain keeps its size by way of a level of its own.
_TRACKED_SPREAD_DB = 10.0


def no_measurements(radar: Radar, prior: Prior, virtual: VirtualArray) -> Likelihood:
    """The likelihood before any stage."""
    if radar.measures == "power_db":
        return no_readings(radar, prior, virtual)
    fluctuating, known = prior.gains == "fluctuating", _noise_is_known(radar, prior)
    unit = radar.noise_variance if known else None
    unit, levels = unit or radar.power / radar.tx_chains, _level_prior(radar, prior)
    folds = fluctuating and prior.counts[-1] == 1 and prior.motion is None
    if not levels.count and levels.mismatch == 0 and not folds:
        statistic = no_statistic(virtual.size, 1 / prior.gain_variance, noise_known=True)
        return Coherent(virtual, statistic, fluctuating, unit)
    statistic = no_statistic(virtual.size, 1.0, noise_known=known)
    channel = np.zeros((0, radar.tx.elements * radar.rx.elements), complex)
    levelled = Levelled(virtual, statistic, fluctuating, unit, levels, channel, np.zeros(0))
    if not folds:
        return levelled
    directions = directions_of(prior)
    return Folded(levelled, directions, beamwidths(radar.tx, radar.rx, directions))


def _noise_is_known(radar: Radar, prior: Prior) -> bool:
    """While one of several tracks is lost, its target is noise to the others, and may be loud."""
    interfering = prior.motion is not None and prior.counts[-1] > 1
    can_learn = radar.tx_chains * radar.rx_chains > 1
    return radar.noise_variance is not None and not (interfering and can_learn)


def _level_prior(radar: Radar, prior: Prior) -> LevelPrior:
    mismatch = mismatch_prior(radar) if radar.mismatch is None else radar.mismatch
    if not _noise_is_known(radar, prior):
        # In looks that are whitened one by one, the mismatch is just more of the unknown noise.
        return LevelPrior(_TYPICAL_SNR, _SNR_SPREAD_DB, 0.0 if gains_change(prior) else mismatch)
    spread = _TRACKED_SPREAD_DB if prior.motion else _GAIN_SPREAD_DB * (radar.mismatch != 0)
    return LevelPrior(prior.gain_variance, spread * (prior.gains == "constant"), mismatch)
