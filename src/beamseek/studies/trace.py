"""One run, recorded stage by stage for a table and a picture."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beamseek.bounds.fisher import bcrb
from beamseek.errors import InputError, warn
from beamseek.hints import Complexes, Reals
from beamseek.inference.estimate import Estimate, Marginals
from beamseek.model.beams import Beams
from beamseek.sensor import Sensor
from beamseek.studies.scenario import Scenario
from beamseek.studies.trials import streams

PICTURED = 8
"""The most stages that one picture shows."""


class Step(NamedTuple):
    beams: Beams
    bound: float | None  # of these beams, before their measurement
    estimate: Estimate
    marginals: Marginals | None  # for the stages to be pictured


class Trace(NamedTuple):
    sensor: Sensor
    steps: list[Step]
    reference_deg: Reals  # the truth, or a full-array scan's peaks
    reference: str  # which of the two


def record(sensor: Sensor, measure: Callable[[Beams], Complexes], stages: int) -> list[Step]:
    pictured, steps = pictured_stages(stages), []
    for stage in range(stages):
        beams = sensor.design()
        bound = _bound(sensor, beams)
        sensor.update(beams, measure(beams))
        marginals = sensor.posterior.marginals() if stage in pictured else None
        steps.append(Step(beams, bound, sensor.estimate(), marginals))
    return steps


def pictured_stages(stages: int) -> set[int]:
    """All of a short run; of a long one, more from the start, where the posterior changes most."""
    if stages <= PICTURED:
        return set(range(stages))
    spread = np.geomspace(1, stages, PICTURED).round().astype(int) - 1
    return set(np.maximum(spread, np.arange(PICTURED)).tolist())


def _bound(sensor: Sensor, beams: Beams) -> float | None:
    if beams.certificates:
        return beams.certificates[-1].bound
    try:
        return bcrb(sensor.posterior, beams)
    except InputError:  # the bound does not cover this set-up
        return None


def simulate(scenario: Scenario, policy: int | None = None) -> Trace:
    """Run the scenario's only policy, or the one at this place, on one scene."""
    document = scenario.document
    contender = scenario.only_contender() if policy is None else scenario.contenders()[policy]
    if document.scene.snr_db is None and document.radar.power is None:
        raise InputError("a simulated run needs scene.snr_db, which sets the power")
    snr_db = document.scene.snr_db
    if snr_db is not None and document.radar.power is not None:
        warn("radar.power is left aside, since scene.snr_db sets the power in a simulation")
    radar = scenario.radar if snr_db is None else scenario.radar_at(snr_db)
    scene_rng, noise_rng, sensor_rng = streams(document.seed, 0)
    truth, sensor = (
        scenario.world.draw(scene_rng),
        scenario.sensor(radar, contender.policy, sensor_rng),
    )
    steps = record(
        sensor, lambda beams: next(truth.scenes).measure(radar, beams, noise_rng), document.stages
    )
    return Trace(sensor, steps, truth.angles_deg, "truth")
