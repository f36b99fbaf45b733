"""The transmit and receive arrays as one.

A unit target's channel a_R a_Tᴴ has N_R·N_T entries but few degrees of freedom: two uniform
arrays have only N_R + N_T − 1 distinct phases. The virtual array is a short vector v(φ), of D
entries, of which the channel is a fixed linear function. Inference then never needs both sides.
"""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.model.array import Array, is_line, product_rule, responses

_SHORT = 256  # a virtual array of up to this many entries is not worth compressing


class VirtualArray(ABC):
    """v(φ), and the linear maps from it to what the beams see."""

    size: int
    """D."""

    plain: bool = False
    """One side is a single element, and v lists the channel's entries as they are."""

    lattice: Reals | None = None
    """Evenly spaced positions x, if v = exp(2πj x sin φ)."""

    @abstractmethod
    def table(self, angles_rad: Reals, order: int = 0) -> Complexes:
        """(order + 1, angles, D): v and its derivatives."""

    @abstractmethod
    def at_receiver(self, V: Complexes) -> Complexes:
        """(M_T, N_R, D): the maps from v to the columns of H V."""

    @abstractmethod
    def at_transmitter(self, U: Complexes) -> Complexes:
        """(M_R, N_T, D): the maps from v to the rows of Uᴴ H."""

    def rows(self, V: Complexes, U: Complexes) -> Complexes:
        """(M_T·M_R, D): the map from v to Uᴴ H V, with its columns stacked."""
        if self.plain:
            return (V.T if len(U) == 1 else V) * U.conj().T
        return (U.conj().T @ self.at_receiver(V)).reshape(-1, self.size)


class _Coarray(VirtualArray):
    """Ideal arrays: H[r, t] is the wave at the position x_r − x_t, times the calibrations."""

    def __init__(self, tx: Array, rx: Array, positions: Reals, index: Integers) -> None:
        self._array, self._index, self.size = Array(positions), index, len(positions)
        self._gains = np.ones(index.shape, complex)
        if rx._calibration is not None:
            self._gains *= rx._calibration[:, None]
        if tx._calibration is not None:
            self._gains *= tx._calibration.conj()
        self.plain = 1 in index.shape and bool((self._gains == 1).all())
        steps = np.diff(positions[:, 0])
        if is_line(self._array) and len(steps) and np.ptp(steps) < 1e-13:
            self.lattice = positions[:, 0].copy()

    def table(self, angles_rad: Reals, order: int = 0) -> Complexes:
        return responses(self._array, angles_rad, order)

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


class _Subspace(VirtualArray):
    """Any arrays: v holds the channel's coordinates in a basis that spans it over the range."""

    def __init__(self, tx: Array, rx: Array, range_rad: tuple[float, float]) -> None:
        self._tx, self._rx = tx, rx
        entries = tx.elements * rx.elements
        self._whole = entries <= max(_SHORT, tx.elements, rx.elements)
        self._basis = np.eye(entries, dtype=complex) if self._whole else self._span(range_rad)
        self.size = self._basis.shape[1]
        self._cube = self._basis.reshape(rx.elements, tx.elements, self.size)

    def _span(self, range_rad: tuple[float, float]) -> Complexes:
        samples = 64 + int(4 * beamwidths(self._tx, self._rx, range_rad))
        if self._tx._pattern or self._rx._pattern:  # a table's noise takes more directions
            samples += 512
        nodes = np.cos(np.linspace(0, np.pi, samples))  # denser at the ends, as Chebyshev's
        channels = self._channels(np.interp(nodes, (-1, 1), range_rad), 0)[0]
        basis, strengths, _ = np.linalg.svd(channels.T, full_matrices=False)
        return np.ascontiguousarray(basis[:, strengths > 1e-13 * strengths[0]])

    def _channels(self, angles_rad: Reals, order: int) -> Complexes:
        arriving = responses(self._rx, angles_rad, order)[..., None]
        leaving = responses(self._tx, angles_rad, order).conj()[..., None, :]
        return product_rule(arriving, leaving).reshape(order + 1, len(angles_rad), -1)

    def table(self, angles_rad: Reals, order: int = 0) -> Complexes:
        if self._whole:
            return self._channels(angles_rad, order)
        pieces = np.array_split(angles_rad, 1 + len(angles_rad) * len(self._basis) // 2**20)
        basis = self._basis.conj()
        return np.concatenate([self._channels(piece, order) @ basis for piece in pieces], axis=1)

    def at_receiver(self, V: Complexes) -> Complexes:
        return np.tensordot(V, self._cube, (0, 1))

    def at_transmitter(self, U: Complexes) -> Complexes:
        return np.tensordot(U.conj(), self._cube, (0, 0))


@lru_cache(maxsize=8)
def virtual_array(tx: Array, rx: Array, range_rad: tuple[float, float]) -> VirtualArray:
    """The shortest exact description of these arrays' channel over the range."""
    if tx._pattern is None and rx._pattern is None:
        positions = differences(tx, rx)
        index = np.arange(len(positions))
        if tx.elements > 1 and rx.elements > 1:
            positions, index = np.unique(positions, axis=0, return_inverse=True)
        if len(positions) <= max(_SHORT, 2 * (tx.elements + rx.elements)):
            return _Coarray(tx, rx, positions, index.reshape(rx.elements, tx.elements))
    return _Subspace(tx, rx, range_rad)


def differences(tx: Array, rx: Array) -> Reals:
    """(N_R·N_T, 2): the position whose wave each entry of the channel follows."""
    apart = rx.positions_wavelengths[:, None] - tx.positions_wavelengths
    return np.asarray(apart.round(11).reshape(-1, 2) + 0.0)


@lru_cache(maxsize=8)
def beamwidths(tx: Array, rx: Array, range_rad: tuple[float, float]) -> float:
    """How many of the two arrays' narrowest joint beams fit in the range."""
    return (_aperture(tx, range_rad) + _aperture(rx, range_rad)) * (range_rad[1] - range_rad[0])


def _aperture(array: Array, range_rad: tuple[float, float]) -> float:
    """In wavelengths; for a measured array, that of a uniform one whose response turns as fast."""
    across = float(np.hypot(*np.ptp(array.positions_wavelengths, axis=0)))
    if array._pattern is None:
        return across
    value, slope = responses(array, np.linspace(*range_rad, 512), 1)
    power = np.sum(np.abs(value) ** 2, axis=1)
    along = np.abs(np.sum(value.conj() * slope, axis=1)) ** 2 / power
    rate = np.sqrt(np.maximum(np.sum(np.abs(slope) ** 2, axis=1) - along, 0) / power)
    return max(across, float(np.quantile(rate, 0.9) * np.sqrt(3) / np.pi))
