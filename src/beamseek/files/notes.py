"""Saying what was read. Commands print these lines; in Python they are log records."""

import logging
from collections.abc import Iterable

_LOG = logging.getLogger("beamseek.files")


def tell(what: str, source: object, origin: str = "", left_out: Iterable[str] = ()) -> None:
    """One line: what was read, from which file and which part of it, and what was not used."""
    line = f"Read {what} from {source}" + (f": {origin}" if origin else "")
    if unused := listed(left_out):
        line += f"; left out {unused}"
    _LOG.info("%s", "".join(letter if letter.isprintable() else " " for letter in line))


def listed(items: Iterable[object], most: int = 8) -> str:
    """The items between commas; of a long list, the first few and the last."""
    texts = [str(item) for item in items]
    return ", ".join(texts if len(texts) <= most else [*texts[: most - 2], "…", texts[-1]])


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
