"""The likelihood's general kernel, written out for one and two targets, whose grids are large."""

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.inference.linear import dot, noise_terms
from beamseek.jit import kernel


@kernel
def one_target(
    seen: Complexes,
    slopes: Complexes,
    tuples: Integers,
    values: Complexes,
    edges: Integers,
    ridge: float,
    energy: float,
    count: int,
) -> tuple[Reals, Reals, Reals, Reals]:
    total, blocks, y = len(tuples), len(edges) - 1, values.reshape(1, -1)
    shaped = total if len(slopes) else 0
    value, gradient = np.empty(total), np.empty((shaped, 1))
    information, turning = np.empty((shaped, 1, 1)), np.empty((shaped, 1))
    for t in range(total):
        k = tuples[t, 0]
        explained = volume = pull = push = sharpness = turn = 0.0
        for b in range(blocks):
            low, high = edges[b], edges[b + 1]
            variance = 1 / (ridge + dot(seen, k, seen, k, low, high).real)
            match = dot(seen, k, y, 0, low, high)
            explained += variance * (match.real**2 + match.imag**2)
            volume -= np.log(variance * ridge)
            if shaped:
                gain, along = variance * match, dot(slopes, k, seen, k, low, high)
                across = dot(slopes, k, slopes, k, low, high).real
                across = max(across - variance * (along.real**2 + along.imag**2), 0.0)
                pull += (gain.conjugate() * (dot(slopes, k, y, 0, low, high) - along * gain)).real
                push += variance * along.real
                sharpness += (gain.real**2 + gain.imag**2) * across
                turn += variance * across
        fit, scale = noise_terms(explained, energy, count)
        value[t] = fit - volume
        if shaped:
            gradient[t, 0] = 2 * (scale * pull - push)
            information[t, 0, 0] = 2 * (scale * sharpness + turn)
            turning[t, 0] = turn / blocks
    return value, gradient, information, turning


@kernel
def _square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def two_targets(
    seen: Complexes,
    slopes: Complexes,
    tuples: Integers,
    values: Complexes,
    edges: Integers,
    ridge: float,
    energy: float,
    count: int,
) -> tuple[Reals, Reals, Reals, Reals]:
    total, blocks, y = len(tuples), len(edges) - 1, values.reshape(1, -1)
    shaped = total if len(slopes) else 0
    explained, value = np.zeros(total), np.zeros(total)
    pull, gradient = np.zeros((shaped, 2)), np.zeros((shaped, 2))
    information, turning = np.zeros((shaped, 2, 2)), np.zeros((shaped, 2))
    own = np.zeros((len(seen), 5), np.complex128)  # what needs only one angle
    for b in range(blocks):
        low, high = edges[b], edges[b + 1]
        for k in range(len(seen)):
            own[k, 0] = ridge + dot(seen, k, seen, k, low, high)
            own[k, 1] = dot(seen, k, y, 0, low, high)
            if shaped:
                own[k, 2] = dot(seen, k, slopes, k, low, high)
                own[k, 3] = dot(slopes, k, slopes, k, low, high)
                own[k, 4] = dot(slopes, k, y, 0, low, high)
        for t in range(total):
            i, j = tuples[t, 0], tuples[t, 1]
            power, other = own[i, 0].real, own[j, 0].real
            first, share = 1 / power, dot(seen, i, seen, j, low, high) * (1 / power)
            second = 1 / max(other - _square(share) * power, ridge, 1e-14 * other)
            left = own[j, 1] - share.conjugate() * own[i, 1]
            explained[t] += first * _square(own[i, 1]) + second * _square(left)
            value[t] += np.log(first * ridge * second * ridge)
            gain_j = second * left
            gain_i = first * own[i, 1] - share * gain_j
            for m in range(2 if shaped else 0):
                k, gain = (j, gain_j) if m else (i, gain_i)
                on_i = dot(seen, i, slopes, j, low, high) if m else own[i, 2]
                on_j = own[j, 2] if m else dot(seen, j, slopes, i, low, high)
                beyond = on_j - share.conjugate() * on_i
                across = max(own[k, 3].real - first * _square(on_i) - second * _square(beyond), 0.0)
                misfit = own[k, 4] - on_i.conjugate() * gain_i - on_j.conjugate() * gain_j
                pull[t, m] += (gain.conjugate() * misfit).real
                push = second * beyond if m else first * on_i - second * share * beyond
                gradient[t, m] -= 2 * push.real
                information[t, m, m] += _square(gain) * across
                turning[t, m] += across * (second if m else first + second * _square(share))
    for t in range(total):
        fit, scale = noise_terms(explained[t], energy, count)
        value[t] += fit
        for m in range(2 if shaped else 0):
            gradient[t, m] += 2 * scale * pull[t, m]
            information[t, m, m] = 2 * (scale * information[t, m, m] + turning[t, m])
            turning[t, m] /= blocks
    return value, gradient, information, turning
