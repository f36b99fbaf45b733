"""What a posterior may ask of an engine."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from beamseek.engines.grid import Grid
from beamseek.engines.hypotheses import Hypotheses
from beamseek.hints import Reals
from beamseek.likelihoods.interface import Likelihood


class Health(NamedTuple):
    """How far the particles can be trusted, after the latest stage."""

    effective_fraction: float
    """The least effective sample size over the tempering steps, as a share of the particles."""

    distinct_fraction: float
    """The share of the particles that are not copies of another."""

    tempering_steps: int

    misfit_sigmas: float
    """How far the best particle's residual lies above the noise, in standard deviations."""

    @property
    def poor(self) -> bool:
        return (
            self.effective_fraction < 0.1 or self.distinct_fraction < 0.2 or self.misfit_sigmas > 8
        )


class Belief(NamedTuple):
    """The probability of each number of targets, and their directions given each above zero."""

    probabilities: dict[int, float]
    mixture: dict[int, Hypotheses]
    health: Health | None = None  # of the sampler, where it made this belief


class Engine(ABC):
    """A way to represent the posterior, with whatever it carries from stage to stage. A value."""

    grid: Grid
    """Cells that tile the range."""

    def updated(self, before: Likelihood, after: Likelihood, rng: np.random.Generator) -> Self:
        """The engine once the likelihood has gained a stage."""
        return self

    @abstractmethod
    def belief(self, likelihood: Likelihood) -> Belief:
        """The posterior, under the likelihood of the latest update."""

    def carried(self) -> dict[str, Reals]:
        """What a saved state must keep."""
        return {}

    def resumed(self, carried: dict[str, Reals]) -> Self:
        """The engine that `carried` was saved from."""
        return self
