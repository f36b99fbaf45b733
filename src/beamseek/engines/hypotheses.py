"""The one form that every posterior takes: a table of directions, and weighted tuples from it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.likelihoods.interface import Batch
from beamseek.model.directions import Directions
from beamseek.model.patterns import derivative_orders
from beamseek.model.virtual import VirtualArray


class Hypotheses(NamedTuple):
    """A distribution over the directions of L labelled targets: grid cells or particles."""

    directions: Reals  # (K, axes), radians
    widths: Reals  # (K, axes): of the cell round each direction; zero for a particle
    tuples: Integers  # (T, L): indices into `directions`
    weights: Reals  # (T,), summing to one
    mode: int  # the tuple of highest density
    log_evidence: float = np.nan  # of L targets, against none
    table: Complexes | None = None  # the virtual array and its derivatives, if they are at hand
    levels: Reals | None = None  # as in `Batch`
    memory: Reals | None = None
    rates: Reals | None = None  # (K, axes), in radians a second

    @property
    def targets(self) -> int:
        return int(self.tuples.shape[1])

    @property
    def are_cells(self) -> bool:
        return bool(self.widths[0, 0])

    def batch(self, virtual: VirtualArray, order: int) -> Batch:
        """All the hypotheses, on a table of only the directions in use."""
        directions, tuples = self.directions, self.tuples
        if self.table is None or len(self.table) < len(
            derivative_orders(directions.shape[1], order)
        ):
            table = virtual.table(directions, order)
        elif tuples.size >= len(directions):
            table = self.table
        else:
            used = tuples.ravel()
            directions, table = directions[used], self.table.take(used, axis=1)
            tuples = np.arange(len(used), dtype=np.int32).reshape(tuples.shape)
        return Batch(directions, table, tuples, self.levels, self.memory)

    def labelled(self, space: Directions) -> "Hypotheses":
        """With the targets of every tuple in one order; see `Directions.order`."""
        slots = (
            np.arange(len(self.tuples))[:, None],
            space.order(self.directions[self.tuples], self.weights),
        )
        levels = None if self.levels is None else self.levels[slots]
        return self._replace(tuples=self.tuples[slots], levels=levels)

    def pieces(self, batch: Batch, size: int = 16_384) -> Iterator[tuple[Batch, Reals]]:
        """Their `batch` and its weights, a cache's worth at a time."""
        if len(self.tuples) <= size:
            yield batch, self.weights
            return
        for start in range(0, len(self.tuples), size):
            yield batch.take(slice(start, start + size)), self.weights[start : start + size]

    def chosen(
        self, virtual: VirtualArray, index: Integers, scenes: Reals, order: int = 0
    ) -> Batch:
        """The hypotheses at `index`, placed at the (len(index), L, axes) `scenes`."""
        directions = scenes.reshape(-1, scenes.shape[2])
        tuples = np.arange(len(directions), dtype=np.int32).reshape(scenes.shape[:2])
        levels, memory = (
            None if each is None else each[index] for each in (self.levels, self.memory)
        )
        return Batch(directions, virtual.table(directions, order), tuples, levels, memory)

    def best(self, virtual: VirtualArray, order: int = 0) -> Batch:
        """The mode alone."""
        index = np.array([self.mode])
        return self.chosen(virtual, index, self.directions[self.tuples[index]], order)

    def drawn(self, count: int, rng: np.random.Generator) -> tuple[Integers, Reals]:
        """Draws in random order: their indices, and (count, L, axes) places inside their cells."""
        index = rng.permutation(systematic(self.weights, count, rng))
        used = self.tuples[index]
        inside = rng.random((*used.shape, self.directions.shape[1])) - 0.5
        return index, self.directions[used] + inside * self.widths[used]


def particles(scenes: Reals, weights: Reals, mode: int) -> Hypotheses:
    """From (T, L, axes) directions."""
    directions = scenes.reshape(-1, scenes.shape[2])
    tuples = np.arange(len(directions), dtype=np.int32).reshape(scenes.shape[:2])
    return Hypotheses(directions, np.zeros(directions.shape), tuples, weights, mode)


def systematic(weights: Reals, count: int, rng: np.random.Generator) -> Integers:
    """`count` indices, spread evenly through the cumulative weights from one random offset."""
    cumulative = np.cumsum(weights)
    points = (np.arange(count) + rng.random()) * (cumulative[-1] / count)
    return np.asarray(np.minimum(cumulative.searchsorted(points, "right"), len(weights) - 1))


def quantile(values: Reals, weights: Reals, probabilities: Reals | tuple[float, ...]) -> Reals:
    """Of weighted points, each of which stands at the middle of its own mass."""
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.asarray(np.interp(probabilities, below, values[order]))
