"""The posterior of the array's error and of the coordinates, from a linear model about one point.

Given the variances ρ, κ and λ, the model is linear and Gaussian:

    residual = Z z + B β + noise        z ~ N(0, ρ I)        noise ~ N(0, λ I)

Here z holds the elements' errors, and β a few unknowns: nuisances, echoes and coordinates. λ is the
noise variance over its estimate. In the terms of docs/models.md, Z z is G times the elements' part
of ε, and B β holds the echoes' part and G_φ δφ. `elimination` has the arithmetic.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beamseek.caching import cached_property
from beamseek.distributions.weights import normalised
from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.mismatch import elimination
from beamseek.mismatch.array_error import ErrorPrior, Response
from beamseek.mismatch.linear_model import LinearModel

TYPICAL_MISMATCH = 0.03
"""A generous one, −15 dB. It sets where a mode is linearised, which modes are dropped, and where
the nodes of λ lie. The posterior itself is summed over the mismatch."""

_NOISE_STEP = 1.4  # standard deviations between the nodes of λ, which sums a Gaussian to 10⁻⁴
_NOISE_STEPS = np.arange(-2.0, 3.0)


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
        posteriors = elimination.at_nodes(
            *self._turned[1:], prior.mismatches, prior.echo_ratios, noises
        )
        return Nodes._make(
            elimination.listed(*posteriors, *prior[:4], noises, log_chances, self.coordinate_stds)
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

    @property
    def typical_channels(self) -> Complexes:
        """(L, N): those that fit best, with only a circular error of a typical size."""
        response = self.response
        white = (TYPICAL_MISMATCH * self._typical[0]) @ self._turned.white[0]
        white = white.reshape(len(response.channels), -1) * self.prior.element_stds[0]
        return np.asarray(response.channels + response.scale * response.of_elements(white))

    def channels(self, index: Integers, locations: Reals, rng: np.random.Generator) -> Complexes:
        """(T, L, N): draws of the true ones at these nodes, given (T, L, dimensions) locations."""
        response = self.response
        offsets = (locations - response.locations).reshape(len(index), -1)
        errors = self.errors(index, offsets, rng) + response.of_coordinates(offsets)
        return np.asarray(response.channels + response.scale * errors)

    def errors(self, index: Integers, offsets: Reals, rng: np.random.Generator) -> Complexes:
        """(T, L, N): relative errors at these nodes, given (T, L·dimensions) moves of the targets.

        Each is a draw from the prior, moved to fit the data (Matheron's rule).
        """
        turned = self._turned
        _, rows, size = turned.white.shape
        normals = rng.standard_normal((len(index), size + rows + turned.first_coordinate))
        coordinates = offsets / self.coordinate_stds
        white, echoes = elimination.matched(*turned, *self.nodes[:4], index, coordinates, normals)
        kind = self.nodes.kind.take(index)
        white = white.reshape(len(index), len(self.response.channels), -1)
        errors = self.response.of_elements(white * self.prior.element_stds.take(kind, axis=0))
        if self.prior.has_echoes:
            errors += self.response.of_echoes(echoes, self.prior.echo_stds.take(kind, axis=0))
        return errors

    @cached_property
    def _turned(self) -> _Turned:
        model = self.linear_model
        white, echoes = self.response.by_error(model.rows, self.prior)
        stds = self.coordinate_stds
        by_coordinate = self.response.by_coordinate(model.rows)[:, : len(stds)] * stds
        nuisances = model.nuisance_columns.compress(model.nuisance_columns.any(axis=0), axis=1)
        parts = white, nuisances, echoes, by_coordinate, model.values
        return _Turned._make(elimination.turn(white @ white.mT, *parts))

    @cached_property
    def _typical(self) -> tuple[Reals, float, float]:
        """What a typical, circular error leaves `unexplained`."""
        turned = self._turned
        return elimination.unexplained(turned.bands[0], turned.columns[0, -1], TYPICAL_MISMATCH)

    @property
    def _noises(self) -> tuple[Reals, Reals]:
        """Values of λ that span its posterior, and the log of the prior mass round each.

        n spare real numbers of energy E put log λ at log(E / n), with the precision n / 2. The
        nodes lie about the product of that Gaussian and the prior.
        """
        if not self.noise_std:
            return np.ones(1), np.zeros(1)
        model = self.linear_model
        _, energy, absorbed = self._typical
        energy += model.spare_energy
        spare = max(model.degrees_of_freedom - absorbed, 0.0)
        precision = spare / 2 + self.noise_std**-2
        centre = spare / 2 / precision * np.log(max(energy / max(spare, 1e-9), 1e-9))
        step = _NOISE_STEP / precision**0.5
        logs = centre + step * _NOISE_STEPS
        return np.exp(logs), np.log(step) - (logs / self.noise_std) ** 2 / 2


@kernel
def _weighted_sums(
    white: Reals, echoes: Reals, kind: Integers, mismatch: Reals, echo_ratio: Reals
) -> Reals:
    """ρ (white + κ echoes), with each node's kind of both."""
    size = white.shape[1]
    sums = np.empty((len(kind), size, size))
    for i in range(size):
        for j in range(size):
            for g in range(len(kind)):
                k = np.uint64(kind[g])
                sums[g, i, j] = mismatch[g] * (white[k, i, j] + echo_ratio[g] * echoes[k, i, j])
    return sums
