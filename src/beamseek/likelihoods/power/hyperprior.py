"""The unknowns behind power readings, besides the targets' points, and their priors.

A target has four: its share of the power, its phase, the noise floor, and the error of reading.
The first two matter only between targets. A pair of decibels is the mean and the standard deviation
of a log-normal.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beamseek.caching import cached_property
from beamseek.hints import Integers, Reals
from beamseek.likelihoods.variances import DECIBEL, uniforms
from beamseek.model.radar import Radar

READING_ERROR_DB = (-19.0, 5.0)
"""A learnt mismatch: readings that err by 0.7 dB, within a factor of two."""

# An unknown floor is measured against a weak reading. Where readings have errors of their own they
# are usually averages, in which the noise hardly fluctuates.
_FLOOR_DB = (-8.0, 10.0)
_AVERAGED_FLOOR_DB = (-30.0, 16.0)

# The nodes of the quadrature grid, as standard normals. A floor far below the readings' own errors
# makes no difference. Without those errors it is the only scale of error, and needs fine steps.
_AVERAGED_FLOOR_NODES = np.array([0.0, 0.9, 1.5, 2.1])
_FLOOR_NODES = np.arange(-3.3, 2, 0.3)
_ERROR_NODES = np.arange(-1.6, 3.3, 0.8)
_KNOWN = np.zeros(1)


class ReadingParameters(NamedTuple):
    shares: Reals  # (T, L), summing to one
    phases: Reals  # (T, L)
    floor: Reals  # (T,)
    mismatch: Reals  # (T,)


@dataclass
class ReadingHyperprior:
    radar: Radar
    quiet: float  # the power of a weak reading

    def at(self, normals: Reals) -> ReadingParameters:
        """From (T, L, 4) standard normals."""
        share, phase, floor, error = np.moveaxis(normals, 2, 0)
        shares = 1e-300 - np.log(uniforms(-share))  # the powers of Rayleigh gains
        shares /= shares.sum(axis=1, keepdims=True)
        phases = np.pi * phase  # wound round the circle, this is uniform to a percent or two
        floors = self._floors(floor[:, 0])
        return ReadingParameters(shares, phases, floors, self._errors(error[:, 0]))

    def at_nodes(self, nodes: Integers, targets: int) -> ReadingParameters:
        """On the quadrature grid, several targets are taken to be equal."""
        floor, error = np.divmod(nodes, len(self._error_nodes))
        shares = np.full((len(nodes), targets), 1 / targets)
        floors = self._floors(self._floor_nodes[floor])
        return ReadingParameters(shares, 0 * shares, floors, self._errors(self._error_nodes[error]))

    @cached_property
    def log_chances(self) -> Reals:
        """(G,): of each node."""
        chances = np.outer(_chances(self._floor_nodes), _chances(self._error_nodes))
        return np.asarray(np.log(chances).ravel())

    @property
    def _floor_nodes(self) -> Reals:
        if self.radar.noise_variance is not None:
            return _KNOWN
        return _FLOOR_NODES if self.radar.mismatch == 0 else _AVERAGED_FLOOR_NODES

    @property
    def _error_nodes(self) -> Reals:
        return _ERROR_NODES if self.radar.mismatch is None else _KNOWN

    def _floors(self, normals: Reals) -> Reals:
        if self.radar.noise_variance is not None:
            return np.full(len(normals), self.radar.noise_variance)
        mean, std = _FLOOR_DB if self.radar.mismatch == 0 else _AVERAGED_FLOOR_DB
        return np.asarray(self.quiet * np.exp(DECIBEL * (mean + std * normals)))

    def _errors(self, normals: Reals) -> Reals:
        if self.radar.mismatch is not None:
            return np.full(len(normals), self.radar.mismatch)
        mean, std = READING_ERROR_DB
        return np.asarray(np.exp(DECIBEL * (mean + std * normals)))


def normals_of_shares(powers: Reals) -> Reals:
    """The (T, L) standard normals that give the targets shares in proportion to these powers."""
    from scipy.special import ndtri

    return np.asarray(ndtri(-np.expm1(-powers / powers.mean(axis=1, keepdims=True))))


def _chances(nodes: Reals) -> Reals:
    """The probability that a standard normal is nearest to each node."""
    return np.diff(uniforms((nodes[1:] + nodes[:-1]) / 2), prepend=0, append=1)
