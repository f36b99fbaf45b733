"""From an engine's hypotheses to what a user reads: an estimate, or draws."""

from dataclasses import dataclass

import numpy as np

from beamseek.engines.fixed import FixedGrid
from beamseek.engines.grid import Grid
from beamseek.engines.hypotheses import Hypotheses
from beamseek.hints import Complexes, Reals
from beamseek.inference.estimate import Estimate, Summary, summarise
from beamseek.inference.machinery import Inference
from beamseek.likelihoods.interface import Likelihood
from beamseek.model.beams import complex_normal

_FOR_GAINS = 128  # draws over which the gains are averaged, where levels make each one costly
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


def estimate_of(
    inference: Inference, blurred: Hypotheses | None, stages: int, mismatch: float | None
) -> Estimate:
    """`blurred` is the likeliest count's hypotheses with their bias, if they have one.

    A `mismatch` of None is taken from the likelihood.
    """
    belief, likelihood, engine = inference.belief, inference.likelihood, inference.engine
    probabilities, space = dict(belief.probabilities), engine.grid.space
    robust = engine.grid.prior.motion is not None or likelihood.allows_outliers
    hypotheses = belief.mixture.get(max(probabilities, key=probabilities.__getitem__))
    none = np.zeros((space.axes, 0))
    summary, mode, rates = Summary(none, none, np.zeros((space.axes, 0, 2))), none[0], None
    gains, learnt = np.zeros(0, complex), 0.0
    if hypotheses is not None:
        summary = summarise(hypotheses, space, robust=robust)
        if blurred is not None:  # the bias has no mean, so it only widens
            wider = summarise(blurred, space, robust=robust)
            shift = (
                space.difference(wider.centre.T, summary.centre.T).T + summary.centre - wider.centre
            )
            summary = Summary(summary.centre, wider.deviation, wider.interval + shift[..., None])
        if isinstance(engine, FixedGrid):  # it cannot know where in a cell the target is
            np.maximum(
                summary.deviation, engine.grid.steps[:, None] / np.sqrt(12), out=summary.deviation
            )
        mode = hypotheses.directions[hypotheses.tuples[hypotheses.mode], 0]
        gains, learnt = _mean_gains(hypotheses, likelihood)
        if hypotheses.rates is not None:
            rates = np.degrees(np.median(hypotheses.rates[hypotheses.tuples], axis=0).T)
    centre, deviation, interval = map(np.degrees, summary)
    two = space.axes == 2
    return Estimate(
        angles_rad=summary.centre[0],
        std_deg=deviation[0],
        gains=gains,
        mode_deg=np.degrees(mode),
        interval_deg=interval[0],
        count_probabilities=probabilities,
        stages=stages,
        mismatch=learnt if mismatch is None else mismatch,
        elevations_deg=centre[1] if two else None,
        elevation_std_deg=deviation[1] if two else None,
        elevation_interval_deg=interval[1] if two else None,
        rates_deg_s=None if rates is None else rates[0],
        elevation_rates_deg_s=rates[1] if two and rates is not None else None,
    )


def _mean_gains(hypotheses: Hypotheses, likelihood: Likelihood) -> tuple[Complexes, float]:
    """And the mismatch, as the square of its mean amplitude."""
    if not likelihood.levels and hypotheses.rates is None:
        pieces = hypotheses.pieces(hypotheses.batch(likelihood.virtual, 0))
        means = [weights @ likelihood.gains(batch).mean for batch, weights in pieces]
        return np.asarray(sum(means)), 0.0
    rng = np.random.default_rng(0)
    index = hypotheses.drawn(_FOR_GAINS, rng)[0]
    scenes = hypotheses.directions[hypotheses.tuples[index]]
    gains = likelihood.gains(hypotheses.chosen(likelihood.virtual, index, scenes), rng)
    return gains.mean.mean(axis=0), float(np.sqrt(gains.mismatch).mean() ** 2)


def shifted(grid: Grid, scenes: Reals, offsets: Reals, rng: np.random.Generator) -> Reals:
    """Directions moved by their bias, as far as the prior allows: one Metropolis step on it."""
    moved = grid.space.inside(scenes + offsets)
    if grid.density is None or grid.prior.motion:
        return moved
    ratio = grid.tilt(moved) - np.maximum(grid.tilt(grid.space.inside(scenes)), -1e300)
    return np.where((ratio > -rng.standard_exponential(ratio.shape))[..., None], moved, scenes)


def samples_of(
    inference: Inference, offsets: Reals | None, count: int, rng: np.random.Generator
) -> Samples:
    """`offsets` are the directions' bias, which is added once their gains are drawn."""
    hypotheses, likelihood, grid = inference.likeliest, inference.likelihood, inference.engine.grid
    space = grid.space
    index, scenes = hypotheses.drawn(count, rng)
    if hypotheses.are_cells and space.axes == 1 and not space.wraps:
        scenes.sort(axis=1)  # two targets may share a cell
    gains, noise = np.empty(scenes.shape[:2], complex), np.empty(count)
    for start in range(0, count, _AT_ONCE):
        some = slice(start, start + _AT_ONCE)
        given = likelihood.gains(
            hypotheses.chosen(likelihood.virtual, index[some], scenes[some]), rng
        )
        variances, axes = np.linalg.eigh(given.covariance)
        normals = np.sqrt(np.maximum(variances, 0)) * complex_normal(rng, *variances.shape)
        gains[some], noise[some] = given.mean + np.einsum("tij,tj->ti", axes, normals), given.noise
    degrees = np.degrees(
        space.inside(scenes) if offsets is None else shifted(grid, scenes, offsets, rng)
    )
    return Samples(degrees[..., 0], gains, noise, degrees[..., 1] if space.axes == 2 else None)
