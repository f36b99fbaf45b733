"""The classical tracker: sweep until a target is found, and then straddle it."""

from dataclasses import dataclass

import numpy as np

from beamseek.beamsets.hardware import hardware_of
from beamseek.hints import Complexes, Reals
from beamseek.model.beams import Beams
from beamseek.model.prior import space_of
from beamseek.model.steering import Side, Steering, steering_for
from beamseek.policies.sweep import BeamSweep
from beamseek.posterior.posterior import Posterior

_DRAWS = 64  # from the posterior; they give a probability to about ±0.06
_SAME_BEAM = 0.3  # the squared overlap of two unit responses about half way to the first null
_SURE = 0.5  # the probability in one beam that earns a try; a wrong try soon ends itself
_SQUINT = 0.35  # of the way to the first null: the pair keeps most of the target's power
_WIDEST_SQUINT_RAD = 0.5  # near endfire a beam has no first null


@dataclass(frozen=True)
class Monopulse:
    """Straddle each target with two squinted beams, and sweep like `BeamSweep` while unsure.

    Coherent chains then span the sum and difference beams, and power readings compare the two
    lobes. Elevation and distance each add a pair. With fewer chains than lobes, the lobes take
    turns. A target is tracked once one beam holds half of its posterior probability. The
    probability outside that beam is then the share of stages that go on sweeping.
    """

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        radar = posterior.radar
        steering = steering_for(radar.tx, radar.rx, space_of(posterior.prior))
        targets = _found(posterior, steering, rng)
        if targets is None:
            return BeamSweep().design(posterior, rng)

        hardware = hardware_of(radar)
        matrices = []
        larger = hardware.rx if radar.rx.elements >= radar.tx.elements else hardware.tx
        for seen_by, side in zip((steering.tx, steering.rx), hardware, strict=True):
            own = targets[:, seen_by.axes]
            # A lone chain on the smaller side does better to keep its peak on the target.
            straddles = side is larger or side.chains > 1
            aims = _lobes(seen_by, own) if straddles else own
            turn = posterior.stages * side.chains + np.arange(min(side.chains, len(aims)))
            matrices.append(side.towards(seen_by.own_responses(aims[turn % len(aims)])[0].T, rng))
        V, W = matrices
        return hardware.beams(V, W)


def _found(posterior: Posterior, steering: Steering, rng: np.random.Generator) -> Reals | None:
    """(L, dimensions): the middle of each target's likeliest beam, or None while any is unsure."""
    space = steering.space
    targets = []
    for points in space.points_of(posterior.sample(_DRAWS, rng)).swapaxes(0, 1):
        near = _overlaps(steering.tx, points) * _overlaps(steering.rx, points) > _SAME_BEAM
        crowd = near[near.sum(axis=1).argmax()]
        if crowd.mean() < max(_SURE, rng.random()):
            return None
        targets.append(space.mean(points, crowd / crowd.sum()))
    return np.array(targets) if targets else None


def _overlaps(side: Side, points: Reals) -> Reals:
    """The squared overlap of the unit responses towards each two directions."""
    vectors: Complexes = side.responses(points)[0]
    vectors = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-150)
    return np.asarray(np.abs(vectors.conj() @ vectors.T) ** 2)


def _lobes(side: Side, targets: Reals) -> Reals:
    """Rows of points: one on either side of each target, in each of the array's arguments."""
    space = side.own_space
    densities = np.maximum(side.beams_per_radian(targets).T, _SQUINT / _WIDEST_SQUINT_RAD)
    sides = np.kron(np.eye(space.dimensions), [[-1], [1]])
    lobes = targets[:, None] + sides * (_SQUINT / densities)[:, None]
    return space.inside(lobes.reshape(-1, space.dimensions))
