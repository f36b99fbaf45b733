"""Which reader a file goes to."""

from pathlib import Path

from beamseek.errors import InputError
from beamseek.files.matlab import matlab_variables
from beamseek.files.npy import numpy_variables
from beamseek.files.signals import sigmf_variables
from beamseek.files.variables import Variable

TEXT = (".csv", ".tsv", ".txt")
SIGMF = (".sigmf-meta", ".sigmf-data", ".sigmf")
_BINARY = {
    ".npy": numpy_variables,
    ".npz": numpy_variables,
    ".mat": matlab_variables,
    **dict.fromkeys(SIGMF, sigmf_variables),
}


def is_text(path: Path) -> bool:
    return path.suffix.lower() in TEXT


def variables_in(path: Path) -> list[Variable]:
    """What a binary file holds."""
    if path.suffix.lower() not in _BINARY:
        raise InputError(
            f"{path} is not in a format that beamseek reads; "
            f"its name must end in one of {', '.join([*_BINARY, *TEXT])}"
        )
    return _BINARY[path.suffix.lower()](path)
