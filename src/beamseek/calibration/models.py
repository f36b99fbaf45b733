"""Fitting an array's errors to observed responses whose own scales and phases are unknown.

Each function takes (K, N) modelled and observed responses, the observed ones at unit norm.
"""

from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Reals

_GAIN_ROUNDS, _COUPLING_ROUNDS = 12, 3  # of reweighting, which settles quickly


class Model(NamedTuple):
    """The errors that are fitted, and how firmly they are held to none.

    A ridge counts in recordings: one of 4 weighs as much as four of an array without the errors.
    """

    kind: str  # "none", "gains" or "coupling"
    ridge: float = 0.0

    def fitted(self, modelled: Complexes, observed: Complexes) -> Complexes:
        """The (N, N) matrix that turns modelled responses into true ones of the same power."""
        matrix = np.eye(modelled.shape[1], dtype=complex)
        if self.kind != "none":
            matrix = np.diag(fit_gains(modelled, observed))
        if self.kind == "coupling":
            matrix = _fit_coupling(modelled, observed, matrix, self.ridge)
        return np.asarray(matrix * np.linalg.norm(modelled) / np.linalg.norm(modelled @ matrix.T))


def misfits(predicted: Complexes, observed: Complexes) -> Reals:
    """(K,): the share of each observed response's power that lies off the predicted one."""
    powers = np.maximum(np.sum(np.abs(predicted) ** 2, axis=1), 1e-300)
    overlaps = np.abs(np.sum(predicted.conj() * observed, axis=1)) ** 2
    return np.asarray(np.clip(1 - overlaps / powers, 1e-14, 1))


def fit_gains(modelled: Complexes, observed: Complexes) -> Complexes:
    """(N,) gains by robust least squares, starting from the ratios' principal direction."""
    modelled = _unit_rows(modelled)
    gains = np.linalg.svd(observed * modelled.conj(), full_matrices=False)[2][0]
    for _ in range(_GAIN_ROUNDS):
        gains /= np.sqrt(np.mean(np.abs(gains) ** 2))
        targets, weights = _aligned(modelled * gains, observed)
        exposure = np.maximum(weights @ np.abs(modelled) ** 2, 1e-12)
        gains = weights @ (targets * modelled.conj()) / exposure
    return np.asarray(gains * np.exp(-1j * np.angle(gains[np.abs(gains) > 0][0])))


def _fit_coupling(
    modelled: Complexes, observed: Complexes, start: Complexes, ridge: float
) -> Complexes:
    """Minimise Σ w_k ‖C a_k − c_k u_k‖² + λ ‖C − start‖² over the matrix C and the scales c.

    For given scales this is ridge regression, and what it leaves is quadratic in the scales, so
    each round of reweighting is one K × K solve. Their mean is held, or all would shrink to zero.
    """
    modelled = _unit_rows(modelled)
    matrix = start
    expected = modelled @ start.T
    penalty = ridge / len(start) * np.eye(len(start))
    observed = _unit_rows(_aligned(expected, observed)[0])
    overlaps = observed.conj() @ observed.T
    for _ in range(_COUPLING_ROUNDS):
        predicted = modelled @ matrix.T
        # Errors count against each response's own power, so that dimming a direction gains nothing.
        powers = np.maximum(np.sum(np.abs(predicted) ** 2, axis=1), 0.1)
        weights = _aligned(predicted, observed)[1] / powers
        weighted = modelled.conj().T * weights
        regression = np.linalg.solve(weighted @ modelled + penalty, weighted)
        leftover = np.diag(weights) - weighted.conj().T @ regression
        pull = np.sum(observed.conj() * (leftover @ expected), axis=1)
        free, shift = np.linalg.solve(leftover * overlaps, np.column_stack([pull, weights])).T
        shortfall = weights @ (np.linalg.norm(expected, axis=1) - free)
        scales = free + shift * shortfall / (weights @ shift)
        matrix = start + (regression @ (scales[:, None] * observed - expected)).T
    return matrix


def _aligned(predicted: Complexes, observed: Complexes) -> tuple[Complexes, Reals]:
    """Each observed response scaled to lie nearest its prediction, and a weight for it.

    The weights are Cauchy's, so that a recording spoilt by an echo or a wrong label counts little.
    """
    scales = np.sum(observed.conj() * predicted, axis=1, keepdims=True)
    scales[np.abs(scales) < 1e-12] = 1e-12  # so that a response keeps its direction
    errors = misfits(predicted, observed)
    weights = 1 / (1 + errors / (2 * np.median(errors)))
    return scales * observed, weights / weights.mean()


def _unit_rows(matrix: Complexes) -> Complexes:
    return np.asarray(matrix / np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-150))
