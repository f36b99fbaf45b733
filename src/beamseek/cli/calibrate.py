"""Calibrating an array from recordings in files."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from beamseek.cli.file_options import ArraySettings, ReadingSettings, Skip
from beamseek.cli.options import Json
from beamseek.errors import InputError

_MOST_STEPS = 100_000  # in a range of angles; more must be a slip


def calibrate(
    recordings: Annotated[
        list[Path],
        Argument(
            help="A recording of all elements for each angle, or one file that holds every "
            "angle. A pattern in quotes is one recording with a file for each channel."
        ),
    ],
    *,
    out: Annotated[Path, Option(metavar="FILE", help="The file to write, for use as --array.")],
    angles_deg: Annotated[
        str | None,
        Option(metavar="LIST", help="The known angles in order, such as -30,0,30 or -30:10:30."),
    ] = None,
    elevations_deg: Annotated[
        str | None, Option(metavar="LIST", help="The known elevations, if they are not zero.")
    ] = None,
    angles_from: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The column or variable that holds the known angles; az,el names both angles.",
        ),
    ] = None,
    measures: Annotated[
        str | None,
        Option(
            metavar="KIND",
            help="What the recordings hold: complex samples, or power_db to learn sectors from "
            "logged sweeps.",
        ),
    ] = None,
    as_json: Json = False,
    reading: ReadingSettings,
    skip: Skip = 0,
    array: ArraySettings,
) -> None:
    """Fit an array to sources at known angles, or learn a radio's sectors from logged sweeps."""
    from beamseek.calibration import fit
    from beamseek.calibration.sectors import calibrate_sectors
    from beamseek.cli.report import note
    from beamseek.files.archive import is_stored_calibration
    from beamseek.files.guards import one_of
    from beamseek.files.labelled import read_labelled, read_labelled_sweeps
    from beamseek.model.arrays import with_beam_names

    if out.exists() and not is_stored_calibration(out):
        raise InputError(f"--out {out} exists and is no calibration; use another name")
    if (angles_deg is None) == (angles_from is None) or (angles_from and elevations_deg):
        raise InputError("give the known angles with either --angles-deg or --angles-from")
    given_azimuths = _numbers("--angles-deg", angles_deg)
    given_elevations = _numbers("--elevations-deg", elevations_deg)
    given_angles = [angles for angles in (given_azimuths, given_elevations) if angles]
    nominal = array.described()
    angles = angles_from or given_angles
    selection = reading.selection()
    if one_of("--measures", measures, ("complex", "power_db")) == "power_db":
        if nominal is not None or array.spacing_wavelengths is not None:
            raise InputError(
                "sectors are learnt from the sweeps alone; leave out the array's options"
            )
        directions, power_db, names = read_labelled_sweeps(recordings, selection, angles, skip=skip)
        result = calibrate_sectors(directions[:, 0], power_db, *directions.T[1:])
        result = replace(result, array=with_beam_names(result.array, names))
    else:
        elements = None if nominal is None else nominal.elements
        directions, matrices = read_labelled(
            recordings, selection, angles, elements=elements, skip=skip
        )
        nominal = nominal or array.line(matrices[0].shape[1])
        elevations = directions[:, 1] if directions.shape[1] == 2 else None
        result = fit.calibrate(nominal, directions[:, 0], matrices, elevations_deg=elevations)
    result.save(out)
    print(json.dumps(fit.findings(result)) if as_json else result)
    note(f"Saved {out}; give it as --array, or as an array's file in a scenario")


def _numbers(option: str, text: str | None) -> list[float]:
    words = (text or "").replace(",", " ").split()
    try:
        return [number for word in words for number in _range_or_number(word)]
    except (ValueError, ArithmeticError):
        raise InputError(
            f"{option} is {text!r:.60}; it must be numbers such as -30,0,30, or first:step:last "
            "such as -30:10:30"
        ) from None


def _range_or_number(word: str) -> list[float]:
    """A range is in MATLAB's order. It must end on its last number, which Python's seldom would."""
    if ":" not in word:
        return [float(word)]
    first, step, last = map(float, word.split(":"))
    steps = round((last - first) / step)
    if not 0 < steps <= _MOST_STEPS or not math.isclose(steps * step, last - first):
        raise ValueError(word)
    return [first + n * step for n in range(steps + 1)]
