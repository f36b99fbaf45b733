"""Running trials and scoring every stage. This is all that a worker does."""

import warnings
from collections.abc import Iterator
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from beamseek.errors import BeamseekWarning
from beamseek.hints import Reals
from beamseek.inference.posterior import Posterior
from beamseek.policies.registry import BUILT_IN
from beamseek.studies.scenario import Contender, Scenario
from beamseek.studies.world import Truth
from beamseek.threads import one_thread

OSPA_CUTOFF_DEG = 10.0
Row = dict[str, Any]


class Chunk(NamedTuple):
    """Some trials of one policy at one SNR; the first two are places in the scenario's lists."""

    policy: int
    snr: int
    start: int
    stop: int


def streams(seed: int, trial: int) -> list[np.random.Generator]:
    """A trial's generators for its scene, its noise and its sensor, the same for every policy."""
    return [np.random.default_rng([seed, trial, purpose]) for purpose in range(3)]


@one_thread
def run_trials(scenario: Scenario, contender: Contender, snr_db: float, trials: range) -> list[Row]:
    with warnings.catch_warnings():  # the set-up's were given once, and poor health has a column
        warnings.simplefilter("ignore", BeamseekWarning)
        return [row for trial in trials for row in _trial(scenario, contender, snr_db, trial)]


def _trial(scenario: Scenario, contender: Contender, snr_db: float, trial: int) -> Iterator[Row]:
    """A row for every stage. From a failure on, rows carry its message in place of scores."""
    seed, stages = scenario.document.seed, scenario.document.stages
    scene_rng, noise_rng, sensor_rng = streams(seed, trial)
    truth = scenario.world.draw(scene_rng, snr_db)
    common = {"policy": contender.label, "snr_db": snr_db, "seed": seed, "trial": trial}
    common |= {"weight": truth.weight, "true_angles_deg": truth.angles_deg.tolist()}
    done = 0
    try:
        radar, policy = scenario.radar_at(snr_db), contender.policy
        if type(policy) not in BUILT_IN.values():  # it may keep state, which must not carry over
            policy = deepcopy(policy)
        sensor = scenario.sensor(radar, policy, sensor_rng)
        while done < stages:
            beams = sensor.design()
            sensor.update(beams, next(truth.scenes).measure(radar, beams, noise_rng))
            scores = _scores(sensor.posterior, contender._replace(policy=policy), truth)
            done += 1
            yield common | scores | {"stage": done}
    except Exception as error:
        for stage in range(done + 1, stages + 1):
            yield common | {"stage": stage, "failure": f"{type(error).__name__}: {error}"}


def _scores(posterior: Posterior, contender: Contender, truth: Truth) -> Row:
    estimate, true = posterior.estimate(), truth.angles_deg
    angles = estimate.angles_deg
    if contender.estimator == "own":
        angles = np.sort(np.degrees(np.ravel(contender.policy.read_out(posterior))))  # type: ignore[attr-defined]
    if not np.isfinite(angles).all():
        raise FloatingPointError(f"the estimate is {angles}")
    certificates = posterior.history[-1].beams.certificates
    row: Row = {
        "angles_deg": angles.tolist(),
        "std_deg": estimate.std_deg.tolist(),
        "count_right": len(angles) == len(true),
        "ospa_deg": ospa(angles, true),
        "solves": len(certificates),
        "certified": sum(certificate.optimal for certificate in certificates),
        "duality_gap": max((certificate.duality_gap for certificate in certificates), default=None),
        "poor_health": posterior.health is not None and posterior.health.poor,
    }
    if len(angles) == len(true) == len(estimate.std_deg) > 0:
        errors, (low, high), number = np.abs(angles - true), estimate.interval_deg.T, len(true)
        row["squared_error_rad2"] = float(errors @ errors) / number * (np.pi / 180) ** 2
        row["max_abs_deg"] = float(errors.max())
        row["posterior_var_rad2"] = float(np.sum(np.radians(estimate.std_deg) ** 2)) / number
        row["covered"] = np.count_nonzero((low <= true) & (true <= high)) / number
    return row


def ospa(first: Reals, second: Reals) -> float:
    """The OSPA distance of order one between two sets of angles, in degrees.

    It is the mean error under the best pairing, where no error counts for more than the cut-off,
    and a missed or false target counts for just that (Schuhmacher, Vo and Vo, 2008).
    """
    costs = np.minimum(np.abs(first[:, None] - second), OSPA_CUTOFF_DEG)
    unpaired = OSPA_CUTOFF_DEG * abs(len(first) - len(second))
    return float(costs[linear_sum_assignment(costs)].sum() + unpaired) / max(*costs.shape, 1)
