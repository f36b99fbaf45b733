"""The steady error in angle that a mismatch leaves when the gains keep changing.

A likelihood of independent looks averages the mismatch away, though it is the same in all of them.
Its posterior is then of the direction in which each target appears. Here the latest looks are
linearised about that direction. The part of the error that looks like a change of angle gives the
bias its variance (the sandwich formula). The rest stays in the residuals from look to look, unlike
noise, and so tells how large the mismatch is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.likelihoods.interface import Stage, normalised
from beamseek.likelihoods.ladder import DECIBEL, learnt_mismatches
from beamseek.model.beams import combiner_basis
from beamseek.model.radar import Radar
from beamseek.model.virtual import channel_rows, unit_channels

_MOST_ROWS = 96  # of residuals, from the latest looks
_MOST_ENTRIES = 2**22  # rows × channel entries × targets
_NOISE_RUNGS_DB = np.arange(-24.0, 12.1, 1.0)  # about the residuals' own level


class Bias(NamedTuple):
    variances: Reals  # (L, axes): of each angle's bias, for a mismatch of one
    mismatches: Reals  # (G,)
    probabilities: Reals  # (G,)
    learnt: float  # the geometric mean that the residuals point to, even if a level was given
    log_odds: float  # of some mismatch against none, from the residuals
    noise: float  # the residuals' mean power
    count: float  # of the residuals

    def offsets(self, count: int, rng: np.random.Generator) -> Reals:
        """(count, L, axes) draws."""
        mismatch = rng.choice(self.mismatches, (count, 1, 1), p=self.probabilities)
        return np.asarray(
            np.sqrt(mismatch * self.variances) * rng.standard_normal((count, *self.variances.shape))
        )


class _Residuals(NamedTuple):
    """What the looks leave once their gains are fitted: values = rows @ errors + noise."""

    rows: Complexes  # (n, L·N_R·N_T)
    values: Complexes  # (n,)
    slopes: Complexes  # (n, L·axes): what a change of each angle would leave
    noise_energy: float  # of further residuals, in which no steady error can show
    noise_count: int


def bias_of(radar: Radar, stages: Sequence[Stage], scenes: Reals, ridges: Reals) -> Bias:
    """From some stages, the (stages, L, axes) directions at each, and the gains' (L,) ridges."""
    (_, count, axes), parts, rows = scenes.shape, [], 0
    most = min(_MOST_ROWS, _MOST_ENTRIES // (count * radar.tx.elements * radar.rx.elements))
    channels = unit_channels(radar.tx, radar.rx, scenes[-1], 1)
    lengths = np.sum(np.abs(channels) ** 2, axis=2)
    along = np.abs(np.sum(channels[0].conj() * channels[1:], axis=2)) ** 2 / lengths[0]
    whole_array = 0.5 / np.maximum(lengths[1:] - along, 0.5).T
    for index in reversed(range(len(stages))):
        if rows >= most:
            break
        if not np.array_equal(scenes[index], scenes[min(index + 1, len(scenes) - 1)]):
            channels = unit_channels(radar.tx, radar.rx, scenes[index], 1)
        parts.append(_residuals(stages[index], channels, ridges))
        rows += len(parts[-1].values)

    mismatches = learnt_mismatches(radar)

    def typical(probabilities: Reals) -> float:
        return float(np.exp(probabilities @ np.log(mismatches)))

    if not rows:
        even = np.full(len(mismatches), 1 / len(mismatches))
        return _with_given(radar, Bias(whole_array, mismatches, even, typical(even), 0.0, 0.0, 0))
    matrix, values, slopes = (np.concatenate([part[n] for part in parts]) for n in range(3))
    matrix, values, slopes = (
        matrix[: 4 * _MOST_ROWS],
        values[: 4 * _MOST_ROWS],
        slopes[: 4 * _MOST_ROWS],
    )
    gram = matrix @ matrix.conj().T
    curvature = (slopes.conj().T @ slopes).real
    estimator = np.linalg.pinv(curvature, 1e-9, hermitian=True) @ slopes.conj().T
    sandwich = np.einsum("in,nm,im->i", estimator, gram, estimator.conj(), optimize=True).real / 2
    variances = np.clip(sandwich.reshape(axes, count).T, whole_array, 30 * whole_array)

    across = np.linalg.qr(slopes, mode="complete")[0][:, slopes.shape[1] :]
    spectrum, vectors = np.linalg.eigh(across.conj().T @ gram @ across)
    powers = np.abs(values @ (across @ vectors).conj()) ** 2
    energy, extra = (
        sum(part.noise_energy for part in parts),
        sum(part.noise_count for part in parts),
    )
    log_evidence = _log_evidence(
        radar, np.maximum(spectrum, 0), powers, energy, extra, np.append(0, mismatches)
    )
    probabilities, log_total = normalised(log_evidence[1:])
    total = len(powers) + extra
    noise = float(powers.sum() + energy) / max(total, 1)
    log_odds = log_total - np.log(len(mismatches)) - log_evidence[0]
    return _with_given(
        radar,
        Bias(variances, mismatches, probabilities, typical(probabilities), log_odds, noise, total),
    )


def _with_given(radar: Radar, bias: Bias) -> Bias:
    if not radar.mismatch:
        return bias
    return bias._replace(mismatches=np.array([radar.mismatch]), probabilities=np.ones(1))


def _residuals(stage: Stage, channels: Complexes, ridges: Reals) -> _Residuals:
    basis, transform = combiner_basis(stage.beams.W)
    rows, count = channel_rows(stage.beams.V, basis), channels.shape[1]
    looks = (stage.Y.T @ transform.conj()).reshape(-1, len(rows)).T
    seen = rows @ channels[0].T
    gains = np.linalg.solve(seen.conj().T @ seen + np.diag(ridges), seen.conj().T @ looks)
    across = np.linalg.qr(seen, mode="complete")[0][:, count:].conj().T
    rows, left = across @ rows, across @ looks
    # A steady error shows only in the part of a block's residuals that follows the gains.
    waveforms, gains = np.linalg.qr(gains.T)
    values = (left @ waveforms.conj()).T.ravel()
    # An element's error turns with the target's own wave, which matters once the target moves.
    errors = np.einsum("kl,nd,ld->knld", gains, rows, np.exp(1j * np.angle(channels[0])))
    slopes = np.einsum("kl,aln->knal", gains, channels[1:] @ rows.T)
    energy = max(float(np.vdot(left, left).real - np.vdot(values, values).real), 0.0)
    shapes = (len(values), channels[0].size), (len(values), count * (len(channels) - 1))
    return _Residuals(
        errors.reshape(shapes[0]),
        values,
        slopes.reshape(shapes[1]),
        energy,
        left.size - len(values),
    )


def _log_evidence(
    radar: Radar, spectrum: Reals, powers: Reals, energy: float, count: int, mismatches: Reals
) -> Reals:
    """(G,): for independent residuals of variance noise + mismatch · spectrum, and `count` of noise alone.

    Even a known noise level gets some room, for what the linearisation leaves out.
    """
    if not powers.sum() + energy:
        return np.zeros(len(mismatches))
    quietest = (powers[: len(powers) // 2 + 1].sum() + energy) / (
        min(len(powers) // 2 + 1, len(powers)) + count
    )
    noises = max(quietest, 1e-20 * powers.sum()) * np.exp(DECIBEL * _NOISE_RUNGS_DB)
    log_prior = np.zeros(len(noises))
    if radar.noise_variance is not None:
        noises = np.append(radar.noise_variance, np.maximum(noises, radar.noise_variance))
        log_prior = np.append(np.log(10 * len(log_prior)), log_prior)
    variances = noises[:, None, None] + mismatches[:, None] * spectrum
    logs = -np.sum(np.log(variances) + powers / variances, axis=2)
    logs += (log_prior - count * np.log(noises) - energy / noises)[:, None]
    return np.asarray(np.logaddexp.reduce(logs, axis=0))
