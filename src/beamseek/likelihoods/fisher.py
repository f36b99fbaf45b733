"""The Bayesian Fisher matrix as a function of the next beams (paper, Section III-A).

The P = A + 2L parameters are A coordinates, the real parts of L gains, and their imaginary parts.
A tangent is the response's derivative in a coordinate or a gain, so there are T = A + L of them.
Parameter i has the derivative p_i u_a, where a = a_i is its tangent and its phase p_i is 1 or j.

`moments` is (T, T, N, N), and its block (a, b) is the posterior mean of u_a u_bᴴ, as the N elements
of one side see it. Beams with covariance R then add to the Fisher matrix

    J^D_ij = 2 Re(p_i p̄_j tr(R · moments[a_i, a_j])).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from beamseek.distributions.hypotheses import Batch, Hypotheses
from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.model.virtual import LinearMap, VirtualArray

# An expectation is a sum over hypotheses. Beyond these limits, an even sample is summed.
_MOST_TERMS = 2**21  # hypotheses × targets × virtual elements
_MOST_HYPOTHESES = 4096
_SAMPLE = 512  # which leaves an error of a few per cent at most


@dataclass(frozen=True)
class Fisher(ABC):
    """J = J^P + J^D(V, W) for one posterior, ready for any beams."""

    posterior_part: Reals
    moments: Complexes  # (T, T, …), in the subclass's own form
    precision: float  # of the noise

    @property
    def targets(self) -> int:
        return len(self.posterior_part) - len(self.moments)

    @property
    def dimensions(self) -> int:
        return len(self.moments) // self.targets - 1

    def total(self, V: Complexes, U: Complexes) -> Reals:
        """J for transmit beams V and orthonormal receive beams U."""
        moments, scale = self.at_receiver(V)
        return information(self.posterior_part, moments, U.copy(), scale)

    def semidefinite(self) -> Self:
        """Without negative eigenvalues, which a posterior cut off by the range or grid can have."""
        matrix = self.posterior_part
        if cholesky(matrix)[1]:
            return self
        scale = np.sqrt(np.abs(matrix.diagonal())) + 1e-100
        values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
        vectors *= scale[:, None] * np.sqrt(np.maximum(values, 0))
        return replace(self, posterior_part=vectors @ vectors.T)

    @abstractmethod
    def at_receiver(self, V: Complexes) -> tuple[Complexes, float]:
        """The moments that the receive beams act on, and a factor for them."""

    @abstractmethod
    def at_transmitter(self, U: Complexes) -> tuple[Complexes, float]:
        """Likewise for the transmit beams, which meet the conjugate response."""


@dataclass(frozen=True)
class SummedFisher(Fisher):
    """The moments are summed over the hypotheses once, on the virtual array: (T, T, D, D)."""

    virtual: LinearMap

    def at_receiver(self, V: Complexes) -> tuple[Complexes, float]:
        if self.virtual.plain and len(V) == 1:
            return self.moments, self.precision * float(np.vdot(V, V).real)
        return _mapped(self.moments, self.virtual.at_receiver(V)), self.precision

    def at_transmitter(self, U: Complexes) -> tuple[Complexes, float]:
        if self.virtual.plain and len(U) == 1:
            moments = self.moments
        else:
            moments = _mapped(self.moments, self.virtual.at_transmitter(U))
        return moments.transpose(0, 1, 3, 2).copy(), self.precision


@dataclass(frozen=True)
class FactoredFisher(Fisher):
    """A tangent is J outer products, and the sum over H hypotheses waits for one side's beams.

    The moments are (T, T, H): those of the tangents' scalar factors, times each one's weight.
    """

    receive: Complexes  # (J, T, H, N_R)
    transmit: Complexes  # (J, T, H, N_T), conjugated

    def at_receiver(self, V: Complexes) -> tuple[Complexes, float]:
        return self._given(self.transmit @ V, self.receive), self.precision

    def at_transmitter(self, U: Complexes) -> tuple[Complexes, float]:
        moments = self._given(self.receive @ U.conj(), self.transmit)
        return moments.transpose(0, 1, 3, 2).copy(), self.precision

    def _given(self, other: Complexes, own: Complexes) -> Complexes:
        """`other` is (J, T, H, M): what the other side's beams make of each tangent."""
        through = (np.einsum("jah,jahn->ahn", each, own) for each in np.moveaxis(other, 3, 0))
        return np.asarray(sum(outer_sums(vectors, self.moments) for vectors in through))


def outer_sums(vectors: Complexes, weights: Complexes) -> Complexes:
    """(T, T, N, N): Σ_h weights_abh u_ah u_bhᴴ, for (T, H, N) vectors and Hermitian weights."""
    tangents, _, size = vectors.shape
    sums = np.empty((tangents, tangents, size, size), complex)
    for a, b in combinations_with_replacement(range(tangents), 2):
        sums[a, b] = (vectors[a].T * weights[a, b]) @ vectors[b].conj()
        sums[b, a] = sums[a, b].conj().T
    return sums


def weighted_batch(
    hypotheses: Hypotheses, virtual: VirtualArray, order: int
) -> tuple[Batch, Reals, Integers]:
    """The hypotheses that count, or an even sample of them; their weights; and their places."""
    most = min(_MOST_TERMS // (hypotheses.targets * virtual.size), _MOST_HYPOTHESES)
    index = np.flatnonzero(hypotheses.weights > 1e-12)
    weights = hypotheses.weights[index]
    if len(index) > most or hypotheses.tracked is not None:
        index = hypotheses.drawn(min(most, _SAMPLE), np.random.default_rng(0))[0]
        weights = np.ones(len(index))
    locations = hypotheses.locations(index)
    return hypotheses.chosen(virtual, index, locations, order), weights / weights.sum(), index


def _mapped(moments: Complexes, maps: Complexes) -> Complexes:
    """Σ_m E_m · block · E_mᴴ, for every block."""
    result = np.zeros((*moments.shape[:2], maps.shape[1], maps.shape[1]), complex)
    for one in maps:
        result += one @ moments @ one.conj().T
    return result


@kernel
def tangent(parameter: int, tangents: int, parameters: int) -> tuple[int, complex]:
    """A parameter's tangent and phase. A gain's imaginary part shares its real part's tangent."""
    gains = parameters - tangents
    return (parameter, 1 + 0j) if parameter < tangents else (parameter - gains, 1j)


@kernel
def assemble(base: Reals, traces: Complexes, scale: float) -> Reals:
    """`base`, plus the information whose block traces are `traces`, times `scale`."""
    result = base.copy()
    for i in range(len(base)):
        a, p = tangent(i, len(traces), len(base))
        for j in range(i + 1):
            b, q = tangent(j, len(traces), len(base))
            result[i, j] += 2 * scale * (p * q.conjugate() * traces[a, b]).real
            result[j, i] = result[i, j]
    return result


@kernel
def applied(moments: Complexes, beams: Complexes) -> Complexes:
    """(T, T, N, M): every block of the moments times the (N, M) beams.

    Each entry is two real dot products, taken four rows at a time. With so few beams, BLAS would
    spend longer packing the moments than multiplying them.
    """
    size, count = beams.shape
    tangents = len(moments)
    rows = moments.reshape(tangents * tangents * size, size).view(np.float64)
    real = np.empty((count, 2 * size))
    imag = np.empty((count, 2 * size))
    for m in range(count):
        for n in range(size):
            real[m, 2 * n] = beams[n, m].real
            real[m, 2 * n + 1] = -beams[n, m].imag
            imag[m, 2 * n] = beams[n, m].imag
            imag[m, 2 * n + 1] = beams[n, m].real
    product = np.empty((len(rows), count), np.complex128)
    for first in range(0, len(rows), 4):
        i = min(first, len(rows) - 4)  # the last four may overlap those before
        for m in range(count):
            a = b = c = d = e = f = g = h = 0.0
            for n in range(2 * size):
                x, y = real[m, n], imag[m, n]
                a, b = a + rows[i, n] * x, b + rows[i, n] * y
                c = c + rows[i + 1, n] * x
                d = d + rows[i + 1, n] * y
                e = e + rows[i + 2, n] * x
                f = f + rows[i + 2, n] * y
                g = g + rows[i + 3, n] * x
                h = h + rows[i + 3, n] * y
            product[i, m] = complex(a, b)
            product[i + 1, m] = complex(c, d)
            product[i + 2, m] = complex(e, f)
            product[i + 3, m] = complex(g, h)
    return product.reshape(tangents, tangents, size, count)


@kernel
def beam_traces(products: Complexes, beams: Complexes, shares: Reals) -> Complexes:
    """tr(R · block) for R = Σ shares_m b_m b_mᴴ, from the `applied` products."""
    traces = np.zeros(products.shape[:2], np.complex128)
    weighted = np.zeros(beams.shape, np.complex128)
    for n in range(len(beams)):
        for m in range(len(shares)):
            weighted[n, m] = shares[m] * beams[n, m].conjugate()
    flat = weighted.ravel()
    for a in range(len(traces)):
        for b in range(len(traces)):
            block = products[a, b].ravel()
            total = 0j
            for n in range(len(flat)):
                total += flat[n] * block[n]
            traces[a, b] = total
    return traces


@kernel
def information(base: Reals, moments: Complexes, beams: Complexes, scale: float) -> Reals:
    """`base`, plus the information of R = scale · beams beamsᴴ."""
    traces = beam_traces(applied(moments, beams), beams, np.ones(beams.shape[1]))
    return assemble(base, traces, scale)


@kernel
def cholesky(matrix: Reals) -> tuple[Reals, bool]:
    """The lower factor, with its pivots raised to rounding level; and whether none had to be."""
    factor = np.zeros(matrix.shape)
    definite = True
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = rest / factor[j, j]
            else:
                least = 1e-15 * abs(matrix[i, i]) + 1e-200
                factor[i, i] = np.sqrt(max(rest, least))
                definite = definite and rest > least
    return factor, definite
