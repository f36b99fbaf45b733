"""The paper's second baseline (Section VI)."""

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
    directions. Before any measurement it is zero, and all beams are random. With power readings
    the azimuths are the posterior's mode.
    """

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        radar, estimate = posterior.radar, posterior.estimate()
        directions, gains = estimate.angles_rad, estimate.gains
        if radar.measures != "complex":  # a beam on the mean cannot tell the mirror images apart
            directions = np.radians(estimate.mode_deg)
        if estimate.elevations_deg is not None:
            directions = np.column_stack([directions, np.radians(estimate.elevations_deg)])
        if posterior.stages and (radar.measures != "complex" or posterior.prior.motion):
            gains = np.ones(len(gains))  # their phases are unknown, so their means say nothing
        rx_steering, tx_steering = (responses(side, directions)[0] for side in (radar.rx, radar.tx))
        channel = (rx_steering.T * gains) @ tx_steering.conj()
        if not channel.any():
            return RandomBeams().design(posterior, rng)
        left, singular_values, right = np.linalg.svd(channel, full_matrices=False)
        rank = min(int(np.sum(singular_values > 1e-10 * singular_values[0])), radar.rx_chains)
        hardware = hardware_of(radar)
        V = hardware.tx.towards(right[:1].conj().T, rng)
        return hardware.beams(V, hardware.rx.towards(left[:, :rank], rng))
