"""What is known about the targets after some stages. An update makes a new value."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks
from beamseek.engines.choice import grid_for
from beamseek.engines.interface import Health
from beamseek.errors import InputError
from beamseek.inference import sequential, whole_run
from beamseek.inference.estimate import Estimate
from beamseek.inference.machinery import Inference
from beamseek.inference.marginals import Marginals, marginals_of
from beamseek.inference.reports import Samples, estimate_of, samples_of
from beamseek.inference.setup import require_workable, warn_of_set_up
from beamseek.inference.stages import checked_stage
from beamseek.likelihoods.interface import Stage
from beamseek.model.beams import Beams
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar

KEPT_STAGES = 64
"""Of a moving run, the latest stages that its history holds."""


@dataclass(eq=False, repr=False)
class Posterior:
    """The posterior of the targets' directions and gains, as a `Sensor` hands it to a policy.

    Treat it as read-only. Later updates leave it as it is.

    Attributes
    ----------
    radar : Radar
    prior : Prior
    history : tuple of (beams, Y)
        Every stage. With motion, the latest 64, or all since the latest prediction if those are
        more.
    stages : int
        How many updates there were.
    """

    radar: Radar
    prior: Prior
    history: tuple[Stage, ...]
    stages: int
    _inference: Inference
    _since_prediction: int = 0  # stages

    @property
    def health(self) -> Health | None:
        """How far the sampler's particles can be trusted, or None for any other engine."""
        return self._inference.belief.health

    def estimate(self) -> Estimate:
        """Angles, deviations, intervals and gains, for the likeliest number of targets."""
        return estimate_of(self._inference, self.stages)

    def marginals(self, axis: Literal["azimuth", "elevation"] = "azimuth") -> Marginals:
        """Each target's distribution over one angle, for the likeliest number above zero.

        Returns
        -------
        Marginals
            `angles_deg` and `widths_deg`, (K,), of cells that tile the range; `probabilities` and
            `density_per_deg`, (L, K).
        """
        grid = self._inference.grid
        names = ("azimuth", "elevation")[: grid.space.axes]
        if axis not in names:
            raise InputError(f"axis is {axis!r}; this prior has {' and '.join(map(repr, names))}")
        index = names.index(axis)
        hypotheses = self._inference.likeliest
        return marginals_of(hypotheses, index, grid.edges[index], refined=not grid.fixed)

    def sample(self, count: int, rng: np.random.Generator | int | None) -> Samples:
        """Joint draws of the targets, for the likeliest number above zero.

        Parameters
        ----------
        count : int
        rng : numpy.random.Generator or int

        Returns
        -------
        Samples
            `angles_deg` and `gains`, each (count, L), and more; see `Samples`.
        """
        number = checks.whole("count", count, 1, 10**7)
        return samples_of(self._inference, number, checks.generator(rng))

    def __repr__(self) -> str:
        return f"Posterior({self.prior!r:.200}, after {self.stages} stages)"


def inference_of(posterior: Posterior) -> Inference:
    return posterior._inference


def initial(radar: Radar, prior: Prior, points: int | None, rng: np.random.Generator) -> Posterior:
    """The prior, on a fixed grid of `points` or at a resolution that follows the data."""
    require_workable(radar, prior)
    grid = grid_for(radar, prior, points)
    warn_of_set_up(radar, prior)
    if prior.motion is None:
        return Posterior(radar, prior, (), 0, whole_run.before_any_stage(radar, grid, rng))
    return Posterior(radar, prior, (), 0, sequential.before_any_stage(radar, grid))


def updated(
    posterior: Posterior, beams: Beams, Y: ArrayLike, rng: np.random.Generator
) -> Posterior:
    """Bayes' rule for one stage. `rng` is untouched if the stage is refused."""
    radar = posterior.radar
    prior = posterior.prior
    since = posterior._since_prediction + 1
    history = (*posterior.history, checked_stage(radar, prior, beams, Y))
    inference = posterior._inference.updated(history, rng)
    if prior.motion is not None:
        history = history[-max(KEPT_STAGES, since) :]
    return Posterior(radar, prior, history, posterior.stages + 1, inference, since)


def predicted(posterior: Posterior, elapsed_s: float) -> Posterior:
    """The posterior after some time."""
    inference = posterior._inference
    seconds = checks.non_negative("elapsed_s", elapsed_s)
    if posterior.prior.motion is None or not isinstance(inference, sequential.Sequential):
        raise InputError("predict needs moving targets; give the prior motion=Motion(...)")
    history = posterior.history[-KEPT_STAGES:]
    later = inference.predicted(min(seconds, 1e12))
    return Posterior(posterior.radar, posterior.prior, history, posterior.stages, later)


def stages_since_prediction(posterior: Posterior) -> int:
    return posterior._since_prediction
