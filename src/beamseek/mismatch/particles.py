"""Particles for the true locations: drawn from a mode's fit, or moved by the errors' bias."""

from functools import cache
from typing import NamedTuple

import numpy as np

from beamseek.distributions.gaussians import (
    CLEAR_OF_ENDS,
    draws_in_range,
    normal_points,
    shifted,
    square_roots,
)
from beamseek.distributions.grid import Grid
from beamseek.distributions.hypotheses import Hypotheses
from beamseek.distributions.weights import normalised, stratified_sample
from beamseek.hints import Complexes, Integers, Reals
from beamseek.mismatch.fit import ErrorFit
from beamseek.model.coordinates import Space

DRAWS = 2048  # particles that stand for the posterior; they give a 95% interval to about 1%
ONLY_MOVED = -1  # in place of a fit


class Particles(NamedTuple):
    """T weighted draws from the posterior, with the targets in the order of the fits."""

    locations: Reals  # (T, L, dimensions)
    weights: Reals
    source: Integers  # the apparent hypothesis whose variances, rates and blockages it takes
    apparent: Reals  # (T, L, dimensions): where that has the targets
    fit: Integers  # the place of the mode whose fit it was drawn from, or `ONLY_MOVED`
    node: Integers  # of that fit, or else of the `Correction`'s own


def _ends(fit: ErrorFit, grid: Grid) -> Reals:
    """(2, L·dimensions): the ends of the range, as changes of the fit's coordinates."""
    return (grid.space.ends[:, None] - fit.response.locations).reshape(2, -1)


def log_masses_in_range(fit: ErrorFit, grid: Grid) -> Reals:
    """(G,): each node's evidence, times the prior's mean over its Gaussian."""
    nodes = fit.nodes
    low, high = _ends(fit, grid)
    # Only the nearer end can matter to a narrow mode.
    room = np.minimum(nodes.offsets - low, high - nodes.offsets)
    sigmas = room / np.sqrt(nodes.covariances.diagonal(axis1=1, axis2=2))
    log_masses = nodes.log_masses
    if sigmas.min() < CLEAR_OF_ENDS:
        from scipy.special import log_ndtr

        log_masses = log_masses + log_ndtr(sigmas).sum(axis=1)
    if not grid.space.densities:
        return np.asarray(log_masses)
    node, weights = stratified_sample(normalised(log_masses)[0], DRAWS // 8)
    log_priors = grid.space.log_density(_truncated_draws(fit, node, grid)).sum(axis=1)
    return np.asarray(log_masses + normalised(np.maximum(log_priors, -1e4) + np.log(weights))[1])


def drawn_from(
    fit: ErrorFit, node_weights: Reals, grid: Grid, count: int
) -> tuple[Reals, Reals, Integers]:
    node, weights = stratified_sample(node_weights, count)
    space = grid.space
    locations = _truncated_draws(fit, node, grid)
    if space.bends:
        means = fit.response.locations.ravel() + fit.nodes.offsets[node]
        locations = _with_prior_of_bends(locations, means, fit.nodes.covariances[node], space)
    if space.given_densities:
        log_priors = space.log_given_density(locations).sum(axis=1)
        weights = normalised(np.maximum(log_priors, -1e4) + np.log(weights))[0]
    return locations, weights, node


def _with_prior_of_bends(draws: Reals, means: Reals, covariances: Reals, space: Space) -> Reals:
    """(T, L, dimensions) draws from Gaussians, as draws from those times the prior of each bend.

    That prior can vary by orders of magnitude across a Gaussian, which weights could not follow. So
    each bend is drawn anew, and the other coordinates follow it by their regression on it.
    """
    flat = draws.reshape(means.shape).copy()
    size = means.shape[-1]
    uniforms = normal_points(len(flat), 3 * size + 1)[1][:, -size:]  # unlike those of the draws
    for axis, bend in space.bends.items():
        for entry in range(axis, size, space.dimensions):
            variances = covariances[:, entry, entry] + 1e-300
            drawn = bend.quantile_given(means[:, entry], np.sqrt(variances), uniforms[:, entry])
            flat += covariances[:, entry] * ((drawn - flat[:, entry]) / variances)[:, None]
    moved = flat.reshape(draws.shape)
    for axis in space.bends:
        moved[..., axis] = np.clip(moved[..., axis], *space.ranges[axis])
    return moved


def _truncated_draws(fit: ErrorFit, node: Integers, grid: Grid) -> Reals:
    """(T, L, dimensions): a draw from each node's Gaussian, cut to the range."""
    ends = _ends(fit, grid)
    roots = square_roots(fit.nodes.covariances)
    offsets = draws_in_range(fit.nodes.offsets, roots, node, ends)
    return np.asarray(fit.response.locations + offsets.reshape(-1, *fit.response.locations.shape))


def biased(
    apparent: Hypotheses,
    masses: Reals,
    fit: ErrorFit,
    sensitivity: Complexes,
    space: Space,
    count: int,
) -> Particles:
    """For the broad `masses`: each apparent location, moved by a draw of its bias.

    The bias is N(0, J Cov(ε) Jᵀ), where J is the `sensitivity` to the error ε. Biases come in
    opposite pairs, so that no mean moves. A move that the prior forbids is not made.
    """
    source, weights = stratified_sample(masses, count // 2)
    node = stratified_sample(fit.weights, count // 2, flatten=False)[0]
    source = source.repeat(2)
    node = node.take(_shuffled(len(node))).repeat(2)
    locations = apparent.unlabelled(source)
    size = locations[0].size
    normals, uniforms = normal_points(count, 2 * size + 1)
    if apparent.are_cells:
        in_cells = uniforms[::2, size:-1].repeat(2, axis=0).reshape(locations.shape) - 0.5
        locations += in_cells * apparent.widths[apparent.tuples[source]]
    covariances = fit.covariances(sensitivity)
    roots = square_roots(covariances)
    bias = shifted(np.zeros(roots.shape[:2]), roots, node, normals[:, :size].copy())

    moved = locations + bias.reshape(locations.shape)
    if space.bends:
        moved = _with_prior_of_bends(moved, locations.reshape(count, -1), covariances[node], space)
    moved = within_prior(locations, moved, space, uniforms[:, -1:])
    weights = (masses.sum() / 2 * weights).repeat(2)
    return Particles(moved, weights, source, locations, np.full(count, ONLY_MOVED), node)


def within_prior(locations: Reals, moved: Reals, space: Space, uniforms: Reals) -> Reals:
    """`moved`, after one Metropolis step on the prior: a move that it forbids is not made."""
    refused = space.excludes(moved)
    if space.given_densities:
        log_before = np.maximum(space.log_given_density(locations), -1e300)
        refused |= space.log_given_density(space.inside(moved)) - log_before <= np.log(uniforms)
    if refused.any():
        moved[refused] = locations[refused]
    return moved


@cache
def _shuffled(count: int) -> Integers:
    return np.random.default_rng(0).permutation(count)
