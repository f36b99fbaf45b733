"""Updating a track's components by Laplace's method: a bank of iterated Kalman filters."""

from typing import NamedTuple

import numpy as np

from beamseek.engines.tracks import Track
from beamseek.hints import Integers, Reals
from beamseek.likelihoods.interface import Batch, Likelihood, normalised
from beamseek.model.directions import Directions

_MOST_STEPS = 8
_CONVERGED = 0.5  # nats that one more Newton step would gain
_HOPELESS = 25.0  # nats below the best component, even after that step
# With unknown noise the log-likelihood is −n log(residual). Far from its peak a step promises only
# about n nats, and the climb gains that times the logarithm of the SNR.
_REACH = 20.0


class Scenes(NamedTuple):
    """Each component of a track, beside the other targets, which are one component each."""

    likelihood: Likelihood
    track: Track
    others: list[Track]

    def batch(self, index: Integers, directions: Reals, order: int) -> Batch:
        """The components at `index`, placed at `directions`."""
        total, own = len(index), self.track._replace(mean=self.track.mean[:0])
        directions = np.concatenate([directions, *(each.directions for each in self.others)])
        table = self.likelihood.virtual.table(directions, order)
        table[:, np.concatenate([own.blocked[index], *(each.blocked for each in self.others)])] = 0
        tuples = np.empty((total, 1 + len(self.others)), np.int32)
        tuples[:, 0], tuples[:, 1:] = np.arange(total), total + np.arange(len(self.others))
        levels = np.concatenate([own.levels[index], *(each.levels for each in self.others)])
        memory = np.concatenate([own.memory[index], *(each.memory for each in self.others)])
        return Batch(
            directions, table, tuples, levels[tuples], memory[tuples] if memory.size else None
        )


def updated_track(scenes: Scenes, space: Directions, widest: Reals) -> Track:
    """Climb to each component's mode, and weigh it by the volume there."""
    track, axes = scenes.track, space.axes
    centres, spread = track.directions, track.covariance[:, :axes, :axes]
    prior_precision, prior_volume = _inverted(spread)
    modes, covariances = centres.copy(), spread.copy()
    log_weights, active = track.log_weights.copy(), np.arange(len(centres))
    for _ in range(_MOST_STEPS):
        batch = scenes.batch(active, space.inside(modes[active]), 1)
        value, gradient, information = _quadratic(scenes.likelihood, batch)
        offset = modes[active] - centres[active]
        pull = np.einsum("pij,pj->pi", prior_precision[active], offset)
        covariances[active], volume = _inverted(prior_precision[active] + information)
        step = np.einsum("pij,pj->pi", covariances[active], gradient - pull)
        rise = np.einsum("pi,pi->p", step, gradient - pull) / 2
        here = (
            value
            - np.einsum("pi,pi->p", offset, pull) / 2
            - np.log(volume * prior_volume[active]) / 2
        )
        log_weights[active] = track.log_weights[active] + here + np.minimum(rise, 2 * _CONVERGED)
        modes[active] += np.clip(step, -2 * widest, 2 * widest)
        hopeful = log_weights[active] + _REACH * rise > log_weights.max() - _HOPELESS
        active = active[hopeful & (rise > _CONVERGED)]
        if not len(active):
            break

    # The rates follow the angles through their prior covariance.
    gain = np.einsum("pij,pjk->pik", track.covariance[:, :, :axes], prior_precision)
    mean = track.mean + np.einsum("pij,pj->pi", gain, modes - centres)
    learnt = np.einsum("pij,pjk->pik", gain, spread - covariances)
    covariance = track.covariance - np.einsum("pij,pkj->pik", learnt, gain)
    covariance[:, :axes, :axes] = covariances  # free of rounding
    mean[:, :axes] = space.inside(mean[:, :axes])
    log_weights -= normalised(log_weights)[1]
    return track._replace(mean=mean, covariance=covariance, log_weights=log_weights)


def _quadratic(likelihood: Likelihood, batch: Batch) -> tuple[Reals, Reals, Reals]:
    """The log-likelihood, with its gradient and curvature in the first target's direction."""

    def along(*vector: float) -> tuple[Reals, Reals, Reals]:
        shape = likelihood.local_shape(batch, np.array(vector))
        # The Gauss–Newton curvature includes a part that only knowing the gains would bring.
        curvature = shape.information[:, 0, 0] - 2 * likelihood.looks * shape.turning[:, 0]
        return shape.value, shape.gradient[:, 0], np.maximum(curvature, 0)

    if batch.directions.shape[1] == 1:
        value, gradient, curvature = along(1.0)
        return value, gradient[:, None], curvature[:, None, None]
    (value, by_azimuth, first), (_, by_elevation, second) = along(1.0, 0.0), along(0.0, 1.0)
    most = (1 - 1e-9) * np.sqrt(first * second)
    mixed = np.clip((along(1.0, 1.0)[2] - first - second) / 2, -most, most)
    information = np.moveaxis(np.array([[first, mixed], [mixed, second]]), 2, 0)
    return value, np.column_stack([by_azimuth, by_elevation]), information


def _inverted(matrices: Reals) -> tuple[Reals, Reals]:
    """The inverses and determinants of (P, 1, 1) or (P, 2, 2) symmetric matrices."""
    if matrices.shape[1] == 1:
        return 1 / matrices, matrices[:, 0, 0]
    product = matrices[:, 0, 0] * matrices[:, 1, 1]
    determinants = np.maximum(product - matrices[:, 0, 1] ** 2, 1e-12 * product)
    return matrices[:, ::-1, ::-1] * [[1, -1], [-1, 1]] / determinants[:, None, None], determinants
