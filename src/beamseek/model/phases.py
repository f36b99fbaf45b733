"""Rounding weights to what phase shifters form: one modulus, and perhaps only a few phases."""

import numpy as np

from beamseek.hints import Complexes
from beamseek.model.spans import orthonormalise

_OFFSETS = 16  # common phases tried for each beam before rounding; more gain almost nothing
_PROJECTIONS = 8  # a start for a search needs no more


def rounded(matrix: Complexes, bits: int | None) -> Complexes:
    """Each entry's nearest allowed phasor."""
    phases = np.angle(matrix)
    if bits is not None:
        step = 2 * np.pi / 2**bits
        phases = step * np.round(phases / step)
    return np.exp(1j * phases)


def phasors(matrix: Complexes, bits: int | None) -> Complexes:
    """Round each beam, at the common phase that loses least."""
    if bits is None:
        return rounded(matrix, None)
    turned = matrix * np.exp(2j * np.pi / 2**bits * np.arange(_OFFSETS) / _OFFSETS)[:, None, None]
    options = rounded(turned, bits)
    best = np.abs(np.sum(options.conj() * turned, axis=1)).argmax(axis=0)
    return np.ascontiguousarray(options[best, :, np.arange(matrix.shape[1])].T)


def equal_moduli_basis(matrix: Complexes) -> Complexes:
    """A basis of the same span with entries of nearly one modulus, by alternating projections."""
    count = matrix.shape[1]
    if count > 1:
        basis = np.linalg.qr(matrix)[0]
        matrix = basis @ np.fft.fft(np.eye(count))
        for _ in range(_PROJECTIONS):
            left, _, right = np.linalg.svd(basis.conj().T @ rounded(matrix, None))
            matrix = basis @ (left @ right)
    return matrix


def independent(matrix: Complexes) -> Complexes:
    """Flip one sign in each column that rounding left (nearly) in the span of others.

    Columns with the fewest phasors are settled first, since they have the fewest signs to flip.
    """
    if matrix.shape[1] == 1:
        return matrix
    matrix = matrix.copy()
    order = np.argsort(np.count_nonzero(matrix, axis=0), kind="stable")
    for place in range(1, len(order)):
        basis = orthonormalise(matrix[:, order[:place]])[0]
        column = matrix[:, order[place]]
        if np.linalg.norm(column - basis @ (basis.conj().T @ column)) < 1e-3:
            leverage = np.sum(np.abs(basis) ** 2, axis=1)
            column[np.where(column == 0, np.inf, leverage).argmin()] *= -1
    return matrix
