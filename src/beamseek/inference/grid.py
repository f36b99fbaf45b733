"""The paper's posterior: every ascending tuple of a fixed grid's cell midpoints."""

from functools import cache, lru_cache
from math import factorial

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.inference.evidence import Evidence
from beamseek.inference.hypotheses import NEGLIGIBLE, Hypotheses, normalised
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
        self.columns = self.table[0].T.copy()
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
    simple = evidence.noise_known and not evidence.fluctuating
    if simple and count == 1:
        found = _singles(evidence.rows @ grid.columns, evidence.values, evidence.ridge)
    elif simple and count == 2:
        found = _pairs(evidence.seen(grid.table[0]), evidence.values, evidence.ridge)
    else:
        tuples, log_prior = grid.tuples(count)
        log_masses = log_likelihood(evidence, evidence.seen(grid.table[0]), tuples) + log_prior
        kept = log_masses >= log_masses.max() - NEGLIGIBLE
        weights, log_evidence = normalised(log_masses[kept])
        found = tuples[kept], weights, int(weights.argmax()), log_evidence
    return Hypotheses(grid.angles, grid.widths, *found, grid.table)


@kernel
def _singles(
    seen: Complexes, values: Complexes, ridge: float
) -> tuple[Integers, Reals, int, float]:
    """One target, from `seen` as (n, K): the cells that matter, with no logarithm for each."""
    cells = seen.shape[1]
    power, real, imag = np.full(cells, ridge), np.zeros(cells), np.zeros(cells)
    for n in range(len(seen)):
        row, y = seen[n].view(np.float64), values[n]
        for k in range(cells):
            a, b = row[2 * k], row[2 * k + 1]
            power[k] += a * a + b * b
            real[k] += a * y.real + b * y.imag
            imag[k] += a * y.imag - b * y.real
    fit = (real * real + imag * imag) / power
    top = fit.argmax()
    bar = fit[top] - np.log(power[top] / power.min()) - NEGLIGIBLE
    tuples, weights, used = np.empty((cells, 1), np.int32), np.empty(cells), 0
    for k in range(cells):
        if fit[k] >= bar:
            tuples[used, 0], weights[used] = k, np.exp(fit[k] - fit[top]) * (power[top] / power[k])
            used += 1
    total = weights[:used].sum()
    log_evidence = fit[top] + np.log(total / cells * ridge / power[top])
    return tuples[:used], weights[:used] / total, int(weights[:used].argmax()), log_evidence


def _pairs(seen: Complexes, values: Complexes, ridge: float) -> tuple[Integers, Reals, int, float]:
    """Two targets: the pairs that matter. Their overlaps are a matrix product, a band at a time."""
    cells, band = len(seen), 16
    seen = seen / np.sqrt(ridge)
    match = seen.conj() @ values
    own = np.array([1 + np.sum(np.abs(seen) ** 2, axis=1), match.real, match.imag])
    # Real products give the overlaps' real and imaginary parts in rows of their own.
    left = np.stack([seen, 1j * seen], axis=1).view(float)
    right = np.ascontiguousarray(seen.view(float).T)
    total = cells * (cells + 1) // 2
    tuples, fits, volumes = np.empty((total, 2), np.int32), np.empty(total), np.empty(total)

    def score(first: int, last: int, start: int, used: int, best: float) -> tuple[int, float]:
        rows = left[first:last]
        overlaps = rows.reshape(2 * len(rows), len(right)) @ right[:, start:]
        return _score_band(overlaps, first, start, own, tuples, fits, volumes, used, best)

    strongest = int(np.argmax(np.abs(match) ** 2 / own[0]))
    used, (_, best) = 0, score(strongest, strongest + 1, 0, -1, -np.inf)  # a bar to start with
    for first in range(0, cells, band):
        used, best = score(first, first + band, first, used, best)
    fits, volumes = fits[:used], volumes[:used]
    fits -= np.log(volumes, out=volumes)
    weights, log_evidence = normalised(fits)
    return tuples[:used], weights, int(weights.argmax()), log_evidence + np.log(2 / cells**2)


@kernel
def _score_band(
    overlaps: Reals,
    first: int,
    start: int,
    own: Reals,
    tuples: Integers,
    fits: Reals,
    volumes: Reals,
    used: int,
    best: float,
) -> tuple[int, float]:
    """Append the pairs within reach of the `best` so far; with `used` = −1, only raise that."""
    width = overlaps.shape[1]
    fit, pivot = np.empty(width), np.empty(width)
    power, real, imag = own[0, start:], own[1, start:], own[2, start:]
    for row in range(len(overlaps) // 2):
        i = first + row
        variance, volume = 1 / own[0, i], np.log(own[0, i])
        x, y = variance * own[1, i], variance * own[2, i]
        alone, near = x * own[1, i] + y * own[2, i], 0
        bar = best - NEGLIGIBLE + volume - 1e-12 * abs(best)
        for n in range(width):
            a, b = overlaps[2 * row, n], overlaps[2 * row + 1, n]
            rest, least = power[n] - variance * (a * a + b * b), 1 + 1e-14 * power[n]
            pivot[n] = rest if rest > least else least
            fit[n] = (
                alone + ((real[n] - a * x - b * y) ** 2 + (imag[n] - a * y + b * x) ** 2) / pivot[n]
            )
            near += fit[n] >= bar
        if near:
            top = fit.argmax()
            best = max(best, fit[top] - volume - np.log(2 * pivot[top]))
            for n in range(i - start if used >= 0 else width, width):
                if fit[n] >= bar:
                    tuples[used, 0], tuples[used, 1], fits[used] = i, start + n, fit[n]
                    volumes[used] = own[0, i] * pivot[n] * (2 if start + n == i else 1)
                    used += 1
    return used, best
