"""The steady error in angle that a mismatch leaves, where the likelihood does not allow for it.

A likelihood of independent looks averages the mismatch away, though it is the same in all of them.
And an echo from near a target is far from the white error that the likelihood assumes: it moves the
apparent angle much, and leaves little else. So the posterior is of where each target appears.

Here the latest stages are linearised about that direction. The part of an error that looks like a
change of angle gives the bias its variance (the sandwich formula). The rest stays in the residuals
from look to look, unlike noise, and so tells how large the errors of both kinds are.
"""

from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.inference.residuals import Residuals
from beamseek.likelihoods.interface import normalised
from beamseek.likelihoods.mismatch import DECIBEL, mismatch_prior
from beamseek.model.radar import Radar
from beamseek.model.virtual import unit_channels

# Along a steering vector's first two derivatives, echoes add these multiples of the white error.
_ECHOES, _ECHO_CHANCES = np.array([0.0, 5.0, 25.0, 125.0]), np.array([0.3, 0.2, 0.25, 0.25])
_NOISE_RUNGS_DB = np.arange(-12.0, 12.1, 1.0)  # about the quieter residuals' own level
_WORST_BEAMS = 10.0  # times the variance with the whole array; beyond it, noise rules anyway


class Bias(NamedTuple):
    """A mixture of G Gaussians."""

    white: Reals  # (G, L, axes): the variance of each angle's bias, from the white error
    echoes: Reals  # (G, L, axes): and from echoes
    probabilities: Reals  # (G,)
    mismatch: float  # the level that the residuals point to, even if a level was given
    log_odds: float  # of some mismatch against none
    noise: float  # the residuals' mean power
    count: int  # of the residuals

    def offsets(self, count: int, rng: np.random.Generator) -> Reals:
        """(count, L, axes) draws."""
        variances = (self.white + self.echoes)[
            rng.choice(len(self.white), count, p=self.probabilities)
        ]
        return np.asarray(np.sqrt(variances) * rng.standard_normal(variances.shape))


def bias_of(radar: Radar, residuals: Residuals, directions: Reals) -> Bias:
    """For targets that appear at the (L, axes) `directions`."""
    errors, values, slopes, noise_energy, noise_count = residuals
    channels = unit_channels(radar.tx, radar.rx, directions, 2)
    white = errors.reshape(len(values), channels[0].size)
    near = np.einsum("nld,ldk->nlk", errors, _echo_bases(channels))
    near = near.reshape(len(values), near.shape[1] * near.shape[2])
    grams = white @ white.conj().T, near @ near.conj().T
    sensitivities = _sensitivities(slopes, grams, channels[: 1 + directions.shape[1]])

    decibels, chances = mismatch_prior(radar).rungs(1.5)
    levels = np.exp(DECIBEL * decibels)
    evidence = np.array(
        [_log_evidence(radar, residuals, grams[0] + share * grams[1], levels) for share in _ECHOES]
    )
    possible = np.outer(_ECHOES, levels) <= channels.shape[2]  # no echo outshines its target
    log_prior = np.log(np.outer(_ECHO_CHANCES, chances) * possible + 1e-300)
    probabilities, log_total = normalised(evidence + log_prior)
    totals = np.outer(1 + _ECHOES * near.shape[1] / channels[0].size, levels).ravel()
    typical = (probabilities.ravel() @ np.sqrt(totals)) ** 2

    shares, levels = np.repeat(_ECHOES, len(levels)), np.tile(levels, len(_ECHOES))
    if radar.mismatch is not None:  # a level that was given is that of a white error
        shares, levels, probabilities = np.zeros(1), np.array([radar.mismatch]), np.ones(1)
    count = max(len(values) - slopes.shape[1], 0) + noise_count
    return Bias(
        white=levels[:, None, None] * sensitivities[0],
        echoes=(shares * levels)[:, None, None] * sensitivities[1],
        probabilities=probabilities.ravel(),
        mismatch=float(typical),
        log_odds=float(log_total - evidence[0, -1]),
        noise=float(np.vdot(values, values).real + noise_energy)
        / max(len(values) + noise_count, 1),
        count=count,
    )


def _echo_bases(channels: Complexes) -> Complexes:
    """(L, N_R·N_T, k): orthonormal directions in which nearby echoes bend each target's channel."""
    unturned = channels * np.exp(-1j * np.angle(channels[0]))
    return np.asarray(np.linalg.qr(unturned.transpose(1, 2, 0))[0][..., 1:])


def _sensitivities(
    slopes: Complexes, grams: tuple[Complexes, ...], channels: Complexes
) -> list[Reals]:
    """For each kind of error, (L, axes): the variance of the bias at a level of one."""
    lengths = np.sum(np.abs(channels) ** 2, axis=2)
    along = np.abs(np.sum(channels[0].conj() * channels[1:], axis=2)) ** 2 / (lengths[0] + 1e-300)
    whole_array = 0.5 / np.maximum(lengths[1:] - along, 0.5).T
    estimator = (
        np.linalg.pinv((slopes.conj().T @ slopes).real, 1e-9, hermitian=True) @ slopes.conj().T
    )
    variances = (np.sum(estimator @ gram * estimator.conj(), axis=1).real / 2 for gram in grams)
    shape = whole_array.T.shape
    return [
        np.clip(each.reshape(shape).T, whole_array, _WORST_BEAMS * whole_array)
        for each in variances
    ]


def _log_evidence(radar: Radar, residuals: Residuals, gram: Complexes, levels: Reals) -> Reals:
    """(G,): of residuals with the covariance noise · I + level · gram, at unknown angles.

    A change of angle takes up only the in-phase part of each slope, so the quadrature part counts
    too, as half a complex number. Even a known noise level gets some room, for what the
    linearisation leaves out.
    """
    _, values, slopes, energy, count = residuals
    basis, angles = np.linalg.qr(slopes, mode="complete"), min(slopes.shape)
    inside, across = basis.Q[:, :angles], basis.Q[:, angles:]
    spectrum, vectors = np.linalg.eigh(across.conj().T @ gram @ across)
    powers, halves = np.abs(values @ (across @ vectors).conj()) ** 2, np.ones(len(spectrum))
    if len(values) >= slopes.shape[1] and np.all(basis.R.diagonal()):
        estimator = np.linalg.pinv(basis.R[:angles]) @ inside.conj().T
        estimator /= np.linalg.norm(estimator, axis=1, keepdims=True) + 1e-300
        powers = np.append(powers, 2 * (estimator @ values).imag ** 2)
        spectrum = np.append(spectrum, np.sum(estimator @ gram * estimator.conj(), axis=1).real)
        halves = np.append(halves, np.full(angles, 0.5))
    if not powers.sum() + energy:
        return np.zeros(len(levels))

    quieter = np.argsort(spectrum)[: len(powers) // 2 + 1]
    typical = max((powers[quieter].sum() + energy) / (len(quieter) + count), 1e-20 * powers.sum())
    noises, log_prior = typical * np.exp(DECIBEL * _NOISE_RUNGS_DB), np.zeros(len(_NOISE_RUNGS_DB))
    if radar.noise_variance is not None:
        noises = np.append(radar.noise_variance, np.maximum(noises, radar.noise_variance))
        log_prior = np.append(np.log(100 * len(log_prior)), log_prior)
    variances = noises[:, None, None] + levels[:, None] * np.maximum(spectrum, 0)
    logs = -(np.log(variances) + powers / variances) @ halves
    logs += (log_prior - count * np.log(noises) - energy / noises)[:, None]
    return np.asarray(np.logaddexp.reduce(logs, axis=0))
