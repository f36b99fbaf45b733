"""Plane waves across isotropic elements, with their derivatives in angle."""

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel

_TOGETHER = 8  # directions, so that no rotation waits for the one before it

SAME_PLACE = 1e-9
"""Wavelengths within which two positions differ only by rounding."""


def plane_waves(positions: Reals, directions: Reals, order: int) -> Complexes:
    """(derivatives, K, N) for (N, 2) or (N, 3) positions and (K, 1) or (K, 2) directions."""
    if directions.shape[1] == 1:
        line: Complexes = _horizontal(positions, directions[:, 0].copy(), order)
        return line
    if positions.shape[1] == 2:
        positions = np.column_stack([positions, np.zeros(len(positions))])
        positions.flags.writeable = False  # as any array's are, so that the kernel compiles once
    return _oblique(positions, directions.copy(), order)


def snapped(positions: Reals) -> Reals:
    """Positions moved on to an even lattice, along each axis where they miss one only by rounding.

    Even steps let the kernels below turn one phasor, and let two arrays share a short co-array.
    """
    result = positions + 0.0
    for column in result.T:
        gaps = np.diff(np.unique(np.append(column, 0.0)))
        if (gaps > SAME_PLACE).any():
            counts = np.round(column / gaps[gaps > SAME_PLACE].min())
            farthest = np.abs(counts).argmax()
            even = counts * (column[farthest] / counts[farthest]) + 0.0
            if np.abs(even - column).max() < SAME_PLACE:
                column[:] = even
    return result


@kernel
def _horizontal(positions: Reals, azimuths: Reals, order: int) -> Complexes:
    """Evenly spaced elements differ by one rotation, which saves a sine and a cosine each."""
    result = np.empty((order + 1, len(azimuths), len(positions)), np.complex128)
    sines = np.empty(_TOGETHER)
    cosines = np.empty(_TOGETHER)
    waves = np.empty(_TOGETHER, np.complex128)
    turns = np.empty(_TOGETHER, np.complex128)
    for first in range(0, len(azimuths), _TOGETHER):
        some = min(_TOGETHER, len(azimuths) - first)
        for k in range(some):
            sines[k] = 2 * np.pi * np.sin(azimuths[first + k])
            cosines[k] = 2 * np.pi * np.cos(azimuths[first + k])
            waves[k] = turns[k] = 1
        x = y = step_x = step_y = 0.0
        for n in range(len(positions)):
            if abs(positions[n, 0] - x - step_x) + abs(positions[n, 1] - y - step_y) > 1e-12:
                step_x = positions[n, 0] - x
                step_y = positions[n, 1] - y
                for k in range(some):
                    phase = step_x * sines[k] + step_y * cosines[k]
                    turns[k] = complex(np.cos(phase), np.sin(phase))
            x, y = x + step_x, y + step_y
            for k in range(some):
                row = np.uint64(first + k)
                wave = result[0, row, n] = waves[k] = waves[k] * turns[k]
                rate = x * cosines[k] - y * sines[k]
                if order >= 1:
                    result[1, row, n] = complex(-rate * wave.imag, rate * wave.real)
                if order >= 2:
                    result[2, row, n] = (
                        complex(-rate * rate, -(x * sines[k] + y * cosines[k])) * wave
                    )
    return result


@kernel
def _oblique(positions: Reals, directions: Reals, order: int) -> Complexes:
    """The same in three dimensions. A panel has two steps: along a row, and back to the next.

    With ψ an element's phase, the first derivatives are j ψ′ and the second j ψ″ − ψ′ ψ′, times the
    wave.
    """
    rows = (order + 1) * (order + 2) // 2
    result = np.empty((rows, len(directions), len(positions)), np.complex128)
    for k in range(len(directions)):
        sin_az = 2 * np.pi * np.sin(directions[k, 0])
        cos_az = 2 * np.pi * np.cos(directions[k, 0])
        sin_el = np.sin(directions[k, 1])
        cos_el = np.cos(directions[k, 1])
        wave = turn = other_turn = 1 + 0j
        phase = step = other_step = 0.0
        for n in range(len(positions)):
            forward = positions[n, 0] * sin_az + positions[n, 1] * cos_az
            wanted = forward * cos_el + positions[n, 2] * sin_el * (2 * np.pi) - phase
            if abs(wanted - step) > 1e-11:
                step, turn, other_step, other_turn = other_step, other_turn, step, turn
            if abs(wanted - step) > 1e-11:
                step = wanted
                turn = complex(np.cos(wanted), np.sin(wanted))
            phase += step
            wave *= turn
            result[0, k, n] = wave
            if order == 0:
                continue
            sideways = positions[n, 0] * cos_az - positions[n, 1] * sin_az
            by_az = sideways * cos_el
            by_el = positions[n, 2] * cos_el * (2 * np.pi) - forward * sin_el
            result[1, k, n] = complex(-by_az * wave.imag, by_az * wave.real)
            result[2, k, n] = complex(-by_el * wave.imag, by_el * wave.real)
            if order == 2:
                result[3, k, n] = complex(-by_az * by_az, -forward * cos_el) * wave
                result[4, k, n] = complex(-by_az * by_el, -sideways * sin_el) * wave
                result[5, k, n] = complex(-by_el * by_el, -phase) * wave
    return result
