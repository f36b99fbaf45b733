"""What happens to a Gaussian sum between two updates: motion, drift, jumps and blockages.

Motion depends on the time that has passed. The rest happens once in each gap between updates,
however many predictions the gap is made of.
"""

import numpy as np

from beamseek.gaussian_sum.mixture import (
    BLOCKED,
    HELD,
    LOST,
    UNFOUND,
    Mixture,
    forget,
    joined,
    merged,
    reflect,
)
from beamseek.hints import Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.variances import DECIBEL
from beamseek.model.coordinates import Space
from beamseek.model.prior import Motion, rate_stds

# A blockage is rare and lasts some 25 stages, so that a track coasts through a person walking by.
_BLOCKED = 1e-4
_UNBLOCKED = 0.04
# A target's power drifts, and the noise and the mismatch drift less.
_SIGNAL_DRIFT_DB = 0.5
_NOISE_DRIFT_DB = 0.3
# Now and then all of them leap, as when a receiver's gain is changed. A jump changes a power too.
_LEAP = 3e-3
_LEAP_DB = 8.0
_PARENTS = 16  # the heaviest components, which stand for all in these rare events


def predicted(
    mixture: Mixture, motion: Motion, elapsed_s: float, space: Space, most_variances: Reals
) -> Mixture:
    """`most_variances`, (L + 2,), are the prior's for the log variances, and bound their drift."""
    matrix = transition(mixture, elapsed_s)
    covariance = matrix @ mixture.covariance @ matrix.T
    drifts = rate_stds(motion, space, mixture.locations)[1]
    _add_drifts(covariance, mixture.status, drifts, elapsed_s, most_variances)
    moved = Mixture(mixture.mean @ matrix.T, covariance, mixture.status, mixture.log_weights)
    reflect(moved, space)
    moved = moved.normalised()
    parents = moved.take((-moved.log_weights).argsort()[:_PARENTS]).normalised()
    events = Mixture._make(_events(*parents, float(motion.jump_probability), most_variances))
    # The events blur their parents, so that many become alike.
    return joined(moved, merged(events, np.zeros(len(matrix)))).normalised()


def transition(mixture: Mixture, elapsed_s: float) -> Reals:
    """(S, S): the state's map at constant rates."""
    matrix = np.eye(mixture.mean.shape[1])
    matrix[mixture.coordinates, mixture.rates] = elapsed_s
    return matrix


@kernel
def _add_drifts(
    covariance: Reals, status: Integers, drifts: Reals, elapsed_s: float, most_variances: Reals
) -> None:
    """The Kalman filter's process noise, with white noise for an acceleration.

    See Bar-Shalom, Li and Kirubarajan, Estimation with Applications to Tracking and Navigation
    (2001), Section 6.2.2.
    """
    total, count, dimensions = drifts.shape
    size = count * dimensions
    for p in range(total):
        for coordinate in range(size):
            target, axis = divmod(coordinate, dimensions)
            if status[p, target] < UNFOUND:
                rate = coordinate + size + count + 2
                density = drifts[p, target, axis] ** 2
                covariance[p, coordinate, coordinate] += density * elapsed_s**3 / 3
                covariance[p, coordinate, rate] += density * elapsed_s**2 / 2
                covariance[p, rate, coordinate] += density * elapsed_s**2 / 2
                covariance[p, rate, rate] += density * elapsed_s
        for i in range(count + 2):
            change_db = _SIGNAL_DRIFT_DB if i < count else _NOISE_DRIFT_DB
            place = size + i
            covariance[p, place, place] = _wider(
                covariance[p, place, place], change_db, most_variances[i]
            )


@kernel
def _wider(variance: float, change_db: float, most: float) -> float:
    """Of a log variance, after a random change with this standard deviation."""
    return variance + min((DECIBEL * change_db) ** 2, max(most - variance, 0.0))


@kernel
def _events(
    mean: Reals,
    covariance: Reals,
    status: Integers,
    log_weights: Reals,
    jump_probability: float,
    most_variances: Reals,
) -> tuple[Reals, Reals, Integers, Reals]:
    """A copy of each component for each thing that may have happened to it.

    Each target may have jumped, or have been blocked or unblocked. The variances may have leapt.
    The chances are relative to that of no event. One event at most is as near as matters.
    """
    total, count = status.shape
    size = mean.shape[1]
    most = total * (2 * count + 1)
    means = np.empty((most, size))
    covariances = np.empty((most, size, size))
    statuses = np.empty((most, count), np.int64)
    logs = np.empty(most)
    first_variance = (size - count - 2) // 2
    made = 0
    for p in range(total):
        for event in range(2 * count + 1):
            target = event // 2
            jumps = target < count and event % 2 == 0
            if target == count:
                chance = _LEAP if most_variances.any() else 0.0
            elif jumps:
                chance = jump_probability / max(1 - jump_probability, 1e-12)
            elif status[p, target] < UNFOUND:
                chance = _BLOCKED if status[p, target] == HELD else _UNBLOCKED
            else:
                chance = 0.0
            if not chance:
                continue

            logs[made] = log_weights[p] + np.log(chance)
            for i in range(size):
                means[made, i] = mean[p, i]
                for j in range(size):
                    covariances[made, i, j] = covariance[p, i, j]
            for i in range(count):
                statuses[made, i] = status[p, i]
            if jumps:
                forget(means[made], covariances[made], target, count)
                statuses[made, target] = LOST
            elif target < count:
                statuses[made, target] = BLOCKED if status[p, target] == HELD else HELD
            for i in range(count + 2):
                if target == count or (jumps and i == target):
                    place = first_variance + i
                    variance = covariances[made, place, place]
                    covariances[made, place, place] = _wider(variance, _LEAP_DB, most_variances[i])
            made += 1
    return means[:made], covariances[:made], statuses[:made], logs[:made]
