"""Sequential Monte Carlo over the locations and the hyperparameters, for any number of unknowns.

This is the tempered sampler of Del Moral, Doucet and Jasra (JRSS B 68, 2006). A new stage is let in
by degrees. At temperature β the particles follow the old likelihood to the power 1 − β times the
new one to the power β. Each step takes β as far as the weights stay even, and then resamples and
moves the particles.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beamseek.caching import cached_property
from beamseek.distributions.grid import Grid
from beamseek.distributions.hypotheses import Belief, Health, Survey, particles
from beamseek.distributions.weights import normalised, systematic_resample
from beamseek.engines.base import Carried, Engine
from beamseek.engines.batch import BatchEngine
from beamseek.engines.moves import Mover
from beamseek.engines.particles import Particles, Scored, Tempered
from beamseek.hints import Reals
from beamseek.likelihoods.base import Likelihood
from beamseek.model.beams import Stage

PARTICLES = 768
"""With 40% of them effective, a mean's sampling error is 6% of a standard deviation."""

_KEEP = 0.4  # the share of the sample that one tempering step leaves effective
_SETTLED = 0.5  # a stage that leaves this share effective needs no moves
_MOST_STEPS = 60  # a guard only: the health reports what the last step cost

# Particles that may have lost a mode start again from the prior.
_MORE_PARTICLES = 4  # times as many, so that a narrow mode is hit
_MORE_TRIES = 4
_FEW_TARGETS = 4  # with more, a try is slow, and is kept for poor health
_SUSPICIOUS_RISE = 2.5  # of the misfit in one stage, in standard deviations


@dataclass(frozen=True)
class Population:
    """Weighted particles."""

    grid: Grid
    particles: Particles
    log_weights: Reals
    health: Health
    log_densities: Reals  # of the posterior that they follow, as `Tempered` gives them

    @classmethod
    def from_prior(
        cls, grid: Grid, likelihood: Likelihood, rng: np.random.Generator, total: int = PARTICLES
    ) -> Self:
        counts = grid.prior.counts
        most = counts[-1]
        locations = grid.space.quantiles(rng.random((total, most, grid.space.dimensions)))
        present = np.arange(most) < np.resize(np.array(counts), total)[:, None]
        locations[~rng.permuted(present, axis=1)] = np.nan
        own = likelihood.own_hyperparameter_count
        hyperparameters = rng.standard_normal((total, most, likelihood.hyperparameter_count))
        hyperparameters[..., own:] = hyperparameters[:, :1, own:]
        particles = Particles(locations, hyperparameters)
        densities = Tempered(grid, [(1.0, likelihood)]).log_prior(locations)
        return cls(grid, particles, np.zeros(total), Health(1.0, 1.0, 0, 0.0), densities)

    @classmethod
    def afresh(
        cls, grid: Grid, likelihood: Likelihood, rng: np.random.Generator | None = None
    ) -> Self:
        """The posterior, straight from the prior with many particles; repeatable without `rng`."""
        rng = rng or np.random.default_rng(0)
        start = cls.from_prior(grid, likelihood, rng, _MORE_PARTICLES * PARTICLES)
        found = start.tempered(None, likelihood, rng)
        kept = systematic_resample(normalised(found.log_weights)[0], PARTICLES, rng)
        particles = found.particles.take(kept)
        return cls(grid, particles, np.zeros(PARTICLES), found.health, found.log_densities[kept])

    def tempered(
        self, before: Likelihood | None, after: Likelihood, rng: np.random.Generator
    ) -> Self:
        """From the posterior under `before`, or from the prior, to that under `after`."""
        particles = self.particles
        log_weights = self.log_weights
        densities = self.log_densities
        posterior = Tempered(self.grid, [(1.0, after)])
        temperature = 0.0
        steps = 0
        effective = 1.0
        # Hyperparameters slow the mixing, and hide a misfit. The last step mixes longest.
        long_mix = 1 + particles.locations.shape[1] // 3
        mixes = long_mix if after.hyperparameter_count else 1
        last_mixes = mixes + long_mix
        if self.grid.steering.is_separable:  # the two arrays take turns, and get equally many
            last_mixes -= last_mixes % 2
        while temperature < 1:
            # Reweight.
            steps += 1
            room = 1 - temperature
            ratio = (posterior.log_density(particles) - densities) / room  # log(after / before)
            step = room if steps == _MOST_STEPS else _next_step(log_weights, ratio, room)
            log_weights = log_weights + step * ratio
            temperature = 1 - (room - step)
            effective = min(effective, _effective(log_weights))
            factors = [(temperature, after)]
            if before is not None and temperature < 1:
                factors.append((1 - temperature, before))
            densities = densities + step * ratio
            if steps == 1 and step == room and effective > _SETTLED:
                break

            # Resample, and move.
            kept = systematic_resample(normalised(log_weights)[0], len(ratio), rng)
            current = Scored(particles.take(kept), densities[kept])
            log_weights = np.zeros(len(kept))
            mover = Mover(Tempered(self.grid, factors), rng, shapes={})
            for turn in range(mixes if temperature < 1 else last_mixes):
                current = mover.mix(current, steps + turn)
            particles, densities = current

        best = particles.take(densities.argmax(axis=0, keepdims=True))
        misfit = after.misfit(posterior.batch(best, 0))
        health = Health(effective, _distinct(particles), steps, misfit.sigmas)
        return type(self)(self.grid, particles, log_weights - log_weights.max(), health, densities)

    def belief(self) -> Belief:
        locations, hyperparameters = self.particles
        weights = normalised(self.log_weights)[0]
        densities = self.log_densities
        present = np.isfinite(locations[..., 0])
        probabilities = {}
        hypotheses = {}
        for count in self.grid.prior.counts:
            mine = np.flatnonzero(present.sum(axis=1) == count)
            probabilities[count] = float(weights[mine].sum())
            if count and probabilities[count]:
                slots = mine[:, None], np.argsort(~present[mine], axis=1, kind="stable")[:, :count]
                shares = weights[mine] / probabilities[count]
                found = particles(locations[slots], shares, int(densities[mine].argmax()))
                found = found._replace(hyperparameters=hyperparameters[slots])
                found = found.labelled(self.grid.space)
                survey = Survey(found.locations(), densities[mine])
                hypotheses[count] = found._replace(survey=survey)
        return Belief(probabilities, hypotheses, self.health)


@dataclass(frozen=True, eq=False)
class Sampler(BatchEngine):
    population: Population

    @cached_property
    def belief(self) -> Belief:
        return self.population.belief()

    def advanced(self, before: Likelihood, rng: np.random.Generator) -> Self:
        """If the particles may have lost a mode, more of them start again from the prior."""
        earlier = self.population.health
        result = self.population.tempered(before, self.likelihood, rng)
        tries = _MORE_TRIES
        suspicious = max(earlier.misfit_sigmas, -1.0) + _SUSPICIOUS_RISE
        if earlier.poor:  # the tries of an earlier stage have failed already
            tries = 0
        elif self.grid.prior.counts[-1] > _FEW_TARGETS:
            tries = 1
            suspicious = np.inf
        for _ in range(tries):
            if not result.health.poor and result.health.misfit_sigmas < suspicious:
                break
            again = Population.afresh(self.grid, self.likelihood, rng)
            mended = result.health.poor and not again.health.poor
            if mended or again.health.misfit_sigmas < result.health.misfit_sigmas:
                result = again
        return replace(self, population=result)

    def surveyed(self, count: int) -> Survey:
        """The particles, and the best of them with each target at every point of the grid.

        Particles leave a peak that is a few nats low. Where the likelihood counts a steady error
        again and again, the true peak can be much lower than that.
        """
        apparent = self.apparent(count)
        known = apparent.surveyed()
        may_have_left = self.likelihood.recounts_array_error and self.stages
        if not may_have_left or apparent.hyperparameters is None or not self._is_within_a_beam:
            return known
        points = self.grid.points
        best = Particles(known.locations, apparent.hyperparameters).take(
            np.full(count * len(points), apparent.mode)
        )
        for target, locations in enumerate(np.split(best.locations, count)):
            locations[:, target] = points
        densities = Tempered(self.grid, [(1.0, self.likelihood)]).log_density(best)
        # The particles' own peak stays the highest, so that it is fitted and can be compared.
        densities -= max(densities.max() - known.log_densities.max(), 0.0)
        everywhere = np.concatenate([known.locations, best.locations])
        weights = np.append(apparent.weights, np.zeros(len(densities)))
        labelled = particles(everywhere, weights, apparent.mode).labelled(self.grid.space)
        return Survey(labelled.locations(), np.append(known.log_densities, densities))

    def carried(self) -> Carried:
        population = self.population
        arrays = {
            "scenes": population.particles.locations,
            "levels": population.particles.hyperparameters,
            "log_weights": population.log_weights,
            "health": np.array(population.health),
        }
        return {"engine": arrays}

    def replayed(self, carried: Carried, history: tuple[Stage, ...]) -> Engine:
        engine = self
        for stage in history:
            engine = engine.extended(stage)
        if "engine" not in carried:  # an earlier release had these targets on a grid
            return replace(engine, population=Population.afresh(self.grid, engine.likelihood))
        arrays = carried["engine"]
        saved = Particles(arrays["scenes"], arrays["levels"])
        for new, old in zip(saved, self.population.particles, strict=True):
            if new.shape[1:] != old.shape[1:]:
                raise ValueError("its particles do not fit its prior")
        effective, distinct, steps, misfit = arrays["health"].tolist()
        health = Health(effective, distinct, int(steps), misfit)
        densities = Tempered(self.grid, [(1.0, engine.likelihood)]).log_density(saved)
        population = Population(self.grid, saved, arrays["log_weights"], health, densities)
        return replace(engine, population=population)


def _effective(log_weights: Reals) -> float:
    """The effective sample size, as a share of the particles."""
    weights = normalised(log_weights)[0]
    return float(1 / (weights @ weights * len(weights)))


def _next_step(log_weights: Reals, ratio: Reals, room: float) -> float:
    """Bisect on the logarithm of the step, which can be tiny when the measurement is sharp."""
    if _effective(log_weights + room * ratio) >= _KEEP:
        return room
    low = min(0.01 / np.ptp(ratio), room / 2)
    high = room
    for _ in range(10):
        middle = np.sqrt(low * high)
        if _effective(log_weights + middle * ratio) >= _KEEP:
            low = middle
        else:
            high = middle
    return float(low)


def _distinct(particles: Particles) -> float:
    """Copies have equal sums. Particles with no target cannot be told apart, and all count."""
    sums = np.nansum(particles.locations, axis=(1, 2))
    return float((len(np.unique(sums[sums != 0])) + np.sum(sums == 0)) / len(sums))
