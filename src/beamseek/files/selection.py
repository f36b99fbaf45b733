"""What a user says about a file that could be read in more than one way."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from beamseek.errors import InputError, suggestion

Names: TypeAlias = str | Sequence[str] | None
Where: TypeAlias = Mapping[str, float | str] | None


@dataclass(frozen=True)
class Selection:
    """The part of a file to read. The fields are the options in docs/files.md."""

    variable: Names = None
    use_columns: Names = None
    where: Where = None
    axes: str | None = None
    parts: str | None = None
    sample_format: str | None = None
    unit: str | None = None
    role: str = ""  # such as "array", if the command's options start with that word

    def __post_init__(self) -> None:
        for name in ("variable", "use_columns"):
            value = getattr(self, name)
            texts = value if isinstance(value, list | tuple) else [value]
            if value is not None and not (texts and all(isinstance(one, str) for one in texts)):
                raise InputError(
                    f"{name} must be text, such as 'ch*' or '3-6', or a list of names; "
                    f"got {value!r:.60}"
                )
        if not isinstance(self.where, Mapping | None):
            raise InputError(f"where must be a dict such as {{'freq': 10}}; got {self.where!r:.60}")
        for name in ("axes", "parts", "sample_format", "unit"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name} must be text; got {getattr(self, name)!r:.60}")

    def option(self, keyword: str, value: str = "") -> str:
        """An option as a message should offer it, to the command's users and to Python's."""
        flag = "-".join(filter(None, [self.role, keyword.removeprefix("use_").replace("_", "-")]))
        return f"--{flag}{f' {value}' if value else ''} ({keyword}= in Python)"


def one_of(name: str, value: object, known: Sequence[str]) -> str | None:
    """`value` in lower case, if it is given, once it is known to be one of these words."""
    if value is None:
        return None
    word = str(value).strip().lower()
    if word not in known:
        raise InputError(f"{name} is {value!r:.40}; {suggestion(word, known)}")
    return word


def split_names(names: str | Sequence[str]) -> list[str]:
    """A list as it is, or text split at the commas outside brackets, so that S(1,2) stays whole."""
    if isinstance(names, str):
        return [name.strip() for name in re.split(r",(?![^(]*\))", names)]
    return list(names)


def matching(pattern: str, names: Sequence[str]) -> list[int]:
    """The places of the names that fit. Only * is special; letter case decides only a tie."""
    if pattern in names:
        return [place for place, name in enumerate(names) if name == pattern]
    fits = re.compile(".*".join(map(re.escape, pattern.split("*"))), re.IGNORECASE).fullmatch
    return [place for place, name in enumerate(names) if fits(name)]


def by_number(name: str) -> list[str]:
    """A sort key that puts ch2 before ch10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]
