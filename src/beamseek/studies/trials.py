"""Running a scenario's trials: one in full for its picture, or many for their scores."""

import warnings
from collections.abc import Iterator
from copy import deepcopy
from itertools import tee

import numpy as np
from numpy.typing import ArrayLike

from beamseek.errors import BeamseekWarning, InputError, warn
from beamseek.model.beams import Beams
from beamseek.model.scene import Scene
from beamseek.policies.registry import BUILT_IN
from beamseek.posterior.posterior import engine_of
from beamseek.runs import Reference, Trace, record, stepped, streams
from beamseek.studies.metrics import Row, link_scores, scores, true_columns
from beamseek.studies.policies import PolicySpec
from beamseek.studies.scenario import Scenario
from beamseek.studies.simulation import Truth
from beamseek.threads import one_thread


@one_thread
def run_trials(scenario: Scenario, spec: PolicySpec, snr_db: float, trials: range) -> list[Row]:
    with warnings.catch_warnings():  # the set-up's were given once, and poor health has a column
        warnings.simplefilter("ignore", BeamseekWarning)
        return [row for trial in trials for row in _trial(scenario, spec, snr_db, trial)]


def _trial(scenario: Scenario, spec: PolicySpec, snr_db: float, trial: int) -> list[Row]:
    """A row for every stage.

    After stopping when sure, rows repeat the last scores. From a failure on, they carry its
    message in place of scores.
    """
    seed = scenario.document.seed
    stages = scenario.document.stages
    scene_rng, noise_rng, sensor_rng = streams(seed, trial)
    truth = scenario.simulation.draw(scene_rng, snr_db)
    rows: list[Row] = []
    try:
        for row in _scored(scenario, spec, snr_db, truth, noise_rng, sensor_rng):
            rows.append(row | {"stages_used": len(rows) + 1})
        rest = rows[-1]
    except Exception as error:
        rest = {"failure": f"{type(error).__name__}: {error}"}
    rows += [rest] * (stages - len(rows))
    common = {"policy": spec.label, "snr_db": snr_db, "seed": seed, "trial": trial}
    common |= {"weight": truth.weight, "true_angles_deg": truth.angles_deg.tolist()}
    return [common | row | {"stage": stage} for stage, row in enumerate(rows, 1)]


def _scored(
    scenario: Scenario,
    spec: PolicySpec,
    snr_db: float,
    truth: Truth,
    noise_rng: np.random.Generator,
    sensor_rng: np.random.Generator,
) -> Iterator[Row]:
    document = scenario.document
    simulation = scenario.simulation
    radar = scenario.radar_at(snr_db)
    policy = spec.policy
    if type(policy) not in BUILT_IN.values():  # it may keep state, which must not carry over
        policy = deepcopy(policy)
    sensor = scenario.sensor(radar, policy, sensor_rng)
    scores_loss = scenario.scores_loss
    measured, scored = tee(truth.scenes)
    for beams, estimate in stepped(
        sensor,
        lambda beams: simulation.measure(next(measured), radar, beams, noise_rng),
        document.interval_s * np.arange(document.stages),
        scenario.stop,
    ):
        scene = next(scored)
        posterior = sensor.posterior
        angles = estimate.angles_deg
        if spec.estimator == "own":
            angles = np.sort(np.degrees(np.ravel(policy.read_out(posterior))))  # type: ignore[attr-defined]
        yield {
            **true_columns(scene),
            **scores(estimate, angles, scene, engine_of(posterior).grid.space),
            **(link_scores(posterior, scene) if scores_loss else {}),
            "solves": len(beams.certificates),
            "certified": sum(certificate.optimal for certificate in beams.certificates),
            "duality_gap": max((one.duality_gap for one in beams.certificates), default=None),
            "poor_health": posterior.health is not None and posterior.health.poor,
        }


def simulate(scenario: Scenario, policy: int | None = None) -> Trace:
    """Run the scenario's only policy, or the one at this place, on one scene."""
    document = scenario.document
    simulation = scenario.simulation
    spec = scenario.only_policy_spec() if policy is None else scenario.policy_specs()[policy]
    if document.scene.snr_db is None and document.radar.power is None:
        raise InputError("a simulated run needs scene.snr_db, which sets the power")
    snr_db = document.scene.snr_db
    if snr_db is not None and document.radar.power is not None:
        warn("radar.power is left aside, since scene.snr_db sets the power in a simulation")
    radar = scenario.radar if snr_db is None else scenario.radar_at(snr_db)
    scene_rng, noise_rng, sensor_rng = streams(document.seed, 0)
    truth = simulation.draw(scene_rng)
    sensor = scenario.sensor(radar, spec.policy, sensor_rng)
    scenes: list[Scene] = []

    def measure(beams: Beams) -> ArrayLike:
        scenes.append(next(truth.scenes))
        return simulation.measure(scenes[-1], radar, beams, noise_rng)

    steps = record(
        sensor,
        measure,
        document.stages,
        interval_s=document.interval_s,
        stop=scenario.stop,
    )
    return Trace(
        sensor, steps, Reference.of("truth", *(scenes if simulation.moves else scenes[:1]))
    )
