"""The paper's second baseline."""

from dataclasses import dataclass

import numpy as np

from beamseek.inference.posterior import Posterior
from beamseek.model.array import responses
from beamseek.model.beams import Beams, completed, repeated
from beamseek.model.phases import formed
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
        left, strengths, right = np.linalg.svd(channel, full_matrices=False)
        rank = min(int(np.sum(strengths > 1e-10 * strengths[0])), radar.rx_chains)
        V = repeated(right[0].conj(), radar.tx_chains) * radar.power**0.5
        return formed(Beams(V, completed(left[:, :rank], radar.rx_chains, rng)), radar)
