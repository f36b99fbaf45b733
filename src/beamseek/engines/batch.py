"""Engines for still targets, which hold every stage in one likelihood."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from beamseek.caching import cached_property
from beamseek.distributions.hypotheses import Hypotheses, Survey
from beamseek.distributions.weights import even_uniforms
from beamseek.engines.base import Carried, Engine
from beamseek.engines.filtering import LongRun
from beamseek.engines.refinement import refined_cells
from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods import likelihood_for
from beamseek.likelihoods.base import Likelihood, Misfit
from beamseek.likelihoods.predictive import Gains
from beamseek.mismatch.correction import Correction, around_modes
from beamseek.mismatch.gauss_newton import FitSetting
from beamseek.mismatch.modes import Mode
from beamseek.model.beams import Stage
from beamseek.model.coordinates import short_way
from beamseek.model.steering import Steering

_MOST_MODES = 4  # that are fitted with the array's error; each is a fit to the whole run
_VARIANCE_DRAWS = 8  # whose mean starts a fit
# The likelihood may count a steady error anew in each snapshot, and so put the true mode this many
# nats below the best, and this many more for each measurement.
_DEPTH = 15.0
_DEPTH_PER_MEASUREMENT = 1.0
_PEAK_RADIUS = 0.4  # beamwidths within which a peak has no higher point
_NEAR_AN_END = 0.02  # of a range: this near an end, a posterior can be pressed against it


@dataclass(frozen=True, eq=False)
class BatchEngine(Engine):
    """It evaluates the likelihood of all stages at once. A subclass says where, in `belief`."""

    stages: int = field(default=0, kw_only=True)

    def updated(self, history: tuple[Stage, ...], rng: np.random.Generator) -> Engine:
        if self.likelihood.is_long and (engine := self.for_a_long_run(history[:-1])) is not self:
            return engine.updated(history, rng)
        return self.extended(history[-1]).advanced(self.likelihood, rng)

    def for_a_long_run(self, history: tuple[Stage, ...]) -> Engine:
        """One target's run goes to a filter, unless its likelihood keeps a fixed size."""
        if self.grid.prior.counts[-1] > 1 or not self.likelihood.recounts_array_error:
            return self
        modes = self.modes(1) if self.likelihood.radar.mismatch != 0 else []
        return self._long_run().continuing(self, modes, history)

    def extended(self, stage: Stage) -> Self:
        """With one more stage in the likelihood."""
        likelihood = self.likelihood.with_stage(stage)
        snapshots = self.snapshots
        if snapshots.channel is not None:
            snapshots = likelihood.as_snapshots() or snapshots.with_stages([stage])
        return replace(self, likelihood=likelihood, snapshots=snapshots, stages=self.stages + 1)

    def advanced(self, before: Likelihood, rng: np.random.Generator) -> Self:
        """With whatever it carries brought up to date, from the likelihood `before`."""
        return self

    def apparent(self, count: int) -> Hypotheses:
        return self.belief.hypotheses.get(count) or self._hidden

    def new_correction(self, count: int) -> Correction:
        correction = around_modes(self.apparent(count), self.modes(count), self.grid)
        # A ghost's gain keeps in step with its source's, which a fit to fading phases would show.
        tells_ghosts = self.likelihood.measures_phase and self.snapshots.fluctuating
        if not self.stages or (tells_ghosts and correction.fitted_share > 0.5):
            return correction
        return self._allowing_for_ghosts(correction, correction.modes[0].log_variances, self.stages)

    def modes(self, count: int) -> list[Mode]:
        """The highest peaks of the apparent posterior, each fitted with the array's error."""
        apparent = self.apparent(count)
        depth = _DEPTH
        if self.likelihood.recounts_array_error:
            depth += _DEPTH_PER_MEASUREMENT * self.snapshots.measurements
        survey = self.surveyed(count)
        most = _MOST_MODES if self.stages else 1
        peaks = survey.locations[_peaks_of(survey, self.grid.steering, depth, most)]

        index = apparent.nearest(peaks, self.grid.space).repeat(_VARIANCE_DRAWS)
        locations = peaks.repeat(_VARIANCE_DRAWS, axis=0)
        gains = self.expected_gains(apparent, index, locations, even_uniforms(len(index)))
        return Mode.each_near(FitSetting.of(self.likelihood, count), self.snapshots, peaks, gains)

    def surveyed(self, count: int) -> Survey:
        """The places among which the peaks are sought."""
        return self.apparent(count).surveyed()

    def expected_gains(
        self,
        hypotheses: Hypotheses,
        index: Integers,
        locations: Reals,
        uniforms: Reals | None,
    ) -> Gains:
        return self.likelihood.gains(
            hypotheses.chosen(self.grid.virtual, index, locations), uniforms
        )

    def mean_gains(self) -> tuple[Complexes, float]:
        """With no variances to draw, the sum over all hypotheses is quick."""
        if not self.likelihood.is_ideal:
            return super().mean_gains()
        pieces = self.likeliest.pieces(self.likeliest.batch(self.grid.virtual, 0))
        means = [weights @ self.likelihood.gains(batch).mean for batch, weights in pieces]
        return np.asarray(sum(means)), 0.0

    def misfit(self) -> Misfit:
        likelihood = self.likelihood
        log_evidence = max(each.log_evidence for each in self.belief.hypotheses.values())
        if likelihood.surely_fits(log_evidence):
            return Misfit(0.0, 0)
        best = self.apparent(self.count).best(likelihood.virtual, 1)
        residual, measurements = likelihood.misfit(best)
        if self.grid.fixed:  # twice what a cell's corner would leave is no misfit
            for axis, step in enumerate(self.grid.steps):
                curvature = np.abs(likelihood.local_quadratic(best, axis).information).sum()
                residual -= curvature * step**2 / 2
        return Misfit(residual, measurements)

    def sigmas_beyond_ends(self) -> Reals:
        """One Newton step from the mode finds the likelihood's own peak."""
        space = self.grid.space
        sigmas = np.zeros(space.ends.shape)
        if not self.belief.hypotheses:
            return sigmas
        hypotheses = self.apparent(self.count)
        mode = hypotheses.locations(hypotheses.mode)
        margins = np.maximum(self.grid.steps, _NEAR_AN_END * space.spans)
        if (space.past_ends(mode) <= -margins).all():
            return sigmas
        near = space.past_ends(hypotheses.locations()) > -margins
        pressed = np.einsum("t,etla->ela", hypotheses.weights, near) > 0.5
        best = hypotheses.best(self.grid.virtual, 1)
        shapes = [self.likelihood.local_quadratic(best, axis) for axis in range(space.dimensions)]
        slopes = np.column_stack([shape.gradient[0] for shape in shapes])
        curvatures = np.column_stack([shape.information[0].diagonal() for shape in shapes])
        curvatures = np.abs(curvatures) + 1e-300
        past = space.past_ends(mode + slopes / curvatures) * np.sqrt(curvatures)
        return np.asarray(np.where(pressed, past, 0).max(axis=1))

    @property
    def held_stages(self) -> int:
        return self.stages

    def carried(self) -> Carried:
        return {}

    def resumed(self, carried: Carried, history: tuple[Stage, ...], held: int) -> Engine:
        if "filter" in carried:
            return self._long_run().resumed(carried, history, held)
        return self.replayed(carried, history)

    def replayed(self, carried: Carried, history: tuple[Stage, ...]) -> Engine:
        """As `resumed`, where the whole history is held."""
        engine: Engine = self
        for end in range(len(history)):
            engine = engine.updated(history[: end + 1], np.random.default_rng(0))
        return engine

    def _long_run(self) -> LongRun:
        return LongRun.empty(
            likelihood_for(self.likelihood.radar, self.grid.prior, self.grid.virtual), self.grid
        )

    @cached_property
    def _hidden(self) -> Hypotheses:
        """No particle holds a target, so ask where one could still hide."""
        return refined_cells(self.grid, self.likelihood, 1)[0]


def _peaks_of(survey: Survey, steering: Steering, depth: float, most: int) -> Integers:
    """The highest places that have no higher one near, down to `depth` nats."""
    locations, log_densities = survey
    order = (-log_densities).argsort(kind="stable")
    order = order[: np.count_nonzero(log_densities > log_densities[order[0]] - depth)]
    radii = _PEAK_RADIUS * steering.beamwidths
    return np.asarray(
        order[_first_apart(locations.take(order, 0), radii, steering.space.turns, most)]
    )


@kernel
def _first_apart(locations: Reals, radii: Reals, turns: Reals, most: int) -> Integers:
    """The first that are further than the `radii`, in some coordinate, from all earlier ones."""
    total, count, dimensions = locations.shape
    found = np.empty(most, np.int64)
    known = 0
    for p in range(total):
        near = False
        for q in range(p):
            near = True
            for target in range(count):
                for axis in range(dimensions):
                    apart = locations[p, target, axis] - locations[q, target, axis]
                    near = near and abs(short_way(apart, turns[axis])) < radii[axis]
            if near:
                break
        if not near:
            found[known] = p
            known += 1
            if known == most:
                break
    return found[:known]
