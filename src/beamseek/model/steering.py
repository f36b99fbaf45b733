"""From a target's point to the steering vectors of both arrays, and how finely they resolve it.

An array's response is a function of an azimuth, and perhaps of an elevation and a distance. Each
coordinate says which of those arguments it sets on each side, so the two arrays need not see the
same direction.
Tables hold derivatives along their first axis, in the order of `patterns.derivative_orders`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from beamseek.caching import cached_property
from beamseek.hints import Complexes, Reals
from beamseek.model.arrays import Array, calibration_of, logged_of, pattern_of, reach_of, responses
from beamseek.model.coordinates import Quantity, Space
from beamseek.model.patterns import derivative_orders, product_rule

ARGUMENTS = ("azimuth", "elevation", "distance")
"""Those of an array's response, in its order."""

_BEAM_ARC = np.pi / np.sqrt(3)  # a uniform line's unit response turns this far from peak to null
_FEWEST_BENDS = 4  # cells; `Bend.edges` adds those that the prior needs


@dataclass(frozen=True)
class Side:
    """One array, as a function of a target's point."""

    array: Array
    space: Space
    axes: tuple[int, ...]  # the coordinate that sets each of the array's arguments
    sends: bool = False

    @cached_property
    def curvature(self) -> float:
        """One over the distance, for each radian of bend; or zero in the far field.

        A channel holds a_Tᴴ, so a transmitter is described by its mirror image. That conjugates a
        plane wave, but not a wavefront's curvature, which therefore changes its sign here.
        """
        bend = self.own_space.coordinates[-1].bend
        return 0.0 if bend is None else (1.0 if self.sends else -1.0) / bend.length

    @cached_property
    def own_space(self) -> Space:
        """The range of the array's own arguments."""
        return Space(tuple(self.space.coordinates[axis] for axis in self.axes))

    @cached_property
    def sees_every_coordinate(self) -> bool:
        """Whether a point is just the array's arguments, in their order."""
        return self.axes == tuple(range(self.space.dimensions))

    @cached_property
    def is_a_point(self) -> bool:
        """Whether it is one plain element at the origin, whose response is always one."""
        plain = pattern_of(self.array) is None and calibration_of(self.array) is None
        return plain and self.array.elements == 1 and not self.array.positions_wavelengths.any()

    def own_responses(self, points: Reals, order: int = 0) -> Complexes:
        """(derivatives, K, N), at (K, arguments) points of its `own_space`."""
        return responses(self.array, points, order, self.curvature)

    def responses(self, points: Reals, order: int = 0) -> Complexes:
        """(derivatives, K, N), at (K, dimensions) points."""
        if self.sees_every_coordinate:
            return self.own_responses(points, order)
        own = self.own_responses(points[:, self.axes], order)
        if not order:
            return own
        table = own[self.own_derivatives(order)]
        for row, counts in enumerate(derivative_orders(self.space.dimensions, order)):
            if sum(counts[axis] for axis in self.axes) < sum(counts):  # it is the other side's too
                table[row] = 0
        return table

    def own_derivatives(self, order: int) -> list[int]:
        """For each derivative in a point's coordinates, the row of its part in the array's own."""
        own_orders = derivative_orders(len(self.axes), order)
        orders = derivative_orders(self.space.dimensions, order)
        return [own_orders.index(tuple(counts[axis] for axis in self.axes)) for counts in orders]

    @property
    def apertures(self) -> Reals:
        """(dimensions,): the beams that fit in one unit of each coordinate."""
        apertures = np.zeros(self.space.dimensions)
        own = self.own_space
        apertures[[self.axes[axis] for axis in own.angle_axes]] = _apertures(self.array, own.angles)
        if self.curvature:
            points = own.mesh([np.linspace(*ends, 9) for ends in own.ranges])
            apertures[self.axes[-1]] = self.beams_per_radian(points)[-1].max()
        return apertures

    def beams_per_radian(self, points: Reals, reach: Reals | None = None) -> Reals:
        """(arguments, K): the density of orthogonal beams at (K, arguments) points of its own.

        It is the speed at which the unit response turns, apart from its common phase, so it holds
        for any geometry or measured table. `reach` marks a subarray's elements.
        """
        table = self.own_responses(points, 1) * (1 if reach is None else reach)
        return np.asarray(_turning_rates(table) / _BEAM_ARC)


@dataclass(frozen=True)
class Steering:
    """Both arrays. A target of unit gain has the channel a_R a_Tᴴ."""

    space: Space
    tx: Side
    rx: Side

    @cached_property
    def entries(self) -> int:
        """N_R·N_T: those of a channel."""
        return self.rx.array.elements * self.tx.array.elements

    @cached_property
    def has_phases(self) -> bool:
        """False where a side is known only by the power patterns of its sectors."""
        return not (self.rx.array.sectors or self.tx.array.sectors)

    @cached_property
    def is_separable(self) -> bool:
        """Whether each side has coordinates of its own, as the two ends of a link do."""
        return not set(self.tx.axes) & set(self.rx.axes)

    def channels(self, points: Reals, order: int = 0) -> Complexes:
        """(derivatives, K, N_R·N_T): a_R a_Tᴴ at each point, row by row."""
        if self.tx.is_a_point:
            return self.rx.responses(points, order)
        receive = self.rx.responses(points, order)[..., None]
        transmit = self.tx.responses(points, order).conj()[..., None, :]
        channels = product_rule(receive, transmit, self.space.dimensions)
        return channels.reshape(len(channels), len(points), -1)

    def channels_at(self, locations: Reals) -> Complexes:
        """(…, N_R·N_T), for (…, dimensions) locations."""
        channels: Complexes = self.channels(locations.reshape(-1, locations.shape[-1]))[0]
        return channels.reshape(*locations.shape[:-1], -1)

    @cached_property
    def table_stds(self) -> Reals:
        """(dimensions,): of the true angles about those that a table from logged sweeps gives."""
        variances = np.zeros(self.space.dimensions)
        for side in (self.tx, self.rx):
            if (logged := logged_of(side.array)) is not None:
                stds = np.radians([logged.angle_std_deg, logged.elevation_std_deg])
                variances[list(side.axes)] += stds[: len(side.axes)] ** 2
        return np.sqrt(variances)

    @cached_property
    def beams_across(self) -> Reals:
        """(dimensions,): how many of the two arrays' narrowest joint beams fit in each range."""
        return np.asarray((self.tx.apertures + self.rx.apertures) * self.space.spans)

    @cached_property
    def beamwidths(self) -> Reals:
        """(dimensions,): the width of that beam, and at most that of the widest range."""
        spans = self.space.spans
        return np.asarray(spans / np.maximum(self.beams_across, spans / spans.max()))

    @cached_property
    def far_field(self) -> "Steering":
        """The same arrays and angles, with plane waves."""
        if not self.space.bends:
            return self
        return steering_for(self.tx.array, self.rx.array, self.space.angles)

    def cells(self, per_beam: float, fewest: int) -> tuple[int, ...]:
        """How many even cells to have along each coordinate."""
        return tuple(
            max(int(per_beam * beams), _FEWEST_BENDS if axis in self.space.bends else fewest)
            for axis, beams in enumerate(self.beams_across)
        )


@lru_cache(maxsize=16)
def steering_for(tx: Array, rx: Array, space: Space) -> Steering:
    """Its own space holds any distance as a bend across these arrays."""
    tx_axes, rx_axes = axes_of_sides(space.quantities)
    reach = max(reach_of(rx), reach_of(tx) if tx_axes == rx_axes else 0.0, 0.5)
    space = Space(tuple(each.bent(reach / 2) for each in space.coordinates))
    return Steering(space, tx=Side(tx, space, tx_axes, sends=True), rx=Side(rx, space, rx_axes))


def axes_of_sides(quantities: Sequence[Quantity]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Which of the `quantities` sets each argument of the transmitter, and of the receiver.

    A transmitter with a coordinate of its own stands elsewhere, and shares none with the receiver.
    """
    rx = {quantity.rx_argument: axis for axis, quantity in enumerate(quantities)}
    tx = {quantity.tx_argument: axis for axis, quantity in enumerate(quantities)}
    tx = {name: axis for name, axis in tx.items() if quantities[axis].rx_argument is None} or tx
    return (
        tuple(tx[name] for name in ARGUMENTS if name in tx),
        tuple(rx[name] for name in ARGUMENTS if name in rx),
    )


def _turning_rates(table: Complexes) -> Reals:
    """‖ȧ⊥‖ / ‖a‖ for each derivative ȧ in the table, where ȧ⊥ is its part orthogonal to a."""
    value = table[0]
    slopes = table[1:]
    power = np.sum(np.abs(value) ** 2, axis=1) + 1e-300
    along = np.abs(np.sum(value.conj() * slopes, axis=2)) ** 2 / power
    across = np.maximum(np.sum(np.abs(slopes) ** 2, axis=2) - along, 0)
    return np.asarray(np.sqrt(across / power))


def _apertures(array: Array, space: Space) -> Reals:
    """In wavelengths, for each of the array's angles.

    A measured array counts as the uniform one whose response turns as fast.
    """
    extent = np.ptp(array.positions_wavelengths, axis=0)
    apertures = [np.hypot(extent[0], extent[1])]
    if space.dimensions == 2:  # off the horizon, a horizontal aperture sees elevation too
        tilt = np.sin(np.abs(space.ranges[1]).max())
        apertures.append(np.hypot(extent[2:].sum(), tilt * apertures[0]))
    if pattern_of(array) is None:
        return np.array(apertures)
    knots = [np.linspace(*ends, 512 if space.dimensions == 1 else 48) for ends in space.ranges]
    table = responses(array, space.mesh(knots), 1)
    if array.sectors:  # a beam falls from its peak to its first null within 1.4 times its steepest
        depths = np.maximum(np.ptp(np.abs(table[0]), axis=1), 0.1)
        rates = np.abs(table[1:]).max(axis=2) / depths
        return np.asarray(np.quantile(rates, 0.75, axis=1) / 1.4)
    fastest = np.quantile(_turning_rates(table), 0.9, axis=1)
    return np.asarray(np.maximum(apertures, fastest / _BEAM_ARC))
