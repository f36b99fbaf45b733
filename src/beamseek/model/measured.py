"""An array from a table of measured responses.

Chamber tables are smooth in angle only up to a common phase, which jumps from row to row, and
the far elements' phases turn too fast to interpolate across a gap. So the table is split into an
ideal line array, fitted to the phase slopes, and a slow remainder that a cubic spline follows.
Noise in the remainder is smoothed first, because a spline through it would swing across gaps and
lend the array a sensitivity to angle that it does not have.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks, limits
from beamseek.errors import InputError, warn
from beamseek.hints import Complexes, Reals
from beamseek.model.array import Array, Pattern, array_at


def measured_array(angles_deg: ArrayLike, responses: ArrayLike) -> Array:
    """An array that interpolates `responses`, (angles, N), measured at `angles_deg`.

    Angles may be uneven and in any order. Incomplete rows (with NaN) and all-zero rows are
    dropped and repeated angles are averaged, with a warning. Each row's common phase is removed,
    and the table is scaled to unit mean element power; its variation with angle is kept, and
    noise from row to row is smoothed.
    """
    angles, table = _usable_rows(*_as_table(angles_deg, responses))
    table = table / np.abs(table).max()
    angles, table = _average_repeats(angles, table)
    if len(angles) < 4:
        raise InputError(f"the table has {len(angles)} usable angles; it needs at least 4")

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
    if abs(overlaps[worst]) < 0.7:
        warn(
            f"the measured responses change too much between {angles[worst]:g}° and "
            f"{angles[worst + 1]:g}° to be interpolated well; measure more angles there"
        )
    return replace(ideal, _pattern=Pattern(angles_rad, remainder))


def _as_table(angles_deg: ArrayLike, responses: ArrayLike) -> tuple[Reals, Complexes]:
    angles = np.squeeze(checks.numbers("angles_deg", angles_deg))
    table = checks.numbers("responses", responses)
    if angles.ndim != 1 or np.any(angles.imag):
        raise InputError(f"angles_deg must be a vector of real angles; got shape {angles.shape}")
    if table.ndim != 2 or len(table) != len(angles):
        hint = "; it looks transposed" if table.shape[1:] == angles.shape else ""
        raise InputError(
            f"responses has shape {table.shape}; it must be (angles, elements), "
            f"with {len(angles)} rows{hint}"
        )
    checks.whole("the number of elements", table.shape[1], 1, limits.ELEMENTS)
    checks.whole("the number of entries in the table", table.size, 1, limits.TABLE_ENTRIES)
    return angles.real.astype(float), table.astype(complex)


def _usable_rows(angles: Reals, table: Complexes) -> tuple[Reals, Complexes]:
    usable = np.isfinite(angles) & np.isfinite(table).all(axis=1) & table.any(axis=1)
    if not usable.any():
        raise InputError("the table has no complete row; each needs an angle and every response")
    if not usable.all():
        warn(
            f"dropped {(~usable).sum()} incomplete or all-zero rows, at {_listed(angles[~usable])}"
        )
    if np.abs(angles[usable]).max() > 360:
        raise InputError(f"angles_deg reaches {np.abs(angles[usable]).max():g}; it must be ±360")
    if angles[usable].max() > 180:  # a turntable's 0° to 360°
        angles = np.where(angles > 180, angles - 360, angles)
    return angles[usable], table[usable]


def _average_repeats(angles: Reals, table: Complexes) -> tuple[Reals, Complexes]:
    """Sort by angle, and merge the rows of one angle after bringing them into phase."""
    distinct, first, group, counts = np.unique(
        angles.round(9), return_index=True, return_inverse=True, return_counts=True
    )
    if counts.max() > 1:
        warn(f"averaged the repeated rows at {_listed(distinct[counts > 1])}")
    phases = np.angle(np.sum(table * table[first[group]].conj(), axis=1, keepdims=True))
    merged = np.zeros((len(distinct), table.shape[1]), complex)
    np.add.at(merged, group, table * np.exp(-1j * phases))
    return distinct, merged / counts[:, None]


def _overlaps(table: Complexes) -> Complexes:
    """The normalised inner product of each row with the one before."""
    unit = table / np.linalg.norm(table, axis=1, keepdims=True)
    return np.asarray(np.sum(unit[1:] * unit[:-1].conj(), axis=1))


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


def _listed(angles: Reals) -> str:
    return ", ".join(f"{angle:g}°" for angle in angles[:8]) + (
        " and more" if angles[8:].size else ""
    )
