"""The density of amplitude readings, with the target's own amplitude integrated out.

A reading r of a signal ν in complex noise of variance v has Rice's density. Here v is the noise
floor plus a part that grows with the signal, which stands for errors of reading and of the
patterns. Where there is such a part, Rice's Gaussian tail becomes Student's, and a few readings
may be wild. All densities are of log r.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.model.beams import Stage

TAIL = 6.0
"""Student's, as half its degrees of freedom."""

WILD = 0.02 / 5
"""The density of an outlier: one reading in 50, anywhere within about 40 dB."""

GAPS = 0.1
"""The chance that a reading is missing however strong its signal."""

IN_NULLS = 0.5
"""Of the mismatch, the share that also fills a pattern's nulls."""

_NODES = 11  # of the integral over the amplitude
_PRIOR_TAIL = 3.0  # degrees of freedom of the prior of a power with an unknown offset


class Readings(NamedTuple):
    amplitudes: Reals  # (n,); NaN where nothing was detected
    weights: Reals  # (n,): under one where chains share their noise
    edges: Integers  # the readings from edges[b] to edges[b + 1] share the target's amplitude
    threshold: float  # the power under which a reading goes undetected


class RiceModel(NamedTuple):
    """T hypotheses. At amplitude a, reading n has ν = a · pattern and v = floor + a² · spread."""

    pattern: Reals  # (T, n)
    spread: Reals  # (T, n)
    floor: Reals  # (T,)
    log_power: Reals  # (T,): the logarithm of a typical a²
    log_power_variance: Reals | None  # (T,), of a Student prior on log a²; None for a Rayleigh a
    heavy_tails: bool


class AmplitudeFit(NamedTuple):
    """Each (T,). All but the first are of the latest block."""

    log_likelihood: Reals
    amplitude: Reals  # the posterior mean of a
    power: Reals  # and that of a²


def unit_readings(stage: Stage) -> tuple[Complexes, Reals, Reals]:
    """W with columns of unit length, the amplitudes through those, and each reading's weight.

    Noise enters before the combiner, so chains share it as far as their beams overlap.
    """
    lengths = np.linalg.norm(stage.beams.W, axis=0)
    W = stage.beams.W / lengths
    amplitudes = (10 ** (stage.Y.real.T / 20) / lengths).ravel()
    copies = np.sum(np.abs(W.conj().T @ W) ** 2, axis=0)
    return W, amplitudes, np.tile(1 / copies, stage.beams.V.shape[1])


def fitted_amplitude(readings: Readings, model: RiceModel) -> AmplitudeFit:
    variances = np.zeros(0) if model.log_power_variance is None else model.log_power_variance
    fit = np.empty((3, len(model.floor)))
    _integrate(
        fit=fit,
        amplitudes=readings.amplitudes,
        weights=readings.weights,
        edges=readings.edges,
        threshold=readings.threshold,
        pattern=model.pattern,
        spread=model.spread,
        floor=model.floor,
        log_power=model.log_power,
        log_power_variance=variances,
        heavy_tails=model.heavy_tails,
        bessel=_bessel_table(),
    )
    return AmplitudeFit._make(fit)


@cache
def _bessel_table() -> Reals:
    """e⁻ˣ I₀(x) √(1 + 2πx), which stays near one, at even steps of x / (x + 2)."""
    from scipy.special import i0e

    places = np.minimum(np.arange(258) / 256, 1 - 1e-9)
    x = 2 * places / (1 - places)
    return np.asarray(i0e(x) * np.sqrt(1 + 2 * np.pi * x))


@kernel
def _log_density(
    r: float, signal: float, variance: float, threshold: float, heavy_tails: bool, bessel: Reals
) -> float:
    inverse = 1 / variance
    if np.isnan(r):  # the chance of falling under the threshold, with a logistic for Marcum's Q
        margin = (np.sqrt(signal * signal + 0.6 * variance) - np.sqrt(threshold)) * np.sqrt(inverse)
        return float(np.log(GAPS + (1 - GAPS) / (1 + np.exp(min(2.6 * margin, 50.0)))))
    x = 2 * r * signal * inverse
    place = 256 * x / (x + 2)
    low = int(place)
    scaled_bessel = bessel[low] + (place - low) * (bessel[low + 1] - bessel[low])
    peak = 2 * r * r * inverse * scaled_bessel / np.sqrt(1 + 2 * np.pi * x)
    error = (r - signal) ** 2 * inverse
    if not heavy_tails:
        return float(np.log(peak) - error)
    return float(np.log(peak * (1 / (1 + error / TAIL)) ** 7 + WILD))


@kernel
def _integrate(
    fit: Reals,
    amplitudes: Reals,
    weights: Reals,
    edges: Integers,
    threshold: float,
    pattern: Reals,
    spread: Reals,
    floor: Reals,
    log_power: Reals,
    log_power_variance: Reals,
    heavy_tails: bool,
    bessel: Reals,
) -> None:
    """Reweighted least squares finds each block's amplitude, and nodes round it integrate."""
    rayleigh = len(log_power_variance) == 0
    values = np.empty(_NODES)
    for t in range(len(floor)):
        fit[0, t] = 0.0
        typical = np.exp(log_power[t])
        for b in range(len(edges) - 1):
            read = expected = 0.0
            for n in range(edges[b], edges[b + 1]):
                if not np.isnan(amplitudes[n]):
                    read += amplitudes[n]
                    expected += np.sqrt(pattern[t, n] ** 2 + spread[t, n])
            a = read / expected if expected > 0 else np.sqrt(typical)
            precision = 1.0
            for _ in range(4):  # the log posterior is about 2 · score · a − precision · a²
                score = precision = 0.0
                for n in range(edges[b], edges[b + 1]):
                    if not np.isnan(amplitudes[n]):
                        variance = floor[t] + a * a * spread[t, n]
                        gain = pattern[t, n]
                        r = np.sqrt(max(amplitudes[n] ** 2 - variance / 2, 0.0))
                        weight = weights[n] / (variance + heavy_tails * (r - a * gain) ** 2 / TAIL)
                        score += weight * gain * r
                        precision += weight * gain * gain
                if rayleigh:
                    precision += 1 / typical
                    a = (score + np.sqrt(score * score + 2 * precision)) / (2 * precision)
                    continue
                off = log_power[t] - 2 * np.log(a)
                weight = 2 / ((log_power_variance[t] + off * off / _PRIOR_TAIL) * a * a)
                score += weight * a * np.exp(min(max(off / 2, -1.0), 1.0))
                precision += weight
                a = max(score / precision, min(0.3 / np.sqrt(precision), a))

            std = 1.25 / np.sqrt(2 * precision)
            low = max(a - 4 * std, 0.0)
            step = (a + 4.5 * std - low) / _NODES
            top = -np.inf
            for node in range(_NODES):
                a = low + (node + 0.5) * step
                if rayleigh:
                    value = np.log(2 * a * step / typical) - a * a / typical
                else:
                    off = (log_power[t] - 2 * np.log(a)) ** 2 / (
                        _PRIOR_TAIL * log_power_variance[t]
                    )
                    height = 4 / (np.pi * np.sqrt(_PRIOR_TAIL * log_power_variance[t]))
                    value = np.log(height * step / (a * (1 + off) ** 2))
                for n in range(edges[b], edges[b + 1]):
                    signal = a * pattern[t, n]
                    variance = floor[t] + a * a * spread[t, n]
                    value += weights[n] * _log_density(
                        amplitudes[n], signal, variance, threshold, heavy_tails, bessel
                    )
                values[node] = value
                top = max(top, value)
            mass = first = second = 0.0
            for node in range(_NODES):
                a = low + (node + 0.5) * step
                share = np.exp(values[node] - top)
                mass = mass + share
                first = first + share * a
                second = second + share * a * a
            fit[0, t] += top + np.log(mass)
            fit[1, t] = first / mass
            fit[2, t] = second / mass
