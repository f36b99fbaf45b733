"""Cells that tile the prior's range, with the virtual array tabulated at their midpoints."""

from functools import cached_property, lru_cache
from math import factorial

import numpy as np

from beamseek.engines.hypotheses import Hypotheses
from beamseek.hints import Complexes, Integers, Reals
from beamseek.model.prior import Prior, density_of, directions_of
from beamseek.model.virtual import VirtualArray

_QUANTILES = 32  # of a prior's density, which become edges too, so that its peaks are resolved


class Grid:
    """`cells` is their number along each axis. Unless a user `fixed` them, a density adds more."""

    def __init__(
        self, virtual: VirtualArray, prior: Prior, cells: tuple[int, ...], *, fixed: bool
    ) -> None:
        self.virtual = virtual
        self.prior = prior
        self.fixed = fixed
        self.space, self.density = directions_of(prior), density_of(prior)
        self.edges = [
            np.linspace(low, high, count + 1)
            for (low, high), count in zip(self.space.ranges, cells, strict=True)
        ]
        self.steps = (self.space.high - self.space.low) / cells
        if self.density is not None and not fixed:
            tails = 10.0 ** -np.arange(2, 8)
            shares = np.concatenate([np.arange(_QUANTILES + 1) / _QUANTILES, tails, 1 - tails])
            edges = np.union1d(self.edges[0], self.density.quantile(shares))
            self.edges[0] = edges[np.diff(edges, prepend=-np.inf) > 1e-10]
        self.directions = self.space.mesh([(each[1:] + each[:-1]) / 2 for each in self.edges])
        self.widths = self.space.mesh([np.diff(each) for each in self.edges])
        self._tuples: dict[int, tuple[Integers, Reals]] = {}

    @cached_property
    def table(self) -> Complexes:
        """With first derivatives; and with second ones, for the bound, where those are few."""
        return self.virtual.table(self.directions, 2 if self.space.axes == 1 else 1)

    @cached_property
    def log_masses(self) -> Reals:
        """(K,): each cell's prior probability."""
        spans = self.space.high - self.space.low
        return np.asarray(
            np.log(self.widths / spans).sum(1) + self.tilt(self.directions, self.widths)
        )

    def tilt(self, directions: Reals, widths: Reals | None = None) -> Reals:
        """The log prior density over the uniform one: at (…, axes) points, or over cells."""
        if self.density is None:
            return np.zeros(directions.shape[:-1])
        span = self.space.high[0] - self.space.low[0]
        azimuths = directions[..., 0]
        if widths is None:
            return np.asarray(self.density.log(azimuths) + np.log(span))
        mass = self.density.log_mass(azimuths, widths[..., 0])
        return np.asarray(mass + np.log(span / widths[..., 0]))

    @cached_property
    def margins(self) -> list[float]:
        """For each axis, how far from an end of the range counts as near it."""
        return list(np.maximum(self.steps, 0.02 * (self.space.high - self.space.low)).tolist())

    def near_an_end(self, direction: list[float]) -> bool:
        """Every stage asks this, so it is in plain numbers."""
        for axis, (low, high) in enumerate(self.space.ranges):
            if min(direction[axis] - low, high - direction[axis]) < self.margins[axis]:
                return True
        return False

    def cell_of(self, directions: Reals) -> Integers:
        """The cell that holds each of the (…, axes) directions."""
        index = np.zeros(directions.shape[:-1], int)
        for axis, edges in enumerate(self.edges):
            index = index * (len(edges) - 1) + edges[1:-1].searchsorted(directions[..., axis])
        return index

    def on_cells(self, hypotheses: Hypotheses) -> Hypotheses:
        """With each particle moved to the middle of its cell."""
        if hypotheses.are_cells:
            return hypotheses
        cells = self.cell_of(hypotheses.directions)
        return hypotheses._replace(directions=self.directions[cells], widths=self.widths[cells])

    def tuples(self, count: int) -> tuple[Integers, Reals]:
        """All ascending tuples of cells, and the log of how many orderings each stands for."""
        if count not in self._tuples:
            cells = len(self.directions)
            tuples = np.arange(cells, dtype=np.int32)[:, None]
            run = np.ones(cells)
            orderings = np.full(cells, float(factorial(count)))
            for _ in range(count - 1):
                parent, last = np.nonzero(np.arange(cells) >= tuples[:, -1:])
                run = np.where(last == tuples[parent, -1], run[parent] + 1, 1)
                orderings = orderings[parent] / run
                tuples = np.column_stack([tuples[parent], last.astype(np.int32)])
            self._tuples[count] = tuples, np.log(orderings)
        return self._tuples[count]


shared_grid = lru_cache(maxsize=4)(Grid)
"""A study's trials all use one table."""
