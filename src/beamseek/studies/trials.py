"""Running trials and scoring every stage. This is all that a worker does."""

import warnings
from collections.abc import Iterator
from copy import deepcopy
from itertools import tee

import numpy as np

from beamseek.errors import BeamseekWarning
from beamseek.policies.registry import BUILT_IN
from beamseek.studies.contenders import Contender
from beamseek.studies.scenario import Scenario
from beamseek.studies.scoring import Row, scores, true_columns
from beamseek.studies.stepping import stepped
from beamseek.studies.world import Truth
from beamseek.threads import one_thread


def streams(seed: int, trial: int) -> list[np.random.Generator]:
    """A trial's generators for its scene, its noise and its sensor, the same for every policy."""
    return [np.random.default_rng([seed, trial, purpose]) for purpose in range(3)]


@one_thread
def run_trials(scenario: Scenario, contender: Contender, snr_db: float, trials: range) -> list[Row]:
    with warnings.catch_warnings():  # the set-up's were given once, and poor health has a column
        warnings.simplefilter("ignore", BeamseekWarning)
        return [row for trial in trials for row in _trial(scenario, contender, snr_db, trial)]


def _trial(scenario: Scenario, contender: Contender, snr_db: float, trial: int) -> list[Row]:
    """A row for every stage.

    After stopping when sure, rows repeat the last scores. From a failure on, they carry its
    message in place of scores.
    """
    seed = scenario.document.seed
    stages = scenario.document.stages
    scene_rng, noise_rng, sensor_rng = streams(seed, trial)
    truth = scenario.world.draw(scene_rng, snr_db)
    rows: list[Row] = []
    try:
        for row in _scored(scenario, contender, snr_db, truth, noise_rng, sensor_rng):
            rows.append(row | {"stages_used": len(rows) + 1})
        rest = rows[-1]
    except Exception as error:
        rest = {"failure": f"{type(error).__name__}: {error}"}
    rows += [rest] * (stages - len(rows))
    common = {"policy": contender.label, "snr_db": snr_db, "seed": seed, "trial": trial}
    common |= {"weight": truth.weight, "true_angles_deg": truth.angles_deg.tolist()}
    return [common | row | {"stage": stage} for stage, row in enumerate(rows, 1)]


def _scored(
    scenario: Scenario,
    contender: Contender,
    snr_db: float,
    truth: Truth,
    noise_rng: np.random.Generator,
    sensor_rng: np.random.Generator,
) -> Iterator[Row]:
    document = scenario.document
    world = scenario.world
    radar = scenario.radar_at(snr_db)
    policy = contender.policy
    if type(policy) not in BUILT_IN.values():  # it may keep state, which must not carry over
        policy = deepcopy(policy)
    sensor = scenario.sensor(radar, policy, sensor_rng)
    measured, scored = tee(truth.scenes)
    for beams, estimate in stepped(
        sensor,
        lambda beams: world.measure(next(measured), radar, beams, noise_rng),
        document.interval_s * np.arange(document.stages),
        document.until_deg,
    ):
        scene = next(scored)
        posterior = sensor.posterior
        angles = estimate.angles_deg
        if contender.estimator == "own":
            angles = np.sort(np.degrees(np.ravel(policy.read_out(posterior))))  # type: ignore[attr-defined]
        yield {
            **true_columns(scene),
            **scores(estimate, angles, scene, world.placement),
            "solves": len(beams.certificates),
            "certified": sum(certificate.optimal for certificate in beams.certificates),
            "duality_gap": max((one.duality_gap for one in beams.certificates), default=None),
            "poor_health": posterior.health is not None and posterior.health.poor,
        }
