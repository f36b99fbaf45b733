"""The truth of a trial: where the targets are, how they move, and what flaws the arrays have.

Points are rows in the users' units here, since a scenario gives them so.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamseek.errors import InputError
from beamseek.hints import Complexes, Reals
from beamseek.model.arrays import Array
from beamseek.model.beams import Beams, complex_normal
from beamseek.model.coordinates import DISTANCE, QUANTITIES, Space
from beamseek.model.prior import Prior, space_of
from beamseek.model.radar import Radar
from beamseek.model.scene import Scene
from beamseek.studies.schema import MotionTable, SceneTable

_SHARES = np.array([0.15, 0.1, 0.5, 0.25])  # of trials, for each depth in `_fades`

_ATTEMPTS = 10_000  # at placing targets apart; a second's work

_STILL = MotionTable(rate_deg_s=0.0, rate_drift_deg_s=0.0, jump_probability=0.0)


@dataclass(frozen=True)
class Placement:
    """The points that a prior allows."""

    prior: Prior

    @property
    def space(self) -> Space:
        return space_of(self.prior)

    @property
    def ranges(self) -> Reals:
        """(dimensions, 2): the ends of each range, as the prior gives them."""
        return np.array([getattr(self.prior, each.range_name) for each in self.space.quantities])

    def anywhere(self, count: int, rng: np.random.Generator) -> Reals:
        """Independent draws from the prior."""
        space = self.space
        return space.to_public(space.quantiles(rng.random((count, space.dimensions))))

    def apart(self, count: int, separation_deg: float, rng: np.random.Generator) -> Reals:
        """Draws from the prior, given that all keep their distance, in random order."""
        if self.space.is_segment and not self.space.densities:
            low, high = self.prior.range_deg
            gaps = separation_deg * np.arange(count)
            packed = np.sort(rng.uniform(low, high - gaps.max(initial=0), count))
            return rng.permutation(packed + gaps)[:, None]
        pairs = np.triu_indices(count, 1)
        for _ in range(_ATTEMPTS):
            points = self.anywhere(count, rng)
            if np.all(self.space.degrees_apart(points, points)[pairs] >= separation_deg):
                return points
        raise InputError(
            f"{count} targets drawn from the prior are hardly ever {separation_deg:g}° apart; "
            "lower scene.min_separation_deg"
        )

    def within_range(self, points: Reals) -> tuple[Reals, NDArray[np.bool_]]:
        """Points turned back at the ends of the range, and which entries now run the other way.

        Round a full circle, a point carries on.
        """
        low, high = self.ranges.T
        laps, rest = np.divmod(points - low, high - low)
        turned = laps % 2 == 1
        turned[:, list(self.space.periods)] = False
        return np.where(turned, high - rest, low + rest), turned

    def moved(self, points: Reals, turns_deg: Reals) -> Reals:
        """Each angle by so many degrees, and a distance's logarithm by as much in radians."""
        is_distance = [each is DISTANCE for each in self.space.quantities]
        growths = np.exp(np.radians(np.clip(turns_deg, -360, 360)))
        return np.where(is_distance, points * growths, points + turns_deg)

    def named(self, points: Reals) -> dict[str, Any]:
        """The points as arguments of a `Scene`."""
        names = [each.values_name for each in self.space.quantities]
        return dict(zip(names, points.T, strict=True))


class Truth(NamedTuple):
    angles_deg: Reals  # at the first stage
    scenes: Iterator[Scene]  # one for each stage
    weight: float  # of this trial in a mean over trials


@dataclass(frozen=True)
class Simulation:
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
        start = self._start(rng)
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
            places = _track(
                start, self.placement, self.table, self.motion, self.interval_s, motion_rng
            )
        for stage, points in enumerate(places, 1):
            if powers is None:
                gains = self._gains(self._fading(len(start), rng), rng)
            elif stage == 1 or self.motion is not None:  # moving a wavelength renews the phase
                gains = self._gains(powers, rng)
            yield Scene(
                **self._named(points),
                gains=gains * np.sqrt(_unblocked(self.table, stage, len(start))),
                tx=tx,
                rx=rx,
                echoes=echoes,
            )

    def _start(self, rng: np.random.Generator) -> Reals:
        """(L, dimensions): drawn from the prior, but for the coordinates that the table gives."""
        table = self.table
        space = self.placement.space
        if table.angles_deg is None:
            number = self.counts[rng.integers(len(self.counts))]
            points = self.placement.apart(number, table.min_separation_deg, rng)
        elif space.dimensions > 1:
            points = self.placement.anywhere(len(table.angles_deg), rng)
        else:
            points = np.empty((len(table.angles_deg), 1))
        for axis, quantity in enumerate(space.quantities):
            if (values := getattr(table, quantity.values_name)) is not None:
                points[:, axis] = values[: len(points)]
        return points

    def _named(self, points: Reals) -> dict[str, Any]:
        """A coordinate that the table gives holds even where the sensor does not look for it."""
        named = self.placement.named(points)
        for quantity in QUANTITIES:
            if (values := getattr(self.table, quantity.values_name)) is not None:
                named.setdefault(quantity.values_name, np.array(values[: len(points)]))
        return named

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
        low, high = self.placement.ranges.T
        points = rng.uniform(low, high, (self.table.echoes, len(low)))
        gains = complex_normal(rng, self.table.echoes)
        gains *= 10 ** (self.table.echo_power_db / 20) / np.linalg.norm(gains)
        return Scene(**self.placement.named(points), gains=gains)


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


def _track(
    start: Reals,
    placement: Placement,
    table: SceneTable,
    motion: MotionTable | None,
    interval_s: float,
    rng: np.random.Generator,
) -> Iterator[Reals]:
    """The targets' points at each stage, shaped like `start`: (L, dimensions).

    Each rate is a Wiener process and each angle its integral. A target that jumps gets a new
    direction from the prior, and a new rate.
    """
    motion = motion or _STILL
    points = start
    rates = motion.rate_deg_s * rng.standard_normal(start.shape)
    if table.rates_deg_s is not None:
        rates[:, 0] = table.rates_deg_s[: len(start)]
    drift = motion.rate_drift_deg_s * np.sqrt(interval_s)
    yield points
    for stage in count(2):
        change, wander = drift * rng.standard_normal((2, *start.shape))
        # Given a Wiener process's change, its mean over the interval has 1/12 of that variance.
        points = placement.moved(points, interval_s * (rates + change / 2 + wander / np.sqrt(12)))
        points, turned = placement.within_range(points)
        rates = np.where(turned, -1, 1) * (rates + change)
        jumps: dict[int, float | None] = dict.fromkeys(
            np.flatnonzero(rng.random(len(start)) < motion.jump_probability).tolist()
        )
        for jump in table.jumps:
            if jump.stage == stage and jump.target < len(start):
                jumps[jump.target] = jump.angle_deg
        for target, angle_deg in jumps.items():
            points[target] = placement.anywhere(1, rng)[0]
            rates[target] = motion.rate_deg_s * rng.standard_normal(start.shape[1])
            if angle_deg is not None:
                points[target, 0] = angle_deg
        yield points


def _unblocked(table: SceneTable, stage: int, targets: int) -> Reals:
    """(L,): the share of each target's power that gets through at this stage."""
    shares = np.ones(targets)
    for blockage in table.blockages:
        if blockage.stages[0] <= stage <= blockage.stages[1]:
            hit = [target for target in range(targets) if blockage.target in (None, target)]
            shares[hit] *= 0 if blockage.loss_db is None else 10 ** (-blockage.loss_db / 10)
    return shares
