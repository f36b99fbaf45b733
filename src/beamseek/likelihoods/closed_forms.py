"""The general kernel of `marginal`, written out for one and two targets, whose grids are large."""

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.elimination import dot, eliminate_pair, noise_terms, square


@kernel
def one_target(
    seen: Complexes,
    slopes: Complexes,
    tuples: Integers,
    y: Complexes,
    edges: Integers,
    looks: Reals,
    ridge: float,
    energies: Reals,
    count: float,
) -> tuple[Reals, Reals, Reals, Reals]:
    total = len(tuples)
    blocks = len(looks)
    all_looks = looks.sum()
    shaped = total if len(slopes) else 0
    value = np.empty(total)
    gradient = np.empty((shaped, 1))
    information = np.empty((shaped, 1, 1))
    turning = np.empty((shaped, 1))
    for t in range(total):
        k = tuples[t, 0]
        row = min(t, len(y) - 1)
        explained = log_det = pull = push = sharpness = turn = swell = 0.0
        for b in range(blocks):
            low, high = edges[b], edges[b + 1]
            variance = 1 / (ridge + dot(seen, k, seen, k, low, high).real)
            match = dot(seen, k, y, row, low, high)
            explained += variance * square(match)
            log_det -= looks[b] * np.log(variance * ridge)
            if shaped:
                gain = variance * match
                along = dot(slopes, k, seen, k, low, high)
                across = dot(slopes, k, slopes, k, low, high).real
                across = max(across - variance * square(along), 0.0)
                pull += (gain.conjugate() * (dot(slopes, k, y, row, low, high) - along * gain)).real
                push += looks[b] * variance * along.real
                sharpness += square(gain) * across
                turn += looks[b] * variance * across
                swell += looks[b] * (variance * along.real) ** 2  # the power tells the angle too
        fit, scale = noise_terms(explained, energies[min(t, len(energies) - 1)], count)
        value[t] = fit - log_det
        if shaped:
            gradient[t, 0] = 2 * (scale * pull - push)
            information[t, 0, 0] = 2 * (scale * sharpness + turn + 2 * swell)
            turning[t, 0] = turn / all_looks
    return value, gradient, information, turning


@kernel
def two_targets(
    seen: Complexes,
    slopes: Complexes,
    tuples: Integers,
    y: Complexes,
    edges: Integers,
    looks: Reals,
    ridge: float,
    energies: Reals,
    count: float,
) -> tuple[Reals, Reals, Reals, Reals]:
    total = len(tuples)
    blocks = len(looks)
    all_looks = looks.sum()
    shaped = total if len(slopes) else 0
    explained = np.zeros(total)
    value = np.zeros(total)
    pull = np.zeros((shaped, 2))
    gradient = np.zeros((shaped, 2))
    information = np.zeros((shaped, 2, 2))
    turning = np.zeros((shaped, 2))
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
            overlap = dot(seen, i, seen, j, low, high)
            first, share, second, left = eliminate_pair(
                own[i, 0].real, own[j, 0].real, overlap, own[i, 1], own[j, 1], ridge
            )
            explained[t] += first * square(own[i, 1]) + second * square(left)
            value[t] += looks[b] * np.log(first * ridge * second * ridge)
            gain_j = second * left
            gain_i = first * own[i, 1] - share * gain_j
            for m in range(2 if shaped else 0):
                k, gain = (j, gain_j) if m else (i, gain_i)
                on_i = dot(seen, i, slopes, j, low, high) if m else own[i, 2]
                on_j = own[j, 2] if m else dot(seen, j, slopes, i, low, high)
                beyond = on_j - share.conjugate() * on_i
                across = max(own[k, 3].real - first * square(on_i) - second * square(beyond), 0.0)
                misfit = own[k, 4] - on_i.conjugate() * gain_i - on_j.conjugate() * gain_j
                pull[t, m] += (gain.conjugate() * misfit).real
                push = second * beyond if m else first * on_i - second * share * beyond
                gradient[t, m] -= 2 * looks[b] * push.real
                information[t, m, m] += square(gain) * across
                variance = second if m else first + second * square(share)
                turning[t, m] += looks[b] * across * variance
    for t in range(total):
        fit, scale = noise_terms(explained[t], energies[min(t, len(energies) - 1)], count)
        value[t] += fit
        for m in range(2 if shaped else 0):
            gradient[t, m] += 2 * scale * pull[t, m]
            information[t, m, m] = 2 * (scale * information[t, m, m] + turning[t, m])
            turning[t, m] /= all_looks
    return value, gradient, information, turning
