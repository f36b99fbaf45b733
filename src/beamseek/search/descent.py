"""Improving one side's beams: freely, on their phases alone, or on a lattice of phases."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.model.phases import independent, phasors, rounded, spanning_phasors
from beamseek.search.constraints import feasible, pulled_back
from beamseek.search.lbfgs import minimise

Objective = Callable[[Complexes], tuple[float, Complexes]]
"""The logarithm of a cost, and its gradient, at beams that are orthonormal or of unit power."""

_TOLERANCE = 1e-4  # a relative gain in cost that is not worth another step
_FLIPS = 48  # single phase steps tried after rounding


class Search(NamedTuple):
    """An objective, and the effort to spend on it."""

    objective: Objective
    orthonormal: bool
    evaluations: int

    def at(self, matrix: Complexes) -> tuple[float, Complexes]:
        """The objective and its gradient at any matrix, through the beams that it stands for."""
        beams, transform, sound = feasible(matrix, self.orthonormal)
        if not sound:
            return np.inf, matrix
        value, gradient = self.objective(beams)
        return value, pulled_back(gradient, beams, transform, self.orthonormal)

    def free(self, start: Complexes) -> Complexes:
        def objective(x: Reals) -> tuple[float, Reals]:
            value, gradient = self.at(x.view(complex).reshape(start.shape))
            return value, gradient.ravel().view(float)

        x = feasible(start, self.orthonormal)[0].ravel().view(float)
        x = minimise(objective, x, self.evaluations, 0.5, _TOLERANCE)
        return feasible(x.view(complex).reshape(start.shape), self.orthonormal)[0]

    def limited(self, start: Complexes, bits: int | None) -> Complexes:
        """Unit phasors, from the rounded `start`, and never worse than that."""
        nearest = spanning_phasors if self.orthonormal else phasors
        smooth = self._phases(nearest(start, None))
        if bits is None:
            return smooth
        options = [nearest(start, bits), self._settled(smooth, bits)]
        return self._stepped(min(options, key=lambda option: self.at(option)[0]), bits)

    def _phases(self, start: Complexes, loose: Reals | float = 1.0) -> Complexes:
        """Descend on the phases that are `loose`."""

        def objective(phases: Reals) -> tuple[float, Reals]:
            matrix = np.exp(1j * phases).reshape(start.shape)
            value, gradient = self.at(matrix)
            return value, (loose * (matrix.conj() * gradient).imag).ravel()

        first_step = 0.5 * np.sqrt(len(start))
        phases = np.angle(start).ravel()
        phases = minimise(objective, phases, self.evaluations, first_step, _TOLERANCE)
        return np.exp(1j * phases).reshape(start.shape)

    def _settled(self, matrix: Complexes, bits: int) -> Complexes:
        """Round the nearest phases first, and let the others make up for it."""
        brief = self._replace(evaluations=max(self.evaluations // 4, 4))
        lattice = phasors(matrix, bits)
        matrix = matrix * np.exp(1j * np.angle(np.sum(matrix.conj() * lattice, axis=0)))
        for share in (0.5, 0.8):
            lattice = rounded(matrix, bits)
            distance = np.abs(lattice - matrix)
            loose = distance > np.quantile(distance, share)
            matrix = brief._phases(np.where(loose, matrix, lattice), loose.astype(float))
        return independent(rounded(matrix, bits)) if self.orthonormal else rounded(matrix, bits)

    def _stepped(self, matrix: Complexes, bits: int) -> Complexes:
        """Step single phases along the lattice, the most promising first, while that helps."""
        turns = np.exp(np.array([2j, -2j]) * np.pi / 2**bits)[: min(bits, 2), None]
        value, gradient = self.at(matrix)
        untried = np.ones((len(turns), matrix.size), bool)
        for _ in range(min(_FLIPS, untried.size)):
            promise = ((gradient.conj() * matrix).ravel() * (turns - 1)).real
            way, entry = divmod(int(np.where(untried, promise, np.inf).argmin()), matrix.size)
            untried[way, entry] = False
            trial = matrix.copy()
            trial.flat[entry] *= turns[way, 0]
            trial_value, trial_gradient = self.at(trial)
            if trial_value < value:
                matrix, value, gradient = trial, trial_value, trial_gradient
        return rounded(matrix, bits)
