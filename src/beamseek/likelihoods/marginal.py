"""The likelihood of a tuple of directions at given levels, with the gains integrated out.

In the symbols of `elimination`, the log-likelihood against that of no target is the sum over
blocks of

    yᴴC Σ Cᴴy − looks · log det(I + CᴴC / ε)

Throughout, `seen` is (K, n) and `tuples` is (T, L) indices into its rows.
"""

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.closed_forms import one_target, two_targets
from beamseek.likelihoods.elimination import dot, factorise, noise_terms
from beamseek.likelihoods.interface import Shape
from beamseek.likelihoods.statistic import Statistic


def marginal(
    statistic: Statistic, seen: Complexes, tuples: Integers, slopes: Complexes | None = None
) -> Shape:
    """With `slopes`, the derivative of `seen`, the whole shape; without, only its value.

    The statistic may have `values` of (T, n) and an `energy` of (T,): one for each tuple.
    """
    if slopes is None:
        slopes = seen[:0]
    else:
        _remove_phase_drift(seen, slopes, statistic.edges)
    y = np.array(statistic.values, copy=None, ndmin=2)
    energies = np.array(statistic.energy, ndmin=1)
    count = 0.0 if statistic.noise_known or not energies.all() else float(statistic.measurements)
    targets = tuples.shape[1]
    method = one_target if targets == 1 else two_targets if (targets, len(y)) == (2, 1) else _any
    edges = statistic.edges
    looks = statistic.looks
    ridge = statistic.ridge
    return Shape._make(method(seen, slopes, tuples, y, edges, looks, ridge, energies, count))


@kernel
def _remove_phase_drift(seen: Complexes, slopes: Complexes, edges: Integers) -> None:
    """A response's common phase goes into its gain, so its drift is no change in the fit."""
    for k in range(len(seen)):
        for b in range(len(edges) - 1):
            low, high = edges[b], edges[b + 1]
            power = dot(seen, k, seen, k, low, high).real
            if power > 0:
                drift = 1j * (dot(seen, k, slopes, k, low, high).imag / power)
                for n in range(low, high):
                    slopes[k, n] -= drift * seen[k, n]


@kernel
def _any(
    seen: Complexes,
    slopes: Complexes,
    tuples: Integers,
    y: Complexes,
    edges: Integers,
    looks: Reals,
    ridge: float,
    energies: Reals,
    count: float,
) -> tuple[Reals, Reals, Reals, Reals]:
    """With Ċ the slopes, the curvature is 2 Re(Ċᴴ(I − C Σ Cᴴ)Ċ ∘ E[ᾱ αᵀ])."""
    total, size = tuples.shape
    blocks = len(looks)
    all_looks = looks.sum()
    shaped = total if len(slopes) else 0
    value = np.empty(total)
    gradient = np.zeros((shaped, size))
    information = np.zeros((shaped, size, size))
    turning = np.zeros((shaped, size))
    root = np.zeros((size, size), np.complex128)
    along = np.zeros((size, size), np.complex128)
    white = np.zeros((1, size), np.complex128)
    gain = np.zeros(size, np.complex128)
    pull = np.zeros(size)
    sharpness = np.zeros((size, size))
    for t in range(total):
        explained = 0.0
        log_det = 0.0
        row = min(t, len(y) - 1)
        for i in range(size if shaped else 0):
            pull[i] = 0
            for j in range(size):
                sharpness[i, j] = 0
        for b in range(blocks):
            low, high = edges[b], edges[b + 1]
            log_det += looks[b] * factorise(seen, tuples, t, y, row, low, high, ridge, root, white)
            explained += dot(white, 0, white, 0, 0, size).real
            if not shaped:
                continue
            for i in range(size):  # along[i] = root · Cᴴ ċ_i
                gain[i] = dot(root, i, white, 0, i, size)
                for j in range(size):
                    along[i, j] = 0
                for j in range(size):
                    overlap = dot(seen, tuples[t, j], slopes, tuples[t, i], low, high)
                    for m in range(j, size):
                        along[i, m] += root[j, m] * overlap
            for i in range(size):
                k = tuples[t, i]
                misfit = dot(slopes, k, y, row, low, high) - dot(along, i, white, 0, 0, size)
                pull[i] += (gain[i].conjugate() * misfit).real
                gradient[t, i] -= 2 * looks[b] * dot(root, i, along, i, i, size).real
                for j in range(i + 1):
                    across = dot(slopes, k, slopes, tuples[t, j], low, high)
                    across -= dot(along, i, along, j, 0, size)
                    sharpness[i, j] += (gain[i].conjugate() * across * gain[j]).real
                    information[t, i, j] += (
                        looks[b] * (across * dot(root, j, root, i, i, size)).real
                    )
        fit, scale = noise_terms(explained, energies[min(t, len(energies) - 1)], count)
        value[t] = fit - log_det
        for i in range(size if shaped else 0):
            gradient[t, i] += 2 * scale * pull[i]
            turning[t, i] = information[t, i, i] / all_looks
            for j in range(i + 1):
                both = 2 * (information[t, i, j] + scale * sharpness[i, j])
                information[t, i, j] = information[t, j, i] = both
    return value, gradient, information, turning
