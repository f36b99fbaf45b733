"""Checking that a radar and a prior can work together."""

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.model.ambiguity import ambiguity
from beamseek.model.arrays import Array, is_line, reach_of, require_covered, require_positions
from beamseek.model.coordinates import DISTANCE
from beamseek.model.prior import Prior, space_of
from beamseek.model.radar import Radar
from beamseek.model.steering import steering_for


def require_workable(radar: Radar, prior: Prior) -> None:
    if not isinstance(radar, Radar):
        raise InputError(f"radar must be a Radar; got {type(radar).__name__}")
    if not isinstance(prior, Prior):
        raise InputError(f"prior must be a Prior; got {type(prior).__name__}")
    _check_ranges(radar, prior)
    unknown = radar.noise_variance is None
    fluctuating = prior.gains == "fluctuating"
    if unknown and fluctuating and radar.tx_chains * radar.rx_chains == 1:
        raise InputError(
            "one chain cannot find an angle when the level is unknown and the gain is new at each "
            "stage: any angle explains a single number; use two chains, or a known noise "
            "variance (in a replay, --snr-db)"
        )
    if unknown and len(prior.counts) > 1:
        raise InputError(
            "an unknown number of targets needs a known noise_variance: at an unknown level, "
            "no target looks the same as a faint one"
        )
    if prior.motion is not None and len(prior.counts) > 1:
        raise InputError(
            "motion needs a known number of targets: each has a track, and tracks neither begin "
            "nor end; a target that is absent for a while counts as blocked"
        )


def warn_of_set_up(radar: Radar, prior: Prior) -> None:
    if twins := ambiguity(steering_for(radar.tx, radar.rx, space_of(prior))):
        warn(twins)
    if radar.noise_variance is None and prior.gain_variance != 1:
        warn(
            f"gain_variance={prior.gain_variance:g} cannot be used: with noise_variance=None the "
            "measurements have no units, so each target's SNR is learnt instead"
        )
    fades = prior.gains == "fluctuating" and radar.noise_variance is None
    if fades and prior.departure_range_deg is not None and radar.tx_chains == 1:
        warn(
            "one transmit chain says little of a departure when the level is unknown and the gain "
            "is new at each stage; use two transmit chains, or give the noise_variance"
        )


def _check_ranges(radar: Radar, prior: Prior) -> None:
    steering = steering_for(radar.tx, radar.rx, space_of(prior))
    if steering.is_separable and radar.tx.elements == 1:
        raise InputError(
            "departure_range_deg needs a transmit array, and tx has one element, which sends the "
            "same in every direction; give the radar a tx such as ula(8), or leave the range out"
        )
    sides = steering.tx, steering.rx
    for side in sides:
        if side.curvature:
            require_positions(side.array, DISTANCE.range_name)
    for axis, quantity in enumerate(steering.space.quantities):
        name = quantity.range_name
        low, high = getattr(prior, name)
        seen_by = [side for side in sides if axis in side.axes]
        if quantity is DISTANCE:
            _check_distances([side.array for side in seen_by], low)
            continue
        if all(is_line(side.array) for side in seen_by) and (low < -90 or high > 90):
            raise InputError(
                f"{name} ({low:g}, {high:g}) must lie within ±90°: "
                "a line array cannot tell front from back"
            )
        for side in seen_by:
            require_covered(side.array, np.array([low, high]), name, side.axes.index(axis))


def _check_distances(arrays: list[Array], nearest: float) -> None:
    reach = max(map(reach_of, arrays))
    if nearest <= reach:
        raise InputError(
            f"distance_range_wavelengths starts at {nearest:g}, which reaches into the array: its "
            f"farthest element is {reach:.4g} wavelengths from the origin of its positions; start "
            "the range further out, or measure from the array's middle with centred()"
        )
