"""Checking what a user measured, before it reaches a likelihood."""

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks
from beamseek.errors import InputError
from beamseek.hints import Complexes, Reals
from beamseek.likelihoods.interface import Stage
from beamseek.model.beams import Beams, require_fit
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar

_LOUDEST_DB = 600.0  # so that powers and their squares stay finite
_LIKE_DECIBELS = (
    1.0,
    200.0,
)  # where the largest of some real numbers makes them look like readings
_FOR_POWER = 'for readings in decibels, make the radar with measures="power_db"'


def checked_stage(radar: Radar, prior: Prior, beams: Beams, Y: ArrayLike) -> Stage:
    """With Y as (M_R, M_T), or as (M_R, T) for a block of samples."""
    require_fit(beams, radar)
    given = checks.numbers("Y", Y)
    measured = _readings(given, beams) if radar.measures == "power_db" else _samples(given, beams)
    shape = beams.W.shape[1], beams.V.shape[1]
    if measured.ndim < 2 and 1 in shape and measured.size == max(shape):
        measured = measured.reshape(shape)
    elif measured.shape != shape:
        _require_block(radar, prior, measured.shape, shape)
    measured.flags.writeable = False
    return Stage(beams, measured)


def _samples(given: Complexes, beams: Beams) -> Complexes:
    if given.dtype.kind == "c":
        return checks.complexes("Y", given)
    if np.isnan(given).any():
        raise InputError(
            f"Y holds NaN or infinity; complex samples must be finite, and {_FOR_POWER}"
        )
    largest = np.abs(given).max(initial=0)
    if _LIKE_DECIBELS[0] < largest <= _LIKE_DECIBELS[1] and (
        beams.W.imag.any() or beams.V.imag.any()
    ):
        raise InputError(
            "Y is real, which complex beams do not give, and looks like powers; "
            f"{_FOR_POWER}, and if these are complex samples, pass them as complex numbers"
        )
    return checks.complexes("Y", given)


def _readings(given: Complexes, beams: Beams) -> Reals:
    """−∞ dB is no power at all, so it counts as not detected."""
    if np.any(np.nan_to_num(given.imag)):
        raise InputError(
            'Y is complex, and the radar has measures="power_db"; give 10 log₁₀ |Y|², or make '
            'the radar with measures="complex"'
        )
    decibels = np.where(np.isneginf(given.real), np.nan, given.real).astype(float)
    if np.any(np.abs(decibels) > _LOUDEST_DB):
        most = np.nanmax(np.abs(decibels))
        raise InputError(f"Y reaches {most:g}; it must be in decibels, within ±{_LOUDEST_DB:g}")
    if not beams.W.any(axis=0).all():
        raise InputError("W has a column of zeros; each receive beam must have some weight")
    return decibels


def _require_block(
    radar: Radar, prior: Prior, given: tuple[int, ...], shape: tuple[int, int]
) -> None:
    passive = radar.tx.elements == shape[1] == 1 and radar.measures == "complex"
    block = passive and len(given) == 2 and given[0] == shape[0] and given[1] > 0
    if block and prior.gains == "fluctuating":
        return
    hint = ""
    if given == shape[::-1] or (passive and len(given) == 2 and given[1] == shape[0]):
        hint = "; it looks transposed"
    elif len(given) == 2 and given[0] == shape[0] and given[1] > shape[1] == 1:
        hint = (
            "; a block of samples needs complex measurements, one transmit element and "
            'gains="fluctuating"'
        )
    raise InputError(
        f"Y has shape {given}; it must be {shape}, with a row for each "
        f"receive beam and a column for each transmit beam{hint}"
    )
