"""Which reader a file goes to."""

from pathlib import Path

from beamseek.errors import InputError
from beamseek.files import raw, signals
from beamseek.files.matlab import matlab_variables
from beamseek.files.npy import numpy_variables
from beamseek.files.selection import Selection
from beamseek.files.variables import Variable

_TEXT = (".csv", ".tsv", ".txt")
_DESCRIBED = {
    ".npy": numpy_variables,
    ".npz": numpy_variables,
    ".mat": matlab_variables,
    **dict.fromkeys(signals.SUFFIXES, signals.sigmf_variables),
}


def is_text(path: Path) -> bool:
    return path.suffix.lower() in _TEXT


def variables_in(path: Path, selection: Selection, channels: int | None = None) -> list[Variable]:
    """What a binary file holds. Raw samples need the number of their `channels`."""
    suffix = path.suffix.lower()
    if suffix in _DESCRIBED:
        refuse_unused(path, selection, "sample_format")
        return _DESCRIBED[suffix](path)
    if selection.sample_format or suffix in ("", *raw.SUFFIXES, *raw.UNMARKED):
        return [raw.raw_variable(path, selection, channels)]
    raise InputError(
        f"{path} is not in a format that beamseek reads; its name must end in one of "
        f"{', '.join([*_DESCRIBED, *_TEXT])}, or for raw IQ in one such as .cf32 or .ci16"
    )


def refuse_unused(path: Path, selection: Selection, *keywords: str) -> None:
    """An option that this file has no use for is a misunderstanding, so it is not ignored."""
    for keyword in keywords:
        if getattr(selection, keyword):
            raise InputError(
                f"{selection.option(keyword)} does not apply to {path}; "
                f"leave out {getattr(selection, keyword)!r:.60}"
            )
