"""The paper's first baseline (Section VI)."""

from dataclasses import dataclass

import numpy as np

from beamseek.beamsets.hardware import hardware_of
from beamseek.inference.posterior import Posterior
from beamseek.model.beams import Beams


@dataclass(frozen=True)
class RandomBeams:
    """Beams of equal power, drawn uniformly and blind to the data.

    They are orthogonal where the hardware allows it. A codebook gives distinct codewords.
    """

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        hardware = hardware_of(posterior.radar)
        return hardware.beams(hardware.tx.random(rng), hardware.rx.random(rng))
