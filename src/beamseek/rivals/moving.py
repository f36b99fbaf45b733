"""Rivals for moving targets: each track's own, since the tracks are independent.

A jump is always possible, so the posterior always has faint modes everywhere. They need no chain of
their own: beams that hold a target fall silent if it jumps, and the faint modes then grow. So here
they count only once the track is in doubt, and a distant rival costs little more than a near one.

That fails when the levels are unknown, since a stronger target in a sidelobe gives the same
measurements as the one that is held. So now and then a stage checks the faint modes that the data
have not refuted.
"""

import numpy as np

from beamseek.engines.filter import Filter
from beamseek.engines.hypotheses import Hypotheses
from beamseek.engines.tracks import Track
from beamseek.hints import Integers, Reals
from beamseek.likelihoods.interface import Batch, Likelihood
from beamseek.model.directions import Directions
from beamseek.rivals.draw import Contest, drawn_rivals

_BIN = 0.4  # beamwidths across which components are pooled, to give them a density
_CELL_WIDTH = 4.0  # deviations across the cell that stands for a pool
_CAP = 0.4  # beamwidths, beyond which an error is no worse: the target is lost
_IN_DOUBT = 0.1  # the probability away from the track at which other modes count in full
_CHECK_EVERY = 8  # stages


def moving_contest(
    engine: Filter, likelihood: Likelihood, stage: int, beamwidths: Reals, rng: np.random.Generator
) -> Contest:
    space, rivals, weights, blocks = engine.grid.space, [], [], []
    checking = likelihood.own_levels > 0 and stage % _CHECK_EVERY == _CHECK_EVERY // 2
    share = 1.5 / np.sqrt(len(engine.tracks))
    for track in engine.tracks:
        # A target that seems blocked may instead have jumped, so the search goes on meanwhile.
        exponent = 0.5 if checking or np.exp(track.log_weights) @ track.blocked > 0.5 else 1.0
        cells, members = _pooled(track, space, beamwidths, checking=checking)
        index, scenes, chances, _ = drawn_rivals(
            cells, space, beamwidths, rng, share=share, exponent=exponent
        )
        directions = space.inside(scenes[:, 0])
        distances = space.squared_distance(directions[:, None], directions)
        distances /= 1 + distances / (_CAP * beamwidths.min()) ** 2
        rivals.append(track.take(members[index])._replace(mean=directions))
        weights.append(chances / len(engine.tracks))
        blocks.append(distances * chances * chances[:, None])
    joined, start = Track._make(map(np.concatenate, zip(*rivals, strict=True))), 0
    stakes = np.zeros(2 * joined.blocked.shape)
    for block in blocks:
        stakes[start : start + len(block), start : start + len(block)] = block
        start += len(block)
    table = engine.grid.virtual.table(joined.mean) * ~joined.blocked[:, None]
    tuples = np.arange(len(stakes), dtype=np.int32)[:, None]
    memory = joined.memory[:, None] if joined.memory.size else None
    batch = Batch(joined.mean, table, tuples, joined.levels[:, None], memory)
    return Contest(batch, np.concatenate(weights), stakes)


def _pooled(
    track: Track, space: Directions, beamwidths: Reals, *, checking: bool
) -> tuple[Hypotheses, Integers]:
    """The track as cells, and the heaviest component of each."""
    centre, axes = track.directions[track.log_weights.argmax()], space.axes
    offsets, weights = (
        space.difference(track.directions, centre),
        np.exp(track.log_weights) + 1e-200,
    )
    if checking:
        weights[track.newborn] = 1e-200  # nothing has tested these yet
    bins = np.round(offsets / (_BIN * beamwidths))
    keys = bins @ (1e5, 1.0)[:axes] + 0.5 * track.blocked
    order = np.argsort(-weights)
    _, first, cell = np.unique(keys[order], return_index=True, return_inverse=True)
    weights, offsets = weights[order], offsets[order]
    masses, means, widths = np.bincount(cell, weights), [], []
    for axis in range(axes):
        means.append(np.bincount(cell, weights * offsets[:, axis]) / masses)
        squares = (offsets[:, axis] - means[-1][cell]) ** 2 + track.covariance[order, axis, axis]
        widths.append(_CELL_WIDTH * np.sqrt(np.bincount(cell, weights * squares) / masses))
    held, blocked = np.abs(bins[order[first]]).max(axis=1) <= 1, track.blocked[order[first]]
    doubt = 1.0 if checking else np.clip((1 - masses[held & ~blocked].sum()) / _IN_DOUBT, 0, 1)
    masses = np.where(held, 1.0, doubt**2) * np.where(blocked, 0.01, 1.0) * masses
    tuples = np.arange(len(masses), dtype=np.int32)[:, None]
    cells = Hypotheses(centre + np.column_stack(means), np.column_stack(widths), tuples, masses, 0)
    return cells, order[first]
