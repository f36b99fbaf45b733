"""The hierarchical codebook that bisection and hiePM share (as in Sohrabi et al., 2022)."""

from functools import lru_cache

import numpy as np

from beamseek.errors import InputError
from beamseek.hints import Complexes
from beamseek.inference.posterior import Posterior
from beamseek.model.array import Array, responses
from beamseek.model.beams import Beams, complex_normal, orthonormalise, repeated
from beamseek.model.phases import independent, phasors

# Sectors are numbered as in a heap: 1 is the whole range, and sector s has halves 2s and 2s + 1.


def depth(posterior: Posterior) -> int:
    """Levels enough for two of the finest sectors to each element: 7 for 64 elements."""
    radar = posterior.radar
    return (2 * max(radar.tx.elements, radar.rx.elements) - 1).bit_length()


def require_one_target(posterior: Posterior, policy: str) -> None:
    if posterior.prior.targets != 1:
        raise InputError(
            f"the policy '{policy}' searches for one target, and targets is "
            f"{posterior.prior.targets}; use 'pairwise', 'bcrb' or 'random'"
        )


def sector_beams(posterior: Posterior, sectors: list[int], rng: np.random.Generator) -> Beams:
    """Light the `sectors`, and give each a receive beam. Spare chains look elsewhere at random."""
    radar, shape = posterior.radar, (posterior.prior.range_rad, depth(posterior))
    lit = sectors[0] if len(sectors) == 1 else sectors[0] // 2
    V = repeated(_codebook(radar.tx, *shape)[:, lit], radar.tx_chains)
    W = _codebook(radar.rx, *shape)[:, sectors]
    spare = complex_normal(rng, len(W), radar.rx_chains - len(sectors))
    W = np.hstack([W, orthonormalise(np.hstack([W, spare]))[0][:, len(sectors) :]])
    if radar.phase_only:  # beam by beam, since each must stay its sector's
        V = phasors(V, radar.phase_bits) / np.sqrt(V.size)
        W = independent(phasors(W, radar.phase_bits)) / np.sqrt(len(W))
    return Beams(V * radar.power**0.5, W)


@lru_cache(maxsize=8)
def _codebook(array: Array, range_rad: tuple[float, float], levels: int) -> Complexes:
    """Column s is (A Aᴴ + 10 I)⁻¹ A g at unit norm, where g marks the cells of sector s."""
    cells = 2**levels
    A = responses(array, np.interp(np.arange(cells) + 0.5, (0, cells), range_rad))[0].T
    sums = [A.reshape(len(A), 2**level, -1).sum(axis=2) for level in (0, *range(levels + 1))]
    beams = np.linalg.solve(A @ A.conj().T + 10 * np.eye(len(A)), np.hstack(sums))
    return np.asarray(beams / np.linalg.norm(beams, axis=0))
