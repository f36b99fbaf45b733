"""What a policy may ask of one side's hardware."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import sqrt
from typing import ClassVar

import numpy as np

from beamseek.beamsets.search import Constraint
from beamseek.caching import cached_property
from beamseek.hints import Complexes, Integers, Objective, Reals
from beamseek.model.feeds import Wiring, connections
from beamseek.model.orthonormal import first_dependent


@dataclass(frozen=True, eq=False, kw_only=True)
class BeamSet(ABC):
    """The (elements, chains) matrices that one side can form.

    `constraint` says what matters about them: the span of coherent receive beams, each column's
    direction where powers are read, or the whole of V at its power. The beams that a set makes
    have a squared norm of `power` in all, shared evenly unless a search finds better.
    """

    elements: int
    chains: int
    constraint: Constraint
    power: float
    wiring: Wiring | None

    limited: ClassVar[bool] = True
    """Whether some beams cannot be formed."""

    @abstractmethod
    def nearest(self, matrix: Complexes) -> Complexes:
        """The allowed beams nearest to another's design; `matrix` itself if it is allowed."""

    @abstractmethod
    def random(self, rng: np.random.Generator) -> Complexes:
        """Beams for every chain, which favour no direction."""

    @abstractmethod
    def towards(self, wanted: Complexes, rng: np.random.Generator) -> Complexes:
        """Beams for every chain, the first of which follow the columns of `wanted` one by one.

        Spare transmit chains repeat them. Spare receive chains look elsewhere, as does one that
        would add no direction.
        """

    @abstractmethod
    def minimise(self, objective: Objective, start: Complexes, evaluations: int) -> Complexes:
        """Allowed beams of low `objective`, searched for from a `start` that need not be allowed.

        The objective sees `normalised` beams, and each descent may call it `evaluations` times.
        """

    def strongest(self, signals: Complexes) -> Complexes:
        """(T, elements): for each of T sets of K signals x, the beam b of most Σ |bᴴ x|².

        Each is the beam of one chain, whichever serves best, and is as an objective sees it.
        """
        if self.wiring is None:
            return self.strongest_on_all(signals)
        beams = np.zeros((len(signals), self.elements), complex)
        most = np.full(len(signals), -1.0)
        for reached in map(list, dict.fromkeys(self.wiring)):
            beam = np.zeros_like(beams)
            beam[:, reached] = self.strongest_on_all(signals[..., reached])
            power = gathered(signals, beam)
            better = power > (1 + 1e-9) * most  # of equal chains, the first is taken
            beams[better] = beam[better]
            most[better] = power[better]
        return beams

    def strongest_on_all(self, signals: Complexes) -> Complexes:
        """`strongest`, for a chain that reaches every element of the signals."""
        _, count, size = signals.shape
        if count == 1:
            beams = signals[:, 0]
        elif count >= size:
            beams = np.linalg.eigh(signals.mT @ signals.conj())[1][..., -1]
        else:  # the same eigenvector, from the smaller Gram matrix
            shares = np.linalg.eigh(signals.conj() @ signals.mT)[1][..., -1]
            beams = np.einsum("tk,tkn->tn", shares, signals)
        lengths = np.sqrt(np.vecdot(beams, beams).real)[:, None]
        return np.asarray(np.where(lengths > 0, beams / (lengths + 1e-300), size**-0.5))

    @property
    def single_beams(self) -> Complexes | None:
        """(K, elements): all that `strongest` chooses from, if they can be listed."""
        return None

    def alone(self, beam: Complexes) -> Complexes:
        """(elements, 1): a beam from `strongest` as the hardware holds it, with all the power."""
        return self.at_full_power(beam[:, None])

    def normalised(self, beams: Complexes) -> Complexes:
        """Allowed beams as an objective sees them."""
        return self.constraint.imposed(beams.copy())[0]

    def indices(self, beams: Complexes) -> Integers | None:
        """The codeword of each allowed beam, if there is a codebook."""
        return None

    @property
    def conjugate(self) -> "BeamSet":
        """The set of these beams' conjugates."""
        return self

    @cached_property
    def reach(self) -> Reals:
        """(elements, chains): 1 where the chain drives the element, and 0 elsewhere."""
        if self.wiring is None:
            return np.ones((self.elements, self.chains))
        return connections(self.wiring, self.elements).astype(float)

    @property
    def transmits(self) -> bool:
        return self.constraint is Constraint.UNIT_POWER

    @property
    def span_only(self) -> bool:
        """Whether beams may be mixed at will, and so must be independent."""
        return self.constraint is Constraint.ORTHONORMAL

    @property
    def offers_choice(self) -> bool:
        """Whether some beams tell more than others. Those that span every element do not."""
        return self.elements > (self.chains if self.span_only else 1)

    def at_full_power(self, normalised: Complexes) -> Complexes:
        """The inverse of `normalised`, where that only scales."""
        return normalised * sqrt(self.power) if self.transmits else normalised

    def evenly_powered(self, matrix: Complexes) -> Complexes:
        """Each column at its share of the power. A column of zeros stays so."""
        powers = np.vecdot(matrix.T, matrix.T).real + 1e-200
        return np.asarray(matrix * np.sqrt(self.power / self.chains / powers))

    def in_rotation(self, wanted: Complexes) -> Complexes:
        """The columns of `wanted`, repeated until every chain has one."""
        if wanted.shape[1] == self.chains:
            return wanted
        return wanted.take(np.arange(self.chains), axis=1, mode="wrap")

    def mended(self, beams: Complexes, rng: np.random.Generator) -> Complexes:
        """`beams`, with a random one in place of each that would be wasted."""
        for _ in range(self.chains):
            wasted = self.first_wasted(beams)
            if wasted is None:
                return beams
            beams = beams.copy()
            beams[:, wasted] = self.random(rng)[:, wasted]
        return beams if self.first_wasted(beams) is None else self.random(rng)

    def first_wasted(self, beams: Complexes) -> int | None:
        """The first beam that is zero or, where only the span matters, adds nothing to it."""
        if self.span_only:
            return first_dependent(beams)
        live = beams.any(axis=0)
        return None if live.all() else int(live.argmin())


def gathered(signals: Complexes, beams: Complexes) -> Reals:
    """(T,): Σ |bᴴ x|², for (T, K, elements) signals and (T, elements) beams."""
    outputs = np.vecdot(beams[:, None], signals)
    return np.asarray(np.vecdot(outputs, outputs).real)
