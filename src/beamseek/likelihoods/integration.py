"""Summing over a quadrature grid of hyperparameters, and drawing from it.

The input is always (T, G): for each of T hypotheses, the log posterior mass of each of G nodes.
"""

import numpy as np

from beamseek.hints import Integers, Reals
from beamseek.jit import kernel
from beamseek.numerics import exp, total_of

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
    total, nodes = log_masses.shape
    values = np.empty(total)
    best = np.empty(total, np.int64)
    masses = np.empty(nodes)
    powers = np.empty(len(_TO_POWERS))
    for t in range(total):
        logs = log_masses[t]
        best[t] = g = _against_likeliest(logs, masses)
        inside = even and _REACH <= g < nodes - _REACH
        if inside and 2 * logs[g] - logs[g - 1] - logs[g + 1] > _SHARP:
            for power in range(len(powers)):
                powers[power] = 0.0
                for n in range(len(powers)):
                    powers[power] += _TO_POWERS[power, n] * (logs[g - _REACH + n] - logs[g])
            values[t] = logs[g] + _log_integral_of_peak(powers)
        else:
            values[t] = logs[g] + np.log(total_of(masses))
    return values, best


@kernel
def _against_likeliest(logs: Reals, masses: Reals) -> int:
    """One hypothesis's likeliest node. The `masses` are filled in, relative to that node's."""
    best = 0
    top = -np.inf
    for g in range(len(logs)):
        if logs[g] > top:
            best = g
            top = logs[g]
    for g in range(len(logs)):
        masses[g] = exp(logs[g] - top)
    return best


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
        return np.asarray(log_masses.argmax(axis=1))
    return _drawn(log_masses, uniforms)


@kernel
def _drawn(log_masses: Reals, uniforms: Reals) -> Integers:
    total, nodes = log_masses.shape
    masses = np.empty(nodes)
    chosen = np.zeros(total, np.int64)
    for t in range(total):
        _against_likeliest(log_masses[t], masses)
        left = uniforms[t] * total_of(masses)
        while left >= masses[chosen[t]] and chosen[t] < nodes - 1:
            left -= masses[chosen[t]]
            chosen[t] += 1
    return chosen
