"""Stage by stage, in bounded time and memory: for moving targets, and for long runs on one."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beamseek.engines.filter import Filter, new_filter
from beamseek.engines.grid import Grid
from beamseek.engines.hypotheses import Hypotheses
from beamseek.engines.interface import Belief
from beamseek.engines.mixture import HELD, Mixture
from beamseek.hints import Integers, Reals
from beamseek.inference.machinery import Inference
from beamseek.likelihoods.blocks import effective_stages
from beamseek.likelihoods.choice import no_snapshots
from beamseek.likelihoods.interface import Gains, Stage
from beamseek.likelihoods.snapshots import Snapshots
from beamseek.likelihoods.variances import log_variances_of, variance_prior
from beamseek.mismatch.correction import NARROW, Correction, along_track, around_modes
from beamseek.mismatch.modes import Mode, alive, setting_of
from beamseek.mismatch.sensitivity import Sensitivity
from beamseek.model.radar import Radar

_SHORT_RUN = 256  # stages; it bounds the time and memory that fitting them all again can take


class Memory(NamedTuple):
    """All that is kept of earlier stages. An ideal array needs only the filter."""

    filter: Filter
    sensitivity: Sensitivity | None = None  # with motion
    modes: tuple[Mode, ...] = ()  # without


@dataclass(frozen=True, eq=False)
class Sequential(Inference):
    """The latest snapshot stays open, since later stages may share its gains."""

    before: Memory  # without that snapshot
    now: Memory
    snapshots: Snapshots  # that snapshot; none after a prediction
    stages: int = 0  # that make it up

    def updated(self, history: tuple[Stage, ...], rng: np.random.Generator) -> "Sequential":
        before = self.before
        snapshots = self.snapshots
        stages = self.stages
        if not snapshots.share_gains:
            before = self.now
            snapshots = snapshots.emptied()
            stages = 0
        snapshots = self._extended(snapshots, history[-1:])
        current, step = before.filter.updated(snapshots)
        now = before._replace(filter=current)
        if before.sensitivity is not None and step is not None:
            spread = current.spread_power(snapshots)
            elapsed_s = before.filter.elapsed_s or 0.0
            now = now._replace(
                sensitivity=before.sensitivity.updated(step, elapsed_s, snapshots, spread)
            )
        result = Sequential(self.radar, self.grid, before, now, snapshots, stages + 1)
        if self.radar.mismatch == 0 or before.sensitivity is not None:
            return result
        return replace(result, now=now._replace(modes=result._modes_after(history)))

    def predicted(self, elapsed_s: float) -> "Sequential":
        memory = self.now._replace(filter=self.now.filter.predicted(elapsed_s))
        return Sequential(self.radar, self.grid, memory, memory, self.snapshots.emptied())

    @cached_property
    def belief(self) -> Belief:
        return self.now.filter.belief()

    @property
    def latest(self) -> Snapshots:
        return self.snapshots

    @property
    def held_stages(self) -> int:
        return self.stages

    def apparent(self, count: int) -> Hypotheses:
        return self.belief.mixture[count]

    def expected_gains(
        self,
        hypotheses: Hypotheses,
        index: Integers,
        scenes: Reals,
        rng: np.random.Generator | None,
    ) -> Gains:
        assert hypotheses.tracked is not None
        tracked = hypotheses.tracked.take(index)
        snapshots = self.snapshots
        expected = snapshots.unmeasured_gains(
            tracked.log_signals, tracked.log_signal_deviations, tracked.noise, tracked.mismatch
        )
        seen = self.grid.virtual.table(scenes.reshape(-1, scenes.shape[2]))[0] @ snapshots.rows.T
        seen = seen.reshape(*scenes.shape[:2], len(snapshots.rows)) * ~tracked.blocked[..., None]
        return snapshots.gains(seen, expected, expected.noise)

    def corrected(self, count: int) -> Correction:
        apparent = self.apparent(count)
        current, sensitivity, modes = self.now
        if sensitivity is None:
            return around_modes(apparent, list(modes) or [self._mode_of(())], self.grid)
        drift = sensitivity.of_angles(current.updated_mixture, current.elapsed_s or 0.0)
        return along_track(apparent, sensitivity.fit, drift, self.grid, self.beamwidths)

    def carried(self) -> dict[str, Reals]:
        current, sensitivity, modes = self.before
        parts = {"filter": current.carried(), "snapshots": self.snapshots.carried()}
        if sensitivity is not None:
            parts["sensitivity"] = sensitivity.carried()
        parts |= {f"mode{place}": mode.carried() for place, mode in enumerate(modes)}
        return {
            f"{part}/{name}": each for part, named in parts.items() for name, each in named.items()
        }

    def resumed(
        self, carried: dict[str, dict[str, Reals]], history: tuple[Stage, ...], held: int
    ) -> "Sequential":
        """From this inference of no stages, the one that `carried` was saved from, part by part."""
        for part, arrays in carried.items():
            if any(np.isnan(array).any() for array in arrays.values()):
                raise ValueError(f"its {part} holds NaN")
        current, sensitivity, _ = self.before
        setting = setting_of(self.radar, self.grid.prior, 1)
        modes = (
            Mode.resumed(setting, carried[name])
            for name in sorted(carried)
            if name.startswith("mode")
        )
        memory = Memory(
            current.resumed(carried["filter"]),
            sensitivity and sensitivity.resumed(carried["sensitivity"]),
            tuple(modes),
        )
        result = Sequential(
            self.radar,
            self.grid,
            memory,
            memory,
            self.snapshots.resumed(carried.get("snapshots", {})),
        )
        for end in range(len(history) - held, len(history)):
            result = result.updated(history[: end + 1], np.random.default_rng(0))
        return result

    def _extended(self, snapshots: Snapshots, stages: Iterable[Stage]) -> Snapshots:
        for stage in stages:
            for each in effective_stages(self.radar, stage, self.grid.prior.counts[-1]):
                snapshots = snapshots.extended(each)
        return snapshots

    def _modes_after(self, history: tuple[Stage, ...]) -> tuple[Mode, ...]:
        """The modes with the latest stage added.

        In a short run, a mode that has moved is fitted to the whole history again. In a long one,
        only a narrow peak that no mode is near needs that, which is rare.
        """
        latest = self._snapshots_of(history[-1:])
        leader = self._leader
        modes = [mode.extended(latest) for mode in self.before.modes]
        if len(history) <= _SHORT_RUN and any(mode.has_moved for mode in modes):
            whole = self._snapshots_of(history)
            modes = [
                Mode.near(mode.setting, whole, mode.directions, np.zeros(1), mode.log_variances)
                for mode in modes
            ]
        modes = [mode for mode in modes if mode.is_near(mode.origin)]
        known = any(mode.is_near(leader.directions[0]) for mode in modes)
        if not known and np.all(self._spread < NARROW * self.beamwidths):
            modes.append(self._mode_of(history))
        return tuple(alive(modes))

    def _snapshots_of(self, stages: Iterable[Stage]) -> Snapshots:
        snapshots = self.snapshots.emptied()
        for stage in stages:
            snapshots = snapshots.extended(stage)
        return snapshots

    @property
    def _leader(self) -> Mixture:
        mixture = self.now.filter.mixture
        return mixture.take(np.argmax(mixture.status[:, 0] == HELD, keepdims=True))

    @property
    def _spread(self) -> Reals:
        """(axes,): the root mean square distance from the leader, within a beam of it."""
        mixture = self.now.filter.mixture
        offsets = self.grid.space.difference(
            mixture.directions[:, 0], self._leader.directions[0, 0]
        )
        near = np.all(np.abs(offsets) < self.beamwidths, axis=1) & (mixture.status[:, 0] == HELD)
        weights = np.exp(mixture.log_weights) * near + 1e-300
        return np.asarray(
            np.sqrt(weights @ (offsets**2 + mixture.deviations[:, 0] ** 2) / weights.sum())
        )

    def _mode_of(self, stages: Iterable[Stage]) -> Mode:
        """At the leader, from these stages."""
        snapshots = self._snapshots_of(stages)
        leader = self._leader
        setting = setting_of(self.radar, self.grid.prior, 1)
        return Mode.near(
            setting, snapshots, leader.directions[0], np.zeros(1), leader.mean[0, leader.variances]
        )


def before_any_stage(radar: Radar, grid: Grid) -> Sequential:
    prior = grid.prior
    # An unknown noise would take up the errors of a supposedly ideal array, so tracks check them.
    flawed = radar.mismatch != 0 or (radar.noise_variance is None and prior.motion is not None)
    memory = Memory(
        new_filter(radar, prior, grid.virtual, variance_prior(radar, prior, prior.counts[-1]))
    )
    if flawed and prior.motion is not None:
        memory = memory._replace(
            sensitivity=Sensitivity.none(radar, grid.space, memory.filter.mixture)
        )
    return Sequential(
        radar, grid, memory, memory, no_snapshots(radar, prior, grid.virtual, errors=flawed)
    )


def handed_over(earlier: Inference, modes: list[Mode], history: tuple[Stage, ...]) -> Sequential:
    """The posterior of one still target after this `history`, in the filter's form."""
    empty = before_any_stage(earlier.radar, earlier.grid)
    apparent = earlier.apparent(1)
    snapshots = empty._extended(empty.snapshots, history)
    best = np.array([apparent.mode])
    gains = earlier.expected_gains(apparent, best, apparent.unlabelled(best), None)
    logs = empty.now.filter.variances.near(log_variances_of(gains)[0])
    started = empty.now.filter.started(apparent, earlier.belief.probabilities[1], logs, snapshots)
    memory = Memory(started, None, tuple(alive(modes)))
    return Sequential(earlier.radar, earlier.grid, memory, memory, snapshots.emptied())
