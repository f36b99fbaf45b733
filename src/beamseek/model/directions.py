"""Where a target can be: on an arc, round a circle, or in a patch of azimuth and elevation.

A direction is a vector of one or two angles in radians, along an array's last axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from beamseek.hints import Integers, Reals

_TURN = 2 * np.pi


@dataclass(frozen=True)
class Directions:
    """A range of azimuth, and perhaps one of elevation. A full turn of azimuth has no ends."""

    ranges: tuple[tuple[float, float], ...]

    @property
    def axes(self) -> int:
        return len(self.ranges)

    @cached_property
    def low(self) -> Reals:
        return np.array([low for low, _ in self.ranges])

    @cached_property
    def high(self) -> Reals:
        return np.array([high for _, high in self.ranges])

    @cached_property
    def wraps(self) -> bool:
        return bool(self.high[0] - self.low[0] > _TURN - 1e-9)

    @cached_property
    def ends(self) -> Reals:
        """(2, axes): the ends of each range, which are infinite where it wraps."""
        ends = np.array([self.low, self.high])
        if self.wraps:
            ends[:, 0] = -np.inf, np.inf
        return ends

    def mesh(self, knots: Sequence[Reals]) -> Reals:
        """(K, axes): every combination of the knots of each axis, with the azimuth slowest."""
        return np.stack(np.meshgrid(*knots, indexing="ij"), axis=-1).reshape(-1, self.axes)

    def inside(self, directions: Reals) -> Reals:
        """The nearest directions in range: wrapped round a circle, and otherwise clipped."""
        result = np.clip(directions, self.ends[0], self.ends[1])
        if self.wraps:
            result[..., 0] = self.low[0] + (result[..., 0] - self.low[0]) % _TURN
        return np.asarray(result)

    def difference(self, first: Reals, second: Reals) -> Reals:
        """`first - second` in each angle, the short way round."""
        difference = first - second
        if self.wraps:
            difference[..., 0] -= _TURN * np.round(difference[..., 0] / _TURN)
        return difference

    def squared_distance(self, first: Reals, second: Reals) -> Reals:
        """Along the great circle, in rad². The last axis is dropped."""
        difference = self.difference(first, second)
        if self.axes == 1:
            return difference[..., 0] ** 2
        haversines = np.sin(difference / 2) ** 2
        level = np.cos(first[..., 1]) * np.cos(second[..., 1])
        haversine = np.clip(haversines[..., 1] + level * haversines[..., 0], 0, 1)
        return np.asarray(4 * np.arcsin(np.sqrt(haversine)) ** 2)

    def mean(self, directions: Reals, weights: Reals) -> Reals:
        """The mean along the first axis, under `weights` that sum to one."""
        mean: Reals = (weights @ directions.reshape(len(weights), -1)).reshape(directions.shape[1:])
        if not self.wraps:
            return mean
        mean[..., 0] = np.angle(np.tensordot(weights, np.exp(1j * directions[..., 0]), 1))
        return self.inside(mean + np.tensordot(weights, self.difference(directions, mean), 1))

    def order(self, scenes: Reals, weights: Reals) -> Integers:
        """(T, L): the order of the targets in each of the weighted (T, L, axes) `scenes`.

        Targets are exchangeable, so they must be given labels before any mean is taken. On an arc
        they are sorted. Elsewhere sorting would mix up two targets at one azimuth, or at the two
        ends of a circle, so each scene is matched to the targets' means, which are then sorted.
        """
        order = np.argsort(scenes[..., 0], axis=1, kind="stable")
        if (self.axes == 1 and not self.wraps) or scenes.shape[1] == 1:
            return order
        each = np.arange(len(scenes))
        centres = scenes[weights.argmax()][order[weights.argmax()]]
        for _ in range(3):  # the means settle within a few rounds
            costs = self.squared_distance(scenes[:, :, None], centres)
            for i, j in 2 * list(combinations(range(len(centres)), 2)):
                first = order[:, i].copy()
                second = order[:, j].copy()
                kept = costs[each, first, i] + costs[each, second, j]
                swap = costs[each, second, i] + costs[each, first, j] < kept
                order[swap, i] = second[swap]
                order[swap, j] = first[swap]
            centres = self.mean(scenes[each[:, None], order], weights)
        return order[:, np.argsort(centres[:, 0], kind="stable")]
