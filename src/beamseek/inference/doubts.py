"""Signs that a posterior should not be believed. Each check gives a message, or None."""

from collections.abc import Callable

import numpy as np

from beamseek.engines.fixed import FixedGrid
from beamseek.inference.bias import bias_of
from beamseek.inference.estimate import summarise
from beamseek.inference.offset import steady_offset
from beamseek.inference.posterior import Posterior, inference_of, latest_residuals
from beamseek.inference.redundancy import a_target_too_many
from beamseek.likelihoods.mismatch import DECIBEL, mismatch_prior
from beamseek.model.prior import gains_change
from beamseek.model.resolution import beamwidths

Check = Callable[[Posterior], str | None]

_CAUSES = (
    "more targets than the prior allows, one outside range_deg, a phase that drifts between stages "
    '(gains="fluctuating"), targets that move (motion), a wrong noise_variance (None learns it) or '
    "gain_variance, multipath or array errors (mismatch=None learns them), or a wrong array"
)
_DECISIVE = 12.0  # nats
_QUIET = 0.01  # of the noise's power, which four numbers of noise fall under once in 10⁷ times
_HOPELESS_MISMATCH_DB = -5.0  # below the most that can be learnt


def poor_health(posterior: Posterior) -> str | None:
    if (health := posterior.health) is None or not health.poor:
        return None
    return (
        f"the particles may misrepresent the posterior at stage {posterior.stages}: "
        f"{health.effective_fraction:.0%} are effective, {health.distinct_fraction:.0%} are "
        f"distinct, and the misfit is {health.misfit_sigmas:.1f} standard deviations; "
        f"a large misfit can also mean {_CAUSES}"
    )


def unexplained_power(posterior: Posterior) -> str | None:
    """The best fit leaves far more than a known noise. A track may, while it is lost."""
    inference = inference_of(posterior)
    likelihood, engine = inference.likelihood, inference.engine
    if posterior.prior.motion or posterior.health is not None:
        return None
    if posterior.radar.noise_variance is None and posterior.radar.measures == "complex":
        return None
    evidence = max(hypotheses.log_evidence for hypotheses in inference.belief.mixture.values())
    if likelihood.surely_fits(evidence):
        return None
    best = inference.likeliest.best(likelihood.virtual, 1)
    misfit, coarseness = likelihood.misfit(best), 0.0
    if isinstance(engine, FixedGrid):  # twice what a cell's corner would leave, and so no misfit
        for along, step in zip(np.eye(engine.grid.space.axes), engine.grid.steps, strict=True):
            coarseness += (
                np.abs(likelihood.local_shape(best, along).information).sum() * step**2 / 2
            )
    if misfit.residual <= misfit.allowed + coarseness:
        return None
    excess = misfit.residual / misfit.measurements
    return _distrust(posterior, f"{excess:.3g} times the noise's power unexplained")


def quieter_than_noise(posterior: Posterior) -> str | None:
    """Measurements in other units than the noise variance's say nothing, however good they are."""
    noise, stages = posterior.radar.noise_variance, posterior.history[-16:]
    if noise is None or not stages:
        return None
    in_decibels, powers = posterior.radar.measures == "power_db", []
    for beams, Y in stages:
        power = 10 ** (Y.real / 10) if in_decibels else np.abs(Y) ** 2
        powers.append((power / np.sum(np.abs(beams.W) ** 2, axis=0)[:, None]).ravel())
    read = np.concatenate(powers)
    read = read[~np.isnan(read)]
    if len(read) < 4 or not 0 < read.mean() < _QUIET * noise:
        return None
    return (
        f"the measurements' mean power is {read.mean():.3g}, far below the noise_variance of "
        f"{noise:g}, so they are taken for silence; give it in their units, or as None to learn it"
    )


def steady_misfit(posterior: Posterior) -> str | None:
    """Where levels are learnt they absorb any misfit, so ask whether it is steady, unlike noise."""
    radar = posterior.radar
    learns = radar.noise_variance is None or radar.mismatch != 0
    if radar.measures != "complex" or not learns or not posterior.stages:
        return None
    # One still target's mode is the best fit there is. Particles and tracks may yet find a better.
    if (posterior.prior.motion or posterior.health is not None) and not _found(posterior):
        return None
    steady = not gains_change(posterior.prior)
    residuals = latest_residuals(posterior, same_gains=steady)
    bias = bias_of(radar, residuals)
    hopeless = np.exp(DECIBEL * (mismatch_prior(radar).most_db + _HOPELESS_MISMATCH_DB))
    lenient = radar.mismatch is None or posterior.prior.motion  # a track's own lag is steady too
    allowed = hopeless if lenient else 10 * (radar.mismatch or 0.0)
    if bias.log_odds > _DECISIVE and bias.mismatch > allowed:
        decibels = 10 * np.log10(bias.mismatch)
        return _distrust(posterior, f"a steady error of {decibels:.0f} dB against the targets")
    if steady:
        free = latest_residuals(posterior, same_gains=False)
        excess = residuals.mean_power / (free.mean_power + 1e-300)
        if free.number >= 5 and excess > 3 + 150 / free.number:  # far beyond chance
            return _distrust(posterior, f"{excess:.3g} times more than a new gain at each stage")
    return None


def _distrust(posterior: Posterior, leftover: str) -> str:
    return (
        f"at stage {posterior.stages} the best fit leaves {leftover}, so the estimate is not to be "
        f"trusted; look for {_CAUSES}"
    )


def beyond_the_range(posterior: Posterior, sigmas: float = 2.5) -> str | None:
    """The posterior lies against an end, and the likelihood goes on rising past it."""
    inference = inference_of(posterior)
    if posterior.prior.motion or not inference.belief.mixture:
        return None
    hypotheses, grid = inference.likeliest, inference.engine.grid
    mode, space = hypotheses.directions.take(hypotheses.tuples[hypotheses.mode], 0), grid.space
    reach = grid.margins
    if not any(map(grid.near_an_end, mode.tolist())):
        return None
    best = hypotheses.best(grid.virtual, 1)
    for axis, along in enumerate(np.eye(space.axes)):
        shape = inference.likelihood.local_shape(best, along)
        slope, curvature = shape.gradient[0], np.abs(shape.information[0].diagonal()) + 1e-300
        end = np.where(slope > 0, space.ends[1, axis], space.ends[0, axis])
        past = (np.abs(slope) / curvature - np.abs(end - mode[:, axis])) * np.sqrt(curvature)
        near = np.abs(hypotheses.directions[hypotheses.tuples, axis] - end) < reach[axis]
        if np.any(pressed := (past > sigmas) & (hypotheses.weights @ near > 0.5)):
            return (
                f"the estimate is pressed against an end of the range, at "
                f"{np.degrees(end[pressed][0]):g}°; the target may lie outside "
                f"{('range_deg', 'elevation_range_deg')[axis]}"
            )
    return None


def far_beyond_the_range(posterior: Posterior) -> str | None:
    """As `beyond_the_range`, but sure enough to say in the middle of a run: every few stages."""
    return beyond_the_range(posterior, 5.0) if posterior.stages % 8 == 3 else None


def _found(posterior: Posterior) -> bool:
    """Whether every target is known to within a beamwidth, so that a fit means something."""
    inference, radar = inference_of(posterior), posterior.radar
    space = inference.engine.grid.space
    deviations = summarise(inference.likeliest, space, robust=True).deviation
    return bool(np.all(beamwidths(radar.tx, radar.rx, space) > deviations.T))


EVERY_STAGE: dict[str, Check] = {
    "fit": lambda p: poor_health(p) or unexplained_power(p),
    "range": far_beyond_the_range,
}
"""Quick checks, by what they are about."""

NOW_AND_THEN: dict[str, Check] = {
    "units": quieter_than_noise,
    "offset": steady_offset,
    "fit": steady_misfit,
}
"""Checks that take longer than a stage."""

OF_AN_ESTIMATE: dict[str, Check] = {"range": beyond_the_range, "count": a_target_too_many}
"""Checks that the next few stages might well answer."""
