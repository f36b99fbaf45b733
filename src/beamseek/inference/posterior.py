"""What is known about the targets after some stages. An update makes a new value."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks
from beamseek.errors import InputError
from beamseek.hints import Complexes, Integers, Reals
from beamseek.inference import sampler
from beamseek.inference.estimate import Estimate, Marginals, marginals_of, summarise
from beamseek.inference.evidence import Evidence, no_evidence
from beamseek.inference.gains import gain_moments
from beamseek.inference.grid import Grid, on_fixed_grid
from beamseek.inference.hypotheses import Hypotheses, normalised
from beamseek.inference.levels import at_likeliest_level
from beamseek.inference.refinement import on_refined_grid
from beamseek.inference.sampler import Health, Sample
from beamseek.inference.setup import checked_grid
from beamseek.model.beams import Beams, combiner_basis, require_fit
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar


class Stage(NamedTuple):
    beams: Beams
    Y: Complexes


class Belief(NamedTuple):
    """The probability of each number of targets, and their angles given each."""

    probabilities: dict[int, float]
    mixture: dict[int, Hypotheses]


@dataclass(eq=False, repr=False)
class Posterior:
    """The posterior of the targets' angles and gains, as a `Sensor` hands it to a policy.

    `history` holds each stage's `(beams, Y)`. Treat a posterior as read-only.
    """

    radar: Radar
    prior: Prior
    history: tuple[Stage, ...]
    _grid: Grid
    _refine: bool
    _evidence: Evidence
    _sample: Sample | None
    _belief: Belief | None = None

    @property
    def stages(self) -> int:
        return len(self.history)

    @property
    def health(self) -> Health | None:
        """How far the particles can be trusted, or None when the posterior is on a grid."""
        return None if self._sample is None else self._sample.health

    def estimate(self) -> Estimate:
        """Means, deviations, intervals and mode, for the likeliest number of targets."""
        probabilities, mixture = belief(self)
        hypotheses = mixture.get(max(probabilities, key=probabilities.__getitem__))
        gains = np.zeros(0, complex) if hypotheses is None else self._mean_gains(hypotheses)
        return summarise(hypotheses, gains, dict(probabilities), self.stages, not self._refine)

    def marginals(self) -> Marginals:
        """Each target's distribution over angle, for the likeliest number above zero."""
        return marginals_of(likeliest(self), self._grid)

    def _mean_gains(self, hypotheses: Hypotheses) -> Complexes:
        table, hypotheses = tabulated(self, hypotheses, 0)
        seen = self._evidence.seen(table[0])
        parts = [w @ gain_moments(self._evidence, seen, t)[0] for t, w in hypotheses.pieces()]
        return np.asarray(np.sum(parts, axis=0))

    def __repr__(self) -> str:
        return f"Posterior({self.prior}, after {self.stages} stages)"


def initial(radar: Radar, prior: Prior, points: int | None, rng: np.random.Generator) -> Posterior:
    """The prior, on a fixed grid of `points` or at a resolution that follows the data."""
    grid, sampled = checked_grid(radar, prior, points)
    known = radar.noise_variance is not None
    evidence = no_evidence(
        grid.virtual.size,
        1 / prior.gain_variance if known else radar.power / radar.tx_chains,
        fluctuating=prior.gains == "fluctuating",
        noise_known=known,
    )
    sample = sampler.from_prior(grid, prior.counts, rng) if sampled else None
    return Posterior(radar, prior, (), grid, points is None, evidence, sample)


def updated(
    posterior: Posterior, beams: Beams, Y: ArrayLike, rng: np.random.Generator
) -> Posterior:
    """Bayes' rule for one stage."""
    stage = checked_stage(posterior.radar, beams, Y)
    rows, values = whitened(posterior, stage)
    grid, counts, before = posterior._grid, posterior.prior.counts, posterior._evidence
    evidence, sample = before.extended(rows, values), posterior._sample
    if sample is not None:
        sample = sampler.assimilate(sample, grid, counts, before, (rows, values), rng)
    history = (*posterior.history, stage)
    result = Posterior(
        posterior.radar, posterior.prior, history, grid, posterior._refine, evidence, sample
    )
    if not evidence.noise_known:
        infer = partial(_on_grid, result, count=counts[0])
        result._evidence, hypotheses = at_likeliest_level(infer, evidence, before.ridge)
        result._belief = Belief({counts[0]: 1.0}, {counts[0]: hypotheses})
    belief(result)
    return result


def restored(
    start: Posterior, stages: list[Stage], ridge: float, sample: Sample | None
) -> Posterior:
    """The posterior that `stages` led to, from the two things that depend on the path taken."""
    evidence, history = start._evidence, []
    for beams, Y in stages:
        history.append(checked_stage(start.radar, beams, Y))
        evidence = evidence.extended(*whitened(start, history[-1]))
    evidence = evidence._replace(ridge=ridge)
    return Posterior(
        start.radar, start.prior, tuple(history), start._grid, start._refine, evidence, sample
    )


def checked_stage(radar: Radar, beams: Beams, Y: ArrayLike) -> Stage:
    require_fit(beams, radar)
    measured, shape = checks.complexes("Y", Y), (beams.W.shape[1], beams.V.shape[1])
    if measured.shape != shape:
        if measured.ndim > 1 or 1 not in shape or measured.size != max(shape):
            hint = "; it looks transposed" if measured.shape == shape[::-1] else ""
            raise InputError(
                f"Y has shape {measured.shape}; it must be {shape}, with a row for each "
                f"receive beam and a column for each transmit beam{hint}"
            )
        measured = measured.reshape(shape)
    measured.flags.writeable = False
    return Stage(beams, measured)


def whitened(posterior: Posterior, stage: Stage) -> tuple[Complexes, Complexes]:
    """The stage as rows and values whose noise is white, with unit variance if it is known."""
    basis, transform = combiner_basis(stage.beams.W)
    scale = (posterior.radar.noise_variance or 1.0) ** -0.5
    rows = np.ascontiguousarray(posterior._grid.virtual.rows(scale * stage.beams.V, basis))
    return rows, (scale * stage.Y.T @ transform.conj()).ravel()


def belief(posterior: Posterior) -> Belief:
    """Worked out from the evidence when first needed, so that a new sensor costs little."""
    if posterior._belief is None:
        counts, evidence = posterior.prior.counts, posterior._evidence
        if posterior._sample is not None:
            parts = sampler.by_count(posterior._sample, posterior._grid, counts, evidence)
            posterior._belief = Belief(*parts)
        else:
            mixture = {count: _on_grid(posterior, evidence, count) for count in counts if count}
            chances = [1.0]
            if len(counts) > 1:
                logs = [mixture[count].log_evidence if count else 0.0 for count in counts]
                chances = normalised(np.array(logs))[0].tolist()
            posterior._belief = Belief(dict(zip(counts, chances, strict=True)), mixture)
    return posterior._belief


def _on_grid(posterior: Posterior, evidence: Evidence, count: int) -> Hypotheses:
    method = on_refined_grid if posterior._refine else on_fixed_grid
    return method(posterior._grid, evidence, count)


def likeliest(posterior: Posterior) -> Hypotheses:
    """The angles given the likeliest count above zero: what there is to point beams at."""
    probabilities, mixture = belief(posterior)
    if not mixture:  # no particle holds a target, so ask where one could still hide
        return _on_grid(posterior, posterior._evidence, 1)
    return mixture[max(mixture, key=probabilities.__getitem__)]


def tabulated(
    posterior: Posterior, hypotheses: Hypotheses, order: int
) -> tuple[Complexes, Hypotheses]:
    """v and its derivatives at the angles in use, and the hypotheses as indices into that."""
    if hypotheses.table is None:
        return posterior._grid.virtual.table(hypotheses.angles, order), hypotheses
    if hypotheses.tuples.size >= len(hypotheses.angles):
        return hypotheses.table[: order + 1], hypotheses
    used: Integers = hypotheses.tuples.ravel()
    angles: Reals = hypotheses.angles[used]
    tuples = np.arange(len(used), dtype=np.int32).reshape(hypotheses.tuples.shape)
    compact = Hypotheses(angles, hypotheses.widths[used], tuples, *hypotheses[3:6])
    return hypotheses.table[: order + 1].take(used, axis=1), compact
