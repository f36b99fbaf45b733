"""Checking a replay against the whole array, which sees what a few beams cannot."""

from collections.abc import Iterator

import numpy as np

from beamseek.calibration.errors import covered_deg
from beamseek.hints import Complexes, Reals
from beamseek.model.array import is_line
from beamseek.model.directions import Directions
from beamseek.studies.spectrum import Spectrum, spectrum_of
from beamseek.studies.whole_array import Fit, Scanner

# Errors of 10° and 1 dB leave 4% of the signal unexplained, and echoes of −10 dB leave 9%.
_BAD_FIT = 0.2
_EXPLAINS = 0.4  # a cause is named if it leaves under this share of what was unexplained
_DEAD = 0.05  # of the median channel's power
_NOTABLE_OFFSET = 0.02  # of the signal's power; a smaller one is ordinary mismatch


def channel_faults(snapshots: Complexes, scanner: Scanner, targets: int) -> Iterator[str]:
    """What is wrong with the channels, whether or not the targets move."""
    powers = np.mean(np.abs(snapshots) ** 2, axis=0)
    expected = np.mean(np.abs(scanner.steering) ** 2, axis=0)
    weak = (powers < _DEAD * np.median(powers)) & (expected > 0.5 * np.median(expected))
    # Coherent targets can cancel on an element, so each must have an eigenvalue of its own.
    if len(snapshots) >= 8 and weak.any() and spectrum_of(snapshots).sources >= targets:
        yield (
            f"{_channels(weak)} carry under {_DEAD:.0%} of the others' power; check their cables, "
            "or leave them out of the recording and the array"
        )
    if share := _offset_share(snapshots, targets):
        yield (
            f"{share:.0%} of the signal is the same in every snapshot: a DC offset, or a static "
            "leak, which pulls the estimate towards it; --remove-dc subtracts each channel's mean"
        )


def _offset_share(snapshots: Complexes, targets: int) -> float:
    """The share of a constant that the fluctuating targets do not account for, or else zero.

    Where fewer than `targets` fluctuate, the constant may be a target, and is let be.
    """
    if len(snapshots) < 4:
        return 0.0
    mean = snapshots.mean(axis=0)
    varying = spectrum_of(snapshots - mean)
    if varying.sources < max(targets, 1):
        return 0.0
    basis = np.linalg.qr(varying.rows[: varying.sources].T)[0]
    power = np.vdot(mean, mean).real
    apart = power - np.sum(np.abs(mean @ basis.conj()) ** 2)
    # The basis is itself uncertain, and the more so the fainter its sources are beside the mean.
    blur = 1 + 2 * power / np.sum(np.abs(varying.rows[varying.sources - 1]) ** 2)
    signal = power + varying.signal
    notable = apart > max(_NOTABLE_OFFSET * signal, 1.5 * blur * varying.chance(len(mean)))
    return float(power / signal) if notable else 0.0


def misfit(spectrum: Spectrum, scanner: Scanner, fit: Fit) -> str | None:
    """Why these targets do not explain the recording, if they do not."""
    targets = len(fit.directions)
    size = scanner.array.elements
    left = spectrum.unexplained(fit.explained, targets)
    if not spectrum.sources or targets >= size:
        return None
    if outside := _outside(spectrum, scanner, fit):
        return outside
    chance = 1.5 * spectrum.chance(spectrum.sources * (size - 1))
    chance += spectrum.noise * (spectrum.sources > targets) * spectrum.sources
    if left < _BAD_FIT * spectrum.signal + chance:
        return None
    share = min(left / spectrum.signal, 1)
    finding = f"with all elements, the best fit leaves {share:.0%} of the signal unexplained"
    if spectrum.sources == 1 and (inverted := _inverted(spectrum, scanner, left)):
        return f"{finding}; {inverted}"
    more = scanner.fit(spectrum.rows, targets + 1)
    testable = 2 * targets + 2 <= size or spectrum.sources > targets  # or else it fits anything
    if testable and spectrum.unexplained(more.explained, targets + 1) < _EXPLAINS * left:
        return (
            f"{finding}; sources or echoes at {places(more.directions)} explain it, "
            f"so try --targets {targets + 1}"
        )
    return (
        f"{finding}; look for more sources or strong echoes, a wrong spacing or order of "
        "elements, or channels that need `beamseek calibrate`"
    )


def _outside(spectrum: Spectrum, scanner: Scanner, fit: Fit) -> str | None:
    """A warning if directions beyond the range fit clearly better than any within it."""
    array = scanner.array
    within = scanner.directions
    targets = len(fit.directions)
    azimuths = (-90.0, 90.0) if is_line(array) else covered_deg(array)
    wider = [("--range-deg", (tuple(np.radians(azimuths)), *within.ranges[1:]))]
    if not is_line(array) and np.ptp(elevations := np.radians(covered_deg(array, 1))):
        wider += [("--elevation-range-deg", (within.ranges[0], tuple(elevations)))]
        wider += [("--range-deg and --elevation-range-deg", (wider[0][1][0], tuple(elevations)))]
    left = spectrum.unexplained(fit.explained, targets)
    found = []
    for option, ranges in wider:
        best = Scanner(array, Directions(ranges)).fit(spectrum.rows, targets)
        gained = best.explained - fit.explained
        # Errors of the array alone let a free elevation gain a few per cent.
        least = (0.002 if option == "--range-deg" else 0.1) * spectrum.signal
        is_beyond = _beyond(within, best.directions)
        if is_beyond and gained > max((1 - _EXPLAINS) * left, least, 2 * spectrum.chance(targets)):
            found.append((gained - least, option, best))
    if not found:
        return None
    _, option, best = max(found, key=lambda each: each[0])
    return (
        f"a source lies outside the range: with all elements, the best fit is at "
        f"{places(best.directions)}; widen {option}"
    )


def _beyond(within: Directions, directions: Reals) -> bool:
    if directions.shape[1] > within.axes:
        return True
    return not np.allclose(within.difference(within.inside(directions), directions), 0)


def _inverted(spectrum: Spectrum, scanner: Scanner, left: float) -> str | None:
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
        f"at {places(scanner.fit(mended, 1).directions)} fits; give --calibration a gain of -1 "
        "for them"
    )


def surplus(spectrum: Spectrum, scanner: Scanner, fit: Fit) -> str | None:
    """A warning if fewer targets explain the recording as well."""
    targets = len(fit.directions)
    if targets < 2 or not 0 < spectrum.sources < targets or spectrum.snapshots <= 2 * targets:
        return None
    fewer = scanner.fit(spectrum.rows, targets - 1)
    left = spectrum.unexplained(fewer.explained, targets - 1)
    # A target that is not there still explains one dimension of each snapshot's noise.
    gained = fit.explained - fewer.explained
    rounding = 1e-6 * spectrum.signal
    size = scanner.array.elements
    if (
        left > spectrum.chance(size) + rounding
        or gained > spectrum.chance(spectrum.snapshots + 4) + rounding
    ):
        return None
    return (
        f"with all elements, {'one target explains' if targets == 2 else 'fewer targets explain'} "
        f"the data as well as {targets}, at {places(fewer.directions)}; "
        f"try --targets {targets - 1}"
    )


def _channels(marked: Reals) -> str:
    numbers = ", ".join(str(place + 1) for place in np.flatnonzero(marked)[:16])
    return f"the channels in places {numbers} (counted from 1)"


def places(directions: Reals) -> str:
    """(L, axes) directions in radians, as a message should give them."""
    degrees = sorted(np.degrees(directions).tolist())
    return " and ".join(", elevation ".join(f"{angle:.1f}°" for angle in each) for each in degrees)
