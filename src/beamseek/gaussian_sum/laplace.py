"""Bayes' rule for each component of a Gaussian sum: a bank of iterated extended Kalman filters.

Each component climbs to its own mode by Gauss–Newton steps, and is weighed by Laplace's method. The
unknown is w, in x = mean + R w with R the Cholesky factor of the covariance, so that its prior is
standard normal and a known entry needs no care.
"""

import numpy as np

from beamseek.gaussian_sum.mixture import HELD, UNFOUND, Mixture, square_roots
from beamseek.hints import Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.linearised import Expansion, Snapshots

_MOST_STEPS = 12  # most components converge in two or three
_CONVERGED = 0.3  # nats that one more step would gain
_HOPELESS = 25.0  # nats below the best component
# With unknown noise the log-likelihood is −n log(residual). Far from its peak a step promises only
# about n nats, and the climb gains that times the logarithm of the SNR.
_REACH = 20.0
_LONGEST_LOG_STEP = 6.0  # of a variance
_TABLE_ENTRIES = 2**20  # at a time


def expansion_at(mixture: Mixture, snapshots: Snapshots, spread_power: Reals) -> Expansion:
    """The components' means, with each coordinate as a perturbation."""
    total, count = mixture.status.shape
    locations = mixture.locations.reshape(total * count, -1)
    held = np.flatnonzero(mixture.status == HELD)
    effective = np.zeros((total * count, 1 + mixture.dimensions, len(snapshots.rows)), complex)
    step = max(_TABLE_ENTRIES // snapshots.virtual.size, 1)
    for start in range(0, len(held), step):
        some = held[start : start + step]
        table = snapshots.virtual.table(locations[some], 1)
        effective[some] = (table @ snapshots.rows.T).swapaxes(0, 1)
    effective = effective.reshape(total, count, *effective.shape[1:])
    return Expansion(
        responses=effective[:, :, 0].copy(),
        perturbations=effective[:, :, 1:].copy(),
        log_variances=np.ascontiguousarray(mixture.mean[:, mixture.variances]),
        unfound=(mixture.status >= UNFOUND).astype(float),
        spread_power=spread_power,
    )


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
    limits = np.append(
        np.tile(longest_step, prior.targets), np.full(prior.targets + 2, _LONGEST_LOG_STEP)
    )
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
        log_weights = prior.log_weights + evidence
        bar = max(log_weights.max(), best_elsewhere) - _HOPELESS
        active = np.flatnonzero((rise > _CONVERGED) & (log_weights + _REACH * rise > bar))
        if not len(active):
            break
        shifts = np.einsum("pij,pj->pi", roots[active, :, :size], trial[active])
        at = Mixture(prior.mean[active] + shifts, roots[:0], prior.status[active], rise[:0])
    mean = prior.mean + np.einsum("pij,pj->pi", roots[:, :, :size], mode)
    covariance = _covariances(roots, factors)
    return Mixture(mean, covariance, prior.status, log_weights + np.minimum(rise, _CONVERGED))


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
        for j in range(size):
            for i in range(j, size):
                entry = normal[0, i, j] + normal[1, i, j] + (i == j)
                for m in range(j):
                    entry -= factor[i, m] * factor[j, m]
                factor[i, j] = np.sqrt(max(entry, 1.0)) if i == j else entry / factor[j, j]
            here -= trial[p, j] ** 2 / 2 + np.log(factor[j, j])
        if not here > evidence[p]:
            rise[p] /= 3
            for i in range(size):
                trial[p, i] = reached[p, i] + (trial[p, i] - reached[p, i]) / 3
                mode[p, i] = reached[p, i]
            continue

        absorbed = 0.0  # the trace of the mean rows' hat matrix
        for j in range(size):
            for i in range(size):
                step[i] = normal[0, max(i, j), min(i, j)]
            _solve(factor, step)
            absorbed += step[j]
        for j in range(size):
            row[j] = normal[0, size, j] + normal[1, size, j] - trial[p, j]
            for i in range(j, size):
                row[j] -= absorbed / 2 * weight_slope[c, i] * roots[p, i, j]
            step[j] = row[j]
        _solve(factor, step)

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
def _solve(factor: Reals, vector: Reals) -> None:
    """In place, for the matrix with this lower Cholesky factor."""
    for i in range(len(vector)):
        for j in range(i):
            vector[i] -= factor[i, j] * vector[j]
        vector[i] /= factor[i, i]
    for i in range(len(vector) - 1, -1, -1):
        for j in range(i + 1, len(vector)):
            vector[i] -= factor[j, i] * vector[j]
        vector[i] /= factor[i, i]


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
