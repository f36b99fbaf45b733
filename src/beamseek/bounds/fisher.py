"""The Bayesian Fisher matrix of the next stage, and the bound that it gives (Section III-A)."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks, limits
from beamseek.bounds import algebra
from beamseek.bounds.expectations import second_order_terms, tangent_moments_of, weighted_batch
from beamseek.bounds.moments import tangent_moments
from beamseek.errors import InputError
from beamseek.hints import Complexes, Reals
from beamseek.inference.estimate import summarise
from beamseek.inference.machinery import Inference
from beamseek.inference.posterior import Posterior, inference_of
from beamseek.jit import kernel
from beamseek.likelihoods.coherent import Coherent
from beamseek.likelihoods.levelled import Levelled
from beamseek.model.beams import Beams, combiner_basis, require_fit
from beamseek.model.prior import directions_of
from beamseek.model.radar import Radar
from beamseek.model.virtual import VirtualArray, unit_channels
from beamseek.threads import one_thread


class Fisher(NamedTuple):
    """J = J^P + J^D(V, W) for one posterior, ready for any beams."""

    posterior_part: Reals
    moments: Complexes
    virtual: VirtualArray
    precision: float  # of the noise

    @property
    def targets(self) -> int:
        return len(self.posterior_part) - len(self.moments)

    @property
    def axes(self) -> int:
        return len(self.moments) // self.targets - 1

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
    inference, radar = inference_of(posterior), posterior.radar
    likelihood, grid = inference.likelihood, inference.engine.grid
    assert isinstance(likelihood, Coherent)
    if posterior.prior.motion is not None:
        return _while_moving(inference)
    if isinstance(likelihood, Levelled):
        model = _with_mismatch(inference, likelihood, radar)
    elif grid.space.axes == 2:
        model = by_plain_sums(inference, likelihood)
    else:
        moments, bends = tangent_moments(inference, likelihood.statistic)
        base = _from_bends(bends, likelihood.statistic.ridge)
        model = _with_past(base, moments, likelihood.statistic.rows, likelihood)
    if grid.density is not None:
        hypotheses, each = inference.likeliest, np.arange(model.targets)
        curvatures = grid.density.curvature(hypotheses.directions[hypotheses.tuples, 0])
        model.posterior_part[each, each] += hypotheses.weights @ curvatures
    if (posterior.stages or grid.density) and not algebra.cholesky(model.posterior_part)[1]:
        return model._replace(posterior_part=_clipped(model.posterior_part))
    return model


def require_bound(posterior: Posterior) -> None:
    if not isinstance(posterior, Posterior):
        raise InputError(f"posterior must be a sensor's posterior; got {type(posterior).__name__}")
    radar, prior, grid = posterior.radar, posterior.prior, inference_of(posterior).engine.grid
    name = "the Bayesian Cramér–Rao bound (policy 'bcrb')"
    if radar.measures != "complex":
        raise InputError(f"{name} is for complex measurements; use the policy 'pairwise'")
    if prior.motion is None and (prior.gains == "fluctuating" or radar.noise_variance is None):
        raise InputError(
            f"for targets that do not move, {name} assumes constant gains and a known "
            "noise_variance; use the policy 'pairwise' or 'random'"
        )
    size = prior.counts[-1] * grid.virtual.size * (1 + grid.space.axes) // 2
    if size > limits.BOUND_SIZE:
        raise InputError(
            f"targets × virtual elements (× 1.5 with elevation) is {size}, past the bound's limit "
            f"of {limits.BOUND_SIZE}; use the policy 'pairwise'"
        )


def by_plain_sums(inference: Inference, likelihood: Coherent) -> Fisher:
    """The paper's matrix, for one angle or two."""
    batch, weights = weighted_batch(inference.likeliest, likelihood, 2)
    gains, statistic = likelihood.gains(batch), likelihood.statistic
    base = second_order_terms(statistic, batch, weights, gains)
    parts = np.arange(len(base))[-2 * batch.tuples.shape[1] :]
    base[parts, parts] += 2 * statistic.ridge
    moments = tangent_moments_of(batch.table, batch, weights, gains)
    return _with_past(base, moments, statistic.rows, likelihood)


def _with_past(base: Reals, moments: Complexes, rows: Complexes, likelihood: Coherent) -> Fisher:
    """J^P, the expected Hessian of the negative log posterior, is `base` and the past rows' part."""
    if len(rows):
        base = algebra.information(base, moments, rows.conj().T.copy(), 1.0)
    return Fisher(base, moments, likelihood.virtual, 1 / likelihood.noise_variance)


def _with_mismatch(inference: Inference, likelihood: Levelled, radar: Radar) -> Fisher:
    """At the typical diffuse level, with the past whitened and the tangents cut to their fresh part.

    With two sides that part does not lie in the virtual array, so only its size is kept.
    """
    batch, weights = weighted_batch(inference.likeliest, likelihood, 1)
    gains, axes = likelihood.gains(batch, np.random.default_rng(0)), batch.directions.shape[1]
    diffuse = likelihood.typical_diffuse(gains, weights)
    base = np.diag(
        np.append(np.zeros(axes * len(gains.signal.T)), np.tile(2 / (weights @ gains.signal), 2))
    )
    rows = likelihood.statistic.rows / np.sqrt(1 + diffuse * likelihood.spectrum)[:, None]
    model = _with_past(
        base, tangent_moments_of(batch.table, batch, weights, gains), rows, likelihood
    )
    power = radar.power / radar.tx_chains
    if likelihood.virtual.plain:
        table = likelihood.fresh_part(batch.table[: 1 + axes], diffuse, power)
        return model._replace(moments=tangent_moments_of(table, batch, weights, gains))
    slopes = unit_channels(radar.tx, radar.rx, batch.directions[:32], 1)[1:]
    share = np.linalg.norm(likelihood.fresh_part(slopes, diffuse, power)) / (
        np.linalg.norm(slopes) + 1e-300
    )
    return model._replace(precision=model.precision * float(share**2))


def _while_moving(inference: Inference) -> Fisher:
    """J^P is the inverse of each angle's variance, as the filter has it.

    A gain's phase is new after a prediction, and no bound depends on it. So each gain is taken to
    be real, at its expected size, and the terms between targets average to zero.
    """
    hypotheses, likelihood = inference.likeliest, inference.likelihood
    batch, weights = weighted_batch(hypotheses, likelihood, 1)
    gains, count = likelihood.gains(batch), hypotheses.targets
    noise = float(np.exp(weights @ np.log(gains.noise)))
    signal = noise * np.exp(weights @ np.log(gains.signal / gains.noise[:, None]))
    sizes = gains._replace(
        mean=np.tile(np.sqrt(signal + 0j), (len(weights), 1)), covariance=0 * gains.covariance
    )
    moments = tangent_moments_of(batch.table, batch, weights, sizes)
    owner = np.arange(len(moments)) % count
    moments[owner[:, None] != owner] = 0
    deviations = summarise(hypotheses, inference.engine.grid.space, robust=True).deviation.ravel()
    base = np.diag(np.append(1 / (deviations**2 + 1e-30), np.tile(2 / signal, 2)))
    return Fisher(base, moments, likelihood.virtual, 1 / noise)


@kernel
def _from_bends(bends: Complexes, ridge: float) -> Reals:
    """The second-derivative terms of `tangent_moments` and the gains' prior, as a matrix."""
    count = len(bends)
    part = np.zeros((3 * count, 3 * count))
    for i in range(count):
        part[i, i] = 2 * bends[i, 0].real
        part[count + i, i] = part[i, count + i] = 2 * bends[i, 1].real
        part[2 * count + i, i] = part[i, 2 * count + i] = 2 * bends[i, 1].imag
        part[count + i, count + i] = part[2 * count + i, 2 * count + i] = 2 * ridge
    return part


def _clipped(matrix: Reals) -> Reals:
    """Without negative eigenvalues, which a posterior cut off by the range or grid can have."""
    scale = np.sqrt(np.abs(matrix.diagonal())) + 1e-100
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    vectors *= scale[:, None] * np.sqrt(np.maximum(values, 0))
    return np.asarray(vectors @ vectors.T)


@cache
def _angle_roots(count: int, axes: int) -> Reals:
    return np.sqrt(np.eye((axes + 2) * count, axes * count) / count)


def weight_roots(weights: ArrayLike | None, count: int, axes: int = 1) -> Reals:
    """Q^½ without its zero columns, from Q or its diagonal; by default 1/L on each angle."""
    if weights is None:
        return _angle_roots(count, axes)
    matrix, size = checks.reals("weights", weights), (axes + 2) * count
    if matrix.shape not in ((size,), (size, size)):
        raise InputError(
            f"weights has shape {matrix.shape}; with {count} target{'s' * (count > 1)} it must be "
            f"({size},) or ({size}, {size}), ordered as angles, {'elevations, ' * (axes - 1)}"
            "Re gains, Im gains"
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
    """The Bayesian Fisher matrix J = J^P + J^D if `beams` are used next (paper, Section III-A).

    Parameters
    ----------
    posterior : Posterior
        With an unknown count, L is the likeliest above zero.
    beams : Beams

    Returns
    -------
    (3L, 3L) array, or (4L, 4L) with elevation
        In the order azimuths, elevations (both in radians), Re gains, Im gains.
    """
    model = fisher(posterior)
    require_fit(beams, posterior.radar)
    return model.total(beams.V, combiner_basis(beams.W)[0])


def bcrb(posterior: Posterior, beams: Beams, weights: ArrayLike | None = None) -> float:
    """The Bayesian Cramér–Rao bound tr(Q J⁻¹) if `beams` are used next (paper, Section II-C).

    It is local: it does not see a distant mode of the posterior.

    Parameters
    ----------
    posterior : Posterior
    beams : Beams
    weights : array_like, optional
        Q or its diagonal, in the order of `fisher_information`. By default 1/L on each angle.

    Returns
    -------
    float
        In rad² with the default weights. Infinite if nothing informs a weighted parameter.
    """
    matrix, axes = fisher_information(posterior, beams), directions_of(posterior.prior).axes
    roots = weight_roots(weights, len(matrix) // (axes + 2), axes)
    if roots[matrix.diagonal() <= 0].any():
        return np.inf
    return algebra.inner(roots, algebra.solve(matrix, roots))
