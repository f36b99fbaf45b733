"""The exhaustive sweep."""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil

import numpy as np

from beamseek.beamsets.base import BeamSet
from beamseek.beamsets.codebook import Codebook
from beamseek.beamsets.hardware import hardware_of
from beamseek.hints import Complexes, Reals
from beamseek.model.beams import Beams
from beamseek.model.prior import space_of
from beamseek.model.steering import Side, steering_for
from beamseek.posterior.posterior import Posterior

# Along each of one, two or three coordinates, at which the density of beams is taken.
_KNOTS = (65, 65, 17)


@dataclass(frozen=True)
class BeamSweep:
    """Visit every beam in turn, as many at a stage as there are chains, and then start again.

    The beams are the side's codewords or sectors, in their order. Without those, they are steered
    over the prior's range, each at about its neighbours' first nulls. With an array on both sides,
    the receive beams go through a whole sweep for each group of transmit beams.
    """

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        radar = posterior.radar
        steering = steering_for(radar.tx, radar.rx, space_of(posterior.prior))
        hardware = hardware_of(radar)
        W, sweeps_done = _in_turn(steering.rx, hardware.rx, posterior.stages, rng)
        V, _ = _in_turn(steering.tx, hardware.tx, sweeps_done, rng)
        return hardware.beams(V, W)


def _in_turn(
    seen_by: Side, side: BeamSet, step: int, rng: np.random.Generator
) -> tuple[Complexes, int]:
    """One side's beams at this `step`, and the number of whole sweeps before it."""
    if isinstance(side, Codebook):
        return _codewords_in_turn(side, step)
    aims = _aims(seen_by, side)
    turn = (step * side.chains + np.arange(side.chains)) % len(aims)
    beams = side.towards(seen_by.own_responses(aims[turn])[0].T, rng)
    return beams, step // (len(aims) // side.chains)


def _codewords_in_turn(side: Codebook, step: int) -> tuple[Complexes, int]:
    """Chains that can form the same codewords share the work of going through them."""
    alike = np.all(side.usable[:, None] == side.usable, axis=2)
    peers = alike.sum(axis=1)
    places = np.tril(alike, -1).sum(axis=1)
    counts = side.usable.sum(axis=1)
    sweeps_done, step = divmod(step, ceil((counts / peers).max()))
    positions = side.usable.cumsum(axis=1) - 1  # of each codeword among the chain's own
    waits = (positions - (step * peers + places)[:, None]) % counts[:, None]
    return side.preferred(-waits, repeats=False), sweeps_done


@lru_cache(maxsize=16)
def _aims(seen_by: Side, side: BeamSet) -> Reals:
    """(beams, arguments): rows of azimuths, at some elevations and distances, in whole stages."""
    space = seen_by.own_space
    knots = [np.linspace(*ends, _KNOTS[space.dimensions - 1]) for ends in space.ranges]

    def aims_at(later: list[Reals]) -> Reals:
        """Those that have these values of the last coordinates."""
        axis = space.dimensions - len(later) - 1
        if axis < 0:
            return space.mesh(later)
        densities = seen_by.beams_per_radian(
            space.mesh(knots[: axis + 1] + later), side.reach[:, 0]
        )
        density = densities[axis].reshape(-1, len(knots[axis])).mean(axis=0)
        values = _spaced(knots[axis], density, side.chains if space.dimensions == 1 else 1)
        return np.concatenate([aims_at([value, *later]) for value in values[:, None]])

    aims = aims_at([])
    return aims.take(np.arange(ceil(len(aims) / side.chains) * side.chains), axis=0, mode="wrap")


def _spaced(knots: Reals, density: Reals, multiple: int) -> Reals:
    """The middles of equal shares of the `density`'s integral, each of at most one beam."""
    steps = np.diff(knots) * (density[1:] + density[:-1] + 1e-9) / 2
    total = np.append(0, np.cumsum(steps))
    count = multiple * ceil(total[-1] / multiple)
    return np.asarray(np.interp((np.arange(count) + 0.5) * total[-1] / count, total, knots))
