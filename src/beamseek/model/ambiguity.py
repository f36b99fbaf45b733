"""Points in range that the arrays cannot tell apart: grating lobes and mirror images."""

from functools import lru_cache

import numpy as np

from beamseek.hints import Reals
from beamseek.model.arrays import is_line, ula
from beamseek.model.coordinates import Space
from beamseek.model.steering import Side, Steering

_ALIKE = 0.999  # the overlap of two unit steering vectors that no practical SNR tells apart
_MAIN_LOBE = 0.9  # the overlap down to which two directions are in one beam
_MOST_POINTS = 10_000  # of the mesh that is searched in several coordinates


@lru_cache(maxsize=8)
def ambiguity(steering: Steering) -> str | None:
    """A warning that names two points in range with the same response, if there are any."""
    if steering.is_separable:
        return _of_one_side(steering.rx) or _of_one_side(steering.tx)
    near_field = steering
    steering = steering.far_field
    space = steering.space
    if np.all(steering.beams_across < 0.01 * space.spans):
        return (
            "with all elements at one point, or within 0.01 wavelengths of it, every angle is "
            "indistinguishable from every other; check the units of positions and carrier, and "
            "that the array extends along x (a vertical line sees only elevation)"
        )
    if space.dimensions > 1:
        twins = _climbed_twins(steering)
    elif is_line(steering.tx.array) and is_line(steering.rx.array):
        twins = _line_twins(steering)
    else:
        twins = _scanned_twins(steering)
    if twins is None or _told_apart_by_curvature(near_field, twins):
        return None

    first, second = (_written(point, space) for point in space.to_public(twins))
    remedy = "narrow " + " or ".join(quantity.range_name for quantity in space.quantities)
    if space.dimensions == 1:
        return (
            f"the element spacing makes {first} and {second} indistinguishable "
            f"(a grating lobe or a mirror image); {remedy}"
        )
    names = " and ".join(f"{quantity.name}s" for quantity in space.quantities)
    return (
        f"the {names} ({first}) and ({second}) are indistinguishable to this array: a line "
        "measures only a cone angle, a flat array has a mirror image, and a sparse one has "
        f"grating lobes; {remedy}"
    )


def _of_one_side(side: Side) -> str | None:
    space = side.own_space
    axes = tuple(range(space.dimensions))
    return ambiguity(Steering(space, Side(ula(1), space, axes), Side(side.array, space, axes)))


def _told_apart_by_curvature(steering: Steering, twins: Reals) -> bool:
    """Whether two directions that are alike in the far field differ at all distances in range."""
    if not steering.space.bends:
        return False
    bends = np.linspace(*steering.space.ranges[-1], int(32 * (1 + steering.beams_across[-1])))
    first, second = (np.column_stack([np.tile(twin, (len(bends), 1)), bends]) for twin in twins)
    return bool(_overlaps(steering, first, second).max() < _ALIKE)


def _written(point: Reals, space: Space) -> str:
    entries = zip(point, space.quantities, strict=True)
    return ", ".join(f"{value:.1f}{quantity.unit.symbol}" for value, quantity in entries)


def _overlaps(steering: Steering, first: Reals, second: Reals) -> Reals:
    """The modulus of the inner product of the unit channels at each two points."""
    overlaps = np.ones((len(first), len(second)))
    for side in (steering.tx, steering.rx):
        left, right = side.responses(first)[0], side.responses(second)[0]
        lengths = np.outer(np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=1))
        overlaps *= np.abs(left.conj() @ right.T) / (lengths + 1e-300)
    return overlaps


def _line_twins(steering: Steering) -> Reals | None:
    """A step in sin φ that turns all elements by whole cycles turns the two ends by whole ones."""
    tx, rx = steering.tx.array, steering.rx.array
    apart = rx.positions_wavelengths[:, :1] - tx.positions_wavelengths[:, 0]
    positions = np.unique(apart.round(9))
    low, high = np.sin(steering.space.ranges[0])
    aperture = np.ptp(positions)
    for step in np.arange(1, aperture * (high - low) - 1e-9) / aperture:
        if abs(np.exp(2j * np.pi * step * positions).mean()) > _ALIKE:
            return np.arcsin([[low], [low + step]])
    return None


def _scanned_twins(steering: Steering) -> Reals | None:
    """Look for a response that leaves its main lobe and then returns."""
    count = int(np.clip(16 * steering.beams_across[0], 64, 2048))
    points = np.linspace(*steering.space.ranges[0], count + 2)[1:-1, None]
    overlaps = _overlaps(steering, points, points)
    left_the_lobe = np.logical_or.accumulate(np.triu(overlaps < _MAIN_LOBE), axis=1)
    short_of_a_turn = points.T - points < 2 * np.pi - 0.5  # the ends of a circle do meet
    overlaps *= left_the_lobe & short_of_a_turn
    first, second = np.unravel_index(overlaps.argmax(), overlaps.shape)
    return points[[first, second]] if overlaps[first, second] > _ALIKE else None


def _climbed_twins(steering: Steering) -> Reals | None:
    """From a few points, climb to the best match that is well away from each."""
    space = steering.space
    most = min(96, _MOST_POINTS ** (1 / space.dimensions))
    counts = np.clip(3 * space.spans / steering.beamwidths, 24, most).astype(int)
    mesh = space.mesh(list(map(np.linspace, space.low, space.high, counts)))
    steps = space.mesh(space.dimensions * [np.linspace(-1, 1, 7)])
    probes = space.low + space.spans * space.mesh(space.dimensions * [np.array([0.1, 0.45, 0.8])])
    away = min(steering.beamwidths.min() / 2, space.spans.min() / 4)
    for probe, overlaps in zip(probes, _overlaps(steering, probes, mesh), strict=True):
        candidates = mesh
        reach = space.spans / counts
        for _ in range(4):
            overlaps = overlaps * (space.squared_distance(candidates, probe) > away**2)
            best = candidates[overlaps.argmax()]
            if overlaps.max() > 1 - 1e-5:
                return np.array([probe, best])
            candidates = space.inside(best + reach * steps)
            reach = reach / 3
            overlaps = _overlaps(steering, probe[None], candidates)[0]
    return None
