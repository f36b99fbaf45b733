"""The Gaussian posterior of the gains, given the angles."""

import numpy as np

from beamseek.hints import Complexes, Integers
from beamseek.jit import kernel
from beamseek.likelihoods.elimination import dot, eliminate_pair, factorise, square
from beamseek.likelihoods.statistic import Statistic


def gain_moments(
    statistic: Statistic, seen: Complexes, tuples: Integers
) -> tuple[Complexes, Complexes]:
    """μ (T, L) and Σ (T, L, L) in the latest block. Σ is in units of the noise variance."""
    y = np.atleast_2d(statistic.values)
    method = _few if tuples.shape[1] <= 2 and len(y) == 1 else _any
    return method(seen, tuples, y, statistic.edges[-2], statistic.ridge)


@kernel
def _any(
    seen: Complexes, tuples: Integers, y: Complexes, low: int, ridge: float
) -> tuple[Complexes, Complexes]:
    total, size = tuples.shape
    high = y.shape[1]
    mean = np.empty((total, size), np.complex128)
    covariance = np.empty((total, size, size), np.complex128)
    root = np.zeros((size, size), np.complex128)
    white = np.zeros((1, size), np.complex128)
    for t in range(total):
        factorise(seen, tuples, t, y, min(t, len(y) - 1), low, high, ridge, root, white)
        for i in range(size):
            mean[t, i] = dot(root, i, white, 0, i, size)
            for j in range(size):
                covariance[t, i, j] = dot(root, i, root, j, max(i, j), size)
    return mean, covariance


@kernel
def _few(
    seen: Complexes, tuples: Integers, y: Complexes, low: int, ridge: float
) -> tuple[Complexes, Complexes]:
    """One or two targets, whose many tuples share a few directions."""
    total, size = tuples.shape
    high = y.shape[1]
    mean = np.empty((total, size), np.complex128)
    covariance = np.empty((total, size, size), np.complex128)
    power = np.empty(len(seen))
    match = np.empty(len(seen), np.complex128)
    for k in range(len(seen)):
        power[k] = ridge + dot(seen, k, seen, k, low, high).real
        match[k] = dot(seen, k, y, 0, low, high)
    for t in range(total):
        i, j = tuples[t, 0], tuples[t, size - 1]
        if size == 1:
            mean[t, 0] = match[i] * (1 / power[i])
            covariance[t, 0, 0] = 1 / power[i]
            continue
        overlap = dot(seen, i, seen, j, low, high)
        first, share, second, left = eliminate_pair(
            power[i], power[j], overlap, match[i], match[j], ridge
        )
        mean[t, 0] = first * match[i] - share * (second * left)
        mean[t, 1] = second * left
        covariance[t, 0, 0] = first + square(share) * second
        covariance[t, 1, 1] = second
        covariance[t, 0, 1] = -second * share
        covariance[t, 1, 0] = -second * share.conjugate()
    return mean, covariance
