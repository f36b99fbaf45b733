"""Ghosts: the error of a strong target's channel can pass for a faint target.

The engines know nothing of echoes, and most of them count a steady error anew in each snapshot. So
they grow ever surer of a ghost, while the real target may be anywhere. Here the evidence for a
target is limited to what one look at the whole channel would give, without any noise.
"""

import numpy as np

from beamseek.distributions.gaussians import normal_points
from beamseek.hints import Reals
from beamseek.mismatch.array_error import Response
from beamseek.mismatch.fit import ErrorFit
from beamseek.mismatch.particles import ONLY_MOVED, Particles
from beamseek.model.coordinates import Space

_LEAST_LEAK = 1e-20  # of the gains' power, which keeps z finite


def ghost_chances(fit: ErrorFit, powers: Reals, under_noise: float, *, recounted: bool) -> Reals:
    """(L,): that each target of the fit is a ghost of the others, given their gains' `powers`.

    The others' errors leak into a beam on the target with a variance v, and its own power is z
    times that. A real target elsewhere stays hidden up to a power h: the leak into a typical beam,
    and what is `under_noise`. If all faint gains are equally likely, the odds on a ghost are

        beams in the range · (h / v) · (1 + z)^(1 + dimensions / 2) · exp(−z)

    The last factor is the chance of so large a leak. The others compare the room that the two
    accounts have, among the locations and among the gains. The odds are averaged over the nodes.
    An engine that has not `recounted` the error has allowed for a typical leak already.
    """
    steering = fit.response.steering
    of_others = powers * (1 - np.eye(len(powers)))
    others = of_others.sum(axis=1)
    typical = np.outer(fit.nodes.mismatch, others) / steering.entries
    hidden = np.minimum(typical + under_noise, others)
    beams = np.maximum(steering.beams_across, 1).prod()

    def odds_under(leaks: Reals) -> Reals:
        leaks = leaks + _LEAST_LEAK * powers.sum() + 1e-300
        z = powers / leaks
        room = beams * hidden / leaks * (1 + z) ** (1 + steering.space.dimensions / 2)
        return np.asarray(room * np.exp(-z))

    at_nodes = odds_under(_leaks(fit, of_others))
    if not recounted:
        at_nodes = np.maximum(at_nodes - odds_under(typical), 0)
    odds = fit.weights @ at_nodes
    return np.asarray(odds / (1 + odds))


def _leaks(fit: ErrorFit, of_others: Reals) -> Reals:
    """(G, L): what the errors of gains with these (L, L) powers put into a beam on each target."""
    channels = fit.response.channels
    beams = channels / (np.vecdot(channels, channels).real[:, None] + 1e-300)
    rows = beams[:, None] * fit.response.scale.conj() * np.sqrt(of_others)[..., None]
    parts = fit.covariances(np.concatenate([rows, 1j * rows])).diagonal(axis1=1, axis2=2)
    return np.asarray(parts[:, : len(rows)] + parts[:, len(rows) :])


def with_real_targets_anywhere(
    particles: Particles, chances: Reals, response: Response, space: Space
) -> Particles:
    """Each target of the `response` is drawn from the prior instead, with its chance."""
    total, count, dimensions = particles.locations.shape
    uniforms = normal_points(total, count + dimensions)[1]
    locations = particles.locations.copy()
    apparent = particles.apparent.copy()
    fit = particles.fit.copy()
    for target, chance in enumerate(chances):
        some = np.flatnonzero(uniforms[:, target] < chance)
        # A particle may have its targets in another order. This one is furthest from the others.
        others = np.delete(response.locations, target, axis=0)
        apart = space.difference(particles.locations[some, :, None], others)
        slots = np.abs(apart / response.steering.beamwidths).max(axis=3).min(axis=2).argmax(axis=1)
        locations[some, slots] = apparent[some, slots] = space.quantiles(uniforms[some, count:])
        fit[some] = ONLY_MOVED
    return particles._replace(locations=locations, apparent=apparent, fit=fit)
