"""The paper's whole grid at once, for one or two targets with constant gains and known noise.

Nearly all tuples are negligible, so these kernels take a logarithm only of those that are not.
"""

import numpy as np

from beamseek.distributions.grid import Grid
from beamseek.distributions.weights import NEGLIGIBLE, normalised
from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.base import Scan
from beamseek.likelihoods.gaussian.statistic import Statistic
from beamseek.numerics import LANES, exp


def scan_singles(statistic: Statistic, grid: Grid) -> Scan:
    sums = _powers_and_matches(statistic.rows, statistic.values, *grid.table_in_lanes)
    return Scan(*_singles(sums, len(grid.points), statistic.ridge))


@kernel
def _powers_and_matches(rows: Complexes, values: Complexes, real: Reals, imag: Reals) -> Reals:
    """(3, …): ‖c‖², and the real and imaginary parts of cᴴ y, for each cell's c = rows · v.

    The rows are triangular, so this takes half the work of a matrix product.
    """
    rounds, size, _ = real.shape
    sums = np.zeros((3, rounds, LANES))
    seen_re = np.empty(LANES)
    seen_im = np.empty(LANES)
    for each in range(rounds):
        for n in range(len(rows)):
            seen_re.fill(0.0)
            seen_im.fill(0.0)
            for d in range(n, size):
                entry = rows[n, d]
                for k in range(LANES):
                    product = entry * complex(real[each, d, k], imag[each, d, k])
                    seen_re[k] += product.real
                    seen_im[k] += product.imag
            y = values[n]
            for k in range(LANES):
                sums[0, each, k] += seen_re[k] ** 2 + seen_im[k] ** 2
                sums[1, each, k] += seen_re[k] * y.real + seen_im[k] * y.imag
                sums[2, each, k] += seen_re[k] * y.imag - seen_im[k] * y.real
    return sums.reshape(3, rounds * LANES)


@kernel
def _singles(sums: Reals, cells: int, ridge: float) -> tuple[Integers, Reals, float]:
    power = sums[0]
    real = sums[1]
    imag = sums[2]
    fit = real
    top = 0
    least = np.inf
    for k in range(cells):
        power[k] += ridge
        fit[k] = (real[k] * real[k] + imag[k] * imag[k]) / power[k]
    best = fit[0]
    for k in range(cells):
        least = min(least, power[k])
        if fit[k] > best:
            top = k
            best = fit[k]
    threshold = best - np.log(power[top] / least) - NEGLIGIBLE
    tuples = np.empty((cells, 1), np.int32)
    weights = imag
    used = 0
    total = 0.0
    for k in range(cells):
        if fit[k] >= threshold:
            tuples[used, 0] = k
            fit[used] = fit[k]
            weights[used] = power[k]
            used += 1
    for k in range(used):
        weights[k] = exp(fit[k] - best) * (power[top] / weights[k])
        total += weights[k]
    for k in range(used):
        weights[k] /= total
    return tuples[:used], weights[:used], best + np.log(total / cells * ridge / power[top])


def scan_pairs(statistic: Statistic, table: Complexes) -> Scan:
    """The pairs' overlaps are a matrix product, taken a band of rows at a time."""
    cells = len(table)
    band = 16
    values = statistic.values
    effective = statistic.effective(table) / np.sqrt(statistic.ridge)
    match = effective.conj() @ values
    own = np.array([1 + np.sum(np.abs(effective) ** 2, axis=1), match.real, match.imag])
    # Real products give the overlaps' real and imaginary parts in rows of their own.
    left = np.stack([effective, 1j * effective], axis=1).view(float)
    right = np.ascontiguousarray(effective.view(float).T)
    total = cells * (cells + 1) // 2
    tuples = np.empty((total, 2), np.int32)
    fits = np.empty(total)
    determinants = np.empty(total)

    def score(first: int, last: int, start: int, used: int, best: float) -> tuple[int, float]:
        rows = left[first:last]
        overlaps = rows.reshape(2 * len(rows), len(right)) @ right[:, start:]
        return _score_band(overlaps, first, start, own, tuples, fits, determinants, used, best)

    strongest = int(np.argmax(np.abs(match) ** 2 / own[0]))
    used = 0
    _, best = score(strongest, strongest + 1, 0, -1, -np.inf)  # a threshold to start with
    for first in range(0, cells, band):
        used, best = score(first, first + band, first, used, best)
    fits = fits[:used]
    determinants = determinants[:used]
    fits -= np.log(determinants, out=determinants)
    weights, log_evidence = normalised(fits)
    return Scan(tuples[:used], weights, log_evidence + np.log(2 / cells**2))


@kernel
def _score_band(
    overlaps: Reals,
    first: int,
    start: int,
    own: Reals,
    tuples: Integers,
    fits: Reals,
    determinants: Reals,
    used: int,
    best: float,
) -> tuple[int, float]:
    """Append the pairs within reach of the `best` so far; with `used` = −1, only raise that."""
    width = overlaps.shape[1]
    fit = np.empty(width)
    pivot = np.empty(width)
    power = own[0, start:]
    real = own[1, start:]
    imag = own[2, start:]
    for row in range(len(overlaps) // 2):
        i = first + row
        variance = 1 / own[0, i]
        log_det = np.log(own[0, i])
        x = variance * own[1, i]
        y = variance * own[2, i]
        alone = x * own[1, i] + y * own[2, i]
        near = 0
        threshold = best - NEGLIGIBLE + log_det - 1e-12 * abs(best)
        for n in range(width):
            a = overlaps[2 * row, n]
            b = overlaps[2 * row + 1, n]
            rest = power[n] - variance * (a * a + b * b)
            least = 1 + 1e-14 * power[n]
            pivot[n] = rest if rest > least else least
            fit[n] = (
                alone + ((real[n] - a * x - b * y) ** 2 + (imag[n] - a * y + b * x) ** 2) / pivot[n]
            )
            near += fit[n] >= threshold
        if near:
            top = fit.argmax()
            best = max(best, fit[top] - log_det - np.log(2 * pivot[top]))
            for n in range(i - start if used >= 0 else width, width):
                if fit[n] >= threshold:
                    tuples[used, 0] = i
                    tuples[used, 1] = start + n
                    fits[used] = fit[n]
                    determinants[used] = own[0, i] * pivot[n] * (2 if start + n == i else 1)
                    used += 1
    return used, best
