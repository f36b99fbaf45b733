"""The loop that a user drives: design, measure, update, estimate."""

import os
from copy import deepcopy
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks
from beamseek.beamsets.hardware import within_limits
from beamseek.errors import InputError, warn
from beamseek.inference.doubts import doubt
from beamseek.inference.estimate import Estimate
from beamseek.inference.posterior import Posterior, initial, updated
from beamseek.model.beams import Beams
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar
from beamseek.policies.protocol import Policy
from beamseek.state import State, read_state, write_state
from beamseek.threads import one_thread


class Sensor:
    """Picks beams with a `policy`, and tracks the posterior through what they measure.

    `grid=K` is the paper's fixed grid of K cell midpoints; with `None` the resolution follows
    the data. `seed` is a number or a generator, from which the sensor seeds a stream of its own.
    """

    _warned = False

    def __init__(
        self,
        radar: Radar,
        prior: Prior,
        policy: Policy,
        *,
        grid: int | None = None,
        seed: int | np.random.Generator | None = None,
    ) -> None:
        if isinstance(policy, type) or not callable(getattr(policy, "design", None)):
            raise InputError(
                "policy must be an object with a design(posterior, rng) method, such as "
                f"Pairwise(); got {policy!r:.60}"
            )
        self._rng = np.random.default_rng(checks.generator(seed).integers(2**63, size=2))
        self._posterior = initial(radar, prior, grid, self._rng)
        if hasattr(policy, "check"):
            policy.check(self._posterior)
        self._policy = policy
        self._pending: Beams | None = None

    @property
    def posterior(self) -> Posterior:
        return self._posterior

    @property
    def pending(self) -> Beams | None:
        """The beams that were designed and are not yet measured."""
        return self._pending

    @one_thread
    def design(self) -> Beams:
        """The next beams. Asking again before an update gives the same ones."""
        if self._pending is None:
            beams = self._policy.design(self._posterior, self._rng)
            self._pending = within_limits(beams, self._posterior.radar, type(self._policy).__name__)
        return self._pending

    @one_thread
    def update(self, beams: Beams, Y: ArrayLike) -> None:
        """Take in Y = Wᴴ H V + Wᴴ Z, (M_R, M_T), measured through any `beams`.

        A refused update changes nothing. The first time that the data contradict the model, or
        the particles are in poor health, there is a warning.
        """
        sampled = self._posterior.health is not None
        rng = deepcopy(self._rng) if sampled else self._rng
        posterior = updated(self._posterior, beams, Y, rng)
        if not self._warned and (message := doubt(posterior)):
            warn(message)
            self._warned = True
        self._posterior, self._pending, self._rng = posterior, None, rng

    @one_thread
    def estimate(self) -> Estimate:
        return self._posterior.estimate()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state, with any pending beams. A kill leaves the old file or the new."""
        write_state(Path(path), State(self._posterior, self._policy, self._pending, self._rng))

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, policy: Policy | None = None) -> "Sensor":
        """The sensor that `save` wrote. A `policy` given here takes the place of the saved one."""
        sensor = cls.__new__(cls)
        state = read_state(Path(path), policy)
        sensor._posterior, sensor._policy, sensor._pending, sensor._rng = state
        if hasattr(sensor._policy, "check"):
            sensor._policy.check(sensor._posterior)
        return sensor
