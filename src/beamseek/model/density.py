"""A prior density over azimuth, linear between the points of a table."""

import numpy as np

from beamseek import checks
from beamseek.errors import InputError
from beamseek.hints import Reals

_TURN = 2 * np.pi

DensityTable = tuple[tuple[float, ...], tuple[float, ...]]


def checked_density(value: object, range_deg: tuple[float, float]) -> DensityTable:
    """The user's `(angles_deg, weights)`, in ascending order."""
    try:
        given_angles, given_weights = value  # type: ignore[misc]
    except (TypeError, ValueError):
        raise InputError(
            f"density must be a pair (angles_deg, weights); got {value!r:.60}"
        ) from None
    angles = np.squeeze(checks.reals("the density's angles", given_angles))  # type: ignore[has-type]
    weights = np.squeeze(checks.numbers("the density's weights", given_weights))  # type: ignore[has-type]
    if angles.ndim != 1 or weights.shape != angles.shape or len(angles) < 2:
        raise InputError(
            f"density has angles of shape {angles.shape} and weights of shape {weights.shape}; it "
            "cannot be empty, and needs two vectors of one length, with at least two entries"
        )
    if np.iscomplexobj(weights) or not np.isfinite(weights).all():
        raise InputError("the density's weights must be real and finite")
    if weights.min() < 0:
        raise InputError(
            f"the density is negative ({weights.min():g}) at {angles[weights.argmin()]:g}°; "
            "weights are not in decibels"
        )
    order = np.argsort(angles, kind="stable")
    table = tuple(angles[order].tolist()), tuple(weights[order].astype(float).tolist())
    Density(table, np.radians(range_deg))  # refuses one with no mass in the range
    return table


class Density:
    """The table as a probability density over a range, in radians. It is zero beyond the table."""

    def __init__(self, table: DensityTable, range_rad: Reals) -> None:
        angles = np.radians(table[0])
        weights = np.array(table[1]) / (max(table[1]) or 1.0)
        # A table from 0° to 360° also covers −20°, where it says 340°.
        comes_round = angles[-1] - _TURN > range_rad[0] or angles[0] + _TURN < range_rad[1]
        is_one_turn = np.ptp(angles) < _TURN + 1e-9
        if range_rad[1] - range_rad[0] > _TURN - 1e-9 or (comes_round and is_one_turn):
            angles, weights = _round_the_circle(angles, weights)
        if angles[-1] - angles[0] < 1e-8:
            raise InputError("the density's angles span no width; it needs at least 10⁻⁶ degrees")
        self._bend_angles, self._bends = _second_differences(angles, weights)
        low = max(range_rad[0], angles[0])
        high = min(range_rad[1], angles[-1])
        within = (low <= angles) & (angles <= high)
        ends = np.interp((low, high), angles, weights)
        self._angles = np.concatenate([[low], angles[within], [high]])
        heights = np.concatenate([ends[:1], weights[within], ends[1:]])
        areas = np.diff(self._angles) * (heights[1:] + heights[:-1]) / 2
        if high <= low or not areas.sum() > 0:
            raise InputError("the density is zero throughout range_deg; it needs some weight there")
        self._heights = heights / areas.sum()
        self._below = np.append(0, np.cumsum(areas)) / areas.sum()

    def log(self, angles: Reals) -> Reals:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(np.interp(angles, self._angles, self._heights, 0, 0)))

    def log_mass(self, centres: Reals, widths: Reals) -> Reals:
        """The log probability of each cell."""
        mass = self.cumulative(centres + widths / 2) - self.cumulative(centres - widths / 2)
        # That difference is all rounding in a tail, or in a very narrow cell.
        rough = np.log(np.maximum(mass, 1e-300))
        return np.where(mass > 1e-10, rough, self.log(centres) + np.log(widths))

    def cumulative(self, angles: Reals) -> Reals:
        angles = np.clip(angles, self._angles[0], self._angles[-1])
        piece = self._angles.searchsorted(angles, "right") - 1
        mean_height = (self._heights[piece] + np.interp(angles, self._angles, self._heights)) / 2
        return np.asarray(self._below[piece] + (angles - self._angles[piece]) * mean_height)

    def quantile(self, probabilities: Reals) -> Reals:
        """The inverse of `cumulative`: a root of a quadratic within each piece."""
        last = np.flatnonzero(np.diff(self._below))[-1]
        piece = np.minimum(self._below.searchsorted(probabilities, "right") - 1, last)
        rest = probabilities - self._below[piece]
        height = self._heights[piece]
        slope = np.diff(self._heights)[piece] / np.diff(self._angles)[piece]
        root = np.sqrt(np.maximum(height**2 + 2 * slope * rest, 0))
        return np.asarray(self._angles[piece] + 2 * rest / (height + root + 1e-300))

    def curvature(self, angles: Reals) -> Reals:
        """−∂² log p: what the prior adds to the Fisher information of an angle."""
        return -np.interp(angles, self._bend_angles, self._bends)


def _round_the_circle(angles: Reals, weights: Reals) -> tuple[Reals, Reals]:
    """The table over several turns. Its ends are joined unless the gap exceeds its steps."""
    angles = angles - _TURN * np.round(angles[0] / _TURN)
    gap = angles[0] + _TURN - angles[-1]
    if gap < -1e-9:
        raise InputError("the density's angles span more than one turn")
    if gap > np.diff(angles).max() + 1e-9:
        angles = np.pad(angles, 1, "edge")
        weights = np.pad(weights, 1)
    turns = np.add.outer(_TURN * np.arange(-2, 3), angles).ravel()
    return np.maximum.accumulate(turns), np.tile(weights, 5)


def _second_differences(angles: Reals, weights: Reals) -> tuple[Reals, Reals]:
    """Of the log weights, and where they stand. A step or an edge of the support has none."""
    steps = np.diff(angles)
    smooth = (weights[:-1] > 0) & (weights[1:] > 0) & (steps > 0)
    slopes = np.diff(np.log(weights + 1e-300)) / np.where(smooth, steps, 1)
    bends = 2 * np.diff(slopes) / (steps[1:] + steps[:-1] + 1e-300) * (smooth[1:] & smooth[:-1])
    return (angles[1:-1], bends) if len(bends) else (angles, np.zeros(2))
