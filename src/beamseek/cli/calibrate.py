"""Calibrating an array from recordings in files."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from beamseek.cli.file_options import ArraySettings, ReadingSettings, Skip
from beamseek.cli.options import Json
from beamseek.errors import InputError


def calibrate(
    recordings: Annotated[
        list[Path], Argument(help="A full-array recording for each angle, or one that holds all.")
    ],
    *,
    out: Annotated[Path, Option(metavar="FILE", help="The file to write, for use as --array.")],
    angles_deg: Annotated[
        str | None, Option(metavar="LIST", help="The known angles in order, such as -30,0,30.")
    ] = None,
    elevations_deg: Annotated[
        str | None, Option(metavar="LIST", help="Their elevations, if not zero.")
    ] = None,
    angles_from: Annotated[
        str | None,
        Option(metavar="NAME", help="Or the column or variable with them; az,el for both angles."),
    ] = None,
    as_json: Json = False,
    reading: ReadingSettings,
    skip: Skip = 0,
    array: ArraySettings,
) -> None:
    """Fit an array's gains and coupling to sources at known angles."""
    from beamseek.calibration import fit
    from beamseek.cli.report import note
    from beamseek.files.archive import is_stored_calibration
    from beamseek.files.labelled import read_labelled

    if out.exists() and not is_stored_calibration(out):
        raise InputError(f"--out {out} exists and is no calibration; use another name")
    if (angles_deg is None) == (angles_from is None) or (angles_from and elevations_deg):
        raise InputError("give the known angles with either --angles-deg or --angles-from")
    given_azimuths = _numbers("--angles-deg", angles_deg)
    given_elevations = _numbers("--elevations-deg", elevations_deg)
    given_angles = [angles for angles in (given_azimuths, given_elevations) if angles]
    nominal = array.described()
    directions, matrices = read_labelled(
        recordings,
        reading.selection(),
        angles_from or given_angles,
        elements=None if nominal is None else nominal.elements,
        skip=skip,
    )
    if nominal is None:
        nominal = array.line(matrices[0].shape[1])
    elevations = directions[:, 1] if directions.shape[1] == 2 else None
    result = fit.calibrate(nominal, directions[:, 0], matrices, elevations_deg=elevations)
    result.save(out)
    print(json.dumps(fit.findings(result)) if as_json else result)
    note(f"Saved {out}; give it as --array, or as an array's file in a scenario")


def _numbers(option: str, text: str | None) -> list[float]:
    try:
        return [float(word) for word in (text or "").replace(",", " ").split()]
    except ValueError:
        raise InputError(f"{option} is {text!r:.60}; it must be numbers such as -30,0,30") from None
