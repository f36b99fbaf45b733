"""Signs that a posterior should not be believed. Each check gives a message, or None."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from beamseek.hints import Reals
from beamseek.inference.estimate import summarise
from beamseek.inference.offset import steady_offset
from beamseek.inference.posterior import Posterior, inference_of
from beamseek.inference.redundancy import a_target_too_many
from beamseek.inference.sequential import Sequential
from beamseek.inference.whole_run import WholeRun
from beamseek.likelihoods.choice import no_snapshots
from beamseek.likelihoods.interface import normalised
from beamseek.likelihoods.snapshots import Point, Snapshots
from beamseek.likelihoods.variances import NONE
from beamseek.mismatch.fit import ErrorFit
from beamseek.mismatch.modes import Mode, setting_of
from beamseek.model.prior import gains_change

Check = Callable[[Posterior], str | None]

_DECISIVE = 12.0  # nats
_QUIET = 0.01  # of the noise's power, which four numbers of noise fall under once in 10⁷ times
_LATEST = 64  # stages that a check looks at
# Errors of 30° at every element are a mismatch of −6 dB, and random phases show as about −3 dB.
_UNCALIBRATED = 0.25
_SURE = 0.95


def _causes(posterior: Posterior) -> str:
    """What can spoil a fit. A remedy is named only where it is not in use."""
    radar = posterior.radar
    prior = posterior.prior
    causes = {
        "more targets than the prior allows": True,
        "one outside range_deg": True,
        'a phase that drifts between stages (gains="fluctuating")': prior.gains == "constant",
        "targets that move (motion)": prior.motion is None,
        "a wrong noise_variance (None learns it) or gain_variance": radar.noise_variance
        is not None,
        "multipath or array errors (mismatch=None learns them)": radar.mismatch is not None,
    }
    return ", ".join(cause for cause, possible in causes.items() if possible) + ", or a wrong array"


def poor_health(posterior: Posterior) -> str | None:
    if (health := posterior.health) is None or not health.poor:
        return None
    return (
        f"the particles may misrepresent the posterior at stage {posterior.stages}: "
        f"{health.effective_fraction:.0%} are effective, {health.distinct_fraction:.0%} are "
        f"distinct, and the misfit is {health.misfit_sigmas:.1f} standard deviations; "
        f"a large misfit can also mean {_causes(posterior)}"
    )


def unexplained_power(posterior: Posterior) -> str | None:
    """The best fit leaves far more than a known noise. A track may, while it is lost."""
    inference = inference_of(posterior)
    if not isinstance(inference, WholeRun) or posterior.health is not None:
        return None
    likelihood = inference.likelihood
    grid = inference.grid
    if posterior.radar.mismatch is None:  # that takes up any misfit, and has a check of its own
        return None
    if posterior.radar.noise_variance is None and posterior.radar.measures == "complex":
        return None
    evidence = max(hypotheses.log_evidence for hypotheses in inference.belief.mixture.values())
    if likelihood.surely_fits(evidence):
        return None
    best = inference.apparent(inference.count).best(likelihood.virtual, 1)
    misfit = likelihood.misfit(best)
    coarseness = 0.0
    if grid.fixed:  # twice what a cell's corner would leave, and so no misfit
        for along, step in zip(np.eye(grid.space.axes), grid.steps, strict=True):
            coarseness += (
                np.abs(likelihood.local_shape(best, along).information).sum() * step**2 / 2
            )
    if misfit.residual <= misfit.allowed + coarseness:
        return None
    excess = misfit.residual / misfit.measurements
    return _distrust(posterior, f"{excess:.3g} times the noise's power unexplained")


def quieter_than_noise(posterior: Posterior) -> str | None:
    """Measurements in other units than the noise variance's say nothing, however good they are."""
    noise = posterior.radar.noise_variance
    stages = posterior.history[-16:]
    if noise is None or not stages:
        return None
    in_decibels = posterior.radar.measures == "power_db"
    powers = []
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
    """Variances that are learnt absorb any misfit, so ask whether it is steady, unlike noise."""
    radar = posterior.radar
    learns = radar.noise_variance is None or radar.mismatch != 0
    if not learns or not posterior.stages or _still_searching(posterior):
        return None
    too_large = _uncalibrated if radar.mismatch is None else _more_than_was_given
    return _drifting_gains(posterior) or too_large(posterior)


def large_learnt_mismatch(posterior: Posterior) -> str | None:
    """An estimate needs the fit of the array's error anyway, so looking at it costs little."""
    if posterior.radar.mismatch is None and _uncalibrated(posterior):
        return steady_misfit(posterior)  # which names a drifting phase first, if that is the cause
    return None


def _uncalibrated(posterior: Posterior) -> str | None:
    inference = inference_of(posterior)
    correction = inference.correction(inference.count)
    assert correction is not None
    fit = correction.fits[0]
    if fit.weights @ (fit.nodes.mismatch > _UNCALIBRATED) < _SURE:
        return None
    decibels = 10 * np.log10(correction.mismatch)
    return (
        f"at stage {posterior.stages} the mismatch is learnt as {decibels:.0f} dB, so the array is "
        "hardly the one that was described, and the estimate is not to be trusted; its elements "
        "may be shuffled or uncalibrated, or there may be more targets than the prior allows, or "
        "one outside range_deg"
    )


def _fit_of_any_mismatch(posterior: Posterior) -> ErrorFit:
    """To a track's innovations, or to the latest stages at the still targets' best fit."""
    inference = inference_of(posterior)
    if isinstance(inference, Sequential) and inference.now.sensitivity is not None:
        return inference.now.sensitivity.fitted(learnt=True)
    apparent = inference.apparent(inference.count)
    setting = setting_of(posterior.radar, posterior.prior, inference.count, learnt=True)
    best = np.array([apparent.mode])
    scenes = apparent.directions[apparent.tuples[best]]
    gains = inference.expected_gains(apparent, best, scenes, None)
    return Mode.each_near(setting, _latest(posterior, posterior.prior.gains), scenes, gains)[0].fit


def _more_than_was_given(posterior: Posterior) -> str | None:
    """Whether a mismatch far above the given one explains the latest stages decisively better."""
    radar = posterior.radar
    if radar.measures != "complex":
        return None
    fit = _fit_of_any_mismatch(posterior)
    allowed = fit.nodes.mismatch * (1 + fit.nodes.echo_ratio) <= max(
        10 * (radar.mismatch or 0), 1e-10
    )
    if (
        allowed.any()
        and normalised(fit.nodes.log_masses[allowed])[1] > fit.log_evidence - _DECISIVE - 2
    ):
        return None
    decibels = 20 * np.log10(fit.weights @ np.sqrt(fit.total_mismatches))
    return _distrust(posterior, f"a steady error of {decibels:.0f} dB against the targets")


def _drifting_gains(posterior: Posterior) -> str | None:
    if posterior.radar.measures != "complex" or gains_change(posterior.prior):
        return None
    inference = inference_of(posterior)
    directions = inference.apparent(inference.count).best(inference.grid.virtual).directions
    steady, _ = _left_over(_latest(posterior, "constant"), directions)
    free, count = _left_over(_latest(posterior, "fluctuating"), directions)
    if count < 5 or steady <= free * (3 + 150 / count):  # far beyond chance
        return None
    return _distrust(
        posterior, f"{steady / (free + 1e-300):.3g} times more than a new gain at each stage"
    )


def _latest(posterior: Posterior, gains: Literal["constant", "fluctuating"]) -> Snapshots:
    prior = replace(posterior.prior, gains=gains)
    virtual = inference_of(posterior).grid.virtual
    snapshots = no_snapshots(posterior.radar, prior, virtual, errors=True)
    for stage in posterior.history[-_LATEST:]:
        snapshots = snapshots.extended(stage)
    return snapshots


def _left_over(snapshots: Snapshots, directions: Reals) -> tuple[float, float]:
    """The mean power that no gains explain, and the complex numbers that it is the mean of."""
    count = len(directions)
    measurements = snapshots.measurements
    if np.diff(snapshots.edges).min() <= count:
        return 0.0, 0.0
    responses = (snapshots.virtual.table(directions)[0] @ snapshots.rows.T)[None]
    logs = np.append(np.zeros(count + 1), NONE)[None]
    local = snapshots.linearised(
        Point(responses, responses[:, :, None], logs, np.zeros((1, count)), np.zeros(measurements))
    )
    return float(local.energy[0] / local.dimensions[0]), float(
        local.dimensions[0] / 2 - directions.size
    )


def _distrust(posterior: Posterior, leftover: str) -> str:
    return (
        f"at stage {posterior.stages} the best fit leaves {leftover}, so the estimate is not to be "
        f"trusted; look for {_causes(posterior)}"
    )


def beyond_the_range(posterior: Posterior, sigmas: float = 2.5) -> str | None:
    """The posterior lies against an end, and the likelihood goes on rising past it."""
    inference = inference_of(posterior)
    if not isinstance(inference, WholeRun) or not inference.belief.mixture:
        return None
    hypotheses = inference.apparent(inference.count)
    grid = inference.grid
    mode = hypotheses.directions.take(hypotheses.tuples[hypotheses.mode], 0)
    space = grid.space
    reach = grid.margins
    if not any(map(grid.near_an_end, mode.tolist())):
        return None
    best = hypotheses.best(grid.virtual, 1)
    for axis, along in enumerate(np.eye(space.axes)):
        shape = inference.likelihood.local_shape(best, along)
        slope = shape.gradient[0]
        curvature = np.abs(shape.information[0].diagonal()) + 1e-300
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


def _still_searching(posterior: Posterior) -> bool:
    """Whether particles or tracks may yet find a better fit: a target is not known to a beamwidth.

    One still target's mode is the best fit there is.
    """
    if posterior.prior.motion is None and posterior.prior.counts[-1] == 1:
        return False
    inference = inference_of(posterior)
    apparent = inference.apparent(inference.count)
    deviations = summarise(apparent, inference.grid.space, robust=True).deviation
    return not np.all(inference.beamwidths > deviations.T)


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

OF_AN_ESTIMATE: dict[str, Check] = {
    "range": beyond_the_range,
    "count": a_target_too_many,
    "fit": large_learnt_mismatch,
}
"""Checks that the next few stages might well answer, or that share their work with an estimate."""
