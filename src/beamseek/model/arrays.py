"""Antenna arrays: their steering vectors, with derivatives, and their form in a file.

Directions are (K,) or (K, 1) azimuths, or (K, 2) azimuths and elevations, in radians. A table of
responses holds derivatives along its first axis, in the order of `patterns.derivative_orders`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks, limits
from beamseek.errors import InputError, warn
from beamseek.hints import Complexes, Reals
from beamseek.model.patterns import Pattern, product_rule
from beamseek.model.waves import plane_waves, snapped, spherical_waves

_KNOTS = ("angles_rad", "elevations_rad")  # the names under which a pattern's mesh is stored


class Logged(NamedTuple):
    """What held-out sweeps showed beside the table that `calibrate_sectors` learnt."""

    level_db: float  # the typical reading of a sector whose table says 0 dB
    level_std_db: float
    angle_std_deg: float  # of the true azimuth about the one that the table gives
    elevation_std_deg: float


@dataclass(frozen=True, eq=False, repr=False)
class Array:
    """An antenna array, made by `ula`, `upa`, `array_at`, `measured_array` or `read_array`.

    x runs along the array, y towards broadside and z up. An element responds to a wave from
    azimuth φ and elevation θ with exp(2πj (x cos θ sin φ + y cos θ cos φ + z sin θ)). In the near
    field, an element at p responds to a target at the distance d along u with
    exp(−2πj (‖d u − p‖ − d)). Either phase is relative to that of the element of least x.

    Attributes
    ----------
    positions_wavelengths : (N, 2) or (N, 3) array
        Measured from the element of least x. The bound depends on the phase origin, and this
        choice makes it independent of the user's coordinates.
    sectors : bool
        True for `measured_sectors`, whose "elements" are a radio's fixed beams.
    """

    positions_wavelengths: Reals
    _calibration: Complexes | None = None  # (N,) gains, or an (N, N) coupling matrix
    _pattern: Pattern | None = None
    sectors: bool = False
    _logged: Logged | None = None
    _offset: tuple[float, ...] = ()  # where the element of least x is, unless at the origin
    _beam_names: tuple[str, ...] = ()  # that a file gave to its sectors, or to its codebook's beams

    @property
    def elements(self) -> int:
        """N, the number of elements."""
        return len(self.positions_wavelengths)

    @property
    def beam_names(self) -> tuple[str, ...]:
        """The names that a file gave to the sectors, in their order, such as a radio's own IDs."""
        return beam_names_of(self, self.elements) if self.sectors else ()

    def response(
        self,
        angles_deg: ArrayLike,
        elevations_deg: ArrayLike | None = None,
        distances_wavelengths: ArrayLike | None = None,
    ) -> Complexes:
        """The steering vectors towards some directions, or some points in the near field.

        Parameters
        ----------
        angles_deg : array_like
            Azimuths, from broadside towards +x.
        elevations_deg : array_like, optional
            Elevations, broadcast against the azimuths. Zero if left out.
        distances_wavelengths : array_like, optional
            Likewise. The distance and the direction are then both from the origin of the positions
            that the array was made from; see `centred`. Left out, the waves are plane.

        Returns
        -------
        complex array
            With the shape of the angles, and then an axis of N.
        """
        return response_at(self, angles_deg, elevations_deg, distances_wavelengths, sends=False)

    def centred(self) -> "Array":
        """This array with its origin at the mean of its elements.

        The origin matters only in the near field, where angles and distances are measured from it.
        That of `ula` and `upa` is their first element.
        """
        return replace(self, _offset=tuple((-self.positions_wavelengths.mean(axis=0)).tolist()))

    def calibrated(self, gains: ArrayLike) -> "Array":
        """This array with each element's response multiplied by its complex gain.

        Parameters
        ----------
        gains : (N,) complex array_like
            The channels' errors, not their corrections.
        """
        vector = checks.complexes("the calibration", gains)
        if vector.size != self.elements or max(vector.shape, default=1) != self.elements:
            raise InputError(
                f"the calibration has shape {vector.shape}; "
                f"it needs one gain for each of the {self.elements} elements"
            )
        if not vector.any():
            raise InputError("the calibration is all zeros; at least one element must respond")
        earlier = np.ones(self.elements) if self._calibration is None else self._calibration
        return replace(self, _calibration=(earlier.T * vector.ravel()).T)

    def coupled(self, matrix: ArrayLike) -> "Array":
        """This array with mutual coupling: each steering vector a becomes `matrix @ a`.

        Parameters
        ----------
        matrix : (N, N) complex array_like
        """
        coupling = checks.complexes("the coupling", matrix)
        size = self.elements
        if coupling.shape != (size, size):
            raise InputError(f"the coupling has shape {coupling.shape}; it must be {size, size}")
        if not coupling.any():
            raise InputError("the coupling is all zeros; at least one element must respond")
        earlier = np.ones(size) if self._calibration is None else self._calibration
        combined = coupling * earlier if earlier.ndim == 1 else coupling @ earlier
        return replace(self, _calibration=combined)

    def without(self, elements: ArrayLike) -> "Array":
        """This array less some dead elements. The others keep their places.

        Parameters
        ----------
        elements : int, or list of int
            Counted from 0.
        """
        last = self.elements - 1
        dead = [checks.whole("an element", each, 0, last) for each in np.ravel(elements).tolist()]
        kept = np.setdiff1d(np.arange(self.elements), dead)
        if not kept.size:
            raise InputError("every element is left out; at least one must stay")
        gains = self._calibration
        if gains is not None and gains.ndim == 2:
            warn("what the dead elements couple into the others is left out, so learn the mismatch")
            gains = gains[:, kept]
        array = array_at(self.positions_wavelengths[kept] + (self._offset or 0.0))
        pattern = self._pattern
        if pattern is not None:
            pattern = Pattern(pattern.knots, pattern.values.take(kept, axis=-1))
        names = self.beam_names
        return replace(
            self,
            positions_wavelengths=array.positions_wavelengths,
            _offset=array._offset,
            _calibration=None if gains is None else gains[kept],
            _pattern=pattern,
            _beam_names=tuple(names[k] for k in kept) if names else self._beam_names,
        )

    def __repr__(self) -> str:
        if self.sectors:
            return f"Array({self.elements} measured sector{'s' * (self.elements > 1)})"
        upright = self.positions_wavelengths[:, 2:].any()
        kind = "line" if is_line(self) else "3-D" if upright else "planar"
        kind = "measured" if self._pattern else kind
        return f"Array({kind}, {self.elements} element{'s' * (self.elements > 1)})"


def ula(elements: int, spacing_wavelengths: float = 0.5) -> Array:
    """A uniform line array along x.

    Parameters
    ----------
    elements : int
    spacing_wavelengths : float
        Between neighbouring elements.
    """
    count = checks.whole("elements", elements, 1, limits.ELEMENTS)
    return array_at(checks.positive("spacing_wavelengths", spacing_wavelengths) * np.arange(count))


def upa(columns: int, rows: int, spacing_wavelengths: float = 0.5) -> Array:
    """A uniform panel in the x–z plane, facing y.

    Parameters
    ----------
    columns, rows : int
        Element n is in column `n % columns` and row `n // columns`, counted from the bottom.
    spacing_wavelengths : float
        Between neighbouring columns, and between neighbouring rows.
    """
    across = checks.whole("columns", columns, 1)
    up = checks.whole("rows", rows, 1)
    checks.whole("columns × rows", across * up, 1, limits.ELEMENTS)
    row, column = np.divmod(np.arange(across * up), across)
    spacing = checks.positive("spacing_wavelengths", spacing_wavelengths)
    return array_at(spacing * np.column_stack([column, 0 * row, row]))


def array_at(positions_wavelengths: ArrayLike) -> Array:
    """An array of isotropic elements at any positions.

    Parameters
    ----------
    positions_wavelengths : (N,), (N, 2) or (N, 3) array_like
        x along the array, then y towards broadside, then z up. A panel's face is x and z.
        The order is kept. The origin matters only in the near field.
    """
    positions = checks.reals("positions_wavelengths", positions_wavelengths)
    if positions.ndim == 1 or positions.shape[1:] == (1,):
        positions = np.column_stack([positions, np.zeros(len(positions))])
    if positions.shape[1:] not in ((2,), (3,)):
        raise InputError(
            f"positions_wavelengths has shape {positions.shape}; it must be (N,), (N, 2) or (N, 3)"
        )
    checks.whole("the number of elements", len(positions), 1, limits.ELEMENTS)
    offset = positions[np.lexsort(positions.T[::-1])[0]].copy()
    positions -= offset
    aperture = np.linalg.norm(np.ptp(positions, axis=0))
    if aperture > limits.APERTURE_WAVELENGTHS:
        raise InputError(
            f"the array is {aperture:g} wavelengths across, past the limit of "
            f"{limits.APERTURE_WAVELENGTHS:g}; are the positions in wavelengths?"
        )
    # Rounding drops the last digits that the subtraction leaves, so a shift changes nothing.
    positions = snapped(positions.round(11))
    positions.flags.writeable = False
    return Array(positions, _offset=tuple(offset.tolist()) if offset.any() else ())


def with_pattern(array: Array, pattern: Pattern) -> Array:
    """The ideal `array`, with each element's response multiplied by its measured pattern."""
    return replace(array, _pattern=pattern)


def pattern_of(array: Array) -> Pattern | None:
    return array._pattern


def calibration_of(array: Array) -> Complexes | None:
    """(N,) gains or an (N, N) coupling matrix, if the array has either."""
    return array._calibration


def with_logged(array: Array, logged: Logged) -> Array:
    return replace(array, _logged=logged)


def logged_of(array: Array) -> Logged | None:
    return array._logged


def with_beam_names(array: Array, names: Sequence[str]) -> Array:
    return replace(array, _beam_names=tuple(names))


def beam_names_of(array: Array, count: int) -> tuple[str, ...]:
    """The names of its `count` beams, or none."""
    return array._beam_names if len(array._beam_names) == count else ()


def is_line(array: Array) -> bool:
    """Whether the array is ideal and lies along x, so that it sees sin φ alone."""
    return array._pattern is None and not array.positions_wavelengths[:, 1:].any()


def require_covered(array: Array, angles_deg: Reals, name: str, axis: int = 0) -> None:
    """Refuse azimuths (or with `axis=1`, elevations) at which a measured array was not measured."""
    if array._pattern is not None and angles_deg.size:
        array._pattern.require_covered(angles_deg, name, axis)


def reach_of(array: Array) -> float:
    """How far its farthest element is from its origin, in wavelengths."""
    positions = array.positions_wavelengths + (array._offset or 0.0)
    return float(np.linalg.norm(positions, axis=1).max())


def require_positions(array: Array, name: str) -> None:
    """Refuse to put a measured table in the near field."""
    if array._pattern is not None:
        raise InputError(
            f"{name} needs the elements' positions, and a measured table has none: it holds their "
            "response at one distance only; describe the array by ula, upa or array_at"
        )


def response_at(
    array: Array,
    azimuth: ArrayLike,
    elevation: ArrayLike | None = None,
    distance: ArrayLike | None = None,
    *,
    sends: bool,
) -> Complexes:
    """`Array.response`. For an array that `sends` it is a_T; see `steering.Side.curvature`."""
    given = {"angles_deg": checks.reals("angles_deg", azimuth)}
    require_covered(array, given["angles_deg"], "angles_deg")
    if elevation is not None:
        given["elevations_deg"] = checks.reals("elevations_deg", elevation)
        require_covered(array, given["elevations_deg"], "elevations_deg", axis=1)
    columns = [np.radians(angles) for angles in given.values()]
    curvature = 0.0
    if distance is not None:
        require_positions(array, "distances_wavelengths")
        given["distances_wavelengths"] = checked_distances(distance)
        columns.append(1 / given["distances_wavelengths"])
        curvature = -1.0 if sends else 1.0
    try:
        points = np.stack(np.broadcast_arrays(*columns), axis=-1)
    except ValueError:
        shapes = " and ".join(f"{name} has shape {each.shape}" for name, each in given.items())
        raise InputError(f"{shapes}; they need one entry each for every direction") from None
    flat: Complexes = responses(array, points.reshape(-1, len(columns)), 0, curvature)[0]
    return flat.reshape(*points.shape[:-1], array.elements)


def checked_distances(value: ArrayLike) -> Reals:
    distances = checks.reals("distances_wavelengths", value)
    if np.any(distances < 1 / limits.MAGNITUDE):
        raise InputError(f"distances_wavelengths must be above zero; got {value!r:.60}")
    return distances


def responses(array: Array, directions: Reals, order: int = 0, curvature: float = 0.0) -> Complexes:
    """(derivatives, K, N): the steering vectors, and their derivatives up to `order` ≤ 2.

    With a `curvature`, each direction has one more entry. Their product is one over the distance.
    """
    if directions.ndim == 1:
        directions = directions[:, None]
    positions = array.positions_wavelengths
    if curvature:
        offset = np.array(array._offset or 0 * positions[0])
        table = spherical_waves(positions + offset, offset, directions, order, curvature)
    else:
        table = plane_waves(positions, directions, order)
    if array._pattern is not None:
        table = product_rule(table, array._pattern(directions, order), directions.shape[1])
    if (calibration := array._calibration) is not None:
        table = table * calibration if calibration.ndim == 1 else table @ calibration.T
    return table


def packed_array(array: Array) -> dict[str, Complexes]:
    """The array as named plain arrays, for the files that hold one."""
    parts = {"positions_wavelengths": array.positions_wavelengths}
    if (calibration := calibration_of(array)) is not None:
        parts["calibration"] = calibration
    if (pattern := pattern_of(array)) is not None:
        parts |= dict(zip(_KNOTS, pattern.knots, strict=False)) | {"pattern": pattern.values}
    if array._offset:
        parts["offset_wavelengths"] = np.array(array._offset)
    if (logged := logged_of(array)) is not None:
        parts["logged"] = np.array(logged)
    if array._beam_names:
        parts["beam_names"] = np.array(array._beam_names)
    return parts | ({"sectors": np.array(True)} if array.sectors else {})


def unpacked_array(parts: Mapping[str, Complexes]) -> Array:
    """The array that `packed_array` was given, to the last digit, and checked like a user's."""
    array = array_at(parts["positions_wavelengths"])
    positions = parts["positions_wavelengths"]
    if positions.dtype == float and np.allclose(positions, array.positions_wavelengths, 0, 1e-8):
        positions.flags.writeable = False
        array = replace(array, positions_wavelengths=positions)
    if "offset_wavelengths" in parts:
        offset = checks.reals("the origin", parts["offset_wavelengths"]).reshape(positions[0].shape)
        array = replace(array, _offset=tuple(offset.tolist()))
    if "pattern" in parts:
        knots = tuple(
            checks.reals("the table's angles", parts[key]) for key in _KNOTS if key in parts
        )
        values = checks.complexes("the table", parts["pattern"])
        array = with_pattern(
            array, Pattern(knots, values.reshape(*map(len, knots), array.elements))
        )
    if "calibration" in parts:
        calibration = parts["calibration"]
        array = (
            array.calibrated(calibration) if calibration.ndim == 1 else array.coupled(calibration)
        )
    if "logged" in parts:
        array = with_logged(array, Logged(*checks.reals("the level", parts["logged"]).tolist()))
    if "beam_names" in parts:
        array = with_beam_names(array, [str(name) for name in parts["beam_names"].ravel()])
    return replace(array, sectors="sectors" in parts)


def covered_deg(array: Array, axis: int = 0) -> tuple[float, float]:
    """The azimuths, or with `axis=1` the elevations, at which an array's response is known."""
    pattern = pattern_of(array)
    if pattern is None or (axis == 0 and pattern.full_turn):
        return (-90.0, 90.0) if axis else (-180.0, 180.0)
    low, high = np.degrees(pattern.knots[axis][[0, -1]]) if axis < len(pattern.knots) else (0, 0)
    return float(low), float(high)
