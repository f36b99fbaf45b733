"""From an engine's hypotheses to what a user reads: an estimate, or draws."""

from dataclasses import dataclass

import numpy as np

from beamseek.engines.hypotheses import Hypotheses, quantile, thinned
from beamseek.hints import Complexes, Reals
from beamseek.inference.estimate import Estimate, Summary, summarise
from beamseek.inference.machinery import Inference
from beamseek.inference.whole_run import WholeRun
from beamseek.model.beams import complex_normal

_FOR_GAINS = 64  # draws over which the gains are averaged, where levels make each one costly
_AT_ONCE = 4096  # samples


@dataclass(frozen=True, eq=False)
class Samples:
    """Joint draws from a posterior. The targets are in the order of its estimate.

    Attributes
    ----------
    angles_deg : (count, L) array
    gains : (count, L) complex array
        The latest stage's, if they fluctuate.
    noise_variance : (count,) array
    elevations_deg : (count, L) array or None
    """

    angles_deg: Reals
    gains: Complexes
    noise_variance: Reals
    elevations_deg: Reals | None


def estimate_of(inference: Inference, stages: int) -> Estimate:
    probabilities = dict(inference.belief.probabilities)
    grid = inference.grid
    count = max(probabilities, key=probabilities.__getitem__)
    axes = grid.space.axes
    none = np.zeros((axes, 0))
    summary = Summary(none, none, np.zeros((axes, 0, 2)))
    mode = none[0]
    systematic = none[0]
    rates = None
    gains = np.zeros(0, complex)
    learnt = 0.0
    if count:
        hypotheses = inference.likeliest
        correction = inference.correction(count)
        summary = summarise(hypotheses, grid.space, robust=inference.robust)
        if grid.fixed:  # it cannot know where in a cell the target is
            np.maximum(summary.deviation, grid.steps[:, None] / np.sqrt(12), out=summary.deviation)
        mode = hypotheses.directions[hypotheses.tuples[hypotheses.mode], 0]
        systematic = np.zeros(count)
        gains, learnt = _mean_gains(inference, hypotheses)
        if correction is not None:
            systematic = np.minimum(
                correction.systematic(robust=inference.robust)[:, 0], summary.deviation[0]
            )
            # For power it is mostly the error of a reading, which the likelihood learns.
            learnt = correction.mismatch if inference.radar.measures == "complex" else learnt
        if grid.prior.motion is not None:
            rates = np.degrees(_median_rates(hypotheses))
    centre, deviation, interval = map(np.degrees, summary)
    two = axes == 2
    given = inference.radar.mismatch
    return Estimate(
        angles_rad=summary.centre[0],
        std_deg=deviation[0],
        gains=gains,
        mode_deg=np.degrees(mode),
        interval_deg=interval[0],
        count_probabilities=probabilities,
        stages=stages,
        mismatch=learnt if given is None else given,
        elevations_deg=centre[1] if two else None,
        elevation_std_deg=deviation[1] if two else None,
        elevation_interval_deg=interval[1] if two else None,
        rates_deg_s=None if rates is None else rates[0],
        elevation_rates_deg_s=rates[1] if two and rates is not None else None,
        systematic_deg=np.degrees(systematic),
    )


def _median_rates(hypotheses: Hypotheses) -> Reals:
    """(axes, L)."""
    assert hypotheses.tracked is not None
    rates = hypotheses.tracked.rates.T
    return np.array(
        [[quantile(each, hypotheses.weights, (0.5,))[0] for each in axis] for axis in rates]
    )


def _mean_gains(inference: Inference, hypotheses: Hypotheses) -> tuple[Complexes, float]:
    """And the mismatch that one snapshot sees, as the square of its mean amplitude."""
    if (
        isinstance(inference, WholeRun)
        and not inference.likelihood.levels
        and not inference.radar.mismatch
    ):
        pieces = hypotheses.pieces(hypotheses.batch(inference.grid.virtual, 0))
        means = [weights @ inference.likelihood.gains(batch).mean for batch, weights in pieces]
        return np.asarray(sum(means)), 0.0
    index = thinned(hypotheses.weights, _FOR_GAINS, flatten=False)[0]
    scenes = hypotheses.directions[hypotheses.tuples[index]]
    gains = inference.draws(hypotheses.targets, index, scenes, np.random.default_rng(0)).gains
    return gains.mean.mean(axis=0), float(np.sqrt(gains.mismatch).mean() ** 2)


def samples_of(inference: Inference, count: int, rng: np.random.Generator) -> Samples:
    hypotheses = inference.likeliest
    space = inference.grid.space
    index, scenes = hypotheses.drawn(count, rng)
    if hypotheses.are_cells and space.axes == 1 and not space.wraps:
        scenes.sort(axis=1)  # two targets may share a cell
    gains = np.empty(scenes.shape[:2], complex)
    noise = np.empty(count)
    for start in range(0, count, _AT_ONCE):
        some = slice(start, start + _AT_ONCE)
        given = inference.draws(hypotheses.targets, index[some], scenes[some], rng).gains
        variances, axes = np.linalg.eigh(given.covariance)
        normals = np.sqrt(np.maximum(variances, 0)) * complex_normal(rng, *variances.shape)
        gains[some] = given.mean + np.einsum("tij,tj->ti", axes, normals)
        noise[some] = given.noise
    degrees = np.degrees(space.inside(scenes))
    return Samples(degrees[..., 0], gains, noise, degrees[..., 1] if space.axes == 2 else None)
