"""Calibrating a radio's fixed beams on logged sweeps, each with a rough angle."""

from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beamseek.calibration.fit import READING_DB, Calibration
from beamseek.calibration.sector_table import Match, Mesh, matched, smooth_table
from beamseek.errors import InputError, warn
from beamseek.hints import Integers, Reals
from beamseek.model.arrays import Logged, with_logged
from beamseek.model.measured import measured_sectors
from beamseek.model.tables import checked_table

_FOLDS = 5
_FEWEST_SWEEPS = 2 * _FOLDS
_STRETCHES = 16  # of the range, in each of which the sweeps are dealt into folds
_BLOCKED = 0.8  # of the usual spread between sectors there, under which a sweep counts as blocked
_ROUNDS = 3  # of matching and smoothing; the held-out error hardly falls after them
_KNOTS = (360, 40)  # across the logged range, along one angle and along each of two
_LENGTHS = np.geomspace(2, 128, 7)  # of correlation, in steps between knots
# The longest length wins whose held-out error is within this factor of the best. Detail that gains
# less is mostly the ripple of the paths that were logged, and misleads on any other.
_AS_GOOD = 1.25
_MARGINS_DEG = (20.0, 10.0)  # by which the table reaches past the logged azimuths, and elevations
_LIMITS_DEG = (180.0, 90.0)
_GAUSSIAN_90 = 1.645  # nine in ten of a Gaussian's errors are within this many of its deviations
_LEAST_ERROR_DB = 0.1  # no radio reports more finely
_LEAST_LEVEL_STD_DB = 0.5
# The share of the sweeps' variance that their labels must explain, and under which they get a
# warning. Shuffled labels explain none.
_UNRELATED = 0.05
_POOR = 0.25


class _Sweeps(NamedTuple):
    labels: Reals  # (n, angles), in degrees
    power_db: Reals  # (n, K)
    folds: Integers  # (n,)
    clear: NDArray[np.bool_]  # (n,): those that the table is learnt from


def calibrate_sectors(
    angles_deg: ArrayLike, power_db: ArrayLike, elevations_deg: ArrayLike | None = None
) -> Calibration:
    """Learn the patterns of a radio's fixed beams from logged sweeps.

    Sweeps that are held out of the fit show how far the received level varies, how far a reading
    errs, and how far the table's angle is from the logged one. A sensor uses all three.

    Parameters
    ----------
    angles_deg : (sweeps,) array_like
        The source's azimuth in each sweep. It may be rough, as a GPS bearing is.
    power_db : (sweeps, K) array_like
        Each sector's reading, in the order in which the sweeps were logged. NaN means "not
        detected".
    elevations_deg : (sweeps,) array_like, optional
        For a table over both angles.

    Returns
    -------
    Calibration
        Give its `array` and `mismatch` to `Radar`, with ``measures="power_db"`` and
        ``noise_variance=None``. The table reaches 20° past the logged azimuths, and at least to
        ±60°. Where no sweep was logged it fades to each sector's mean.
    """
    sweeps = _checked_sweeps(angles_deg, power_db, elevations_deg)
    labels, readings, _, clear = sweeps
    mesh = _mesh_over(labels)
    levels = np.nanmean(readings, axis=1)
    match = Match(mesh.cell_of(labels), levels, readings - levels[:, None])
    spread_db = _rms(match.residuals_db - _sector_means(match.residuals_db))

    length_deg, error_db = _best_length(sweeps, mesh, match, spread_db / 2)
    _require_related(1 - (error_db / spread_db) ** 2)
    stds_deg = np.maximum(np.ptp(labels, axis=0) / 20, mesh.steps)
    errors_deg = []
    for _ in range(_ROUNDS):
        tables = _held_out_tables(sweeps, mesh, match, length_deg, error_db)
        match, expected_db = _matched_to(tables, sweeps, mesh, 2 * stds_deg, error_db)
        errors_deg.append(mesh.points[match.cells] - labels)
        stds_deg = np.maximum(_deviation(errors_deg[-1]), mesh.steps / 2)
        length_deg, error_db = _best_length(sweeps, mesh, match, error_db)

    shapes = readings - match.levels_db[:, None]
    table_db = smooth_table(mesh, match.cells[clear], shapes[clear], length_deg, error_db)
    points = mesh.points
    array = measured_sectors(points[:, 0], table_db, *points.T[1:])
    level_db = np.median(match.levels_db) + 10 * np.log10(np.mean(10 ** (table_db / 10)))
    level_std_db = float(_deviation(match.levels_db - np.median(match.levels_db)))
    azimuth_std, elevation_std = np.append(stds_deg, 0.0)[:2].tolist()
    logged = Logged(
        float(level_db), max(level_std_db, _LEAST_LEVEL_STD_DB), azimuth_std, elevation_std
    )
    # The readings that decide anything are those of the sectors that hear the source.
    reading_db = _rms(match.residuals_db[clear], 10 ** ((expected_db[clear] - table_db.max()) / 10))
    return Calibration(
        with_logged(array, logged),
        mismatch=(reading_db / READING_DB) ** 2,
        model="sectors",
        channel_order=tuple(range(array.elements)),
        angles_deg=labels[:, 0],
        errors_before_deg=errors_deg[0][:, 0],
        errors_after_deg=errors_deg[-1][:, 0],
    )


def _checked_sweeps(
    angles_deg: ArrayLike, power_db: ArrayLike, elevations_deg: ArrayLike | None
) -> _Sweeps:
    table = checked_table(angles_deg, elevations_deg, "power_db", power_db, "sweeps, sectors")
    if np.any(table.rows.imag) or np.isposinf(table.rows.real).any():
        raise InputError(
            "power_db must be real and not infinite; complex samples are for calibrate"
        )
    if table.rows.shape[1] < 2:
        raise InputError("power_db has one column; it needs one for each of two sectors or more")
    labels, rows = table.usable(np.isfinite(table.rows).any(axis=1))
    if len(labels) < _FEWEST_SWEEPS or len(np.unique(labels[:, 0])) < 4:
        raise InputError(
            f"there are {len(labels)} usable sweeps at {len(np.unique(labels[:, 0]))} angles; it "
            f"takes {_FEWEST_SWEEPS} sweeps at 4 angles to hold some out, and a clean table of "
            "patterns goes straight to measured_sectors"
        )
    if not np.ptp(labels, axis=0).all():
        raise InputError("all sweeps have one elevation; leave elevations_deg out")
    readings = np.where(np.isfinite(rows), rows.real, np.nan)
    count = min(_STRETCHES, len(labels) // _FOLDS)
    stretches = np.array_split(np.argsort(labels[:, 0], kind="stable"), count)
    return _Sweeps(labels, readings, _folds(stretches), _clear(stretches, readings))


def _folds(stretches: list[Integers]) -> Integers:
    """In each stretch of the range, the sweeps are cut into folds in the order of the log.

    Sweeps that follow one another err alike, so they must be held out together. Passes of a vehicle
    then fall into different folds, and a single turn of a table is cut into thin slices.
    """
    folds = np.empty(sum(map(len, stretches)), int)
    for stretch in stretches:
        folds[np.sort(stretch)] = np.arange(len(stretch)) * _FOLDS // len(stretch)
    return folds


def _clear(stretches: list[Integers], power_db: Reals) -> NDArray[np.bool_]:
    """Those in which the source is not blocked. A blocked one reads the floor in every sector.

    If such sweeps made a flat row of the table, any weak source would seem to be at its angle.
    """
    contrasts = np.std(np.nan_to_num(power_db, nan=np.nanmin(power_db)), axis=1)
    clear = np.empty(len(contrasts), bool)
    for stretch in stretches:
        clear[stretch] = contrasts[stretch] >= _BLOCKED * np.median(contrasts[stretch])
    return clear


def _mesh_over(labels: Reals) -> Mesh:
    knots = []
    for axis, angles in enumerate(labels.T):
        low, high = angles.min() - _MARGINS_DEG[axis], angles.max() + _MARGINS_DEG[axis]
        if axis == 0:  # the range that a prior has by default
            low, high = min(low, -60.0), max(high, 60.0)
        low, high = np.clip([low, high], -_LIMITS_DEG[axis], _LIMITS_DEG[axis])
        step = max(np.ptp(angles), (high - low) / 4) / _KNOTS[labels.shape[1] - 1]
        knots.append(np.linspace(low, high, ceil((high - low) / step) + 1))
    return Mesh(knots)


def _held_out_tables(
    sweeps: _Sweeps, mesh: Mesh, match: Match, length_deg: float, error_db: float
) -> list[Reals]:
    """For each fold, the table that the other folds give."""
    shapes = sweeps.power_db - match.levels_db[:, None]
    others = (sweeps.clear & (sweeps.folds != fold) for fold in range(_FOLDS))
    return [smooth_table(mesh, match.cells[o], shapes[o], length_deg, error_db) for o in others]


def _best_length(sweeps: _Sweeps, mesh: Mesh, match: Match, error_db: float) -> tuple[float, float]:
    """The correlation length that predicts held-out sweeps best, and the error that it leaves."""
    lengths = _LENGTHS * mesh.steps.max()
    errors = []
    for length in lengths:
        tables = np.array(_held_out_tables(sweeps, mesh, match, length, error_db))
        differences = sweeps.power_db - tables[sweeps.folds, match.cells]
        differences = differences[sweeps.clear]
        errors.append(_rms(differences - np.nanmean(differences, axis=1, keepdims=True)))
    best = np.flatnonzero(np.array(errors) <= _AS_GOOD * min(errors))[-1]
    return float(lengths[best]), errors[best]


def _matched_to(
    tables: list[Reals], sweeps: _Sweeps, mesh: Mesh, stds_deg: Reals, error_db: float
) -> tuple[Match, Reals]:
    """Each sweep to the table that was made without it; and that table's row for it."""
    labels, readings, folds, _ = sweeps
    result = Match(np.empty(len(folds), int), np.empty(len(folds)), np.empty(readings.shape))
    for fold, table in enumerate(tables):
        mine = folds == fold
        parts = matched(mesh, table, readings[mine], labels[mine], stds_deg, error_db)
        for whole, part in zip(result, parts, strict=True):
            whole[mine] = part
    return result, np.array(tables)[folds, result.cells]


def _require_related(explained: float) -> None:
    finding = (
        f"the angles explain {max(explained, 0):.0%} of how the held-out sweeps differ from one "
        "another; check that each row of power_db belongs to the angle in the same place, that "
        "the angles are in degrees, and that the sectors keep their columns"
    )
    if explained < _UNRELATED:
        raise InputError(f"the sweeps do not match their angles: {finding}")
    if explained < _POOR:
        warn(f"the sweeps match their angles poorly: {finding}")


def _sector_means(values: Reals) -> Reals:
    return np.asarray(np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1))


def _rms(errors_db: Reals, weights: Reals | None = None) -> float:
    """Of those that are not NaN."""
    known = ~np.isnan(errors_db)
    square = np.average(errors_db[known] ** 2, weights=None if weights is None else weights[known])
    return max(float(np.sqrt(square)), _LEAST_ERROR_DB)


def _deviation(errors: Reals) -> Reals:
    """That of a Gaussian which holds nine in ten of the errors, along the first axis."""
    return np.asarray(np.quantile(np.abs(errors), 0.9, axis=0) / _GAUSSIAN_90)
