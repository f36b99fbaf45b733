"""The transmit and receive arrays as one.

A unit target's channel a_R a_Tᴴ has N_R·N_T entries but few degrees of freedom: two uniform
arrays have only N_R + N_T − 1 distinct phases. The virtual array is a short vector v(φ), of D
entries, of which the channel is a fixed linear function. Inference then never needs both sides.
Two arrays that see different coordinates, or the near field, have no such vector, and are held as
`Factors`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.model.arrays import Array, calibration_of, is_line, pattern_of, responses
from beamseek.model.factors import Factors, SharedFactors, Table
from beamseek.model.steering import Side, Steering
from beamseek.model.waves import SAME_PLACE, snapped

_SHORT = 256  # a virtual array of up to this many entries is not worth compressing
_TOO_SHORT_TO_FACTOR = 32  # entries, up to which whole rows are as quick, and can be compressed


class VirtualArray(ABC):
    """Tables of v(φ), and the rows that turn them into what the beams measure."""

    steering: Steering

    size: int
    """D, the length of a row."""

    linear: bool = True
    """A sum or a multiple of rows measures that sum or multiple, so rows can be compressed."""

    plain: bool = False
    """One side is a single element, and v lists the channel's entries as they are."""

    lattice: Reals | None = None
    """Evenly spaced positions x, if v = exp(2πj x sin φ)."""

    @abstractmethod
    def table(self, points: Reals, order: int = 0) -> Table:
        """(derivatives, K, D): v and its derivatives up to `order`."""

    @abstractmethod
    def rows(self, V: Complexes, U: Complexes) -> Complexes:
        """(M_T·M_R, D): the map from v to Uᴴ H V, with its columns stacked."""

    def mesh_table(self, knots: Sequence[Reals], order: int) -> Table:
        """The `table` at the points of `Space.mesh`."""
        return self.table(self.steering.space.mesh(knots), order)

    def table_with_gaps(self, points: Reals, absent: NDArray[np.bool_], order: int) -> Table:
        """The `table`, with zeros at the points that are `absent`."""
        table = self.table(np.where(absent[:, None], 0.0, points), order)
        (table.receive if isinstance(table, Factors) else table)[:, absent] = 0
        return table


class LinearMap(VirtualArray):
    """The channel is a fixed linear function of v."""

    @abstractmethod
    def table(self, points: Reals, order: int = 0) -> Complexes: ...

    @abstractmethod
    def at_receiver(self, V: Complexes) -> Complexes:
        """(M_T, N_R, D): the maps from v to the columns of H V."""

    @abstractmethod
    def at_transmitter(self, U: Complexes) -> Complexes:
        """(M_R, N_T, D): the maps from v to the rows of Uᴴ H."""

    def rows(self, V: Complexes, U: Complexes) -> Complexes:
        if self.plain:
            return channel_rows(V, U)
        return (U.conj().T @ self.at_receiver(V)).reshape(-1, self.size)


def channel_rows(V: Complexes, U: Complexes) -> Complexes:
    """(M_T·M_R, N_R·N_T): the map from the whole channel, row by row, to the same numbers."""
    if V.size == 1:
        return V * U.conj().T
    products = U.conj().T[None, :, :, None] * V.T[:, None, None, :]
    return products.reshape(V.shape[1] * U.shape[1], -1)


class _Coarray(LinearMap):
    """Ideal arrays: H[r, t] is the wave at the position x_r − x_t, times the calibrations."""

    def __init__(self, steering: Steering, positions: Reals, index: Integers) -> None:
        self.steering = steering
        positions.flags.writeable = False  # as any array's are, so that kernels compile once
        self._array, self._index, self.size = Array(positions), index, len(positions)
        self._gains = np.ones(index.shape, complex)
        if (gains := calibration_of(steering.rx.array)) is not None:
            self._gains *= gains[:, None]
        if (gains := calibration_of(steering.tx.array)) is not None:
            self._gains *= gains.conj()
        self.plain = 1 in index.shape and bool((self._gains == 1).all())
        steps = np.diff(positions[:, 0])
        if is_line(self._array) and len(steps) and np.ptp(steps) < 1e-11:
            self.lattice = positions[:, 0].copy()

    def table(self, points: Reals, order: int = 0) -> Complexes:
        return responses(self._array, points, order)

    def at_receiver(self, V: Complexes) -> Complexes:
        return _scatter(self._index, self._gains, V.copy(), self.size)

    def at_transmitter(self, U: Complexes) -> Complexes:
        return _scatter(self._index.T.copy(), self._gains.T.copy(), U.conj().copy(), self.size)


@kernel
def _scatter(index: Integers, gains: Complexes, beams: Complexes, size: int) -> Complexes:
    result = np.zeros((beams.shape[1], len(index), size), np.complex128)
    for m in range(beams.shape[1]):
        for near in range(len(index)):
            for far in range(len(beams)):
                result[m, near, index[near, far]] += gains[near, far] * beams[far, m]
    return result


class _Subspace(LinearMap):
    """Any arrays: v holds the channel's coefficients in a basis that spans it over the range."""

    def __init__(self, steering: Steering) -> None:
        self.steering = steering
        shape = steering.rx.array.elements, steering.tx.array.elements
        self._whole = steering.entries <= max(_SHORT, *shape)
        self._basis = np.eye(steering.entries, dtype=complex) if self._whole else self._span()
        self.size = self._basis.shape[1]
        self.plain = 1 in shape
        self._cube = self._basis.reshape(*shape, self.size)

    def _span(self) -> Complexes:
        """From channels at Chebyshev nodes, four to a beam and some to spare."""
        steering = self.steering
        space = steering.space
        # The noise in a measured table takes more dimensions.
        measured = pattern_of(steering.tx.array) or pattern_of(steering.rx.array)
        spare = (64 + 512 * bool(measured)) ** (1 / space.dimensions)
        nodes = []
        for beams, ends in zip(steering.beams_across, space.ranges, strict=True):
            chebyshev = np.cos(np.linspace(0, np.pi, int(spare + 4 * beams)))
            nodes.append(np.interp(chebyshev, (-1, 1), ends))
        channels = steering.channels(space.mesh(nodes))[0]
        basis, singular_values, _ = np.linalg.svd(channels.T, full_matrices=False)
        return np.ascontiguousarray(basis[:, singular_values > 1e-13 * singular_values[0]])

    def table(self, points: Reals, order: int = 0) -> Complexes:
        if self._whole:
            return self.steering.channels(points, order)
        pieces = np.array_split(points, 1 + len(points) * len(self._basis) // 2**20)
        basis = self._basis.conj()
        tables = [self.steering.channels(piece, order) @ basis for piece in pieces]
        return np.concatenate(tables, axis=1)

    def at_receiver(self, V: Complexes) -> Complexes:
        return np.tensordot(V, self._cube, (0, 1))

    def at_transmitter(self, U: Complexes) -> Complexes:
        return np.tensordot(U.conj(), self._cube, (0, 0))


class _Product(VirtualArray):
    """Two arrays with no short vector between them. A row holds a pair of beams side by side."""

    linear = False

    def __init__(self, steering: Steering) -> None:
        self.steering = steering
        self.size = steering.rx.array.elements + steering.tx.array.elements
        self._derivatives = [
            np.column_stack([side.own_derivatives(order) for side in (steering.rx, steering.tx)])
            for order in range(3)
        ]

    def table(self, points: Reals, order: int = 0) -> Factors:
        steering = self.steering
        return self._factors(points[:, steering.rx.axes], points[:, steering.tx.axes], order)

    def mesh_table(self, knots: Sequence[Reals], order: int) -> Table:
        """The receiver's coordinates come first."""
        if not self.steering.is_separable:
            return super().mesh_table(knots, order)
        arrivals, departures = (
            side.own_space.mesh([knots[axis] for axis in side.axes])
            for side in (self.steering.rx, self.steering.tx)
        )
        return replace(self._factors(arrivals, departures, order), on_mesh=True)

    def rows(self, V: Complexes, U: Complexes) -> Complexes:
        return np.hstack([np.tile(U.conj().T, (V.shape[1], 1)), V.T.repeat(U.shape[1], axis=0)])

    def _factors(self, arrivals: Reals, departures: Reals, order: int) -> Factors:
        receive = self.steering.rx.own_responses(arrivals, order)
        transmit = self.steering.tx.own_responses(departures, order)
        parts = receive, np.conjugate(transmit, out=transmit), self._derivatives[order]
        if self.steering.is_separable:
            return Factors(*parts)
        return SharedFactors(*parts, dimensions=self.steering.space.dimensions)


@lru_cache(maxsize=8)
def virtual_array(steering: Steering) -> VirtualArray:
    """The shortest exact description of the channel, over all points in range."""
    tx, rx = steering.tx.array, steering.rx.array
    if steering.is_separable and steering.entries > _TOO_SHORT_TO_FACTOR:
        return _Product(steering)
    if steering.space.bends and steering.entries > max(_SHORT, tx.elements, rx.elements):
        return _Product(steering)
    if _has_coarray(steering.tx) and _has_coarray(steering.rx):
        positions = _differences(tx, rx)
        index = np.arange(len(positions))
        if tx.elements > 1 and rx.elements > 1:
            places = np.column_stack([_places(column) for column in positions.T])
            _, first, index = np.unique(places, axis=0, return_index=True, return_inverse=True)
            positions = positions[first]
        if len(positions) <= max(_SHORT, 2 * (tx.elements + rx.elements)):
            return _Coarray(steering, snapped(positions), index.reshape(rx.elements, tx.elements))
    return _Subspace(steering)


def _has_coarray(side: Side) -> bool:
    """Whether each element sees the plane wave that both sides share, times one gain."""
    calibration = calibration_of(side.array)
    uncoupled = calibration is None or calibration.ndim == 1
    plane = not side.curvature and pattern_of(side.array) is None
    return side.sees_every_coordinate and uncoupled and plane


def _places(coordinates: Reals) -> Integers:
    """Each coordinate's rank, where those that differ only by rounding share one."""
    order = np.argsort(coordinates)
    ranks = np.empty(len(order), int)
    ranks[order] = np.cumsum(np.diff(coordinates[order], prepend=-np.inf) > SAME_PLACE)
    return ranks


def _differences(tx: Array, rx: Array) -> Reals:
    """(N_R·N_T, 3): the position whose wave each entry of the channel follows."""
    receive, transmit = (
        np.pad(array.positions_wavelengths, ((0, 0), (0, 1)))[:, :3] for array in (rx, tx)
    )
    return np.asarray((receive[:, None] - transmit).reshape(-1, 3))
