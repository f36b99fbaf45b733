"""What every reader checks: that the file is there, is not too large and is not damaged."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from beamseek.errors import InputError

VALUES = 2**26
"""Values in one matrix of a binary file: 1 GiB as complex doubles."""

TEXT_BYTES = 2**27
"""Bytes in a text file."""

TEXT_CELLS = 2**24
"""Cells in a text table."""


def existing_file(path: str | os.PathLike[str]) -> Path:
    """`path`, once it is known to name a file that can be opened."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the path must be a string or a Path; got {path!r:.60}")
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{file} is a folder; a file is needed")
        if not file.is_file():
            problem = "is not a regular file" if file.exists() else "does not exist"
            raise InputError(f"{file} {problem}; the path of a saved file is needed")
        file.open("rb").close()
    except OSError as error:
        raise InputError(f"{file} cannot be opened: {error.strerror}") from None
    return file


def require_small(path: Path, shape: Sequence[int]) -> None:
    if math.prod(shape) > VALUES:
        raise InputError(
            f"{path} declares an array of shape {tuple(shape)}, past the limit of "
            f"{VALUES:,} values; save a shorter part of it"
        )


@contextmanager
def parsing(path: Path, form: str) -> Iterator[None]:
    """Report any failure of a format's library as a damaged file.

    These libraries meet bad bytes with a dozen unrelated exception types, none of them promised.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(
            f"{path} is damaged, cut short or not {form} ({cause}); save it again"
        ) from error
