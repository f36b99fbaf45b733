"""Bayes' rule for each component of a Gaussian sum: a bank of iterated extended Kalman filters.

Each component climbs to its own mode by Gauss–Newton steps, and is weighed by Laplace's method. The
unknown is w, in x = mean + R w with R the Cholesky factor of the covariance, so that its prior is
standard normal and a known entry needs no care.
"""

import numpy as np

from beamseek.distributions.gaussians import shifted, square_roots
from beamseek.gaussian_sum.mixture import HELD, UNFOUND, Mixture
from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.linearised import Expansion, Snapshots
from beamseek.numerics import LANES, log

_MOST_STEPS = 12  # most components converge in two or three
_CONVERGED = 0.3  # nats that one more step would gain
_HOPELESS = 25.0  # nats below the best component
# With unknown noise the log-likelihood is −n log(residual). Far from its peak a step promises only
# about n nats, and the climb gains that times the logarithm of the SNR.
_REACH = 20.0
_LONGEST_LOG_STEP = 6.0  # of a variance


def expansion_at(mixture: Mixture, snapshots: Snapshots, spread_power: Reals) -> Expansion:
    """The components' means, with each coordinate as a perturbation."""
    points = mixture.locations.reshape(mixture.status.size, -1)
    effective = snapshots.effective(points, 1)
    leaks = snapshots.leaks(points)
    leaks = leaks.reshape(mixture.status.shape + leaks.shape[1:])
    return Expansion(*_arranged(effective, mixture.mean, mixture.status), spread_power, leaks)


@kernel
def _arranged(
    effective: Complexes, mean: Reals, status: Integers
) -> tuple[Complexes, Complexes, Reals, Reals]:
    """The first four fields of an `Expansion`."""
    total, count = status.shape
    dimensions = len(effective) - 1
    size = effective.shape[2]
    responses = np.zeros((total, count, size), np.complex128)
    perturbations = np.zeros((total, count, dimensions, size), np.complex128)
    log_variances = np.empty((total, count + 2))
    unfound = np.empty((total, count))
    for i in range(count + 2):
        for p in range(total):
            log_variances[p, i] = mean[p, count * dimensions + i]
    for target in range(count):
        for p in range(total):
            unfound[p, target] = status[p, target] >= UNFOUND
        for n in range(size):
            for p in range(total):
                if status[p, target] == HELD:
                    responses[p, target, n] = effective[0, p * count + target, n]
            for axis in range(dimensions):
                for p in range(total):
                    if status[p, target] == HELD:
                        slope = effective[1 + axis, p * count + target, n]
                        perturbations[p, target, axis, n] = slope
    return responses, perturbations, log_variances, unfound


def updated(
    prior: Mixture,
    snapshots: Snapshots,
    spread_power: Reals,
    longest_step: Reals,
    best_elsewhere: float = -np.inf,
) -> Mixture:
    """The posterior, whose weights are not normalised.

    No coordinate moves further than its `longest_step` at a time. A component stops climbing when
    it has no hope of the best log weight, here or elsewhere.
    """
    roots = square_roots(prior.covariance)
    total = len(prior.mean)
    size = prior.rates[0, 0]  # the entries before the rates, which are all that a snapshot sees
    limits = np.full(size, _LONGEST_LOG_STEP)
    limits[prior.coordinates] = longest_step
    trial, reached, mode = np.zeros((3, total, size))
    inverses = np.zeros((size, size, total))  # of the Cholesky factors of w's precision
    evidence = np.full(total, -np.inf)
    rise = np.zeros(total)
    active = np.arange(total)
    at = prior
    for _ in range(_MOST_STEPS):
        local = snapshots.linearised(expansion_at(at, snapshots, spread_power))
        _newton_step(
            active, *local[:4], roots, limits, trial, reached, mode, inverses, evidence, rise
        )
        active = _still_climbing(prior.log_weights, evidence, rise, best_elsewhere)
        if not len(active):
            break
        mean = shifted(prior.mean, roots, active, trial.take(active, axis=0))
        at = Mixture(mean, roots, prior.status.take(active, axis=0), rise)
    mean = shifted(prior.mean, roots, np.arange(total), mode)
    log_weights = prior.log_weights + evidence + np.minimum(rise, _CONVERGED)
    return Mixture(mean, _covariances(roots, inverses), prior.status, log_weights)


@kernel
def _still_climbing(log_weights: Reals, evidence: Reals, rise: Reals, best: float) -> Integers:
    for p in range(len(rise)):
        best = max(best, log_weights[p] + evidence[p])
    active = np.empty(len(rise), np.int64)
    known = 0
    for p in range(len(rise)):
        active[known] = p
        hope = log_weights[p] + evidence[p] + _REACH * rise[p]
        known += rise[p] > _CONVERGED and hope > best - _HOPELESS
    return active[:known]


@kernel
def _newton_step(
    active: Integers,
    values: Reals,
    mean_rows: Reals,
    variance_rows: Reals,
    weight_slope: Reals,
    roots: Reals,
    limits: Reals,
    trial: Reals,
    reached: Reals,
    mode: Reals,
    inverses: Reals,
    evidence: Reals,
    rise: Reals,
) -> None:
    """Accept each active component's `trial` and propose the next, or fall back towards `reached`.

    The evidence includes the posterior's determinant, and so does its gradient in the variances.
    Without that, the noise would be underestimated by the share of it that the fit takes up.
    """
    size = trial.shape[1]
    for first in range(0, len(active), LANES):
        some = active[first : first + LANES]
        root = _side_by_side(roots, some, size)
        of_means = _gram(mean_rows[first:], root)
        of_variances = _gram(variance_rows[first:], root)
        inverse, log_dets = _inverse_factor(of_means, of_variances)
        absorbed = _trace_of_hat(inverse, of_means)

        gradient = np.empty((size, len(some)))
        for j in range(size):
            for c, p in enumerate(some):
                gradient[j, c] = of_means[size, j, c] + of_variances[size, j, c] - trial[p, j]
            for i in range(j, size):
                for c in range(len(some)):
                    gradient[j, c] -= absorbed[c] / 2 * weight_slope[first + c, i] * root[i, j, c]
        whitened = _times(inverse, gradient, False)
        step = _times(inverse, whitened, True)
        move = _times(root, step, False)

        for c, p in enumerate(some):
            here = values[first + c] - log_dets[c] / 2
            promised = 0.0
            stride = 1.0
            for i in range(size):
                here -= trial[p, i] ** 2 / 2
                promised += whitened[i, c] ** 2 / 2
                if stride * abs(move[i, c]) > limits[i]:
                    stride = limits[i] / abs(move[i, c])
            if here > evidence[p]:
                evidence[p] = here
                rise[p] = promised
                for i in range(size):
                    reached[p, i] = trial[p, i]
                    trial[p, i] = mode[p, i] = reached[p, i] + stride * step[i, c]
                    for j in range(i + 1):
                        inverses[i, j, p] = inverse[i, j, c]
            else:
                rise[p] /= 3
                for i in range(size):
                    trial[p, i] = reached[p, i] + (trial[p, i] - reached[p, i]) / 3
                    mode[p, i] = reached[p, i]


# The components' matrices are small, so they go side by side, with one in each lane of the last
# axis. Only their lower triangles are held.


@kernel
def _side_by_side(matrices: Reals, index: Integers, size: int) -> Reals:
    """The leading blocks of some (P, S, S) matrices."""
    lanes = np.empty((size, size, len(index)))
    for i in range(size):
        for j in range(i + 1):
            for c in range(len(index)):
                lanes[i, j, c] = matrices[np.uint64(index[c]), i, j]
    return lanes


@kernel
def _gram(rows: Reals, root: Reals) -> Reals:
    """Of [X R, r], where the `rows` are [X, r]."""
    size, _, lanes = root.shape
    gram = np.zeros((size + 1, size + 1, lanes))
    row = np.empty((size + 1, lanes))
    for r in range(rows.shape[1]):
        for i in range(size + 1):
            for c in range(lanes):
                row[i, c] = rows[c, r, i]
        for j in range(size):
            for c in range(lanes):
                row[j, c] *= root[j, j, c]
            for i in range(j + 1, size):
                for c in range(lanes):
                    row[j, c] += row[i, c] * root[i, j, c]
        for i in range(size + 1):
            for j in range(min(i + 1, size)):
                for c in range(lanes):
                    gram[i, j, c] += row[i, c] * row[j, c]
    return gram


@kernel
def _inverse_factor(first: Reals, second: Reals) -> tuple[Reals, Reals]:
    """For the identity plus two of `_gram`: the inverse of its Cholesky factor, and its log det."""
    size = len(first) - 1
    lanes = first.shape[2]
    factor = np.empty((size, size, lanes))
    inverse = np.zeros((size, size, lanes))
    log_dets = np.zeros(lanes)
    entry = np.empty(lanes)
    for i in range(size):
        for j in range(i + 1):
            for c in range(lanes):
                entry[c] = first[i, j, c] + second[i, j, c]
            for m in range(j):
                for c in range(lanes):
                    entry[c] -= factor[i, m, c] * factor[j, m, c]
            for c in range(lanes if j < i else 0):
                factor[i, j, c] = entry[c] * inverse[j, j, c]
        for c in range(lanes):
            pivot = 1 + max(entry[c], 0.0)
            log_dets[c] += log(pivot)
            inverse[i, i, c] = 1 / np.sqrt(pivot)
        for j in range(i):
            for m in range(j, i):
                for c in range(lanes):
                    inverse[i, j, c] -= inverse[i, i, c] * factor[i, m, c] * inverse[m, j, c]
    return inverse, log_dets


@kernel
def _trace_of_hat(inverse: Reals, gram: Reals) -> Reals:
    """The degrees of freedom that the fit takes from the rows with this `gram`."""
    size, _, lanes = inverse.shape
    traces = np.zeros(lanes)
    for i in range(size):
        for j in range(i + 1):
            for m in range(j + 1):
                copies = 1.0 if m == j else 2.0
                for c in range(lanes):
                    traces[c] += copies * inverse[i, j, c] * gram[j, m, c] * inverse[i, m, c]
    return traces


@kernel
def _times(lower: Reals, vectors: Reals, transposed: bool) -> Reals:
    products = np.zeros(vectors.shape)
    for i in range(len(lower)):
        for j in range(i + 1):
            row, column = (j, i) if transposed else (i, j)
            for c in range(vectors.shape[1]):
                products[row, c] += lower[i, j, c] * vectors[column, c]
    return products


@kernel
def _covariances(roots: Reals, inverses: Reals) -> Reals:
    """The posterior covariances, as sums of squares.

    The entries of w past those of the `inverses` are rates, which keep their prior.
    """
    total, size, _ = roots.shape
    covariance = np.empty(roots.shape)
    for first in range(0, total, LANES):
        lanes = min(LANES, total - first)
        root = _side_by_side(roots, np.arange(first, first + lanes), size)
        spread = np.zeros(root.shape)
        entry = np.empty(lanes)
        for i in range(size):
            for j in range(len(inverses)):
                for m in range(min(i, j) + 1):
                    inverse = inverses[j, m, first:]
                    for c in range(lanes):
                        spread[i, j, c] += root[i, m, c] * inverse[c]
            for j in range(len(inverses), i + 1):
                for c in range(lanes):
                    spread[i, j, c] = root[i, j, c]
            for j in range(i + 1):
                for c in range(lanes):
                    entry[c] = 0.0
                for m in range(size):
                    for c in range(lanes):
                        entry[c] += spread[i, m, c] * spread[j, m, c]
                for c in range(lanes):
                    covariance[first + c, i, j] = covariance[first + c, j, i] = entry[c]
    return covariance
