"""The Fisher matrix's expectations by plain sums, for any set-up that has a bound.

`quick_fisher_sums` has a quicker route for the paper's own set-up, and the tests compare the two.
"""

from itertools import combinations_with_replacement

import numpy as np

from beamseek.distributions.hypotheses import Batch
from beamseek.hints import Complexes, Reals
from beamseek.likelihoods.fisher import FactoredFisher, Fisher, SummedFisher, assemble, outer_sums
from beamseek.likelihoods.gaussian.statistic import Statistic
from beamseek.likelihoods.predictive import Gains
from beamseek.model.factors import Factors
from beamseek.model.patterns import derivative_orders
from beamseek.model.virtual import LinearMap, VirtualArray


def fisher_of(
    base: Reals, virtual: VirtualArray, batch: Batch, products: Complexes, precision: float
) -> Fisher:
    """With J^P = `base`, for hypotheses with these `gain_products`."""
    if isinstance(batch.table, Factors):
        sides = zip(*batch.table.terms, strict=True)
        receive, transmit = (np.array([_tangents(t, batch) for t in side]) for side in sides)
        return FactoredFisher(base, products, precision, receive, transmit)
    assert isinstance(virtual, LinearMap)
    moments = outer_sums(_tangents(batch.table, batch), products)
    return SummedFisher(base, moments, precision, virtual)


def gain_products(batch: Batch, weights: Reals, gains: Gains) -> Complexes:
    """(A + L, A + L, H): each hypothesis's weight, times the mean product of two tangents' factors.

    The tangent of a coordinate is α ∂v, and that of a gain is v.
    """
    total, count = batch.tuples.shape
    dimensions = batch.points.shape[1]
    factors = np.hstack([np.tile(gains.mean, dimensions), np.ones((total, count))])
    products = factors[:, :, None] * factors[:, None].conj()
    products[:, :-count, :-count] += np.tile(gains.covariance, (dimensions, dimensions))
    return np.asarray(products.transpose(1, 2, 0) * weights)


def with_past(base: Reals, statistic: Statistic, batch: Batch, products: Complexes) -> Reals:
    """`base`, plus the part of J^P that holds the past stages' first derivatives."""
    tangents = _tangents(statistic.effective(batch.table[: 1 + batch.points.shape[1]]), batch)
    overlaps = tangents.transpose(1, 0, 2) @ tangents.conj().transpose(1, 2, 0)
    return assemble(base, np.einsum("abh,hab->ab", products, overlaps).copy(), 1.0)


def _tangents(table: Complexes, batch: Batch) -> Complexes:
    """(A + L, H, …): ∂v in each coordinate of each target, and then each target's v."""
    rows = (*range(1, batch.points.shape[1] + 1), 0)
    return np.array([table[row][index] for row in rows for index in batch.tuples.T])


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
