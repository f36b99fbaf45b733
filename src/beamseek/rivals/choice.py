"""From a posterior to its rivals, with what each expects of the next stage."""

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.inference.machinery import Draws
from beamseek.inference.posterior import (
    KEPT_STAGES,
    Posterior,
    inference_of,
    stages_since_prediction,
)
from beamseek.likelihoods.rice import IN_NULLS
from beamseek.model.array import responses
from beamseek.model.radar import Radar
from beamseek.rivals.draw import Contest, contest_of
from beamseek.rivals.interface import Rivals
from beamseek.rivals.objective import GaussianRivals
from beamseek.rivals.readings import PowerRivals

_RAYLEIGH_DOUBT = (4 / np.pi - 1) ** 0.5  # a Rayleigh amplitude's deviation over its mean
_MOST_DOUBT = 3.0  # the same for a level of which nothing is known
# Two hypotheses can be told apart by their draws of the array's error, though that seldom says
# which angle is right. With the whole of each draw, the beams would probe the error too often.
_ERROR_SHARE = 0.75


def draw_rivals(posterior: Posterior, rng: np.random.Generator) -> Rivals:
    radar = posterior.radar
    contest = contest_of(inference_of(posterior), rng)
    receive, transmit = _steering(radar, contest.draws)
    gains = contest.draws.gains
    if radar.measures == "power_db":
        return _for_readings(posterior, contest, receive, transmit)
    if posterior.prior.gains == "fluctuating":
        mean = 0 * gains.mean
        covariance = gains.signal[..., None] * np.eye(mean.shape[1], dtype=complex)
        if radar.mismatch != 0 and posterior.history:  # the next block is taken to be as long
            beams, Y = posterior.history[-1]
            covariance *= Y.shape[1] / beams.V.shape[1]
    else:  # one scale for all means, or rivals that predict the same would seem to differ
        mean = gains.mean / (radar.noise_variance or _typical(gains.noise, contest.weights)) ** 0.5
        covariance = gains.covariance
    covariance = covariance / gains.noise[:, None, None]
    return GaussianRivals(receive, transmit, contest.stakes, mean, covariance)


def _for_readings(
    posterior: Posterior, contest: Contest, receive: Complexes, transmit: Complexes
) -> PowerRivals:
    radar = posterior.radar
    gains = contest.draws.gains
    weights = contest.weights
    signal = np.abs(gains.mean) ** 2
    variance = np.einsum("tll->t", gains.covariance).real
    doubt = np.minimum(np.sqrt(variance / signal.sum(axis=1)), _MOST_DOUBT)
    if posterior.prior.gains == "fluctuating":
        known = radar.noise_variance is not None
        signal, doubt = (
            gains.signal,
            np.full(len(signal), _RAYLEIGH_DOUBT if known else _MOST_DOUBT),
        )
    mismatch = _typical(gains.mismatch + 1e-300, weights)
    in_nulls = (
        IN_NULLS * mismatch * _typical(signal.sum(1), weights) * radar.power / radar.tx_chains
    )
    floor = _typical(gains.noise, weights) + in_nulls
    read = _beams_read(posterior)
    return PowerRivals(receive, transmit, contest.stakes, signal / floor, doubt, mismatch, read)


def _beams_read(posterior: Posterior) -> Complexes | None:
    """The latest in this scene, if they have errors of their own and only one side has beams."""
    radar = posterior.radar
    count = min(stages_since_prediction(posterior), KEPT_STAGES)
    if radar.mismatch == 0 or not count or min(radar.tx.elements, radar.rx.elements) > 1:
        return None
    stages = posterior.history[-count:]
    beams = np.hstack([each.V if radar.tx.elements > 1 else each.W.conj() for each, _ in stages])
    return np.asarray((beams / (np.linalg.norm(beams, axis=0) + 1e-300)).T)


def _steering(radar: Radar, draws: Draws) -> tuple[Complexes, Complexes]:
    """(H·L, N) for each side; zeros for a target that is absent or blocked.

    A true channel is not quite an outer product, so each side is fitted given the other.
    """
    directions = draws.scenes.reshape(-1, draws.scenes.shape[2])
    absent = np.isnan(directions[:, 0])
    directions = np.where(absent[:, None], 0.0, directions)
    receive, transmit = (responses(array, directions)[0] for array in (radar.rx, radar.tx))
    if draws.channels is not None:
        channels = draws.channels.reshape(*receive.shape, -1)
        nominal = receive[:, :, None] * transmit.conj()[:, None]
        channels = nominal + _ERROR_SHARE * (channels - nominal)
        receive = _fitted(channels, transmit)
        transmit = _fitted(channels.conj().transpose(0, 2, 1), receive)
    receive[absent] = transmit[absent] = 0
    return receive, transmit


def _fitted(channels: Complexes, other: Complexes) -> Complexes:
    lengths = np.sum(np.abs(other) ** 2, axis=1, keepdims=True) + 1e-300
    return np.asarray(np.einsum("hab,hb->ha", channels, other) / lengths)


def _typical(values: Reals, weights: Reals) -> float:
    return float(np.exp(weights @ np.log(values)))
