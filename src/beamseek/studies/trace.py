"""One run, recorded stage by stage for a table and a picture."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamseek.errors import InputError, warn
from beamseek.hints import Reals
from beamseek.inference.estimate import Estimate
from beamseek.inference.posterior import Posterior
from beamseek.model.beams import Beams
from beamseek.model.scene import Scene
from beamseek.sensor import Sensor
from beamseek.studies.scenario import Scenario
from beamseek.studies.stepping import stepped
from beamseek.studies.trials import streams

_MOST_PICTURED = 8  # stages in one picture
_MOST_MAPS = 4  # which are twice as tall as curves


class Step(NamedTuple):
    time_s: float
    beams: Beams
    estimate: Estimate
    posterior: Posterior | None  # for the stages to be pictured


class Trace(NamedTuple):
    sensor: Sensor
    steps: list[Step]
    reference_deg: Reals  # (L,), or (stages, L) if it moves: the truth, or a scan's peaks
    reference: str  # which of the two
    reference_elevations_deg: Reals | None = None

    @property
    def moves(self) -> bool:
        return self.reference_deg.ndim == 2 or self.sensor.posterior.prior.motion is not None

    def final_reference(self) -> tuple[Reals, Reals | None]:
        """The reference's angles and elevations at the last stage."""
        elevations = self.reference_elevations_deg
        last = None if elevations is None else np.atleast_2d(elevations)[-1]
        return np.atleast_2d(self.reference_deg)[-1], last


def record(
    sensor: Sensor,
    measure: Callable[[Beams], ArrayLike],
    stages: int,
    *,
    interval_s: float | Sequence[float] | Reals = 1.0,
    until_deg: float | None = None,
) -> list[Step]:
    """`interval_s` is the time between stages, or that before each; the first's is not used."""
    intervals = np.broadcast_to(np.asarray(interval_s, float), stages)
    times_s = np.concatenate([[0], np.cumsum(intervals[1:])])
    maps = sensor.posterior.prior.elevation_range_deg is not None
    pictured = _pictured_stages(stages, _MOST_MAPS if maps else _MOST_PICTURED)
    steps = []
    for stage, (beams, estimate) in enumerate(stepped(sensor, measure, times_s, until_deg)):
        posterior = sensor.posterior if stage in pictured else None
        steps.append(Step(float(times_s[stage]), beams, estimate, posterior))
    return [*steps[:-1], steps[-1]._replace(posterior=sensor.posterior)]


def _pictured_stages(stages: int, most: int) -> set[int]:
    """All of a short run; of a long one, more from the start, where the posterior changes most."""
    if stages <= most:
        return set(range(stages))
    spread = np.geomspace(1, stages, most).round().astype(int) - 1
    return set(np.maximum(spread, np.arange(most)).tolist())


def simulate(scenario: Scenario, policy: int | None = None) -> Trace:
    """Run the scenario's only policy, or the one at this place, on one scene."""
    document = scenario.document
    world = scenario.world
    contender = scenario.only_contender() if policy is None else scenario.contenders()[policy]
    if document.scene.snr_db is None and document.radar.power is None:
        raise InputError("a simulated run needs scene.snr_db, which sets the power")
    snr_db = document.scene.snr_db
    if snr_db is not None and document.radar.power is not None:
        warn("radar.power is left aside, since scene.snr_db sets the power in a simulation")
    radar = scenario.radar if snr_db is None else scenario.radar_at(snr_db)
    scene_rng, noise_rng, sensor_rng = streams(document.seed, 0)
    truth = world.draw(scene_rng)
    sensor = scenario.sensor(radar, contender.policy, sensor_rng)
    scenes: list[Scene] = []

    def measure(beams: Beams) -> ArrayLike:
        scenes.append(next(truth.scenes))
        return world.measure(scenes[-1], radar, beams, noise_rng)

    steps = record(
        sensor,
        measure,
        document.stages,
        interval_s=document.interval_s,
        until_deg=document.until_deg,
    )
    angles = scenes[0].angles_deg
    elevations = scenes[0].elevations_deg
    if world.moves:
        angles = np.array([scene.angles_deg for scene in scenes])
        if elevations is not None:
            elevations = np.array([scene.elevations_deg for scene in scenes])
    return Trace(sensor, steps, angles, "truth", elevations)
