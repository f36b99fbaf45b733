"""One complex gain for each element, from a calibration in any form."""

import os
from pathlib import Path

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files import guards
from beamseek.files.archive import is_stored_calibration
from beamseek.files.columns import DECIBELS, DEGREES, LARGEST_DB, RADIANS, is_a_loss, words
from beamseek.files.guards import Names, Selection, Where, counted, one_of, tell
from beamseek.files.layout import Content, Source
from beamseek.files.recordings import as_stored
from beamseek.files.samples import require_finite
from beamseek.files.sources import is_text
from beamseek.files.table import NAME_THE_PARTS
from beamseek.hints import Complexes, Reals

_SMALLEST_CORRECTION = 1e-100  # its inverse can still be squared without overflow
_CORRECTIONS = {"corr", "correction", "corrections", "compensation", "inverse"}
_CORRECTIONS |= {"weight", "weights"}
_PHASES = {"phase", "phases", "ph", "arg", "ang", "angle", "angles"}
_AMPLITUDES = {"gain", "gains", "mag", "magnitude", "amp", "amplitude", "abs", "lin", "linear"}


def read_calibration(
    path: str | os.PathLike[str],
    elements: int | None = None,
    *,
    meaning: str | None = None,
    unit: str | None = None,
    variable: Names = None,
    use_columns: Names = None,
    where: Where = None,
) -> Complexes:
    """Read a row or a column of gains, one for each element, to give to `Array.calibrated`.

    Parameters
    ----------
    path : path
    elements : int, optional
        The number of gains to insist on.
    meaning : {"errors", "corrections"}, optional
        Errors, the default, are what each channel does to its signal. Corrections are what its
        samples must be multiplied by to undo that, and are inverted here.
    unit : {"deg", "rad", "db", "linear"}, optional
        Of real numbers whose name does not say: phases alone, or amplitudes alone.
    variable, use_columns, where : optional
        The variables, the columns and the rows to use, as in `read_matrix`.

    Returns
    -------
    ndarray, shape (elements,)
        The complex errors.
    """
    selection = Selection(
        variable=variable, use_columns=use_columns, where=where, unit=unit, role="calibration"
    )
    file = guards.existing_file(path)
    if is_stored_calibration(file):
        raise InputError(
            f"{file} holds a whole calibrated array; give it as --array, as a scenario's file, "
            "or to read_array"
        )
    return _read_gains(file, selection, elements, meaning)


def _read_gains(
    path: Path, selection: Selection, elements: int | None, meaning: str | None
) -> Complexes:
    """(elements,) errors, by which each element's response is multiplied."""
    meaning = one_of("the calibration's meaning", meaning, ("errors", "corrections"))
    source, stored = as_stored(path, selection, Content(1))
    if stored.size != max(stored.shape) or elements not in (None, stored.size):
        needed = f"{elements} elements" if elements else "elements"
        if is_text(path) and not np.iscomplexobj(stored):
            needed += f" ({NAME_THE_PARTS})"
        raise InputError(
            f"{path} holds values of shape {stored.shape}; a calibration needs one complex gain "
            f"for each of the {needed}; pick one row or column with "
            f"{selection.option('where')} or {selection.option('use_columns')}"
        )
    require_finite(source, stored)
    if np.iscomplexobj(stored):
        selection.refuse_unused(path, "unit")
        gains = stored.ravel()
        form = "complex gain"
    else:
        gains, form = _from_reals(source, stored.ravel(), selection)

    said = set(words(f"{path.stem} {source.origin}"))
    offer = f"give {selection.option('meaning', 'corrections')} if they cancel the errors"
    if meaning is None and (doubtful := said & _CORRECTIONS):
        warn(f"{path} says {min(doubtful)!r}, but is taken for errors; {offer}, or else errors")
    if meaning == "corrections":
        if np.abs(gains).min() < _SMALLEST_CORRECTION:
            raise InputError(f"{path} holds a correction of zero, which no error has")
        gains = 1 / gains
    what = f"{counted(len(gains), form)} as {meaning or 'errors'}"
    tell(what, path, source.origin, source.left_out)
    return gains


def _from_reals(source: Source, values: Reals, selection: Selection) -> tuple[Complexes, str]:
    """Gains from phases alone or from amplitudes alone, and which of these they were."""
    said = set(words(source.origin or source.path.stem))
    given = one_of("the calibration's unit", selection.unit, ("deg", "rad", "db", "linear"))
    units = {"deg": DEGREES, "rad": RADIANS, "db": DECIBELS}
    unit = given or next((unit for unit, names in units.items() if said & names), None)
    if unit in ("deg", "rad"):
        phases_rad = np.radians(values) if unit == "deg" else values
        return np.exp(1j * phases_rad), "phase"
    if unit == "db" and np.abs(values).max() < LARGEST_DB:
        sign = -1 if is_a_loss(source.origin, values) else 1
        return 10 ** (sign * values / 20) + 0j, "level"

    ask = (
        f"say what they are with {selection.option('unit')}: deg or rad for phases, "
        "db or linear for amplitudes"
    )
    named = bool(source.origin and said & _AMPLITUDES and not said & _PHASES)
    if unit == "linear" or (named and values.min() > 0) or set(values) <= {1, -1}:
        return values + 0j, "amplitude"
    # Amplitudes are much alike, whereas phases and decibels often start at a reference of zero.
    sizes = np.abs(values[values != 0])
    are_degrees = sizes.size and sizes.max() > max(2 * np.pi, 4 * sizes.min())
    has_reference = values[0] == 0 and values.min() < 0
    if unit or said & _PHASES or (are_degrees and not named) or has_reference:
        raise InputError(
            f"{source.path} holds real numbers, from {values.min():g} to {values.max():g}; {ask}"
        )
    warn(f"{source.path}: took the real numbers for linear amplitudes; {ask}")
    return values + 0j, "amplitude"
