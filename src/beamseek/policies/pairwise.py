"""The policy with nothing to tune."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamseek.design.pairwise import pairwise_beams
from beamseek.design.pairwise.goals import GOALS
from beamseek.errors import InputError, suggestion
from beamseek.model.beams import Beams
from beamseek.posterior.posterior import Posterior


@dataclass(frozen=True)
class Pairwise:
    """Choose beams that push the predictions of the likely hypotheses apart.

    It minimises Σ √(π_i π_j) · loss_ij · BC_ij, where BC is the Bhattacharyya coefficient
    between two hypotheses' predictions of the next measurement. A wide posterior makes this
    explore and a narrow one makes it refine.

    Parameters
    ----------
    goal : {"angles", "gain"}
        With "angles" the loss is the squared distance between two hypotheses. With "gain" it is
        the power that each loses through the other's best beams, which serves `best_beams`.
    """

    goal: Literal["angles", "gain"] = "angles"

    def __post_init__(self) -> None:
        if not isinstance(self.goal, str) or self.goal not in GOALS:
            raise InputError(f"goal is {self.goal!r:.60}; {suggestion(str(self.goal), GOALS)}")

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        return pairwise_beams(posterior, GOALS[self.goal], rng)
