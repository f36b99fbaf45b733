"""Drawing the truth of a trial."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamseek.hints import Complexes, Reals
from beamseek.model.array import Array
from beamseek.model.beams import Beams, complex_normal
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar
from beamseek.model.scene import Scene
from beamseek.studies.movement import track, unblocked
from beamseek.studies.placement import Placement
from beamseek.studies.schema import MotionTable, SceneTable

_SHARES = np.array([0.15, 0.1, 0.5, 0.25])  # of trials, for each depth in `_fades`


class Truth(NamedTuple):
    angles_deg: Reals  # at the first stage
    scenes: Iterator[Scene]  # one for each stage
    weight: float  # of this trial in a mean over trials


@dataclass(frozen=True)
class World:
    """The distribution of scenes, with the arrays as they truly are but for random errors."""

    table: SceneTable
    prior: Prior
    tx: Array
    rx: Array
    motion: MotionTable | None
    interval_s: float

    @property
    def placement(self) -> Placement:
        return Placement(self.prior)

    @property
    def counts(self) -> range:
        table = self.table
        if table.angles_deg is not None:
            return range(len(table.angles_deg), len(table.angles_deg) + 1)
        if table.targets is not None:
            return range(table.targets[0], table.targets[-1] + 1)
        return self.prior.counts

    @property
    def moves(self) -> bool:
        return bool(self.motion or self.table.rates_deg_s or self.table.jumps)

    def draw(self, rng: np.random.Generator, snr_db: float | None = None) -> Truth:
        """One trial. With `snr_db`, the fades that matter there come more often and weigh less."""
        start = self._directions(rng)
        powers = None
        weight = 1.0
        if self.prior.gains == "constant":
            powers = self._fading(len(start), rng)
            if self.table.fading == "rayleigh" and snr_db is not None and len(start):
                powers, weight = _fades(powers, 10 ** (snr_db / 10), rng)
        scenes = self._scenes(start, powers, rng)
        if powers is not None and not self.moves and not self.table.blockages:
            scenes = repeat(next(scenes))
        return Truth(np.sort(start[:, 0]), scenes, weight)

    def measure(
        self, scene: Scene, radar: Radar, beams: Beams, rng: np.random.Generator
    ) -> NDArray[Any]:
        table = self.table
        readings = table.readings.model_dump(exclude_defaults=True)
        return scene.measure(
            radar, beams, rng, samples=table.samples, waveform=table.waveform, **readings
        )

    def _scenes(
        self, start: Reals, powers: Reals | None, rng: np.random.Generator
    ) -> Iterator[Scene]:
        """`powers` are the targets' for the whole trial; without them each stage draws its own."""
        # Streams of their own, so that a sweep over one flaw leaves all else in the scene alone.
        errors_rng, echoes_rng, motion_rng = rng.spawn(3)
        tx, rx = (self._with_errors(array, errors_rng) for array in (self.tx, self.rx))
        echoes = [self._echoes(echoes_rng) for _ in start] if self.table.echoes else []
        places: Iterator[Reals] = repeat(start)
        if self.moves:
            places = track(
                start, self.placement, self.table, self.motion, self.interval_s, motion_rng
            )
        for stage, directions in enumerate(places, 1):
            if powers is None:
                gains = self._gains(self._fading(len(start), rng), rng)
            elif stage == 1 or self.motion is not None:  # moving a wavelength renews the phase
                gains = self._gains(powers, rng)
            yield Scene(
                directions[:, 0],
                gains * np.sqrt(unblocked(self.table, stage, len(start))),
                tx=tx,
                rx=rx,
                elevations_deg=self._elevations(directions),
                echoes=echoes,
            )

    def _directions(self, rng: np.random.Generator) -> Reals:
        table = self.table
        if table.angles_deg is None:
            number = self.counts[rng.integers(len(self.counts))]
            directions = self.placement.apart(number, table.min_separation_deg, rng)
        else:
            directions = np.array(table.angles_deg, float)[:, None]
            if len(self.placement.ranges_deg) == 2:
                elevations = self.placement.anywhere(len(directions), rng)[:, 1]
                directions = np.column_stack([directions, elevations])
        if table.elevations_deg is not None and directions.shape[1] == 2:
            directions[:, 1] = table.elevations_deg[: len(directions)]
        return directions

    def _elevations(self, directions: Reals) -> Reals | None:
        """Those of the scene hold even when the sensor takes all targets to be at zero."""
        if directions.shape[1] == 2:
            return directions[:, 1]
        fixed = self.table.elevations_deg
        return None if fixed is None else np.array(fixed[: len(directions)])

    def _fading(self, number: int, rng: np.random.Generator) -> Reals:
        rayleigh = self.table.fading == "rayleigh"
        return rng.standard_exponential(number) if rayleigh else np.ones(number)

    def _gains(self, fading: Reals, rng: np.random.Generator) -> Complexes:
        table = self.table
        number = len(fading)
        powers = fading * (table.gain_powers[:number] if table.gain_powers else 1.0)
        phases = rng.uniform(0, 2 * np.pi, number)
        if table.gain_phases_deg is not None:
            phases = np.radians(table.gain_phases_deg[:number])
        return np.asarray(np.sqrt(powers) * np.exp(1j * phases))

    def _with_errors(self, array: Array, rng: np.random.Generator) -> Array:
        table = self.table
        if array.elements == 1 or not (table.phase_error_deg or table.gain_error_db):
            return array
        phase, gain = rng.standard_normal((2, array.elements))
        return array.calibrated(
            10 ** (table.gain_error_db * gain / 20)
            * np.exp(1j * np.radians(table.phase_error_deg) * phase)
        )

    def _echoes(self, rng: np.random.Generator) -> Scene:
        """One target's echoes: anywhere in the range, and together of exactly the given power."""
        low, high = self.placement.ranges_deg.T
        directions = rng.uniform(low, high, (self.table.echoes, len(low)))
        gains = complex_normal(rng, self.table.echoes)
        gains *= 10 ** (self.table.echo_power_db / 20) / np.linalg.norm(gains)
        elevations = directions[:, 1] if len(low) == 2 else None
        return Scene(directions[:, 0], gains, elevations_deg=elevations)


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
