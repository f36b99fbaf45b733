"""Signs that an estimate should not be believed. Each check gives a message, or None.

A sensor's checks see its posterior. A replay also has every element of its recording, and so can
see what the beams missed. Each file holds both kinds for one fault.
"""

from collections.abc import Callable

from beamseek.diagnostics.channels import dead_channels, quieter_than_noise
from beamseek.diagnostics.dc_offset import offset_in_recording, steady_offset
from beamseek.diagnostics.fit import (
    disagreement,
    large_learnt_mismatch,
    poor_health,
    recording_misfit,
    steady_misfit,
    unexplained_power,
)
from beamseek.diagnostics.model_order import (
    a_ghost_target,
    a_target_too_many,
    a_target_too_many_in_recording,
)
from beamseek.diagnostics.out_of_range import beyond_the_range, far_beyond_the_range
from beamseek.diagnostics.whole_array import Scanner, spectrum_of
from beamseek.hints import Complexes
from beamseek.model.prior import Prior
from beamseek.posterior.estimate import Estimate
from beamseek.posterior.posterior import Posterior

Check = Callable[[Posterior], str | None]

EVERY_STAGE: dict[str, Check] = {
    "fit": lambda p: poor_health(p) or unexplained_power(p),
    "range": far_beyond_the_range,
}
"""Quick checks, by what they are about."""

NOW_AND_THEN: dict[str, Check] = {
    "units": quieter_than_noise,
    "offset": steady_offset,
    "fit": steady_misfit,
    "count": a_ghost_target,
}
"""Checks that take longer than a stage."""

OF_AN_ESTIMATE: dict[str, Check] = {
    "range": beyond_the_range,
    "count": a_target_too_many,
    "fit": large_learnt_mismatch,
}
"""Checks that the next few stages might well answer, or that share their work with an estimate."""


def recording_faults(snapshots: Complexes, scanner: Scanner, targets: int) -> list[str]:
    """What is wrong with the channels, whether or not the targets move."""
    faults = dead_channels(snapshots, scanner, targets), offset_in_recording(snapshots, targets)
    return list(filter(None, faults))


def still_scene_fault(
    snapshots: Complexes, scanner: Scanner, prior: Prior, estimate: Estimate
) -> str | None:
    """The first thing, if any, that speaks against these targets standing still in the range."""
    spectrum = spectrum_of(snapshots)
    best = scanner.fit(spectrum.rows, max(len(estimate.angles_deg), 1))
    fault = recording_misfit(spectrum, scanner, best)
    if len(prior.counts) == 1:
        fault = fault or a_target_too_many_in_recording(spectrum, scanner, best)
    return fault or disagreement(spectrum, scanner, best, estimate)
