"""The posterior of the array's error and of the coordinates, from a linear model about one point.

Given the variances ρ, κ and λ, the model is linear and Gaussian:

    residual = Z z + B β + noise        z ~ N(0, ρ I)        noise ~ N(0, λ I)

Here z holds the elements' errors, and β a few unknowns: nuisances, echoes and coordinates. λ is the
noise variance over its estimate. In the terms of docs/models.md, Z z is G times the elements' part
of ε, and B β holds the echoes' part and G_φ δφ.

So z adds to the noise, which gets the covariance D = λ I + ρ Z Zᵀ. With P = I + Bᵀ D⁻¹ B, twice the
log evidence of the residual r is

    −rᵀ D⁻¹ r + rᵀ D⁻¹ B P⁻¹ Bᵀ D⁻¹ r − log det P − log det D

The rows are turned so that Z Zᵀ is tridiagonal. Then D⁻¹ costs one pass over them, whatever ρ and λ
are, and the variances can be summed over a grid.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beamseek.distributions.weights import normalised
from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.mismatch.array_error import ErrorPrior, Response
from beamseek.mismatch.linear_model import LinearModel
from beamseek.numerics import factorise_with_ridge, log, reflect, solve, tridiagonalise

TYPICAL_MISMATCH = 0.03
"""A generous one, −15 dB. It sets where a mode is linearised, which modes are dropped, and where
the nodes of λ lie. The posterior itself is summed over the mismatch."""

_NOISE_STEP = 1.4  # standard deviations between the nodes of λ, which sums a Gaussian to 10⁻⁴
_NOISE_STEPS = np.arange(-2.0, 3.0)
_NEGLIGIBLE_NODE = 20.0  # nats below the best


class _Turned(NamedTuple):
    """The model for each of K kinds of error, in rows that make its Z Zᵀ tridiagonal."""

    white: Reals  # (K, R, …): Z
    bands: Reals  # (K, 2, R): as `tridiagonalise` gives them
    columns: Reals  # (K, p + 1, R): B for a standard normal β, with the echoes at ρ κ = 1; and r
    first_echo: int  # in β, after the nuisances
    first_coordinate: int  # after the echoes


class Nodes(NamedTuple):
    """G nodes of the grid of variances, and the posterior at each, for k coordinates in all."""

    kind: Integers  # its place among the prior's, which sets the share of the error in phase
    mismatch: Reals
    echo_ratio: Reals
    noise: Reals
    log_masses: Reals
    offsets: Reals  # (G, k): the coordinates' mean change
    covariances: Reals  # (G, k, k)


@dataclass(frozen=True, eq=False)
class ErrorFit:
    """A Gaussian over the coordinates and the errors, for each of the `nodes` of the variances.

    `linear_model` has rows on the relative errors, and standard normal nuisances.
    """

    response: Response
    linear_model: LinearModel
    prior: ErrorPrior
    noise_std: float  # of the prior on log λ
    coordinate_stds: Reals  # (L·dimensions,): of a vague prior; empty if the coordinates are known

    @cached_property
    def nodes(self) -> Nodes:
        """Those that matter, by the size of their error, so that a stratified sample spans it."""
        prior = self.prior
        model = self.linear_model
        noises, log_chances = self._noises
        # What the noise's variance does to the numbers that lie in no row.
        spare = (model.degrees_of_freedom - len(model.values)) * np.log(noises)
        log_chances = log_chances + model.log_constant - (spare + model.spare_energy / noises) / 2
        posteriors = _at_nodes(*self._turned[1:], prior.mismatches, prior.echo_ratios, noises)
        return Nodes._make(
            _listed(*posteriors, *prior[:4], noises, log_chances, self.coordinate_stds)
        )

    @cached_property
    def weights(self) -> Reals:
        return normalised(self.nodes.log_masses)[0]

    @property
    def log_evidence(self) -> float:
        return normalised(self.nodes.log_masses)[1]

    @property
    def total_mismatches(self) -> Reals:
        """(G,): the power of all errors over that of the response."""
        return np.asarray(
            self.nodes.mismatch * (1 + self.nodes.echo_ratio * self.response.echo_share)
        )

    def covariances(self, sensitivity: Complexes) -> Reals:
        """(G, k, k): of what k rows predict, under each node's prior of the errors."""
        white, echoes = self.response.by_error(sensitivity, self.prior)
        return _weighted_sums(white @ white.mT, echoes @ echoes.mT, *self.nodes[:3])

    def errors(self, index: Integers, offsets: Reals, rng: np.random.Generator) -> Complexes:
        """(T, L, N): relative errors at these nodes, given (T, L·dimensions) moves of the targets.

        Each is a draw from the prior, moved to fit the data (Matheron's rule).
        """
        turned = self._turned
        kind, mismatch, echo_ratio, noise = (part[index] for part in self.nodes[:4])
        _, rows, size = turned.white.shape
        normals = rng.standard_normal((len(index), size + rows + turned.first_coordinate))
        white = np.sqrt(mismatch)[:, None] * normals[:, :size]
        left = white @ turned.white.mT
        coordinates = offsets / self.coordinate_stds
        unknowns = _match(
            *turned[1:],
            kind,
            mismatch,
            echo_ratio,
            noise,
            coordinates,
            normals[:, size:].copy(),
            left,
        )
        white += mismatch[:, None] * (left @ turned.white).sum(axis=0)
        white = white.reshape(len(index), len(self.response.channels), -1)
        errors = self.response.of_elements(white * self.prior.element_stds[kind])
        if self.prior.has_echoes:
            echoes = unknowns[:, turned.first_echo :]
            errors += self.response.of_echoes(echoes, self.prior.echo_stds[kind])
        return errors

    @cached_property
    def _turned(self) -> _Turned:
        model = self.linear_model
        white, echoes = self.response.by_error(model.rows, self.prior)
        nuisances = model.nuisance_columns[:, model.nuisance_columns.any(axis=0)]
        first_echo = nuisances.shape[1]
        first_coordinate = first_echo + echoes.shape[2]
        stds = self.coordinate_stds
        columns = np.empty((*white.shape[:2], first_coordinate + len(stds) + 1))
        columns[..., :first_echo] = nuisances
        columns[..., first_echo:first_coordinate] = echoes
        if len(stds):
            columns[..., first_coordinate:-1] = self.response.by_coordinate(model.rows) * stds
        columns[..., -1] = model.values
        both = np.concatenate([white, columns], axis=2)
        bands = _turn(white @ white.mT, both)
        columns = both[..., white.shape[2] :].mT.copy()
        return _Turned(both[..., : white.shape[2]], bands, columns, first_echo, first_coordinate)

    @property
    def _noises(self) -> tuple[Reals, Reals]:
        """Values of λ that span its posterior, and the log of the prior mass round each.

        n spare real numbers of energy E put log λ at log(E / n), with the precision n / 2. The
        nodes lie about the product of that Gaussian and the prior.
        """
        if not self.noise_std:
            return np.ones(1), np.zeros(1)
        model = self.linear_model
        energy, absorbed = _unexplained(self._turned.bands[0], self._turned.columns[0, -1])
        energy += model.spare_energy
        spare = max(model.degrees_of_freedom - absorbed, 0.0)
        precision = spare / 2 + self.noise_std**-2
        centre = spare / 2 / precision * np.log(max(energy / max(spare, 1e-9), 1e-9))
        step = _NOISE_STEP / precision**0.5
        logs = centre + step * _NOISE_STEPS
        return np.exp(logs), np.log(step) - (logs / self.noise_std) ** 2 / 2


# Working with D.


@kernel
def _turn(grams: Reals, columns: Reals) -> Reals:
    """Turn the rows of the `columns` in place, and return the bands of each kind's Z Zᵀ."""
    bands = np.empty((len(grams), 2, grams.shape[1]))
    for kind in range(len(grams)):
        tridiagonalise(grams[kind], bands[kind])
        reflect(grams[kind], columns[kind])
    return bands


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
def _unexplained(bands: Reals, residual: Reals) -> tuple[float, float]:
    """At a typical mismatch and λ = 1: ‖D⁻¹ r‖², and the trace of I − D⁻¹.

    The trace of D⁻¹ is the derivative of log det D in λ.
    """
    left = residual.copy().reshape(1, len(residual))
    factors = np.empty(bands.shape)
    _divide(bands, TYPICAL_MISMATCH, 1.0, left, factors)
    energy = absorbed = slope = 0.0
    for r in range(len(residual)):
        energy += left[0, r] ** 2
        slope = 1 + factors[0, r] ** 2 * slope
        absorbed += 1 - slope * factors[1, r]
    return energy, absorbed


# The sum over the variances. The nodes of ρ and λ go side by side, in lanes.


@kernel
def _at_nodes(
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
    lanes = len(mismatches) * len(noises)
    mismatch = np.empty(lanes)
    noise = np.empty(lanes)
    for lane in range(lanes):
        mismatch[lane] = mismatches[lane // len(noises)]
        noise[lane] = noises[lane % len(noises)]
    last = size - first_coordinate
    log_fits = np.empty((kinds, len(echo_ratios), lanes))
    blocks = np.empty((kinds, len(echo_ratios), last, last, lanes))
    swept = np.empty((size, size, lanes))
    scales = np.ones((size, lanes))
    for kind in range(kinds):
        grams, log_dets = _grams(bands[kind], columns[kind], mismatch, noise)
        for k in range(len(echo_ratios)):
            for i in range(first_echo, first_coordinate):
                for lane in range(lanes):
                    scales[i, lane] = np.sqrt(mismatch[lane] * echo_ratios[k])
            for i in range(size):
                for j in range(i + 1):
                    for lane in range(lanes):
                        swept[i, j, lane] = scales[i, lane] * scales[j, lane] * grams[i, j, lane]
            inner_log_dets = _sweep(swept, first_coordinate)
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
    for r in range(rows):
        row = bands[0, r], bands[1, r]
        for g in range(lanes):
            multiplier[g], inverse[g] = _factor_row(row, mismatch[g], noise[g], inverse[g])
        for g in range(lanes):
            log_dets[g] -= log(inverse[g])
        for i in range(size):
            entry = columns[i, r]
            for g in range(lanes):
                solved[i, g] = entry - multiplier[g] * solved[i, g]
            for j in range(i + 1):
                for g in range(lanes):
                    grams[i, j, g] += solved[i, g] * solved[j, g] * inverse[g]
    return grams, log_dets


@kernel
def _sweep(matrices: Reals, finished_from: int) -> Reals:
    """As `numerics.sweep`, for real matrices and every unknown but the last."""
    size, _, lanes = matrices.shape
    log_dets = np.zeros(lanes)
    column = np.empty((size, lanes))
    inverse = np.empty(lanes)
    for k in range(size - 1):
        first = min(k, finished_from)
        for lane in range(lanes):
            inverse[lane] = 1 / (1 + max(matrices[k, k, lane], 0.0))
            log_dets[lane] -= log(inverse[lane])
            matrices[k, k, lane] = -1.0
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
def _listed(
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
    """The fields of `Nodes`."""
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


@kernel
def _weighted_sums(
    white: Reals, echoes: Reals, kind: Integers, mismatch: Reals, echo_ratio: Reals
) -> Reals:
    """ρ (white + κ echoes), with each node's kind of both."""
    size = white.shape[1]
    sums = np.empty((len(kind), size, size))
    for g in range(len(kind)):
        for i in range(size):
            for j in range(size):
                shape = white[kind[g], i, j] + echo_ratio[g] * echoes[kind[g], i, j]
                sums[g, i, j] = mismatch[g] * shape
    return sums


# Drawing the errors.


@kernel
def _match(
    bands: Reals,
    columns: Reals,
    first_echo: int,
    free: int,
    kind: Integers,
    mismatch: Reals,
    echo_ratio: Reals,
    noise: Reals,
    coordinates: Reals,
    normals: Reals,
    left: Reals,
) -> Reals:
    """Move draws from the prior to the posterior, given their `coordinates`.

    `left` comes as Z z for every kind. The `normals` make the noise, and then the `free` part of β.
    With e the residual that these leave, β moves by δ = P⁻¹ Bᵀ D⁻¹ e. `left` becomes D⁻¹ (e − B δ) for
    a draw's own kind and zero for the others, and z's move follows from that. It returns the free
    part of β, with the echoes at their true size.
    """
    kinds, total, rows = left.shape
    unknowns = np.empty((total, free))
    scales = np.ones(free)
    vectors = np.empty((free + 1, rows))
    factors = np.empty((2, rows))
    gram = np.empty((free, free))
    step = np.empty(free)
    for t in range(len(kind)):
        own = columns[kind[t]]
        for i in range(first_echo, free):
            scales[i] = np.sqrt(mismatch[t] * echo_ratio[t])
        for i in range(free):
            unknowns[t, i] = normals[t, rows + i]
        for r in range(rows):
            vectors[free, r] = (
                own[len(own) - 1, r] - left[kind[t], t, r] - np.sqrt(noise[t]) * normals[t, r]
            )
        for i in range(len(own) - 1):
            value = scales[i] * unknowns[t, i] if i < free else coordinates[t, i - free]
            for r in range(rows):
                vectors[free, r] -= value * own[i, r]
        for i in range(free):
            for r in range(rows):
                vectors[i, r] = own[i, r]
        _divide(bands[kind[t]], mismatch[t], noise[t], vectors, factors)

        for i in range(free):
            for j in range(i + 2):
                other = j if j <= i else free
                product = 0.0
                for r in range(rows):
                    product += own[i, r] * vectors[other, r]
                if j <= i:
                    gram[i, j] = scales[i] * scales[j] * product
                else:
                    step[i] = scales[i] * product
        factorise_with_ridge(gram)
        solve(gram, step)
        for other in range(kinds):
            for r in range(rows):
                left[other, t, r] = vectors[free, r] if other == kind[t] else 0.0
        for i in range(free):
            unknowns[t, i] = scales[i] * (unknowns[t, i] + step[i])
            for r in range(rows):
                left[kind[t], t, r] -= scales[i] * step[i] * vectors[i, r]
    return unknowns
