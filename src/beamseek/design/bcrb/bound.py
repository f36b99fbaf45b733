"""The Bayesian Fisher matrix of the next stage, and the bound that it gives (Section III-A)."""

import numpy as np
from numpy.typing import ArrayLike

from beamseek import limits
from beamseek.design.bcrb import algebra
from beamseek.design.bcrb.problem import weight_roots
from beamseek.distributions.summaries import summarise
from beamseek.errors import InputError
from beamseek.hints import Reals
from beamseek.likelihoods.fisher import Fisher
from beamseek.model.beams import Beams, combiner_basis, require_fit
from beamseek.posterior.posterior import Posterior, engine_of
from beamseek.threads import one_thread


def fisher(posterior: Posterior) -> Fisher:
    require_bound(posterior)
    return engine_of(posterior).fisher_information()


def require_bound(posterior: Posterior) -> None:
    if not isinstance(posterior, Posterior):
        raise InputError(f"posterior must be a sensor's posterior; got {type(posterior).__name__}")
    engine = engine_of(posterior)
    engine.require_fisher_information()
    grid = engine.grid
    size = posterior.prior.counts[-1] * grid.virtual.size * (1 + grid.space.dimensions) // 2
    if size > limits.BOUND_SIZE:
        raise InputError(
            f"targets × virtual elements (× 1.5 with two coordinates) is {size}, past the bound's "
            f"limit of {limits.BOUND_SIZE}; use the policy 'pairwise'"
        )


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
    (3L, 3L) array, and L larger for each further coordinate
        In the order azimuths, any elevations, distances and departures, Re gains, Im gains. Angles
        are in radians. Distances are in wavelengths, for small changes about their estimates.
    """
    matrix = _total(posterior, beams)
    stretches = _stretches(posterior)
    return np.asarray(matrix / stretches / stretches[:, None])


def roots_for(posterior: Posterior, weights: ArrayLike | None) -> Reals:
    """The `weight_roots` of a user's weights, for the engine's own coordinates."""
    engine = engine_of(posterior)
    roots = weight_roots(weights, engine.count, engine.grid.space)
    return roots if weights is None else roots * _stretches(posterior)[:, None]


def _total(posterior: Posterior, beams: Beams) -> Reals:
    model = fisher(posterior)
    require_fit(beams, posterior.radar)
    return model.total(beams.V, combiner_basis(beams.W)[0])


def _stretches(posterior: Posterior) -> Reals:
    """(P,): how much each parameter of `fisher_information` changes with the engine's own."""
    engine = engine_of(posterior)
    space = engine.grid.space
    stretches = np.ones((space.dimensions + 2, engine.count))
    if space.bends:
        centres = summarise(engine.likeliest, space, robust=True).centre
        stretches[:-2] = space.stretches(centres).T
    return stretches.ravel()


@one_thread
def bcrb(posterior: Posterior, beams: Beams, weights: ArrayLike | None = None) -> float:
    """The Bayesian Cramér–Rao bound tr(Q J⁻¹) if `beams` are used next (paper, Section II-C).

    It is local: it does not see a distant mode of the posterior.

    Parameters
    ----------
    posterior : Posterior
    beams : Beams
    weights : array_like, optional
        Q or its diagonal, in the order of `fisher_information`. By default 1/L on each angle.
        A distance then counts as the angle by which it bends the wavefront across the array.

    Returns
    -------
    float
        In rad² with the default weights. Infinite if nothing informs a weighted parameter.
    """
    matrix = _total(posterior, beams)
    roots = roots_for(posterior, weights)
    if roots[matrix.diagonal() <= 0].any():
        return np.inf
    return algebra.inner(roots, algebra.solve(matrix, roots))
