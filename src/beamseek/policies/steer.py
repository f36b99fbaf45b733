"""The paper's second baseline."""

from dataclasses import dataclass

import numpy as np

from beamseek.beamsets.hardware import hardware_of
from beamseek.inference.posterior import Posterior
from beamseek.model.array import responses
from beamseek.model.beams import Beams
from beamseek.policies.random import RandomBeams


@dataclass(frozen=True)
class SteerAtEstimate:
    """Point along the leading singular vectors of the channel that the estimate implies.

    That channel has a rank of at most L, so the spare receive chains look in random orthogonal
    directions. Before any measurement it is zero, and all beams are random.
    """

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        radar, estimate = posterior.radar, posterior.estimate()
        arriving = responses(radar.rx, estimate.angles_rad)[0]
        leaving = responses(radar.tx, estimate.angles_rad)[0]
        channel = (arriving.T * estimate.gains) @ leaving.conj()
        if not channel.any():
            return RandomBeams().design(posterior, rng)
        left, singular_values, right = np.linalg.svd(channel, full_matrices=False)
        rank = min(int(np.sum(singular_values > 1e-10 * singular_values[0])), radar.rx_chains)
        hardware = hardware_of(radar)
        V = hardware.tx.towards(right[:1].conj().T, rng)
        return hardware.beams(V, hardware.rx.towards(left[:, :rank], rng))
