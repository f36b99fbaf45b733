"""Eliminating the gains, for any number of targets.

Let the columns of C be a tuple's responses as one block of the statistic sees them, y the block's
values, and ε the ridge. Then the gains are Gaussian, with

    Σ = (ε I + CᴴC)⁻¹        μ = Σ Cᴴy

and the fit explains the energy yᴴC Σ Cᴴy. This is the Kalman filter of Section V-A of the paper,
run over all stages at once. Against that of no target, the log-likelihood is the sum over blocks of

    yᴴC Σ Cᴴy − snapshots · log det(I + CᴴC / ε)

The first term is the fit, and the second the determinant; each has its share of the score. With Ċ
the slopes of the responses, the curvature is 2 Re(Ċᴴ(I − C Σ Cᴴ)Ċ ∘ E[ᾱ αᵀ]).

Throughout, `effective` holds (K, n) effective steering vectors, and `tuples` (T, L) indices into
its rows.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from beamseek.distributions.hypotheses import unshared_tuples
from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.base import LocalQuadratic
from beamseek.likelihoods.gaussian.statistic import Statistic
from beamseek.numerics import lanes_for, log, square, sweep, times, total_of

_NO_SPECTRUM = np.zeros(0)
_FREE = 1e12  # an SNR at which a gain's prior holds back no more than rounding does


class Variances(NamedTuple):
    """Of T tuples, relative to the noise variance."""

    signal: Reals  # (T, L): the variance of each gain, which is 1 / ε
    diffuse: Reals  # (T,): the variance τ of each entry of the channel's error


class Elimination(NamedTuple):
    shape: LocalQuadratic  # only its value, unless there were slopes
    explained: Reals  # (T,): the energy that the targets and the diffuse variance account for
    mean: Complexes  # (T, L): μ in the latest block
    covariance: Complexes  # (T, L, L): its Σ, in units of the noise variance


def eliminated(
    statistic: Statistic,
    effective: Complexes,
    tuples: Integers,
    variances: Variances,
    *,
    spectrum: Reals = _NO_SPECTRUM,
    slopes: Complexes | None = None,
) -> Elimination:
    """With a `spectrum`, row n has the noise variance 1 + τ · spectrum[n].

    `slopes` is the derivative of `effective`, and is overwritten.
    """
    if slopes is None:
        slopes = effective[:0]
    else:
        remove_phase_drift(effective, slopes, statistic.edges)
    results = _eliminate(
        effective,
        slopes,
        tuples,
        *variances,
        spectrum,
        statistic.values,
        statistic.edges,
        statistic.snapshots,
        float(statistic.energy),
        float(statistic.noise_count),
    )
    return Elimination(LocalQuadratic(*results[:4]), *results[4:])


def gains_of_snapshot(
    responses: Complexes, values: Complexes, signal: Reals
) -> tuple[Complexes, Complexes]:
    """μ and Σ, as in `Elimination`, for (T, L, n) responses to one snapshot's (n,) values."""
    _, count, size = responses.shape
    if count == 1:
        variances = 1 / (1 / signal + np.vecdot(responses, responses).real)
        return variances * np.vecdot(responses, values), variances[..., None] + 0j
    return _of_blocks(responses, values, [size], signal)[2:]


def left_by_free_gains(responses: Complexes, values: Complexes, sizes: list[int]) -> float:
    """The energy of the (n,) values that no gains of the (L, n) responses explain.

    The values come in blocks of these `sizes`, each with gains of its own.
    """
    signal = _FREE / (np.vecdot(responses, responses).real + 1e-150)
    explained = _of_blocks(responses[None], values, sizes, signal[None]).explained[0]
    energy = np.vdot(values, values).real
    return float(max(energy - explained, energy / _FREE))


def _of_blocks(
    responses: Complexes, values: Complexes, sizes: list[int], signal: Reals
) -> Elimination:
    total, count, size = responses.shape
    effective = np.ascontiguousarray(responses).reshape(total * count, size)
    edges = np.array([0, *accumulate(sizes)])
    statistic = Statistic(effective[:0], values, edges, np.ones(len(sizes)), 1.0, noise_known=True)
    tuples = unshared_tuples(total, count)
    return eliminated(statistic, effective, tuples, Variances(signal, np.zeros(total)))


def prior_variances(statistic: Statistic, tuples: Integers) -> Variances:
    """Those of the statistic's own ridge."""
    return Variances(np.full(tuples.shape, 1 / statistic.ridge), np.zeros(len(tuples)))


@kernel
def dot(left: Complexes, i: int, right: Complexes, j: int, low: int, high: int) -> complex:
    """left[i, low:high]ᴴ right[j, low:high], without making the slices."""
    real = imag = 0.0
    for n in range(low, high):
        a, b = left[i, n], right[j, n]
        real += a.real * b.real + a.imag * b.imag
        imag += a.real * b.imag - a.imag * b.real
    return complex(real, imag)


@kernel
def noise_terms(explained: float, energy: float, noise_count: float) -> tuple[float, float]:
    """The fit's share of the log-likelihood, and its derivative in the explained energy.

    With a known noise variance, where `noise_count` is zero, it is the explained energy E. An
    unknown one is integrated out under Jeffreys' prior, which gives −count · log(1 − E / energy).
    """
    if noise_count == 0:
        return explained, 1.0
    left = max(energy - explained, 1e-14 * energy)
    return -noise_count * log(left / energy), noise_count / left


@kernel
def remove_phase_drift(effective: Complexes, slopes: Complexes, edges: Integers) -> None:
    """A response's common phase goes into its gain, so its drift is no change in the fit."""
    for k in range(len(effective)):
        for b in range(len(edges) - 1):
            low, high = edges[b], edges[b + 1]
            power = dot(effective, k, effective, k, low, high).real
            if power > 0:
                drift = dot(effective, k, slopes, k, low, high).imag / power
                for n in range(low, high):
                    slopes[k, n] += times(
                        drift, complex(effective[k, n].imag, -effective[k, n].real)
                    )


@kernel
def _eliminate(
    effective: Complexes,
    slopes: Complexes,
    tuples: Integers,
    signal: Reals,
    diffuse: Reals,
    spectrum: Reals,
    values: Complexes,
    edges: Integers,
    snapshots: Reals,
    energy: float,
    noise_count: float,
) -> tuple[Reals, Reals, Reals, Reals, Reals, Complexes, Complexes]:
    """Sweep C out of the Gram matrix of [C, y, Ċ], where each gain is scaled to unit variance."""
    total, count = tuples.shape
    with_shape = total if len(slopes) else 0
    size = 2 * count + 1 if len(slopes) else count + 1
    value = np.empty(total)
    gradient = np.empty((with_shape, count))
    information = np.empty((with_shape, count, count))
    turning = np.empty((with_shape, count))
    explained = np.empty(total)
    mean = np.empty((total, count), np.complex128)
    covariance = np.empty((total, count, count), np.complex128)

    rounds, lanes = lanes_for(total)
    real = np.empty((size, size, lanes))
    imag = np.empty((size, size, lanes))
    row_re = np.empty((size, lanes))
    row_im = np.empty((size, lanes))
    stds = np.empty((count, lanes))
    places = np.empty((count, lanes), np.uint64)
    kept = np.ones(lanes)  # the inverse of a row's noise variance
    for each in range(rounds):
        first = min(each * lanes, total - lanes)
        # Of the fit, and of the determinant.
        sums = np.zeros((2, lanes))
        scores = np.zeros((2, count, lanes))
        curvatures = np.zeros((3, count, count, lanes))
        taus = diffuse[first : first + lanes]
        for i in range(count):
            for lane in range(lanes):
                stds[i, lane] = np.sqrt(signal[first + lane, i])
                places[i, lane] = tuples[first + lane, i]

        for b in range(len(snapshots)):
            real.fill(0.0)
            imag.fill(0.0)
            own_energy = 0.0
            for n in range(edges[b], edges[b + 1]):
                own_energy += square(values[n])
                _gather(effective, places, n, stds, row_re, row_im, 0)
                row_re[count].fill(values[n].real)
                row_im[count].fill(values[n].imag)
                if len(slopes):
                    _gather(slopes, places, n, stds, row_re, row_im, count + 1)
                for lane in range(lanes if len(spectrum) else 0):
                    kept[lane] = 1 / (1 + taus[lane] * spectrum[n])
                    sums[1, lane] -= snapshots[b] * log(kept[lane])
                _add_products(real, imag, row_re, row_im, kept)
            log_dets = sweep(real, imag, count, len(slopes) > 0 or b == len(snapshots) - 1)
            for lane in range(lanes):
                sums[0, lane] += own_energy - real[count, count, lane]
            for lane in range(lanes):
                sums[1, lane] += snapshots[b] * log_dets[lane]
            if len(slopes):
                _add_shape(real, imag, snapshots[b], scores, curvatures)

        all_snapshots = total_of(snapshots)
        for lane in range(lanes):
            t = first + lane
            explained[t] = sums[0, lane]
            fit, scale = noise_terms(sums[0, lane], energy, noise_count)
            value[t] = fit - sums[1, lane]
            for i in range(count):
                mean[t, i] = times(
                    stds[i, lane], complex(real[count, i, lane], -imag[count, i, lane])
                )
                for j in range(i + 1):
                    entry = complex(real[i, j, lane], imag[i, j, lane])
                    covariance[t, i, j] = times(-stds[i, lane] * stds[j, lane], entry)
                    covariance[t, j, i] = covariance[t, i, j].conjugate()
            for i in range(count if len(slopes) else 0):
                gradient[t, i] = 2 * (scale * scores[0, i, lane] - scores[1, i, lane])
                turning[t, i] = curvatures[1, i, i, lane] / all_snapshots
                for j in range(i + 1):
                    both = scale * curvatures[0, i, j, lane] + curvatures[1, i, j, lane]
                    information[t, i, j] = 2 * (both + curvatures[2, i, j, lane])
                    information[t, j, i] = information[t, i, j]
    return value, gradient, information, turning, explained, mean, covariance


@kernel
def _gather(
    vectors: Complexes, places: Integers, n: int, stds: Reals, real: Reals, imag: Reals, start: int
) -> None:
    """Entry n of each target's scaled vector, into the rows from `start` on."""
    count, lanes = places.shape
    for i in range(count):
        for lane in range(lanes):
            entry = vectors[places[i, lane], n]
            real[start + i, lane] = stds[i, lane] * entry.real
            imag[start + i, lane] = stds[i, lane] * entry.imag


@kernel
def _add_products(real: Reals, imag: Reals, row_re: Reals, row_im: Reals, weights: Reals) -> None:
    size, lanes = row_re.shape
    for i in range(size):
        for j in range(i + 1):
            for lane in range(lanes):
                left = complex(row_re[i, lane], -row_im[i, lane])
                product = left * complex(row_re[j, lane], row_im[j, lane])
                real[i, j, lane] += weights[lane] * product.real
                imag[i, j, lane] += weights[lane] * product.imag


@kernel
def _add_shape(
    real: Reals, imag: Reals, snapshots: float, scores: Reals, curvatures: Reals
) -> None:
    """One swept block's share. The row of y holds μᴴ, and those of Ċ hold ĊᴴC Σ and Ċᴴ(y − C μ).

    The third curvature is there because a response's power tells the angle too.
    """
    _, count, lanes = scores.shape
    y = count
    for i in range(count):
        a = count + 1 + i
        for lane in range(lanes):
            scores[0, i, lane] += real[y, i, lane] * real[a, y, lane]
            scores[0, i, lane] -= imag[y, i, lane] * imag[a, y, lane]
        for lane in range(lanes):
            scores[1, i, lane] += snapshots * real[a, i, lane]
            curvatures[2, i, i, lane] += 2 * snapshots * real[a, i, lane] ** 2
        for j in range(i + 1):
            b = count + 1 + j
            for lane in range(lanes):
                gains = complex(real[y, i, lane], imag[y, i, lane])
                gains *= complex(real[y, j, lane], -imag[y, j, lane])
                curvatures[0, i, j, lane] += (
                    complex(real[a, b, lane], imag[a, b, lane]) * gains
                ).real
            for lane in range(lanes):
                spread = real[a, b, lane] * real[i, j, lane] + imag[a, b, lane] * imag[i, j, lane]
                curvatures[1, i, j, lane] -= snapshots * spread
