"""One stage's estimate against the truth."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from beamseek.hints import Reals
from beamseek.inference.estimate import Estimate
from beamseek.model.scene import Scene
from beamseek.studies.placement import Placement

OSPA_CUTOFF_DEG = 10.0
Row = dict[str, Any]


def true_columns(scene: Scene) -> Row:
    elevations = scene.elevations_deg
    return {
        "true_angles_deg": scene.angles_deg.tolist(),
        "true_elevations_deg": None if elevations is None else elevations.tolist(),
    }


def scores(estimate: Estimate, angles_deg: Reals, scene: Scene, placement: Placement) -> Row:
    """`angles_deg` are the estimate's, or the policy's own read-out."""
    if not np.isfinite(angles_deg).all():
        raise FloatingPointError(f"the estimate is {angles_deg}")
    row: Row = {"angles_deg": angles_deg.tolist(), "std_deg": estimate.std_deg.tolist()}
    found = angles_deg[:, None]
    true = scene.angles_deg[:, None]
    variances_deg2 = estimate.std_deg**2
    elevations = estimate.elevations_deg
    elevation_std = estimate.elevation_std_deg
    if elevations is not None and elevation_std is not None:
        row |= {"elevations_deg": elevations.tolist(), "elevation_std_deg": elevation_std.tolist()}
        found = np.column_stack([found, elevations])
        true = np.column_stack([true, np.asarray(scene.elevations_deg)])
        variances_deg2 = variances_deg2 * np.cos(np.radians(elevations)) ** 2 + elevation_std**2
    distances = placement.distances_deg(found, true)
    row |= {"count_right": len(found) == len(true), "ospa_deg": ospa(distances)}
    if len(found) == len(true) == len(variances_deg2) > 0:
        # Along a line, the best pairing is that of the two ascending orders.
        targets, partners = linear_sum_assignment(distances**2)
        errors = distances[targets, partners]
        true = true[partners]
        row["squared_error_rad2"] = float(np.mean(np.radians(errors) ** 2))
        row["max_abs_deg"] = float(errors.max())
        row["posterior_var_rad2"] = float(variances_deg2.mean()) * (np.pi / 180) ** 2
        row["covered"] = _covered(estimate.interval_deg, true[:, 0])
        if estimate.elevation_interval_deg is not None:
            row["elevation_covered"] = _covered(estimate.elevation_interval_deg, true[:, 1])
    return row


def _covered(intervals_deg: Reals, true_deg: Reals) -> float:
    """The share of intervals that hold their angle, or the same angle a turn away."""
    low, high = intervals_deg.T
    return float(np.mean((true_deg - low) % 360 <= high - low))


def ospa(distances_deg: Reals) -> float:
    """The OSPA distance of order one, from the distances between the members of two sets.

    It is the mean error under the best pairing, where no error counts for more than the cut-off,
    and a missed or false target counts for just that (Schuhmacher, Vo and Vo, 2008).
    """
    costs = np.minimum(distances_deg, OSPA_CUTOFF_DEG)
    unpaired = OSPA_CUTOFF_DEG * abs(costs.shape[0] - costs.shape[1])
    return float(costs[linear_sum_assignment(costs)].sum() + unpaired) / max(*costs.shape, 1)
