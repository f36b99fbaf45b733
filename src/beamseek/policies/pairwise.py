"""The policy with nothing to tune."""

from dataclasses import dataclass

import numpy as np

from beamseek.design.pairwise import pairwise_beams, squared_error
from beamseek.model.beams import Beams
from beamseek.posterior.posterior import Posterior


@dataclass(frozen=True)
class Pairwise:
    """Choose beams that push the predictions of the likely hypotheses apart.

    It minimises Σ √(π_i π_j) · |φ_i − φ_j|² · BC_ij, where BC is the Bhattacharyya coefficient
    between two hypotheses' predictions of the next measurement. A wide posterior makes this
    explore and a narrow one makes it refine.
    """

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        return pairwise_beams(posterior, squared_error, rng)
