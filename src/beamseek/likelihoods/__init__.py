"""The kinds of measurement, each behind `Likelihood`."""

from beamseek.likelihoods.base import Likelihood
from beamseek.likelihoods.gaussian.hierarchical import HierarchicalLikelihood
from beamseek.likelihoods.gaussian.ideal import GaussianLikelihood
from beamseek.likelihoods.power.likelihood import PowerLikelihood
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar
from beamseek.model.virtual import VirtualArray


def likelihood_for(radar: Radar, prior: Prior, virtual: VirtualArray) -> Likelihood:
    """The one that a set-up calls for, before any stage."""
    if radar.measures == "power_db":
        return PowerLikelihood.empty(radar, prior, virtual)
    if radar.noise_variance is not None and radar.mismatch == 0:
        return GaussianLikelihood.empty(radar, prior, virtual)
    return HierarchicalLikelihood.empty(radar, prior, virtual)
