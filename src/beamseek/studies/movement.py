"""How a simulated scene changes from stage to stage: motion, jumps and blockages."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from beamseek.hints import Reals
from beamseek.studies.placement import Placement
from beamseek.studies.schema import MotionTable, SceneTable

_STILL = MotionTable(rate_deg_s=0.0, rate_drift_deg_s=0.0, jump_probability=0.0)


def track(
    start: Reals,
    placement: Placement,
    table: SceneTable,
    motion: MotionTable | None,
    interval_s: float,
    rng: np.random.Generator,
) -> Iterator[Reals]:
    """The targets' directions at each stage, shaped like `start`: (L, 1), or (L, 2) with elevation.

    Each rate is a Wiener process and each angle its integral. A target that jumps gets a new
    direction from the prior, and a new rate.
    """
    motion = motion or _STILL
    directions = start
    rates = motion.rate_deg_s * rng.standard_normal(start.shape)
    if table.rates_deg_s is not None:
        rates[:, 0] = table.rates_deg_s[: len(start)]
    drift = motion.rate_drift_deg_s * np.sqrt(interval_s)
    yield directions
    for stage in count(2):
        change, wander = drift * rng.standard_normal((2, *start.shape))
        # Given a Wiener process's change, its mean over the interval has 1/12 of that variance.
        directions = directions + interval_s * (rates + change / 2 + wander / np.sqrt(12))
        directions, turned = placement.within_range(directions)
        rates = np.where(turned, -1, 1) * (rates + change)
        jumps: dict[int, float | None] = dict.fromkeys(
            np.flatnonzero(rng.random(len(start)) < motion.jump_probability).tolist()
        )
        for jump in table.jumps:
            if jump.stage == stage and jump.target < len(start):
                jumps[jump.target] = jump.angle_deg
        for target, angle_deg in jumps.items():
            directions[target] = placement.anywhere(1, rng)[0]
            rates[target] = motion.rate_deg_s * rng.standard_normal(start.shape[1])
            if angle_deg is not None:
                directions[target, 0] = angle_deg
        yield directions


def unblocked(table: SceneTable, stage: int, targets: int) -> Reals:
    """(L,): the share of each target's power that gets through at this stage."""
    shares = np.ones(targets)
    for blockage in table.blockages:
        if blockage.stages[0] <= stage <= blockage.stages[1]:
            hit = [target for target in range(targets) if blockage.target in (None, target)]
            shares[hit] *= 0 if blockage.loss_db is None else 10 ** (-blockage.loss_db / 10)
    return shares
