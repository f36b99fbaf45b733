"""Weighted points: normalising them, and drawing from them."""

from functools import lru_cache

import numpy as np

from beamseek.hints import Integers, Reals
from beamseek.jit import kernel
from beamseek.numerics import exp, total_of

NEGLIGIBLE = 32.0
"""A hypothesis this many nats below the best is left out of the sums, for this stage only."""

_GOLDEN_RATIO = (1 + 5**0.5) / 2


@kernel
def normalised(log_masses: Reals) -> tuple[Reals, float]:
    """Weights that sum to one, and the logarithm of the sum that they had."""
    top = -np.inf
    for i in range(len(log_masses)):
        top = max(top, log_masses[i])
    weights = np.empty(len(log_masses))
    for i in range(len(log_masses)):
        weights[i] = exp(log_masses[i] - top)
    # A loop that also writes is vectorised only if its arrays lie far enough apart in memory, so
    # the rounding of a sum in the loop above would change from run to run.
    total = total_of(weights)
    for i in range(len(log_masses)):
        weights[i] /= total
    return weights, top + np.log(total)


def systematic_resample(weights: Reals, count: int, rng: np.random.Generator) -> Integers:
    """Systematic resampling: `count` indices, spread evenly through the cumulative weights."""
    cumulative = np.cumsum(weights)
    points = (np.arange(count) + rng.random()) * (cumulative[-1] / count)
    return np.asarray(np.minimum(cumulative.searchsorted(points, "right"), len(weights) - 1))


@lru_cache(maxsize=16)
def even_uniforms(count: int) -> Reals:
    """Numbers between zero and one, of which any run is evenly spread. The first is a half.

    The array is shared, and must not be changed.
    """
    return (0.5 + _GOLDEN_RATIO * np.arange(count)) % 1


def stratified_sample(
    weights: Reals, count: int, *, flatten: bool = True
) -> tuple[Integers, Reals]:
    """`count` evenly spread indices, and weights that make them stand for all.

    If `flatten`, half of them go by the root of the weights, so that faint parts stay in view.
    """
    return _stratified(weights, count, float(flatten))


@kernel
def _stratified(weights: Reals, count: int, by_root: float) -> tuple[Integers, Reals]:
    chances = np.empty(len(weights))
    total = roots = 0.0
    for i in range(len(weights)):
        total += weights[i]
        roots += np.sqrt(weights[i])
    for i in range(len(weights)):
        chances[i] = weights[i] / total + by_root * np.sqrt(weights[i]) / roots

    index = np.empty(count, np.int64)
    shares = np.empty(count)
    i = 0
    below = chances[0]
    total = 0.0
    for t in range(count):
        while below < (t + 0.5) * ((1 + by_root) / count) and i < len(weights) - 1:
            i += 1
            below += chances[i]
        index[t] = i
        shares[t] = weights[i] / chances[i]
        total += shares[t]
    for t in range(count):
        shares[t] /= total
    return index, shares
