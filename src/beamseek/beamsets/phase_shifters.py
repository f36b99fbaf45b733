"""Weights of one modulus, and perhaps of only a few phases, on any wiring."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from beamseek.beamsets.base import BeamSet, gathered
from beamseek.beamsets.phases import best_phasors, equal_moduli_basis, independent, phasors, rounded
from beamseek.beamsets.search import Search
from beamseek.caching import cached_property
from beamseek.hints import Complexes, Objective

_ASCENTS = 6  # from the free optimum's phases, which are nearly the best already


@dataclass(frozen=True, eq=False, kw_only=True)
class PhaseShifters(BeamSet):
    """`relaxed` is the same side with amplitudes free too, and `bits` None allows any phase."""

    relaxed: BeamSet
    bits: int | None

    def nearest(self, matrix: Complexes) -> Complexes:
        reach = self.reach[:, : matrix.shape[1]]
        modulus = np.abs(matrix).max()
        error = np.abs(matrix - modulus * reach * rounded(matrix, self.bits))
        if (error <= 1e-13 * modulus * reach).all():
            return matrix
        unit = self._phasors(self._best_basis(matrix))
        if self.transmits:
            return unit * float(np.linalg.norm(matrix) / np.linalg.norm(unit))
        return unit * self._modulus

    def random(self, rng: np.random.Generator) -> Complexes:
        if self.elements == 1:
            return self.relaxed.random(rng)
        # Columns of a DFT behind random phases stay orthogonal; only rounding disturbs them.
        frequencies = rng.permutation(self.elements)[: self.chains] / self.elements
        turns = np.outer(np.arange(self.elements), frequencies) + rng.random((self.elements, 1))
        beams = phasors(self.reach * np.exp(2j * np.pi * turns), self.bits)
        return independent(self.reach * beams) * self._modulus

    def towards(self, wanted: Complexes, rng: np.random.Generator) -> Complexes:
        beams = self.relaxed.towards(wanted, rng)
        return beams if self.elements == 1 else self._phasors(beams) * self._modulus

    def minimise(self, objective: Objective, start: Complexes, evaluations: int) -> Complexes:
        start = self._best_basis(self.relaxed.minimise(objective, start, evaluations))
        search = Search(objective, self.constraint, evaluations)
        return best_phasors(search, start, self.reach, self.bits) * self._modulus

    def strongest_on_all(self, signals: Complexes) -> Complexes:
        """With R = Σ x xᴴ, the phases of R b gather no less than b did."""
        beams = phasors(super().strongest_on_all(signals).T, self.bits).T
        for _ in range(_ASCENTS if signals.shape[1] > 1 else 0):
            pulled = np.einsum("tkn,tk->nt", signals, np.vecdot(signals, beams[:, None]))
            turned = phasors(pulled, self.bits).T
            better = gathered(signals, turned) > gathered(signals, beams)
            beams[better] = turned[better]
        return np.asarray(beams / sqrt(signals.shape[2]))

    @cached_property
    def _modulus(self) -> float:
        return sqrt(self.power / self.reach.sum())

    def _best_basis(self, matrix: Complexes) -> Complexes:
        """Where beams may be mixed, the mixture that rounding harms least."""
        return equal_moduli_basis(matrix) if self.span_only and self.wiring is None else matrix

    def _phasors(self, matrix: Complexes) -> Complexes:
        reach = self.reach[:, : matrix.shape[1]]
        unit = reach * phasors(reach * matrix, self.bits)
        return independent(unit) if self.span_only else unit
