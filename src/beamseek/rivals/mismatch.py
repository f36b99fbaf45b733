"""How a mismatch changes what is worth measuring."""

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.inference.posterior import Posterior, inference_of
from beamseek.likelihoods.levelled import Levelled
from beamseek.model.array import Array, responses
from beamseek.model.beams import complex_normal
from beamseek.rivals.draw import Contest
from beamseek.rivals.objective import GaussianRivals

_PROBE_EVERY = 6  # stages: the time lost to probes costs under 0.8 dB
_FIRST_PROBE = 3  # stages that go before it
_PROBES = 8  # rivals in a probe
_FOUND = 0.25  # beamwidths: the rivals' spread under which the targets count as found


def fresh_steering(
    likelihood: Levelled, diffuse: float, power: float, receive: Complexes, transmit: Complexes
) -> tuple[Complexes, Complexes]:
    """Each side's steering vectors, cut to what one more look could still tell.

    The fresh part of a channel is no outer product, so each side takes its best fit given the other.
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


def probe(
    posterior: Posterior, contest: Contest, beamwidths: Reals, rng: np.random.Generator
) -> GaussianRivals | None:
    """Now and then, rivals that differ not in angle but in their errors.

    The beams that best fix an angle span the steering vectors and their derivatives, and an error
    within that span looks like a gain or an angle. Only looking outside it shows how large the
    mismatch is, and so how wide the intervals must be.
    """
    radar, inference = posterior.radar, inference_of(posterior)
    due = radar.mismatch is None and posterior.stages % _PROBE_EVERY == _FIRST_PROBE
    if not due or contest.stakes.sum() > 2 * (_FOUND * beamwidths.min()) ** 2:
        return None
    hypotheses = inference.likeliest
    directions = hypotheses.directions[hypotheses.tuples[hypotheses.mode]]
    tangents = directions.size + len(directions)
    sides = [side for side in ("rx", "tx") if getattr(radar, side).elements > tangents]
    if not sides or radar.rx_chains > tangents:  # spare chains look outside it anyway
        return None
    side = sides[posterior.stages // _PROBE_EVERY % len(sides)]
    receive = _steering(radar.rx, directions, rng if side == "rx" else None)
    transmit = _steering(radar.tx, directions, rng if side == "tx" else None)
    # Gains of unknown phase keep a chain on each target, and this size keeps the rivals confusable.
    variance = 30 / (radar.power * radar.rx.elements * radar.tx.elements)
    covariance = np.tile(variance * np.eye(len(directions), dtype=complex), (_PROBES, 1, 1))
    mean = np.zeros((_PROBES, len(directions)), complex)
    return GaussianRivals(receive, transmit, 1 - np.eye(_PROBES), mean, covariance)


def _steering(array: Array, directions: Reals, rng: np.random.Generator | None) -> Complexes:
    """For every probe; with `rng`, each has random errors outside the span of the tangents."""
    table = responses(array, directions, 1)
    steering = np.tile(table[0], (_PROBES, 1))
    if rng is None:
        return steering
    basis = np.linalg.qr(table.reshape(-1, array.elements).T)[0]
    errors = complex_normal(rng, *steering.shape)
    return np.asarray(steering + 0.3 * (errors - errors @ basis.conj() @ basis.T))
