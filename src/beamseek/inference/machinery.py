"""What stands behind a posterior: a likelihood, an engine, and the correction for a real array."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beamseek.engines.grid import Grid
from beamseek.engines.hypotheses import Hypotheses
from beamseek.engines.interface import Belief
from beamseek.hints import Complexes, Integers, Reals
from beamseek.likelihoods.interface import Gains, Stage
from beamseek.likelihoods.snapshots import Snapshots
from beamseek.mismatch.correction import Correction
from beamseek.model.radar import Radar
from beamseek.model.resolution import beamwidths
from beamseek.model.virtual import unit_channels


class Draws(NamedTuple):
    """T hypotheses of L targets, with all that it takes to predict a measurement."""

    scenes: Reals  # (T, L, axes)
    gains: Gains
    channels: Complexes | None  # (T, L, N_R·N_T): a draw of the true ones; None if they are nominal


@dataclass(frozen=True, eq=False)
class Inference(ABC):
    """A value, which works out its posterior when first asked."""

    radar: Radar
    grid: Grid

    @abstractmethod
    def updated(self, history: tuple[Stage, ...], rng: np.random.Generator) -> "Inference":
        """After the last stage of the `history`."""

    @property
    @abstractmethod
    def belief(self) -> Belief:
        """Of where the targets appear to be. For an ideal array that is the posterior."""

    @property
    @abstractmethod
    def latest(self) -> Snapshots:
        """Snapshots that end with the latest, on the whole channel, if the array has errors."""

    @property
    @abstractmethod
    def held_stages(self) -> int:
        """How many of the latest stages a saved state must hold beside what is `carried`."""

    @abstractmethod
    def carried(self) -> dict[str, Reals]:
        """What a saved state must keep."""

    @abstractmethod
    def apparent(self, count: int) -> Hypotheses:
        """The belief given this many targets."""

    @abstractmethod
    def expected_gains(
        self,
        hypotheses: Hypotheses,
        index: Integers,
        scenes: Reals,
        rng: np.random.Generator | None,
    ) -> Gains:
        """For some of the `hypotheses`, if they appear at `scenes` and the array is nominal.

        Variances that they lack are drawn with `rng`, or without it are the likeliest.
        """

    @abstractmethod
    def corrected(self, count: int) -> Correction:
        """For an array that has errors."""

    @property
    def robust(self) -> bool:
        """Whether jumps or wild readings leave faint modes everywhere, and so mislead a mean."""
        wild = self.radar.measures == "power_db" and self.radar.mismatch != 0
        return wild or self.grid.prior.motion is not None

    @property
    def beamwidths(self) -> Reals:
        return beamwidths(self.radar.tx, self.radar.rx, self.grid.space)

    @cached_property
    def count(self) -> int:
        """The likeliest number of targets above zero: what there is to point beams at."""
        probabilities, mixture, _ = self.belief
        return max(mixture, key=probabilities.__getitem__, default=1)

    @cached_property
    def likeliest(self) -> Hypotheses:
        return self.given(self.count)

    def correction(self, count: int) -> Correction | None:
        if self.radar.mismatch == 0:
            return None
        if count not in self._corrections:
            self._corrections[count] = self.corrected(count)
        return self._corrections[count]

    def given(self, count: int) -> Hypotheses:
        """The posterior of the directions of this many targets."""
        correction = self.correction(count)
        hypotheses = self.apparent(count) if correction is None else correction.hypotheses
        return self.grid.on_cells(hypotheses) if self.grid.fixed else hypotheses

    def draws(self, count: int, index: Integers, scenes: Reals, rng: np.random.Generator) -> Draws:
        """For the hypotheses of `given(count)` at `index`, placed at `scenes` in their cells."""
        correction = self.correction(count)
        if correction is None:
            return Draws(
                scenes, self.expected_gains(self.apparent(count), index, scenes, rng), None
            )
        gains = self.expected_gains(
            correction.hypotheses, index, correction.appearances(index), rng
        )
        channels, fitted = correction.channels(index, rng)
        if fitted.any():
            gains = self._refitted(gains, channels, correction.noises(index), fitted)

        # A gain is relative to the nominal channel, whose common phase turns with the angle.
        nominal = unit_channels(
            self.radar.tx, self.radar.rx, scenes.reshape(-1, scenes.shape[2]), 0
        )
        turns = np.exp(
            1j * np.angle(np.sum(nominal.reshape(channels.shape).conj() * channels, axis=2))
        )
        covariance = gains.covariance * turns[:, :, None] * turns[:, None].conj()
        gains = gains._replace(mean=gains.mean * turns, covariance=covariance)
        return Draws(scenes, gains, channels * turns.conj()[..., None])

    def _refitted(self, gains: Gains, channels: Complexes, noises: Reals, fitted: Reals) -> Gains:
        """The gains of the hypotheses whose channels were `fitted` to the data, given those."""
        snapshots = self.latest
        assert snapshots.channel is not None
        better = snapshots.gains(channels @ snapshots.channel.T, gains, noises)
        parts = zip(better, gains, strict=True)
        return Gains._make(np.where(fitted, new.T, old.T).T for new, old in parts)

    @cached_property
    def _corrections(self) -> dict[int, Correction]:
        return {}
