"""Weights of one modulus, and perhaps of only a few phases: rounding to them, and search."""

import numpy as np

from beamseek.beamsets.lbfgs import minimise
from beamseek.beamsets.search import Constraint, Search
from beamseek.hints import Complexes, Reals
from beamseek.model.orthonormal import orthonormalise

_OFFSETS = 16  # common phases tried for each beam before rounding; more gain almost nothing
_PROJECTIONS = 8  # a start for a search needs no more

_STEPS = 48  # single phase steps tried after rounding: about as costly as the descents before them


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


def best_phasors(search: Search, start: Complexes, reach: Reals, bits: int | None) -> Complexes:
    """Unit phasors where `reach` is 1 and zeros elsewhere, no worse than the rounded `start`."""

    def allowed(unit: Complexes) -> Complexes:
        unit = reach * unit
        return independent(unit) if search.constraint is Constraint.ORTHONORMAL else unit

    smooth = _descend(search, allowed(rounded(start, None)), loose=reach)
    if bits is None:
        return smooth
    options = [allowed(phasors(start, bits)), allowed(_settled(search, smooth, reach, bits))]
    best = min(options, key=lambda option: search.at(option)[0])
    return reach * rounded(_stepped(search, best, bits), bits)


def _descend(search: Search, start: Complexes, loose: Reals) -> Complexes:
    """Descend on the phases that are `loose`. Zeros stay zero."""
    live = start != 0

    def objective(phases: Reals) -> tuple[float, Reals, float]:
        matrix = live * np.exp(1j * phases).reshape(start.shape)
        value, gradient, tolerance = search.at(matrix)
        return value, (loose * (matrix.conj() * gradient).imag).ravel(), tolerance

    phases = minimise(
        objective,
        np.angle(start).ravel(),
        search.evaluations,
        first_step=0.5 * np.sqrt(live.sum() / live.shape[1]),
    )
    return np.asarray(live * np.exp(1j * phases).reshape(start.shape))


def _settled(search: Search, matrix: Complexes, reach: Reals, bits: int) -> Complexes:
    """Round the phases nearest to the lattice first, and let the others make up for it."""
    brief = search._replace(evaluations=max(search.evaluations // 4, 4))
    lattice = phasors(matrix, bits)
    matrix = matrix * np.exp(1j * np.angle(np.sum(matrix.conj() * lattice, axis=0)))
    for share in (0.5, 0.8):
        lattice = reach * rounded(matrix, bits)
        distance = np.abs(lattice - matrix)
        loose = distance > np.quantile(distance[reach > 0], share)
        matrix = _descend(brief, np.where(loose, matrix, lattice), loose=loose.astype(float))
    return rounded(matrix, bits)


def _stepped(search: Search, matrix: Complexes, bits: int) -> Complexes:
    """Step single phases along the lattice, the most promising first, while that helps."""
    turns = np.exp(np.array([2j, -2j]) * np.pi / 2**bits)[: min(bits, 2), None]
    value, gradient, _ = search.at(matrix)
    untried = np.tile(matrix.ravel() != 0, (len(turns), 1))
    for _ in range(min(_STEPS, untried.sum())):
        promise = ((gradient.conj() * matrix).ravel() * (turns - 1)).real
        way, entry = divmod(int(np.where(untried, promise, np.inf).argmin()), matrix.size)
        untried[way, entry] = False
        trial = matrix.copy()
        trial.flat[entry] *= turns[way, 0]
        trial_value, trial_gradient, _ = search.at(trial)
        if trial_value < value:
            matrix = trial
            value = trial_value
            gradient = trial_gradient
    return matrix
