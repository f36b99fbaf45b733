"""The one pair of beams that carries the most power, |wᴴ H v|², among those that can be formed.

Given either beam, the best other one is `BeamSet.strongest`, so the two are improved in turn. For
free weights that is the power method, and finds the leading singular vectors.
"""

from typing import NamedTuple

import numpy as np

from beamseek.beamsets.base import BeamSet
from beamseek.beamsets.hardware import Hardware
from beamseek.hints import Complexes, Reals

_ROUNDS = 4  # they settle slowly only between pairs that carry nearly the same
_MOST_ENTRIES = 2**21  # of all starts, up to which every codeword of one side is tried
_CLIMBS = 4  # from different pairs, towards the best for all channels together


class Pairs(NamedTuple):
    """Beams as an objective sees them."""

    w: Complexes  # (T, N_R)
    v: Complexes  # (T, N_T)


class Channels(NamedTuple):
    """T channels of L paths each: H = Σ r tᴴ, where r includes the path's gain."""

    receive: Complexes  # (T, L, N_R)
    transmit: Complexes  # (T, L, N_T)

    @classmethod
    def of_paths(cls, receive: Complexes, transmit: Complexes, gains: Complexes) -> "Channels":
        """Where a side is one element, the paths add up to one."""
        ones = np.ones((len(gains), 1, 1), complex)
        if transmit.shape[2] == 1:
            return cls((gains[:, None] * transmit.conj().mT) @ receive, ones)
        if receive.shape[2] == 1:
            return cls(ones, (gains[:, None] * receive.mT).conj() @ transmit)
        return cls(receive * gains[..., None], transmit)

    @classmethod
    def of_matrix(cls, channel: Complexes) -> "Channels":
        """One (N_R, N_T) channel, whose singular vectors stand for its paths."""
        left, values, right = np.linalg.svd(channel, full_matrices=False)
        kept = values >= 1e-9 * values[0]
        return cls((left * values).T[None, kept], right.conj()[None, kept])

    @classmethod
    def joined(cls, parts: list["Channels"]) -> "Channels":
        """Those with fewer paths get paths of no gain."""
        most = max(part.receive.shape[1] for part in parts)
        padded = [
            [np.pad(side, ((0, 0), (0, most - side.shape[1]), (0, 0))) for side in part]
            for part in parts
        ]
        return cls._make(map(np.concatenate, zip(*padded, strict=True)))

    def heard(self, v: Complexes) -> Complexes:
        """(T, S, N_R): H v, for (T, S, N_T) beams or for (S, N_T) that all channels share."""
        return np.asarray((v @ self.transmit.conj().mT) @ self.receive)

    def sent(self, w: Complexes) -> Complexes:
        """(T, S, N_T): Hᴴ w, likewise."""
        return np.asarray((w @ self.receive.conj().mT) @ self.transmit)

    def powers(self, pairs: Pairs) -> Reals:
        """(T, S): what each channel carries through each pair."""
        total, count, _ = self.receive.shape
        outputs = self.receive.reshape(total * count, -1) @ pairs.w.conj().T
        outputs *= (self.transmit.reshape(total * count, -1) @ pairs.v.conj().T).conj()
        outputs = outputs.reshape(total, count, -1).sum(axis=1)
        return np.asarray(outputs.real**2 + outputs.imag**2)


def best_for_each(channels: Channels, hardware: Hardware) -> tuple[Pairs, Reals]:
    """Each channel's own best pair, and the (T,) powers that they carry."""
    tx, rx = hardware
    v = _starts(channels, hardware)
    is_coupled = channels.receive.shape[1] > 1 and min(tx.elements, rx.elements) > 1
    w = _each_strongest(rx, channels.heard(v))
    for _ in range(_ROUNDS if is_coupled else 0):
        v = _each_strongest(tx, channels.sent(w))
        w = _each_strongest(rx, channels.heard(v))
    powers = np.abs(np.vecdot(w, channels.heard(v))) ** 2
    best = np.arange(len(powers)), powers.argmax(axis=1)
    return Pairs(w[best], v[best]), powers[best]


def rough_powers(channels: Channels, hardware: Hardware) -> Reals:
    """(T, T): what each channel carries through nearly the best pair of each.

    A pair comes from one round, which starts at the channel's strongest path.
    """
    strongest = np.vecdot(channels.receive, channels.receive).real.argmax(axis=1, keepdims=True)
    transmit = np.take_along_axis(channels.transmit, strongest[..., None], axis=1)
    w = _each_strongest(hardware.rx, channels.heard(transmit))
    v = _each_strongest(hardware.tx, channels.sent(w))
    scale = np.abs(channels.receive).max() or 1.0  # single precision has a short range
    single = Channels(
        *(side.astype(np.complex64) for side in (channels.receive / scale, channels.transmit))
    )
    pairs = Pairs(*(side[:, 0].astype(np.complex64) for side in (w, v)))
    return np.asarray(scale**2 * single.powers(pairs).astype(float))


def best_for_all(channels: Channels, hardware: Hardware, candidates: Pairs) -> Pairs:
    """The one pair with the most power in all, climbed to from the best of the `candidates`.

    Each next start is the candidate that adds most to what the earlier ones carry, so that the
    starts lie on different modes.
    """
    powers = channels.powers(candidates)
    starts = []
    served = np.zeros((len(powers), 1))
    for _ in range(_CLIMBS if min(side.elements for side in hardware) > 1 else 1):
        starts.append(np.maximum(powers, served).sum(axis=0).argmax())
        served = np.maximum(served, powers[:, starts[-1:]])
    w = candidates.w[np.unique(starts)]
    for _ in range(_ROUNDS if min(side.elements for side in hardware) > 1 else 1):
        v = hardware.tx.strongest(channels.sent(w).swapaxes(0, 1))
        w = hardware.rx.strongest(channels.heard(v).swapaxes(0, 1))
    best = channels.powers(Pairs(w, v)).sum(axis=0).argmax(keepdims=True)
    return Pairs(w[best], v[best])


def _starts(channels: Channels, hardware: Hardware) -> Complexes:
    """(T, S, N_T): transmit beams to start from. With all of a codebook the search is exact."""
    tx, rx = hardware
    total, count, _ = channels.receive.shape
    if min(tx.elements, rx.elements) == 1 or count == 1:
        return _each_strongest(tx, channels.sent(_each_strongest(rx, channels.receive[:, :1])))
    v, w = tx.single_beams, rx.single_beams
    widest = max(tx.elements, rx.elements, *(len(each) for each in (v, w) if each is not None))
    most = _MOST_ENTRIES // (total * widest)
    if v is not None and len(v) <= most:
        return np.broadcast_to(v, (total, *v.shape))
    if w is not None and len(w) <= most:
        return _each_strongest(tx, channels.sent(w))
    return _each_strongest(tx, channels.transmit)


def _each_strongest(side: BeamSet, signals: Complexes) -> Complexes:
    """The best beam for each one of the (T, S, N) signals."""
    return side.strongest(signals.reshape(-1, 1, side.elements)).reshape(signals.shape)
