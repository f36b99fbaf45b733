"""A table of sector patterns that is smooth in the angle, from sweeps whose angles are rough.

A sweep is its level plus the table at its true direction, in decibels. Given the directions and
levels, the table is a Gaussian-process regression. Given the table, each sweep is matched to the
direction near its label that fits best. The two steps alternate.
"""

from typing import NamedTuple

import numpy as np

from beamseek.hints import Integers, Reals

# Where a sector is seldom detected its signal is weak. Where it is usually detected, the rest are
# lost reports, which say nothing.
_SELDOM = 0.25
_USUALLY = 0.6
_AT_ONCE = 2**22  # sweeps × directions
_INDEPENDENT = 8  # readings of a sweep at most, since neighbouring sectors err alike


class Mesh(NamedTuple):
    """Even knots along each angle, in degrees. Its points run with the first angle slowest."""

    knots: list[Reals]

    @property
    def steps(self) -> Reals:
        return np.array([knots[1] - knots[0] for knots in self.knots])

    @property
    def points(self) -> Reals:
        grids = np.meshgrid(*self.knots, indexing="ij")
        return np.stack(grids, axis=-1).reshape(-1, len(self.knots))

    def cell_of(self, directions: Reals) -> Integers:
        places = np.rint((directions - [knots[0] for knots in self.knots]) / self.steps)
        shape = [len(knots) for knots in self.knots]
        return np.asarray(np.ravel_multi_index(tuple(places.astype(int).T), shape, mode="clip"))


class Match(NamedTuple):
    """Of n sweeps to a table."""

    cells: Integers  # (n,): of the mesh
    levels_db: Reals  # (n,)
    residuals_db: Reals  # (n, K); NaN where nothing was detected


def smooth_table(
    mesh: Mesh, cells: Integers, readings_db: Reals, length_deg: float, error_db: float
) -> Reals:
    """(points, K), from (n, K) readings at one level. Far from any it tends to each sector's mean.

    The patterns have Matérn's covariance of order 5/2, with this correlation length.
    """
    from scipy.linalg import solve

    used, group, counts = np.unique(cells, return_inverse=True, return_counts=True)
    heard = np.zeros((2, len(used), readings_db.shape[1]))
    np.add.at(heard[0], group, np.nan_to_num(readings_db))
    np.add.at(heard[1], group, ~np.isnan(readings_db))
    lowest = np.nanmin(readings_db)
    means = np.where(heard[1] > 0, heard[0] / np.maximum(heard[1], 1), np.nan)
    points = mesh.points
    covariances = _matern(points, points[used], length_deg)
    if np.isnan(readings_db).any():
        means = _with_gaps_filled(means, heard[1], counts, covariances[used], lowest)

    average = counts @ means / counts.sum()
    ridge = error_db**2 / max(float(np.mean((means - average) ** 2)), error_db**2)
    gram = covariances[used] + np.diag(ridge / counts + 1e-9)
    return np.asarray(average + covariances @ solve(gram, means - average, assume_a="pos"))


def _matern(first: Reals, second: Reals, length_deg: float) -> Reals:
    from scipy.spatial.distance import cdist

    apart = np.sqrt(5) / length_deg * cdist(first, second)
    return np.asarray((1 + apart + apart**2 / 3) * np.exp(-apart))


def _with_gaps_filled(
    means: Reals, detections: Reals, counts: Integers, correlations: Reals, lowest: float
) -> Reals:
    """Each cell's missing readings count as its neighbours' if they were lost, or as the lowest."""
    near = correlations**8  # a kernel a third as wide
    heard = near @ detections
    nearby = near @ (detections * np.nan_to_num(means)) / (heard + 1e-300)
    lost = np.clip((heard / (near @ counts)[:, None] - _SELDOM) / (_USUALLY - _SELDOM), 0, 1)
    missing = lowest + lost * (np.where(detections > 0, means, nearby) - lowest)
    shares = detections / counts[:, None]
    return np.asarray(shares * np.nan_to_num(means) + (1 - shares) * missing)


def matched(
    mesh: Mesh, table_db: Reals, power_db: Reals, labels: Reals, stds_deg: Reals, error_db: float
) -> Match:
    """The likeliest directions, where the (n, angles) `labels` err by about `stds_deg`."""
    heard = ~np.isnan(power_db)
    counts = heard.sum(axis=1, keepdims=True)
    readings = np.where(heard, power_db - np.nanmean(power_db, axis=1, keepdims=True), 0)
    points = mesh.points / stds_deg
    cells = []
    step = max(_AT_ONCE // len(points), 1)
    for some in (slice(first, first + step) for first in range(0, len(readings), step)):
        squares = heard[some] @ (table_db**2).T - (heard[some] @ table_db.T) ** 2 / counts[some]
        squares -= 2 * readings[some] @ table_db.T
        cost = squares / error_db**2 * np.minimum(_INDEPENDENT / counts[some], 1)
        cost += np.sum(points**2, axis=1) - 2 * (labels[some] / stds_deg) @ points.T
        cells.append(cost.argmin(axis=1))
    best = np.concatenate(cells)
    differences = power_db - table_db[best]
    levels = np.nanmean(differences, axis=1)
    return Match(best, levels, differences - levels[:, None])
