"""The unknown levels behind power readings, and their priors.

A target has four: its share of the power, its phase, the noise floor, and the error of reading.
The first two matter only between targets.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beamseek.hints import Integers, Reals
from beamseek.likelihoods.ladder import uniforms
from beamseek.likelihoods.mismatch import DECIBEL
from beamseek.model.radar import Radar

# Each is a mean and a deviation, in decibels. A learnt mismatch of −19 dB is readings of ± 0.7 dB.
# An unknown floor is measured against a weak reading. Where readings have errors of their own they
# are usually averages, in which the noise hardly fluctuates.
_ERROR_DB = (-19.0, 5.0)
_FLOOR_DB = (-8.0, 10.0)
_AVERAGED_FLOOR_DB = (-30.0, 16.0)
_SHARE_DB = 5.0  # the deviation of each of several targets' levels


class ReadingLevels(NamedTuple):
    shares: Reals  # (T, L), summing to one
    phases: Reals  # (T, L)
    floor: Reals  # (T,)
    mismatch: Reals  # (T,)


@dataclass
class ReadingPrior:
    radar: Radar
    quiet: float  # the power of a weak reading

    def at(self, normals: Reals) -> ReadingLevels:
        """From (T, L, 4) standard normals."""
        share, phase, floor, error = np.moveaxis(normals, 2, 0)
        logs = DECIBEL * _SHARE_DB * share
        shares = np.exp(logs - logs.max(axis=1, keepdims=True))
        shares /= shares.sum(axis=1, keepdims=True)
        phases = np.pi * phase  # wound round the circle, this is uniform to a percent or two
        return ReadingLevels(shares, phases, self._floors(floor[:, 0]), self._errors(error[:, 0]))

    def on_rungs(self, rungs: Integers, targets: int) -> ReadingLevels:
        """On the ladder several targets are taken to be equal."""
        floor, error = np.divmod(rungs, len(self._nodes[1]))
        shares = np.full((len(rungs), targets), 1 / targets)
        floors = self._floors(self._nodes[0][floor])
        errors = self._errors(self._nodes[1][error])
        return ReadingLevels(shares, 0 * shares, floors, errors)

    @cached_property
    def log_chances(self) -> Reals:
        """(G,): of each rung."""
        edges = (uniforms((nodes[1:] + nodes[:-1]) / 2) for nodes in self._nodes)
        floors, errors = (np.diff(each, prepend=0, append=1) for each in edges)
        return np.asarray(np.log(np.outer(floors, errors)).ravel())

    @cached_property
    def _nodes(self) -> tuple[Reals, Reals]:
        """The rungs of the floor and of the error, as standard normals."""
        floors = np.array([0.0, 0.9, 1.5, 2.1])
        if self.radar.mismatch == 0:  # the floor is then the only scale of error, and must be fine
            floors = np.arange(-3.3, 2, 0.3)
        errors = np.arange(-1.6, 3.3, 0.8)
        known = np.zeros(1)
        return (
            floors if self.radar.noise_variance is None else known,
            errors if self.radar.mismatch is None else known,
        )

    def _floors(self, normals: Reals) -> Reals:
        if self.radar.noise_variance is not None:
            return np.full(len(normals), self.radar.noise_variance)
        mean, deviation = _FLOOR_DB if self.radar.mismatch == 0 else _AVERAGED_FLOOR_DB
        return np.asarray(self.quiet * np.exp(DECIBEL * (mean + deviation * normals)))

    def _errors(self, normals: Reals) -> Reals:
        if self.radar.mismatch is not None:
            return np.full(len(normals), self.radar.mismatch)
        return np.asarray(np.exp(DECIBEL * (_ERROR_DB[0] + _ERROR_DB[1] * normals)))
