"""From a posterior to its rivals, with what each expects of the next stage."""

import numpy as np

from beamseek.engines.filter import Filter
from beamseek.hints import Complexes, Reals
from beamseek.inference.posterior import Posterior, inference_of
from beamseek.likelihoods.interface import Batch, Gains
from beamseek.likelihoods.levelled import Levelled
from beamseek.likelihoods.power import Power
from beamseek.model.array import Array, responses
from beamseek.model.resolution import beamwidths
from beamseek.rivals.draw import static_contest
from beamseek.rivals.interface import Rivals
from beamseek.rivals.mismatch import fresh_steering, with_strays
from beamseek.rivals.moving import moving_contest
from beamseek.rivals.objective import GaussianRivals
from beamseek.rivals.readings import PowerRivals

_RAYLEIGH_DOUBT = (4 / np.pi - 1) ** 0.5  # a Rayleigh amplitude's deviation over its mean
_MOST_DOUBT = 3.0  # the same for a level of which nothing is known


def draw_rivals(posterior: Posterior, rng: np.random.Generator) -> Rivals:
    radar, inference = posterior.radar, inference_of(posterior)
    engine, likelihood = inference.engine, inference.likelihood
    widths = beamwidths(radar.tx, radar.rx, engine.grid.space)
    if isinstance(engine, Filter):
        contest = moving_contest(engine, likelihood, posterior.stages, widths, rng)
    else:
        contest = static_contest(inference, widths, rng)
    batch, weights, stakes = contest
    receive, transmit, gains = (
        _steering(radar.rx, batch),
        _steering(radar.tx, batch),
        likelihood.gains(batch, rng),
    )
    renewed = posterior.prior.gains == "fluctuating"
    if isinstance(likelihood, Power):
        return _for_readings(likelihood, gains, weights, receive, transmit, stakes)
    if radar.mismatch != 0 and isinstance(likelihood, Levelled) and not renewed:
        diffuse, power = likelihood.typical_diffuse(gains, weights), radar.power / radar.tx_chains
        receive, transmit = fresh_steering(likelihood, diffuse, power, receive, transmit)

    if renewed:
        mean = 0 * gains.mean
        covariance = gains.signal[..., None] * np.eye(mean.shape[1], dtype=complex)
    else:  # one scale for all means, or rivals that predict the same would seem to differ
        mean = gains.mean / (radar.noise_variance or _typical(gains.noise, weights)) ** 0.5
        covariance = gains.covariance
    covariance = covariance / gains.noise[:, None, None]
    rivals = GaussianRivals(receive, transmit, stakes, mean, covariance)
    return (
        with_strays(posterior, contest, widths, rivals, rng) if radar.mismatch is None else rivals
    )


def _for_readings(
    likelihood: Power,
    gains: Gains,
    weights: Reals,
    receive: Complexes,
    transmit: Complexes,
    stakes: Reals,
) -> PowerRivals:
    radar, signal = likelihood.radar, np.abs(gains.mean) ** 2
    variance = np.einsum("tll->t", gains.covariance).real
    doubt = np.minimum(np.sqrt(variance / signal.sum(axis=1)), _MOST_DOUBT)
    if likelihood.prior.gains == "fluctuating":
        known = radar.noise_variance is not None
        signal, doubt = (
            gains.signal,
            np.full(len(signal), _RAYLEIGH_DOUBT if known else _MOST_DOUBT),
        )
    mismatch = _typical(gains.mismatch + 1e-300, weights)
    floor = _typical(gains.noise, weights) + likelihood.in_nulls(
        mismatch, _typical(signal.sum(1), weights)
    )
    novelty = likelihood.novelty if likelihood.virtual.plain else None
    return PowerRivals(receive, transmit, stakes, signal / floor, doubt, mismatch, novelty)


def _steering(array: Array, batch: Batch) -> Complexes:
    vectors: Complexes = responses(array, batch.directions)[0]
    if not batch.table[0, :, 0].all():
        vectors[~batch.table[0].any(axis=1)] = 0  # absent or blocked
    return vectors


def _typical(values: Reals, weights: Reals) -> float:
    return float(np.exp(weights @ np.log(values)))
