"""Tables over one angle or two, and the cubic splines through them."""

from dataclasses import dataclass
from functools import cache
from itertools import product
from math import comb, prod
from typing import Any

import numpy as np

from beamseek.caching import cached_property
from beamseek.errors import InputError
from beamseek.hints import Complexes, Reals

_SEAM = 2.5  # a table is a full turn if its ends are within this many of its widest steps


@cache
def derivative_orders(dimensions: int, order: int) -> tuple[tuple[int, ...], ...]:
    """What each entry along a table's first axis is: how often it is differentiated in each entry.

    With two angles and `order=2` that is the value, ∂φ, ∂θ, ∂φφ, ∂φθ and ∂θθ.
    """
    orders = [each for each in product(range(order + 1), repeat=dimensions) if sum(each) <= order]
    return tuple(sorted(orders, key=lambda each: (sum(each), [-count for count in each])))


def product_rule(first: Complexes, second: Complexes, dimensions: int) -> Complexes:
    """The table of a product, from the tables of its factors (Leibniz's rule)."""
    table = first[0] * second
    for row, ways, left, right in _leibniz_terms(dimensions, len(first)):
        table[row] += ways * first[left] * second[right]
    return np.asarray(table)


@cache
def _leibniz_terms(dimensions: int, rows: int) -> list[tuple[int, int, int, int]]:
    """Those that differentiate the first factor: the row, the coefficient and each factor's row."""
    orders = derivative_orders(dimensions, 2)[:rows]
    terms = []
    for (row, total), left in product(enumerate(orders), range(1, rows)):
        rest = tuple(whole - taken for whole, taken in zip(total, orders[left], strict=True))
        if min(rest) >= 0:
            terms.append((row, prod(map(comb, total, orders[left])), left, orders.index(rest)))
    return terms


@dataclass(frozen=True, eq=False)
class Pattern:
    """N functions of direction, known on a mesh: what measured elements add to ideal ones."""

    knots: tuple[Reals, ...]  # ascending azimuths, and perhaps elevations, in radians
    values: Complexes  # (azimuths, N) or (azimuths, elevations, N)

    def __call__(self, directions: Reals, order: int) -> Complexes:
        """(derivatives, K, N) at (K, 1) or (K, 2) directions. A missing elevation is zero."""
        axes = len(self.knots)
        given = directions.shape[1]
        points = np.zeros((len(directions), axes))
        points[:, :given] = directions[:, :axes]
        if self.full_turn:
            first = self.knots[0][0]
            points[:, 0] = first + (points[:, 0] - first) % (2 * np.pi)
        orders = [(*each, 0)[:axes] for each in derivative_orders(given, order)]
        parts = [self._spline(points, nu=each) for each in orders]
        return np.stack(parts).view(self.values.dtype)

    @cached_property
    def full_turn(self) -> bool:
        """Whether the azimuths go all the way round."""
        azimuths = self.knots[0]
        return bool(2 * np.pi - np.ptp(azimuths) <= min(_SEAM * np.diff(azimuths).max(), 0.3))

    def require_covered(self, angles_deg: Reals, name: str, axis: int) -> None:
        """Refuse azimuths (axis 0) or elevations (axis 1) outside the mesh."""
        if axis >= len(self.knots):
            if angles_deg.any():
                raise InputError(
                    f"{name} leaves the horizon, and the measured table has azimuths alone; "
                    "measure it over elevations_deg too"
                )
            return
        low, high = np.degrees(self.knots[axis][[0, -1]])
        inside = low - 1e-9 <= angles_deg.min() and angles_deg.max() <= high + 1e-9
        if not inside and not (axis == 0 and self.full_turn):
            raise InputError(
                f"{name} runs from {angles_deg.min():g}° to {angles_deg.max():g}°, "
                f"outside the measured table, which covers {low:g}° to {high:g}°"
            )

    @cached_property
    def _spline(self) -> Any:
        return spline_through(self.knots, np.ascontiguousarray(self.values).view(float), degree=3)

    def __getstate__(self) -> dict[str, Any]:
        return {"knots": self.knots, "values": self.values}


def spline_through(knots: tuple[Reals, ...], values: Reals, degree: int) -> Any:
    """SciPy's spline through real `values`, whose first axes lie along the `knots`."""
    from scipy.interpolate import NdBSpline, make_interp_spline

    splines = []
    for axis, places in enumerate(knots):
        splines.append(make_interp_spline(places, values, min(degree, len(places) - 1), axis=axis))
        values = np.moveaxis(splines[-1].c, 0, axis)
    degrees = tuple(spline.k for spline in splines)
    return NdBSpline(tuple(spline.t for spline in splines), np.ascontiguousarray(values), degrees)
