"""A posterior from what a saved state holds, in today's form or in that of an earlier release."""

from dataclasses import replace

import numpy as np

from beamseek.engines.hypotheses import systematic
from beamseek.engines.mixture import BLOCKED, HELD, Mixture, in_order, merged
from beamseek.engines.sampler import Sampler, sampled_afresh
from beamseek.hints import Reals
from beamseek.inference.machinery import Inference
from beamseek.inference.sequential import Sequential, before_any_stage
from beamseek.inference.whole_run import WholeRun
from beamseek.likelihoods.interface import Stage

_JOINT_DRAWS = 2000  # from several independent tracks


def resumed(
    empty: Inference, carried: dict[str, dict[str, Reals]], history: tuple[Stage, ...], held: int
) -> Inference:
    """From the inference of no stages, the one that was saved.

    `carried` has a dictionary for each part, and `held` counts the stages that none has absorbed.
    """
    engine = carried.get("engine", {})
    if "filter" in carried:
        return before_any_stage(empty.radar, empty.grid).resumed(carried, history, held)
    if isinstance(empty, Sequential):
        return _from_separate_tracks(empty, engine, history)
    assert isinstance(empty, WholeRun)
    if not isinstance(empty.engine, Sampler):  # grids carry nothing, and draw nothing at random
        inference: Inference = empty
        for end in range(len(history)):
            inference = inference.updated(history[: end + 1], np.random.default_rng(0))
        return inference
    whole = empty
    for stage in history:
        whole = whole.extended(stage)
    # An earlier release may have had these targets on a grid.
    sampler = (
        empty.engine.resumed(engine) if engine else sampled_afresh(empty.grid, whole.likelihood)
    )
    return replace(whole, engine=sampler)


def _from_separate_tracks(
    empty: Sequential, tracks: dict[str, Reals], history: tuple[Stage, ...]
) -> Sequential:
    """Version 2 has a Gaussian sum over angles and rates for each target, and the path so far.

    The variances and the array's errors are learnt again, from the stages along that path.
    """
    start = empty.now.filter.mixture
    path = tracks["path"]
    mean, covariance, log_weights = (
        tracks[f"tracks/{name}"] for name in ("mean", "covariance", "log_weights")
    )
    if mean.shape[::2] != (start.targets, 2 * start.axes):
        raise ValueError("its tracks do not fit its prior")
    rng = np.random.default_rng(0)
    total = len(mean[0]) if len(mean) == 1 else _JOINT_DRAWS
    joint = start.take(np.zeros(total, int))._replace(log_weights=np.zeros(total))
    for target, places in enumerate(np.hstack([start.angles, start.rates])):
        index = np.arange(total)
        if start.targets == 1:
            joint.log_weights[:] = log_weights[0]
        else:
            index = rng.permutation(systematic(np.exp(log_weights[target]), total, rng))
        joint.mean[:, places] = mean[target, index]
        joint.covariance[:, places[:, None], places] = covariance[target, index]
        joint.status[:, target] = np.where(tracks["tracks/blocked"][target, index], BLOCKED, HELD)
    joint = merged(in_order(joint), np.zeros(start.mean.shape[1])).normalised()

    inference = empty
    leader = joint.take(np.zeros(1, int))
    angles = start.angles.ravel()
    known = min(len(history), len(path))
    for done, (stage, directions) in enumerate(zip(history[-known:], path[-known:], strict=False)):
        on_path = _with_variances_of(leader, inference.now.filter.updated_mixture)
        on_path.mean[0, start.angles] = directions[np.argsort(directions[:, 0])]
        on_path.status[:] = HELD
        # Earlier stages had more say, as if the information had grown evenly from almost none.
        on_path.covariance[0, angles, angles] *= known / (done + 0.1)
        inference = _with_mixture(inference, on_path).updated((stage,), rng)
    return _with_mixture(inference, _with_variances_of(joint, inference.now.filter.updated_mixture))


def _with_variances_of(mixture: Mixture, other: Mixture) -> Mixture:
    """A copy, with the log variances of the `other`'s first component."""
    result = mixture.take(np.arange(len(mixture.mean)))
    places = mixture.variances
    result.mean[:, places] = other.mean[0, places]
    result.covariance[:, places[:, None], places] = other.covariance[0, places[:, None], places]
    return result


def _with_mixture(inference: Sequential, mixture: Mixture) -> Sequential:
    memory = inference.now._replace(filter=replace(inference.now.filter, updated_mixture=mixture))
    return Sequential(
        inference.radar, inference.grid, memory, memory, inference.snapshots.emptied()
    )
