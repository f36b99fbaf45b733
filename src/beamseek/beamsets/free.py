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
