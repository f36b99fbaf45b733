"""What the pairwise policy asks of its rivals."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.search.descent import Objective


@dataclass(frozen=True)
class Rivals(ABC):
    """H hypotheses of L targets, and what it costs to confuse each two."""

    receive: Complexes  # (H·L, N_R): each target's steering vector; zeros for an absent one
    transmit: Complexes  # (H·L, N_T)
    stakes: Reals  # (H, H)

    @property
    def shares(self) -> Reals:
        """(H·L,): how much each steering vector matters."""
        return np.repeat(np.sqrt(self.stakes.sum(axis=1)), len(self.receive) // len(self.stakes))

    @abstractmethod
    def objective(self, table: Complexes, other: Complexes) -> Objective:
        """The log of Σ stake · (Bhattacharyya coefficient), as a function of one side's beams.

        `table @ beams` gives this side's responses, and `other` holds the other side's.
        """
