"""Beams as phase shifters form them: one modulus, and perhaps only a few phases."""

import numpy as np

from beamseek.hints import Complexes
from beamseek.model.beams import Beams, orthonormalise
from beamseek.model.radar import Radar

_OFFSETS = 16  # common phases tried for each beam before rounding


def formed(beams: Beams, radar: Radar) -> Beams:
    """The nearest beams that the radar can form. Those that it can form are left as they are."""
    if not radar.phase_only:
        return beams
    V, W, bits = beams.V, beams.W, radar.phase_bits
    if not obeys(V, bits):
        V = phasors(V, bits) * (np.linalg.norm(V) / np.sqrt(V.size))
    if not obeys(W, bits):
        W = spanning_phasors(W, bits) / np.sqrt(len(W))
    return beams if V is beams.V and W is beams.W else Beams(V, W)


def obeys(matrix: Complexes, bits: int | None) -> bool:
    modulus = abs(matrix[0, 0])
    return bool(np.abs(matrix - modulus * rounded(matrix, bits)).max() <= 1e-13 * modulus)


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


def spanning_phasors(matrix: Complexes, bits: int | None) -> Complexes:
    """Independent columns of phasors whose span is near that of `matrix`.

    Only the span of the receive beams matters, so its basis is first turned, by alternating
    projections, to one whose entries have nearly equal moduli.
    """
    count = matrix.shape[1]
    if count > 1:
        basis = np.linalg.qr(matrix)[0]
        matrix = basis @ np.fft.fft(np.eye(count))
        for _ in range(8):
            left, _, right = np.linalg.svd(basis.conj().T @ rounded(matrix, None))
            matrix = basis @ (left @ right)
    return independent(phasors(matrix, bits))


def independent(matrix: Complexes) -> Complexes:
    """Flip one sign in each column that rounding left (nearly) in the span of those before it."""
    matrix = matrix.copy()
    for j in range(1, matrix.shape[1]):
        basis = orthonormalise(matrix[:, :j].copy())[0]
        rest = matrix[:, j] - basis @ (basis.conj().T @ matrix[:, j])
        if np.linalg.norm(rest) < 1e-3:
            matrix[np.sum(np.abs(basis) ** 2, axis=1).argmin(), j] *= -1
    return matrix
