"""Every chain reaches every element, with any weight."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from beamseek.beamsets.base import BeamSet
from beamseek.hints import Complexes
from beamseek.model.beams import complex_normal
from beamseek.model.spans import orthonormalise
from beamseek.search.descent import Objective, Search


@dataclass(frozen=True, eq=False, kw_only=True)
class Free(BeamSet):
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
        beams = self.in_rotation(wanted) if self.transmits else self._completed(wanted, rng)
        return self.mended(self.evenly_powered(beams), rng)

    def minimise(self, objective: Objective, start: Complexes, evaluations: int) -> Complexes:
        found = Search(objective, self.constraint, evaluations).descend(start)
        return self.at_full_power(self.normalised(found))

    def _completed(self, wanted: Complexes, rng: np.random.Generator) -> Complexes:
        """`wanted`, followed by random directions orthogonal to it."""
        count = wanted.shape[1]
        if count == self.chains:
            return wanted
        beams = np.hstack([wanted, complex_normal(rng, self.elements, self.chains - count)])
        beams[:, count:] = orthonormalise(beams)[0][:, count:]
        return beams
