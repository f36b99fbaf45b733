"""Antenna arrays: the one place that builds responses and their derivatives."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks, limits
from beamseek.errors import InputError
from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel


@dataclass(frozen=True, eq=False)
class Pattern:
    """What each element of a measured array adds to the response of an ideal one."""

    angles_rad: Reals
    values: Complexes  # (angles, N)

    @cached_property
    def spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.angles_rad, self.values)


@dataclass(frozen=True, eq=False, repr=False)
class Array:
    """An antenna array, made by `ula`, `array_at`, `measured_array` or `read_array`.

    An element at (x, y) wavelengths responds to a wave from φ with exp(2πj (x sin φ + y cos φ)).
    `positions_wavelengths` is (N, 2), measured from the element of least x: the bound depends on
    the phase origin, and this choice makes it independent of the user's coordinates.
    """

    positions_wavelengths: Reals
    _calibration: Complexes | None = None
    _pattern: Pattern | None = None

    @property
    def elements(self) -> int:
        return len(self.positions_wavelengths)

    def response(self, angles_deg: ArrayLike) -> Complexes:
        """The elements' responses, with the shape of `angles_deg` and then an axis of N."""
        angles = checks.reals("angles_deg", angles_deg)
        require_covered(self, angles, "angles_deg")
        flat: Complexes = responses(self, np.radians(angles).ravel())[0]
        return flat.reshape(*angles.shape, self.elements)

    def calibrated(self, gains: ArrayLike) -> "Array":
        """This array with each element's response multiplied by its complex gain."""
        vector = checks.complexes("the calibration", gains)
        if vector.size != self.elements or max(vector.shape, default=1) != self.elements:
            raise InputError(
                f"the calibration has shape {vector.shape}; "
                f"it needs one gain for each of the {self.elements} elements"
            )
        if not vector.any():
            raise InputError("the calibration is all zeros; at least one element must respond")
        earlier = 1 if self._calibration is None else self._calibration
        return replace(self, _calibration=vector.ravel() * earlier)

    def __repr__(self) -> str:
        kind = "measured" if self._pattern else "line" if is_line(self) else "planar"
        return f"Array({kind}, {self.elements} element{'s' * (self.elements > 1)})"


def ula(elements: int, spacing_wavelengths: float = 0.5) -> Array:
    """A uniform line array along x."""
    count = checks.whole("elements", elements, 1, limits.ELEMENTS)
    return array_at(checks.positive("spacing_wavelengths", spacing_wavelengths) * np.arange(count))


def array_at(positions_wavelengths: ArrayLike) -> Array:
    """Elements at (N,) positions along x, or (N, 2) with y towards broadside.

    The order is kept, and the origin does not matter.
    """
    positions = checks.reals("positions_wavelengths", positions_wavelengths)
    if positions.ndim == 1 or positions.shape[1:] == (1,):
        positions = np.column_stack([positions, np.zeros(len(positions))])
    if positions.shape[1:] != (2,):
        raise InputError(
            f"positions_wavelengths has shape {positions.shape}; it must be (N,) or (N, 2)"
        )
    checks.whole("the number of elements", len(positions), 1, limits.ELEMENTS)
    positions -= positions[np.lexsort(positions.T[::-1])[0]].copy()
    aperture = np.hypot(*np.ptp(positions, axis=0))
    if aperture > limits.APERTURE_WAVELENGTHS:
        raise InputError(
            f"the array is {aperture:g} wavelengths across, past the limit of "
            f"{limits.APERTURE_WAVELENGTHS:g}; are the positions in wavelengths?"
        )
    # Rounding drops the last digits that the subtraction leaves, so a shift changes nothing.
    positions = positions.round(11) + 0.0
    positions.flags.writeable = False
    return Array(positions)


def is_line(array: Array) -> bool:
    """Whether the array is ideal and lies along x, so that it sees sin φ alone."""
    return array._pattern is None and not array.positions_wavelengths[:, 1].any()


def require_covered(array: Array, angles_deg: Reals, name: str) -> None:
    """Refuse angles at which a measured array was not measured."""
    if array._pattern is None or not angles_deg.size:
        return
    low, high = np.degrees(array._pattern.angles_rad[[0, -1]])
    if angles_deg.min() < low - 1e-9 or angles_deg.max() > high + 1e-9:
        raise InputError(
            f"{name} runs from {angles_deg.min():g}° to {angles_deg.max():g}°, "
            f"outside the measured table, which covers {low:g}° to {high:g}°"
        )


def responses(array: Array, angles_rad: Reals, order: int = 0) -> Complexes:
    """(order + 1, angles, N): the responses and their first `order` ≤ 2 derivatives in angle."""
    result = _plane_waves(array.positions_wavelengths, np.ascontiguousarray(angles_rad), order)
    if array._pattern is not None:
        pattern = [array._pattern.spline(angles_rad, k) for k in range(order + 1)]
        result = product_rule(result, np.stack(pattern))
    if array._calibration is not None:
        result *= array._calibration
    return result


def product_rule(first: Complexes, second: Complexes) -> Complexes:
    """The derivatives of a product, from those of its factors along their first axes."""
    return np.stack(
        [
            sum(comb(n, k) * first[k] * second[n - k] for k in range(n + 1))
            for n in range(len(first))
        ]
    )


@kernel
def _plane_waves(positions: Reals, angles: Reals, order: int) -> Complexes:
    """Evenly spaced elements differ by one rotation, which saves a sine and a cosine each."""
    result = np.empty((order + 1, len(angles), len(positions)), np.complex128)
    for k in range(len(angles)):
        sine, cosine = 2 * np.pi * np.sin(angles[k]), 2 * np.pi * np.cos(angles[k])
        wave = turn = 1 + 0j
        x = y = step_x = step_y = 0.0
        for n in range(len(positions)):
            if abs(positions[n, 0] - x - step_x) + abs(positions[n, 1] - y - step_y) > 1e-14:
                step_x, step_y = positions[n, 0] - x, positions[n, 1] - y
                phase = step_x * sine + step_y * cosine
                turn = complex(np.cos(phase), np.sin(phase))
            x, y = x + step_x, y + step_y
            wave *= turn
            result[0, k, n] = wave
            rate = x * cosine - y * sine
            if order >= 1:
                result[1, k, n] = complex(-rate * wave.imag, rate * wave.real)
            if order >= 2:
                result[2, k, n] = complex(-rate * rate, -(x * sine + y * cosine)) * wave
    return result
