"""What is believed about the targets before any measurement, and how they move."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from beamseek import checks, limits
from beamseek.errors import InputError, suggestion
from beamseek.hints import Reals
from beamseek.model.coordinates import QUANTITIES, Coordinate, Space
from beamseek.model.density import Density, checked_density

_GAINS = ("constant", "fluctuating")


@dataclass(frozen=True)
class Motion:
    """Nearly constant angular rates, which drift as a random walk, and a rare jump.

    Each angle of a target moves independently, by the same rule, and turns back at an end of its
    range. So does the logarithm of any distance, with the same rates in radians: a target moves
    along the line of sight about as fast as across it, so 1°/s goes with 1.7% of the distance a
    second.

    Parameters
    ----------
    rate_deg_s : float
        The standard deviation of a new target's rate.
    rate_drift_deg_s : float
        The standard deviation of that rate's change over one second. It grows with the root of
        the time.
    jump_probability : float
        The chance that a target is anywhere in the range when it is next measured. It counts once
        between two updates, however many predictions lie between them.
    """

    rate_deg_s: float
    rate_drift_deg_s: float
    jump_probability: float = 1e-3

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            vars(self)[name] = checks.non_negative(name, value)
        if self.jump_probability > 1:
            raise InputError(f"jump_probability is {self.jump_probability:g}; it cannot exceed 1")


@dataclass(frozen=True)
class Prior:
    """Targets in independent directions, with complex Gaussian gains.

    Parameters
    ----------
    targets : int or (int, int)
        How many there are, or the least and the most when each count is equally likely.
    range_deg : (float, float)
        Their azimuths. `(-180, 180)` and `(0, 360)` are the full circle, which has no ends.
    gain_variance : float
        Each gain is CN(0, `gain_variance`). With an unknown noise the SNR is learnt instead.
    gains : "constant" or "fluctuating"
        Fluctuating gains are drawn anew at each stage, as in Swerling's case II.
    motion : Motion, optional
        How the targets move when `Sensor.predict` lets time pass.
    elevation_range_deg : (float, float), optional
        Makes elevation a second unknown, uniform in this range.
    density : (angles_deg, weights), optional
        The shape of the prior over azimuth, at any scale: linear between these points, and zero
        beyond them. Uniform if left out.
    departure_range_deg : (float, float), optional
        Makes each target's azimuth at the transmit array an unknown of its own, uniform in this
        range: H = Σ α a_R(angle) a_T(departure)ᴴ. This is a path of a link, or a target of a
        bistatic radar. An elevation or a distance is then that from the receiver alone.
    distance_range_wavelengths : (float, float), optional
        Puts the targets in the near field, and makes each one's distance from the arrays' origin an
        unknown, uniform in this range.
    """

    targets: int | tuple[int, int] = 1
    range_deg: tuple[float, float] = (-60.0, 60.0)
    gain_variance: float = 1.0
    gains: Literal["constant", "fluctuating"] = "constant"
    motion: Motion | None = None
    elevation_range_deg: tuple[float, float] | None = None
    density: tuple[Any, Any] | None = None
    departure_range_deg: tuple[float, float] | None = None
    distance_range_wavelengths: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        vars(self).update(
            targets=_targets(self.targets),
            range_deg=_azimuths("range_deg", self.range_deg),
            gain_variance=checks.positive("gain_variance", self.gain_variance),
        )
        if self.elevation_range_deg is not None:
            vars(self)["elevation_range_deg"] = _elevations(self.elevation_range_deg)
        if self.departure_range_deg is not None:
            departures = _azimuths("departure_range_deg", self.departure_range_deg)
            vars(self)["departure_range_deg"] = departures
        if self.distance_range_wavelengths is not None:
            vars(self)["distance_range_wavelengths"] = _distances(self.distance_range_wavelengths)
        if self.density is not None:
            vars(self)["density"] = checked_density(self.density, self.range_deg)
        if not isinstance(self.motion, Motion | None):
            raise InputError(f"motion must be Motion(rate_deg_s, ...); got {self.motion!r:.60}")
        if not isinstance(self.gains, str) or self.gains not in _GAINS:
            raise InputError(f"gains is {self.gains!r}; {suggestion(str(self.gains), _GAINS)}")

    @property
    def counts(self) -> range:
        """The numbers of targets that there may be."""
        if isinstance(self.targets, int):
            return range(self.targets, self.targets + 1)
        return range(self.targets[0], self.targets[1] + 1)

    @property
    def range_rad(self) -> tuple[float, float]:
        """`range_deg` in radians."""
        return self.range_deg[0] * np.pi / 180, self.range_deg[1] * np.pi / 180


@lru_cache(maxsize=16)
def space_of(prior: Prior) -> Space:
    """The coordinates that the prior makes unknown."""
    coordinates = []
    for quantity in QUANTITIES:
        if (ends := getattr(prior, quantity.range_name)) is not None:
            coordinates.append(Coordinate(quantity, *quantity.unit.to_internal(ends).tolist()))
    if prior.density is not None:
        density = Density(prior.density, np.array(prior.range_rad))
        coordinates[0] = replace(coordinates[0], density=density)
    return Space(tuple(coordinates))


def gains_change(prior: Prior) -> bool:
    """Whether the gains are renewed during a run, at each stage or at each prediction."""
    return prior.gains == "fluctuating" or prior.motion is not None


def _targets(value: object) -> int | tuple[int, int]:
    if not isinstance(value, tuple | list):
        return checks.whole("targets", value, 1, limits.TARGETS)
    if len(value) != 2:
        raise InputError(f"targets must be a number or a pair (least, most); got {value!r}")
    least = checks.whole("the least number of targets", value[0], 0, limits.TARGETS)
    most = checks.whole("the most targets", value[1], max(least, 1), limits.TARGETS)
    return most if least == most else (least, most)


def _range(name: str, value: object) -> tuple[float, float]:
    ends = checks.reals(name, value)
    if ends.shape != (2,):
        raise InputError(f"{name} must be a pair (low, high); got {value!r:.60}")
    low, high = ends.tolist()
    if high - low < 1e-6:
        raise InputError(f"{name} ({low:g}, {high:g}) is reversed or empty; it needs low < high")
    return low, high


def _azimuths(name: str, value: object) -> tuple[float, float]:
    low, high = _range(name, value)
    if low < -180 or high > 360 or high - low > 360:
        raise InputError(
            f"{name} ({low:g}, {high:g}) must lie within ±90° for a line array, and for any "
            "other be at most one turn, within ±180° or 0° to 360°"
        )
    return low, high


def _elevations(value: object) -> tuple[float, float]:
    low, high = _range("elevation_range_deg", value)
    if low < -90 or high > 90:
        raise InputError(f"elevation_range_deg ({low:g}, {high:g}) must lie within ±90°")
    return low, high


def _distances(value: object) -> tuple[float, float]:
    low, high = _range("distance_range_wavelengths", value)
    if low <= 0 or high > limits.DISTANCE_RATIO * low:
        raise InputError(
            f"distance_range_wavelengths ({low:g}, {high:g}) must start above zero, and end at "
            f"most {limits.DISTANCE_RATIO:,.0f} times as far"
        )
    return low, high


def rate_stds(motion: Motion, space: Space, points: Reals) -> tuple[Reals, Reals]:
    """At (…, dimensions) points: those of a new target's rates, and of their change in a second."""
    paces = space.paces(points)
    return np.radians(motion.rate_deg_s) * paces, np.radians(motion.rate_drift_deg_s) * paces
