"""Beams with any weights: on every element, or on those that each chain is wired to."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from beamseek.beamsets.base import BeamSet
from beamseek.beamsets.search import Search
from beamseek.caching import cached_property
from beamseek.hints import Complexes, Objective
from beamseek.model.beams import complex_normal
from beamseek.model.orthonormal import orthonormalise

_NUDGE = 1e-2  # of a start's largest weight: enough to leave a saddle, too little to lose its aim


@dataclass(frozen=True, eq=False, kw_only=True)
class Free(BeamSet):
    """Every chain reaches every element."""

    limited = False

    def nearest(self, matrix: Complexes) -> Complexes:
        return matrix

    def random(self, rng: np.random.Generator) -> Complexes:
        if self.elements == 1:
            return np.array([[sqrt(self.power)]], complex)
        basis = orthonormalise(complex_normal(rng, self.elements, self.chains))[0]
        return basis * sqrt(self.power / self.chains)

    def towards(self, wanted: Complexes, rng: np.random.Generator) -> Complexes:
        if self.elements == 1:  # perhaps a source, whose phase nobody can set
            return self.random(rng)
        count = wanted.shape[1]
        if self.transmits or count == self.chains:
            return self.mended(self.evenly_powered(self.in_rotation(wanted)), rng)
        beams = np.hstack([wanted, complex_normal(rng, self.elements, self.chains - count)])
        basis, _, rank = orthonormalise(beams)
        beams[:, count:] = basis[:, count:]
        beams = self.evenly_powered(beams)
        return beams if rank == self.chains else self.mended(beams, rng)

    def minimise(self, objective: Objective, start: Complexes, evaluations: int) -> Complexes:
        found = Search(objective, self.constraint, evaluations).descend(start)
        return self.at_full_power(self.normalised(found))


@dataclass(frozen=True, eq=False, kw_only=True)
class Wired(BeamSet):
    """Each chain reaches some of the elements."""

    def nearest(self, matrix: Complexes) -> Complexes:
        masked = matrix * self.reach[:, : matrix.shape[1]]
        if np.array_equal(masked, matrix):
            return matrix
        if self.transmits and masked.any():  # the power goes to the elements that are reached
            masked *= np.linalg.norm(matrix) / np.linalg.norm(masked)
        return masked

    def random(self, rng: np.random.Generator) -> Complexes:
        return self.evenly_powered(self.reach * complex_normal(rng, self.elements, self.chains))

    def towards(self, wanted: Complexes, rng: np.random.Generator) -> Complexes:
        """Spare chains repeat the wanted beams on their own elements, to use the whole aperture."""
        return self.mended(self.evenly_powered(self.reach * self.in_rotation(wanted)), rng)

    def minimise(self, objective: Objective, start: Complexes, evaluations: int) -> Complexes:
        start = self.reach * (start + _NUDGE * np.abs(start).max() * self._generic)
        search = Search(objective, self.constraint, evaluations)
        found = search.descend(start, self.reach)
        if self.transmits:
            return self.at_full_power(self.normalised(found))
        return self.evenly_powered(found)

    @cached_property
    def _generic(self) -> Complexes:
        """Fixed beams with no symmetry, which make any start independent."""
        return complex_normal(np.random.default_rng(0), self.elements, self.chains)
