"""Bisection search through a hierarchical codebook."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beamseek.hints import Reals
from beamseek.inference.posterior import Posterior
from beamseek.likelihoods.interface import Stage
from beamseek.model.beams import Beams
from beamseek.policies.hierarchy import depth, require_one_target, sector_beams


@dataclass(frozen=True)
class Bisection:
    """Measure both halves of a sector, keep the stronger, and go on inside it.

    A level takes two stages, or one with two receive chains. The last level is measured again
    for as long as the stages go on; with a moving target the search starts afresh instead. It
    assumes that every update used its own beams. A codebook needs wide beams as well as narrow.
    """

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        first = 2 * _search(posterior, _this_search(posterior))[0]
        together = posterior.radar.rx_chains > 1
        sectors = [first, first + 1] if together else [first + posterior.stages % 2]
        return sector_beams(posterior, sectors, rng)

    def read_out(self, posterior: Posterior) -> Reals:
        """The midpoint of the last sector kept, by the latest search to finish if any has."""
        sector, energies = _search(posterior, _last_whole_search(posterior))
        if energies.any():
            sector = 2 * sector + int(energies.argmax())
        sectors = 2 ** (sector.bit_length() - 1)
        middle = np.interp(sector - sectors + 0.5, (0, sectors), posterior.prior.range_rad)
        return np.array([middle])

    def check(self, posterior: Posterior) -> None:
        require_one_target(posterior, "bisection")


def _stages_per_search(posterior: Posterior) -> int:
    return depth(posterior) * (1 if posterior.radar.rx_chains > 1 else 2)


def _this_search(posterior: Posterior) -> Sequence[Stage]:
    """The stages of the search that is under way."""
    if posterior.prior.motion is None:
        return posterior.history
    done = posterior.stages % _stages_per_search(posterior)
    return posterior.history[len(posterior.history) - done :]


def _last_whole_search(posterior: Posterior) -> Sequence[Stage]:
    length = _stages_per_search(posterior)
    if posterior.prior.motion is None or posterior.stages < length:
        return posterior.history
    end = len(posterior.history) - posterior.stages % length
    return posterior.history[end - length : end]


def _search(posterior: Posterior, stages: Sequence[Stage]) -> tuple[int, Reals]:
    """The sector being halved, and, at the last level, the energy found in each half."""
    pairs = _energies(posterior, stages)
    sector = 1
    upper_levels = depth(posterior) - 1
    for pair in pairs[:upper_levels]:
        sector = 2 * sector + int(pair.argmax())
    return sector, pairs[upper_levels:].sum(axis=0)


def _energies(posterior: Posterior, stages: Sequence[Stage]) -> Reals:
    """(levels, 2): what the two halves of each sector received, through beams of unit norm."""
    radar = posterior.radar
    energies = [np.zeros(0)]
    each = min(radar.rx_chains, 2)
    for stage in stages:
        Y = stage.Y[:each]
        powers = np.abs(Y) ** 2 if radar.measures == "complex" else np.nan_to_num(10 ** (Y / 10))
        energies.append(powers.sum(axis=1))
        if radar.rx_codebook is not None:
            energies[-1] /= np.sum(np.abs(stage.beams.W[:, :each]) ** 2, axis=0)
    halves = np.concatenate(energies)
    return halves[: len(halves) // 2 * 2].reshape(-1, 2)
