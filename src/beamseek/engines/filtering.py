"""Engines on the Gaussian-sum filter, whose time and memory do not grow with the run."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from beamseek.caching import cached_property
from beamseek.distributions.grid import Grid
from beamseek.distributions.hypotheses import Belief, Hypotheses
from beamseek.engines.base import Carried, Engine
from beamseek.gaussian_sum.filter import Filter, Step, new_filter
from beamseek.gaussian_sum.innovations import Innovations
from beamseek.gaussian_sum.laplace import expansion_at
from beamseek.gaussian_sum.mixture import HELD, Mixture, leader_of, spread_of_peak
from beamseek.hints import Integers, Reals
from beamseek.likelihoods.base import Likelihood, Misfit
from beamseek.likelihoods.linearised import Snapshots
from beamseek.likelihoods.predictive import Gains
from beamseek.mismatch.basins import NARROW
from beamseek.mismatch.correction import Correction, around_modes
from beamseek.mismatch.gauss_newton import FitSetting
from beamseek.mismatch.modes import Mode, pruned
from beamseek.mismatch.sensitivity import Sensitivity
from beamseek.model.beams import Stage

_SHORT_RUN = 256  # stages; it bounds the time and memory that fitting them all again can take


class Memory(NamedTuple):
    """All that is kept of earlier stages. An ideal array needs only the first two parts."""

    filter: Filter
    innovations: Innovations
    sensitivity: Sensitivity | None = None  # of moving targets to the array's error
    modes: tuple[Mode, ...] = ()  # of a still target, each fitted with the array's error


@dataclass(frozen=True, eq=False)
class FilterEngine(Engine):
    """The latest snapshot stays open, since later stages may share its gains."""

    before: Memory  # without that snapshot
    now: Memory
    stages: int = 0  # that make it up

    def updated(self, history: tuple[Stage, ...], rng: np.random.Generator) -> Self:
        start = self.closed(self.now) if self.stages and not self.snapshots.share_gains else self
        snapshots = self.with_effective_stages(start.snapshots, history[-1:])
        updated, step = start.before.filter.updated(snapshots)
        innovations = start.before.innovations
        if step is not None:
            innovations = self._tested(innovations, step, snapshots)
        now = start.before._replace(filter=updated, innovations=innovations)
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
        effective = map(self.likelihood.effective_stages, stages)
        return snapshots.with_stages(chain.from_iterable(effective))

    @cached_property
    def belief(self) -> Belief:
        return self.now.filter.belief()

    def expected_gains(
        self,
        hypotheses: Hypotheses,
        index: Integers,
        locations: Reals,
        uniforms: Reals | None,
    ) -> Gains:
        tracked = hypotheses.tracked_at(index)
        noise = np.exp(tracked.log_noise)
        expected = self.snapshots.unmeasured_gains(
            tracked.log_signals, tracked.log_signal_stds, noise, np.exp(tracked.log_mismatch)
        )
        if (snapshots := self._snapshots_of_gains) is None:
            return expected
        effective = snapshots.effective(locations.reshape(-1, locations.shape[2]))[0]
        responses = effective.reshape(*locations.shape[:2], -1) * ~tracked.blocked[..., None]
        return snapshots.gains(responses, expected.signal, noise, expected.mismatch)

    @property
    def health(self) -> None:
        return None

    def misfit(self) -> Misfit:
        return self.now.innovations.misfit

    def sigmas_beyond_ends(self) -> Reals:
        return self.now.innovations.sigmas_beyond_ends

    @property
    def held_stages(self) -> int:
        return self.stages

    def carried(self) -> Carried:
        before = self.before
        parts = {
            "filter": before.filter.carried(),
            "innovations": before.innovations._asdict(),
            "snapshots": self.snapshots.carried(),
        }
        if before.sensitivity is not None:
            parts["sensitivity"] = before.sensitivity.carried()
        return parts | {f"mode{place}": mode.carried() for place, mode in enumerate(before.modes)}

    def resumed(self, carried: Carried, history: tuple[Stage, ...], held: int) -> Self:
        for part, arrays in carried.items():
            if any(np.isnan(array).any() for array in arrays.values()):
                raise ValueError(f"its {part} holds NaN")
        setting = FitSetting.of(self.likelihood, 1)
        names = sorted(name for name in carried if name.startswith("mode"))
        innovations = carried.get("innovations") or self.before.innovations._asdict()
        memory = Memory(
            self.before.filter.resumed(carried["filter"]),
            Innovations.resumed(innovations, self.grid.space),
            self.before.sensitivity and self.before.sensitivity.resumed(carried["sensitivity"]),
            tuple(Mode.resumed(setting, carried[name]) for name in names),
        )
        snapshots = self.snapshots.resumed(carried.get("snapshots", {}))
        engine = replace(self, snapshots=snapshots, before=memory, now=memory)
        for end in range(len(history) - held, len(history)):
            engine = engine.updated(history[: end + 1], np.random.default_rng(0))
        return engine

    def _tested(self, innovations: Innovations, step: Step, snapshots: Snapshots) -> Innovations:
        """With the update that took in these `snapshots`."""
        innovations = innovations.with_step(step, self.grid.space)
        if not self.likelihood.can_test_fit:
            return innovations
        local = snapshots.linearised(expansion_at(step.after, snapshots, step.spread_power))
        latest = Misfit(local.energy[0] / 2, local.degrees_of_freedom[0] / 2)
        return innovations.with_misfit(latest, robust=self.robust)


def no_memory(likelihood: Likelihood) -> Memory:
    """Before any stage."""
    prior = likelihood.prior
    start = new_filter(likelihood.virtual, prior, likelihood.variance_prior(prior.counts[-1]))
    return Memory(start, Innovations.none(start.tiles.space))


@dataclass(frozen=True, eq=False)
class LongRun(FilterEngine):
    """One still target, after more stages than one likelihood can hold cheaply."""

    @classmethod
    def empty(cls, likelihood: Likelihood, grid: Grid) -> Self:
        memory = no_memory(likelihood)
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
        memory = self.now._replace(filter=started, modes=tuple(pruned(modes)))
        return replace(self, snapshots=snapshots).closed(memory)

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
            modes = [mode.fitted_again(whole) for mode in modes]
        modes = [mode for mode in modes if mode.is_near(mode.origin)]
        leader = self._leader.locations[0]
        leading = [mode for mode in modes if mode.stands_for(leader)]
        if not leading and self._is_narrow:
            leading = [self._mode_of(history)]
            modes += leading
        kept = pruned(modes)
        if not any(mode.stands_for(leader) for mode in kept):
            kept += leading[:1]  # however hopeless, so that it is not fitted again at every stage
        return self.now._replace(modes=tuple(kept))

    def new_correction(self, count: int) -> Correction:
        modes = list(self.now.modes) or [self._mode_of(())]
        return around_modes(self.apparent(count), modes, self.grid)

    def sigmas_beyond_ends(self) -> Reals:
        """Nothing turns a still target back at an end, so its Gaussian shows where the peak is."""
        leader = self._leader
        if leader.status[0, 0] != HELD:
            return np.zeros(self.grid.space.ends.shape)
        return np.asarray(self.grid.space.past_ends(leader.locations[0, 0]) / leader.stds[0, 0])

    def _snapshots_of(self, stages: Iterable[Stage]) -> Snapshots:
        return self.snapshots.emptied().with_stages(stages)

    @cached_property
    def _leader(self) -> Mixture:
        return leader_of(self.now.filter.in_range)

    @property
    def _is_narrow(self) -> bool:
        beamwidths = self.grid.steering.beamwidths
        spread = spread_of_peak(self.now.filter.in_range, self.grid.space, beamwidths)
        return bool(np.all(spread < NARROW * beamwidths))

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
