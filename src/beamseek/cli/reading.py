"""The options that say how to read a recording and an array. docs/files.md describes them."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from beamseek.errors import InputError

if TYPE_CHECKING:
    from beamseek.files.selection import Selection
    from beamseek.model.array import Array


def _text(metavar: str, about: str, *flags: str) -> Any:
    return Option(*flags, metavar=metavar, help=about)


_WHERE = "Keep the rows where a column has this value. May be repeated."

Variable = Annotated[str | None, _text("NAME", "The matrix to read: iq, capture.iq, 'ch*' or I,Q.")]
Columns = Annotated[
    str | None, _text("LIST", "The columns to use: names, 'ch*', or places from 1 such as 3-10.")
]
Where = Annotated[list[str] | None, _text("COLUMN=VALUE", _WHERE)]
Axes = Annotated[
    str | None,
    _text("LIST", "Each stored axis as snapshots, elements or an index from 0; or covariance."),
]
Parts = Annotated[
    str | None, _text("ORDER", "Unnamed real and imaginary columns: interleaved or blocks.")
]
SampleFormat = Annotated[str | None, _text("NAME", "Of raw IQ: cf32, ci16, ci8, cu8 and so on.")]
Skip = Annotated[int, Option(metavar="K", min=0, help="Pass over the first K snapshots.")]

Elements = Annotated[
    int | None, Option(metavar="N", min=1, help="Of a uniform line array; needed for raw IQ.")
]
Panel = Annotated[
    tuple[int, int] | None, _text("COLUMNS ROWS", "A uniform panel, row by row from the bottom.")
]
Spacing = Annotated[float | None, _text("D", "Of a uniform line or panel; 0.5 by default.")]
ArrayFile = Annotated[
    Path | None, _text("FILE", "Positions, responses, sector patterns, or what calibrate wrote.")
]
Carrier = Annotated[float | None, _text("F", "For positions in metres.")]
ArrayVariable = Annotated[str | None, _text("NAME", "The variables of --array to read.")]
ArrayColumns = Annotated[str | None, _text("LIST", "The columns of --array to use.")]
ArrayWhere = Annotated[list[str] | None, _text("COLUMN=VALUE", "One frequency or cut of --array.")]
ArrayUnit = Annotated[
    str | None, _text("UNIT", "If --array does not say: wavelengths, m, cm, mm, deg, rad or db.")
]
ArrayFrame = Annotated[
    str | None, _text("NAME", "Of the positions: beamseek, matlab, sionna or face.")
]

CalibrationFile = Annotated[Path | None, _text("FILE", "Each element's complex gain.")]
CalibrationMeaning = Annotated[str | None, _text("WORD", "errors (by default) or corrections.")]
CalibrationUnit = Annotated[
    str | None, _text("UNIT", "Of real numbers: deg or rad for phases, db or linear for levels.")
]
CalibrationVariable = Annotated[str | None, _text("NAME", "The variable of --calibration to read.")]
CalibrationColumns = Annotated[str | None, _text("LIST", "The columns of --calibration to use.")]
CalibrationWhere = Annotated[
    list[str] | None, _text("COLUMN=VALUE", "The rows of --calibration to use.")
]


def selection_from(given: Mapping[str, Any]) -> "Selection":
    """The recording's options among a command's parameters."""
    from beamseek.files.selection import Selection

    plain = {name: given[name] for name in ("variable", "axes", "parts", "sample_format")}
    return Selection(use_columns=given["columns"], where=_pairs("where", given), **plain)


def array_from(given: Mapping[str, Any]) -> "Array | None":
    """The array of --array, --panel or --elements; None if the recording must show its size."""
    from beamseek.files.arrays import read_array
    from beamseek.model.array import upa

    _require_file("array", given)
    if given["array"] is not None:
        for other in ("spacing_wavelengths", "panel"):
            if given[other] is not None:
                raise InputError(f"give --array or {_flag(other)}, not both")
        options = _file_options("array", given) | {"frame": given["array_frame"]}
        array = read_array(given["array"], given["carrier_hz"], **options)
    elif given["panel"] is not None:
        columns, rows = given["panel"]
        array = upa(columns, rows, _spacing(given))
    else:
        return None if given["elements"] is None else line_from(given, given["elements"])
    if given["elements"] not in (None, array.elements):
        raise InputError(f"--elements is {given['elements']}, but the array has {array.elements}")
    return array


def line_from(given: Mapping[str, Any], elements: int) -> "Array":
    from beamseek import limits
    from beamseek.model.array import ula

    if elements > limits.ELEMENTS:
        raise InputError(
            f"{elements} columns are past the limit of {limits.ELEMENTS} elements; if the "
            "recording's rows are the elements, give --axes elements,snapshots"
        )
    return ula(elements, _spacing(given))


def _spacing(given: Mapping[str, Any]) -> float:
    return 0.5 if given["spacing_wavelengths"] is None else float(given["spacing_wavelengths"])


def calibrated(array: "Array", given: Mapping[str, Any]) -> "Array":
    from beamseek.files.arrays import read_calibration

    _require_file("calibration", given)
    if given["calibration"] is None:
        return array
    options = _file_options("calibration", given) | {"meaning": given["calibration_meaning"]}
    return array.calibrated(read_calibration(given["calibration"], array.elements, **options))


def _file_options(role: str, given: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "variable": given[f"{role}_variable"],
        "use_columns": given[f"{role}_columns"],
        "where": _pairs(f"{role}_where", given),
        "unit": given[f"{role}_unit"],
    }


def _require_file(role: str, given: Mapping[str, Any]) -> None:
    for name, value in given.items():
        if name.startswith(f"{role}_") and value and given[role] is None:
            raise InputError(f"{_flag(name)} goes with --{role}, which is not given")


def _pairs(name: str, given: Mapping[str, Any]) -> dict[str, float | str]:
    pairs: dict[str, float | str] = {}
    for text in given[name] or ():
        column, _, value = (part.strip() for part in text.rpartition("="))
        if not (column and value) or column in pairs:
            raise InputError(
                f"{_flag(name)} is {text!r:.60}; it needs one value for a column, as in freq=10"
            )
        pairs[column] = value
    return pairs


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
