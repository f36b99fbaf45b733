"""Bisection search through a hierarchical codebook."""

from dataclasses import dataclass

import numpy as np

from beamseek.hints import Reals
from beamseek.inference.posterior import Posterior
from beamseek.model.beams import Beams
from beamseek.policies.hierarchy import depth, require_one_target, sector_beams


@dataclass(frozen=True)
class Bisection:
    """Measure both halves of a sector, keep the stronger, and go on inside it.

    A level takes two stages, or one with two receive chains. The last level is measured again
    for as long as the stages go on. It assumes that every update used its own beams.
    """

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        first = 2 * _search(posterior)[0]
        together = posterior.radar.rx_chains > 1
        sectors = [first, first + 1] if together else [first + posterior.stages % 2]
        return sector_beams(posterior, sectors, rng)

    def read_out(self, posterior: Posterior) -> Reals:
        """The midpoint of the last sector kept."""
        sector, strengths = _search(posterior)
        if strengths.any():
            sector = 2 * sector + int(strengths.argmax())
        sectors = 2 ** (sector.bit_length() - 1)
        middle = np.interp(sector - sectors + 0.5, (0, sectors), posterior.prior.range_rad)
        return np.array([middle])

    def check(self, posterior: Posterior) -> None:
        require_one_target(posterior, "bisection")


def _search(posterior: Posterior) -> tuple[int, Reals]:
    """The sector being halved, and, at the last level, the energy found in each half."""
    each = min(posterior.radar.rx_chains, 2)
    energies = [e for _, Y in posterior.history for e in np.sum(np.abs(Y[:each]) ** 2, axis=1)]
    pairs = np.reshape(energies[: len(energies) // 2 * 2], (-1, 2))
    sector, upper_levels = 1, depth(posterior) - 1
    for pair in pairs[:upper_levels]:
        sector = 2 * sector + int(pair.argmax())
    return sector, pairs[upper_levels:].sum(axis=0)
