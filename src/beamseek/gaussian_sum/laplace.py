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
    leaks = snapshots.leaks(points).reshape(*mixture.status.shape, -1, 2)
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
    for p in range(total):
        for i in range(count + 2):
            log_variances[p, i] = mean[p, count * dimensions + i]
        for target in range(count):
            unfound[p, target] = status[p, target] >= UNFOUND
            for n in range(size if status[p, target] == HELD else 0):
                responses[p, target, n] = effective[0, p * count + target, n]
                for axis in range(dimensions):
                    perturbations[p, target, axis, n] = effective[1 + axis, p * count + target, n]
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
    factors = np.zeros((total, size, size))  # the Cholesky factors of w's precision
    evidence = np.full(total, -np.inf)
    rise = np.zeros(total)
    active = np.arange(total)
    at = prior
    for _ in range(_MOST_STEPS):
        local = snapshots.linearised(expansion_at(at, snapshots, spread_power))
        _newton_step(
            active, *local[:4], roots, limits, trial, reached, mode, factors, evidence, rise
        )
        active = _still_climbing(prior.log_weights, evidence, rise, best_elsewhere)
        if not len(active):
            break
        mean = shifted(prior.mean, roots, active, trial.take(active, axis=0))
        at = Mixture(mean, roots, prior.status.take(active, axis=0), rise)
    mean = shifted(prior.mean, roots, np.arange(total), mode)
    log_weights = prior.log_weights + evidence + np.minimum(rise, _CONVERGED)
    return Mixture(mean, _covariances(roots, factors), prior.status, log_weights)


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
    factors: Reals,
    evidence: Reals,
    rise: Reals,
) -> None:
    """Accept each active component's `trial` and propose the next, or fall back towards `reached`.

    The evidence includes the posterior's determinant, and so does its gradient in the variances.
    Without that, the noise would be underestimated by the share of it that the fit takes up.
    """
    size = trial.shape[1]
    normal = np.empty((2, size + 1, size + 1))
    factor = np.empty((size, size))
    inverse = np.zeros((size, size))  # of that factor
    row = np.empty(size + 1)
    step = np.empty(size)
    for c, p in enumerate(active):
        for kind in range(2):
            rows = variance_rows if kind else mean_rows
            for i in range(size + 1):
                for j in range(i + 1):
                    normal[kind, i, j] = 0.0
            for r in range(rows.shape[1]):
                for j in range(size):
                    row[j] = 0.0
                    for i in range(j, size):
                        row[j] += rows[c, r, i] * roots[p, i, j]
                row[size] = rows[c, r, size]
                for i in range(size + 1):
                    for j in range(i + 1):
                        normal[kind, i, j] += row[i] * row[j]

        here = values[c]
        determinant = 1.0
        for j in range(size):
            for i in range(j, size):
                entry = normal[0, i, j] + normal[1, i, j] + (i == j)
                for m in range(j):
                    entry -= factor[i, m] * factor[j, m]
                if i == j:
                    factor[j, j] = np.sqrt(max(entry, 1.0))
                    inverse[j, j] = 1 / factor[j, j]
                else:
                    factor[i, j] = entry * inverse[j, j]
            here -= trial[p, j] ** 2 / 2
            determinant *= factor[j, j]
            if determinant > 1e100 or j == size - 1:
                here -= np.log(determinant)
                determinant = 1.0
        if not here > evidence[p]:
            rise[p] /= 3
            for i in range(size):
                trial[p, i] = reached[p, i] + (trial[p, i] - reached[p, i]) / 3
                mode[p, i] = reached[p, i]
            continue

        absorbed = 0.0  # the trace of the mean rows' hat matrix
        for i in range(size):
            for j in range(i):
                entry = 0.0
                for m in range(j, i):
                    entry -= factor[i, m] * inverse[m, j]
                inverse[i, j] = entry * inverse[i, i]
            for j in range(i + 1):
                entry = inverse[i, j] * normal[0, j, j]
                for m in range(j):
                    entry += 2 * inverse[i, m] * normal[0, j, m]
                absorbed += inverse[i, j] * entry
        for j in range(size):
            row[j] = normal[0, size, j] + normal[1, size, j] - trial[p, j]
            for i in range(j, size):
                row[j] -= absorbed / 2 * weight_slope[c, i] * roots[p, i, j]
            step[j] = 0.0
        for i in range(size):
            entry = 0.0
            for j in range(i + 1):
                entry += inverse[i, j] * row[j]
            for j in range(i + 1):
                step[j] += inverse[i, j] * entry

        evidence[p] = here
        rise[p] = 0.0
        stride = 1.0
        for i in range(size):
            rise[p] += row[i] * step[i] / 2
            move = 0.0
            for j in range(i + 1):
                move += roots[p, i, j] * step[j]
                factors[p, i, j] = factor[i, j]
            if stride * abs(move) > limits[i]:
                stride = limits[i] / abs(move)
        for i in range(size):
            reached[p, i] = trial[p, i]
            trial[p, i] = mode[p, i] = reached[p, i] + stride * step[i]


@kernel
def _covariances(roots: Reals, factors: Reals) -> Reals:
    """The posterior covariances, as sums of squares. The entries of w past the factors' are rates,
    which keep their prior."""
    total, size, _ = roots.shape
    covariance = np.empty(roots.shape)
    spread = np.empty((size, size))
    for p in range(total):
        for i in range(size):
            for j in range(size):
                spread[i, j] = roots[p, i, j]
            for j in range(factors.shape[1]):
                for m in range(j):
                    spread[i, j] -= factors[p, j, m] * spread[i, m]
                spread[i, j] /= factors[p, j, j]
            for j in range(i + 1):
                entry = 0.0
                for m in range(size):
                    entry += spread[i, m] * spread[j, m]
                covariance[p, i, j] = covariance[p, j, i] = entry
    return covariance
