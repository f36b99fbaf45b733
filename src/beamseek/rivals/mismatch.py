"""How a mismatch changes what is worth measuring."""

from dataclasses import replace

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.inference.posterior import Posterior, inference_of
from beamseek.likelihoods.levelled import Levelled
from beamseek.model.array import Array, responses
from beamseek.model.beams import complex_normal
from beamseek.model.prior import gains_change
from beamseek.model.radar import Radar
from beamseek.rivals.draw import Contest
from beamseek.rivals.objective import GaussianRivals

_PROBE_EVERY = 10  # stages: the time lost to probes costs under 0.5 dB
_STRAY = 0.6  # errors that differ a third as much as the angles do, so they get only a spare chain
_BLOCK = 16  # samples
_PROBES = 8  # rivals in a probe
_FOUND = 0.25  # beamwidths: the rivals' spread under which the targets count as found


def fresh_steering(
    likelihood: Levelled, diffuse: float, power: float, receive: Complexes, transmit: Complexes
) -> tuple[Complexes, Complexes]:
    """Each side's steering vectors, cut to what one more look could still tell.

    The fresh part of a channel is no outer product, so each side is fitted given the other.
    """
    channels = (receive[:, :, None] * transmit.conj()[:, None]).reshape(len(receive), -1)
    fresh = likelihood.fresh_part(channels, diffuse, power).reshape(*receive.shape, -1)

    def fit(matrices: Complexes, given: Complexes) -> Complexes:
        lengths = np.sum(np.abs(given) ** 2, axis=1, keepdims=True) + 1e-300
        return np.asarray(np.einsum("hab,hb->ha", matrices, given) / lengths)

    if receive.shape[1] > 1:
        receive = fit(fresh, transmit)
    if transmit.shape[1] > 1:
        transmit = fit(fresh.conj().transpose(0, 2, 1), receive)
    return receive, transmit


def with_strays(
    posterior: Posterior,
    contest: Contest,
    beamwidths: Reals,
    rivals: GaussianRivals,
    rng: np.random.Generator,
) -> GaussianRivals:
    """For a mismatch that is learnt: once the targets are found, rivals with errors of their own.

    The beams that best fix an angle span the steering vectors and their derivatives, and an error
    within that span looks like a gain or an angle. Only looking outside it shows how large the
    mismatch is, and so how wide the intervals must be. A constant gain, once known, leaves a chain
    free for that. Changing gains need theirs, so now and then a whole stage is given up as a probe.
    """
    radar, spread = posterior.radar, np.sqrt(contest.stakes.sum() / 2)
    changing = gains_change(posterior.prior)
    # A block leaves so little noise that a wrong mode looks certain, so it is tested early.
    early = posterior.stages == 2 and posterior.history[-1].Y.shape[1] >= _BLOCK * radar.tx_chains
    due = not changing or early or (posterior.stages > 0 and posterior.stages % _PROBE_EVERY == 0)
    if not due or spread > _FOUND * beamwidths.min():
        return rivals
    hypotheses = inference_of(posterior).likeliest
    directions = hypotheses.directions[hypotheses.tuples[hypotheses.mode]]
    tangents = directions.size + len(directions)
    side = "rx" if radar.rx.elements > tangents else "tx"
    array = getattr(radar, side)
    if array.elements <= tangents or (changing and radar.rx_chains > tangents):
        return rivals
    if changing:
        rivals = _copies(radar, directions)
    steering = rivals.receive if side == "rx" else rivals.transmit
    size = 0.3 if changing else _STRAY * spread / beamwidths.min()
    present = steering.any(axis=1, keepdims=True)
    steering = steering + size * present * _strays(array, directions, len(steering), rng)
    return replace(rivals, receive=steering) if side == "rx" else replace(rivals, transmit=steering)


def _copies(radar: Radar, directions: Reals) -> GaussianRivals:
    """Gains of unknown phase keep a chain on each target; at this size, rivals stay confusable."""
    receive, transmit = (
        np.tile(responses(array, directions)[0], (_PROBES, 1)) for array in (radar.rx, radar.tx)
    )
    variance = 30 / (radar.power * radar.rx.elements * radar.tx.elements)
    covariance = np.tile(variance * np.eye(len(directions), dtype=complex), (_PROBES, 1, 1))
    mean = np.zeros((_PROBES, len(directions)), complex)
    return GaussianRivals(receive, transmit, 1 - np.eye(_PROBES), mean, covariance)


def _strays(array: Array, directions: Reals, count: int, rng: np.random.Generator) -> Complexes:
    """(count, N): multiples of one random error outside the span of the tangents, as long as a
    steering vector. Half the time it bends the wavefront, as a nearby echo does."""
    table = responses(array, directions, 2)
    first = 1 + directions.shape[1]
    error = complex_normal(rng, array.elements)
    if rng.random() < 0.5:
        bends = table[first:].reshape(-1, array.elements)
        error = complex_normal(rng, len(bends)) @ bends
    basis = np.linalg.qr(table[:first].reshape(-1, array.elements).T)[0]
    error -= basis @ (basis.conj().T @ error)
    error *= np.sqrt(array.elements) / (np.linalg.norm(error) + 1e-300)
    return np.outer(complex_normal(rng, count), error)
