"""What is known about the targets after some stages. An update makes a new value."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks
from beamseek.engines.choice import cells_for, engine_for
from beamseek.engines.filter import KEPT_STAGES, Filter
from beamseek.engines.fixed import FixedGrid
from beamseek.engines.hypotheses import Hypotheses, particles
from beamseek.engines.interface import Health
from beamseek.errors import InputError
from beamseek.inference.bias import Bias, bias_of
from beamseek.inference.estimate import Estimate
from beamseek.inference.machinery import Inference
from beamseek.inference.marginals import Marginals, marginals_of
from beamseek.inference.reports import Samples, estimate_of, samples_of, shifted
from beamseek.inference.residuals import Residuals, residuals_of
from beamseek.inference.setup import require_workable, warn_of_ambiguity
from beamseek.inference.stages import checked_stage
from beamseek.likelihoods.choice import no_measurements
from beamseek.likelihoods.interface import Stage
from beamseek.model.beams import Beams
from beamseek.model.prior import Prior, directions_of, gains_change
from beamseek.model.radar import Radar
from beamseek.model.virtual import virtual_array

_BLURRED = 8000  # particles that stand for a posterior with its bias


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

    @property
    def health(self) -> Health | None:
        """How far the sampler's particles can be trusted, or None for any other engine."""
        return None if self.prior.motion else self._inference.belief.health

    def estimate(self) -> Estimate:
        """Angles, deviations, intervals and gains, for the likeliest number of targets."""
        inference, mismatch = self._inference, self.radar.mismatch
        if mismatch is None and self._blurred and gains_change(self.prior):
            mismatch = self._bias.mismatch
        return estimate_of(inference, self._blurred, self.stages, mismatch)

    def marginals(self, axis: Literal["azimuth", "elevation"] = "azimuth") -> Marginals:
        """Each target's distribution over one angle, for the likeliest number above zero.

        Returns
        -------
        Marginals
            `angles_deg` and `widths_deg`, (K,), of cells that tile the range; `probabilities` and
            `density_per_deg`, (L, K).
        """
        engine = self._inference.engine
        names = ("azimuth", "elevation")[: engine.grid.space.axes]
        if axis not in names:
            raise InputError(f"axis is {axis!r}; this prior has {' and '.join(map(repr, names))}")
        index, hypotheses = names.index(axis), self._blurred or self._inference.likeliest
        refined = not isinstance(engine, FixedGrid)
        return marginals_of(hypotheses, index, engine.grid.edges[index], refined=refined)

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
        number, inference = checks.whole("count", count, 1, 10**7), self._inference
        generator = checks.generator(rng)
        offsets = self._bias.offsets(number, generator) if self._blurred else None
        return samples_of(inference, offsets, number, generator)

    @cached_property
    def _bias(self) -> Bias:
        if gains_change(self.prior):
            return bias_of(self.radar, latest_residuals(self, same_gains=False))
        bias = bias_of(self.radar, latest_residuals(self, same_gains=True))
        return bias._replace(white=0 * bias.white)  # the likelihood has allowed for that part

    @cached_property
    def _blurred(self) -> Hypotheses | None:
        """The likeliest count's directions with their bias, where the likelihood leaves it out."""
        radar = self.radar
        widened = radar.mismatch is None or (radar.mismatch and gains_change(self.prior))
        if not widened or radar.measures != "complex":
            return None
        rng, grid = np.random.default_rng(0), self._inference.engine.grid
        scenes = self._inference.likeliest.drawn(_BLURRED // 2, rng)[1]
        offsets = self._bias.offsets(_BLURRED // 2, rng)
        scenes = shifted(
            grid, np.concatenate([scenes, scenes]), np.concatenate([offsets, -offsets]), rng
        )
        return particles(scenes, np.full(_BLURRED, 1 / _BLURRED), 0)

    def __repr__(self) -> str:
        return f"Posterior({self.prior!r:.200}, after {self.stages} stages)"


def inference_of(posterior: Posterior) -> Inference:
    return posterior._inference


def latest_residuals(posterior: Posterior, *, same_gains: bool) -> Residuals:
    """What the best fit leaves of the latest complex measurements."""
    inference, stages = posterior._inference, posterior.history[-4 * KEPT_STAGES :]
    best = inference.likeliest.best(inference.likelihood.virtual)
    gains = inference.likelihood.gains(best)
    scenes = np.repeat(best.directions[None], max(len(stages), 1), axis=0)
    if isinstance(inference.engine, Filter) and stages:
        path = inference.engine.path
        stages, scenes = stages[-len(path) :], path[:, np.argsort(path[-1, :, 0])]
    ridges = gains.noise[0] / np.maximum(gains.signal[0], np.abs(gains.mean[0]) ** 2)
    return residuals_of(posterior.radar, stages, scenes, ridges, same_gains=same_gains)


def initial(radar: Radar, prior: Prior, points: int | None, rng: np.random.Generator) -> Posterior:
    """The prior, on a fixed grid of `points` or at a resolution that follows the data."""
    require_workable(radar, prior)
    cells_for(radar, prior, points)  # refuses what is too large, before the virtual array is built
    virtual = virtual_array(radar.tx, radar.rx, directions_of(prior))
    likelihood = no_measurements(radar, prior, virtual)
    engine = engine_for(radar, prior, points, likelihood, rng)
    warn_of_ambiguity(radar, prior)
    return Posterior(radar, prior, (), 0, Inference(likelihood, engine))


def updated(
    posterior: Posterior, beams: Beams, Y: ArrayLike, rng: np.random.Generator
) -> Posterior:
    """Bayes' rule for one stage. `rng` is untouched if the stage is refused."""
    radar, prior, before = posterior.radar, posterior.prior, posterior._inference
    stage = checked_stage(radar, prior, beams, Y)
    likelihood = before.likelihood.extended(stage)
    engine = before.engine.updated(before.likelihood, likelihood, rng)
    history, held = (*posterior.history, stage), before.held_stages + 1
    if prior.motion is not None:
        history = history[-max(KEPT_STAGES, held) :]
    return Posterior(
        radar, prior, history, posterior.stages + 1, Inference(likelihood, engine, held)
    )


def predicted(posterior: Posterior, elapsed_s: float, rng: np.random.Generator) -> Posterior:
    """The posterior after some time."""
    before, seconds = posterior._inference, checks.non_negative("elapsed_s", elapsed_s)
    if not isinstance(before.engine, Filter):
        raise InputError("predict needs moving targets; give the prior motion=Motion(...)")
    engine, likelihood = before.engine.predicted(before.likelihood, min(seconds, 1e12), rng)
    history = posterior.history[-KEPT_STAGES:]
    return Posterior(
        posterior.radar, posterior.prior, history, posterior.stages, Inference(likelihood, engine)
    )


def restored(
    start: Posterior, history: list[Stage], stages: int, inference: Inference
) -> Posterior:
    """A saved posterior, from the prior that it began with."""
    return Posterior(start.radar, start.prior, tuple(history), stages, inference)
