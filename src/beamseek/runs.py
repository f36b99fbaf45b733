"""Driving a sensor stage by stage, and recording the run for a table and a picture."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamseek.hints import Reals
from beamseek.model.beams import Beams
from beamseek.model.coordinates import AZIMUTH, QUANTITIES, Quantity
from beamseek.model.prior import space_of
from beamseek.model.radar import beam_names
from beamseek.posterior.estimate import Estimate
from beamseek.posterior.posterior import Posterior
from beamseek.sensor import Sensor, Stop, serves_a_link

_MOST_PICTURED = 8  # stages in one picture
_MOST_MAPS = 4  # which are twice as tall as curves
_NEVER = Stop()


class Step(NamedTuple):
    time_s: float
    beams: Beams
    estimate: Estimate
    posterior: Posterior | None  # for the stages to be pictured
    link: dict[str, Any]  # its `link_keys`, if they were asked for


class Reference(NamedTuple):
    """Directions to set beside the estimate: the truth, or a scan's peaks."""

    name: str
    values: dict[Quantity, Reals]  # in the users' units: (L,) each, or (stages, L) if they move

    @classmethod
    def of(cls, name: str, *holders: object) -> "Reference":
        """From a `Scene` or an `Estimate`, or from one for each stage."""
        values = {}
        for quantity in QUANTITIES:
            each = [getattr(holder, quantity.values_name) for holder in holders]
            if each[0] is not None:
                values[quantity] = np.array(each) if len(each) > 1 else each[0]
        return cls(name, values)

    @property
    def final(self) -> dict[Quantity, Reals]:
        return {quantity: np.atleast_2d(each)[-1] for quantity, each in self.values.items()}


class Trace(NamedTuple):
    sensor: Sensor
    steps: list[Step]
    reference: Reference

    @property
    def moves(self) -> bool:
        followed = self.sensor.posterior.prior.motion is not None
        return followed or self.reference.values[AZIMUTH].ndim == 2


def record(
    sensor: Sensor,
    measure: Callable[[Beams], ArrayLike],
    stages: int,
    *,
    interval_s: float | Sequence[float] | Reals = 1.0,
    stop: Stop = _NEVER,
    with_link: bool = False,
) -> list[Step]:
    """`interval_s` is the time between stages, or that before each; the first's is not used."""
    intervals = np.broadcast_to(np.asarray(interval_s, float), stages)
    times_s = np.concatenate([[0], np.cumsum(intervals[1:])])
    maps = space_of(sensor.posterior.prior).dimensions > 1
    pictured = _pictured_stages(stages, _MOST_MAPS if maps else _MOST_PICTURED)
    steps = []
    for stage, (beams, estimate) in enumerate(stepped(sensor, measure, times_s, stop)):
        posterior = sensor.posterior if stage in pictured else None
        link = link_keys(sensor) if with_link else {}
        steps.append(Step(float(times_s[stage]), beams, estimate, posterior, link))
    return [*steps[:-1], steps[-1]._replace(posterior=sensor.posterior)]


def _pictured_stages(stages: int, most: int) -> set[int]:
    """All of a short run; of a long one, more from the start, where the posterior changes most."""
    if stages <= most:
        return set(range(stages))
    spread = np.geomspace(1, stages, most).round().astype(int) - 1
    return set(np.maximum(spread, np.arange(most)).tolist())


def stepped(
    sensor: Sensor,
    measure: Callable[[Beams], ArrayLike],
    times_s: Reals,
    stop: Stop,
) -> Iterator[tuple[Beams, Estimate]]:
    """`Sensor.run`, with a pause after each stage. Stages at one time see one scene."""
    for elapsed_s in np.diff(times_s, prepend=times_s[0]):
        if elapsed_s and sensor.posterior.prior.motion is not None:
            sensor.predict(elapsed_s)
        beams = sensor.design()
        sensor.update(beams, measure(beams))
        estimate = sensor.posterior.estimate()
        yield beams, estimate
        if stop.is_met(sensor.posterior):
            return


def streams(seed: int, trial: int) -> list[np.random.Generator]:
    """A trial's generators for its scene, its noise and its sensor, the same for every policy."""
    return [np.random.default_rng([seed, trial, purpose]) for purpose in range(3)]


def link_keys(sensor: Sensor) -> dict[str, Any]:
    """The best codewords and their expected loss, for a file. Those that do not apply are None."""
    posterior = sensor.posterior if serves_a_link(sensor) else None
    beams = posterior and posterior.best_beams()
    keys: dict[str, Any] = {"expected_loss_db": posterior and posterior.expected_loss_db()}
    for side in ("rx", "tx"):
        indices = getattr(beams, f"{side}_indices", None)
        index = None if indices is None else int(indices[0])
        names = beam_names(posterior.radar, side) if posterior else ()
        keys[f"best_{side}_index_from_0"] = index
        keys[f"best_{side}_index_from_1"] = None if index is None else index + 1
        keys[f"best_{side}_name"] = names[index] if names and index is not None else None
    return keys
