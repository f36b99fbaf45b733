"""What every reader checks: that the file is there, is not too large and is not damaged."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from beamseek.errors import InputError
from beamseek.files.selection import by_number, matching

Paths: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

VALUES = 2**26
"""Values in one matrix of a binary file: 1 GiB as complex doubles."""

TEXT_BYTES = 2**27
"""Bytes in a text file."""

TEXT_CELLS = 2**24
"""Cells in a text table."""


def existing_file(path: object) -> Path:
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


def existing_files(paths: Paths) -> list[Path]:
    """One file, a list of them, or those that fit a name with *, in the order of their numbers."""
    if isinstance(paths, list | tuple):
        files = [file for path in paths for file in existing_files(path)]
        if not files:
            raise InputError("the list of files is empty; at least one path is needed")
        return files
    if isinstance(paths, str | os.PathLike) and "*" in (path := Path(paths)).name:
        names = [file.name for file in path.parent.glob("[!.]*")]
        found = sorted((names[place] for place in matching(path.name, names)), key=by_number)
        if not found:
            raise InputError(f"no file fits {path}")
        return [existing_file(path.with_name(name)) for name in found]
    return [existing_file(paths)]


def require_small(path: Path, shape: Sequence[int], remedy: str = "save a part of it") -> None:
    if math.prod(shape) > VALUES:
        raise InputError(
            f"{path} is too large: it has an array of shape {tuple(shape)}, past the limit of "
            f"{VALUES:,} values; {remedy}"
        )


@contextmanager
def about(path: object) -> Iterator[None]:
    """Put the file's name before any complaint about values that came from it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@contextmanager
def parsing(path: Path, form: str) -> Iterator[None]:
    """Report any failure of a format's library as a damaged file.

    These libraries meet bad bytes with a dozen unrelated exception types, none of them promised.
    """
    try:
        yield
    except (InputError, Warning):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(
            f"{path} is damaged, cut short or not {form} ({cause}); save it again"
        ) from error
