"""Drawing the truth of a trial."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, repeat
from typing import NamedTuple

import numpy as np

from beamseek import checks
from beamseek.errors import InputError, warn
from beamseek.hints import Complexes, Reals
from beamseek.model.array import Array, require_covered
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar
from beamseek.model.scene import Scene
from beamseek.studies.schema import SceneTable

_MOST_TARGETS = 64
_SHARES = np.array([0.15, 0.1, 0.5, 0.25])  # of trials, for each depth in `_fades`


class Truth(NamedTuple):
    angles_deg: Reals
    scenes: Iterator[Scene]  # one for each stage
    weight: float  # of this trial in a mean over trials


@dataclass(frozen=True)
class World:
    """The distribution of scenes, with the arrays as they truly are."""

    table: SceneTable
    prior: Prior
    tx: Array | None
    rx: Array | None

    @property
    def counts(self) -> range:
        table = self.table
        if table.angles_deg is not None:
            return range(len(table.angles_deg), len(table.angles_deg) + 1)
        if table.targets is not None:
            return range(table.targets[0], table.targets[-1] + 1)
        return self.prior.counts

    def check(self, radar: Radar) -> None:
        table, (low, high) = self.table, self.prior.range_deg
        if table.angles_deg is not None and (table.targets or table.min_separation_deg):
            raise InputError("scene.angles_deg leaves no room for targets or min_separation_deg")
        if not self.counts:
            raise InputError(f"scene.targets is {table.targets}; it must be [least, most]")
        most = checks.whole("the number of targets in the scene", self.counts[-1], 0, _MOST_TARGETS)
        if not set(self.counts) <= set(self.prior.counts):
            warn(
                f"prior.targets is {self.prior.targets}, which does not allow for the "
                f"{' to '.join(map(str, sorted({self.counts[0], most})))} targets of the scene"
            )
        for key in ("gain_powers", "gain_phases_deg"):
            values = getattr(table, key)
            if values is not None and len(values) != most:
                raise InputError(f"scene.{key} has {len(values)} entries, for {most} targets")
        if (most - 1) * table.min_separation_deg >= high - low:
            raise InputError(
                f"{most} targets {table.min_separation_deg:g}° apart do not fit in range_deg"
            )
        for angle in table.angles_deg or []:
            if not low <= angle <= high:
                raise InputError(
                    f"scene.angles_deg holds {angle:g}, outside prior.range_deg ({low:g}, {high:g})"
                )
        for side, true, assumed in (("tx", self.tx, radar.tx), ("rx", self.rx, radar.rx)):
            if true is not None:
                require_covered(true, np.array(table.angles_deg or (low, high)), "range_deg")
                if true.elements != assumed.elements:
                    raise InputError(
                        f"scene.{side} has {true.elements} elements, and radar.{side} has "
                        f"{assumed.elements}; they must match"
                    )

    def draw(self, rng: np.random.Generator, snr_db: float | None = None) -> Truth:
        """One trial. With `snr_db`, the fades that matter there come more often and weigh less."""
        angles = self._angles(rng)

        def scene(powers: Reals) -> Scene:
            return Scene(angles, self._gains(powers, rng), tx=self.tx, rx=self.rx)

        def fading() -> Reals:
            rayleigh = self.table.fading == "rayleigh"
            return rng.standard_exponential(len(angles)) if rayleigh else np.ones(len(angles))

        if self.prior.gains == "fluctuating":
            return Truth(np.sort(angles), (scene(fading()) for _ in count()), 1.0)
        powers, weight = fading(), 1.0
        if self.table.fading == "rayleigh" and snr_db is not None and len(angles):
            powers, weight = _fades(powers, 10 ** (snr_db / 10), rng)
        return Truth(np.sort(angles), repeat(scene(powers)), weight)

    def _angles(self, rng: np.random.Generator) -> Reals:
        """Uniform over the arrangements that keep their distance, in random order."""
        if self.table.angles_deg is not None:
            return np.array(self.table.angles_deg, float)
        number = self.counts[rng.integers(len(self.counts))]
        (low, high), gaps = self.prior.range_deg, self.table.min_separation_deg * np.arange(number)
        packed = np.sort(rng.uniform(low, high - gaps.max(initial=0), number))
        return rng.permutation(packed + gaps)

    def _gains(self, fading: Reals, rng: np.random.Generator) -> Complexes:
        table, number = self.table, len(fading)
        powers = fading * (table.gain_powers[:number] if table.gain_powers else 1.0)
        phases = rng.uniform(0, 2 * np.pi, number)
        if table.gain_phases_deg is not None:
            phases = np.radians(table.gain_phases_deg[:number])
        return np.asarray(np.sqrt(powers) * np.exp(1j * phases))


def _fades(powers: Reals, snr: float, rng: np.random.Generator) -> tuple[Reals, float]:
    """Importance sampling: fade one target further, and return the likelihood ratio.

    Nearly all of the mean error comes from gains with |α|² · SNR around one or less. The
    proposal is a mixture of exponentials that includes the true one, so weights stay bounded.
    """
    deep = min(0.6 / snr, 1.0)
    means = np.array([1.0, deep**0.5, deep, min(0.15 / snr, 1.0)])
    powers = powers.copy()
    powers[rng.integers(len(powers))] *= rng.choice(means, p=_SHARES)
    ratios = _SHARES / means * np.exp(powers[:, None] * (1 - 1 / means))
    return powers, float(1 / ratios.sum(axis=1).mean())
