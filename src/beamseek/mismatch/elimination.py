"""Integrating out the array's error at many variances, in the symbols of `fit`.

The elements' errors z add to the noise, which gets the covariance D = λ I + ρ Z Zᵀ. With
P = I + Bᵀ D⁻¹ B, twice the log evidence of the residual r is

    −rᵀ D⁻¹ r + rᵀ D⁻¹ B P⁻¹ Bᵀ D⁻¹ r − log det P − log det D

The rows are turned so that Z Zᵀ is tridiagonal. Then D⁻¹ costs one pass over them, whatever ρ and λ
are, and the variances can be summed over a grid.
"""

import numpy as np

from beamseek.hints import Integers, Reals
from beamseek.jit import kernel
from beamseek.numerics import (
    factorise_with_ridge,
    log,
    reflect,
    solve,
    tridiagonalise,
    whole_vectors,
)

_NEGLIGIBLE_NODE = 20.0  # nats below the best
_AT_ONCE = 6  # pivots whose product cannot underflow, and so share one logarithm


# Working with D.


@kernel
def turn(
    grams: Reals, white: Reals, nuisances: Reals, echoes: Reals, by_coordinate: Reals, values: Reals
) -> tuple[Reals, Reals, Reals, int, int]:
    """The fields of `fit._Turned`, from each kind's Z Zᵀ and Z, the three parts of B, and r."""
    kinds, rows, size = white.shape
    first_echo = nuisances.shape[1]
    first_coordinate = first_echo + echoes.shape[2]
    last = first_coordinate + by_coordinate.shape[1]
    bands = np.empty((kinds, 2, rows))
    turned = np.empty(white.shape)
    columns = np.empty((kinds, last + 1, rows))
    both = np.zeros((rows, whole_vectors(size + last + 1)))
    for kind in range(kinds):
        _place(white[kind], both, 0)
        _place(nuisances, both, size)
        _place(echoes[kind], both, size + first_echo)
        _place(by_coordinate, both, size + first_coordinate)
        _place(values.reshape(rows, 1), both, size + last)
        tridiagonalise(grams[kind], bands[kind])
        reflect(grams[kind], both)
        for r in range(rows):
            for n in range(size):
                turned[kind, r, n] = both[r, n]
            for i in range(last + 1):
                columns[kind, i, r] = both[r, size + i]
    return turned, bands, columns, first_echo, first_coordinate


@kernel
def _place(part: Reals, whole: Reals, first: int) -> None:
    for r in range(len(part)):
        for i in range(np.uint64(part.shape[1])):
            whole[r, np.uint64(first) + i] = part[r, i]


@kernel
def _factor_row(
    bands: tuple[float, float], mismatch: float, noise: float, earlier: float
) -> tuple[float, float]:
    """With D = L diag(d) Lᵀ, one row's entry of L and its 1 / d, from the `earlier` row's 1 / d."""
    coupling = mismatch * bands[1]
    multiplier = coupling * earlier
    return multiplier, 1 / (noise + max(mismatch * bands[0] - multiplier * coupling, 0.0))


@kernel
def _divide(bands: Reals, mismatch: float, noise: float, vectors: Reals, factors: Reals) -> None:
    """In place, D⁻¹ times each row of `vectors`. `factors` gets L's entries and the 1 / d."""
    rows = bands.shape[1]
    inverse = 0.0
    for r in range(rows):
        multiplier, inverse = _factor_row((bands[0, r], bands[1, r]), mismatch, noise, inverse)
        factors[0, r] = multiplier
        factors[1, r] = inverse
        for i in range(len(vectors) if r else 0):
            vectors[i, r] -= multiplier * vectors[i, r - 1]
    for r in range(rows - 1, -1, -1):
        for i in range(len(vectors)):
            vectors[i, r] *= factors[1, r]
            if r < rows - 1:
                vectors[i, r] -= factors[0, r + 1] * vectors[i, r + 1]


@kernel
def unexplained(bands: Reals, residual: Reals, mismatch: float) -> tuple[Reals, float, float]:
    """At λ = 1: D⁻¹ r, its squared length, and the trace of I − D⁻¹.

    The trace of D⁻¹ is the derivative of log det D in λ.
    """
    left = residual.copy().reshape(1, len(residual))
    factors = np.empty(bands.shape)
    _divide(bands, mismatch, 1.0, left, factors)
    energy = absorbed = slope = 0.0
    for r in range(len(residual)):
        energy += left[0, r] ** 2
        slope = 1 + factors[0, r] ** 2 * slope
        absorbed += 1 - slope * factors[1, r]
    return left[0], energy, absorbed


# The sum over the variances. The nodes of ρ and λ go side by side, in lanes.


@kernel
def at_nodes(
    bands: Reals,
    columns: Reals,
    first_echo: int,
    first_coordinate: int,
    mismatches: Reals,
    echo_ratios: Reals,
    noises: Reals,
) -> tuple[Reals, Reals]:
    """For each kind, κ and lane: the log evidence, and the swept block of the coordinates and r."""
    kinds, size, _ = columns.shape
    used = len(mismatches) * len(noises)
    lanes = whole_vectors(used)
    mismatch = np.zeros(lanes)
    noise = np.ones(lanes)
    for lane in range(used):
        mismatch[lane] = mismatches[lane // len(noises)]
        noise[lane] = noises[lane % len(noises)]
    last = size - first_coordinate
    log_fits = np.empty((kinds, len(echo_ratios), lanes))
    blocks = np.empty((kinds, len(echo_ratios), last, last, lanes))
    swept = np.empty((size, size, lanes))
    variances = np.ones((size - 1, lanes))
    for kind in range(kinds):
        grams, log_dets = _grams(bands[kind], columns[kind], mismatch, noise)
        for k in range(len(echo_ratios)):
            for i in range(first_echo, first_coordinate):
                for lane in range(lanes):
                    variances[i, lane] = mismatch[lane] * echo_ratios[k]
            for i in range(size):
                for j in range(i + 1):
                    for lane in range(lanes):
                        swept[i, j, lane] = grams[i, j, lane]
            inner_log_dets = _sweep(swept, variances, first_coordinate)
            for lane in range(lanes):
                misfit = max(swept[size - 1, size - 1, lane], 0.0)
                log_fits[kind, k, lane] = -(misfit + inner_log_dets[lane] + log_dets[lane]) / 2
            for i in range(last):
                for j in range(i + 1):
                    source = swept[first_coordinate + i, first_coordinate + j]
                    for lane in range(lanes):
                        blocks[kind, k, i, j, lane] = source[lane]
    return log_fits, blocks


@kernel
def _grams(bands: Reals, columns: Reals, mismatch: Reals, noise: Reals) -> tuple[Reals, Reals]:
    """The lower triangle of [B, r]ᵀ D⁻¹ [B, r], and log det D."""
    size, rows = columns.shape
    lanes = len(noise)
    grams = np.zeros((size, size, lanes))
    log_dets = np.zeros(lanes)
    solved = np.zeros((size, lanes))
    inverse = np.zeros(lanes)
    multiplier = np.empty(lanes)
    weighted = np.empty(lanes)
    product = np.ones(lanes)
    for r in range(rows):
        row = bands[0, r], bands[1, r]
        for g in range(lanes):
            multiplier[g], inverse[g] = _factor_row(row, mismatch[g], noise[g], inverse[g])
        for g in range(lanes):
            product[g] *= inverse[g]
        for g in range(lanes if r % _AT_ONCE == 0 or r == rows - 1 else 0):
            log_dets[g] -= log(product[g])
            product[g] = 1.0
        for i in range(size):
            entry = columns[i, r]
            for g in range(lanes):
                solved[i, g] = entry - multiplier[g] * solved[i, g]
                weighted[g] = solved[i, g] * inverse[g]
            for j in range(i + 1):
                for g in range(lanes):
                    grams[i, j, g] += weighted[g] * solved[j, g]
    return grams, log_dets


@kernel
def _sweep(matrices: Reals, variances: Reals, finished_from: int) -> Reals:
    """As `numerics.sweep`, for real matrices and every unknown but the last.

    The unknowns have these prior `variances`, which must be one from `finished_from` on.
    """
    size, _, lanes = matrices.shape
    log_dets = np.zeros(lanes)
    product = np.ones(lanes)
    column = np.empty((size, lanes))
    inverse = np.empty(lanes)
    for k in range(size - 1):
        first = min(k + 1, finished_from)
        for lane in range(lanes):
            shrink = 1 / (1 + variances[k, lane] * max(matrices[k, k, lane], 0.0))
            product[lane] *= shrink
            inverse[lane] = variances[k, lane] * shrink
            matrices[k, k, lane] = -1.0
        for lane in range(lanes if (k + 1) % _AT_ONCE == 0 or k == size - 2 else 0):
            log_dets[lane] -= log(product[lane])
            product[lane] = 1.0
        for i in range(first, size):
            later, earlier = max(i, k), min(i, k)
            for lane in range(lanes):
                column[i, lane] = matrices[later, earlier, lane]
                matrices[later, earlier, lane] *= inverse[lane]
        for i in range(first, size):
            for j in range(first, i + 1):
                for lane in range(lanes if i != k and j != k else 0):
                    matrices[i, j, lane] -= inverse[lane] * column[i, lane] * column[j, lane]
    return log_dets


@kernel
def listed(
    log_fits: Reals,
    blocks: Reals,
    mismatches: Reals,
    echo_ratios: Reals,
    log_chances: Reals,
    by_size: Integers,
    noises: Reals,
    noise_log_chances: Reals,
    stds: Reals,
) -> tuple[Integers, Reals, Reals, Reals, Reals, Reals, Reals]:
    """The fields of `fit.Nodes`, from what `at_nodes` gave."""
    kinds = len(log_fits)
    top = -np.inf
    for kind in range(kinds):
        for m, k in by_size:
            for n in range(len(noises)):
                lane = m * len(noises) + n
                log_fits[kind, k, lane] += log_chances[kind, m, k] + noise_log_chances[n]
                top = max(top, log_fits[kind, k, lane])

    last = len(stds)
    kind_of = np.empty(log_fits.size, np.int64)
    numbers = np.empty((4, log_fits.size))
    offsets = np.empty((log_fits.size, last))
    covariances = np.empty((log_fits.size, last, last))
    g = 0
    for m, k in by_size:
        for kind in range(kinds):
            for n in range(len(noises)):
                lane = m * len(noises) + n
                if log_fits[kind, k, lane] < top - _NEGLIGIBLE_NODE:
                    continue
                kind_of[g] = kind
                numbers[0, g] = mismatches[m]
                numbers[1, g] = echo_ratios[k]
                numbers[2, g] = noises[n]
                numbers[3, g] = log_fits[kind, k, lane]
                for i in range(last):
                    offsets[g, i] = stds[i] * blocks[kind, k, last, i, lane]
                    for j in range(i + 1):
                        covariances[g, i, j] = -stds[i] * stds[j] * blocks[kind, k, i, j, lane]
                        covariances[g, j, i] = covariances[g, i, j]
                g += 1
    variances = numbers[0, :g], numbers[1, :g], numbers[2, :g]
    return (kind_of[:g], *variances, numbers[3, :g], offsets[:g], covariances[:g])


# Drawing the errors.


@kernel
def matched(
    white: Reals,
    bands: Reals,
    columns: Reals,
    first_echo: int,
    free: int,
    kind: Integers,
    mismatch: Reals,
    echo_ratio: Reals,
    noise: Reals,
    index: Integers,
    coordinates: Reals,
    normals: Reals,
) -> tuple[Reals, Reals]:
    """Draws of z and of the echoes at the nodes of `index`, given their `coordinates`.

    The `normals` make a draw from the prior: z, the noise, and then the `free` part of β. With e
    the residual that it leaves, β moves by δ = P⁻¹ Bᵀ D⁻¹ e, and z by ρ Zᵀ D⁻¹ (e − B δ).
    """
    _, rows, size = white.shape
    errors = np.empty((len(index), size))
    echoes = np.empty((len(index), free - first_echo))
    scales = np.ones(free)
    vectors = np.empty((free + 1, rows))
    factors = np.empty((2, rows))
    gram = np.empty((free, free))
    step = np.empty(free)
    for t, g in enumerate(index):
        Z = white[kind[g]]
        B = columns[kind[g]]
        for i in range(first_echo, free):
            scales[i] = np.sqrt(mismatch[g] * echo_ratio[g])
        for n in range(size):
            errors[t, n] = np.sqrt(mismatch[g]) * normals[t, n]
        for r in range(rows):
            left = B[len(B) - 1, r] - np.sqrt(noise[g]) * normals[t, size + r]
            for n in range(size):
                left -= Z[r, n] * errors[t, n]
            vectors[free, r] = left
        for i in range(len(B) - 1):
            value = (
                scales[i] * normals[t, size + rows + i] if i < free else coordinates[t, i - free]
            )
            for r in range(rows):
                vectors[free, r] -= value * B[i, r]
        for i in range(free):
            for r in range(rows):
                vectors[i, r] = B[i, r]
        _divide(bands[kind[g]], mismatch[g], noise[g], vectors, factors)

        for i in range(free):
            for j in range(i + 2):
                other = j if j <= i else free
                product = 0.0
                for r in range(rows):
                    product += B[i, r] * vectors[other, r]
                if j <= i:
                    gram[i, j] = scales[i] * scales[j] * product
                else:
                    step[i] = scales[i] * product
        factorise_with_ridge(gram)
        solve(gram, step)
        for i in range(first_echo, free):
            echoes[t, i - first_echo] = scales[i] * (normals[t, size + rows + i] + step[i])
        for i in range(free):
            for r in range(rows):
                vectors[free, r] -= scales[i] * step[i] * vectors[i, r]
        for r in range(rows):
            move = mismatch[g] * vectors[free, r]
            for n in range(size):
                errors[t, n] += move * Z[r, n]
    return errors, echoes
