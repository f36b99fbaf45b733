"""Sequential Monte Carlo over the directions and levels: the engine that serves everything.

A new stage is let in by degrees. At temperature β the particles follow the old likelihood to the
power 1 − β times the new one to the power β. Each step takes β as far as the weights stay even,
then resamples and moves the particles.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beamseek.engines.grid import Grid
from beamseek.engines.hypotheses import Survey, systematic
from beamseek.engines.hypotheses import particles as as_hypotheses
from beamseek.engines.interface import Belief, Engine, Health
from beamseek.engines.moves import Chain, Mover
from beamseek.engines.particles import Particles, Tempered
from beamseek.hints import Reals
from beamseek.likelihoods.interface import Likelihood, batch_at, normalised
from beamseek.model.prior import quantiles

PARTICLES = 768
_KEEP = 0.4  # the share of the sample that one tempering step leaves effective
_SETTLED = 0.7  # a stage that leaves this share effective needs no moves
_MOST_STEPS = 60
_MORE_PARTICLES = 4  # times as many, for another try
_FEW_TARGETS = 4  # with more, a try is slow, and is kept for poor health
_MORE_TRIES = 4
_SUSPICIOUS_RISE = 2.5  # of the misfit in one stage, in standard deviations


@dataclass(frozen=True)
class Sampler(Engine):
    grid: Grid
    particles: Particles
    log_weights: Reals
    health: Health

    def updated(self, before: Likelihood, after: Likelihood, rng: np.random.Generator) -> Self:
        """If the particles may have lost a mode, more of them start again from the prior."""
        result = self.tempered(before, after, rng)
        if self.health.poor:  # the tries of an earlier stage have failed already
            return result
        tries = _MORE_TRIES
        suspicious = max(self.health.misfit_sigmas, -1.0) + _SUSPICIOUS_RISE
        if self.grid.prior.counts[-1] > _FEW_TARGETS:
            tries = 1
            suspicious = np.inf
        for _ in range(tries):
            if not result.health.poor and result.health.misfit_sigmas < suspicious:
                break
            again = sampled_afresh(self.grid, after, rng)
            mended = result.health.poor and not again.health.poor
            if mended or again.health.misfit_sigmas < result.health.misfit_sigmas:
                result = again  # type: ignore[assignment]
        return result

    def belief(self, likelihood: Likelihood) -> Belief:
        scenes, levels = self.particles
        weights = normalised(self.log_weights)[0]
        values = Tempered(self.grid, [(1.0, likelihood)]).log_density(self.particles)
        there = np.isfinite(scenes[..., 0])
        probabilities = {}
        mixture = {}
        for count in self.grid.prior.counts:
            mine = np.flatnonzero(there.sum(axis=1) == count)
            probabilities[count] = float(weights[mine].sum())
            if count and probabilities[count]:
                slots = mine[:, None], np.argsort(~there[mine], axis=1, kind="stable")[:, :count]
                shares = weights[mine] / probabilities[count]
                mode = int(values[mine].argmax())
                found = as_hypotheses(scenes[slots], shares, mode)._replace(levels=levels[slots])
                found = found.labelled(self.grid.space)
                survey = Survey(found.directions[found.tuples], values[mine])
                mixture[count] = found._replace(survey=survey)
        return Belief(probabilities, mixture, self.health)

    def carried(self) -> dict[str, Reals]:
        health = np.array(self.health)
        return self.particles._asdict() | {"log_weights": self.log_weights, "health": health}

    def resumed(self, carried: dict[str, Reals]) -> Self:
        particles = Particles(carried["scenes"], carried["levels"])
        if any(
            new.shape[1:] != old.shape[1:]
            for new, old in zip(particles, self.particles, strict=True)
        ):
            raise ValueError("its particles do not fit its prior")
        effective, distinct, steps, misfit = carried["health"].tolist()
        health = Health(effective, distinct, int(steps), misfit)
        return replace(self, particles=particles, log_weights=carried["log_weights"], health=health)

    def tempered(
        self, before: Likelihood | None, after: Likelihood, rng: np.random.Generator
    ) -> Self:
        """From the posterior under `before`, or from the prior, to that under `after`."""
        particles = self.particles
        log_weights = self.log_weights
        virtual = self.grid.virtual
        temperature = 0.0
        steps = 0
        effective = 1.0
        most = particles.scenes.shape[1]
        mixes = 1 + most // 3 if after.levels else 1  # levels slow the mixing, and hide a misfit
        while temperature < 1:
            steps += 1
            batch = batch_at(virtual, particles.scenes, 0, particles.levels)
            values = after.log_likelihood(batch)
            ratio = values if before is None else values - before.log_likelihood(batch)
            room = 1 - temperature
            step = room if steps == _MOST_STEPS else _next_step(log_weights, ratio, room)
            log_weights = log_weights + step * ratio
            temperature = 1 - (room - step)
            effective = min(effective, _effective(log_weights))
            factors = [(temperature, after)]
            if before is not None and temperature < 1:
                factors.append((1 - temperature, before))
            target = Tempered(self.grid, factors)
            densities = values - (1 - temperature) * ratio + target.log_prior(particles.scenes)
            if steps == 1 and step == room and effective > _SETTLED:
                break
            kept = systematic(normalised(log_weights)[0], len(ratio), rng)
            chain = Chain(particles.take(kept), densities[kept])
            log_weights = np.zeros(len(kept))
            for _ in range(mixes if temperature < 1 else mixes + 1 + most // 3):
                chain = Mover(target, rng).mix(chain)
            particles, densities = chain
        best = particles.take(densities.argmax(axis=0, keepdims=True))
        misfit = after.misfit(batch_at(virtual, best.scenes, 0, best.levels)).sigmas
        health = Health(effective, _distinct(particles), steps, misfit)
        return replace(
            self, particles=particles, log_weights=log_weights - log_weights.max(), health=health
        )


def from_prior(
    grid: Grid, likelihood: Likelihood, rng: np.random.Generator, total: int = PARTICLES
) -> Sampler:
    counts = grid.prior.counts
    scenes = quantiles(grid.prior, rng.random((total, counts[-1], grid.space.axes)))
    present = np.arange(counts[-1]) < np.resize(np.array(counts), total)[:, None]
    scenes[~rng.permuted(present, axis=1)] = np.nan
    levels = rng.standard_normal((total, counts[-1], likelihood.levels))
    levels[..., likelihood.own_levels :] = levels[:, :1, likelihood.own_levels :]
    return Sampler(grid, Particles(scenes, levels), np.zeros(total), Health(1.0, 1.0, 0, 0.0))


def sampled_afresh(
    grid: Grid, likelihood: Likelihood, rng: np.random.Generator | None = None
) -> Sampler:
    """The posterior, straight from the prior with many particles; repeatable without `rng`."""
    rng = rng or np.random.default_rng(0)
    start = from_prior(grid, likelihood, rng, _MORE_PARTICLES * PARTICLES)
    found = start.tempered(None, likelihood, rng)
    kept = systematic(normalised(found.log_weights)[0], PARTICLES, rng)
    return replace(found, particles=found.particles.take(kept), log_weights=np.zeros(PARTICLES))


def _effective(log_weights: Reals) -> float:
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
        even = _effective(log_weights + middle * ratio) >= _KEEP
        low, high = (middle, high) if even else (low, middle)
    return float(low)


def _distinct(particles: Particles) -> float:
    sums = np.nansum(particles.scenes, axis=(1, 2))
    return float((len(np.unique(sums[sums != 0])) + np.sum(sums == 0)) / len(sums))
