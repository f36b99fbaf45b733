"""The one form that every posterior takes: a table of directions, and weighted tuples from it."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.likelihoods.interface import Batch
from beamseek.model.directions import Directions
from beamseek.model.patterns import derivative_orders
from beamseek.model.virtual import VirtualArray


class Tracked(NamedTuple):
    """What the filter knows of each of T tuples besides its directions."""

    log_signals: Reals  # (T, L): the mean logarithm of each gain's variance
    log_signal_deviations: Reals  # (T, L)
    rates: Reals  # (T, L, axes), in radians a second
    blocked: Reals  # (T, L)
    noise: Reals  # (T,)
    mismatch: Reals  # (T,): as one snapshot sees it

    def take(self, index: Integers, slots: Integers | None = None) -> "Tracked":
        """Some tuples, with the targets in the order of the (len(index), L) `slots`."""
        own = index if slots is None else (index[:, None], slots)
        return Tracked._make(
            (*(part[own] for part in self[:4]), *(part[index] for part in self[4:]))
        )


class Survey(NamedTuple):
    """Places where the posterior density is known, however low it is there."""

    scenes: Reals  # (T, L, axes)
    log_densities: Reals  # (T,), up to a constant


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
    tracked: Tracked | None = None
    survey: Survey | None = None  # if it reaches further than the tuples, or they are particles

    @property
    def targets(self) -> int:
        return int(self.tuples.shape[1])

    @property
    def are_cells(self) -> bool:
        return bool(self.widths[0, 0])

    def batch(self, virtual: VirtualArray, order: int) -> Batch:
        """All the hypotheses, on a table of only the directions in use."""
        directions = self.directions
        tuples = self.tuples
        if self.table is None or len(self.table) < len(
            derivative_orders(directions.shape[1], order)
        ):
            table = virtual.table(directions, order)
        elif tuples.size >= len(directions):
            table = self.table
        else:
            used = tuples.ravel()
            directions = directions[used]
            table = self.table.take(used, axis=1)
            tuples = np.arange(len(used), dtype=np.int32).reshape(tuples.shape)
        return Batch(directions, table, tuples, self.levels)

    def labelled(self, space: Directions) -> "Hypotheses":
        """With the targets of every tuple in one order; see `Directions.order`."""
        each = np.arange(len(self.tuples))
        order = space.order(self.directions[self.tuples], self.weights)
        return self._replace(
            tuples=self.tuples[each[:, None], order],
            levels=None if self.levels is None else self.levels[each[:, None], order],
            tracked=None if self.tracked is None else self.tracked.take(each, order),
        )

    @property
    def slots(self) -> Integers:
        """(T, L): the place that each target of a particle had before it was labelled."""
        return self.tuples % self.targets

    def unlabelled(self, index: Integers) -> Reals:
        """(len(index), L, axes): some scenes, with the targets in the filter's own order."""
        tuples = self.tuples[index]
        return self.directions[tuples if self.tracked is None else np.sort(tuples, axis=1)]

    def moved(self, index: Integers, scenes: Reals, weights: Reals, mode: int) -> "Hypotheses":
        """Particles at `scenes`, in the order of `unlabelled`, with all else from these."""
        tracked = self.tracked and self.tracked.take(index, np.argsort(self.tuples[index], axis=1))
        levels = None if self.levels is None else self.levels[index]
        return particles(scenes, weights, mode)._replace(levels=levels, tracked=tracked)

    def nearest(self, scenes: Reals, space: Directions) -> Integers:
        """The tuple that is nearest to each of a few (n, L, axes) scenes."""
        offsets = space.difference(self.directions[self.tuples], scenes[:, None])
        return np.asarray(np.sum(offsets**2, axis=(2, 3)).argmin(axis=1))

    def surveyed(self) -> Survey:
        if self.survey is not None:
            return self.survey
        volumes = self.widths[self.tuples].prod(axis=(1, 2))
        return Survey(self.directions[self.tuples], np.log(self.weights / volumes + 1e-300))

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
        levels = None if self.levels is None else self.levels[index]
        return Batch(directions, virtual.table(directions, order), tuples, levels)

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


def thinned(weights: Reals, count: int, *, flatten: bool = True) -> tuple[Integers, Reals]:
    """`count` evenly spread indices, and weights that make them stand for all.

    If `flatten`, half of them go by the root of the weights, so that faint parts stay in view.
    """
    chances = weights / weights.sum()
    if flatten:
        chances += np.sqrt(chances) / np.sqrt(chances).sum()
    cumulative = np.cumsum(chances)
    index = cumulative.searchsorted((np.arange(count) + 0.5) * (cumulative[-1] / count))
    shares = weights[index] / chances[index]
    return index, shares / shares.sum()


@lru_cache(maxsize=32)
def _normal_points(count: int, size: int) -> tuple[Reals, Reals]:
    from scipy.special import ndtri

    root = 2.0  # of x^(size + 1) = x + 1: the golden ratio, and its kin in more dimensions
    for _ in range(60):
        root = (1 + root) ** (1 / (size + 1))
    half = (0.5 + np.outer(np.arange(1, count // 2 + 1), root ** -np.arange(1.0, size + 1))) % 1
    uniforms = np.stack([half, 1 - half], axis=1).reshape(count, size)
    return ndtri(uniforms), uniforms


def normal_points(count: int, size: int) -> tuple[Reals, Reals]:
    """(count, size) standard normals, and the uniform numbers behind them.

    They are a Kronecker sequence in opposite pairs, so that any run of them is evenly spread.
    """
    normals, uniforms = _normal_points(2 ** int(max(count - 1, 1)).bit_length(), size)
    return normals[:count], uniforms[:count]


def quantile(values: Reals, weights: Reals, probabilities: Reals | tuple[float, ...]) -> Reals:
    """Of weighted points, each of which stands at the middle of its own mass."""
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.asarray(np.interp(probabilities, below, values[order]))
