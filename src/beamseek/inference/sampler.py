"""Sequential Monte Carlo over the angles, for many targets or an unknown number of them.

A new measurement is let in by degrees: at temperature β it counts as if its noise variance were
1/β. Each step takes β as far as the weights stay even, then resamples and moves the particles.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.inference.evidence import Evidence
from beamseek.inference.grid import Grid
from beamseek.inference.hypotheses import Hypotheses, normalised, systematic
from beamseek.inference.moves import Mover

PARTICLES = 768
_KEEP = 0.4  # the share of the sample that one tempering step leaves effective
_MOST_STEPS = 60


class Health(NamedTuple):
    """How far the particles can be trusted, after the latest stage."""

    effective_fraction: float
    """The least effective sample size over the tempering steps, as a share of the particles."""

    distinct_fraction: float
    """The share of the particles that are not copies of another."""

    tempering_steps: int

    misfit_sigmas: float
    """How far the best particle's residual lies above the noise, in standard deviations."""

    @property
    def poor(self) -> bool:
        return (
            self.effective_fraction < 0.1 or self.distinct_fraction < 0.2 or self.misfit_sigmas > 8
        )


class Sample(NamedTuple):
    """Equally weighted particles: (P, most targets) angles, with NaN for an absent target."""

    particles: Reals
    health: Health


def from_prior(grid: Grid, counts: range, rng: np.random.Generator) -> Sample:
    particles = rng.uniform(*grid.range_rad, (PARTICLES, counts[-1]))
    present = np.resize(np.array(counts), PARTICLES)
    particles[np.arange(counts[-1]) >= present[:, None]] = np.nan
    return Sample(rng.permuted(particles, axis=1), Health(1.0, 1.0, 0, 0.0))


def assimilate(
    sample: Sample,
    grid: Grid,
    counts: range,
    before: Evidence,
    stage: tuple[Complexes, Complexes],
    rng: np.random.Generator,
) -> Sample:
    """The sample after one more `stage` of whitened rows and values."""

    def mover_at(temperature: float) -> Mover:
        evidence = before.extended(*(np.sqrt(temperature) * part for part in stage))
        return Mover(grid, counts, evidence, rng)

    particles, temperature, steps, effective = sample.particles, 0.0, 0, 1.0
    surprise = Mover(grid, counts, before, rng).surprise
    while temperature < 1:
        steps += 1
        weigh = surprise(particles, *stage)
        reached = 1.0 if steps == _MOST_STEPS else _next_temperature(weigh, temperature)
        weights, _ = normalised(weigh(reached) - weigh(temperature))
        effective, temperature = min(effective, _effective(weights)), reached
        mover = mover_at(temperature)
        particles = mover.mix(particles[systematic(weights, len(particles), rng)])
    for _ in range(1 + counts[-1] // 3):
        particles = mover.mix(particles)
    distinct = len(np.unique(np.nan_to_num(particles), axis=0)) + np.isnan(particles).all(1).sum()
    distinct = min(distinct / len(particles), 1.0)
    return Sample(particles, Health(effective, float(distinct), steps, mover.misfit(particles)))


def _effective(weights: Reals) -> float:
    return float(1 / (weights @ weights * len(weights)))


def _next_temperature(weigh: Callable[[float], Reals], current: float) -> float:
    """Bisect on the logarithm of the step, which can be tiny when the measurement is sharp."""
    now = weigh(current)

    def acceptable(step: float) -> bool:
        return _effective(normalised(weigh(current + step) - now)[0]) >= _KEEP

    if acceptable(1 - current):
        return 1.0
    low, high = max(1e-3 * current, 1e-20), 1 - current
    for _ in range(9):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if acceptable(middle) else (low, middle)
    return float(min(current + low, 1.0))


def by_count(
    sample: Sample, grid: Grid, counts: range, evidence: Evidence
) -> tuple[dict[int, float], dict[int, Hypotheses]]:
    """The probability of each count, and the particles of each count above zero that has any."""
    particles = np.sort(sample.particles, axis=1)  # NaN goes last
    present = np.isfinite(particles).sum(axis=1)
    values = Mover(grid, counts, evidence, np.random.default_rng(0)).log_likelihood(particles)
    probabilities, mixture = {}, {}
    for count in counts:
        mine = present == count
        probabilities[count] = float(mine.mean())
        if count and mine.any():
            angles = particles[mine, :count].ravel()
            tuples = np.arange(len(angles), dtype=np.int32).reshape(-1, count)
            weights, mode = np.full(len(tuples), 1 / len(tuples)), int(values[mine].argmax())
            mixture[count] = Hypotheses(angles, 0 * angles, tuples, weights, mode, np.nan)
    return probabilities, mixture
