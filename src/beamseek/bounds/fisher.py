"""The Bayesian Fisher matrix of the next stage, and the bound that it gives."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks, limits
from beamseek.bounds import algebra
from beamseek.bounds.moments import tangent_moments
from beamseek.errors import InputError
from beamseek.hints import Complexes, Reals
from beamseek.inference.posterior import Posterior
from beamseek.jit import kernel
from beamseek.model.beams import Beams, combiner_basis, require_fit
from beamseek.model.virtual import VirtualArray
from beamseek.threads import one_thread


class Fisher(NamedTuple):
    """J = J^P + J^D(V, W) for one posterior, ready for any beams."""

    posterior_part: Reals
    moments: Complexes
    virtual: VirtualArray
    precision: float  # of the noise

    def total(self, V: Complexes, U: Complexes) -> Reals:
        """J for transmit beams V and orthonormal receive beams U."""
        beams = self.virtual.rows(V, U).conj().T.copy()
        return algebra.information(self.posterior_part, self.moments, beams, self.precision)

    def at_receiver(self, V: Complexes) -> tuple[Complexes, float]:
        """The moments that the receive beams act on, and a factor for them."""
        if self.virtual.plain and len(V) == 1:
            return self.moments, self.precision * float(np.vdot(V, V).real)
        return _mapped(self.moments, self.virtual.at_receiver(V)), self.precision

    def at_transmitter(self, U: Complexes) -> tuple[Complexes, float]:
        """Likewise for the transmit beams, which meet the conjugate response."""
        if self.virtual.plain and len(U) == 1:
            moments = self.moments
        else:
            moments = _mapped(self.moments, self.virtual.at_transmitter(U))
        return moments.transpose(0, 1, 3, 2).copy(), self.precision


def _mapped(moments: Complexes, maps: Complexes) -> Complexes:
    """Σ_m E_m · block · E_mᴴ, for every block."""
    result = np.zeros((*moments.shape[:2], maps.shape[1], maps.shape[1]), complex)
    for one in maps:
        result += one @ moments @ one.conj().T
    return result


def fisher(posterior: Posterior) -> Fisher:
    require_bound(posterior)
    moments, bends = tangent_moments(posterior)
    evidence = posterior._evidence
    part, definite = _posterior_part(moments, bends, evidence.rows, evidence.ridge)
    precision = 1 / (posterior.radar.noise_variance or 1.0)
    return Fisher(part if definite else _clipped(part), moments, posterior._grid.virtual, precision)


def require_bound(posterior: Posterior) -> None:
    if not isinstance(posterior, Posterior):
        raise InputError(f"posterior must be a sensor's posterior; got {type(posterior).__name__}")
    if posterior._evidence.fluctuating or not posterior._evidence.noise_known:
        raise InputError(
            "the Bayesian Cramér–Rao bound (policy 'bcrb') assumes constant gains and a known "
            "noise_variance; use the policy 'pairwise' or 'random'"
        )
    size = posterior.prior.counts[-1] * posterior._grid.virtual.size
    if size > limits.BOUND_SIZE:
        raise InputError(
            f"targets × virtual elements is {size}, past the bound's limit of {limits.BOUND_SIZE}; "
            "use the policy 'pairwise'"
        )


@kernel
def _posterior_part(
    moments: Complexes, bends: Complexes, rows: Complexes, ridge: float
) -> tuple[Reals, bool]:
    """J^P, the expected Hessian of the negative log posterior, and whether it is semidefinite."""
    count = len(bends)
    part = np.zeros((3 * count, 3 * count))
    for i in range(count):
        part[i, i] = 2 * bends[i, 0].real
        part[count + i, i], part[2 * count + i, i] = 2 * bends[i, 1].real, 2 * bends[i, 1].imag
        part[count + i, count + i] = part[2 * count + i, 2 * count + i] = 2 * ridge
    if not len(rows):
        return part, True
    part = algebra.information(part, moments, np.conjugate(rows).T.copy(), 1.0)
    return part, algebra.cholesky(part)[1]


def _clipped(matrix: Reals) -> Reals:
    """Without negative eigenvalues, which a posterior cut off by the range or grid can have."""
    scale = np.sqrt(np.abs(matrix.diagonal())) + 1e-100
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    vectors *= scale[:, None] * np.sqrt(np.maximum(values, 0))
    return np.asarray(vectors @ vectors.T)


@cache
def _angle_roots(count: int) -> Reals:
    return np.sqrt(np.eye(3 * count, count) / count)


def weight_roots(weights: ArrayLike | None, count: int) -> Reals:
    """Q^½ without its zero columns, from Q or its diagonal; by default 1/L on each angle."""
    if weights is None:
        return _angle_roots(count)
    matrix, size = checks.reals("weights", weights), 3 * count
    if matrix.shape not in ((size,), (size, size)):
        raise InputError(
            f"weights has shape {matrix.shape}; with {count} target{'s' * (count > 1)} it must be "
            f"({size},) or ({size}, {size}), ordered as angles, Re gains, Im gains"
        )
    if matrix.ndim == 1:
        values, vectors, rounding = matrix, np.eye(size), 0.0
    else:
        if np.abs(matrix - matrix.T).max() > 1e-12 * np.abs(matrix).max():
            raise InputError("weights must be a symmetric matrix")
        values, vectors = np.linalg.eigh(matrix)
        rounding = 1e-14 * values[-1]
    if values.min() < -rounding or values.max() <= 0:
        raise InputError(
            "weights must be non-negative (semidefinite, for a matrix), and not all zero"
        )
    used = values > rounding
    return np.ascontiguousarray(vectors[:, used] * np.sqrt(values[used]))


@one_thread
def fisher_information(posterior: Posterior, beams: Beams) -> Reals:
    """The (3L, 3L) Bayesian Fisher matrix if `beams` are used next.

    Its order is (angles in radians, Re gains, Im gains). With an unknown count, L is the
    likeliest above zero.
    """
    model = fisher(posterior)
    require_fit(beams, posterior.radar)
    return model.total(beams.V, combiner_basis(beams.W)[0])


def bcrb(posterior: Posterior, beams: Beams, weights: ArrayLike | None = None) -> float:
    """tr(Q J⁻¹) if `beams` are used next; with the default weights it is in rad².

    `weights` is Q or its diagonal. The bound is infinite if nothing informs a weighted parameter.
    """
    matrix = fisher_information(posterior, beams)
    roots = weight_roots(weights, len(matrix) // 3)
    if roots[matrix.diagonal() <= 0].any():
        return np.inf
    return algebra.inner(roots, algebra.solve(matrix, roots))
