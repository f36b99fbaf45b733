"""Plane waves across isotropic elements, with their derivatives in angle."""

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel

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
    sin_az, sin_el = np.sin(directions.T)
    cos_az, cos_el = np.cos(directions.T)

    def wave_vector(x: Reals, y: Reals, z: Reals) -> Reals:
        return np.asarray(2 * np.pi * np.column_stack([x, y, z]))

    forward = wave_vector(cos_el * sin_az, cos_el * cos_az, sin_el)
    table = np.empty(((1, 3, 6)[order], len(directions), len(positions)), complex)
    table[0] = _oblique(positions, forward)
    if order >= 1:
        by_az = wave_vector(cos_el * cos_az, -cos_el * sin_az, 0 * sin_el) @ positions.T
        by_el = wave_vector(-sin_el * sin_az, -sin_el * cos_az, cos_el) @ positions.T
        for row, rates in ((1, by_az), (2, by_el)):
            np.multiply(table[0].imag, -rates, out=table[row].real)
            np.multiply(table[0].real, rates, out=table[row].imag)
    if order == 2:
        mixed = wave_vector(-sin_el * cos_az, sin_el * sin_az, 0 * sin_el) @ positions.T
        table[3] = (-1j * (forward[:, :2] @ positions.T[:2]) - by_az**2) * table[0]
        table[4] = (1j * mixed - by_az * by_el) * table[0]
        table[5] = (-1j * (forward @ positions.T) - by_el**2) * table[0]
    return table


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
    for k in range(len(azimuths)):
        sine = 2 * np.pi * np.sin(azimuths[k])
        cosine = 2 * np.pi * np.cos(azimuths[k])
        wave = turn = 1 + 0j
        x = y = step_x = step_y = 0.0
        for n in range(len(positions)):
            if abs(positions[n, 0] - x - step_x) + abs(positions[n, 1] - y - step_y) > 1e-12:
                step_x = positions[n, 0] - x
                step_y = positions[n, 1] - y
                phase = step_x * sine + step_y * cosine
                turn = complex(np.cos(phase), np.sin(phase))
            x, y = x + step_x, y + step_y
            wave *= turn
            result[0, k, n] = wave
            rate = x * cosine - y * sine
            if order >= 1:
                result[1, k, n] = complex(-rate * wave.imag, rate * wave.real)
            if order >= 2:
                result[2, k, n] = complex(-rate * rate, -(x * sine + y * cosine)) * wave
    return result


@kernel
def _oblique(positions: Reals, wave_vectors: Reals) -> Complexes:
    """The same in three dimensions. A panel has two steps: along a row, and back to the next."""
    result = np.empty((len(wave_vectors), len(positions)), np.complex128)
    for k in range(len(wave_vectors)):
        x = wave_vectors[k, 0]
        y = wave_vectors[k, 1]
        z = wave_vectors[k, 2]
        wave = turn = other_turn = 1 + 0j
        phase = step = other_step = 0.0
        for n in range(len(positions)):
            wanted = positions[n, 0] * x + positions[n, 1] * y + positions[n, 2] * z - phase
            if abs(wanted - step) > 1e-11:
                step, turn, other_step, other_turn = other_step, other_turn, step, turn
            if abs(wanted - step) > 1e-11:
                step = wanted
                turn = complex(np.cos(wanted), np.sin(wanted))
            phase += step
            wave *= turn
            result[k, n] = wave
    return result
