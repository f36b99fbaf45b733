"""The Fisher matrix as a function of the next beams."""

from typing import NamedTuple

import numpy as np

from beamseek.bounds import algebra
from beamseek.hints import Complexes, Reals
from beamseek.model.virtual import VirtualArray


class Fisher(NamedTuple):
    """J = J^P + J^D(V, W) for one posterior, ready for any beams."""

    posterior_part: Reals
    moments: Complexes
    virtual: VirtualArray
    precision: float  # of the noise

    @property
    def targets(self) -> int:
        return len(self.posterior_part) - len(self.moments)

    @property
    def axes(self) -> int:
        return len(self.moments) // self.targets - 1

    def total(self, V: Complexes, U: Complexes) -> Reals:
        """J for transmit beams V and orthonormal receive beams U."""
        beams = self.virtual.rows(V, U).conj().T.copy()
        return algebra.information(self.posterior_part, self.moments, beams, self.precision)

    def at_receiver(self, V: Complexes) -> tuple[Complexes, float]:
        """The moments that the receive beams act on, and a factor for them."""
        if self.virtual.plain and len(V) == 1:
            return self.moments, self.precision * float(np.vdot(V, V).real)
        return _mapped(self.moments, self.virtual.at_receiver(V)), self.precision

    def at_transmitter(self, U: Complexes) -> tuple[Complexes, float]:
        """Likewise for the transmit beams, which meet the conjugate response."""
        if self.virtual.plain and len(U) == 1:
            moments = self.moments
        else:
            moments = _mapped(self.moments, self.virtual.at_transmitter(U))
        return moments.transpose(0, 1, 3, 2).copy(), self.precision


def _mapped(moments: Complexes, maps: Complexes) -> Complexes:
    """Σ_m E_m · block · E_mᴴ, for every block."""
    result = np.zeros((*moments.shape[:2], maps.shape[1], maps.shape[1]), complex)
    for one in maps:
        result += one @ moments @ one.conj().T
    return result
