"""One stage's estimate against the truth."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from beamseek.hints import Reals
from beamseek.model.coordinates import QUANTITIES, Space
from beamseek.model.scene import Scene, channel_of
from beamseek.posterior.estimate import Estimate
from beamseek.posterior.link import loss_db, powers_in
from beamseek.posterior.posterior import Posterior

OSPA_CUTOFF_DEG = 10.0
Row = dict[str, Any]


def true_columns(scene: Scene) -> Row:
    values = {each.values_name: getattr(scene, each.values_name) for each in QUANTITIES}
    return {
        f"true_{name}": None if each is None else each.tolist() for name, each in values.items()
    }


def scores(estimate: Estimate, angles_deg: Reals, scene: Scene, space: Space) -> Row:
    """`angles_deg` are the estimate's, or the policy's own read-out. `space` is the engine's.

    Errors in degrees are over the angles alone. A distance has an error of its own.
    """
    if not np.isfinite(angles_deg).all():
        raise FloatingPointError(f"the estimate is {angles_deg}")
    quantities = space.quantities
    others = [getattr(estimate, each.values_name) for each in quantities[1:]]
    found = np.column_stack([angles_deg, *others])
    stds = np.column_stack([getattr(estimate, each.std_name) for each in quantities])
    true = np.column_stack([getattr(scene, each.values_name) for each in quantities])
    distances = space.degrees_apart(found, true)
    row: Row = {"count_right": len(found) == len(true), "ospa_deg": ospa(distances)}
    for axis, quantity in enumerate(quantities):
        row[quantity.values_name] = found[:, axis].tolist()
        row[quantity.std_name] = stds[:, axis].tolist()
    if not len(found) == len(true) == len(stds) > 0:
        return row

    # Along a line, the best pairing is that of the two ascending orders.
    points = space.to_internal(found)
    costs = space.squared_distance(points[:, None], space.to_internal(true))
    targets, partners = linear_sum_assignment(costs)
    errors = distances[targets, partners]
    variances = (np.radians(stds) ** 2 * space.squared_scales(points))[:, space.angle_axes]
    for axis in space.bends:
        row["distance_error_wavelengths"] = float(np.abs(found - true[partners])[:, axis].mean())
    row["squared_error_rad2"] = float(np.mean(np.radians(errors) ** 2))
    row["max_abs_deg"] = float(errors.max())
    row["posterior_var_rad2"] = float(variances.sum(axis=1).mean())
    for axis, quantity in enumerate(quantities):
        low, high = getattr(estimate, quantity.interval_name).T
        period = quantity.unit.to_public(quantity.period)  # an interval may go round the circle
        row[quantity.covered_name] = float(
            np.mean((true[partners, axis] - low) % period <= high - low)
        )
    return row


def link_scores(posterior: Posterior, scene: Scene) -> Row:
    """The posterior's best beams, against the best that the hardware has for the true channel."""
    radar = posterior.radar
    gain, best_gain = powers_in(channel_of(scene, radar), posterior.best_beams(), radar)
    return {
        "gain": gain,
        "best_gain": best_gain,
        "loss_db": float(loss_db(np.array([gain]), np.array([best_gain]))[0]),
        "expected_loss_db": posterior.expected_loss_db(),
    }


def ospa(distances_deg: Reals) -> float:
    """The OSPA distance of order one, from the distances between the members of two sets.

    It is the mean error under the best pairing, where no error counts for more than the cut-off,
    and a missed or false target counts for just that (Schuhmacher, Vo and Vo, 2008).
    """
    costs = np.minimum(distances_deg, OSPA_CUTOFF_DEG)
    unpaired = OSPA_CUTOFF_DEG * abs(costs.shape[0] - costs.shape[1])
    return float(costs[linear_sum_assignment(costs)].sum() + unpaired) / max(*costs.shape, 1)
