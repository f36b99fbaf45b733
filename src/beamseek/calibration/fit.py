"""Calibrating an array on recordings of a source at known angles."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamseek.calibration.angle_errors import mismatch_level, scan_errors_deg
from beamseek.calibration.channels import channel_order
from beamseek.calibration.models import Model, misfits
from beamseek.calibration.sources import Sources, checked_sources
from beamseek.errors import InputError, warn
from beamseek.files import guards
from beamseek.files.archive import read_stored, write_stored
from beamseek.hints import Complexes, Reals
from beamseek.model.arrays import Array, Logged, logged_of

_FOLDS = 10  # of the cross-validation, so that each fit keeps 90% of the directions
_RIDGES = (64.0, 16.0, 4.0, 1.0, 0.25, 0.03, 1e-3)  # from the firmest, which wins a tie
_FEWEST_FOR_COUPLING = 5  # directions; with fewer, holding one out tests too little
_WORTHWHILE = 0.97  # a freer model must leave under this share of the held-out misfit
_POOR = 0.5  # a level at which a third of the power is unexplained

READING_DB = 20 / np.log(10) / 2**0.5
"""A mismatch ρ is an error of this many decibels times √ρ in a power reading."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` or `calibrate_sectors` found.

    Attributes
    ----------
    array : Array
        The array as it really responds, to give to `Radar`.
    mismatch : float or None
        The level of what it still leaves out, to give to `Radar`. None, which makes the sensor
        learn the level, if there was only one direction and so none to hold out.
    model : {"none", "gains", "coupling", "sectors"}
        The errors that the data supported, or "sectors" for a table from logged sweeps.
    channel_order : tuple of int
        The element behind each channel, counted from 0. `array` allows for it.
    angles_deg : (K,) array
        The known angles.
    errors_before_deg, errors_after_deg : (K,) array
        Each recording's error of azimuth in a scan with all elements. Each error after is from
        a fit that left its direction out, unless there was only one. For sweeps, both are from
        tables made without them: the first at the rough angles, and the second at refined ones.
    """

    array: Array
    mismatch: float | None
    model: str
    channel_order: tuple[int, ...]
    angles_deg: Reals
    errors_before_deg: Reals
    errors_after_deg: Reals

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `load`, `read_array`, `--array` and a scenario's `file` all accept."""
        write_stored(Path(path), self.array, findings(self))
        if Path(path).suffix.lower() == ".mat":
            warn(f"{path} is a NumPy archive despite its name, so MATLAB cannot load it")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Calibration":
        """Read what `save` or `beamseek calibrate` wrote."""
        file = guards.existing_file(path)
        array, found = read_stored(file)
        with guards.parsing(file, "a calibration"):
            vectors = {k: np.array(v, float) for k, v in found.items() if k.endswith("_deg")}
            order = tuple(found["channel_order"])
            return cls(array, found["mismatch"], found["model"], order, **vectors)

    def __str__(self) -> str:
        model = {"none": "no correction", "coupling": "gains and coupling"}.get(
            self.model, self.model
        )
        before, after = (
            f"{np.median(np.abs(errors)):.3g}° (median), {np.sqrt(np.mean(errors**2)):.3g}° (rms)"
            for errors in (self.errors_before_deg, self.errors_after_deg)
        )
        lines = [
            f"Fitted {model} for {self.array.elements} elements, on {len(self.angles_deg)} "
            f"recording{'s' * (len(self.angles_deg) > 1)}",
            f"Error before: {before}",
        ]
        if (logged := logged_of(self.array)) is not None:
            return self._of_sectors(logged, after)
        if self.mismatch is None:
            lines += ["One direction leaves none to test on, so the mismatch will be learnt"]
        else:
            level = f"{self.mismatch:.3g} ({10 * np.log10(self.mismatch):.1f} dB)"
            lines += [f"Error after:  {after}, on held-out directions", f"Mismatch:     {level}"]
        return "\n".join(lines)

    def _of_sectors(self, logged: Logged, errors: str) -> str:
        assert self.mismatch is not None
        reading_db = READING_DB * self.mismatch**0.5
        return (
            f"Learnt {self.array.elements} sectors from {len(self.angles_deg)} sweeps, between "
            f"{self.angles_deg.min():.1f}° and {self.angles_deg.max():.1f}°. On held-out sweeps:\n"
            f"Received level:  {logged.level_db:.1f} ± {logged.level_std_db:.2g} dB\n"
            f"Readings' error: {reading_db:.2g} dB, which is a mismatch of {self.mismatch:.3g}\n"
            f"Angle's error:   {errors}"
        )


def findings(calibration: Calibration) -> dict[str, Any]:
    """Everything but the array, as JSON can hold it."""
    names = (field.name for field in fields(calibration) if field.name != "array")
    found = {name: np.asarray(getattr(calibration, name)).tolist() for name in names}
    logged = logged_of(calibration.array)
    return found if logged is None else found | {"held_out": logged._asdict()}


def calibrate(
    array: Array,
    angles_deg: ArrayLike,
    recordings: Iterable[ArrayLike],
    *,
    elevations_deg: ArrayLike | None = None,
) -> Calibration:
    """Fit each element's gain and, where the data support it, the coupling between elements.

    Cross-validation over the directions chooses what to fit, and its errors set the level of
    mismatch. Reversed, shuffled or conjugated channels get a warning.

    Parameters
    ----------
    array : Array
        The array as it was designed.
    angles_deg : (K,) array_like
        The azimuth of the source in each recording.
    recordings : sequence of (snapshots, elements) complex array_like
        One for each angle. The source's waveform and level need not be known.
    elevations_deg : (K,) array_like, optional
        The source's elevations, if they are not zero.

    Returns
    -------
    Calibration
        Give its `array` and `mismatch` to `Radar`.
    """
    sources = checked_sources(array, angles_deg, recordings, elevations_deg)
    identity = np.eye(array.elements, dtype=complex)
    before = scan_errors_deg(array, [identity] * len(sources.observed), sources)
    order = channel_order(array, sources)
    if np.any(order != np.arange(array.elements)):
        array = array.coupled(identity[order])
    modelled = sources.modelled(array)
    if not np.linalg.norm(modelled, axis=1).all():
        raise InputError("the array does not respond at some of the angles; leave those out")

    model, held_out = _cross_validated(modelled, sources)
    matrix = model.fitted(modelled, sources.observed)
    after = scan_errors_deg(array, held_out or [matrix] * len(modelled), sources)
    mismatch = mismatch_level(array, held_out, sources) if held_out else None
    if mismatch is not None and mismatch > _POOR:
        warn(
            f"even calibrated, the array fits the recordings poorly (mismatch {mismatch:.2g}); "
            "check the angles, the spacing, that the channels keep their phases between runs, and "
            f"that each recording's {array.elements} columns are the elements"
        )
    if model.kind != "none":
        array = array.coupled(matrix) if model.ridge else array.calibrated(matrix.diagonal())
    return Calibration(
        array, mismatch, model.kind, tuple(order.tolist()), sources.angles_deg, before, after
    )


def _cross_validated(modelled: Complexes, sources: Sources) -> tuple[Model, list[Complexes]]:
    """The model that best predicts unseen directions, and each recording's matrix without it."""
    directions = sources.directions()
    count = directions.max() + 1
    folds = directions % _FOLDS
    if count == 1:
        return Model("gains"), []
    models = [Model("none"), Model("gains")]
    if count >= _FEWEST_FOR_COUPLING:
        models += [Model("coupling", ridge) for ridge in _RIDGES]

    best = models[0]
    best_score = np.inf
    best_matrices = []
    for model in models:
        matrices = []
        errors = np.empty(len(folds))
        for fold in range(folds.max() + 1):
            seen = folds != fold
            unseen = folds == fold
            matrices.append(model.fitted(modelled[seen], sources.observed[seen]))
            errors[unseen] = misfits(modelled[unseen] @ matrices[-1].T, sources.observed[unseen])
        score = np.mean(np.sqrt(errors)) ** 2  # the root tempers a few spoilt recordings
        if score < best_score * (1 if model.kind == best.kind else _WORTHWHILE):
            best = model
            best_score = score
            best_matrices = matrices
    return best, [best_matrices[fold] for fold in folds]
