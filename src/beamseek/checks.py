"""Turning users' arguments into trusted values, once, at the edge."""

from numbers import Integral, Real

import numpy as np

from beamseek import limits
from beamseek.errors import InputError
from beamseek.hints import Complexes, Reals

_COMPLEX = np.dtype(complex)


def whole(name: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number; got {value!r}")
    number = int(value)
    if number < least:
        raise InputError(f"{name} must be at least {least}; got {number}")
    if most is not None and number > most:
        raise InputError(f"{name} is {number}, past the limit of {most}")
    return number


def positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive, finite number; got {value!r}")
    if not 1 / limits.MAGNITUDE <= float(value) <= limits.MAGNITUDE:
        raise InputError(
            f"{name} must lie between {1 / limits.MAGNITUDE:g} and {limits.MAGNITUDE:g}; "
            f"got {value!r}"
        )
    return float(value)


def non_negative(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise InputError(f"{name} must be a finite number, and not negative; got {value!r}")
    if float(value) > limits.MAGNITUDE:
        raise InputError(f"{name} must stay under {limits.MAGNITUDE:g}; got {value!r}")
    return float(value)


def numbers(name: str, value: object) -> Complexes:
    """`value` as an array of numbers, not yet checked to be finite."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        value = np.where(value.mask, np.nan, value.data)  # what lies under a mask is no data
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error})") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must hold numbers; got {value!r:.60}")
    return array


def complexes(name: str, value: object) -> Complexes:
    """A finite complex copy of `value`, in C order."""
    if type(value) is np.ndarray and value.dtype == _COMPLEX:  # as in every stage
        array = value.copy()
    else:
        array = np.array(numbers(name, value), dtype=complex, order="C")
    if not np.vdot(array, array).real <= limits.MAGNITUDE**2:  # one quick test, NaN included
        bad = np.argwhere(~np.isfinite(np.atleast_1d(array)))
        if len(bad):
            raise InputError(
                f"{name} holds NaN or infinity at index {bad[0].tolist()}; it must be finite"
            )
        raise InputError(f"{name} is too large: its norm must stay under {limits.MAGNITUDE:g}")
    return array


def reals(name: str, value: object) -> Reals:
    """A finite real copy of `value`."""
    array = complexes(name, value)
    if array.imag.any():
        raise InputError(f"{name} must be real; got complex values")
    return array.real.copy()


def generator(seed: object) -> np.random.Generator:
    """`seed` as a generator. A generator is passed through."""
    if isinstance(seed, np.random.Generator):
        return seed
    if seed is None or isinstance(seed, np.random.SeedSequence):
        return np.random.default_rng(seed)
    return np.random.default_rng(whole("seed", seed, 0))
