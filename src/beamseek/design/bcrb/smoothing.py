"""A smooth stand-in for the sum of a matrix's m largest eigenvalues.

That sum gives each eigenvalue μ an occupancy of 1 or 0, and has a kink where the m-th ties with the
next. The smooth version gives it the share 1 / (1 + exp((ν − μ) / τ)) instead. This is how
electrons fill energy levels, hence the names: the shares are Fermi occupancies, the width τ of the
step is the temperature, and ν, which is set so that the shares sum to m, is the Fermi level.
"""

import numpy as np

from beamseek.hints import Reals
from beamseek.jit import kernel

TIED = 5.0
"""Temperatures from the Fermi level, beyond which an occupancy is within 1% of 0 or 1."""


@kernel
def top_sum(eigenvalues: Reals, rank: int) -> float:
    """The sum of the first `rank` of the descending eigenvalues."""
    total = 0.0
    for i in range(rank):
        total += eigenvalues[i]
    return total


@kernel
def occupy(eigenvalues: Reals, rank: int, temperature: float) -> tuple[Reals, float, float]:
    """The leading occupancies, the smoothed `top_sum`, and the Fermi level."""
    if temperature == 0:
        return np.ones(rank), top_sum(eigenvalues, rank), 0.0
    used = rank + 1  # the rest stay empty, since each occupied eigenvector costs a product
    lowest = eigenvalues[rank - 1] - TIED * temperature
    while used < len(eigenvalues) and eigenvalues[used] > lowest:
        used += 1

    low = eigenvalues[rank] - 10 * temperature
    high = eigenvalues[rank - 1] + 10 * temperature
    level = (low + high) / 2
    shares = np.empty(used)
    for _ in range(60):  # Newton's method for the level, with bisection's worst case
        excess = -float(rank)
        slope = 1e-300
        for i in range(used):
            shares[i] = 1 / (1 + np.exp(min((level - eigenvalues[i]) / temperature, 500.0)))
            excess += shares[i]
            slope += shares[i] * (1 - shares[i])
        if abs(excess) < 1e-13 or high - low < 1e-15 * abs(level):
            break
        low, high = (level, high) if excess > 0 else (low, level)
        level += temperature * excess / slope
        if not low < level < high:
            level = (low + high) / 2

    smoothed = rank * level
    correction = rank / top_sum(shares, used)
    for i in range(used):
        above = (eigenvalues[i] - level) / temperature
        smoothed += temperature * (max(above, 0.0) + np.log1p(np.exp(-abs(above))))
        shares[i] *= correction
    return shares, smoothed, level
