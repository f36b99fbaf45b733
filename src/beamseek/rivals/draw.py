"""Choosing the hypotheses of still targets to tell apart, and what it costs to confuse each two."""

from typing import NamedTuple

import numpy as np

from beamseek.engines.hypotheses import Hypotheses
from beamseek.hints import Integers, Reals
from beamseek.inference.machinery import Inference
from beamseek.likelihoods.interface import Batch, batch_at
from beamseek.model.directions import Directions

_WITH_OUTLIERS = 3.0  # times as many rivals, since irregular sectors have fine detail
_FLATTEN = 0.7  # rivals are drawn from this power of their stake, and reweighted
_FEWEST, _PER_BEAM, _MOST = 24, 1.5, 192  # rivals for one target, by the beams that they cover
_TUPLES = 32  # rivals for several targets


class Contest(NamedTuple):
    batch: Batch  # of H hypotheses, each of whose targets has a row of its own
    weights: Reals  # (H,): summing to one
    stakes: Reals  # (H, H): the product of the weights, times the squared distance


class Draw(NamedTuple):
    chosen: Integers  # (H,): indices into the hypotheses
    scenes: Reals  # (H, L, axes)
    weights: Reals  # (H,)
    masses: Reals  # (H,): the posterior probability that each stands for, roughly


def static_contest(inference: Inference, beamwidths: Reals, rng: np.random.Generator) -> Contest:
    grid = inference.engine.grid
    if len(grid.prior.counts) > 1:
        return _across_counts(inference, beamwidths, rng)
    hypotheses, likelihood = inference.likeliest, inference.likelihood
    hedged, wild = bool(likelihood.levels), likelihood.allows_outliers
    share, exponent = _WITH_OUTLIERS if wild else 1.0, 1.0 if hedged else 0.5
    draw = drawn_rivals(hypotheses, grid.space, beamwidths, rng, share=share, exponent=exponent)
    distances = grid.space.squared_distance(draw.scenes[:, None], draw.scenes).sum(axis=2)
    if wild:  # the estimate is then a median, which a faint mode moves no more for being far
        distances /= 1 + distances / beamwidths.min() ** 2
    stakes = distances * draw.weights * draw.weights[:, None]
    if hedged:
        # Unknown levels give the posterior heavy tails of its own, which keep distant modes in
        # view without a root. Two faint modes need not be told apart: the main one refutes both.
        nearby = np.exp(-distances / (beamwidths.min() / 2) ** 2) @ draw.masses
        stakes *= np.sqrt(np.maximum(nearby, nearby[:, None]) / nearby.max())
    return Contest(hypotheses.chosen(grid.virtual, draw.chosen, draw.scenes), draw.weights, stakes)


def _across_counts(inference: Inference, beamwidths: Reals, rng: np.random.Generator) -> Contest:
    """Rivals of every plausible count. A target more or less costs a beamwidth's error."""
    (probabilities, mixture, _), grid = inference.belief, inference.engine.grid
    shares = {count: (p + 1e-6) ** 0.5 for count, p in probabilities.items()}
    mixture = mixture or {1: inference.likeliest}
    total, most, sampled = sum(shares.values()), max(mixture), inference.likelihood.levels
    scenes, weights = (
        [np.full((int(0 in shares), most, grid.space.axes), np.nan)],
        [[shares[0]] if 0 in shares else []],
    )
    levels = [np.zeros((len(scenes[0]), most, sampled))]
    for count, hypotheses in mixture.items():
        draw = drawn_rivals(hypotheses, grid.space, beamwidths, rng, share=shares[count] / total)
        padding = (0, 0), (0, most - count), (0, 0)
        scenes.append(np.pad(draw.scenes, padding, constant_values=np.nan))
        weights.append(list(draw.weights * shares[count]))
        if hypotheses.levels is not None:
            levels.append(np.pad(hypotheses.levels[draw.chosen], padding))
    joined, roots = np.concatenate(scenes), np.concatenate(weights)
    counts = np.isfinite(joined[..., 0]).sum(axis=1)
    surplus = np.abs(counts[:, None] - counts)
    apart = np.nansum(grid.space.squared_distance(joined[:, None], joined), axis=2)
    stakes = np.where(surplus, surplus * beamwidths[0] ** 2, apart) * roots * roots[:, None]
    batch = batch_at(grid.virtual, joined, 0, np.concatenate(levels) if levels[1:] else None)
    return Contest(batch, roots / roots.sum(), stakes)


def drawn_rivals(
    hypotheses: Hypotheses,
    space: Directions,
    beamwidths: Reals,
    rng: np.random.Generator,
    *,
    share: float = 1.0,
    exponent: float = 0.5,
) -> Draw:
    """A `share` of the usual number of rivals, weighted as a power of the posterior.

    The square root keeps an eye on faint, distant modes, which is what prevents a lock on to a
    wrong angle. Each rival lies somewhere inside its cell, so no two coincide however narrow the
    posterior. Particles carry no density, and are taken as they come.
    """
    centres, widths = hypotheses.directions[hypotheses.tuples], hypotheses.widths[hypotheses.tuples]
    flat = widths.reshape(len(widths), -1)
    volumes = flat.prod(axis=1) if hypotheses.are_cells else np.ones(len(widths))
    weights = (
        (hypotheses.weights / volumes) ** exponent * volumes
        if hypotheses.are_cells
        else hypotheses.weights
    )
    weights = (weights + 1e-150) / weights.sum()
    offsets = space.difference(centres, space.mean(centres, weights)).reshape(flat.shape)
    spread = np.sum(offsets**2 + flat**2 / 12, axis=1) + 1e-30
    chances = (weights * (spread + weights @ spread) / volumes) ** _FLATTEN * volumes
    chances /= chances.sum()

    number = float(_TUPLES)
    if hypotheses.targets == 1 and hypotheses.are_cells:
        extent = np.exp(-chances @ np.log(chances / volumes))
        number = min(_FEWEST * space.axes + _PER_BEAM * extent / beamwidths.prod(), _MOST)
    # Systematic sampling, where the remainder places a rival along its cell's first angle.
    cumulative, total = np.cumsum(chances), max(round(share * number), 1)
    points = (np.arange(total) + rng.random()) * (cumulative[-1] / total)
    chosen = np.minimum(cumulative.searchsorted(points), len(chances) - 1)
    inside = rng.random((total, *centres.shape[1:]))
    inside[:, 0, 0] = np.minimum((cumulative[chosen] - points) / chances[chosen], 1)
    weights = weights[chosen] / chances[chosen]
    return Draw(
        chosen,
        centres[chosen] + widths[chosen] * (0.5 - inside),
        weights / weights.sum(),
        hypotheses.weights[chosen] / chances[chosen],
    )
