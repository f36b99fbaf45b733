"""An array from a measured table: of its elements' responses, or of its sectors' powers.

Chamber tables are smooth in angle only up to a common phase, which jumps from row to row, and
the far elements' phases turn too fast to interpolate across a gap. So the table is split into an
ideal line array, fitted to the phase slopes, and a slow remainder that a cubic spline follows.
Noise in the remainder is smoothed first, because a spline through it would swing across gaps and
lend the array a sensitivity to angle that it does not have.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from beamseek.errors import InputError, warn
from beamseek.hints import Complexes, Reals
from beamseek.model.arrays import Array, array_at, with_pattern
from beamseek.model.arrays import responses as ideal_responses
from beamseek.model.patterns import Pattern
from beamseek.model.tables import Table, checked_table, on_mesh

_SMOOTH = 0.7  # the least overlap of neighbouring rows that a spline can follow
_DEEPEST_DB = 120.0  # of a sector, below the table's peak; no radio reads more than this


def measured_array(
    angles_deg: ArrayLike, responses: ArrayLike, elevations_deg: ArrayLike | None = None
) -> Array:
    """An array that interpolates measured responses.

    Incomplete rows (with NaN) and all-zero rows are dropped and repeated directions are averaged,
    with a warning. Each row's common phase is removed, and the table is scaled to unit mean
    element power; its variation with angle is kept. Along one angle, noise is smoothed.

    Parameters
    ----------
    angles_deg : (K,) array_like
        Each row's azimuth. They may be uneven, and in any order.
    responses : (K, N) complex array_like
    elevations_deg : (K,) array_like, optional
        Each row's elevation, for a table over both angles.
    """
    table = checked_table(angles_deg, elevations_deg, "responses", responses)
    table = table.usable(np.isfinite(table.rows).all(axis=1) & table.rows.any(axis=1))
    table = table._replace(rows=table.rows / np.abs(table.rows).max()).averaged()
    if table.directions_deg.shape[1] == 1:
        return _over_azimuth(table.directions_deg[:, 0], table.rows)
    return _over_both_angles(table)


def _over_both_angles(table: Table) -> Array:
    directions = np.radians(table.directions_deg)
    ideal = array_at(_fitted_panel(directions, table.rows))
    remainder = table.rows * ideal_responses(ideal, directions)[0].conj()
    typical = np.linalg.svd(remainder, full_matrices=False)[2][0]
    origin = np.abs(ideal.positions_wavelengths).sum(axis=1).argmin()
    remainder *= np.exp(-1j * np.angle(remainder @ typical.conj() * typical[origin]))[:, None]
    remainder /= np.sqrt(np.mean(np.abs(remainder) ** 2))
    pattern = on_mesh(table._replace(rows=remainder))
    steps = (pattern.values, pattern.values.swapaxes(0, 1))
    if min(np.abs(_overlaps(values)).min() for values in steps) < _SMOOTH:
        warn("the measured responses change too much between rows to be interpolated well")
    return with_pattern(ideal, pattern)


def _fitted_panel(directions: Reals, table: Complexes) -> Reals:
    """(N, 3) positions, from each element's phase steps between neighbouring directions.

    As for a line, steps are taken against the whole array, and against the nearest element that
    is already placed, and whichever explains more is kept.
    """
    from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
    from scipy.spatial import Delaunay

    azimuths, elevations = directions.T
    cosines = np.cos(elevations)
    units = np.column_stack(
        [cosines * np.sin(azimuths), cosines * np.cos(azimuths), np.sin(elevations)]
    )
    corners = Delaunay(directions, qhull_options="QJ").simplices
    first = corners[:, :2].ravel()
    second = corners[:, 1:].ravel()
    steps = units[second] - units[first]
    lengths = np.linalg.norm(steps, axis=1)
    near = lengths <= 2 * np.median(lengths)
    steps = steps[near]
    turns = (table[second] * table[first].conj())[near]

    def offsets(relative: Complexes) -> Reals:
        weights = np.sqrt(np.abs(relative).sum(axis=1, keepdims=True))
        fit = np.linalg.lstsq(weights * steps, weights * np.angle(relative), rcond=1e-6)[0]
        return np.asarray(fit.T / (2 * np.pi))

    unit = turns / (np.linalg.norm(turns, axis=0) + 1e-300)
    tree = minimum_spanning_tree(2 - (unit.conj().T @ unit).real)
    order, parents = breadth_first_order(tree, 0, directed=False)
    chained = offsets(turns * turns[:, np.maximum(parents, 0)].conj())
    for element in order[1:]:
        chained[element] += chained[parents[element]]
    direct = offsets(turns * turns.sum(axis=1, keepdims=True).conj())

    def explained(positions: Reals) -> float:
        return float(np.abs(np.sum(turns * np.exp(-2j * np.pi * steps @ positions.T), 1)).sum())

    return max(direct, chained, key=explained).round(9)


def _over_azimuth(angles: Reals, table: Complexes) -> Array:
    angles_rad = np.radians(angles)
    ideal = array_at(_fitted_positions(np.sin(angles_rad), table))
    remainder = table * ideal.response(angles).conj()
    overlaps = _overlaps(remainder)
    remainder[1:] *= np.exp(-1j * np.cumsum(np.angle(overlaps)))[:, None]
    remainder = _smoothed(angles_rad, remainder)
    origin = ideal.positions_wavelengths[:, 0].argmin()
    remainder *= np.exp(-1j * np.angle(remainder[:, origin].sum()))
    remainder /= np.sqrt(np.mean(np.abs(remainder) ** 2))

    worst = np.abs(overlaps).argmin()
    if abs(overlaps[worst]) < _SMOOTH:
        warn(
            f"the measured responses change too much between {angles[worst]:g}° and "
            f"{angles[worst + 1]:g}° to be interpolated well; measure more angles there"
        )
    return with_pattern(ideal, Pattern((angles_rad,), remainder))


def _overlaps(table: Complexes) -> Complexes:
    """The normalised inner product of each row with the one before."""
    unit = table / np.linalg.norm(table, axis=-1, keepdims=True)
    return np.asarray(np.sum(unit[1:] * unit[:-1].conj(), axis=-1))


def _fitted_positions(sines: Reals, table: Complexes) -> Reals:
    """Each element's x, from its phase steps between rows.

    Steps against the whole array suit elements in any order, but wrap in a coarse table of a long
    array; steps against the previous element do not. Whichever explains more is kept.
    """
    steps = np.diff(sines)
    power = np.sum(np.abs(table) ** 2, axis=0)
    alive = np.flatnonzero(power > 1e-3 * power.max())
    turns = table[1:, alive] * table[:-1, alive].conj()
    direct = _slopes(steps, turns * turns.sum(axis=1, keepdims=True).conj())
    chained = np.cumsum(np.r_[0, _slopes(steps, turns[:, 1:] * turns[:, :-1].conj())])

    def explained(x: Reals) -> float:
        return float(np.abs(np.sum(turns * np.exp(-2j * np.pi * np.outer(steps, x)), axis=1)).sum())

    best = max(direct, chained, key=explained)
    return np.asarray(np.interp(np.arange(table.shape[1]), alive, best))


def _slopes(steps: Reals, turns: Complexes) -> Reals:
    """Cycles per unit of sin φ in each column, by least squares over the closer rows."""
    weights = np.abs(turns) * (np.abs(steps) <= 1.5 * np.median(np.abs(steps)))[:, None]
    spread = steps**2 @ weights
    slopes = steps @ (weights * np.angle(turns)) / np.where(spread > 0, spread, 1)
    return np.asarray(slopes / (2 * np.pi))


def _smoothed(angles: Reals, table: Complexes) -> Complexes:
    """The least-squares spline whose number of knots wins generalised cross-validation.

    The table stays as it is when the most knots win, since it then shows detail and not noise,
    and when no spline comes close to it.
    """
    from scipy.interpolate import make_lsq_spline

    rows = len(angles)
    if rows < 16:
        return table
    parts = np.ascontiguousarray(table).view(float)

    def fitted(size: int) -> Reals:
        knots = np.quantile(angles, np.linspace(0, 1, size - 2))
        return np.asarray(make_lsq_spline(angles, parts, np.pad(knots, 3, mode="edge"))(angles))

    sizes = np.unique(np.geomspace(4, rows // 2, 12).round().astype(int))
    scores = [np.sum((fitted(size) - parts) ** 2) / (1 - size / rows) ** 2 for size in sizes]
    best = sizes[np.argmin(scores)]
    if best == sizes[-1] or min(scores) > 0.2 * np.sum(parts**2):
        return table
    return np.ascontiguousarray(fitted(best)).view(complex)


def measured_sectors(
    angles_deg: ArrayLike, power_db: ArrayLike, elevations_deg: ArrayLike | None = None
) -> Array:
    """The fixed beams of a radio whose weights are unknown.

    A `Radar` with it on one side chooses among its K sectors, and needs `measures="power_db"`.
    The table may have any offset: it is scaled so that the mean power over all sectors and
    directions is one. A gap (NaN) is taken as "not detected", and gets the table's lowest value.

    Parameters
    ----------
    angles_deg : (directions,) array_like
        Each row's azimuth. They may be uneven, and in any order.
    power_db : (directions, K) array_like
        Each sector's pattern.
    elevations_deg : (directions,) array_like, optional
        Each row's elevation, for a table over both angles.

    Returns
    -------
    Array
        Its `response` is each sector's amplitude.
    """
    table = checked_table(angles_deg, elevations_deg, "power_db", power_db)
    if np.any(table.rows.imag) or np.isposinf(table.rows.real).any():
        raise InputError(
            "power_db must be real and not infinite; complex responses are for measured_array"
        )
    table = table.usable(np.isfinite(table.rows).any(axis=1))
    decibels = table.rows.real
    read = np.isfinite(table.rows)
    decibels = np.where(read, decibels, decibels[read].min()) - decibels[read].max()
    amplitudes = 10 ** (np.maximum(decibels, -_DEEPEST_DB) / 20)
    table = table._replace(rows=amplitudes / np.sqrt(np.mean(amplitudes**2)) + 0j).averaged()
    array = with_pattern(array_at(np.zeros(table.rows.shape[1])), on_mesh(table))
    return replace(array, sectors=True)
