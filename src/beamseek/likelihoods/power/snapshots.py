"""Snapshots of power readings, for the linearised likelihood.

Each reading has the gamma density with its true mean m and variance m² / k, which is Nakagami's
approximation to Rice's law. It also covers what Rice's law does not: errors of reading, targets
that beat with one another, and a target that may be anywhere. The parameters log m and log k are
orthogonal, so a reading gives one mean row and one variance row.

With a mismatch the tails are Student's and a reading may be wild, as in `rice`. A fluctuating gain
is integrated out of each snapshot by Laplace's method.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.linearised import (
    Expansion,
    Linearised,
    Snapshots,
    blank,
    secant_curvature,
)
from beamseek.likelihoods.power.rice import GAPS, IN_NULLS, TAIL, WILD, unit_readings
from beamseek.likelihoods.predictive import Gains, independent
from beamseek.model.beams import Stage
from beamseek.numerics import square, times

_FADE_STEPS = 6  # of Newton's method, at most


@dataclass(frozen=True, eq=False)
class PowerSnapshots(Snapshots):
    powers: Reals  # (n,); NaN where nothing was detected
    weights: Reals  # (n,): under one where chains share their noise
    heavy_tails: bool
    coherent: bool  # the targets keep their phases, which are in their responses, and so add up
    weakest: float  # the power under which a reading goes undetected; infinite until one is read

    def folds(self, targets: int) -> bool:
        """Power has no sign to tell the sides apart. A mismatch blunts a steady target's peaks."""
        return self.fluctuating or not self.heavy_tails

    def leaks(self, points: Reals) -> Reals:
        """None are needed, since each reading has an error of its own."""
        return np.empty((len(points), 0, 2))

    @property
    def mean_power(self) -> float:
        read = self.powers[~np.isnan(self.powers)]
        return float(read.mean()) if len(read) else 0.0

    def with_stages(self, stages: Iterable[Stage]) -> Self:
        beams = []
        powers = [self.powers]
        weights = [self.weights]
        for stage in stages:
            W, amplitudes, own_weights = unit_readings(stage)
            beams.append((stage.beams.V, W))
            powers.append(amplitudes**2)
            weights.append(own_weights)
        if not beams:
            return self
        every = np.concatenate(powers)
        return replace(
            self,
            powers=every,
            weights=np.concatenate(weights),
            weakest=float(np.fmin.reduce(every, initial=self.weakest)),
            **self._with_rows(beams),
        )

    def emptied(self) -> Self:
        none = self.powers[:0]
        return replace(self, powers=none, weights=none, **self._without_rows())

    def linearised(self, about: Expansion) -> Linearised:
        fades = self.fluctuating * about.responses.shape[1] * (len(self.edges) - 1)
        result = blank(about, len(self.powers) + fades, len(self.powers))
        _linearise(
            *result,
            about.responses,
            about.perturbations,
            np.exp(about.log_variances),
            about.unfound,
            about.spread_power,
            self.powers,
            self.weights,
            self.edges,
            IN_NULLS * self.row_powers,
            self.weakest,
            self.fluctuating,
            self.coherent,
            self.heavy_tails,
        )
        return result

    def unmeasured_gains(
        self, log_signals: Reals, stds: Reals, noise: Reals, mismatch: Reals
    ) -> Gains:
        """Power says nothing of a gain's phase, so that is taken to be zero."""
        signal = np.exp(log_signals)
        squared_variation = (
            4 / np.pi - 1 if self.fluctuating else np.expm1(np.minimum(stds, 6) ** 2 / 4)
        )
        covariance = independent(signal * squared_variation)
        return Gains(np.sqrt(signal + 0j), covariance, signal, noise, mismatch)

    def carried(self) -> dict[str, Reals]:
        return {"weakest": np.array(self.weakest)}

    def resumed(self, carried: dict[str, Reals]) -> Self:
        return replace(self, weakest=float(carried["weakest"]))


@kernel
def _density(
    power: float, mean: float, shape: float, threshold: float, heavy_tails: bool
) -> tuple[float, float, float, float]:
    """The log density of log r, its score and curvature in log m, and its score in log k."""
    if np.isnan(power):  # the chance to fall under the threshold, as a logistic in the log power
        steepness = 1.7 * np.sqrt(shape)
        below = 1 / (1 + np.exp(min(steepness * np.log(mean / threshold), 50.0)))
        chance = GAPS + (1 - GAPS) * below
        score = -steepness * (1 - GAPS) * below * (1 - below) / chance
        return np.log(chance), score, score**2 / 2 + 1e-12, 0.0
    ratio = max(power / mean, 1e-300)
    deviance = shape * (ratio - 1 - np.log(ratio))
    stirling = 1 / (12 * shape)  # by Stirling's series, the peak is √(2k / π) exp(−this)
    curvature = shape * secant_curvature(ratio)
    if not heavy_tails:
        peak = np.log(2 * shape / np.pi) / 2 - stirling
        return peak - deviance, shape * (ratio - 1), curvature, 0.5 + stirling - deviance
    decay = TAIL / (TAIL + deviance)
    trust = (TAIL + 0.5) / TAIL * decay
    tame = np.sqrt(2 * shape / np.pi * decay) * decay ** int(TAIL) * np.exp(-stirling)
    # The chance that the reading is wild is left out of the score in the mean. A start far from
    # the peak would otherwise take every reading for wild, and never move.
    by_shape = tame / (tame + WILD) * (0.5 + stirling - trust * deviance)
    return np.log(tame + WILD), trust * shape * (ratio - 1), trust * curvature, by_shape


@kernel
def _eliminate(rows: Reals, fades: Reals, size: int, columns: int) -> float:
    """Project the fades' columns out of the `rows`, and return their log determinant.

    The fades become orthonormal, and below their first `size` rows they keep the triangular factor.
    """
    log_det = 0.0
    count = fades.shape[1]
    for target in range(count):
        length = 0.0
        for m in range(size):
            length += fades[m, target] ** 2
        log_det += np.log(length)
        fades[size + target, target] = np.sqrt(length)
        for m in range(size):
            fades[m, target] /= np.sqrt(length)
        for other in range(target + 1, count):
            fades[size + target, other] = _remove(fades, other, fades, target, size)
        for column in range(rows.shape[1] - columns, rows.shape[1]):
            rows[size + target, column] = _remove(rows, column, fades, target, size)
    return log_det


@kernel
def _remove(matrix: Reals, column: int, basis: Reals, along: int, size: int) -> float:
    overlap = 0.0
    for m in range(size):
        overlap += basis[m, along] * matrix[m, column]
    for m in range(size):
        matrix[m, column] -= overlap * basis[m, along]
    return overlap


@kernel
def _linearise(
    value: Reals,
    mean_rows: Reals,
    variance_rows: Reals,
    weight_slope: Reals,
    energy: Reals,
    degrees_of_freedom: Reals,
    responses: Complexes,
    perturbations: Complexes,
    variances: Reals,
    unfound: Reals,
    spread_power: Reals,
    powers: Reals,
    weights: Reals,
    edges: Integers,
    null_powers: Reals,
    weakest: float,
    fluctuating: bool,
    coherent: bool,
    heavy_tails: bool,
) -> None:
    total, count, each, _ = perturbations.shape
    first_variance = count * each
    residual = count * each + count + 2
    longest = 0
    extra = count if fluctuating else 0
    for b in range(len(edges) - 1):
        longest = max(longest, edges[b + 1] - edges[b])
    rows = np.empty((longest + 2 * count, residual + 1))
    fades = np.empty((longest + 2 * count, count))
    shape_scores = np.empty(longest)
    log_fade = np.empty(count)
    step = np.empty(count)
    signals = np.empty(count)
    sizes = np.empty(count)  # their roots
    fields = np.empty(count, np.complex128)
    diffuse = np.empty(count)

    for c in range(total):
        noise = variances[c, count]
        mismatch = variances[c, count + 1]
        threshold = weakest if np.isfinite(weakest) else 10 * noise
        for b in range(len(edges) - 1):
            low = edges[b]
            size = edges[b + 1] - edges[b]
            for target in range(count):
                log_fade[target] = 0.0
            last = not fluctuating
            for attempt in range(_FADE_STEPS + 1):
                last = last or attempt == _FADE_STEPS
                log_density = 0.0
                for target in range(count):
                    fade = np.exp(log_fade[target]) if attempt else 1.0
                    signals[target] = fade * variances[c, target]
                    sizes[target] = np.sqrt(signals[target])

                for m in range(size):
                    n = low + m
                    field = 0j
                    apart = 0.0
                    squares = 0.0
                    floor = noise
                    in_nulls = 0.0
                    for target in range(count):
                        fields[target] = times(sizes[target], responses[c, target, n])
                        own = square(fields[target])
                        field += fields[target]
                        apart += own
                        squares += own * own
                        leak = signals[target] * mismatch * null_powers[n] * (own > 0)
                        diffuse[target] = (
                            leak + signals[target] * unfound[c, target] * spread_power[n]
                        )
                        floor += diffuse[target]
                        in_nulls += leak
                    signal = square(field) if coherent else apart
                    beats = 0.0 if coherent else max(apart * apart - squares, 0.0)
                    mean = signal + floor
                    variance = floor * (floor + 2 * signal) + beats + 2 * mismatch * signal**2
                    variance += 1e-12 * mean**2
                    density, score, curvature, by_shape = _density(
                        powers[n], mean, mean**2 / variance, threshold, heavy_tails
                    )
                    log_density += weights[n] * density
                    shape_scores[m] = weights[n] * by_shape
                    root = np.sqrt(weights[n] * curvature) + 1e-150
                    rows[m, residual] = weights[n] * score / root

                    # Each parameter changes the signal, the floor and the variance.
                    for column in range(0 if last else first_variance, residual):
                        target = (
                            column // each if column < first_variance else column - first_variance
                        )
                        by_signal = by_floor = by_variance = 0.0
                        if target < count:
                            change = times(0.5, fields[target])
                            if column < first_variance:
                                change = perturbations[c, target, column - target * each, n]
                                change = times(sizes[target], change)
                            else:
                                by_floor = diffuse[target]
                            beside = field if coherent else fields[target]
                            by_signal = 2 * (beside.conjugate() * change).real
                            if not coherent:
                                by_variance = 2 * (apart - square(fields[target])) * by_signal
                        elif target == count:
                            by_floor = noise
                        else:
                            by_floor = in_nulls
                            by_variance = 2 * mismatch * signal**2
                        by_variance += (
                            2 * mean * by_floor + (2 * floor + 4 * mismatch * signal) * by_signal
                        )
                        by_mean = (by_signal + by_floor) / mean
                        rows[m, column] = root * by_mean
                        variance_rows[c, n, column] = 2 * by_mean - by_variance / variance

                if fluctuating:  # a fade acts as its target's variance does, under Rayleigh's law
                    for target in range(count):
                        fade = np.exp(log_fade[target])
                        root = np.sqrt(secant_curvature(fade))
                        log_density += log_fade[target] - fade + 1  # Laplace's integral is then one
                        for m in range(size):
                            fades[m, target] = rows[m, first_variance + target]
                        for other in range(count):
                            fades[size + other, target] = root * (other == target)
                        for column in range(residual):
                            rows[size + target, column] = 0.0
                        rows[size + target, residual] = (1 - fade) / root
                    log_density -= (
                        _eliminate(rows, fades, size + count, residual + 1 if last else 1) / 2
                    )
                if last:
                    break
                gain = 0.0
                for target in range(count - 1, -1, -1):
                    step[target] = rows[size + count + target, residual]
                    gain += step[target] ** 2
                    for other in range(target + 1, count):
                        step[target] -= fades[size + count + target, other] * step[other]
                    step[target] /= fades[size + count + target, target]
                    log_fade[target] += min(max(step[target], -4.0), 4.0)
                last = gain < 0.3

            value[c] += log_density
            for m in range(size + extra):
                for column in range(residual + 1):
                    mean_rows[c, low + b * extra + m, column] = rows[m, column]
                energy[c] += rows[m, residual] ** 2
            for m in range(size):
                n = low + m
                if np.isnan(powers[n]):
                    for column in range(residual):
                        variance_rows[c, n, column] = 0.0
                    continue
                degrees_of_freedom[c] += weights[n]
                for target in range(extra):  # the part of the reading that the fades took up
                    shape_scores[m] -= fades[m, target] ** 2 / 2
                ratio = max(1 - 2 * shape_scores[m] / weights[n], 1.0)
                root = np.sqrt(weights[n] * secant_curvature(ratio) / 2)
                variance_rows[c, n, residual] = shape_scores[m] / root
                for column in range(residual):
                    if column >= first_variance:
                        weight_slope[c, column] += variance_rows[c, n, column] / len(powers)
                    variance_rows[c, n, column] *= root
