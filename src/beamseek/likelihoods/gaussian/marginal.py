"""The likelihood and the gains of tuples whose gains all have the statistic's own variance.

`elimination` has the equations, the symbols and the general method. Here its steps are written out
for one and two targets, whose many tuples share the few points of a grid.
"""

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.base import LocalQuadratic
from beamseek.likelihoods.gaussian.elimination import (
    dot,
    eliminated,
    prior_variances,
    remove_phase_drift,
)
from beamseek.likelihoods.gaussian.statistic import Statistic
from beamseek.numerics import square, total_of


def marginal(
    statistic: Statistic, effective: Complexes, tuples: Integers, slopes: Complexes | None = None
) -> LocalQuadratic:
    """With `slopes`, the derivative of `effective`, the whole shape; without, only its value."""
    if tuples.shape[1] > 2 or statistic.noise_count:
        variances = prior_variances(statistic, tuples)
        return eliminated(statistic, effective, tuples, variances, slopes=slopes).shape
    if slopes is None:
        slopes = effective[:0]
    else:
        remove_phase_drift(effective, slopes, statistic.edges)
    method = _one_target if tuples.shape[1] == 1 else _two_targets
    blocks = statistic.edges, statistic.snapshots, statistic.ridge
    return LocalQuadratic._make(method(effective, slopes, tuples, statistic.values[None], *blocks))


def gain_moments(
    statistic: Statistic, effective: Complexes, tuples: Integers
) -> tuple[Complexes, Complexes]:
    """μ (T, L) and Σ (T, L, L) in the latest block. Σ is in units of the noise variance."""
    if tuples.shape[1] > 2:
        fit = eliminated(statistic, effective, tuples, prior_variances(statistic, tuples))
        return fit.mean, fit.covariance
    y = statistic.values[None]
    return _moments_of_few(effective, tuples, y, statistic.edges[-2], statistic.ridge)


@kernel
def _one_target(
    effective: Complexes,
    slopes: Complexes,
    tuples: Integers,
    y: Complexes,
    edges: Integers,
    snapshots: Reals,
    ridge: float,
) -> tuple[Reals, Reals, Reals, Reals]:
    total = len(tuples)
    blocks = len(snapshots)
    all_snapshots = total_of(snapshots)
    with_shape = total if len(slopes) else 0
    value = np.empty(total)
    gradient = np.empty((with_shape, 1))
    information = np.empty((with_shape, 1, 1))
    turning = np.empty((with_shape, 1))
    for t in range(total):
        k = tuples[t, 0]
        explained = log_det = fit_score = det_score = fit_curvature = turn = power_curvature = 0.0
        for b in range(blocks):
            low, high = edges[b], edges[b + 1]
            variance = 1 / (ridge + dot(effective, k, effective, k, low, high).real)
            match = dot(effective, k, y, 0, low, high)
            explained += variance * square(match)
            log_det -= snapshots[b] * np.log(variance * ridge)
            if with_shape:
                gain = variance * match
                along = dot(slopes, k, effective, k, low, high)
                across = dot(slopes, k, slopes, k, low, high).real
                across = max(across - variance * square(along), 0.0)
                fit_score += (
                    gain.conjugate() * (dot(slopes, k, y, 0, low, high) - along * gain)
                ).real
                det_score += snapshots[b] * variance * along.real
                fit_curvature += square(gain) * across
                turn += snapshots[b] * variance * across
                power_curvature += snapshots[b] * (variance * along.real) ** 2
        value[t] = explained - log_det
        if with_shape:
            gradient[t, 0] = 2 * (fit_score - det_score)
            information[t, 0, 0] = 2 * (fit_curvature + turn + 2 * power_curvature)
            turning[t, 0] = turn / all_snapshots
    return value, gradient, information, turning


@kernel
def _two_targets(
    effective: Complexes,
    slopes: Complexes,
    tuples: Integers,
    y: Complexes,
    edges: Integers,
    snapshots: Reals,
    ridge: float,
) -> tuple[Reals, Reals, Reals, Reals]:
    total = len(tuples)
    blocks = len(snapshots)
    all_snapshots = total_of(snapshots)
    with_shape = total if len(slopes) else 0
    value = np.zeros(total)
    gradient = np.zeros((with_shape, 2))
    information = np.zeros((with_shape, 2, 2))
    turning = np.zeros((with_shape, 2))
    own = np.zeros((len(effective), 5), np.complex128)  # what needs only one angle
    for b in range(blocks):
        low, high = edges[b], edges[b + 1]
        for k in range(len(effective)):
            own[k, 0] = ridge + dot(effective, k, effective, k, low, high)
            own[k, 1] = dot(effective, k, y, 0, low, high)
            if with_shape:
                own[k, 2] = dot(effective, k, slopes, k, low, high)
                own[k, 3] = dot(slopes, k, slopes, k, low, high)
                own[k, 4] = dot(slopes, k, y, 0, low, high)
        for t in range(total):
            i, j = tuples[t, 0], tuples[t, 1]
            overlap = dot(effective, i, effective, j, low, high)
            first, share, second, left = _eliminate_pair(
                own[i, 0].real, own[j, 0].real, overlap, own[i, 1], own[j, 1], ridge
            )
            value[t] += first * square(own[i, 1]) + second * square(left)
            value[t] += snapshots[b] * np.log(first * ridge * second * ridge)
            gain_j = second * left
            gain_i = first * own[i, 1] - share * gain_j
            for m in range(2 if with_shape else 0):
                k, gain = (j, gain_j) if m else (i, gain_i)
                on_i = dot(effective, i, slopes, j, low, high) if m else own[i, 2]
                on_j = own[j, 2] if m else dot(effective, j, slopes, i, low, high)
                beyond = on_j - share.conjugate() * on_i
                across = max(own[k, 3].real - first * square(on_i) - second * square(beyond), 0.0)
                misfit = own[k, 4] - on_i.conjugate() * gain_i - on_j.conjugate() * gain_j
                gradient[t, m] += 2 * (gain.conjugate() * misfit).real
                det_score = second * beyond if m else first * on_i - second * share * beyond
                gradient[t, m] -= 2 * snapshots[b] * det_score.real
                information[t, m, m] += square(gain) * across
                variance = second if m else first + second * square(share)
                turning[t, m] += snapshots[b] * across * variance
    for t in range(with_shape):
        for m in range(2):
            information[t, m, m] = 2 * (information[t, m, m] + turning[t, m])
            turning[t, m] /= all_snapshots
    return value, gradient, information, turning


@kernel
def _eliminate_pair(
    power: float, other: float, overlap: complex, match: complex, rest: complex, ridge: float
) -> tuple[float, complex, float, complex]:
    """From ε I + CᴴC = [[power, overlap], [·, other]] and Cᴴy = (match, rest).

    Returns the first inverse pivot, the multiplier, the second inverse pivot, and the second
    entry of Cᴴy once the first target is eliminated.
    """
    first = 1 / power
    share = first * overlap
    second = 1 / max(other - square(share) * power, ridge, 1e-14 * other)
    return first, share, second, rest - share.conjugate() * match


@kernel
def _moments_of_few(
    effective: Complexes, tuples: Integers, y: Complexes, low: int, ridge: float
) -> tuple[Complexes, Complexes]:
    total, size = tuples.shape
    high = y.shape[1]
    mean = np.empty((total, size), np.complex128)
    covariance = np.empty((total, size, size), np.complex128)
    power = np.empty(len(effective))
    match = np.empty(len(effective), np.complex128)
    for k in range(len(effective)):
        power[k] = ridge + dot(effective, k, effective, k, low, high).real
        match[k] = dot(effective, k, y, 0, low, high)
    for t in range(total):
        i, j = tuples[t, 0], tuples[t, size - 1]
        if size == 1:
            mean[t, 0] = match[i] * (1 / power[i])
            covariance[t, 0, 0] = 1 / power[i]
            continue
        overlap = dot(effective, i, effective, j, low, high)
        first, share, second, left = _eliminate_pair(
            power[i], power[j], overlap, match[i], match[j], ridge
        )
        mean[t, 0] = first * match[i] - share * (second * left)
        mean[t, 1] = second * left
        covariance[t, 0, 0] = first + square(share) * second
        covariance[t, 1, 1] = second
        covariance[t, 0, 1] = -second * share
        covariance[t, 1, 0] = -second * share.conjugate()
    return mean, covariance
