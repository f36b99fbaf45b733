"""The Bayesian Fisher matrix of the next stage, and the bound that it gives (Section III-A)."""

import numpy as np
from numpy.typing import ArrayLike

from beamseek import limits
from beamseek.bounds import algebra
from beamseek.bounds.information import Fisher
from beamseek.bounds.setups import as_in_the_paper, by_plain_sums, while_moving, with_mismatch
from beamseek.bounds.weights import weight_roots
from beamseek.errors import InputError
from beamseek.hints import Reals
from beamseek.inference.posterior import Posterior, inference_of
from beamseek.inference.whole_run import WholeRun
from beamseek.likelihoods.coherent import Coherent
from beamseek.likelihoods.levelled import Levelled
from beamseek.model.beams import Beams, combiner_basis, require_fit
from beamseek.model.prior import directions_of
from beamseek.threads import one_thread


def fisher(posterior: Posterior) -> Fisher:
    require_bound(posterior)
    inference = inference_of(posterior)
    radar = posterior.radar
    if not isinstance(inference, WholeRun):
        return while_moving(inference)
    likelihood = inference.likelihood
    grid = inference.grid
    assert isinstance(likelihood, Coherent)
    if isinstance(likelihood, Levelled):
        model = with_mismatch(inference, likelihood, radar)
    elif grid.space.axes == 2:
        model = by_plain_sums(inference, likelihood)
    else:
        model = as_in_the_paper(inference, likelihood)
    if grid.density is not None:
        hypotheses = inference.likeliest
        each = np.arange(model.targets)
        curvatures = grid.density.curvature(hypotheses.directions[hypotheses.tuples, 0])
        model.posterior_part[each, each] += hypotheses.weights @ curvatures
    if (posterior.stages or grid.density) and not algebra.cholesky(model.posterior_part)[1]:
        return model._replace(posterior_part=_clipped(model.posterior_part))
    return model


def require_bound(posterior: Posterior) -> None:
    if not isinstance(posterior, Posterior):
        raise InputError(f"posterior must be a sensor's posterior; got {type(posterior).__name__}")
    radar = posterior.radar
    prior = posterior.prior
    grid = inference_of(posterior).grid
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


def _clipped(matrix: Reals) -> Reals:
    """Without negative eigenvalues, which a posterior cut off by the range or grid can have."""
    scale = np.sqrt(np.abs(matrix.diagonal())) + 1e-100
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    vectors *= scale[:, None] * np.sqrt(np.maximum(values, 0))
    return np.asarray(vectors @ vectors.T)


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
    matrix = fisher_information(posterior, beams)
    axes = directions_of(posterior.prior).axes
    roots = weight_roots(weights, len(matrix) // (axes + 2), axes)
    if roots[matrix.diagonal() <= 0].any():
        return np.inf
    return algebra.inner(roots, algebra.solve(matrix, roots))
