"""Cells that tile the prior's range, with the virtual array tabulated at their midpoints."""

from functools import lru_cache
from math import factorial

import numpy as np

from beamseek.caching import cached_property
from beamseek.distributions.hypotheses import Hypotheses
from beamseek.hints import Integers, Reals
from beamseek.model.coordinates import Space
from beamseek.model.factors import Table
from beamseek.model.prior import Prior
from beamseek.model.virtual import VirtualArray
from beamseek.numerics import LANES

_QUANTILES = 32  # of a prior's density, which become edges too, so that its peaks are resolved
_TAILS = 10.0 ** -np.arange(2, 8)  # likewise, so that its tails are


class Grid:
    """`cells` is their number along each axis. Unless a user `fixed` them, a density adds more."""

    def __init__(
        self, virtual: VirtualArray, prior: Prior, cells: tuple[int, ...], *, fixed: bool
    ) -> None:
        self.virtual = virtual
        self.steering = virtual.steering
        self.space = virtual.steering.space
        self.prior = prior
        self.fixed = fixed
        self.steps = self.space.spans / cells
        self.edges = edges_of(self.space, cells, fixed=fixed)
        if not fixed:
            shares = np.concatenate([np.arange(_QUANTILES + 1) / _QUANTILES, _TAILS, 1 - _TAILS])
            for axis, density in self.space.given_densities.items():
                edges = np.union1d(self.edges[axis], density.quantile(shares))
                self.edges[axis] = edges[np.diff(edges, prepend=-np.inf) > 1e-10]
        self.midpoints = [(edges[1:] + edges[:-1]) / 2 for edges in self.edges]
        self.points = self.space.mesh(self.midpoints)
        self.widths = self.space.mesh([np.diff(edges) for edges in self.edges])
        self._tuples: dict[int, tuple[Integers, Reals]] = {}

    @cached_property
    def table(self) -> Table:
        """With first derivatives; and with second ones, for the bound, where those are few."""
        return self.virtual.mesh_table(self.midpoints, 2 if self.space.dimensions == 1 else 1)

    @cached_property
    def table_in_lanes(self) -> tuple[Reals, Reals]:
        """The real and imaginary parts of its values, each (rounds, D, lanes), for kernels.

        The last round is filled up with zeros.
        """
        values = np.pad(np.asarray(self.table[0]), ((0, -len(self.points) % LANES), (0, 0)))
        rounds = values.reshape(-1, LANES, self.virtual.size).mT
        return rounds.real.copy(), rounds.imag.copy()

    @cached_property
    def log_volumes(self) -> Reals:
        """(K,): each cell's share of the whole range."""
        return np.asarray(np.log(self.widths / self.space.spans).sum(axis=1))

    @cached_property
    def log_masses(self) -> Reals:
        """(K,): each cell's prior probability."""
        return np.asarray(self.log_volumes + self.space.log_density(self.points, self.widths))

    @cached_property
    def log_uniform_masses(self) -> Reals:
        """(K,): the same, if the prior had no density of the user's."""
        uniform = self.space.uniform
        return np.asarray(self.log_volumes + uniform.log_density(self.points, self.widths))

    def cell_of(self, points: Reals) -> Integers:
        """The cell that holds each point."""
        index = np.zeros(points.shape[:-1], int)
        for axis, edges in enumerate(self.edges):
            index = index * (len(edges) - 1) + edges[1:-1].searchsorted(points[..., axis])
        return index

    def on_cells(self, hypotheses: Hypotheses) -> Hypotheses:
        """With each particle moved to the middle of its cell."""
        if hypotheses.are_cells:
            return hypotheses
        cells = self.cell_of(hypotheses.points)
        return hypotheses._replace(points=self.points[cells], widths=self.widths[cells])

    def tuples(self, count: int) -> tuple[Integers, Reals]:
        """All ascending tuples of cells, and the log of how many orderings each stands for."""
        if count not in self._tuples:
            self._tuples[count] = _ascending_tuples(len(self.points), count)
        return self._tuples[count]


shared_grid = lru_cache(maxsize=4)(Grid)
"""A study's trials all use one table."""


def edges_of(space: Space, cells: tuple[int, ...], *, fixed: bool) -> list[Reals]:
    """Along each axis, before a density of the user's adds any."""
    return [
        np.linspace(each.low, each.high, count + 1) if fixed else each.edges(count)
        for each, count in zip(space.coordinates, cells, strict=True)
    ]


def _ascending_tuples(cells: int, count: int) -> tuple[Integers, Reals]:
    """A tuple has count! orderings, over the factorial of the length of each run of equal cells."""
    tuples = np.arange(cells, dtype=np.int32)[:, None]
    last_run = np.ones(cells)
    orderings = np.full(cells, float(factorial(count)))
    for _ in range(count - 1):
        parent, last = np.nonzero(np.arange(cells) >= tuples[:, -1:])
        last_run = np.where(last == tuples[parent, -1], last_run[parent] + 1, 1)
        orderings = orderings[parent] / last_run
        tuples = np.column_stack([tuples[parent], last.astype(np.int32)])
    return tuples, np.log(orderings)
