"""How much of the array's error one snapshot hears, along a target's own response and across it.

With one array, the error is white. With two, most of it belongs to the elements of one side, and
the other side's beams pass that part as they pass the target. The receiver's error therefore
vanishes in a null of the transmit beam, and the transmitter's error fills that null.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.model.steering import Steering

ALONG, ACROSS = range(2)

DIFFUSE_SHARE = 0.2


class Shares(NamedTuple):
    """The parts of the error's power."""

    diffuse: float  # it differs between any two entries of the channel
    receive: float
    transmit: float


@lru_cache(maxsize=8)
def shares_of(steering: Steering) -> Shares:
    """The sides share by their elements, less the one whose error the gain takes up.

    Where each has an angle of its own they share equally, since a small array's errors then move
    that angle alone.
    """
    others = np.array([steering.rx.array.elements, steering.tx.array.elements]) - 1.0
    if not others.all():
        return Shares(1.0, 0.0, 0.0)
    if steering.is_separable:
        others[:] = 1
    receive, transmit = (1 - DIFFUSE_SHARE) * others / others.sum()
    return Shares(DIFFUSE_SHARE, receive, transmit)


def leaks_at(steering: Steering, rows: Complexes, points: Reals) -> Reals:
    """(K, 2): the error's power in one direction of the measurements, over a white error's.

    The snapshot has these (n, N_R·N_T) `rows` on the channel. With M receive beams, the error of
    the receiver is even over M directions, and one of those is along the response. The same goes
    for the transmitter.
    """
    shares = shares_of(steering)
    size = len(rows)
    pairs = rows.reshape(size, steering.rx.array.elements, -1)
    white = np.vdot(rows, rows).real / size
    if not white:
        return np.ones((len(points), 2))
    receive = _beams_in(pairs.swapaxes(1, 2))
    transmit = _beams_in(pairs).conj()  # a channel holds the conjugate of its response
    heard, sent = (
        np.sum(np.abs(side.responses(points)[0] @ beams.T) ** 2, axis=1) / white
        for side, beams in ((steering.rx, receive), (steering.tx, transmit))
    )
    along = shares.receive * sent / len(receive) + shares.transmit * heard / len(transmit)
    across = (shares.receive * sent + shares.transmit * heard - along) / max(size - 1, 1)
    return np.asarray(shares.diffuse + np.column_stack([along, across]))


def _beams_in(pairs: Complexes) -> Complexes:
    """Orthogonal beams of the side on the last axis, which together pass what all the rows do."""
    _, lengths, beams = np.linalg.svd(pairs.reshape(-1, pairs.shape[2]), full_matrices=False)
    return np.asarray((lengths[:, None] * beams)[lengths > 1e-6 * lengths[0]])
