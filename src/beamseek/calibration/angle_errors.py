"""The errors of angle that a model leaves, and the level of mismatch that covers them."""

import numpy as np

from beamseek.calibration.models import misfits
from beamseek.calibration.sources import Sources
from beamseek.hints import Complexes, Reals
from beamseek.model.arrays import Array, covered_deg, responses

_MARGIN_DEG = 30.0  # how far past the known angles a scan looks
_LEAST_MISMATCH = 1e-6  # −60 dB; no bench holds still to less
_CHI2_90 = 2.706  # the 90% point of the square of a standard normal
_TAIL_ERROR = 1.77  # the relative standard error of that point from K samples, times √K


def scan_errors_deg(array: Array, matrices: list[Complexes], sources: Sources) -> Reals:
    """(K,): the error of a beam scan in azimuth, with recording k's own matrix on `array`."""
    angles = (sources.angles_deg + 180) % 360 - 180
    low, high = covered_deg(array)
    if np.abs(angles).max() <= 90:  # a flat array cannot tell its back from its front
        low, high = max(low, -90), min(high, 90)
    grid = np.linspace(
        max(low, angles.min() - _MARGIN_DEG), min(high, angles.max() + _MARGIN_DEG), 1441
    )
    elevations = [None] * len(angles) if sources.elevations_deg is None else sources.elevations_deg
    errors = np.empty(len(angles))
    for k, (matrix, elevation) in enumerate(zip(matrices, elevations, strict=True)):
        if k == 0 or matrix is not matrices[k - 1] or elevation != elevations[k - 1]:
            steering = array.response(grid, elevation) @ matrix.T
        fit = -misfits(steering, sources.observed[k])
        # Of grating lobes that fit alike, the nearest is meant.
        peak = np.clip(np.argmax(fit - 1e-5 * np.abs(grid - angles[k])), 1, len(grid) - 2)
        before, at, after = fit[peak - 1 : peak + 2]
        shift = np.clip(0.5 * (after - before) / max(2 * at - before - after, 1e-300), -1, 1)
        errors[k] = grid[peak] + shift * (grid[1] - grid[0]) - angles[k]
    return np.asarray((errors + 180) % 360 - 180)


def mismatch_level(array: Array, matrices: list[Complexes], sources: Sources) -> float:
    """The ρ of e ~ CN(0, ρ I) that accounts for held-out errors, less the recordings' noise.

    Such an e adds (N − 1) ρ / N to the misfit. Its part along the steering vector's derivative
    moves the angle instead, and real echoes have more there, and longer tails, than a Gaussian.
    Where the data show that, ρ is raised until nine in ten of those parts are covered, with a
    margin of one standard error, since few directions show a tail only roughly.
    """
    axes = [
        sources.angles_deg,
        *([] if sources.elevations_deg is None else [sources.elevations_deg]),
    ]
    table = responses(array, np.radians(np.column_stack(axes)), order=1)
    table = np.stack([table[:, k] @ matrix.T for k, matrix in enumerate(matrices)], axis=1)
    size = array.elements
    predicted = table[0]
    observed = sources.observed
    powers = np.sum(np.abs(predicted) ** 2, axis=1)

    unit = predicted / np.sqrt(np.maximum(powers, 1e-300))[:, None]
    slopes = table[1:] - np.sum(unit.conj() * table[1:], axis=2, keepdims=True) * unit
    slopes /= np.maximum(np.linalg.norm(slopes, axis=2, keepdims=True), 1e-150)
    overlaps = np.sum(unit.conj() * observed, axis=1, keepdims=True)
    # The floor keeps one recording that fits nothing from setting the level alone.
    scale = np.exp(-1j * np.angle(overlaps)) / np.maximum(np.abs(overlaps), 0.7)
    relative = (observed - overlaps * unit) * scale * np.sqrt(powers)[:, None]

    spread = np.mean(np.sum(np.abs(relative) ** 2, axis=1)) / (size - 1)
    along = 2 * np.sum(slopes.conj() * relative, axis=2).real ** 2
    noise = float(np.median(sources.noise * powers)) / (size - 1)
    level = spread
    root_count = np.sqrt(len(observed))
    if along.mean() > spread * (1 + 2 * np.sqrt(2) / root_count):  # two standard errors of χ²₁
        tail = np.quantile(along, 0.9, method="median_unbiased") / _CHI2_90
        level = max(spread, tail * (1 + _TAIL_ERROR / root_count))
    return float(max(level - noise, level / len(observed), _LEAST_MISMATCH))
