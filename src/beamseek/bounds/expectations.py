"""The Fisher matrix's expectations by plain sums, for any set-up that has a bound.

`moments` has a quicker route for the paper's own set-up, and the tests compare the two.
"""

from itertools import combinations_with_replacement

import numpy as np

from beamseek.engines.hypotheses import Hypotheses
from beamseek.hints import Complexes, Integers, Reals
from beamseek.likelihoods.interface import Batch, Gains
from beamseek.likelihoods.statistic import Statistic
from beamseek.model.patterns import derivative_orders
from beamseek.model.virtual import VirtualArray

_MOST_TERMS = 2**21  # hypotheses × targets × virtual elements; beyond it, a sample is summed


def weighted_batch(
    hypotheses: Hypotheses, virtual: VirtualArray, order: int
) -> tuple[Batch, Reals, Integers]:
    """The hypotheses that count, or an even sample of them; their weights; and their places."""
    most = min(_MOST_TERMS // (hypotheses.targets * virtual.size), 4096)
    index = np.flatnonzero(hypotheses.weights > 1e-12)
    weights = hypotheses.weights[index]
    if len(index) > most or hypotheses.tracked is not None:
        index = hypotheses.drawn(min(most, 512), np.random.default_rng(0))[0]
        weights = np.ones(len(index))
    scenes = hypotheses.directions[hypotheses.tuples[index]]
    return hypotheses.chosen(virtual, index, scenes, order), weights / weights.sum(), index


def tangent_moments_of(table: Complexes, batch: Batch, weights: Reals, gains: Gains) -> Complexes:
    """(A + L, A + L, D, D): E[u_a u_bᴴ], for the tangents α ∂v of an angle and v of a gain."""
    total, count = batch.tuples.shape
    axes = batch.directions.shape[1]
    size = table.shape[2]
    tangents = [table[row][index] for row in (*range(1, axes + 1), 0) for index in batch.tuples.T]
    factors = np.hstack([np.tile(gains.mean, axes), np.ones((total, count))])
    products = factors[:, :, None] * factors[:, None].conj()
    products[:, :-count, :-count] += np.tile(gains.covariance, (axes, axes))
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
    axes = batch.directions.shape[1]
    seen = statistic.seen(batch.table)[:, batch.tuples]
    orders = derivative_orders(axes, 2)
    residual = np.einsum("tl,tln->tn", gains.mean, seen[0]) - statistic.values
    weighted = gains.mean.conj()[..., None] * residual[:, None]  # E[ᾱ_l r]
    weighted += np.einsum("tkl,tkn->tln", gains.covariance, seen[0])
    terms = np.zeros(2 * ((axes + 2) * count,))
    each = np.arange(count)
    for first, second in combinations_with_replacement(range(axes), 2):
        row = orders.index(tuple(np.bincount([first, second], minlength=axes).tolist()))
        bend = 2 * np.einsum("t,tln,tln->l", weights, seen[row].conj(), weighted).real
        terms[second * count + each, first * count + each] = bend
    for axis in range(axes):
        slope = 2 * np.einsum("t,tln,tn->l", weights, seen[1 + axis].conj(), residual)
        terms[axes * count + each, axis * count + each] = slope.real
        terms[(axes + 1) * count + each, axis * count + each] = slope.imag
    return terms + np.tril(terms, -1).T
