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

# Along a steering vector's derivative, echoes add one of these multiples of the white error. They
# and the next two constants were set on ray-traced and measured channels.
_ECHOES = np.array([0.0, 5.0, 25.0, 125.0, 625.0])
_SMALL_ARRAY = np.radians(58)  # the beamwidth at which errors are nearly always in phase
_BENT = 0.7  # an echo within a beam bends the wavefront by this share of what it tilts it
_NOISE_RUNGS_DB = np.arange(-12.0, 12.1, 1.0)  # about the quieter residuals' own level
_WORST_BEAMS = 10.0  # times the variance with the whole array; beyond it, noise rules anyway


class Bias(NamedTuple):
    """A mixture of G Gaussians."""

    white: Reals  # (G, L, axes): the variance of each angle's bias, from the white error
    echoes: Reals  # (G, L, axes): and from echoes
    probabilities: Reals  # (G,)
    mismatch: float  # the level that the residuals point to, even if a level was given
    log_odds: float  # of some mismatch against none

    def offsets(self, count: int, rng: np.random.Generator) -> Reals:
        """(count, L, axes) draws."""
        variances = (self.white + self.echoes)[
            rng.choice(len(self.white), count, p=self.probabilities)
        ]
        return np.asarray(np.sqrt(variances) * rng.standard_normal(variances.shape))


def bias_of(radar: Radar, residuals: Residuals) -> Bias:
    """What the residuals say of a mismatch, whatever the radar allows."""
    errors, values, slopes, _, _, directions = residuals
    channels = unit_channels(radar.tx, radar.rx, directions, 2)
    white = errors.reshape(len(values), channels[0].size)
    near = np.einsum("nld,ldk->nlk", errors, _echo_bases(channels))
    near = near.reshape(len(values), near.shape[1] * near.shape[2])
    grams = white @ white.conj().T, near @ near.conj().T
    least = _least_variances(channels[: 1 + directions.shape[1]])
    sensitivities = _sensitivities(slopes, grams, least)
    beamwidth = np.pi * np.sqrt(2 / 3 * channels.shape[2] * least.mean())
    in_phase = min((beamwidth / _SMALL_ARRAY) ** 3, 0.9)

    decibels, chances = mismatch_prior(radar).rungs(1.5)
    levels = np.exp(DECIBEL * decibels)
    evidence = np.array(
        [
            _log_evidence(radar, residuals, grams[0] + share * grams[1], levels, in_phase)
            for share in _ECHOES
        ]
    )
    possible = np.outer(_ECHOES, levels) <= channels.shape[2]  # no echo outshines its target
    log_prior = np.log(chances * possible / len(_ECHOES) + 1e-300)
    probabilities, log_total = normalised(evidence + log_prior)
    totals = np.outer(1 + _ECHOES * near.shape[1] / channels[0].size, levels).ravel()
    typical = (probabilities.ravel() @ np.sqrt(totals)) ** 2

    shares, levels = np.repeat(_ECHOES, len(levels)), np.tile(levels, len(_ECHOES))
    if radar.mismatch is not None:  # a level that was given is that of a white error
        shares, levels, probabilities = np.zeros(1), np.array([radar.mismatch]), np.ones(1)
    return Bias(
        white=levels[:, None, None] * sensitivities[0],
        echoes=(shares * levels)[:, None, None] * sensitivities[1],
        probabilities=probabilities.ravel(),
        mismatch=float(typical),
        log_odds=float(log_total - evidence[0, -1]),
    )


def _echo_bases(channels: Complexes) -> Complexes:
    """(L, N_R·N_T, k): the orthogonal ways in which nearby echoes tilt and bend each channel."""
    unturned = channels * np.exp(-1j * np.angle(channels[0]))
    bases = np.linalg.qr(unturned.transpose(1, 2, 0))[0][..., 1:]
    bases[..., len(channels) // 3 :] *= _BENT
    return np.asarray(bases)


def _least_variances(channels: Complexes) -> Reals:
    """(L, axes): the bias that a white mismatch of one leaves, when the whole array is used."""
    lengths = np.sum(np.abs(channels) ** 2, axis=2)
    along = np.abs(np.sum(channels[0].conj() * channels[1:], axis=2)) ** 2 / (lengths[0] + 1e-300)
    return np.asarray(0.5 / np.maximum(lengths[1:] - along, 0.5).T)


def _sensitivities(slopes: Complexes, grams: tuple[Complexes, ...], least: Reals) -> list[Reals]:
    """For each kind of error, (L, axes): the variance of the bias at a level of one."""
    estimator = (
        np.linalg.pinv((slopes.conj().T @ slopes).real, 1e-9, hermitian=True) @ slopes.conj().T
    )
    variances = (np.sum(estimator @ gram * estimator.conj(), axis=1).real / 2 for gram in grams)
    shape = least.T.shape
    return [np.clip(each.reshape(shape).T, least, _WORST_BEAMS * least) for each in variances]


def _log_evidence(
    radar: Radar, residuals: Residuals, gram: Complexes, levels: Reals, in_phase: float
) -> Reals:
    """(G,): of residuals with the covariance noise · I + level · gram, at unknown angles.

    A change of angle takes up only the in-phase part of each slope, so the quadrature part counts
    too, as half a complex number. With the chance `in_phase` the errors leave nothing there, as
    those of spacing do, and as those of a few elements easily may. Even a known noise level gets
    some room, for what the linearisation leaves out.
    """
    _, values, slopes, energy, count, _ = residuals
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
    terms = np.log(variances) + powers / variances
    logs = -terms @ halves
    without = logs + (terms - terms[:, -1:])[..., halves < 1].sum(axis=2) / 2
    logs = np.logaddexp(logs + np.log1p(-in_phase), without + np.log(in_phase))
    logs += (log_prior - count * np.log(noises) - energy / noises)[:, None]
    return np.asarray(np.logaddexp.reduce(logs, axis=0))
