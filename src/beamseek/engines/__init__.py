"""The ways to hold a posterior, each behind `Engine`, and the quickest one for a set-up."""

from math import prod

import numpy as np

from beamseek import checks, limits
from beamseek.distributions.grid import Grid, edges_of, shared_grid
from beamseek.engines.base import Engine
from beamseek.engines.grids import AdaptiveGrid, FixedGrid
from beamseek.engines.smc import Population, Sampler
from beamseek.engines.tracking import Tracker
from beamseek.errors import InputError
from beamseek.likelihoods import likelihood_for
from beamseek.model.prior import Prior, space_of
from beamseek.model.radar import Radar
from beamseek.model.steering import Steering, steering_for
from beamseek.model.virtual import virtual_array

# The coarse grid that a refinement or a sampler starts from. Each mode must show in some cell.
_CELLS_PER_BEAM = 4
_FEWEST_CELLS = 96
_FEWEST_FOR_SEVERAL = 64  # targets, whose cells multiply
# Cells multiply across coordinates too, so several of those get fewer each.
_CELLS_PER_BEAM_EACH = 3
_FEWEST_EACH = 16
_MOST_PAIRED_CELLS = 1024  # past this, two targets are sampled rather than refined


def engine_for(radar: Radar, prior: Prior, points: int | None, rng: np.random.Generator) -> Engine:
    """Before any stage: on a fixed grid of `points`, or at a resolution that follows the data."""
    grid = grid_for(radar, prior, points)
    likelihood = likelihood_for(radar, prior, grid.virtual)
    if prior.motion is not None:
        return Tracker.empty(likelihood, grid)

    snapshots = likelihood.snapshots(with_channel=radar.mismatch != 0)
    most = prior.counts[-1]
    if most == 1 or likelihood.sums_over_several:
        if grid.fixed:
            return FixedGrid(grid, likelihood, snapshots)
        # Two targets' cells are too many to sum each over hyperparameters as well.
        few = len(grid.points) <= _MOST_PAIRED_CELLS and not likelihood.hyperparameter_count
        if most * grid.space.dimensions <= 2 and (most == 1 or few):
            return AdaptiveGrid(grid, likelihood, snapshots)
    return Sampler(grid, likelihood, snapshots, Population.from_prior(grid, likelihood, rng))


def grid_for(radar: Radar, prior: Prior, points: int | None) -> Grid:
    """The user's fixed grid, or a coarse one. What is too large is refused before it is built."""
    steering = steering_for(radar.tx, radar.rx, space_of(prior))
    cells = _coarse_cells(steering, prior) if points is None else _fixed_cells(prior, points)
    total = prod(len(each) - 1 for each in edges_of(steering.space, cells, fixed=bool(points)))
    if steering.is_separable:
        checks.whole("grid points over both sides' angles", total, 1, limits.PAIRED_POINTS)
    else:
        longest = max(radar.tx.elements, radar.rx.elements)
        checks.whole("grid points × elements", total * longest, 1, limits.TABLE_ENTRIES)
    virtual = virtual_array(steering)
    entries = total * (virtual.size if virtual.linear else 1)
    checks.whole("grid points × virtual elements", entries, 1, limits.TABLE_ENTRIES)
    return shared_grid(virtual, prior, cells, fixed=points is not None)


def _coarse_cells(steering: Steering, prior: Prior) -> tuple[int, ...]:
    if steering.space.dimensions > 1:
        return steering.cells(_CELLS_PER_BEAM_EACH, _FEWEST_EACH)
    fewest = _FEWEST_CELLS if prior.counts[-1] == 1 else _FEWEST_FOR_SEVERAL
    return steering.cells(_CELLS_PER_BEAM, fewest)


def _fixed_cells(prior: Prior, points: int) -> tuple[int, ...]:
    most = prior.counts[-1]
    if prior.motion is not None:
        raise InputError("a fixed grid cannot follow moving targets; leave grid out")
    if most not in limits.GRID:
        raise InputError(
            f"a fixed grid serves at most {max(limits.GRID)} targets, not {most}; leave grid out"
        )
    targets = f"{most} target{'s' * (most > 1)}"
    cells = space_of(prior).dimensions * (checks.whole(f"grid (with {targets})", points, 2),)
    if prod(cells) > limits.GRID[most]:
        raise InputError(
            f"grid is {' × '.join(map(str, cells))}, past the limit of {limits.GRID[most]} "
            f"points for {targets}; leave it out to let the library refine as needed"
        )
    return cells
