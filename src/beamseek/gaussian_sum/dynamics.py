"""What happens to a Gaussian sum between two updates: motion, drift, jumps and blockages.

Motion depends on the time that has passed. The rest happens once in each gap between updates,
however many predictions the gap is made of.
"""

import numpy as np

from beamseek.distributions.weights import normalised
from beamseek.gaussian_sum.mixture import (
    BLOCKED,
    HELD,
    LOST,
    UNFOUND,
    Mixture,
    joined,
    reflected,
    without_locations,
)
from beamseek.hints import Reals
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
    drifts = np.append(np.full(mixture.targets, _SIGNAL_DRIFT_DB), [_NOISE_DRIFT_DB] * 2)
    moved = reflected(_moved(mixture, rate_stds(motion, space)[1], elapsed_s), space)
    moved = _less_sure(moved, drifts, most_variances)
    return _with_events(moved, motion.jump_probability, most_variances)


def transition(mixture: Mixture, elapsed_s: float) -> Reals:
    """(S, S): the state's map at constant rates."""
    matrix = np.eye(mixture.mean.shape[1])
    matrix[mixture.coordinates, mixture.rates] = elapsed_s
    return matrix


def _moved(mixture: Mixture, drifts: Reals, elapsed_s: float) -> Mixture:
    """The Kalman filter's prediction, with white noise for an acceleration.

    See Bar-Shalom, Li and Kirubarajan, Estimation with Applications to Tracking and Navigation
    (2001), Section 6.2.2.
    """
    matrix = transition(mixture, elapsed_s)
    coordinates = mixture.coordinates
    rates = mixture.rates
    covariance = matrix @ mixture.covariance @ matrix.T
    density = drifts**2 * (mixture.status < UNFOUND)[..., None]
    covariance[:, coordinates, coordinates] += density * elapsed_s**3 / 3
    covariance[:, coordinates, rates] += density * elapsed_s**2 / 2
    covariance[:, rates, coordinates] += density * elapsed_s**2 / 2
    covariance[:, rates, rates] += density * elapsed_s
    return mixture._replace(mean=mixture.mean @ matrix.T, covariance=covariance)


def _less_sure(mixture: Mixture, changes_db: Reals, most_variances: Reals) -> Mixture:
    """After the log variances have changed at random, with the standard deviations `changes_db`."""
    places = mixture.variances
    covariance = mixture.covariance.copy()
    room = np.maximum(most_variances - covariance[:, places, places], 0)
    covariance[:, places, places] += np.minimum((DECIBEL * changes_db) ** 2, room)
    return mixture._replace(covariance=covariance)


def _with_events(mixture: Mixture, jump_probability: float, most_variances: Reals) -> Mixture:
    """Add a copy of the heaviest components for each thing that may have happened to them."""
    count = mixture.targets
    parents = mixture.take(np.argsort(-mixture.log_weights)[:_PARENTS])
    log_total = normalised(mixture.log_weights)[1]
    log_parents = normalised(parents.log_weights)[1]
    parents = parents.reweighted(log_total).reweighted(-log_parents)
    parent, target = np.divmod(np.arange(len(parents.mean) * count), count)
    copies = parents.take(parent)
    affected = np.arange(count) == target[:, None]
    status = copies.status[affected]

    jumped = without_locations(copies, affected)
    jumped = jumped._replace(status=np.where(affected, LOST, copies.status))
    jumped = _less_sure(jumped, _LEAP_DB * np.pad(affected, ((0, 0), (0, 2))), most_variances)
    opposite = np.where(copies.status == HELD, BLOCKED, HELD)
    switched = copies._replace(status=np.where(affected, opposite, copies.status))
    switches = np.select([status == HELD, status == BLOCKED], [_BLOCKED, _UNBLOCKED], 0.0)
    leapt = _less_sure(parents, np.full(count + 2, _LEAP_DB), most_variances)
    leaps = np.full(len(parents.mean), _LEAP * most_variances.any())

    # The chances are relative to that of no event. One event at most is as near as matters.
    staying = max(1 - jump_probability, 1e-12)
    chances = np.concatenate([np.full(len(parent), jump_probability / staying), switches, leaps])
    events = joined(jumped, switched, leapt).take(np.flatnonzero(chances))
    return joined(mixture, events.reweighted(np.log(chances[chances > 0]))).normalised()
