"""A likelihood and an engine together: what stands behind a posterior."""

from dataclasses import dataclass
from functools import cached_property

from beamseek.engines.hypotheses import Hypotheses
from beamseek.engines.interface import Belief, Engine
from beamseek.engines.refined import on_refined_grid
from beamseek.likelihoods.interface import Likelihood


@dataclass
class Inference:
    """A value, which works out its belief when first asked."""

    likelihood: Likelihood
    engine: Engine
    held_stages: int = 0  # how many of the history's latest stages the likelihood holds

    @cached_property
    def belief(self) -> Belief:
        return self.engine.belief(self.likelihood)

    @cached_property
    def likeliest(self) -> Hypotheses:
        """The directions given the likeliest count above zero: what there is to point beams at."""
        probabilities, mixture, _ = self.belief
        if not mixture:  # no particle holds a target, so ask where one could still hide
            return on_refined_grid(self.engine.grid, self.likelihood, 1)[0]
        return mixture[max(mixture, key=probabilities.__getitem__)]
