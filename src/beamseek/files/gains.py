"""One complex gain for each element, from a calibration in any form."""

from pathlib import Path

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files import contents, formats, labels
from beamseek.files.columns import NAME_THE_PARTS
from beamseek.files.matrix import as_stored
from beamseek.files.notes import counted, tell
from beamseek.files.selection import Selection, one_of
from beamseek.files.sources import Source
from beamseek.hints import Complexes, Reals

_CORRECTIONS = {"corr", "correction", "corrections", "compensation", "inverse"}
_PHASES = {"phase", "phases", "ph", "arg", "ang", "angle", "angles"}
_AMPLITUDES = {"gain", "gains", "mag", "magnitude", "amp", "amplitude", "abs", "lin", "linear"}


def read_gains(
    path: Path, selection: Selection, elements: int | None, meaning: str | None
) -> Complexes:
    """(elements,) errors, by which each element's response is multiplied."""
    meaning = one_of("the calibration's meaning", meaning, ("errors", "corrections"))
    source, stored = as_stored(path, selection, 1)
    if stored.size != max(stored.shape) or elements not in (None, stored.size):
        unnamed = formats.is_text(path) and not np.iscomplexobj(stored)
        raise InputError(
            f"{path} holds values of shape {stored.shape}; a calibration needs one complex gain "
            f"for each of the {f'{elements} ' if elements else ''}elements"
            f"{f' ({NAME_THE_PARTS})' * unnamed}; pick one row or column with "
            f"{selection.option('where')} or {selection.option('use_columns')}"
        )
    contents.require_finite(source, stored)
    if np.iscomplexobj(stored):
        formats.refuse_unused(path, selection, "unit")
        gains = stored.ravel()
        form = "complex gain"
    else:
        gains, form = _from_reals(source, stored.ravel(), selection)

    words = set(labels.words(f"{path.stem} {source.origin}"))
    offer = f"give {selection.option('meaning', 'corrections')} if they cancel the errors"
    if meaning is None and words & _CORRECTIONS:
        raise InputError(f"{path} is named like corrections; {offer}, or else errors")
    if meaning is None and words & {"weight", "weights"}:
        warn(f"{path}: took the weights for the errors as measured; {offer}")
    if meaning == "corrections":
        if np.abs(gains).min() < 1e-100:
            raise InputError(f"{path} holds a correction of zero, which no error has")
        gains = 1 / gains
    what = f"{counted(len(gains), form)} as {meaning or 'errors'}"
    tell(what, path, source.origin, source.left_out)
    return gains


def _from_reals(source: Source, values: Reals, selection: Selection) -> tuple[Complexes, str]:
    """Gains from phases alone or from amplitudes alone, and which of these they were."""
    words = set(labels.words(source.origin or source.path.stem))
    given = one_of("the calibration's unit", selection.unit, ("deg", "rad", "db", "linear"))
    units = {"deg": labels.DEGREES, "rad": labels.RADIANS, "db": labels.DECIBELS}
    unit = given or next((unit for unit, names in units.items() if words & names), None)
    if unit in ("deg", "rad"):
        return np.exp(1j * (np.radians(values) if unit == "deg" else values)), "phase"
    if unit == "db" and np.abs(values).max() < 1000:
        return 10 ** (values / 20) + 0j, "level"

    ask = (
        f"say what they are with {selection.option('unit')}: deg or rad for phases, "
        "db or linear for amplitudes"
    )
    # Working elements' amplitudes lie within a factor of two of one; phases and dB seldom do.
    likely = np.all((np.abs(values) >= 0.5) & (np.abs(values) <= 2)) and not words & _PHASES
    named = bool(source.origin and words & _AMPLITUDES and not words & _PHASES)
    if unit == "linear" or (named and (likely or values.min() > 0)) or set(values) <= {1, -1}:
        return values + 0j, "amplitude"
    if unit or not likely:
        raise InputError(
            f"{source.path} holds real numbers, from {values.min():g} to {values.max():g}; {ask}"
        )
    warn(f"{source.path}: took the real numbers for linear amplitudes; {ask}")
    return values + 0j, "amplitude"
