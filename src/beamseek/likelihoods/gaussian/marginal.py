"""The likelihood of a tuple of points at given variances, with the gains integrated out.

In the symbols of `elimination`, the log-likelihood against that of no target is the sum over
blocks of

    yᴴC Σ Cᴴy − snapshots · log det(I + CᴴC / ε)

The first term is the fit, and the second the determinant; each has its share of the score.
Throughout, `effective` holds (K, n) effective steering vectors, and `tuples` (T, L) indices into
its rows. The general kernel is also written out for one and two targets, whose grids are large.
"""

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.base import LocalQuadratic
from beamseek.likelihoods.gaussian.elimination import (
    dot,
    eliminate_pair,
    factorise,
    noise_terms,
    square,
)
from beamseek.likelihoods.gaussian.statistic import Statistic


def marginal(
    statistic: Statistic, effective: Complexes, tuples: Integers, slopes: Complexes | None = None
) -> LocalQuadratic:
    """With `slopes`, the derivative of `effective`, the whole shape; without, only its value.

    The statistic may have `values` of (T, n) and an `energy` of (T,): one for each tuple.
    """
    if slopes is None:
        slopes = effective[:0]
    else:
        _remove_phase_drift(effective, slopes, statistic.edges)
    y = np.array(statistic.values, copy=None, ndmin=2)
    energies = np.array(statistic.energy, ndmin=1)
    noise_is_integrated = not statistic.noise_known and energies.all()
    noise_count = float(statistic.measurements) if noise_is_integrated else 0.0

    method = _any_targets
    if tuples.shape[1] == 1:
        method = _one_target
    elif tuples.shape[1] == 2 and len(y) == 1:
        method = _two_targets
    blocks = statistic.edges, statistic.snapshots, statistic.ridge
    return LocalQuadratic._make(
        method(effective, slopes, tuples, y, *blocks, energies, noise_count)
    )


@kernel
def _remove_phase_drift(effective: Complexes, slopes: Complexes, edges: Integers) -> None:
    """A response's common phase goes into its gain, so its drift is no change in the fit."""
    for k in range(len(effective)):
        for b in range(len(edges) - 1):
            low, high = edges[b], edges[b + 1]
            power = dot(effective, k, effective, k, low, high).real
            if power > 0:
                drift = 1j * (dot(effective, k, slopes, k, low, high).imag / power)
                for n in range(low, high):
                    slopes[k, n] -= drift * effective[k, n]


@kernel
def _any_targets(
    effective: Complexes,
    slopes: Complexes,
    tuples: Integers,
    y: Complexes,
    edges: Integers,
    snapshots: Reals,
    ridge: float,
    energies: Reals,
    noise_count: float,
) -> tuple[Reals, Reals, Reals, Reals]:
    """With Ċ the slopes, the curvature is 2 Re(Ċᴴ(I − C Σ Cᴴ)Ċ ∘ E[ᾱ αᵀ])."""
    total, size = tuples.shape
    blocks = len(snapshots)
    all_snapshots = snapshots.sum()
    with_shape = total if len(slopes) else 0
    value = np.empty(total)
    gradient = np.zeros((with_shape, size))
    information = np.zeros((with_shape, size, size))
    turning = np.zeros((with_shape, size))
    root = np.zeros((size, size), np.complex128)
    along = np.zeros((size, size), np.complex128)
    white = np.zeros((1, size), np.complex128)
    gain = np.zeros(size, np.complex128)
    fit_score = np.zeros(size)
    fit_curvature = np.zeros((size, size))
    for t in range(total):
        explained = 0.0
        log_det = 0.0
        row = min(t, len(y) - 1)
        for i in range(size if with_shape else 0):
            fit_score[i] = 0
            for j in range(size):
                fit_curvature[i, j] = 0
        for b in range(blocks):
            low, high = edges[b], edges[b + 1]
            log_det += snapshots[b] * factorise(
                effective, tuples, t, y, row, low, high, ridge, root, white
            )
            explained += dot(white, 0, white, 0, 0, size).real
            if not with_shape:
                continue
            for i in range(size):  # along[i] = root · Cᴴ ċ_i
                gain[i] = dot(root, i, white, 0, i, size)
                for j in range(size):
                    along[i, j] = 0
                for j in range(size):
                    overlap = dot(effective, tuples[t, j], slopes, tuples[t, i], low, high)
                    for m in range(j, size):
                        along[i, m] += root[j, m] * overlap
            for i in range(size):
                k = tuples[t, i]
                misfit = dot(slopes, k, y, row, low, high) - dot(along, i, white, 0, 0, size)
                fit_score[i] += (gain[i].conjugate() * misfit).real
                gradient[t, i] -= 2 * snapshots[b] * dot(root, i, along, i, i, size).real
                for j in range(i + 1):
                    across = dot(slopes, k, slopes, tuples[t, j], low, high)
                    across -= dot(along, i, along, j, 0, size)
                    fit_curvature[i, j] += (gain[i].conjugate() * across * gain[j]).real
                    information[t, i, j] += (
                        snapshots[b] * (across * dot(root, j, root, i, i, size)).real
                    )
        fit, scale = noise_terms(explained, energies[min(t, len(energies) - 1)], noise_count)
        value[t] = fit - log_det
        for i in range(size if with_shape else 0):
            gradient[t, i] += 2 * scale * fit_score[i]
            turning[t, i] = information[t, i, i] / all_snapshots
            for j in range(i + 1):
                both = 2 * (information[t, i, j] + scale * fit_curvature[i, j])
                information[t, i, j] = information[t, j, i] = both
    return value, gradient, information, turning


@kernel
def _one_target(
    effective: Complexes,
    slopes: Complexes,
    tuples: Integers,
    y: Complexes,
    edges: Integers,
    snapshots: Reals,
    ridge: float,
    energies: Reals,
    noise_count: float,
) -> tuple[Reals, Reals, Reals, Reals]:
    total = len(tuples)
    blocks = len(snapshots)
    all_snapshots = snapshots.sum()
    with_shape = total if len(slopes) else 0
    value = np.empty(total)
    gradient = np.empty((with_shape, 1))
    information = np.empty((with_shape, 1, 1))
    turning = np.empty((with_shape, 1))
    for t in range(total):
        k = tuples[t, 0]
        row = min(t, len(y) - 1)
        explained = log_det = fit_score = det_score = fit_curvature = turn = power_curvature = 0.0
        for b in range(blocks):
            low, high = edges[b], edges[b + 1]
            variance = 1 / (ridge + dot(effective, k, effective, k, low, high).real)
            match = dot(effective, k, y, row, low, high)
            explained += variance * square(match)
            log_det -= snapshots[b] * np.log(variance * ridge)
            if with_shape:
                gain = variance * match
                along = dot(slopes, k, effective, k, low, high)
                across = dot(slopes, k, slopes, k, low, high).real
                across = max(across - variance * square(along), 0.0)
                fit_score += (
                    gain.conjugate() * (dot(slopes, k, y, row, low, high) - along * gain)
                ).real
                det_score += snapshots[b] * variance * along.real
                fit_curvature += square(gain) * across
                turn += snapshots[b] * variance * across
                power_curvature += (
                    snapshots[b] * (variance * along.real) ** 2
                )  # the power tells the angle too
        fit, scale = noise_terms(explained, energies[min(t, len(energies) - 1)], noise_count)
        value[t] = fit - log_det
        if with_shape:
            gradient[t, 0] = 2 * (scale * fit_score - det_score)
            information[t, 0, 0] = 2 * (scale * fit_curvature + turn + 2 * power_curvature)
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
    energies: Reals,
    noise_count: float,
) -> tuple[Reals, Reals, Reals, Reals]:
    total = len(tuples)
    blocks = len(snapshots)
    all_snapshots = snapshots.sum()
    with_shape = total if len(slopes) else 0
    explained = np.zeros(total)
    value = np.zeros(total)
    fit_score = np.zeros((with_shape, 2))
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
            first, share, second, left = eliminate_pair(
                own[i, 0].real, own[j, 0].real, overlap, own[i, 1], own[j, 1], ridge
            )
            explained[t] += first * square(own[i, 1]) + second * square(left)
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
                fit_score[t, m] += (gain.conjugate() * misfit).real
                det_score = second * beyond if m else first * on_i - second * share * beyond
                gradient[t, m] -= 2 * snapshots[b] * det_score.real
                information[t, m, m] += square(gain) * across
                variance = second if m else first + second * square(share)
                turning[t, m] += snapshots[b] * across * variance
    for t in range(total):
        fit, scale = noise_terms(explained[t], energies[min(t, len(energies) - 1)], noise_count)
        value[t] += fit
        for m in range(2 if with_shape else 0):
            gradient[t, m] += 2 * scale * fit_score[t, m]
            information[t, m, m] = 2 * (scale * information[t, m, m] + turning[t, m])
            turning[t, m] /= all_snapshots
    return value, gradient, information, turning
