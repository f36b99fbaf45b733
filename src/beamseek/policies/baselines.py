"""The paper's two baselines (Section VI): random beams, and beams steered at the estimate."""

from dataclasses import dataclass

import numpy as np

from beamseek.beamsets.hardware import hardware_of
from beamseek.hints import Complexes
from beamseek.model.beams import Beams
from beamseek.posterior.posterior import Posterior, engine_of


@dataclass(frozen=True)
class RandomBeams:
    """Beams of equal power, drawn uniformly and blind to the data.

    They are orthogonal where the hardware allows it. A codebook gives distinct codewords.
    """

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        hardware = hardware_of(posterior.radar)
        return hardware.beams(hardware.tx.random(rng), hardware.rx.random(rng))


@dataclass(frozen=True)
class SteerAtEstimate:
    """Point along the leading singular vectors of the channel that the estimate implies.

    That channel has a rank of at most L, so the spare receive chains look in random orthogonal
    directions. Before any measurement it is zero, and all beams are random. With power readings
    the azimuths are the posterior's mode.
    """

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        radar = posterior.radar
        engine = engine_of(posterior)
        steering = engine.grid.steering
        has_phases = engine.likelihood.measures_phase
        estimate = posterior.estimate()
        points = steering.space.points_of(estimate)
        # From power alone, a beam on the mean cannot tell the mirror images apart.
        points[:, 0] = estimate.angles_rad if has_phases else np.radians(estimate.mode_deg)
        gains = estimate.gains
        if posterior.stages and (not has_phases or posterior.prior.motion):
            gains = np.ones(len(gains))  # their phases are unknown, so their means say nothing
        if not gains.any():
            return RandomBeams().design(posterior, rng)
        left = steering.rx.responses(points)[0].T
        right = steering.tx.responses(points)[0].T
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
