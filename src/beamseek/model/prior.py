"""What is believed about the targets before any measurement."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamseek import checks, limits
from beamseek.errors import InputError, suggestion

_GAINS = ("constant", "fluctuating")


@dataclass(frozen=True)
class Prior:
    """Targets at independent angles, uniform on `range_deg`, with CN(0, `gain_variance`) gains.

    `targets` is their number, or (least, most) when it is unknown and each count is equally
    likely. With `gains="fluctuating"` the gains are drawn anew at each stage.
    """

    targets: int | tuple[int, int] = 1
    range_deg: tuple[float, float] = (-60.0, 60.0)
    gain_variance: float = 1.0
    gains: Literal["constant", "fluctuating"] = "constant"

    def __post_init__(self) -> None:
        vars(self).update(
            targets=_targets(self.targets),
            range_deg=_range(self.range_deg),
            gain_variance=checks.positive("gain_variance", self.gain_variance),
        )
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
        return self.range_deg[0] * np.pi / 180, self.range_deg[1] * np.pi / 180


def _targets(value: object) -> int | tuple[int, int]:
    if not isinstance(value, tuple | list):
        return checks.whole("targets", value, 1, limits.TARGETS)
    if len(value) != 2:
        raise InputError(f"targets must be a number or a pair (least, most); got {value!r}")
    least = checks.whole("the least number of targets", value[0], 0, limits.TARGETS)
    most = checks.whole("the most targets", value[1], max(least, 1), limits.TARGETS)
    return most if least == most else (least, most)


def _range(value: object) -> tuple[float, float]:
    ends = checks.reals("range_deg", value)
    if ends.shape != (2,):
        raise InputError(f"range_deg must be a pair (low, high); got {value!r:.60}")
    low, high = ends.tolist()
    if high - low < 1e-6:
        raise InputError(f"range_deg ({low:g}, {high:g}) is reversed or empty; it needs low < high")
    if low < -180 or high > 180:
        raise InputError(
            f"range_deg ({low:g}, {high:g}) must lie within ±90° for a line array, "
            "and within ±180° for any other"
        )
    return low, high
