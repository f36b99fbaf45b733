"""The density of amplitude readings, with the target's own amplitude integrated out.

A reading r of a signal ν in complex noise of variance v has Rice's density. Here v is the noise
floor plus a part that grows with the signal, which stands for errors of reading and of the
patterns. Where there is such a part, Rice's Gaussian tail becomes Student's, and a few readings
may be wild. All densities are of log r.
"""

from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.model.beams import Stage
from beamseek.numerics import exp, lanes_for, log, polynomial

TAIL = 6.0
"""Student's, as half its degrees of freedom. It must be a whole number."""

WILD = 0.02 / 5
"""The density of an outlier: one reading in 50, anywhere within about 40 dB."""

GAPS = 0.1
"""The chance that a reading is missing however strong its signal."""

IN_NULLS = 0.5
"""Of the mismatch, the share that also fills a pattern's nulls."""

# The nodes of the integral over the amplitude. Many readings make its integrand nearly Gaussian.
_NODES = 11
_NODES_FOR_MANY = 7
_MANY = 8
_FIT_STEPS = 4  # of reweighted least squares, which finds where to put those nodes
_PRIOR_TAIL = 3.0  # degrees of freedom of the prior of a power with an unknown offset


class Readings(NamedTuple):
    amplitudes: Reals  # (n,); NaN where nothing was detected
    weights: Reals  # (n,): under one where chains share their noise
    edges: Integers  # the readings from edges[b] to edges[b + 1] share the target's amplitude
    threshold: float  # the power under which a reading goes undetected


class RiceModel(NamedTuple):
    """P models of the readings, which may share the rows of three (T, n) tables.

    At the amplitude a, a reading has ν = a · pattern and v = floor + a² · spread, where the spread
    is mismatch · exposure + beat.
    """

    pattern: Reals  # (T, n)
    exposure: Reals  # (T, n): the power that an error of the reading scales with
    beat: Reals  # (T, n): the variance of targets that beat with one another
    row: Integers  # (P,): of those tables
    floor: Reals  # (P,)
    mismatch: Reals  # (P,)
    typical_power: float  # a²
    log_power_variance: float  # of a Student prior on log a²; zero for a Rayleigh a
    heavy_tails: bool

    @property
    def spread(self) -> Reals:
        """(P, n)."""
        return np.asarray(self.mismatch[:, None] * self.exposure[self.row] + self.beat[self.row])


class AmplitudeFit(NamedTuple):
    """Each (P,). All but the first are of the latest block."""

    log_likelihood: Reals
    amplitude: Reals  # the posterior mean of a
    power: Reals  # and that of a²


def unit_readings(stage: Stage) -> tuple[Complexes, Reals, Reals]:
    """W with columns of unit length, the amplitudes through those, and each reading's weight.

    Noise enters before the combiner, so chains share it as far as their beams overlap.
    """
    lengths = np.sqrt(np.vecdot(stage.beams.W.T, stage.beams.W.T).real)
    W = stage.beams.W / lengths
    amplitudes = (10 ** (stage.Y.real.T / 20) / lengths).ravel()
    copies = (np.abs(W.conj().T @ W) ** 2).sum(axis=0)
    return W, amplitudes, np.concatenate(stage.beams.V.shape[1] * [1 / copies])


def fitted_amplitude(readings: Readings, model: RiceModel) -> AmplitudeFit:
    return AmplitudeFit._make(_fitted(*(*readings, *model)))


def _bessel_series() -> tuple[float, ...]:
    """e⁻ˣ I₀(x) / √(1 − u) as a polynomial in u = x / (x + 2). It is good to a relative 10⁻⁴."""
    terms = 12
    u = (1 + np.cos(np.pi * (np.arange(terms) + 0.5) / terms)) / 2  # Chebyshev's nodes
    x = 2 * u / (1 - u)
    return tuple(np.linalg.solve(np.vander(u), np.exp(-x) * np.i0(x) / np.sqrt(1 - u)).tolist())


_BESSEL_SERIES = _bessel_series()


@kernel
def _peak_density(r: float, signal: float, variance: float) -> float:
    """Rice's density, without its factor exp(−(r − ν)² / v)."""
    inverse = 1 / (variance * (r * signal + variance))
    bessel = polynomial(_BESSEL_SERIES, r * signal * variance * inverse)
    return float(2 * r * r * bessel * np.sqrt(inverse))


@kernel
def _chance_of_gap(threshold: float, signal: float, variance: float) -> float:
    """A reading is lost, or falls under the threshold. A logistic stands for Marcum's Q."""
    margin = (np.sqrt(signal * signal + 0.6 * variance) - np.sqrt(threshold)) / np.sqrt(variance)
    return GAPS + (1 - GAPS) / (1 + exp(2.6 * margin))


@kernel
def _add_log_densities(
    values: Reals,
    r: float,
    weight: float,
    signals: Reals,
    variances: Reals,
    threshold: float,
    heavy_tails: bool,
) -> None:
    """For one reading. The densities take the place of the `signals`."""
    if np.isnan(r):
        for k in range(len(values)):
            signals[k] = _chance_of_gap(threshold, signals[k], variances[k])
    elif heavy_tails:
        for k in range(len(values)):
            tail = TAIL * variances[k] / (TAIL * variances[k] + (r - signals[k]) ** 2)
            cube = tail * tail * tail
            signals[k] = _peak_density(r, signals[k], variances[k]) * tail * cube * cube + WILD
    else:
        for k in range(len(values)):
            values[k] -= weight * (r - signals[k]) ** 2 / variances[k]
            signals[k] = _peak_density(r, signals[k], variances[k])
    for k in range(len(values)):
        values[k] += weight * log(signals[k])


@kernel
def _fitted(
    amplitudes: Reals,
    weights: Reals,
    edges: Integers,
    threshold: float,
    pattern: Reals,
    exposure: Reals,
    beat: Reals,
    row: Integers,
    floor: Reals,
    mismatch: Reals,
    typical: float,
    log_power_variance: float,
    heavy_tails: bool,
) -> Reals:
    """An `AmplitudeFit`, from `Readings` and a `RiceModel`. The models go side by side in lanes."""
    total = len(row)
    fit = np.zeros((3, total))
    rounds, lanes = lanes_for(total)
    patterns = np.empty((len(amplitudes), lanes))
    spreads = np.empty((len(amplitudes), lanes))
    floors = np.empty(lanes)
    for each in range(rounds):
        first = min(each * lanes, total - lanes)
        for lane in range(lanes):
            p = first + lane
            floors[lane] = floor[p]
            fit[0, p] = 0.0
            for n in range(len(amplitudes)):
                patterns[n, lane] = pattern[row[p], n]
                spreads[n, lane] = mismatch[p] * exposure[row[p], n] + beat[row[p], n]
        for b in range(len(edges) - 1):
            some = slice(edges[b], edges[b + 1])
            block = amplitudes[some], weights[some], patterns[some], spreads[some], floors
            peak, precision = _peak(*block, typical, log_power_variance, heavy_tails)
            moments = _integral(
                *block, peak, precision, threshold, typical, log_power_variance, heavy_tails
            )
            for lane in range(lanes):
                fit[0, first + lane] += moments[0, lane]
                fit[1, first + lane] = moments[1, lane]
                fit[2, first + lane] = moments[2, lane]
    return fit


@kernel
def _peak(
    amplitudes: Reals,
    weights: Reals,
    patterns: Reals,
    spreads: Reals,
    floors: Reals,
    typical: float,
    log_power_variance: float,
    heavy_tails: bool,
) -> tuple[Reals, Reals]:
    """One block's likeliest a, by reweighted least squares; and the precision there.

    The log posterior is about 2 · score · a − precision · a².
    """
    lanes = len(floors)
    a = np.zeros(lanes)
    score = np.empty(lanes)
    precision = np.empty(lanes)
    read = 0.0
    for n in range(len(amplitudes)):
        if not np.isnan(amplitudes[n]):
            read += amplitudes[n]
            for lane in range(lanes):
                a[lane] += np.sqrt(patterns[n, lane] ** 2 + spreads[n, lane])
    for lane in range(lanes):
        a[lane] = read / a[lane] if a[lane] > 0 else np.sqrt(typical)

    for _ in range(_FIT_STEPS):
        for lane in range(lanes):
            score[lane] = precision[lane] = 0.0
        for n in range(len(amplitudes)):
            for lane in range(0 if np.isnan(amplitudes[n]) else lanes):
                variance = floors[lane] + a[lane] ** 2 * spreads[n, lane]
                gain = patterns[n, lane]
                r = np.sqrt(max(amplitudes[n] ** 2 - variance / 2, 0.0))
                weight = weights[n] / (variance + heavy_tails / TAIL * (r - a[lane] * gain) ** 2)
                score[lane] += weight * gain * r
                precision[lane] += weight * gain * gain
        for lane in range(0 if log_power_variance else lanes):
            precision[lane] += 1 / typical
            root = np.sqrt(score[lane] ** 2 + 2 * precision[lane])
            a[lane] = (score[lane] + root) / (2 * precision[lane])
        for lane in range(lanes if log_power_variance else 0):
            power = a[lane] ** 2
            off = log(typical / power)
            weight = 2 / ((log_power_variance + off * off / _PRIOR_TAIL) * power)
            score[lane] += weight * min(max(np.sqrt(typical), a[lane] / np.e), a[lane] * np.e)
            precision[lane] += weight
            least = min(0.3 / np.sqrt(precision[lane]), a[lane])
            a[lane] = max(score[lane] / precision[lane], least)
    return a, precision


@kernel
def _integral(
    amplitudes: Reals,
    weights: Reals,
    patterns: Reals,
    spreads: Reals,
    floors: Reals,
    peak: Reals,
    precision: Reals,
    threshold: float,
    typical: float,
    log_power_variance: float,
    heavy_tails: bool,
) -> Reals:
    """(3, lanes): one block's log-likelihood, and the means of a and a², by the midpoint rule."""
    lanes = len(floors)
    nodes = _NODES if len(amplitudes) < _MANY else _NODES_FOR_MANY
    a = np.empty((nodes, lanes))
    values = np.empty((nodes, lanes))
    top = np.empty(lanes)
    signals = np.empty(lanes)
    variances = np.empty(lanes)
    scale = _PRIOR_TAIL * log_power_variance
    for node in range(nodes):
        for lane in range(lanes):
            std = 1.25 / np.sqrt(2 * precision[lane])
            low = max(peak[lane] - 4 * std, 0.0)
            step = (peak[lane] + 4.5 * std - low) / nodes
            here = low + (node + 0.5) * step
            a[node, lane] = here
            if log_power_variance:
                off = 1 + log(typical / (here * here)) ** 2 / scale
                values[node, lane] = log(4 * step / (np.pi * np.sqrt(scale) * here * off * off))
            else:
                values[node, lane] = log(2 * here * step / typical) - here * here / typical
        for n in range(len(amplitudes)):
            for lane in range(lanes):
                signals[lane] = a[node, lane] * patterns[n, lane]
                variances[lane] = floors[lane] + a[node, lane] ** 2 * spreads[n, lane]
            _add_log_densities(
                values[node], amplitudes[n], weights[n], signals, variances, threshold, heavy_tails
            )
        for lane in range(lanes):
            top[lane] = max(top[lane], values[node, lane]) if node else values[node, lane]

    moments = np.zeros((3, lanes))
    for node in range(nodes):
        for lane in range(lanes):
            share = exp(values[node, lane] - top[lane])
            moments[0, lane] += share
            moments[1, lane] += share * a[node, lane]
            moments[2, lane] += share * a[node, lane] ** 2
    for lane in range(lanes):
        moments[1, lane] /= moments[0, lane]
        moments[2, lane] /= moments[0, lane]
        moments[0, lane] = top[lane] + log(moments[0, lane])
    return moments
