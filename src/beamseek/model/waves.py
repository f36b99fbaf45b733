"""Plane waves across isotropic elements, with their derivatives in angle."""

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel
from beamseek.numerics import lanes_for, phasor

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
    """Evenly spaced elements differ by one rotation, which saves a sine and a cosine each.

    The directions go side by side, in lanes.
    """
    size = len(positions)
    xs = np.empty(size)
    ys = np.empty(size)
    for n in range(size):
        xs[n] = positions[n, 0]
        ys[n] = positions[n, 1]
    result = np.empty((order + 1, len(azimuths), size), np.complex128)
    rounds, lanes = lanes_for(len(azimuths))
    sines = np.empty(lanes)
    cosines = np.empty(lanes)
    turn_re = np.empty(lanes)
    turn_im = np.empty(lanes)
    wave_re = np.empty(lanes)
    wave_im = np.empty(lanes)
    for each in range(rounds):
        first = np.uint64(min(each * lanes, len(azimuths) - lanes))
        for k in range(np.uint64(lanes)):
            direction = phasor(azimuths[first + k] / (2 * np.pi))
            sines[k] = direction.imag
            cosines[k] = direction.real
        for k in range(lanes):
            wave_re[k] = turn_re[k] = 1.0
            wave_im[k] = turn_im[k] = 0.0
        x = y = step_x = step_y = 0.0
        for n in range(size):
            if abs(xs[n] - x - step_x) + abs(ys[n] - y - step_y) > 1e-12:
                step_x = xs[n] - x
                step_y = ys[n] - y
                for k in range(lanes):
                    turn = phasor(step_x * sines[k] + step_y * cosines[k])
                    turn_re[k] = turn.real
                    turn_im[k] = turn.imag
            x += step_x
            y += step_y
            for k in range(lanes):
                wave = complex(wave_re[k], wave_im[k]) * complex(turn_re[k], turn_im[k])
                wave_re[k] = wave.real
                wave_im[k] = wave.imag
            for k in range(np.uint64(lanes)):
                result[0, first + k, n] = complex(wave_re[k], wave_im[k])
        for k in range(np.uint64(lanes if order else 0)):
            sine = 2 * np.pi * sines[k]
            cosine = 2 * np.pi * cosines[k]
            waves = result[0, first + k]
            slopes = result[1, first + k]
            for n in range(size):
                rate = xs[n] * cosine - ys[n] * sine
                slopes[n] = complex(-rate * waves[n].imag, rate * waves[n].real)
            for n in range(size if order == 2 else 0):
                rate = xs[n] * cosine - ys[n] * sine
                phase = xs[n] * sine + ys[n] * cosine
                result[2, first + k, n] = complex(-rate * rate, -phase) * waves[n]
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
