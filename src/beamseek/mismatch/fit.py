"""The posterior of the array's error and of the coordinates, from a linear model about one point.

Given the variances ρ, κ and λ, the model is linear and Gaussian:

    residual = Z z + B β + noise        z ~ N(0, ρ I)        noise ~ N(0, λ I)

Here z holds the elements' errors, and β a few unknowns: nuisances, echoes and coordinates. λ is the
noise variance over its estimate. In the terms of docs/models.md, Z z is G times the elements' part
of ε, and B β holds the echoes' part and G_φ δφ.

The rows are turned so that Z Zᵀ is diagonal. Then z only adds to each row's noise, and the
variances can be summed over a grid, each of whose nodes costs one small Cholesky factorisation.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beamseek.distributions.weights import normalised
from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.mismatch.array_error import ErrorPrior, PhaseShares, Response
from beamseek.mismatch.linear_model import LinearModel

TYPICAL_MISMATCH = 0.03
"""A generous one, −15 dB. It sets where a mode is linearised, which modes are dropped, and where
the nodes of λ lie. The posterior itself is summed over the mismatch."""

_NOISE_STEPS = np.arange(-3.0, 4.0)  # 1.2 standard deviations apart, which a Gaussian's sum allows
_NEGLIGIBLE_NODE = 30.0  # nats below the best


class _Diagonalised(NamedTuple):
    """The model for one kind of error."""

    shares: PhaseShares
    eigenvalues: Reals  # (R,): the diagonal of Z Zᵀ
    white: Reals  # Z
    columns: Reals  # B for a standard normal β, with the echoes at ρ κ = 1; and the residual
    echoes: slice  # their places in β


class Nodes(NamedTuple):
    """G nodes of the grid of variances, and the posterior at each. β has p entries."""

    kind: Integers  # its place in `ErrorPrior.kinds`, which sets the share of the error in phase
    mismatch: Reals
    echo_ratio: Reals
    noise: Reals
    log_masses: Reals
    # (G, p + 1, p + 1). The first p rows hold the lower Cholesky factor F of β's precision, and the
    # last holds Fᵀ times β's mean. β lists the nuisances, the echoes and then the coordinates, so
    # the last block of F is the factor of the coordinates' own precision.
    factors: Reals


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
        every = (self._nodes_of(kind) for kind in range(len(self._diagonalised)))
        nodes = Nodes._make(map(np.concatenate, zip(*every, strict=True)))
        order = np.argsort(nodes.mismatch * (1 + nodes.echo_ratio), kind="stable")
        kept = order[nodes.log_masses[order] > nodes.log_masses.max() - _NEGLIGIBLE_NODE]
        return Nodes._make(part[kept] for part in nodes)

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

    @cached_property
    def offsets(self) -> tuple[Reals, Reals]:
        """For each node, the coordinates' mean change and an upper triangular covariance root."""
        last = slice(-1 - len(self.coordinate_stds), -1)
        roots = _inverse_transposes(np.ascontiguousarray(self.nodes.factors[:, last, last]))
        roots *= self.coordinate_stds[:, None]
        return np.einsum("gij,gj->gi", roots, self.nodes.factors[:, -1, last]), roots

    def covariances(self, sensitivity: Complexes) -> Reals:
        """(G, k, k): of what k rows predict, under each node's prior of the errors."""
        parts = [self.response.by_error(sensitivity, each) for each in self.prior.kinds]
        white, echoes = (
            np.array([each @ each.T for each in part]) for part in zip(*parts, strict=True)
        )
        nodes = self.nodes
        shapes = white[nodes.kind] + nodes.echo_ratio[:, None, None] * echoes[nodes.kind]
        return np.asarray(nodes.mismatch[:, None, None] * shapes)

    def errors(self, index: Integers, offsets: Reals, rng: np.random.Generator) -> Complexes:
        """(T, L, N): relative errors at these nodes, given (T, L·dimensions) moves of the targets.

        Each is a draw from the prior, moved to fit the data (Matheron's rule).
        """
        nodes = Nodes._make(part[index] for part in self.nodes)
        free = nodes.factors.shape[1] - 1 - len(self.coordinate_stds)
        coordinates = offsets / self.coordinate_stds
        wanted = nodes.factors[:, -1, :free] + rng.standard_normal((len(index), free))
        wanted -= np.einsum("tij,ti->tj", nodes.factors[:, free:-1, :free], coordinates)
        roots = _inverse_transposes(np.ascontiguousarray(nodes.factors[:, :free, :free]))
        unknowns = np.column_stack([np.einsum("tij,tj->ti", roots, wanted), coordinates])

        errors = np.empty((len(index), *self.response.channels.shape), complex)
        for kind in np.unique(nodes.kind):
            mine = nodes.kind == kind
            model = self._diagonalised[kind]
            mismatch = nodes.mismatch[mine, None]
            noise = nodes.noise[mine, None]
            drawn = unknowns[mine]
            drawn[:, model.echoes] *= np.sqrt(mismatch * nodes.echo_ratio[mine, None])
            white = np.sqrt(mismatch) * rng.standard_normal((len(drawn), model.white.shape[1]))
            left = model.columns[:, -1] - drawn @ model.columns[:, :-1].T - white @ model.white.T
            left -= np.sqrt(noise) * rng.standard_normal(left.shape)
            white += (mismatch * left / (noise + mismatch * model.eigenvalues)) @ model.white
            errors[mine] = self.response.errors(white, drawn[:, model.echoes], model.shares)
        return errors

    @cached_property
    def _diagonalised(self) -> list[_Diagonalised]:
        linear_model = self.linear_model
        models = []
        nuisances = linear_model.nuisance_columns[:, linear_model.nuisance_columns.any(axis=0)]
        coordinates = self.response.by_coordinate(linear_model.rows)[:, : len(self.coordinate_stds)]
        for share in self.prior.kinds:
            white, echoes = self.response.by_error(linear_model.rows, share)
            if not self.prior.echo_ratios.any():
                echoes = echoes[:, :0]
            eigenvalues, rotation = np.linalg.eigh(white @ white.T)
            columns = np.column_stack(
                [nuisances, echoes, coordinates * self.coordinate_stds, linear_model.values]
            )
            places = slice(nuisances.shape[1], nuisances.shape[1] + echoes.shape[1])
            models.append(
                _Diagonalised(
                    share,
                    np.maximum(eigenvalues, 0),
                    rotation.T @ white,
                    rotation.T @ columns,
                    places,
                )
            )
        return models

    @cached_property
    def _noises(self) -> tuple[Reals, Reals]:
        """Values of λ that span its posterior, and the log of the prior mass round each.

        n spare real numbers of energy E put log λ at log(E / n), with the precision n / 2. The
        nodes lie about the product of that Gaussian and the prior.
        """
        if not self.noise_std:
            return np.ones(1), np.zeros(1)
        model = self._diagonalised[0]
        linear_model = self.linear_model
        unexplained = 1 / (1 + TYPICAL_MISMATCH * model.eigenvalues)
        energy = linear_model.spare_energy + np.sum((unexplained * model.columns[:, -1]) ** 2)
        spare = max(linear_model.degrees_of_freedom - np.sum(1 - unexplained), 0.0)
        precision = spare / 2 + self.noise_std**-2
        centre = spare / 2 / precision * np.log(max(energy / max(spare, 1e-9), 1e-9))
        step = 1.2 / np.sqrt(precision)
        logs = centre + step * _NOISE_STEPS
        return np.exp(logs), np.log(step) - (logs / self.noise_std) ** 2 / 2

    def _nodes_of(self, kind: int) -> Nodes:
        """With D = λ I + ρ Z Zᵀ and P = I + Bᵀ D⁻¹ B, twice the log evidence of the residual r is

            −rᵀ D⁻¹ r + ‖F⁻¹ Bᵀ D⁻¹ r‖² − log det P − log det D        P = F Fᵀ

        The first three terms come from one Cholesky factorisation of the Gram matrix of [B, r].
        """
        model = self._diagonalised[kind]
        prior = self.prior
        linear_model = self.linear_model
        noises, log_chances = self._noises
        mismatch = np.repeat(prior.mismatches, len(noises))
        noise = np.tile(noises, len(prior.mismatches))
        variances = noise[:, None] + mismatch[:, None] * model.eigenvalues
        size = model.columns.shape[1]
        products = (model.columns[:, :, None] * model.columns[:, None]).reshape(-1, size**2)
        grams = ((1 / variances) @ products).reshape(-1, size, size)
        echo_stds = np.sqrt(np.outer(mismatch, prior.echo_ratios))
        factors, log_fits = _factorise(grams, echo_stds, model.echoes.start, model.echoes.stop)

        shared = np.log(variances / noise[:, None]).sum(axis=1)
        shared += (
            linear_model.degrees_of_freedom * np.log(noise) + linear_model.spare_energy / noise
        )
        log_prior = (prior.log_chances[:, None] + log_chances[:, None]).reshape(log_fits.shape)
        log_masses = linear_model.log_constant + log_prior + log_fits - shared[:, None] / 2
        each = len(prior.echo_ratios)
        return Nodes(
            kind=np.full(log_masses.size, kind),
            mismatch=np.repeat(mismatch, each),
            echo_ratio=np.tile(prior.echo_ratios, len(mismatch)),
            noise=np.repeat(noise, each),
            log_masses=log_masses.ravel() + np.log(prior.kind_chances[kind]),
            factors=factors,
        )


@kernel
def _factorise(grams: Reals, echo_stds: Reals, first: int, last: int) -> tuple[Reals, Reals]:
    """For each Gram matrix of [B, residual] and each size of the echoes, integrate β out."""
    total, size, _ = grams.shape
    each = echo_stds.shape[1]
    factors = np.zeros((total * each, size, size))
    log_fits = np.empty((total, each))
    scales = np.ones(size)
    for g in range(total):
        for k in range(each):
            node = g * each + k
            determinant = 1.0
            log_det = 0.0
            pivot = 0.0
            for i in range(first, last):
                scales[i] = echo_stds[g, k]
            for j in range(size):
                pivot = scales[j] ** 2 * grams[g, j, j]
                for m in range(j):
                    pivot -= factors[node, j, m] ** 2
                pivot = max(pivot, 0.0)
                if j == size - 1:
                    break
                factors[node, j, j] = np.sqrt(1 + pivot)
                determinant *= 1 + pivot
                if determinant > 1e100:
                    log_det = log_det + np.log(determinant)
                    determinant = 1.0
                for i in range(j + 1, size):
                    entry = scales[i] * scales[j] * grams[g, i, j]
                    for m in range(j):
                        entry -= factors[node, i, m] * factors[node, j, m]
                    factors[node, i, j] = entry / factors[node, j, j]
            log_fits[g, k] = -(pivot + log_det + np.log(determinant)) / 2
    return factors, log_fits


@kernel
def _inverse_transposes(factors: Reals) -> Reals:
    """Of lower triangular matrices."""
    roots = np.zeros(factors.shape)
    for g in range(len(factors)):
        for j in range(factors.shape[1]):
            for i in range(j, factors.shape[1]):
                entry = 1.0 * (i == j)
                for m in range(j, i):
                    entry -= factors[g, i, m] * roots[g, j, m]
                roots[g, j, i] = entry / factors[g, i, i]
    return roots
