"""Writing files so that a kill, a full disk or a second run loses nothing."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from beamseek.errors import InputError
from beamseek.locks import try_lock


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream whose content takes the place of `path` when the block ends without an error.

    A symbolic link stays, and the file that it points to is replaced. That file keeps its mode.
    """
    target = Path(os.path.realpath(path))
    if target.is_symlink():
        raise OSError(errno.ELOOP, os.strerror(errno.ELOOP), str(path))
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with draft.open("w+b") as stream:
            with suppress(OSError):  # a new file, or a file system without modes
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        if error.filename == str(draft):  # speak of the file that the user named
            error.filename = str(path)
            error.filename2 = None
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def exclusively(lock: Path, refusal: str) -> Iterator[None]:
    """Hold `lock` for the block, or raise an InputError that begins with `refusal`."""
    with try_lock(lock) as free:
        if not free:
            raise InputError(f"{refusal}; wait for it to finish")
        yield
