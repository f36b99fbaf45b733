"""Still targets, with every stage in one likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from beamseek.engines.choice import engine_for
from beamseek.engines.grid import Grid
from beamseek.engines.hypotheses import Hypotheses
from beamseek.engines.interface import Belief, Engine
from beamseek.engines.refined import on_refined_grid
from beamseek.hints import Integers, Reals
from beamseek.inference.machinery import Inference
from beamseek.inference.sequential import handed_over
from beamseek.likelihoods.blocks import effective_stages
from beamseek.likelihoods.choice import no_measurements, no_snapshots
from beamseek.likelihoods.interface import Gains, Likelihood, Stage
from beamseek.likelihoods.snapshots import Snapshots
from beamseek.mismatch.correction import Correction, around_modes
from beamseek.mismatch.modes import Mode, peaks_of, setting_of
from beamseek.model.radar import Radar

_MOST_MODES = 4
_VARIANCE_DRAWS = 16
# The engine's likelihood counts a steady error anew in each snapshot, and may so put the true mode
# this many nats below the best, and this many more for each measurement.
_DEPTH = 15.0
_DEPTH_PER_MEASUREMENT = 1.0


@dataclass(frozen=True, eq=False)
class WholeRun(Inference):
    likelihood: Likelihood
    engine: Engine
    snapshots: Snapshots  # of every stage as it was measured, if the array has errors
    stages: int = 0

    def updated(self, history: tuple[Stage, ...], rng: np.random.Generator) -> Inference:
        """One target's run goes to the filter once the likelihood has grown long."""
        if self.likelihood.is_long and self.grid.prior.counts[-1] == 1:
            modes = self.modes(1) if self.radar.mismatch != 0 else []
            return handed_over(self, modes, history[:-1]).updated(history, rng)
        later = self.extended(history[-1])
        return replace(later, engine=self.engine.updated(self.likelihood, later.likelihood, rng))

    def extended(self, stage: Stage) -> "WholeRun":
        """With one more stage in the likelihood, and the engine as it is."""
        likelihood = self.likelihood
        snapshots = self.snapshots
        for each in effective_stages(self.radar, stage, self.grid.prior.counts[-1]):
            likelihood = likelihood.extended(each)
        if snapshots.channel is not None:
            snapshots = snapshots.extended(stage)
        return WholeRun(self.radar, self.grid, likelihood, self.engine, snapshots, self.stages + 1)

    @cached_property
    def belief(self) -> Belief:
        return self.engine.belief(self.likelihood)

    @property
    def latest(self) -> Snapshots:
        return self.snapshots

    @property
    def held_stages(self) -> int:
        return self.stages

    def carried(self) -> dict[str, Reals]:
        return {f"engine/{name}": each for name, each in self.engine.carried().items()}

    def apparent(self, count: int) -> Hypotheses:
        return self.belief.mixture.get(count) or self._hidden

    def expected_gains(
        self,
        hypotheses: Hypotheses,
        index: Integers,
        scenes: Reals,
        rng: np.random.Generator | None,
    ) -> Gains:
        return self.likelihood.gains(hypotheses.chosen(self.grid.virtual, index, scenes), rng)

    def corrected(self, count: int) -> Correction:
        return around_modes(self.apparent(count), self.modes(count), self.grid)

    def modes(self, count: int) -> list[Mode]:
        """The highest peaks, each fitted with the array's errors."""
        apparent = self.apparent(count)
        setting = setting_of(self.radar, self.grid.prior, count)
        changing = self.snapshots.fluctuating or self.radar.measures == "power_db"
        depth = _DEPTH + _DEPTH_PER_MEASUREMENT * changing * self.snapshots.measurements
        survey = apparent.surveyed()
        peaks = survey.scenes[peaks_of(*survey, setting, depth, _MOST_MODES if self.stages else 1)]
        # The fit starts from the variances' means. A mode of theirs may be far too low to be safe.
        index = np.repeat(apparent.nearest(peaks, self.grid.space), _VARIANCE_DRAWS)
        scenes = np.repeat(peaks, _VARIANCE_DRAWS, axis=0)
        drawn = self.expected_gains(apparent, index, scenes, np.random.default_rng(0))
        gains = Gains._make(
            part.reshape(len(peaks), _VARIANCE_DRAWS, *part.shape[1:]).mean(axis=1)
            for part in drawn
        )
        return Mode.each_near(setting, self.snapshots, peaks, gains)

    @cached_property
    def _hidden(self) -> Hypotheses:
        """No particle holds a target, so ask where one could still hide."""
        return on_refined_grid(self.grid, self.likelihood, 1)[0]


def before_any_stage(radar: Radar, grid: Grid, rng: np.random.Generator) -> WholeRun:
    likelihood = no_measurements(radar, grid.prior, grid.virtual)
    snapshots = no_snapshots(radar, grid.prior, grid.virtual, errors=radar.mismatch != 0)
    return WholeRun(radar, grid, likelihood, engine_for(grid, likelihood, rng), snapshots)
