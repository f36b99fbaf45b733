"""Evenly spread draws from many small Gaussians, which may be cut to a range."""

from functools import lru_cache

import numpy as np

from beamseek.hints import Integers, Reals
from beamseek.jit import kernel

CLEAR_OF_ENDS = 4.0
"""Standard deviations, past which a cut moves no interval."""

_FAR_TAIL = 30.0  # standard deviations, past which the normal's integral would soon underflow


def normal_points(count: int, size: int) -> tuple[Reals, Reals]:
    """(count, size) quasi-random standard normals, and the uniform numbers behind them.

    They are a Kronecker sequence in antithetic pairs, so that any run of them is evenly spread.
    """
    normals, uniforms = _normal_points(2 ** int(max(count - 1, 1)).bit_length(), size)
    return normals[:count], uniforms[:count]


@lru_cache(maxsize=64)
def _normal_points(count: int, size: int) -> tuple[Reals, Reals]:
    from scipy.special import ndtri

    root = 2.0  # of x^(size + 1) = x + 1: the golden ratio, and its kin in more dimensions
    for _ in range(60):
        root = (1 + root) ** (1 / (size + 1))
    half = (0.5 + np.outer(np.arange(1, count // 2 + 1), root ** -np.arange(1.0, size + 1))) % 1
    uniforms = np.stack([half, 1 - half], axis=1).reshape(count, size)
    return ndtri(uniforms), uniforms


@kernel
def square_roots(covariance: Reals) -> Reals:
    """Lower Cholesky factors of (P, S, S) matrices, in which an entry may have no variance."""
    roots = np.zeros(covariance.shape)
    for p in range(len(covariance)):
        for j in range(covariance.shape[1]):
            pivot = covariance[p, j, j]
            for m in range(j):
                pivot -= roots[p, j, m] ** 2
            if pivot <= 1e-13 * covariance[p, j, j]:
                continue
            roots[p, j, j] = np.sqrt(pivot)
            for i in range(j + 1, covariance.shape[1]):
                entry = covariance[p, i, j]
                for m in range(j):
                    entry -= roots[p, i, m] * roots[p, j, m]
                roots[p, i, j] = entry / roots[p, j, j]
    return roots


@kernel
def shifted(means: Reals, roots: Reals, index: Integers, normals: Reals) -> Reals:
    """(T, S): the means at `index`, plus k columns of their lower `roots` times (T, k) normals.

    The first k entries are then drawn, and the others are their means given those.
    """
    draws = np.empty((len(index), means.shape[1]))
    for i in range(means.shape[1]):
        for t in range(len(index)):
            p = np.uint64(index[t])
            draws[t, i] = means[p, i] + roots[p, i, 0] * normals[t, 0]
        for j in range(1, min(i + 1, normals.shape[1])):
            for t in range(len(index)):
                draws[t, i] += roots[np.uint64(index[t]), i, j] * normals[t, j]
    return draws


def draws_in_range(means: Reals, roots: Reals, index: Integers, ends: Reals) -> Reals:
    """As `shifted`, with `normal_points` that keep the first k entries within the (2, k) `ends`.

    Each entry is cut to its range given the earlier ones.
    """
    normals, uniforms = normal_points(len(index), ends.shape[1])
    near = np.flatnonzero(_near_an_end(means, roots, ends)[index])
    if len(near):
        normals = normals.copy()
        some = index[near]
        normals[near] = _truncated(means[some], roots[some], ends, normals[near], uniforms[near])
    return shifted(means, roots, index, normals)


@kernel
def _near_an_end(means: Reals, roots: Reals, ends: Reals) -> Reals:
    near = np.zeros(len(means), np.bool_)
    for p in range(len(means)):
        for i in range(ends.shape[1]):
            variance = 0.0
            for j in range(i + 1):
                variance += roots[p, i, j] ** 2
            room = min(means[p, i] - ends[0, i], ends[1, i] - means[p, i])
            near[p] |= room < CLEAR_OF_ENDS * np.sqrt(variance)
    return near


def _truncated(means: Reals, roots: Reals, ends: Reals, normals: Reals, uniforms: Reals) -> Reals:
    """The (T, k) `normals`, drawn again from their `uniforms` within the `ends`."""
    from scipy.special import ndtr, ndtri

    for entry in range(normals.shape[1]):
        mean = means[:, entry] + np.vecdot(roots[:, entry, :entry], normals[:, :entry])
        std = np.maximum(roots[:, entry, entry], 1e-300)
        reach = _FAR_TAIL * std
        low, high = np.minimum(np.maximum(ends[:, entry, None] - mean, -reach), reach) / std
        # Mirrored so that the bounds are in the lower tail, where the normal's integral is exact.
        sign = np.where(low + high > 0, -1.0, 1.0)
        first = ndtr(sign * low)
        last = ndtr(sign * high)
        normals[:, entry] = sign * ndtri(first + uniforms[:, entry] * (last - first))
    return normals
