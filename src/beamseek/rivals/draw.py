"""Choosing the hypotheses to tell apart, and what it costs to confuse each two."""

from typing import NamedTuple

import numpy as np

from beamseek.engines.hypotheses import Hypotheses
from beamseek.hints import Integers, Reals
from beamseek.inference.machinery import Draws, Inference
from beamseek.likelihoods.interface import Gains
from beamseek.model.directions import Directions

_WITH_OUTLIERS = 3.0  # times as many rivals, since irregular sectors have fine detail
_FLATTEN = 0.7  # rivals are drawn from this power of their stake, and reweighted
_FEWEST, _PER_BEAM, _MOST = 24, 1.5, 192  # rivals for one target, by the beams that they cover
_CAP = 0.5  # beamwidths, beyond which an error is no worse: the target is lost
_TUPLES = 32  # rivals for several targets


class Contest(NamedTuple):
    draws: Draws  # of H hypotheses; an absent or blocked target is at NaN
    weights: Reals  # (H,): summing to one
    stakes: Reals  # (H, H): the product of the weights, times the squared distance


class Draw(NamedTuple):
    chosen: Integers  # (H,): indices into the hypotheses
    scenes: Reals  # (H, L, axes)
    weights: Reals  # (H,)
    masses: Reals  # (H,): the posterior probability that each stands for, roughly


def contest_of(inference: Inference, rng: np.random.Generator) -> Contest:
    grid = inference.grid
    radar = inference.radar
    beamwidths = inference.beamwidths
    if len(grid.prior.counts) > 1:
        return _across_counts(inference, rng)
    hypotheses = inference.likeliest
    hedged = (
        radar.noise_variance is None
        or radar.mismatch != 0
        or radar.measures == "power_db"
        or not hypotheses.are_cells
    )
    share = _WITH_OUTLIERS if radar.measures == "power_db" and radar.mismatch != 0 else 1.0
    draw = drawn_rivals(
        hypotheses,
        grid.space,
        beamwidths,
        rng,
        share=share,
        exponent=1.0 if hedged else 0.5,
        robust=inference.robust,
    )
    distances = grid.space.squared_distance(draw.scenes[:, None], draw.scenes)
    if (
        inference.robust
    ):  # the estimate is then a median, which a faint mode moves no more for being far
        distances /= 1 + distances / (_CAP * beamwidths.min()) ** 2
    distances = distances.sum(axis=2)
    stakes = distances * draw.weights * draw.weights[:, None]
    if hedged and (
        radar.noise_variance is None or radar.mismatch != 0 or radar.measures == "power_db"
    ):
        # Unknown levels give the posterior heavy tails of its own, which keep distant modes in
        # view without a root. Two faint modes need not be told apart: the main one refutes both.
        nearby = np.exp(-distances / (beamwidths.min() / 2) ** 2) @ draw.masses
        stakes *= np.sqrt(np.maximum(nearby, nearby[:, None]) / nearby.max())
    return Contest(_draws(inference, hypotheses, draw, rng), draw.weights, stakes)


def _draws(
    inference: Inference, hypotheses: Hypotheses, draw: Draw, rng: np.random.Generator
) -> Draws:
    draws = inference.draws(hypotheses.targets, draw.chosen, draw.scenes, rng)
    if hypotheses.tracked is None:
        return draws
    blocked = hypotheses.tracked.blocked[draw.chosen]
    return draws._replace(scenes=np.where(blocked[..., None], np.nan, draws.scenes))


def _across_counts(inference: Inference, rng: np.random.Generator) -> Contest:
    """Rivals of every plausible count. A target more or less costs a beamwidth's error."""
    probabilities, mixture, _ = inference.belief
    space = inference.grid.space
    beamwidths = inference.beamwidths
    shares = {count: (p + 1e-6) ** 0.5 for count, p in probabilities.items()}
    counts = list(mixture) or [1]
    parts = []
    weights = []
    for count in counts:
        hypotheses = inference.given(count)
        draw = drawn_rivals(
            hypotheses, space, beamwidths, rng, share=shares[count] / sum(shares.values())
        )
        parts.append(_padded(_draws(inference, hypotheses, draw, rng), max(counts)))
        weights.append(draw.weights * shares[count])
    if 0 in shares:
        parts.append(_nothing_like(parts[0]))
        weights.append(np.array([shares[0]]))
    scenes, gains, channels = zip(*parts, strict=True)
    draws = Draws(
        np.concatenate(scenes),
        Gains._make(map(np.concatenate, zip(*gains, strict=True))),
        None if channels[0] is None else np.concatenate(channels),
    )
    roots = np.concatenate(weights)
    present = np.isfinite(draws.scenes[..., 0]).sum(axis=1)
    surplus = np.abs(present[:, None] - present)
    apart = np.nansum(space.squared_distance(draws.scenes[:, None], draws.scenes), axis=2)
    stakes = np.where(surplus, surplus * beamwidths[0] ** 2, apart) * roots * roots[:, None]
    return Contest(draws, roots / roots.sum(), stakes)


def _padded(draws: Draws, most: int) -> Draws:
    """With absent targets added. Their gains multiply nothing, and only must not be singular."""
    scenes, gains, channels = draws
    count = draws.scenes.shape[1]
    none = (0, 0)
    more = (0, most - count)
    covariance = np.pad(gains.covariance, (none, more, more))
    covariance[:, count:, count:] = gains.signal[:, :1, None] * np.eye(most - count)
    signal = np.pad(gains.signal, (none, more), mode="edge")
    return Draws(
        np.pad(scenes, (none, more, none), constant_values=np.nan),
        gains._replace(mean=np.pad(gains.mean, (none, more)), covariance=covariance, signal=signal),
        None if channels is None else np.pad(channels, (none, more, none)),
    )


def _nothing_like(draws: Draws) -> Draws:
    """One hypothesis of no target, in the shape of these."""
    scenes, gains, channels = draws
    return Draws(
        np.nan * scenes[:1],
        Gains._make(part[:1] for part in gains),
        None if channels is None else channels[:1],
    )


def drawn_rivals(
    hypotheses: Hypotheses,
    space: Directions,
    beamwidths: Reals,
    rng: np.random.Generator,
    *,
    share: float = 1.0,
    exponent: float = 0.5,
    robust: bool = False,
) -> Draw:
    """A `share` of the usual number of rivals, weighted as a power of the posterior.

    The square root keeps an eye on faint, distant modes, which is what prevents a lock on to a
    wrong angle. Each rival lies somewhere inside its cell, so no two coincide however narrow the
    posterior. Particles carry no density, and are taken as they come.
    """
    centres = hypotheses.directions[hypotheses.tuples]
    widths = hypotheses.widths[hypotheses.tuples]
    flat = widths.reshape(len(widths), -1)
    volumes = flat.prod(axis=1) if hypotheses.are_cells else np.ones(len(widths))
    weights = (
        (hypotheses.weights / volumes) ** exponent * volumes
        if hypotheses.are_cells
        else hypotheses.weights
    )
    weights = (weights + 1e-150) / weights.sum()
    middle = centres[hypotheses.mode] if robust else space.mean(centres, weights)
    offsets = space.difference(centres, middle).reshape(flat.shape)
    spread = np.sum(offsets**2 + flat**2 / 12, axis=1) + 1e-30
    if robust:
        spread /= 1 + spread / (_CAP * beamwidths.min()) ** 2
    chances = weights * (spread + weights @ spread)
    if hypotheses.are_cells:
        chances = (chances / volumes) ** _FLATTEN * volumes
    chances /= chances.sum()

    number = float(_TUPLES)
    if hypotheses.targets == 1:
        masses = chances
        if not hypotheses.are_cells:  # particles are pooled to give them a density
            cells = np.floor(offsets / (beamwidths / 2)).astype(int)
            pool = np.ravel_multi_index((cells - cells.min(axis=0)).T, np.ptp(cells, axis=0) + 1)
            masses = np.bincount(pool, chances) + 1e-300
            volumes = np.prod(beamwidths / 2)
        extent = np.exp(-masses @ np.log(masses / volumes))
        number = min(_FEWEST * space.axes + _PER_BEAM * extent / beamwidths.prod(), _MOST)
    # Systematic sampling, where the remainder places a rival along its cell's first angle.
    cumulative = np.cumsum(chances)
    total = max(round(share * number), 1)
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
