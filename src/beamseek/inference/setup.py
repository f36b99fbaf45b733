"""Checking that a radar, a prior and a grid can work together, before anything is allocated."""

import numpy as np

from beamseek import checks, limits
from beamseek.errors import InputError, warn
from beamseek.inference.grid import Grid, shared_grid
from beamseek.model.array import is_line, require_covered
from beamseek.model.prior import Prior, directions_of
from beamseek.model.radar import Radar
from beamseek.model.resolution import ambiguity, beams_across
from beamseek.model.virtual import virtual_array

_CELLS_PER_BEAM = 4
_MOST_PAIRED_CELLS = 1024  # past this, two targets are sampled rather than refined


def checked_grid(radar: Radar, prior: Prior, points: int | None) -> tuple[Grid, bool]:
    """The grid to work on, and whether the posterior must be sampled."""
    if not isinstance(radar, Radar):
        raise InputError(f"radar must be a Radar; got {type(radar).__name__}")
    if not isinstance(prior, Prior):
        raise InputError(f"prior must be a Prior; got {type(prior).__name__}")
    _check_range(radar, prior)
    most = prior.counts[-1]
    if points is None:
        beams = beams_across(radar.tx, radar.rx, directions_of(prior))[0]
        cells = max(int(_CELLS_PER_BEAM * beams), 256 if most == 1 else 64)
    elif most in limits.GRID:
        cells = checks.whole(f"grid (with {most} target{'s' * (most > 1)})", points, 2)
        if cells > limits.GRID[most]:
            raise InputError(
                f"grid is {cells}, past the limit of {limits.GRID[most]} points for {most} "
                f"target{'s' * (most > 1)}; leave it out to let the library refine as needed"
            )
    else:
        raise InputError(
            f"a fixed grid serves at most {max(limits.GRID)} targets, not {most}; leave grid out"
        )
    sampled = points is None and (most > 2 or (most == 2 and cells > _MOST_PAIRED_CELLS))
    _check_receiver(radar, prior, sampled)

    longest = max(radar.tx.elements, radar.rx.elements)
    checks.whole("grid points × elements", cells * longest, 1, limits.TABLE_ENTRIES)
    virtual = virtual_array(radar.tx, radar.rx, directions_of(prior))
    checks.whole("grid points × virtual elements", cells * virtual.size, 1, limits.TABLE_ENTRIES)
    if twins := ambiguity(radar.tx, radar.rx, directions_of(prior)):
        warn(twins)
    return shared_grid(virtual, prior.range_rad, cells), sampled


def _check_range(radar: Radar, prior: Prior) -> None:
    low, high = prior.range_deg
    if is_line(radar.tx) and is_line(radar.rx) and (low < -90 or high > 90):
        raise InputError(
            f"range_deg ({low:g}, {high:g}) must lie within ±90°: "
            "a line array cannot tell front from back"
        )
    for array in (radar.tx, radar.rx):
        require_covered(array, np.array(prior.range_deg), "range_deg")


def _check_receiver(radar: Radar, prior: Prior, sampled: bool) -> None:
    unknown, fluctuating = radar.noise_variance is None, prior.gains == "fluctuating"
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
    if sampled and (unknown or fluctuating):
        raise InputError(
            f"{'an unknown noise_variance' if unknown else 'a fluctuating gain'} works for one "
            f"target, or two within {_MOST_PAIRED_CELLS // _CELLS_PER_BEAM} beamwidths; the "
            f"sampler that these {prior.counts[-1]} targets need assumes constant gains and "
            "known noise"
        )
