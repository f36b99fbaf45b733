"""The quickest engine that serves a set-up, checked before anything is allocated."""

from math import prod

import numpy as np

from beamseek import checks, limits
from beamseek.engines.fixed import FixedGrid
from beamseek.engines.grid import Grid, shared_grid
from beamseek.engines.interface import Engine
from beamseek.engines.refined import RefinedGrid
from beamseek.engines.sampler import from_prior
from beamseek.errors import InputError
from beamseek.likelihoods.interface import Likelihood
from beamseek.model.prior import Prior, directions_of
from beamseek.model.radar import Radar
from beamseek.model.resolution import beams_across
from beamseek.model.virtual import virtual_array

_CELLS_PER_BEAM = (4, 3)  # by the number of angles
_MOST_PAIRED_CELLS = 1024  # past this, two targets are sampled rather than refined


def _cells_for(radar: Radar, prior: Prior, points: int | None) -> tuple[int, ...]:
    """How many cells the grid has along each axis."""
    space = directions_of(prior)
    most = prior.counts[-1]
    if points is None:
        fewest = 16 if space.axes == 2 else 256 if most == 1 else 64
        across = beams_across(radar.tx, radar.rx, space)
        cells = tuple(max(int(_CELLS_PER_BEAM[space.axes - 1] * beams), fewest) for beams in across)
    elif prior.motion is not None:
        raise InputError("a fixed grid cannot follow moving targets; leave grid out")
    elif most in limits.GRID:
        targets = f"{most} target{'s' * (most > 1)}"
        cells = space.axes * (checks.whole(f"grid (with {targets})", points, 2),)
        if prod(cells) > limits.GRID[most]:
            raise InputError(
                f"grid is {' × '.join(map(str, cells))}, past the limit of {limits.GRID[most]} "
                f"points for {targets}; leave it out to let the library refine as needed"
            )
    else:
        raise InputError(
            f"a fixed grid serves at most {max(limits.GRID)} targets, not {most}; leave grid out"
        )
    longest = max(radar.tx.elements, radar.rx.elements)
    checks.whole("grid points × elements", prod(cells) * longest, 1, limits.TABLE_ENTRIES)
    return cells


def grid_for(radar: Radar, prior: Prior, points: int | None) -> Grid:
    """The user's fixed grid if `points` asks for one, and otherwise a coarse one."""
    cells = _cells_for(radar, prior, points)  # first, since it refuses what is too large to build
    virtual = virtual_array(radar.tx, radar.rx, directions_of(prior))
    checks.whole(
        "grid points × virtual elements", prod(cells) * virtual.size, 1, limits.TABLE_ENTRIES
    )
    return shared_grid(virtual, prior, cells, fixed=points is not None)


def engine_for(grid: Grid, likelihood: Likelihood, rng: np.random.Generator) -> Engine:
    """For still targets."""
    most = grid.prior.counts[-1]
    if most > 1 and not likelihood.sums_over_several:
        return from_prior(grid, likelihood, rng)
    if grid.fixed:
        return FixedGrid(grid)
    # Two targets' cells are too many to sum each over unknown levels as well.
    few = grid.space.axes == 1 and len(grid.directions) <= _MOST_PAIRED_CELLS
    pair = most == 2 and few and not likelihood.levels
    return RefinedGrid(grid) if most == 1 or pair else from_prior(grid, likelihood, rng)
