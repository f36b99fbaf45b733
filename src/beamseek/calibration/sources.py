"""What a recording of one source shows: the direction of its response, and how sharply."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks
from beamseek.errors import InputError, warn
from beamseek.hints import Complexes, Integers, Reals
from beamseek.model.arrays import Array

_FAINT = 0.3  # noise of this share of the response's power leaves its phases about 20° out


class Sources(NamedTuple):
    angles_deg: Reals  # (K,)
    elevations_deg: Reals | None
    observed: Complexes  # (K, N) responses of unit norm, each with an arbitrary phase
    noise: Reals  # (K,) the power of their errors from noise

    def modelled(self, array: Array) -> Complexes:
        """(K, N): the responses that `array` predicts."""
        return array.response(self.angles_deg, self.elevations_deg)

    def directions(self) -> Integers:
        """(K,): a number for each distinct direction, ascending with the azimuth."""
        axes = [self.angles_deg, *([] if self.elevations_deg is None else [self.elevations_deg])]
        return np.unique(np.column_stack(axes).round(6), axis=0, return_inverse=True)[1].ravel()


def checked_sources(
    array: Array,
    angles_deg: ArrayLike,
    recordings: Iterable[ArrayLike],
    elevations_deg: ArrayLike | None,
) -> Sources:
    if not isinstance(array, Array) or array.sectors or array.elements < 2:
        raise InputError(f"calibration needs an array of two elements or more; got {array!r:.60}")
    if isinstance(recordings, str | bytes) or not isinstance(recordings, Iterable):
        raise InputError("recordings must be a list with a (snapshots, elements) matrix an angle")
    matrices = list(recordings)
    angles = _one_each("angles_deg", angles_deg, len(matrices))
    elevations = None
    if elevations_deg is not None:
        elevations = _one_each("elevations_deg", elevations_deg, len(matrices))
    found = [_response(f"recordings[{k}]", each, array.elements) for k, each in enumerate(matrices)]
    observed, noise = (np.array(part) for part in zip(*found, strict=True))
    if (faint := angles[noise > _FAINT]).size:
        warn(
            f"no single source stands out in {len(faint)} of the recordings, the first at "
            f"{faint[0]:g}°; use a stronger source, or more snapshots"
        )
    return Sources(angles, elevations, observed, noise)


def _one_each(name: str, value: ArrayLike, count: int) -> Reals:
    angles = np.atleast_1d(checks.reals(name, value).squeeze())
    if angles.shape != (count,) or not count:
        raise InputError(
            f"{name} has shape {angles.shape}, and there are {count} recordings; one angle is "
            "needed for each (snapshots, elements) matrix, and at least one of them"
        )
    return angles


def _response(name: str, recording: ArrayLike, elements: int) -> tuple[Complexes, float]:
    """The covariance's principal eigenvector, and the first-order variance of its error."""
    snapshots = np.atleast_2d(checks.complexes(name, recording))
    if snapshots.ndim != 2 or snapshots.shape[1] != elements or not snapshots.any():
        raise InputError(
            f"{name} has shape {snapshots.shape}{'' if snapshots.any() else ', and no signal'}; "
            f"it needs a row for each snapshot and a column for each of the {elements} elements"
        )
    scaled = snapshots / np.abs(snapshots).max()
    _, singular, rows = np.linalg.svd(scaled, full_matrices=False)
    largest = singular[0] ** 2
    others = singular[1:] ** 2
    gaps = np.maximum(largest - others, 1e-9 * largest)
    variance = np.sum(largest * others / gaps**2) / len(snapshots)
    return rows[0], min(float(variance), 1.0)
