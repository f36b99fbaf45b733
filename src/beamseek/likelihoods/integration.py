"""Summing over a quadrature grid of hyperparameters, and drawing from it.

The input is always (G, T): the log posterior mass of each of G nodes, for each of T hypotheses.
"""

import numpy as np

from beamseek.hints import Integers, Reals
from beamseek.jit import kernel
from beamseek.numerics import exp

_REACH = 3  # nodes on each side, through which a sharp peak is interpolated
_TO_POWERS = np.linalg.inv(np.vander(np.arange(-_REACH, _REACH + 1), increasing=True))
_SHARP = 2.0  # the curvature in nats per node squared, up to which a plain sum is good to 10⁻⁴


@kernel
def integrated(log_masses: Reals, even: bool) -> tuple[Reals, Integers]:
    """(T,) each: the logarithm of the sum over the nodes, and the likeliest node.

    Many snapshots make an SNR's posterior narrower than a step. A plain sum would then favour the
    points whose SNR happens to lie on a node. So if the nodes are `even` steps of one variable,
    such a peak is found between them and integrated by Laplace's method.
    """
    nodes, total = log_masses.shape
    top, best = _likeliest(log_masses)
    sums = np.zeros(total)
    for g in range(nodes):
        for t in range(total):
            sums[t] += exp(log_masses[g, t] - top[t])

    powers = np.empty(len(_TO_POWERS))
    for t in range(total):
        g = best[t]
        inside = even and _REACH <= g < nodes - _REACH
        if inside and 2 * top[t] - log_masses[g - 1, t] - log_masses[g + 1, t] > _SHARP:
            for power in range(len(powers)):
                powers[power] = 0.0
                for n in range(len(powers)):
                    powers[power] += _TO_POWERS[power, n] * (log_masses[g - _REACH + n, t] - top[t])
            top[t] += _log_integral_of_peak(powers)
        else:
            top[t] += np.log(sums[t])
    return top, best


@kernel
def _likeliest(log_masses: Reals) -> tuple[Reals, Integers]:
    nodes, total = log_masses.shape
    top = np.empty(total)
    best = np.zeros(total, np.int64)
    top.fill(-np.inf)
    for g in range(nodes):
        for t in range(total):
            best[t] = g if log_masses[g, t] > top[t] else best[t]
            top[t] = max(top[t], log_masses[g, t])
    return top, best


@kernel
def _log_integral_of_peak(powers: Reals) -> float:
    """Of the exponential of a polynomial whose peak is near zero. The constant comes first."""
    x = 0.0
    value = slope = curvature = 0.0
    for _ in range(4):  # steps of Newton's method
        value = slope = half_second = 0.0
        for power in range(len(powers) - 1, -1, -1):
            half_second = half_second * x + slope
            slope = slope * x + value
            value = value * x + powers[power]
        curvature = max(-2 * half_second, 1.0)
        x = min(max(x + slope / curvature, -0.6), 0.6)
    return float(value + np.log(2 * np.pi / curvature) / 2)


def chosen_nodes(log_masses: Reals, uniforms: Reals | None) -> Integers:
    """(T,): a draw from each hypothesis's posterior for (T,) `uniforms`, or else its mode."""
    if uniforms is None:
        return np.asarray(log_masses.argmax(axis=0))
    return _drawn(log_masses, uniforms)


@kernel
def _drawn(log_masses: Reals, uniforms: Reals) -> Integers:
    nodes, total = log_masses.shape
    top = _likeliest(log_masses)[0]
    masses = np.empty(nodes)
    chosen = np.zeros(total, np.int64)
    for t in range(total):
        for g in range(nodes):
            masses[g] = log_masses[g, t] - top[t]
        left = 0.0
        for g in range(nodes):
            masses[g] = exp(masses[g])
            left += uniforms[t] * masses[g]
        while left >= masses[chosen[t]] and chosen[t] < nodes - 1:
            left -= masses[chosen[t]]
            chosen[t] += 1
    return chosen
