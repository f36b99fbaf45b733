"""The paper's second baseline (Section VI)."""

from dataclasses import dataclass

import numpy as np

from beamseek.beamsets.hardware import hardware_of
from beamseek.hints import Complexes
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
        radar = posterior.radar
        estimate = posterior.estimate()
        directions = estimate.angles_rad
        gains = estimate.gains
        if radar.measures != "complex":  # a beam on the mean cannot tell the mirror images apart
            directions = np.radians(estimate.mode_deg)
        if estimate.elevations_deg is not None:
            directions = np.column_stack([directions, np.radians(estimate.elevations_deg)])
        if posterior.stages and (radar.measures != "complex" or posterior.prior.motion):
            gains = np.ones(len(gains))  # their phases are unknown, so their means say nothing
        if not gains.any():
            return RandomBeams().design(posterior, rng)
        left, right = (responses(side, directions)[0].T for side in (radar.rx, radar.tx))
        if len(gains) > 1:  # one target's steering vectors are already the singular vectors
            left, right = _singular_vectors((left * gains) @ right.conj().T)
        hardware = hardware_of(radar)
        V = hardware.tx.towards(right[:, :1], rng)
        return hardware.beams(V, hardware.rx.towards(left[:, : radar.rx_chains], rng))


def _singular_vectors(channel: Complexes) -> tuple[Complexes, Complexes]:
    """The left and right ones, as columns, for the singular values above rounding."""
    left, values, right = np.linalg.svd(channel, full_matrices=False)
    kept = values >= 1e-10 * values[0]
    return left[:, kept], right[kept].conj().T
