"""The Gaussian posterior of the gains, given the angles."""

import numpy as np

from beamseek.hints import Complexes, Integers
from beamseek.inference.evidence import Evidence
from beamseek.inference.linear import dot, factorise
from beamseek.jit import kernel


def gain_moments(
    evidence: Evidence, seen: Complexes, tuples: Integers
) -> tuple[Complexes, Complexes]:
    """μ (T, L) and Σ (T, L, L) in the latest block. Σ is in units of the noise variance."""
    return _moments(seen, tuples, evidence.values, evidence.edges[-2], evidence.ridge)


@kernel
def _moments(
    seen: Complexes, tuples: Integers, values: Complexes, low: int, ridge: float
) -> tuple[Complexes, Complexes]:
    (total, size), high, y = tuples.shape, len(values), values.reshape(1, -1)
    mean = np.empty((total, size), np.complex128)
    covariance = np.empty((total, size, size), np.complex128)
    if size > 2:
        root, white = np.zeros((size, size), np.complex128), np.zeros((1, size), np.complex128)
        for t in range(total):
            factorise(seen, tuples, t, y, low, high, ridge, root, white)
            for i in range(size):
                mean[t, i] = dot(root, i, white, 0, i, size)
                for j in range(size):
                    covariance[t, i, j] = dot(root, i, root, j, max(i, j), size)
        return mean, covariance

    power, match = np.empty(len(seen)), np.empty(len(seen), np.complex128)
    for k in range(len(seen)):
        power[k] = ridge + dot(seen, k, seen, k, low, high).real
        match[k] = dot(seen, k, y, 0, low, high)
    for t in range(total):
        i = tuples[t, 0]
        variance = 1 / power[i]
        mean[t, 0], covariance[t, 0, 0] = variance * match[i], variance
        if size == 2:  # the same elimination, written out
            j = tuples[t, 1]
            share = variance * dot(seen, i, seen, j, low, high)
            shared = share.real**2 + share.imag**2
            rest = 1 / max(power[j] - shared * power[i], ridge, 1e-14 * power[j])
            second = rest * (match[j] - share.conjugate() * match[i])
            mean[t, 0], mean[t, 1] = variance * match[i] - share * second, second
            covariance[t, 0, 0], covariance[t, 1, 1] = variance + shared * rest, rest
            covariance[t, 0, 1], covariance[t, 1, 0] = -rest * share, -rest * share.conjugate()
    return mean, covariance
