"""Engines on the Gaussian-sum filter, whose time and memory do not grow with the run."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from beamseek.distributions.grid import Grid
from beamseek.distributions.hypotheses import Belief, Hypotheses
from beamseek.engines.base import Carried, Engine
from beamseek.gaussian_sum.filter import Filter, Step, new_filter
from beamseek.gaussian_sum.mixture import HELD, Mixture
from beamseek.hints import Integers, Reals
from beamseek.likelihoods.base import Likelihood
from beamseek.likelihoods.linearised import Snapshots
from beamseek.likelihoods.predictive import Gains
from beamseek.mismatch.correction import NARROW, Correction, around_modes
from beamseek.mismatch.modes import FitSetting, Mode, alive
from beamseek.mismatch.sensitivity import Sensitivity
from beamseek.model.beams import Stage

_SHORT_RUN = 256  # stages; it bounds the time and memory that fitting them all again can take


class Memory(NamedTuple):
    """All that is kept of earlier stages. An ideal array needs only the filter."""

    filter: Filter
    sensitivity: Sensitivity | None = None  # of moving targets to the array's error
    modes: tuple[Mode, ...] = ()  # of a still target, each fitted with the array's error


@dataclass(frozen=True, eq=False)
class FilterEngine(Engine):
    """The latest snapshot stays open, since later stages may share its gains."""

    before: Memory  # without that snapshot
    now: Memory
    stages: int = 0  # that make it up

    def updated(self, history: tuple[Stage, ...], rng: np.random.Generator) -> Self:
        start = self if self.snapshots.share_gains else self.closed(self.now)
        snapshots = self.with_effective_stages(start.snapshots, history[-1:])
        updated, step = start.before.filter.updated(snapshots)
        now = start.before._replace(filter=updated)
        later = replace(start, snapshots=snapshots, now=now, stages=start.stages + 1)
        return replace(later, now=later.with_array_error(step, history))

    @abstractmethod
    def with_array_error(self, step: Step | None, history: tuple[Stage, ...]) -> Memory:
        """The present memory, once the latest stage has also told of the array's error."""

    def closed(self, memory: Memory) -> Self:
        """With this memory, and no open snapshot."""
        snapshots = self.snapshots.emptied()
        return replace(self, snapshots=snapshots, before=memory, now=memory, stages=0)

    def with_effective_stages(self, snapshots: Snapshots, stages: Iterable[Stage]) -> Snapshots:
        for stage in stages:
            snapshots = snapshots.with_stages(self.likelihood.effective_stages(stage))
        return snapshots

    @cached_property
    def belief(self) -> Belief:
        return self.now.filter.belief()

    def expected_gains(
        self,
        hypotheses: Hypotheses,
        index: Integers,
        locations: Reals,
        rng: np.random.Generator | None,
    ) -> Gains:
        assert hypotheses.tracked is not None
        tracked = hypotheses.tracked.take(index)
        snapshots = self.snapshots
        expected = snapshots.unmeasured_gains(
            tracked.log_signals, tracked.log_signal_stds, tracked.noise, tracked.mismatch
        )
        table = self.grid.virtual.table(locations.reshape(-1, locations.shape[2]))[0]
        responses = (table @ snapshots.rows.T).reshape(*locations.shape[:2], len(snapshots.rows))
        return snapshots.gains(responses * ~tracked.blocked[..., None], expected, expected.noise)

    @property
    def held_stages(self) -> int:
        return self.stages

    def carried(self) -> Carried:
        before = self.before
        parts = {"filter": before.filter.carried(), "snapshots": self.snapshots.carried()}
        if before.sensitivity is not None:
            parts["sensitivity"] = before.sensitivity.carried()
        return parts | {f"mode{place}": mode.carried() for place, mode in enumerate(before.modes)}

    def resumed(self, carried: Carried, history: tuple[Stage, ...], held: int) -> Self:
        for part, arrays in carried.items():
            if any(np.isnan(array).any() for array in arrays.values()):
                raise ValueError(f"its {part} holds NaN")
        setting = FitSetting.of(self.likelihood, 1)
        names = sorted(name for name in carried if name.startswith("mode"))
        memory = Memory(
            self.before.filter.resumed(carried["filter"]),
            self.before.sensitivity and self.before.sensitivity.resumed(carried["sensitivity"]),
            tuple(Mode.resumed(setting, carried[name]) for name in names),
        )
        snapshots = self.snapshots.resumed(carried.get("snapshots", {}))
        engine = replace(self, snapshots=snapshots, before=memory, now=memory)
        for end in range(len(history) - held, len(history)):
            engine = engine.updated(history[: end + 1], np.random.default_rng(0))
        return engine


def filter_for(likelihood: Likelihood) -> Filter:
    """Before any stage."""
    prior = likelihood.prior
    return new_filter(likelihood.virtual, prior, likelihood.variance_prior(prior.counts[-1]))


@dataclass(frozen=True, eq=False)
class LongRun(FilterEngine):
    """One still target, after more stages than one likelihood can hold cheaply."""

    @classmethod
    def empty(cls, likelihood: Likelihood, grid: Grid) -> Self:
        memory = Memory(filter_for(likelihood))
        snapshots = likelihood.snapshots(with_channel=likelihood.radar.mismatch != 0)
        return cls(grid, likelihood, snapshots, memory, memory)

    def continuing(self, earlier: Engine, modes: list[Mode], history: tuple[Stage, ...]) -> Self:
        """From this engine of no stages, one that holds the `earlier` engine's posterior."""
        apparent = earlier.apparent(1)
        snapshots = self.with_effective_stages(self.snapshots, history)
        best = np.array([apparent.mode])
        gains = earlier.expected_gains(apparent, best, apparent.unlabelled(best), None)
        empty = self.now.filter
        log_variances = empty.variances.near(gains.log_variances[0])
        started = empty.started(apparent, earlier.belief.probabilities[1], log_variances, snapshots)
        return replace(self, snapshots=snapshots).closed(Memory(started, None, tuple(alive(modes))))

    def with_array_error(self, step: Step | None, history: tuple[Stage, ...]) -> Memory:
        """Each mode gains the latest stage.

        In a short run, a mode that has moved is fitted to the whole history again. In a long one,
        only a narrow peak that no mode is near needs that, which is rare.
        """
        if self.likelihood.radar.mismatch == 0:
            return self.now
        latest = self._snapshots_of(history[-1:])
        modes = [mode.extended(latest) for mode in self.before.modes]
        if len(history) <= _SHORT_RUN and any(mode.has_moved for mode in modes):
            whole = self._snapshots_of(history)
            modes = [
                Mode.near(mode.setting, whole, mode.locations, np.zeros(1), mode.log_variances)
                for mode in modes
            ]
        modes = [mode for mode in modes if mode.is_near(mode.origin)]
        known = any(mode.is_near(self._leader.locations[0]) for mode in modes)
        if not known and np.all(self._spread < NARROW * self.grid.steering.beamwidths):
            modes.append(self._mode_of(history))
        return self.now._replace(modes=tuple(alive(modes)))

    def corrected(self, count: int) -> Correction:
        modes = list(self.now.modes) or [self._mode_of(())]
        return around_modes(self.apparent(count), modes, self.grid)

    def _snapshots_of(self, stages: Iterable[Stage]) -> Snapshots:
        return self.snapshots.emptied().with_stages(stages)

    @cached_property
    def _leader(self) -> Mixture:
        """The heaviest component that holds the target."""
        mixture = self.now.filter.mixture
        return mixture.take(np.argmax(mixture.status[:, 0] == HELD, keepdims=True))

    @property
    def _spread(self) -> Reals:
        """(dimensions,): the root mean square distance from the leader, within a beam of it."""
        mixture = self.now.filter.mixture
        offsets = self.grid.space.difference(mixture.locations[:, 0], self._leader.locations[0, 0])
        near = np.all(np.abs(offsets) < self.grid.steering.beamwidths, axis=1)
        weights = np.exp(mixture.log_weights) * (near & (mixture.status[:, 0] == HELD)) + 1e-300
        return np.asarray(np.sqrt(weights @ (offsets**2 + mixture.stds[:, 0] ** 2) / weights.sum()))

    def _mode_of(self, stages: Iterable[Stage]) -> Mode:
        """At the leader, from these stages."""
        leader = self._leader
        return Mode.near(
            FitSetting.of(self.likelihood, 1),
            self._snapshots_of(stages),
            leader.locations[0],
            np.zeros(1),
            leader.mean[0, leader.variances],
        )
