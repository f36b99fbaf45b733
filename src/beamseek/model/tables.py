"""Cleaning a user's table of measurements by direction."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks, limits
from beamseek.errors import InputError, warn
from beamseek.hints import Complexes, Reals
from beamseek.model.patterns import Pattern

_FEWEST = 4  # azimuths: what a cubic needs


class Table(NamedTuple):
    directions_deg: Reals  # (K, 1) azimuths, or (K, 2) with elevations
    rows: Complexes  # (K, N)

    def usable(self, complete: ArrayLike) -> "Table":
        """The rows that are `complete` and have a direction, with azimuths within ±180°."""
        usable = np.asarray(complete) & np.isfinite(self.directions_deg).all(axis=1)
        if not usable.any():
            raise InputError(
                "the table has no complete row; each needs an angle and every response"
            )
        if not usable.all():
            places = _listed(self.directions_deg[~usable])
            warn(f"dropped {(~usable).sum()} incomplete or all-zero rows, at {places}")
        directions = self.directions_deg[usable]
        for name, most, angles in zip(
            ("angles_deg", "elevations_deg"), (360, 90), directions.T, strict=False
        ):
            if np.abs(angles).max() > most:
                raise InputError(f"{name} reaches {np.abs(angles).max():g}; it must be ±{most}")
        directions[directions[:, 0] > 180, 0] -= 360  # a turntable's 0° to 360°
        if directions.shape[1] == 2 and not directions[:, 1].any():
            directions = directions[:, :1]
        return Table(directions, self.rows[usable])

    def averaged(self) -> "Table":
        """In ascending order, with the rows of one direction brought into phase and merged."""
        distinct, first, group, counts = np.unique(
            self.directions_deg.round(9),
            axis=0,
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        if counts.max() > 1:
            warn(f"averaged the repeated rows at {_listed(distinct[counts > 1])}")
        if (azimuths := len(np.unique(distinct[:, 0]))) < _FEWEST:
            raise InputError(f"the table has {azimuths} usable angles; it needs at least {_FEWEST}")
        if distinct.shape[1] == 2 and np.linalg.matrix_rank(distinct - distinct[0]) < 2:
            raise InputError(
                "the table's directions lie along one cut; leave elevations_deg out, or measure "
                "at several elevations for each azimuth"
            )
        group = group.ravel()
        overlaps = np.sum(self.rows * self.rows[first[group]].conj(), axis=1, keepdims=True)
        merged = np.zeros((len(distinct), self.rows.shape[1]), complex)
        np.add.at(merged, group, self.rows * np.exp(-1j * np.angle(overlaps)))
        return Table(distinct, merged / counts[:, None])


def checked_table(
    angles_deg: ArrayLike,
    elevations_deg: ArrayLike | None,
    name: str,
    rows: ArrayLike,
    axes_names: str = "angles, elements",
) -> Table:
    """The user's arguments in one shape. They may still hold NaN."""
    given = {"angles_deg": angles_deg, "elevations_deg": elevations_deg}
    table = checks.numbers(name, rows)
    axes: list[Reals] = []
    for label, value in given.items():
        if value is None and axes:
            continue
        angles = np.squeeze(checks.numbers(label, value))
        if angles.ndim != 1 or np.any(angles.imag):
            raise InputError(f"{label} must be a vector of real angles; got shape {angles.shape}")
        if table.ndim != 2 or len(table) != len(angles):
            hint = "; it looks transposed" if table.shape[1:] == angles.shape else ""
            raise InputError(
                f"{name} has shape {table.shape}; it must be ({axes_names}), "
                f"with {len(angles)} rows, one for each entry of {label}{hint}"
            )
        axes.append(angles.real.astype(float))
    checks.whole("the number of elements", table.shape[1], 1, limits.ELEMENTS)
    checks.whole("the number of entries in the table", table.size, 1, limits.TABLE_ENTRIES)
    return Table(np.column_stack(axes), table.astype(complex))


def on_mesh(table: Table) -> Pattern:
    """The averaged table as a pattern. Gaps and scattered directions are interpolated."""
    directions = np.radians(table.directions_deg)
    size = table.rows.shape[1]
    knots = [np.unique(angles) for angles in directions.T]
    shape = [len(each) for each in knots]
    if np.prod(shape) == len(directions):
        return Pattern(tuple(knots), table.rows.reshape(*shape, size))
    from scipy.interpolate import RBFInterpolator

    if np.prod(shape) > 2 * len(directions):  # no mesh with gaps, so make an even one
        spans = np.ptp(directions, axis=0)
        shape = (spans * np.sqrt(2 * len(directions) / spans.prod())).astype(int) + 2
        knots = [np.linspace(k[0], k[-1], count) for k, count in zip(knots, shape, strict=True)]
    mesh = np.stack(np.meshgrid(*knots, indexing="ij"), axis=-1).reshape(-1, 2)
    neighbours = None if len(directions) <= 2000 else 64
    values = RBFInterpolator(directions, table.rows, neighbors=neighbours)(mesh)
    return Pattern(tuple(knots), np.ascontiguousarray(values).reshape(*shape, size))


def _listed(directions_deg: Reals) -> str:
    places = ["/".join(f"{angle:g}°" for angle in row) for row in directions_deg[:8]]
    return ", ".join(places) + " and more" * (len(directions_deg) > 8)
