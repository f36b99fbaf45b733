"""The paper's posterior: every ascending tuple of a fixed grid's cell midpoints."""

from functools import cache, lru_cache
from math import factorial

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.inference.evidence import Evidence
from beamseek.inference.hypotheses import NEGLIGIBLE, Hypotheses, significant
from beamseek.inference.likelihood import log_likelihood
from beamseek.jit import kernel
from beamseek.model.virtual import VirtualArray


class Grid:
    """Equal cells over the range, with the virtual array tabulated at their midpoints."""

    def __init__(self, virtual: VirtualArray, range_rad: tuple[float, float], cells: int) -> None:
        low, high = range_rad
        self.virtual, self.range_rad, self.width = virtual, range_rad, (high - low) / cells
        self.angles = low + self.width * (np.arange(cells) + 0.5)
        self.widths = np.full(cells, self.width)
        self.table = virtual.table(self.angles, 2)
        self.tuples = cache(self._tuples)

    def _tuples(self, count: int) -> tuple[Integers, Reals]:
        """All ascending tuples, and the log of each one's prior mass.

        A tuple stands for all its orderings, so one with a repeated cell has less mass.
        """
        cells = len(self.angles)
        tuples = np.arange(cells, dtype=np.int32)[:, None]
        run, orderings = np.ones(cells), np.full(cells, float(factorial(count)))
        for _ in range(count - 1):
            parent, last = np.nonzero(np.arange(cells) >= tuples[:, -1:])
            run = np.where(last == tuples[parent, -1], run[parent] + 1, 1)
            orderings = orderings[parent] / run
            tuples = np.column_stack([tuples[parent], last.astype(np.int32)])
        return tuples, np.log(orderings / float(cells) ** count)


shared_grid = lru_cache(maxsize=4)(Grid)
"""A study's trials all use one table."""


def on_fixed_grid(grid: Grid, evidence: Evidence, count: int) -> Hypotheses:
    seen = evidence.seen(grid.table[0])
    if count == 2 and evidence.noise_known and not evidence.fluctuating:
        tuples, log_masses = _promising_pairs(seen, evidence.values, evidence.ridge)
    else:
        tuples, log_prior = grid.tuples(count)
        log_masses = log_likelihood(evidence, seen, tuples) + log_prior
    return Hypotheses(grid.angles, grid.widths, *significant(tuples, log_masses), grid.table)


def _promising_pairs(seen: Complexes, values: Complexes, ridge: float) -> tuple[Integers, Reals]:
    """The pairs that may matter, and their log masses. Their overlaps are a matrix product."""
    cells, band = len(seen), 32
    power = 1 + np.sum(np.abs(seen) ** 2, axis=1) / ridge
    match = seen.conj() @ values / np.sqrt(ridge)
    total = cells * (cells + 1) // 2
    tuples, fits, volumes = np.empty((total, 2), np.int32), np.empty(total), np.empty(total)

    def score(first: int, last: int, start: int, used: int, best: float) -> tuple[int, float]:
        overlaps = seen[first:last].conj() / ridge @ seen[start:].T
        return _score_band(overlaps, first, start, power, match, tuples, fits, volumes, used, best)

    strongest = int(np.argmax(np.abs(match) ** 2 / power))
    used, (_, best) = 0, score(strongest, strongest + 1, 0, -1, -np.inf)  # a bar to start with
    for first in range(0, cells, band):
        used, best = score(first, first + band, first, used, best)
    fits, volumes = fits[:used], volumes[:used]
    fits -= np.log(volumes, out=volumes)
    fits += np.log(2 / cells**2)
    return tuples[:used], fits


@kernel
def _score_band(
    overlaps: Complexes,
    first: int,
    start: int,
    power: Reals,
    match: Complexes,
    tuples: Integers,
    fits: Reals,
    volumes: Reals,
    used: int,
    best: float,
) -> tuple[int, float]:
    """Append the pairs within reach of the `best` so far; with `used` = −1, only raise that."""
    width = overlaps.shape[1]
    fit, pivot = np.empty(width), np.empty(width)
    for row in range(len(overlaps)):
        i = first + row
        variance, volume = 1 / power[i], np.log(power[i])
        gain = match[i] * variance
        alone = (gain * match[i].conjugate()).real
        for n in range(width):
            overlap, full = overlaps[row, n], power[start + n]
            rest = full - variance * (overlap.real**2 + overlap.imag**2)
            pivot[n] = max(rest, 1.0, 1e-14 * full)
            left = match[start + n] - overlap.conjugate() * gain
            fit[n] = alone + (left.real**2 + left.imag**2) / pivot[n]
        top = 0 if used < 0 else i - start
        for n in range(top, width):
            if fit[n] > fit[top]:
                top = n
        best = max(best, fit[top] - volume - np.log(2 * pivot[top]))
        bar = best - NEGLIGIBLE + volume - 1e-12 * abs(best)
        for n in range(i - start if used >= 0 else width, width):
            if fit[n] >= bar:
                tuples[used, 0], tuples[used, 1], fits[used] = i, start + n, fit[n]
                volumes[used] = power[i] * pivot[n] * (2 if start + n == i else 1)
                used += 1
    return used, best
