"""Where a target can be. A target is a point, with one entry for each unknown coordinate.

Points lie along an array's last axis, in internal units: radians for an angle. The first coordinate
is always the azimuth, by which targets are listed. Likelihoods, engines, summaries and states loop
over the coordinates, and never name one.

A prior's own space is *plain*, with any distance in wavelengths. That of a `Steering`, in which the
engines work, holds a distance as a `Bend`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamseek.caching import cached_property
from beamseek.hints import Integers, Reals
from beamseek.jit import kernel
from beamseek.model.density import Density
from beamseek.model.distance import Bend

_TURN = 2 * np.pi


@dataclass(frozen=True)
class Unit:
    """The unit that users see."""

    name: str
    symbol: str
    to_internal: Callable[[Any], Reals]
    to_public: Callable[[Any], Reals]


DEGREES = Unit("degrees", "°", np.radians, np.degrees)
WAVELENGTHS = Unit("wavelengths", " λ", np.asarray, np.asarray)


@dataclass(frozen=True)
class Quantity:
    """A kind of coordinate: what it does to the arrays, and what the public classes call it."""

    name: str
    unit: Unit
    period: float  # a range of this length has no ends

    # The argument of each array's response that it sets, if any; see `steering`.
    rx_argument: str | None
    tx_argument: str | None

    range_name: str  # in `Prior`
    values_name: str  # in `Scene`, `Samples` and `Estimate`
    std_name: str  # this and the next two are in `Estimate`
    interval_name: str
    rates_name: str
    covered_name: str  # in a study's trials


AZIMUTH = Quantity(
    name="azimuth",
    unit=DEGREES,
    period=_TURN,
    rx_argument="azimuth",
    tx_argument="azimuth",
    range_name="range_deg",
    values_name="angles_deg",
    std_name="std_deg",
    interval_name="interval_deg",
    rates_name="rates_deg_s",
    covered_name="covered",
)
ELEVATION = Quantity(
    name="elevation",
    unit=DEGREES,
    period=np.inf,
    rx_argument="elevation",
    tx_argument="elevation",
    range_name="elevation_range_deg",
    values_name="elevations_deg",
    std_name="elevation_std_deg",
    interval_name="elevation_interval_deg",
    rates_name="elevation_rates_deg_s",
    covered_name="elevation_covered",
)
DISTANCE = Quantity(
    name="distance",
    unit=WAVELENGTHS,
    period=np.inf,
    rx_argument="distance",
    tx_argument="distance",
    range_name="distance_range_wavelengths",
    values_name="distances_wavelengths",
    std_name="distance_std_wavelengths",
    interval_name="distance_interval_wavelengths",
    rates_name="distance_rates_wavelengths_s",
    covered_name="distance_covered",
)
DEPARTURE = Quantity(
    name="departure",
    unit=DEGREES,
    period=_TURN,
    rx_argument=None,
    tx_argument="azimuth",
    range_name="departure_range_deg",
    values_name="departures_deg",
    std_name="departure_std_deg",
    interval_name="departure_interval_deg",
    rates_name="departure_rates_deg_s",
    covered_name="departure_covered",
)

QUANTITIES = [AZIMUTH, ELEVATION, DISTANCE, DEPARTURE]
"""All that a prior can make unknown, in the order of a point's entries."""


@dataclass(frozen=True)
class Coordinate:
    """One unknown of a target, with its range. Its prior is uniform unless it has a `density`."""

    quantity: Quantity
    low: float
    high: float
    density: Density | None = None
    bend: Bend | None = None  # for a distance that is held as one

    @property
    def wraps(self) -> bool:
        return self.high - self.low > self.quantity.period - 1e-9

    @property
    def plain(self) -> "Coordinate":
        if self.bend is None:
            return self
        return Coordinate(self.quantity, self.bend.nearest, self.bend.farthest)

    def bent(self, length: float) -> "Coordinate":
        """A distance as a `Bend` of this length. An angle stays as it is."""
        if self.quantity is not DISTANCE:
            return self
        bend = Bend(length, self.plain.low, self.plain.high)
        return Coordinate(DISTANCE, -length / bend.nearest, -length / bend.farthest, bend=bend)

    def to_public(self, values: Reals) -> Reals:
        return self.bend.distances(values) if self.bend else self.quantity.unit.to_public(values)

    def to_internal(self, values: Reals) -> Reals:
        return self.bend.of(values) if self.bend else self.quantity.unit.to_internal(values)

    def edges(self, cells: int) -> Reals:
        """Of at least so many cells that tile its range."""
        even = np.linspace(self.low, self.high, cells + 1)
        return self.bend.edges(even) if self.bend else even


@dataclass(frozen=True)
class Space:
    """All the points that a target may take, with their prior density and their geometry."""

    coordinates: tuple[Coordinate, ...]

    @property
    def dimensions(self) -> int:
        return len(self.coordinates)

    @cached_property
    def quantities(self) -> tuple[Quantity, ...]:
        return tuple(coordinate.quantity for coordinate in self.coordinates)

    @cached_property
    def ranges(self) -> tuple[tuple[float, float], ...]:
        return tuple((coordinate.low, coordinate.high) for coordinate in self.coordinates)

    @cached_property
    def low(self) -> Reals:
        return np.array([coordinate.low for coordinate in self.coordinates])

    @cached_property
    def high(self) -> Reals:
        return np.array([coordinate.high for coordinate in self.coordinates])

    @cached_property
    def spans(self) -> Reals:
        return self.high - self.low

    @cached_property
    def periods(self) -> dict[int, float]:
        """Of the axes that wrap."""
        return {
            axis: coordinate.quantity.period
            for axis, coordinate in enumerate(self.coordinates)
            if coordinate.wraps
        }

    @cached_property
    def turns(self) -> Reals:
        """(dimensions,): the same as an array, which is infinite where an axis does not wrap."""
        return np.array([self.periods.get(axis, np.inf) for axis in range(self.dimensions)])

    @cached_property
    def bends(self) -> dict[int, Bend]:
        """Of the axis that holds a distance as one, if there is any."""
        return {axis: each.bend for axis, each in enumerate(self.coordinates) if each.bend}

    @cached_property
    def given_densities(self) -> dict[int, Density]:
        """Of the axes whose prior the user shaped."""
        return {axis: each.density for axis, each in enumerate(self.coordinates) if each.density}

    @cached_property
    def densities(self) -> dict[int, Density | Bend]:
        """Of the axes whose prior is not uniform in their internal units."""
        return {**self.given_densities, **self.bends}

    @cached_property
    def uniform(self) -> "Space":
        """The same ranges, with a prior that is uniform in the users' units."""
        return Space(tuple(replace(each, density=None) for each in self.coordinates))

    @cached_property
    def plain(self) -> "Space":
        """With any distance in wavelengths."""
        return Space(tuple(each.plain for each in self.coordinates))

    @cached_property
    def angle_axes(self) -> list[int]:
        return [axis for axis, quantity in enumerate(self.quantities) if quantity.unit is DEGREES]

    @cached_property
    def angles(self) -> "Space":
        """Without any distance."""
        return Space(tuple(self.coordinates[axis] for axis in self.angle_axes))

    def with_coordinates(self, others: Sequence[Coordinate]) -> "Space":
        """With these added, each in the place of any of its own quantity."""
        held = {each.quantity: each for each in (*self.coordinates, *others)}
        return Space(tuple(held[quantity] for quantity in QUANTITIES if quantity in held))

    @property
    def is_segment(self) -> bool:
        """Whether it is one coordinate with two ends, so that sorting labels the targets."""
        return self.dimensions == 1 and not self.periods

    @cached_property
    def ends(self) -> Reals:
        """(2, dimensions): the ends of each range, which are infinite where it wraps."""
        ends = np.array([self.low, self.high])
        for axis in self.periods:
            ends[:, axis] = -np.inf, np.inf
        return ends

    # Public names and units.

    def to_public(self, points: Reals) -> Reals:
        """(…, dimensions) points in the users' units."""
        columns = [each.to_public(points[..., axis]) for axis, each in enumerate(self.coordinates)]
        return np.stack(columns, axis=-1)

    def to_internal(self, points: Reals) -> Reals:
        """The inverse of `to_public`."""
        columns = [c.to_internal(points[..., axis]) for axis, c in enumerate(self.coordinates)]
        return np.stack(columns, axis=-1)

    def named(self, points: Reals) -> dict[str, Any]:
        """The points as arguments of a `Scene` or of `Samples`."""
        return {
            each.quantity.values_name: each.to_public(points[..., axis])
            for axis, each in enumerate(self.coordinates)
        }

    def stretches(self, points: Reals) -> Reals:
        """What a small step in each coordinate at these points is in the `plain` space."""
        stretches = np.ones(points.shape)
        for axis, bend in self.bends.items():
            stretches[..., axis] = bend.stretch(points[..., axis])
        return stretches

    def paces(self, points: Reals) -> Reals:
        """Each coordinate's rate, for a speed at which an angle changes by one radian a second."""
        paces = np.ones(points.shape)
        for axis in self.bends:
            paces[..., axis] = -points[..., axis]
        return paces

    def written(self, point: Reals) -> str:
        """One point, as a message should give it."""
        entries = zip(self.quantities, self.to_public(point), strict=True)
        first, *others = (f"{q.name} {value:.1f}{q.unit.symbol}" for q, value in entries)
        return ", ".join([first.removeprefix("azimuth "), *others])

    def points_of(self, targets: object) -> Reals:
        """(…, dimensions): the points that a `Scene`, `Samples` or an `Estimate` holds."""
        columns = [getattr(targets, quantity.values_name) for quantity in self.quantities]
        return self.to_internal(np.stack(columns, axis=-1))

    # The prior.

    def quantiles(self, probabilities: Reals) -> Reals:
        """Points from (…, dimensions) probabilities. Uniform ones give draws from the prior."""
        points: Reals = self.low + self.spans * probabilities
        for axis, density in self.densities.items():
            points[..., axis] = density.quantile(probabilities[..., axis])
        return points

    def log_density(self, points: Reals, widths: Reals | None = None) -> Reals:
        """The log of the prior density over the uniform one, at points or averaged over cells."""
        total = np.zeros(points.shape[:-1])
        for axis, density in self.densities.items():
            centres = points[..., axis]
            if widths is None:
                total += density.log(centres) + np.log(self.spans[axis])
            else:
                log_mass = density.log_mass(centres, widths[..., axis])
                total += log_mass + np.log(self.spans[axis] / widths[..., axis])
        return total

    def log_given_density(self, points: Reals) -> Reals:
        """The part of that which the user shaped."""
        return self.angles.log_density(points[..., self.angle_axes])

    # Geometry.

    def mesh(self, knots: Sequence[Reals]) -> Reals:
        """(K, dimensions): every combination of the knots of each axis, with the first slowest."""
        return np.stack(np.meshgrid(*knots, indexing="ij"), axis=-1).reshape(-1, self.dimensions)

    def excludes(self, points: Reals) -> NDArray[np.bool_]:
        """Whether each point lies beyond an end. The last axis is dropped."""
        beyond = np.zeros(points.shape[:-1], bool)
        for axis, (low, high) in enumerate(self.ends.T.tolist()):
            beyond |= (points[..., axis] < low) | (points[..., axis] > high)
        return beyond

    def past_ends(self, points: Reals) -> Reals:
        """(2, …, dimensions): how far the points are below each range, and how far above it."""
        return np.array([self.ends[0] - points, points - self.ends[1]])

    def inside(self, points: Reals) -> Reals:
        """The nearest points in range: wrapped round a circle, and otherwise clipped."""
        result = np.array(points, float)
        for axis, (low, high) in enumerate(self.ranges):
            values = result[..., axis]
            if axis in self.periods:
                values[...] = low + (values - low) % self.periods[axis]
            else:
                np.minimum(np.maximum(values, low, out=values), high, out=values)
        return result

    def difference(self, first: Reals, second: Reals) -> Reals:
        """`first - second` in each coordinate, the short way round."""
        difference = first - second
        for axis, period in self.periods.items():
            difference[..., axis] -= period * np.round(difference[..., axis] / period)
        return difference

    def squared_distance(self, first: Reals, second: Reals) -> Reals:
        """Azimuth and elevation together count along the great circle. The last axis is dropped."""
        difference = self.difference(first, second)
        if self.dimensions == 1:
            return difference[..., 0] ** 2
        if self.quantities[:2] != (AZIMUTH, ELEVATION):
            return np.asarray(np.sum(difference**2, axis=-1))
        haversines = np.sin(difference[..., :2] / 2) ** 2
        cosines = np.cos(first[..., 1]) * np.cos(second[..., 1])
        haversine = np.clip(haversines[..., 1] + cosines * haversines[..., 0], 0, 1)
        arc = 2 * np.arcsin(np.sqrt(haversine))
        return np.asarray(arc**2 + np.sum(difference[..., 2:] ** 2, axis=-1))

    def degrees_apart(self, first: Reals, second: Reals) -> Reals:
        """(len(first), len(second)): in their angles alone, for points in the users' units."""
        left, right = (np.radians(points[:, self.angle_axes]) for points in (first, second))
        return np.degrees(np.sqrt(self.angles.squared_distance(left[:, None], right)))

    def nearest(self, locations: Reals, wanted: Reals) -> int:
        """The place among (T, L, dimensions) `locations` with the least squared `difference`."""
        return _nearest(np.ascontiguousarray(locations), np.ascontiguousarray(wanted), self.turns)

    def squared_scales(self, points: Reals) -> Reals:
        """What a small squared step in each coordinate adds to `squared_distance` there."""
        scales = np.ones(points.shape)
        if self.quantities[:2] == (AZIMUTH, ELEVATION):
            scales[..., 0] = np.cos(points[..., 1]) ** 2
        return scales

    def mean(self, points: Reals, weights: Reals) -> Reals:
        """The mean along the first axis, under `weights` that sum to one."""
        mean: Reals = (weights @ points.reshape(len(weights), -1)).reshape(points.shape[1:])
        if not self.periods:
            return mean
        for axis in self.periods:  # only angles wrap, so the circular mean finds the cluster
            mean[..., axis] = np.angle(np.tensordot(weights, np.exp(1j * points[..., axis]), 1))
        return self.inside(mean + np.tensordot(weights, self.difference(points, mean), 1))

    def order(self, locations: Reals, weights: Reals) -> Integers:
        """(T, L): the order of the targets in each of the weighted (T, L, dimensions) `locations`.

        Targets are exchangeable, so they must be given labels before any mean is taken. On a
        segment they are sorted. Elsewhere sorting would mix up two targets at one azimuth, or at
        the two ends of a circle. There the targets of each hypothesis are matched to the targets'
        means, as in the relabelling of Stephens (JRSS B 62, 2000), and the means are sorted.
        """
        order = np.argsort(locations[..., 0], axis=1, kind="stable")
        if self.is_segment or locations.shape[1] == 1:
            return order
        each = np.arange(len(locations))
        heaviest = weights.argmax()
        centres = locations[heaviest][order[heaviest]]
        pairs = list(combinations(range(len(centres)), 2))
        for _ in range(3):  # the means settle within a few rounds
            costs = self.squared_distance(locations[:, :, None], centres)
            for i, j in 2 * pairs:  # two passes of exchanges
                first, second = order[:, i].copy(), order[:, j].copy()
                kept = costs[each, first, i] + costs[each, second, j]
                swap = costs[each, second, i] + costs[each, first, j] < kept
                order[swap, i] = second[swap]
                order[swap, j] = first[swap]
            centres = self.mean(locations[each[:, None], order], weights)
        return order[:, np.argsort(centres[:, 0], kind="stable")]


@kernel
def short_way(difference: float, turn: float) -> float:
    """One entry of `Space.difference`, for kernels."""
    return difference - turn * np.rint(difference / turn) if turn < np.inf else difference


@kernel
def _nearest(locations: Reals, wanted: Reals, turns: Reals) -> int:
    best = 0
    least = np.inf
    for t in range(len(locations)):
        distance = 0.0
        for target in range(len(wanted)):
            for axis in range(len(turns)):
                apart = locations[t, target, axis] - wanted[target, axis]
                distance += short_way(apart, turns[axis]) ** 2
        if distance < least:
            best = t
            least = distance
    return best
