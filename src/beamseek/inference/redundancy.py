"""Noticing that the prior holds a target too many."""

import numpy as np

from beamseek.hints import Reals
from beamseek.inference.posterior import Posterior, inference_of
from beamseek.inference.whole_run import WholeRun
from beamseek.likelihoods.interface import batch_at
from beamseek.model.resolution import beams_across

_CLEAR = 24.0  # nats for each target, at which the data are strong enough to count by
_DRAWS = 128


def a_target_too_many(posterior: Posterior) -> str | None:
    """One target fewer fits as well, after beams enough to have looked all over the range."""
    prior = posterior.prior
    inference = inference_of(posterior)
    count = prior.counts[0]
    space = inference.grid.space
    if len(prior.counts) > 1 or count < 2 or not isinstance(inference, WholeRun):
        return None
    numbers = sum(beams.V.shape[1] * beams.W.shape[1] for beams, _ in posterior.history[-256:])
    if numbers < 6 + beams_across(posterior.radar.tx, posterior.radar.rx, space).prod() / 2:
        return None
    likelihood = inference.likelihood
    hypotheses = inference.apparent(count)
    index, scenes = hypotheses.drawn(_DRAWS, np.random.default_rng(0))
    levels = None if hypotheses.levels is None else hypotheses.levels[index]

    def values(at: Reals) -> Reals:
        return likelihood.log_likelihood(batch_at(likelihood.virtual, at, 0, levels))

    whole = values(scenes)
    each = np.arange(_DRAWS)
    if np.median(whole) < _CLEAR * count:
        return None
    for spare in range(count):
        distances = space.squared_distance(scenes, scenes[:, [spare]])
        distances[:, spare] = np.inf
        dropped = scenes.copy()
        nearest = distances.argmin(axis=1)
        dropped[:, spare] = np.nan
        merged = dropped.copy()
        merged[each, nearest] += space.difference(scenes[:, spare], scenes[each, nearest]) / 2
        if max(values(dropped).max(), values(merged).max()) > np.quantile(whole, 0.9) - 1:
            fewer = "one target explains" if count == 2 else f"{count - 1} targets explain"
            return (
                f"{fewer} the data as well as {count} do, so one of those reported may be a copy "
                "of another, or nothing; lower targets, or give a range of counts"
            )
    return None
