"""The one place that decodes text."""

import codecs
import re
from pathlib import Path

from beamseek.errors import InputError, warn
from beamseek.files import guards

_MARKS = {  # UTF-32 comes first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4,}")  # as words in other alphabets read in Windows-1252


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16 or Windows-1252, with every line ending a newline."""
    size = guards.existing_file(path).stat().st_size
    if size > guards.TEXT_BYTES:
        raise InputError(
            f"{path} has {size:,} bytes, past the limit of {guards.TEXT_BYTES:,} for a text file"
        )
    with guards.parsing(path, "text"):
        return decoded(path, path.read_bytes())


def decoded(path: Path, content: bytes) -> str:
    """`content` as text. `path` is for messages."""
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding).lstrip("\ufeff").removesuffix("\x1a")
        except UnicodeDecodeError:
            continue
        if _CONTROL.search(text):
            continue
        if encoding == "cp1252" and (garbled := _NOT_WESTERN.search(text)):
            warn(
                f"{path} was read as Windows-1252, in which it says {garbled[0][:20]!r}; its "
                "numbers are right, but save it as UTF-8 to keep its words"
            )
        return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(
        f"{path} holds binary or damaged content; text in UTF-8, UTF-16 or Windows-1252 is needed"
    )


def _encodings(content: bytes) -> list[str]:
    """The encodings to try. Unmarked UTF-16 shows in the zero half of each ASCII character."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return [encoding]
    start = content[:4096]
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return ["utf-16-be" if even > odd else "utf-16-le"]
    return ["utf-8", "cp1252"]
