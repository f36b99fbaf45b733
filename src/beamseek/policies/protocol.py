"""What a policy is."""

from typing import Protocol, runtime_checkable

import numpy as np

from beamseek.model.beams import Beams
from beamseek.posterior.posterior import Posterior


@runtime_checkable
class Policy(Protocol):
    """Anything that picks the next beams from the posterior, which knows the radar and the past.

    Two more methods are optional. `check(posterior)` raises `InputError` for a set-up that the
    policy cannot serve, when a sensor is made. `read_out(posterior)` gives the policy's own
    estimate of the angles, in radians, for a sweep to score.
    """

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        """The next stage's beams.

        Parameters
        ----------
        posterior : Posterior
            Holds the `radar`, the `prior` and the `history` too.
        rng : numpy.random.Generator
            The sensor's own, so that a run repeats and survives saving.

        Returns
        -------
        Beams
            At most a beam for each chain, within the radar's power. The sensor moves them to the
            nearest that its wiring, phase shifters or codebook can form.
        """
