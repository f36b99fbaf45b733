"""The Fisher matrix's expectations, quickly, for the paper's own set-up (its Section V-A).

The channel's derivatives in the 3L parameters come from 2L tangents of the virtual array:
u_l = α_l v̇(φ_l) for an angle, and u_{L+l} = v(φ_l) for a real gain, or j times that for an
imaginary one. Their moments E[u_a u_bᴴ] do not depend on the next beams, so a stage finds them
once, and the rest is small algebra.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from beamseek.distributions.grid import Grid
from beamseek.distributions.hypotheses import Batch, Hypotheses
from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.gaussian.elimination import dot
from beamseek.likelihoods.gaussian.marginal import gain_moments
from beamseek.likelihoods.gaussian.statistic import Statistic
from beamseek.numerics import square, times

_SHORT_LINE = 16  # virtual elements, up to which one kernel is quicker than matrix products


def quick_expectations(
    posterior: Callable[[], Hypotheses], grid: Grid, statistic: Statistic
) -> tuple[Complexes, Reals]:
    """The moments, (2L, 2L, D, D); and J^P's second-derivative terms, with the gains' prior.

    With r = C α − y the residual of the past stages, those terms are E[ᾱ_l c̈_lᴴ r] and E[ċ_lᴴ r].
    """
    lattice = grid.virtual.lattice
    if grid.prior.targets == 1 and lattice is not None and len(lattice) <= _SHORT_LINE:
        hypotheses = posterior()
        table = (
            grid.virtual.table(hypotheses.points, 2)
            if hypotheses.table is None
            else hypotheses.table
        )
        cells = np.asarray(table), hypotheses.points, hypotheses.tuples, hypotheses.weights
        return _on_a_short_line(*cells, statistic.rows, statistic.values, statistic.ridge, lattice)

    even = grid.fixed and grid.space.is_segment and not grid.space.densities
    if even and not statistic.measurements and grid.prior.targets == 2:
        count = 2
        table = np.asarray(grid.table)
        angles = grid.points[:, 0]
        moments, second_order, masses = _prior_sums(table[0], 1 / statistic.ridge)
    else:
        hypotheses = posterior()
        batch = hypotheses.batch(grid.virtual, 2)
        count = hypotheses.targets
        table = np.asarray(batch.table)
        angles = batch.points[:, 0]
        moments, second_order, masses = _sums(statistic, batch, hypotheses)

    for first, second in combinations(range(count), 2):
        blocks = moments[first::count, second::count]
        moments[second::count, first::count] = blocks.transpose(1, 0, 3, 2).conj()
    if lattice is not None:
        factors = _lag_factors(table[0], angles, masses)
        _toeplitz_moments(moments, factors @ table[0], lattice)
    else:
        for target in range(count):
            moments[target::count, target::count] = _own_moments(table, masses[target])
    return moments, _as_matrix(second_order, statistic.ridge)


@kernel
def _on_a_short_line(
    table: Complexes,
    points: Reals,
    tuples: Integers,
    weights: Reals,
    rows: Complexes,
    values: Complexes,
    ridge: float,
    positions: Reals,
) -> tuple[Complexes, Reals]:
    """All of `quick_expectations` in one pass, for one target. The `rows` are triangular."""
    size = len(positions)
    lags = np.zeros((1, 4, size), np.complex128)
    second_order = np.zeros((1, 2), np.complex128)
    for t in range(len(weights)):
        k = np.uint64(tuples[t, 0])
        power = ridge
        match = slope_on_value = slope_on_y = second_on_value = second_on_y = 0j
        for n in range(len(rows)):
            value = slope = second = 0j
            for d in range(n, size):
                value += rows[n, d] * table[0, k, d]
                slope += rows[n, d] * table[1, k, d]
                second += rows[n, d] * table[2, k, d]
            power += square(value)
            match += value.conjugate() * values[n]
            slope_on_value += slope.conjugate() * value
            slope_on_y += slope.conjugate() * values[n]
            second_on_value += second.conjugate() * value
            second_on_y += second.conjugate() * values[n]

        # The masses of 1, α and |α|².
        one = weights[t]
        gain = times(one / power, match)
        energy = one / power * (square(match) / power + 1)
        second_order[0, 0] += times(energy, second_on_value) - gain.conjugate() * second_on_y
        second_order[0, 1] += gain * slope_on_value - times(one, slope_on_y)
        rate = 2 * np.pi * np.cos(points[k, 0])
        for d in range(size):
            lag = table[0, k, 0].conjugate() * table[0, k, d]
            lags[0, 0, d] += times(one, lag)
            lags[0, 1, d] += times(rate, gain) * lag
            lags[0, 2, d] += times(rate, gain).conjugate() * lag
            lags[0, 3, d] += times(energy * rate**2, lag)
    moments = np.empty((2, 2, size, size), np.complex128)
    _toeplitz_moments(moments, lags, positions)
    return moments, _as_matrix(second_order, ridge)


def _sums(
    statistic: Statistic, batch: Batch, hypotheses: Hypotheses
) -> tuple[Complexes, Complexes, Complexes]:
    """One pass over the tuples: the moments between targets, the second-derivative terms, and
    each target's masses of 1, α and |α|² at each angle, (L, 3, K)."""
    table = np.asarray(batch.table)
    count = hypotheses.targets
    _, angles, size = table.shape
    effective = statistic.effective(table)
    moments = np.zeros((2 * count, 2 * count, size, size), complex)
    second_order = np.zeros((count, 2), complex)
    masses = np.zeros((count, 3, angles), complex)
    for piece, weights in hypotheses.pieces(batch):
        tuples = piece.tuples
        mean, covariance = gain_moments(statistic, effective[0], tuples)
        _add_masses(masses, tuples, weights, mean, covariance)
        for first, second in combinations(range(count), 2):
            factors = _pair_terms(
                second_order, effective, first, second, tuples, weights, mean, covariance
            )
            blocks = _pair_moments(table, tuples[:, first], tuples[:, second], factors)
            moments[first::count, second::count] += blocks
    _add_own_second_order(second_order, effective, statistic.values, masses)
    return moments, second_order, masses


def _prior_sums(table: Complexes, gain_variance: float) -> tuple[Complexes, Complexes, Complexes]:
    """`_sums` for two targets on a fixed grid before any data, when all K²/2 pairs are equal."""
    cells, size = table.shape
    moments = np.zeros((4, 4, size, size), complex)
    below = np.cumsum(table, axis=0) - table / 2
    moments[2, 3] = below.T @ table.conj() * (2 / cells**2)
    rising = (2 * np.arange(cells) + 1 + 0j) / cells**2
    masses = np.array([rising[::-1], rising])[:, None] * np.array([[1], [0], [gain_variance]])
    return moments, np.zeros((2, 2), complex), masses


def _own_moments(table: Complexes, masses: Complexes) -> Complexes:
    """(2, 2, D, D) for one target, from its masses."""
    used = np.flatnonzero(masses[0])
    value, slope = table[:2, used]
    one, gain, power = masses[:, used]
    mixed = (slope.T * gain) @ value.conj()
    return np.array(
        [
            [(slope.T * power) @ slope.conj(), mixed],
            [mixed.T.conj(), (value.T * one) @ value.conj()],
        ]
    )


def _pair_moments(
    table: Complexes, left: Integers, right: Integers, factors: Complexes
) -> Complexes:
    """(2, 2, D, D) for two targets: Σ_t factors[p, q, t] · u_p(left[t]) u_q(right[t])ᴴ."""
    tangents = table[1::-1]
    size = table.shape[2]
    rows, row_of = _renumbered(left.copy(), table.shape[1])
    columns, column_of = _renumbered(right.copy(), table.shape[1])
    if len(rows) * len(columns) > len(left) * min(size, 32):  # particles share no angles
        rows = left
        partial = factors[..., None] * tangents[:, right].conj()
    else:  # grid cells do: sum along each row first, as one real matrix product
        dense = _laid_out(factors, row_of, column_of, len(rows), len(columns))
        others = table[:2].take(columns, axis=1).view(float)[::-1]
        parts = (dense @ others).view(complex).reshape(2, 2, 2, len(rows), size)
        partial = (parts[:, :, 0] - 1j * parts[:, :, 1]).conj().transpose(1, 0, 2, 3)
    return np.asarray(tangents[:, None, rows].transpose(0, 1, 3, 2) @ partial)


@kernel
def _renumbered(indices: Integers, size: int) -> tuple[Integers, Integers]:
    """The distinct indices, and each one's place among them."""
    place = np.full(size, -1)
    distinct = np.empty(size, np.int64)
    used = 0
    places = np.empty(len(indices), np.int64)
    for t in range(len(indices)):
        if place[indices[t]] < 0:
            place[indices[t]] = used
            distinct[used] = indices[t]
            used += 1
        places[t] = place[indices[t]]
    return distinct[:used], places


@kernel
def _laid_out(
    factors: Complexes, row: Integers, column: Integers, rows: int, columns: int
) -> Reals:
    """(q, p × real or imaginary × rows, columns)."""
    dense = np.zeros((2, 4 * rows, columns))
    for p in range(2):
        for q in range(2):
            for t in range(len(row)):
                dense[q, 2 * p * rows + row[t], column[t]] += factors[p, q, t].real
                dense[q, (2 * p + 1) * rows + row[t], column[t]] += factors[p, q, t].imag
    return dense


@kernel
def _add_masses(
    masses: Complexes, tuples: Integers, weights: Reals, mean: Complexes, covariance: Complexes
) -> None:
    for t in range(len(tuples)):
        for i in range(tuples.shape[1]):
            k = tuples[t, i]
            gain = mean[t, i]
            masses[i, 0, k] += weights[t]
            masses[i, 1, k] += complex(weights[t] * gain.real, weights[t] * gain.imag)
            masses[i, 2, k] += weights[t] * (gain.real**2 + gain.imag**2 + covariance[t, i, i].real)


@kernel
def _pair_terms(
    second_order: Complexes,
    effective: Complexes,
    i: int,
    j: int,
    tuples: Integers,
    weights: Reals,
    mean: Complexes,
    covariance: Complexes,
) -> Complexes:
    """Add what each of two targets leaves in the other's residual; return their gain factors."""
    factors = np.empty((2, 2, len(tuples)), np.complex128)
    second_i = second_j = slope_i = slope_j = 0j
    for t in range(len(tuples)):
        a = tuples[t, i]
        b = tuples[t, j]
        weight = weights[t]
        both = weight * (mean[t, i] * mean[t, j].conjugate() + covariance[t, i, j])
        gain_i = weight * mean[t, i]
        gain_j = weight * mean[t, j]
        factors[0, 0, t] = both
        factors[0, 1, t] = gain_i
        factors[1, 0, t] = gain_j.conjugate()
        factors[1, 1, t] = weight
        second_ab = second_ba = slope_ab = slope_ba = 0j
        for n in range(effective.shape[2]):
            slope_ab += effective[1, a, n].conjugate() * effective[0, b, n]
            slope_ba += effective[1, b, n].conjugate() * effective[0, a, n]
            second_ab += effective[2, a, n].conjugate() * effective[0, b, n]
            second_ba += effective[2, b, n].conjugate() * effective[0, a, n]
        second_i = second_i + both.conjugate() * second_ab
        slope_i = slope_i + gain_j * slope_ab
        second_j = second_j + both * second_ba
        slope_j = slope_j + gain_i * slope_ba
    second_order[i, 0] += second_i
    second_order[i, 1] += slope_i
    second_order[j, 0] += second_j
    second_order[j, 1] += slope_j
    return factors


@kernel
def _add_own_second_order(
    second_order: Complexes, effective: Complexes, values: Complexes, masses: Complexes
) -> None:
    value = effective[0]
    slope = effective[1]
    second = effective[2]
    y = values.reshape(1, -1)
    n = len(values)
    for i in range(len(masses)):
        for k in range(len(value)):
            one = masses[i, 0, k]
            gain = masses[i, 1, k]
            power = masses[i, 2, k]
            if one.real > 0:
                second_order[i, 0] += power * dot(second, k, value, k, 0, n)
                second_order[i, 0] -= gain.conjugate() * dot(second, k, y, 0, 0, n)
                second_order[i, 1] += gain * dot(slope, k, value, k, 0, n) - one * dot(
                    slope, k, y, 0, 0, n
                )


@kernel
def _lag_factors(table: Complexes, angles: Reals, masses: Complexes) -> Complexes:
    """(L, 4, K): the weights under which the table's columns sum to the moments' diagonals."""
    factors = np.zeros((len(masses), 4, len(angles)), np.complex128)
    for i in range(len(masses)):
        for k in range(len(angles)):
            if masses[i, 0, k].real > 0:
                origin = table[k, 0].conjugate()
                rate = 2 * np.pi * np.cos(angles[k])
                factors[i, 0, k] = origin * masses[i, 0, k]
                factors[i, 1, k] = origin * masses[i, 1, k] * rate
                factors[i, 2, k] = origin * masses[i, 1, k].conjugate() * rate
                factors[i, 3, k] = origin * masses[i, 2, k] * rate**2
    return factors


@kernel
def _toeplitz_moments(moments: Complexes, all_lags: Complexes, positions: Reals) -> None:
    """`_own_moments` for a uniform array, in O(K D): v vᴴ is Toeplitz and v̇ = 2πj cos φ · x v."""
    count = len(all_lags)
    size = len(positions)
    for i in range(count):
        lags = all_lags[i]
        both_ways = np.empty((3, 2 * size - 1), np.complex128)
        for lag in range(size):
            ahead = size - 1 - lag
            behind = size - 1 + lag
            both_ways[0, behind] = lags[0, lag].conjugate()
            both_ways[0, ahead] = lags[0, lag]
            both_ways[1, behind] = lags[2, lag].conjugate()
            both_ways[1, ahead] = lags[1, lag]
            both_ways[2, behind] = lags[3, lag].conjugate()
            both_ways[2, ahead] = lags[3, lag]
        for d in range(size):
            for e in range(size):
                at = size - 1 - d + e
                mirror = size - 1 + d - e
                moments[i, i, d, e] = positions[d] * positions[e] * both_ways[2, at]
                moments[i, count + i, d, e] = 1j * positions[d] * both_ways[1, at]
                moments[count + i, i, d, e] = -1j * positions[e] * both_ways[1, mirror].conjugate()
                moments[count + i, count + i, d, e] = both_ways[0, at]


@kernel
def _as_matrix(second_order: Complexes, ridge: float) -> Reals:
    """The second-derivative terms, (L, 2), and the gains' prior, as a matrix."""
    count = len(second_order)
    part = np.zeros((3 * count, 3 * count))
    for i in range(count):
        part[i, i] = 2 * second_order[i, 0].real
        part[count + i, i] = part[i, count + i] = 2 * second_order[i, 1].real
        part[2 * count + i, i] = part[i, 2 * count + i] = 2 * second_order[i, 1].imag
        part[count + i, count + i] = part[2 * count + i, 2 * count + i] = 2 * ridge
    return part
