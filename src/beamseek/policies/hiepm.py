"""Hierarchical posterior matching (Chiu, Ronquillo and Javidi, 2019)."""

from dataclasses import dataclass

import numpy as np

from beamseek.inference.posterior import Posterior
from beamseek.model.beams import Beams
from beamseek.policies.hierarchy import cells_of, mass_below, require_one_target, sector_beams


@dataclass(frozen=True)
class HiePM:
    """Measure the codebook's sector whose posterior mass is nearest to one half.

    It runs on the library's posterior, so unlike the original it is not told the gain.
    """

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        below = mass_below(posterior)
        cells = len(below) - 1

        def mass(sector: int) -> float:
            inside = cells_of(sector, cells)
            return float(below[inside.stop] - below[inside.start])

        sector = max(2, 3, key=mass)
        while sector < cells and mass(sector) >= 0.5 - 1e-12:
            sector = max(2 * sector, 2 * sector + 1, key=mass)
        if sector > 3:
            sector = min(sector, sector // 2, key=lambda option: abs(mass(option) - 0.5))
        return sector_beams(posterior, [sector], rng)

    def check(self, posterior: Posterior) -> None:
        require_one_target(posterior, "hiepm")
