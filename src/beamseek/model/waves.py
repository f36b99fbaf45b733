"""Plane and spherical waves across isotropic elements, with their derivatives."""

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


def spherical_waves(
    positions: Reals, reference: Reals, points: Reals, order: int, curvature: float
) -> Complexes:
    """(derivatives, K, N), with phases relative to that at the `reference` position.

    Each point is a direction, as for `plane_waves`, and then a number which, times `curvature`, is
    the inverse of its distance from the origin.
    """
    places = np.zeros((3, len(positions) + 1))
    places[: len(reference)] = np.vstack([positions, reference]).T
    return _spherical(places, points.copy(), order, curvature)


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


@kernel
def _spherical(places: Reals, points: Reals, order: int, curvature: float) -> Complexes:
    """The last of the (3, N + 1) `places` is the reference. Derivatives are as in `_oblique`."""
    total, arguments = points.shape
    size = places.shape[1] - 1
    rows = (1, 1 + arguments, (arguments + 1) * (arguments + 2) // 2)[order]
    result = np.empty((rows, total, size), np.complex128)
    paths = np.empty((rows, size + 1))
    along = np.empty((6, size + 1))
    for k in range(total):
        elevation = points[k, 1] if arguments == 3 else 0.0
        _projections(places, points[k, 0], elevation, order, along)
        _excess_paths(places, along, arguments - 1, curvature * points[k, -1], curvature, paths)
        for row in range(rows):
            at_reference = paths[row, size]
            for n in range(size):
                paths[row, n] = at_reference - paths[row, n]
        waves = result[0, k]
        for n in range(size):
            waves[n] = phasor(paths[0, n])
        row = arguments
        for a in range(1, arguments + 1 if order else 0):
            for n in range(size):
                rate = 2 * np.pi * paths[a, n]
                result[a, k, n] = complex(-rate * waves[n].imag, rate * waves[n].real)
            for b in range(a, arguments + 1 if order == 2 else 0):
                row += 1
                for n in range(size):
                    product = 2 * np.pi * paths[a, n] * paths[b, n]
                    result[row, k, n] = 2 * np.pi * complex(-product, paths[row, n]) * waves[n]
    return result


@kernel
def _projections(places: Reals, azimuth: float, elevation: float, order: int, out: Reals) -> None:
    """q = u · p for each place, and then ∂φ, ∂θ, ∂φφ, ∂φθ and ∂θθ of it, up to the `order`."""
    sin_az, cos_az = np.sin(azimuth), np.cos(azimuth)
    sin_el, cos_el = np.sin(elevation), np.cos(elevation)
    for row in range((1, 3, 6)[order]):
        x, y, z = (
            (sin_az * cos_el, cos_az * cos_el, sin_el),
            (cos_az * cos_el, -sin_az * cos_el, 0.0),
            (-sin_az * sin_el, -cos_az * sin_el, cos_el),
            (-sin_az * cos_el, -cos_az * cos_el, 0.0),
            (-cos_az * sin_el, sin_az * sin_el, 0.0),
            (-sin_az * cos_el, -cos_az * cos_el, -sin_el),
        )[row]
        for n in range(places.shape[1]):
            out[row, n] = x * places[0, n] + y * places[1, n] + z * places[2, n]


@kernel
def _excess_paths(
    places: Reals, along: Reals, angles: int, inverse: float, scale: float, out: Reals
) -> None:
    """e = |d u − p| − d, and as many derivatives as `out` has room for.

    With κ = 1 / d the `inverse`, e solves κ e² + 2 e = κ |p|² − 2 q. This form loses no digits in
    the far field, and goes smoothly through κ = 0. Its derivatives follow from that equation, with
    ρ = 1 + κ e. The last argument is κ over `scale`.
    """
    size = places.shape[1]
    last = angles + 1
    squares = np.empty(size)
    shrinks = np.empty(size)  # 1 / ρ
    for n in range(size):
        squares[n] = places[0, n] ** 2 + places[1, n] ** 2 + places[2, n] ** 2
        twice = inverse * squares[n] - 2 * along[0, n]
        ratio = np.sqrt(max(1 + inverse * twice, 1e-12))
        out[0, n] = twice / (1 + ratio)
        shrinks[n] = 1 / ratio
    if len(out) == 1:
        return
    for a in range(1, last):
        for n in range(size):
            out[a, n] = -along[a, n] * shrinks[n]
    for n in range(size):
        out[last, n] = scale * (squares[n] - out[0, n] ** 2) * shrinks[n] / 2
    for n in range(size if len(out) > last + 1 else 0):
        growth = scale * out[0, n] + inverse * out[last, n]  # of ρ, with the last argument
        row = last
        for a in range(1, last):
            for b in range(a, last):
                row += 1
                out[row, n] = -(along[1 + a + b, n] + inverse * out[a, n] * out[b, n]) * shrinks[n]
            row += 1
            out[row, n] = -out[a, n] * growth * shrinks[n]
        out[row + 1, n] = -out[last, n] * (scale * out[0, n] + growth) * shrinks[n]
