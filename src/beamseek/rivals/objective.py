"""Rivals that predict complex measurements, and their cost of confusion."""

from dataclasses import dataclass

import numpy as np

from beamseek.hints import Complexes
from beamseek.rivals.interface import Rivals
from beamseek.rivals.overlap import any_targets, one_target
from beamseek.search.descent import Objective


@dataclass(frozen=True)
class GaussianRivals(Rivals):
    """Each predicts the next gains, in units of the noise's deviation."""

    mean: Complexes  # (H, L)
    covariance: Complexes  # (H, L, L)

    def objective(self, table: Complexes, other: Complexes) -> Objective:
        return _confusion(self, table, other)


def _confusion(rivals: GaussianRivals, table: Complexes, other: Complexes) -> Objective:
    """A target's response is the outer product of its two sides', so the Gram matrix of the
    responses is the entrywise product of theirs."""
    far = other.conj() @ other.T
    adjoint = table.conj().T.copy()
    total, count = rivals.mean.shape
    if count == 1:
        mean = rivals.mean.ravel()
        variance = rivals.covariance.real.flatten()
        parts = np.array([far.real, far.imag])
        stakes = rivals.stakes

        def single(beams: Complexes) -> tuple[float, Complexes]:
            value, gradient = one_target(table @ beams, parts, stakes, mean, variance)
            return value, adjoint @ gradient

        return single

    variances, axes = np.linalg.eigh(rivals.covariance)
    deviations = np.sqrt(np.maximum(variances, 1e-14 * variances[:, -1:]))
    roots = axes * deviations[:, None]
    offsets = np.einsum("hla,hl->ha", axes.conj(), rivals.mean) / deviations

    def mixed(factors: Complexes, hermitian: Complexes) -> Complexes:
        """F · hermitian · Fᴴ for the block-diagonal F."""
        for _ in range(2):
            hermitian = (factors @ hermitian.reshape(total, count, -1)).reshape(far.shape).conj().T
        return hermitian.copy()

    def several(beams: Complexes) -> tuple[float, Complexes]:
        responses = table @ beams
        gram = mixed(roots.conj().transpose(0, 2, 1), responses.conj() @ responses.T * far)
        value, slope = any_targets(gram, offsets, rivals.stakes)
        return value, adjoint @ (2 * (mixed(roots, slope).conj() * far) @ responses)

    return several
