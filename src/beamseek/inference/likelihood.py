"""The likelihood of a tuple of angles, with the gains integrated out.

Let the columns of C be the tuple's responses as one block of the evidence sees them, y the
block's values, and ε the ridge. Then the gains are Gaussian, with

    Σ = (ε I + CᴴC)⁻¹        μ = Σ Cᴴy

and the log-likelihood, against that of no target, is the sum over blocks of

    yᴴC Σ Cᴴy − log det(I + CᴴC / ε)

When the noise variance is unknown it is integrated out under Jeffreys' prior, and the sum E of
the first terms enters as −n log(1 − E / ‖y‖²) for n measurements.

Throughout, `seen` is (angles, n) and `tuples` is (T, L) indices into its rows.
"""

from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.inference.closed_forms import one_target, two_targets
from beamseek.inference.evidence import Evidence
from beamseek.inference.linear import dot, factorise, noise_terms
from beamseek.jit import kernel


class Shape(NamedTuple):
    """The log-likelihood at each tuple, and how it behaves nearby."""

    value: Reals  # (T,)
    gradient: Reals  # (T, L)
    information: Reals  # (T, L, L): the Gauss–Newton curvature; for L = 2, its diagonal
    turning: Reals  # (T, L): the squared rate at which the span of C turns with each angle


def log_likelihood(evidence: Evidence, seen: Complexes, tuples: Integers) -> Reals:
    return _evaluate(evidence, seen, seen[:0], tuples).value


def local_shape(evidence: Evidence, table: Complexes, tuples: Integers) -> Shape:
    """`table` is (2, angles, D): v and its derivative."""
    seen, slopes = evidence.seen(table)
    _remove_phase_drift(seen, slopes, evidence.edges)
    return _evaluate(evidence, seen, slopes, tuples)


def _evaluate(evidence: Evidence, seen: Complexes, slopes: Complexes, tuples: Integers) -> Shape:
    model = evidence.values, evidence.edges, evidence.ridge, *evidence.noise
    method = {1: one_target, 2: two_targets}.get(tuples.shape[1], _any_targets)
    return Shape(*method(seen, slopes, tuples, *model))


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
def _any_targets(
    seen: Complexes,
    slopes: Complexes,
    tuples: Integers,
    values: Complexes,
    edges: Integers,
    ridge: float,
    energy: float,
    count: int,
) -> tuple[Reals, Reals, Reals, Reals]:
    """With Ċ the slopes, the curvature is 2 Re(Ċᴴ(I − C Σ Cᴴ)Ċ ∘ E[ᾱ αᵀ])."""
    (total, size), blocks, y = tuples.shape, len(edges) - 1, values.reshape(1, -1)
    shaped = total if len(slopes) else 0
    value, gradient = np.empty(total), np.zeros((shaped, size))
    information, turning = np.zeros((shaped, size, size)), np.zeros((shaped, size))
    root, along = np.zeros((size, size), np.complex128), np.zeros((size, size), np.complex128)
    white, gain = np.zeros((1, size), np.complex128), np.zeros(size, np.complex128)
    pull, sharpness = np.zeros(size), np.zeros((size, size))
    for t in range(total):
        explained = volume = 0.0
        for i in range(size if shaped else 0):
            pull[i] = 0
            for j in range(size):
                sharpness[i, j] = 0
        for b in range(blocks):
            low, high = edges[b], edges[b + 1]
            volume += factorise(seen, tuples, t, y, low, high, ridge, root, white)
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
                misfit = dot(slopes, k, y, 0, low, high) - dot(along, i, white, 0, 0, size)
                pull[i] += (gain[i].conjugate() * misfit).real
                gradient[t, i] -= 2 * dot(root, i, along, i, i, size).real
                for j in range(i + 1):
                    across = dot(slopes, k, slopes, tuples[t, j], low, high)
                    across -= dot(along, i, along, j, 0, size)
                    sharpness[i, j] += (gain[i].conjugate() * across * gain[j]).real
                    information[t, i, j] += (across * dot(root, j, root, i, i, size)).real
        fit, scale = noise_terms(explained, energy, count)
        value[t] = fit - volume
        for i in range(size if shaped else 0):
            gradient[t, i] += 2 * scale * pull[i]
            turning[t, i] = information[t, i, i] / blocks
            for j in range(i + 1):
                both = 2 * (information[t, i, j] + scale * sharpness[i, j])
                information[t, i, j] = information[t, j, i] = both
    return value, gradient, information, turning
