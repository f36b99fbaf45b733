"""The Fisher matrix's expectations by plain sums, for any set-up that has a bound.

`quick_fisher_sums` has a quicker route for the paper's own set-up, and the tests compare the two.
"""

from itertools import combinations_with_replacement

import numpy as np

from beamseek.distributions.hypotheses import Batch
from beamseek.hints import Complexes, Reals
from beamseek.likelihoods.gaussian.statistic import Statistic
from beamseek.likelihoods.predictive import Gains
from beamseek.model.patterns import derivative_orders


def tangent_moments(table: Complexes, batch: Batch, weights: Reals, gains: Gains) -> Complexes:
    """(A + L, A + L, D, D): E[u_a u_bᴴ], for the tangents α ∂v of a point and v of a gain."""
    total, count = batch.tuples.shape
    dimensions = batch.points.shape[1]
    size = table.shape[2]
    tangents = [
        table[row][index] for row in (*range(1, dimensions + 1), 0) for index in batch.tuples.T
    ]
    factors = np.hstack([np.tile(gains.mean, dimensions), np.ones((total, count))])
    products = factors[:, :, None] * factors[:, None].conj()
    products[:, :-count, :-count] += np.tile(gains.covariance, (dimensions, dimensions))
    moments = np.empty((len(tangents), len(tangents), size, size), complex)
    for a, b in combinations_with_replacement(range(len(tangents)), 2):
        moments[a, b] = (tangents[a].T * (weights * products[:, a, b])) @ tangents[b].conj()
        moments[b, a] = moments[a, b].conj().T
    return moments


def second_order_terms(statistic: Statistic, batch: Batch, weights: Reals, gains: Gains) -> Reals:
    """The part of J^P that holds the channel's second derivatives (paper, Section III-A).

    With r = C α − y the residual of the past stages, that is 2 Re E[(∂²(C α))ᴴ r].
    """
    count = batch.tuples.shape[1]
    dimensions = batch.points.shape[1]
    effective = statistic.effective(batch.table)[:, batch.tuples]
    orders = derivative_orders(dimensions, 2)
    residual = np.einsum("tl,tln->tn", gains.mean, effective[0]) - statistic.values
    weighted = gains.mean.conj()[..., None] * residual[:, None]  # E[ᾱ_l r]
    weighted += np.einsum("tkl,tkn->tln", gains.covariance, effective[0])
    terms = np.zeros(2 * ((dimensions + 2) * count,))
    each = np.arange(count)
    for first, second in combinations_with_replacement(range(dimensions), 2):
        row = orders.index(tuple(np.bincount([first, second], minlength=dimensions).tolist()))
        curvature = 2 * np.einsum("t,tln,tln->l", weights, effective[row].conj(), weighted).real
        terms[second * count + each, first * count + each] = curvature
    for axis in range(dimensions):
        slope = 2 * np.einsum("t,tln,tn->l", weights, effective[1 + axis].conj(), residual)
        terms[dimensions * count + each, axis * count + each] = slope.real
        terms[(dimensions + 1) * count + each, axis * count + each] = slope.imag
    return terms + np.tril(terms, -1).T


def gain_prior_information(batch: Batch, variances: Reals) -> Reals:
    """(P, P): what a prior of CN(0, variance) on each of the L gains adds to J^P."""
    of_points = np.zeros(batch.points.shape[1] * len(variances))
    return np.diag(np.append(of_points, np.tile(2 / variances, 2)))
