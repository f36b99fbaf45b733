"""The paper's first baseline."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from beamseek.hints import Complexes
from beamseek.inference.posterior import Posterior
from beamseek.model.beams import Beams, random_orthonormal
from beamseek.model.phases import independent, phasors
from beamseek.model.radar import Radar


@dataclass(frozen=True)
class RandomBeams:
    """Orthogonal beams of equal power, drawn uniformly and blind to the data."""

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        return Beams(random_transmit(posterior.radar, rng), random_receive(posterior.radar, rng))


def random_transmit(radar: Radar, rng: np.random.Generator) -> Complexes:
    beams = _random(radar, radar.tx.elements, radar.tx_chains, rng)
    return beams * sqrt(radar.power / radar.tx_chains)


def random_receive(radar: Radar, rng: np.random.Generator) -> Complexes:
    return _random(radar, radar.rx.elements, radar.rx_chains, rng)


def _random(radar: Radar, elements: int, chains: int, rng: np.random.Generator) -> Complexes:
    if elements == 1:
        return np.ones((1, 1), complex)
    if not radar.phase_only:
        return random_orthonormal(rng, elements, chains)
    # Columns of a DFT behind random phases stay orthogonal; only rounding disturbs them.
    rows = np.outer(np.arange(elements), rng.permutation(elements)[:chains]) / elements
    beams = np.exp(2j * np.pi * (rows + rng.random((elements, 1))))
    return independent(phasors(beams, radar.phase_bits)) / sqrt(elements)
