"""Weighted points: normalising them, drawing from them, and evenly spread stand-ins for draws."""

from functools import lru_cache

import numpy as np

from beamseek.hints import Integers, Reals

NEGLIGIBLE = 32.0
"""A hypothesis this many nats below the best is left out of the sums, for this stage only."""

_FAR_TAIL = 30.0  # standard deviations, past which the normal's integral would soon underflow
_CLEAR_OF_ENDS = 4.0  # standard deviations, past which a cut moves no interval


def normalised(log_masses: Reals) -> tuple[Reals, float]:
    """Weights that sum to one, and the logarithm of the sum that they had."""
    top = log_masses.max()
    weights = log_masses - top
    total = np.exp(weights, out=weights).sum()
    weights /= total
    return weights, float(top + np.log(total))


def systematic_resample(weights: Reals, count: int, rng: np.random.Generator) -> Integers:
    """Systematic resampling: `count` indices, spread evenly through the cumulative weights."""
    cumulative = np.cumsum(weights)
    points = (np.arange(count) + rng.random()) * (cumulative[-1] / count)
    return np.asarray(np.minimum(cumulative.searchsorted(points, "right"), len(weights) - 1))


def stratified_sample(
    weights: Reals, count: int, *, flatten: bool = True
) -> tuple[Integers, Reals]:
    """`count` evenly spread indices, and weights that make them stand for all.

    If `flatten`, half of them go by the root of the weights, so that faint parts stay in view.
    """
    chances = weights / weights.sum()
    if flatten:
        chances += np.sqrt(chances) / np.sqrt(chances).sum()
    cumulative = np.cumsum(chances)
    index = cumulative.searchsorted((np.arange(count) + 0.5) * (cumulative[-1] / count))
    shares = weights[index] / chances[index]
    return index, shares / shares.sum()


def quantile(values: Reals, weights: Reals, probabilities: Reals | tuple[float, ...]) -> Reals:
    """Of weighted points, each of which stands at the middle of its own mass."""
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.asarray(np.interp(probabilities, below, values[order]))


def normal_points(count: int, size: int) -> tuple[Reals, Reals]:
    """(count, size) quasi-random standard normals, and the uniform numbers behind them.

    They are a Kronecker sequence in antithetic pairs, so that any run of them is evenly spread.
    """
    normals, uniforms = _normal_points(2 ** int(max(count - 1, 1)).bit_length(), size)
    return normals[:count], uniforms[:count]


def truncated_normals(
    means: Reals, roots: Reals, ends: Reals, normals: Reals, uniforms: Reals
) -> Reals:
    """The (T, k) `normals`, changed where needed so that means + roots · normals is in range.

    The (T, k, k) `roots` are lower triangular, and `ends` is (2, k). Each entry is cut to its range
    given the earlier ones. `normals` and `uniforms` are those of `normal_points`.
    """
    from scipy.special import ndtr, ndtri

    normals = normals.copy()
    for entry in range(means.shape[1]):
        mean = means[:, entry] + np.sum(roots[:, entry, :entry] * normals[:, :entry], axis=1)
        std = np.maximum(roots[:, entry, entry], 1e-300)
        low, high = np.clip(ends[:, entry, None] - mean, -_FAR_TAIL * std, _FAR_TAIL * std) / std
        cut = np.flatnonzero(np.minimum(-low, high) < _CLEAR_OF_ENDS)
        # Mirrored so that the bounds are in the lower tail, where the normal's integral is exact.
        sign = np.where(low[cut] + high[cut] > 0, -1.0, 1.0)
        first = ndtr(sign * low[cut])
        last = ndtr(sign * high[cut])
        normals[cut, entry] = sign * ndtri(first + uniforms[cut, entry] * (last - first))
    return normals


@lru_cache(maxsize=32)
def _normal_points(count: int, size: int) -> tuple[Reals, Reals]:
    from scipy.special import ndtri

    root = 2.0  # of x^(size + 1) = x + 1: the golden ratio, and its kin in more dimensions
    for _ in range(60):
        root = (1 + root) ** (1 / (size + 1))
    half = (0.5 + np.outer(np.arange(1, count // 2 + 1), root ** -np.arange(1.0, size + 1))) % 1
    uniforms = np.stack([half, 1 - half], axis=1).reshape(count, size)
    return ndtri(uniforms), uniforms
