"""A model that does not explain the measurements, or an estimate that misses the best fit."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from beamseek.diagnostics.channels import inverted_channels
from beamseek.diagnostics.out_of_range import recording_beyond_the_range
from beamseek.diagnostics.whole_array import EXPLAINS, Fit, Scanner, Spectrum
from beamseek.distributions.hypotheses import Batch
from beamseek.distributions.weights import normalised
from beamseek.engines.base import latest_stages
from beamseek.engines.refinement import refined_cells
from beamseek.hints import Complexes, Reals
from beamseek.likelihoods import likelihood_for
from beamseek.likelihoods.gaussian.elimination import left_by_free_gains
from beamseek.model.beams import Stage, receive_basis
from beamseek.model.prior import gains_change
from beamseek.model.steering import Steering
from beamseek.posterior.estimate import Estimate
from beamseek.posterior.posterior import Posterior, engine_of

_DECISIVE = 14.0  # nats, which chance gives about once in 10⁶ times
# Errors of 30° at every element are a mismatch of −6 dB, and random phases show as about −3 dB.
_UNCALIBRATED = 0.25
# A few beams see little of the error, so even a long run may stay short of sure about its size.
_PROBABLE = 0.8
_SURE = 0.95
_FEWEST_SPARE = 5  # complex numbers that no gain explains, from which their mean power is tested
_LATEST = 32  # stages at most, which are tested against a run at least twice as long

# Errors of 10° and 1 dB leave 4% of the signal unexplained, and echoes of −10 dB leave 9%.
_BAD_FIT = 0.2
_FAR = 4  # of the estimate's standard deviations
_NOISE_PEAK = 12  # times the noise; the best of a thousand beams on noise alone seldom gets there
_NOISE_IN_A_BEAM = 4  # likewise, for one beam that was chosen without seeing that noise
_OFTEN = 0.1  # of a track's stages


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
    """The best fit leaves far more than a known noise. The sampler's health says so itself."""
    engine = engine_of(posterior)
    if not engine.likelihood.can_test_fit or engine.health is not None:
        return None
    misfit = engine.misfit()
    if misfit.residual <= misfit.allowed:
        return None
    excess = misfit.residual / misfit.measurements
    return _distrust(posterior, f"{excess:.3g} times the noise's power unexplained")


def steady_misfit(posterior: Posterior) -> str | None:
    """Variances that are learnt absorb any misfit, so ask whether it is steady, unlike noise."""
    radar = posterior.radar
    learns = radar.noise_variance is None or radar.mismatch != 0
    if not learns or not posterior.stages or not engine_of(posterior).has_found_targets:
        return None
    too_large = _uncalibrated if radar.mismatch is None else _more_than_was_given
    return _drifting_gains(posterior) or too_large(posterior) or _has_moved(posterior)


def large_learnt_mismatch(posterior: Posterior) -> str | None:
    """An estimate needs the fit of the array's error anyway, so looking at it costs little."""
    if posterior.radar.mismatch is None and _uncalibrated(posterior):
        return steady_misfit(posterior)  # which names a drifting phase first, if that is the cause
    return None


def _uncalibrated(posterior: Posterior) -> str | None:
    engine = engine_of(posterior)
    correction = engine.correction(engine.count)
    assert correction is not None
    fit = correction.fit
    if fit.weights @ (fit.nodes.mismatch > _UNCALIBRATED) < _PROBABLE:
        return None
    decibels = 10 * np.log10(correction.mismatch)
    return (
        f"at stage {posterior.stages} the mismatch is learnt as {decibels:.0f} dB, so the array is "
        "hardly the one that was described, and the estimate is not to be trusted; its elements "
        "may be shuffled or uncalibrated, or there may be more targets than the prior allows, or "
        "one outside range_deg"
    )


def _more_than_was_given(posterior: Posterior) -> str | None:
    """Whether a mismatch far above the given one explains the latest stages decisively better."""
    engine = engine_of(posterior)
    if not engine.likelihood.measures_phase:
        return None
    fit = engine.array_error_fit(posterior.history)
    most = max(10 * (posterior.radar.mismatch or 0), 1e-10)
    allowed = fit.nodes.mismatch * (1 + fit.nodes.echo_ratio) <= most
    if (
        allowed.any()
        and normalised(fit.nodes.log_masses[allowed])[1] > fit.log_evidence - _DECISIVE
    ):
        return None
    decibels = 20 * np.log10(fit.weights @ np.sqrt(fit.total_mismatches))
    return _distrust(posterior, f"a steady error of {decibels:.0f} dB against the targets")


def _drifting_gains(posterior: Posterior) -> str | None:
    """Whether gains that are said to be constant fit far worse than a new one at each stage."""
    engine = engine_of(posterior)
    if not engine.likelihood.measures_phase or gains_change(posterior.prior):
        return None
    stages = latest_stages(posterior.history)
    if sum(Y.size - engine.count for _, Y in stages) < _FEWEST_SPARE + engine.count:
        return None
    apparent = engine.apparent(engine.count)
    points = apparent.locations(apparent.mode)
    responses, values, sizes = _whitened(stages, engine.grid.steering, points)
    spare = len(values) - len(sizes) * len(points)
    count = spare - points.size
    if min(sizes) <= len(points) or count < _FEWEST_SPARE:
        return None
    steady = left_by_free_gains(responses, values, [len(values)]) / (len(values) - len(points))
    free = left_by_free_gains(responses, values, sizes) / spare
    if steady <= free * (3 + 150 / count):  # far beyond chance
        return None
    ratio = steady / (free + 1e-300)
    return _distrust(posterior, f"{ratio:.3g} times more than a new gain at each stage")


def _has_moved(posterior: Posterior) -> str | None:
    """Whether the latest stages alone decisively put one still target where the posterior does not.

    A long run has dropped every other mode, and would take such a target's signal for more noise.
    """
    prior = posterior.prior
    if prior.motion is not None or prior.counts[-1] > 1 or posterior.stages < 2 * _LATEST:
        return None
    engine = engine_of(posterior)
    grid = engine.grid
    likelihood = likelihood_for(posterior.radar, prior, grid.virtual)
    stages = 0
    while stages < _LATEST and not likelihood.is_long:
        stages += 1
        likelihood = likelihood.with_stage(posterior.history[-stages])
    where_it_was = likelihood.log_likelihood(engine.apparent(1).best(grid.virtual))[0]
    # A target that has moved by half a beam is nearer to some point of the coarse grid.
    coarse = likelihood.log_likelihood(Batch(grid.points, grid.table, grid.tuples(1)[0]))
    if coarse.max() < where_it_was + _DECISIVE / 2:
        return None
    latest = refined_cells(grid, likelihood, 1)[0]
    if latest.log_evidence < max(where_it_was, 0) + _DECISIVE:
        return None
    hypotheses = engine.likeliest
    apart = grid.space.difference(hypotheses.locations(), latest.locations(latest.mode))
    near = np.all(np.abs(apart) < np.maximum(grid.steering.beamwidths / 2, grid.steps), axis=(1, 2))
    if hypotheses.weights @ near > 1 - _SURE:
        return None
    return (
        f"at stage {posterior.stages} the latest {stages} stages put the target elsewhere than "
        "the earlier ones did, so the estimate is not to be trusted; if it can move, give the "
        "prior a motion, and if it was moved, start a new sensor"
    )


def _whitened(
    stages: tuple[Stage, ...], steering: Steering, points: Reals
) -> tuple[Complexes, Complexes, list[int]]:
    """The (L, n) responses to targets at the `points`, the (n,) values, and the stages' sizes.

    Stages of one shape are worked on together, which is several times quicker.
    """
    channels = steering.channels_at(points).reshape(len(points), 1, steering.rx.array.elements, -1)
    each = [(*receive_basis(beams), beams.V, Y) for beams, Y in stages]
    responses, values, sizes = [], [], []
    for _, alike in groupby(each, key=lambda parts: (parts[1].shape, parts[2].shape)):
        basis, transform, V, Y = map(np.array, zip(*alike, strict=True))
        whitened = transform.conj().mT @ Y
        responses.append((basis.conj().mT @ channels @ V).reshape(len(points), -1))
        values.append(whitened.ravel())
        sizes += [whitened[0].size] * len(whitened)
    return np.concatenate(responses, axis=1), np.concatenate(values), sizes


def _distrust(posterior: Posterior, leftover: str) -> str:
    return (
        f"at stage {posterior.stages} the best fit leaves {leftover}, so the estimate is not to be "
        f"trusted; look for {_causes(posterior)}"
    )


def _causes(posterior: Posterior) -> str:
    """What can spoil a fit. A remedy is named only where it is not in use."""
    radar = posterior.radar
    prior = posterior.prior
    noise_is_given = radar.noise_variance is not None
    causes = {
        "more targets than the prior allows": True,
        "one outside range_deg": True,
        "one outside distance_range_wavelengths": prior.distance_range_wavelengths is not None,
        'a phase that drifts between stages (gains="fluctuating")': prior.gains == "constant",
        "targets that move (motion)": prior.motion is None,
        "a wrong noise_variance (None learns it) or gain_variance": noise_is_given,
        "multipath or array errors (mismatch=None learns them)": radar.mismatch is not None,
    }
    return ", ".join(cause for cause, possible in causes.items() if possible) + ", or a wrong array"


# With every element of a recording.


def recording_misfit(spectrum: Spectrum, scanner: Scanner, fit: Fit) -> str | None:
    """Why these targets do not explain the recording, if they do not."""
    targets = len(fit.directions)
    size = scanner.array.elements
    left = spectrum.unexplained(fit.explained, targets)
    if not spectrum.sources or targets >= size:
        return None
    if outside := recording_beyond_the_range(spectrum, scanner, fit):
        return outside
    chance = 1.5 * spectrum.chance(spectrum.sources * (size - 1))
    chance += spectrum.noise * (spectrum.sources > targets) * spectrum.sources
    if left < _BAD_FIT * spectrum.signal + chance:
        return None
    share = min(left / spectrum.signal, 1)
    finding = f"with all elements, the best fit leaves {share:.0%} of the signal unexplained"
    if spectrum.sources == 1 and (inverted := inverted_channels(spectrum, scanner, left)):
        return f"{finding}; {inverted}"
    more = scanner.fit(spectrum.rows, targets + 1)
    testable = 2 * targets + 2 <= size or spectrum.sources > targets  # or else it fits anything
    if testable and spectrum.unexplained(more.explained, targets + 1) < EXPLAINS * left:
        return (
            f"{finding}; sources or echoes at {scanner.places(more)} explain it, "
            f"so try --targets {targets + 1}"
        )
    return (
        f"{finding}; look for more sources or strong echoes, a wrong spacing or order of "
        "elements, channels that need `beamseek calibrate`, or a source that moves (--rate-deg-s)"
    )


def disagreement(spectrum: Spectrum, scanner: Scanner, fit: Fit, estimate: Estimate) -> str | None:
    """A warning if the sensor is sure of directions that the whole array finds clearly worse."""
    allowed = _BAD_FIT * max(spectrum.signal, 0) + 2 * spectrum.chance(len(fit.directions))
    if _power_missed(spectrum.rows, scanner, fit, estimate) <= allowed:
        return None
    return (
        f"with all elements the best fit is at {scanner.places(fit)}, far outside the "
        "estimate's interval; the beams missed a source, so try more --stages or --rx-chains"
    )


def track_faults(
    blocks: Complexes, scanner: Scanner, fits: list[Fit], estimates: list[Estimate]
) -> Iterator[str]:
    """Warnings about a moving source, from each stage's (snapshots, elements) block by itself.

    One block cannot tell noise from the array's error, so a poor array hides its source under
    `_NOISE_PEAK`. A source is therefore also sought where the block before had it.
    """
    _, snapshots, size = blocks.shape
    missed = 0
    at_end = 0
    angles = scanner.space.angle_axes  # one block seldom fixes a distance
    for stage, (block, fit, estimate) in enumerate(zip(blocks, fits, estimates, strict=True)):
        rows = block / np.sqrt(snapshots)
        targets = len(fit.directions)
        noise = (np.sum(np.abs(rows) ** 2) - fit.explained) / max(size - targets, 1)
        allowed = _BAD_FIT * fit.explained + _NOISE_PEAK * noise / np.sqrt(snapshots)
        is_missed = _power_missed(rows, scanner, fit, estimate) > allowed
        if stage and not is_missed:
            before = fits[stage - 1].directions
            again = Fit(before, scanner.explained(rows, before))
            by_chance = _BAD_FIT * fit.explained + _NOISE_IN_A_BEAM * noise / np.sqrt(snapshots)
            is_missed = _power_missed(rows, scanner, again, estimate) > by_chance
        missed += is_missed
        pressed = np.isclose(fit.directions[:, None], scanner.space.ends)[..., angles].any()
        at_end += bool(pressed) and fit.explained > allowed + targets * noise
    if at_end > _OFTEN * len(fits):
        yield (
            f"at {at_end / len(fits):.0%} of the stages, the best fit with all elements is at an "
            "end of the range; widen --range-deg or --elevation-range-deg"
        )
    if missed > _OFTEN * len(fits):
        yield (
            f"at {missed / len(fits):.0%} of the stages, the beams missed a source that all "
            "elements show far outside the interval; look at --plot, and try `beamseek calibrate`, "
            "a wider range, faster motion or a larger --jump-probability"
        )


def _power_missed(rows: Complexes, scanner: Scanner, fit: Fit, estimate: Estimate) -> float:
    """What the fit explains and the estimate does not, if a fitted source is far from them all."""
    if not len(estimate.angles_deg):
        return 0.0
    space = scanner.space
    estimated = space.points_of(estimate)
    stds = np.column_stack([getattr(estimate, each.std_name) for each in space.quantities])
    stds = space.plain.to_internal(stds) / space.stretches(estimated)
    distances = np.abs(scanner.space.difference(fit.directions[:, None], estimated))
    if np.max(distances - _FAR * stds, axis=2).min(axis=1).max() <= 0:
        return 0.0
    return fit.explained - scanner.explained(rows, estimated)
