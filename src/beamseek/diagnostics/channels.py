"""Faults of the receiver's channels: the wrong units, a dead cable, or an inverted sign."""

import numpy as np

from beamseek.diagnostics.whole_array import Scanner, Spectrum, spectrum_of
from beamseek.hints import Complexes, Reals
from beamseek.posterior.posterior import Posterior, engine_of

_QUIET = 0.01  # of the noise's power, which four numbers of noise fall under once in 10⁷ times
_DEAD = 0.05  # of the median channel's power; ordinary gain errors are a few decibels


def quieter_than_noise(posterior: Posterior) -> str | None:
    """Measurements in other units than the noise variance's say nothing, however good they are."""
    noise = posterior.radar.noise_variance
    stages = posterior.history[-16:]
    if noise is None or not stages:
        return None
    likelihood = engine_of(posterior).likelihood
    measured = np.concatenate([Y.ravel() for _, Y in stages])
    noise_gains = [np.vecdot(beams.W.T, beams.W.T).repeat(Y.shape[1]) for beams, Y in stages]
    read = likelihood.powers(measured) / np.concatenate(noise_gains).real
    read = read[~np.isnan(read)]
    if len(read) < 4 or not 0 < read.mean() < _QUIET * noise:
        return None
    return (
        f"the measurements' mean power is {read.mean():.3g}, far below the noise_variance of "
        f"{noise:g}, so they are taken for silence; give it in their units, or as None to learn it"
    )


def dead_channels(snapshots: Complexes, scanner: Scanner, targets: int) -> str | None:
    """Channels of a recording that are far weaker than the array's pattern explains."""
    powers = np.mean(np.abs(snapshots) ** 2, axis=0)
    expected = np.mean(np.abs(scanner.steering) ** 2, axis=0)
    weak = (powers < _DEAD * np.median(powers)) & (expected > 0.5 * np.median(expected))
    # Coherent targets can cancel on an element, so each must have an eigenvalue of its own.
    if len(snapshots) < 8 or not weak.any() or spectrum_of(snapshots).sources < targets:
        return None
    return (
        f"{_channels(weak)} carry under {_DEAD:.0%} of the others' power; check their cables, or "
        f"give --drop-elements {','.join(map(str, np.flatnonzero(weak)))}, which counts from 0 "
        "(in Python, use array.without and delete those columns)"
    )


def inverted_channels(spectrum: Spectrum, scanner: Scanner, left: float) -> str | None:
    """The fewest channels whose change of sign makes one source fit."""
    response = spectrum.rows[0]
    products = response * scanner.steering.conj()
    turned = products * np.exp(-0.5j * np.angle(np.sum(products**2, axis=1, keepdims=True)))
    fits = np.sum(np.abs(turned.real), axis=1) ** 2 / np.sum(np.abs(scanner.steering) ** 2, axis=1)
    flipped = turned.real < 0
    flipped ^= flipped.mean(axis=1, keepdims=True) > 0.5
    lacking = np.vdot(response, response).real - fits
    # A shift of angle can mimic alternate signs, so the best fit need not be the right one.
    good = np.flatnonzero(lacking < 0.25 * left)
    if not good.size:
        return None
    best = good[np.lexsort([lacking[good], flipped[good].sum(axis=1)])[0]]
    mended = spectrum.rows * np.where(flipped[best], -1, 1)
    return (
        f"{_channels(flipped[best])} seem to have the wrong sign, and with that mended one source "
        f"at {scanner.places(scanner.fit(mended, 1))} fits; give --calibration a gain of -1 "
        "for them"
    )


def _channels(marked: Reals) -> str:
    numbers = ", ".join(str(place + 1) for place in np.flatnonzero(marked)[:16])
    return f"the channels in places {numbers} (counted from 1)"
