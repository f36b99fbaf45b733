"""How finely two arrays resolve directions, and which ones they cannot tell apart."""

from functools import lru_cache

import numpy as np

from beamseek.hints import Reals
from beamseek.model.array import Array, is_line, pattern_of, responses
from beamseek.model.directions import Directions

_ALIKE = 0.999  # the overlap of two unit steering vectors that no practical SNR tells apart
_MAIN_LOBE = 0.9


@lru_cache(maxsize=8)
def beams_across(tx: Array, rx: Array, directions: Directions) -> Reals:
    """(axes,): how many of the two arrays' narrowest joint beams fit in each range."""
    apertures = _apertures(tx, directions) + _apertures(rx, directions)
    return np.asarray(apertures * (directions.high - directions.low))


@lru_cache(maxsize=8)
def beamwidths(tx: Array, rx: Array, directions: Directions) -> Reals:
    """(axes,): the width of that beam in radians, and at most the range's."""
    beams = np.maximum(beams_across(tx, rx, directions), 1.0)
    return np.asarray((directions.high - directions.low) / beams)


def _apertures(array: Array, directions: Directions) -> Reals:
    """In wavelengths; for a measured array, those of a uniform one whose response turns as fast."""
    extent = np.ptp(array.positions_wavelengths, axis=0)
    apertures = [np.hypot(extent[0], extent[1])]
    if directions.axes == 2:  # off the horizon, a horizontal aperture sees elevation too
        tilt = np.sin(np.abs(directions.ranges[1]).max())
        apertures.append(np.hypot(extent[2:].sum(), tilt * apertures[0]))
    if pattern_of(array) is None:
        return np.array(apertures)
    knots = [np.linspace(*ends, 512 if directions.axes == 1 else 48) for ends in directions.ranges]
    table = responses(array, directions.mesh(knots), 1)
    value = table[0]
    slopes = table[1:]
    if array.sectors:  # a beam falls from its peak to its first null within 1.4 times its steepest
        rates = np.abs(slopes).max(axis=2) / (np.maximum(np.ptp(np.abs(value), axis=1), 0.1))
        return np.asarray(np.quantile(rates, 0.75, axis=1) / 1.4)
    power = np.sum(np.abs(value) ** 2, axis=1) + 1e-300
    along = np.abs(np.sum(value.conj() * slopes, axis=2)) ** 2 / power
    rates = np.sqrt(np.maximum(np.sum(np.abs(slopes) ** 2, axis=2) - along, 0) / power)
    return np.asarray(np.maximum(apertures, np.quantile(rates, 0.9, axis=1) * np.sqrt(3) / np.pi))


@lru_cache(maxsize=8)
def ambiguity(tx: Array, rx: Array, directions: Directions) -> str | None:
    """A warning that names two directions in range with the same response, if there are any."""
    if np.all(beams_across(tx, rx, directions) < 0.01 * (directions.high - directions.low)):
        return (
            "with all elements at one point, or within 0.01 wavelengths of it, every angle is "
            "indistinguishable from every other; check the units of positions and carrier, and "
            "that the array extends along x (a vertical line sees only elevation)"
        )
    if directions.axes == 2:
        twins = _twins_in_two_angles(tx, rx, directions)
    else:
        twins = (_line_twins if is_line(tx) and is_line(rx) else _scanned_twins)(tx, rx, directions)
    if twins is None:
        return None
    if directions.axes == 1:
        first, second = np.degrees(twins)
        return (
            f"the element spacing makes {first:.1f}° and {second:.1f}° indistinguishable "
            "(a grating lobe or a mirror image); narrow range_deg"
        )
    first, second = (f"({az:.1f}°, {el:.1f}°)" for az, el in np.degrees(twins))
    return (
        f"the azimuths and elevations {first} and {second} are indistinguishable to this array: a "
        "line measures only a cone angle, a flat array has a mirror image, and a sparse one has "
        "grating lobes; narrow range_deg or elevation_range_deg"
    )


def _overlaps(tx: Array, rx: Array, first: Reals, second: Reals) -> Reals:
    """The modulus of the inner product of the unit channels towards each two directions."""
    overlaps = np.ones((len(first), len(second)))
    for array in (tx, rx):
        left, right = (responses(array, each)[0] for each in (first, second))
        lengths = np.outer(np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=1))
        overlaps *= np.abs(left.conj() @ right.T) / (lengths + 1e-300)
    return overlaps


def _line_twins(tx: Array, rx: Array, directions: Directions) -> Reals | None:
    """A step in sin φ that turns all elements by whole cycles turns the two ends by whole ones."""
    apart = rx.positions_wavelengths[:, :1] - tx.positions_wavelengths[:, 0]
    positions = np.unique(apart.round(9))
    low, high = np.sin(directions.ranges[0])
    aperture = np.ptp(positions)
    for step in np.arange(1, aperture * (high - low) - 1e-9) / aperture:
        if abs(np.exp(2j * np.pi * step * positions).mean()) > _ALIKE:
            return np.arcsin([low, low + step])
    return None


def _scanned_twins(tx: Array, rx: Array, directions: Directions) -> Reals | None:
    """Look for a response that leaves its main lobe and then returns."""
    points = int(np.clip(16 * beams_across(tx, rx, directions)[0], 64, 2048))
    angles = np.linspace(*directions.ranges[0], points + 2)[1:-1]
    overlaps = _overlaps(tx, rx, angles, angles)
    left_lobe = np.logical_or.accumulate(np.triu(overlaps < _MAIN_LOBE), axis=1)
    half_turn = angles - angles[:, None] < 2 * np.pi - 0.5  # the ends of a circle do meet
    overlaps *= left_lobe & half_turn
    first, second = np.unravel_index(overlaps.argmax(), overlaps.shape)
    return angles[[first, second]] if overlaps[first, second] > _ALIKE else None


def _twins_in_two_angles(tx: Array, rx: Array, directions: Directions) -> Reals | None:
    """From a few directions, climb to the best match that is well away from each."""
    spans = directions.high - directions.low
    widths = beamwidths(tx, rx, directions)
    counts = np.clip(3 * spans / widths, 24, 96).astype(int)
    knots = [
        np.linspace(*ends, count) for ends, count in zip(directions.ranges, counts, strict=True)
    ]
    mesh = directions.mesh(knots)
    steps = directions.mesh(2 * [np.linspace(-1, 1, 7)])
    probes = directions.low + spans * directions.mesh([np.array([0.1, 0.45, 0.8])] * 2)
    away = min(widths.min() / 2, spans.min() / 4) ** 2  # squared
    for probe, overlaps in zip(probes, _overlaps(tx, rx, probes, mesh), strict=True):
        candidates = mesh
        reach = spans / counts
        for _ in range(4):
            overlaps = overlaps * (directions.squared_distance(candidates, probe) > away)
            best = candidates[overlaps.argmax()]
            if overlaps.max() > 1 - 1e-5:
                return np.array([probe, best])
            candidates = directions.inside(best + reach * steps)
            reach = reach / 3
            overlaps = _overlaps(tx, rx, probe[None], candidates)[0]
    return None
