"""A radio that is known only by the power patterns of its sectors."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from beamseek.errors import InputError
from beamseek.model.array import Array, array_at, with_pattern
from beamseek.model.tables import checked_table, on_mesh

_DEEPEST_DB = 120.0  # below the table's peak; no radio reads more than this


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
