"""Writing files so that a kill, a full disk or a second run loses nothing."""

import errno
import glob
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from beamseek.errors import InputError
from beamseek.locks import try_lock

_PAUSES_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8)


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
        _move(draft, target)
    except OSError as error:
        if error.filename == str(draft):  # speak of the file that the user named
            error.filename = str(path)
            error.filename2 = None
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def _move(draft: Path, target: Path) -> None:
    """Windows refuses while another process, such as a virus scanner, has the target open."""
    for pause_s in _PAUSES_S:
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(pause_s)
    draft.replace(target)


def remove_drafts(path: Path) -> None:
    """Delete what killed writers of `path` left. The caller's lock must keep live ones away."""
    target = Path(os.path.realpath(path))
    for draft in target.parent.glob(f".{glob.escape(target.name)}.{8 * '[0-9a-f]'}.part"):
        with suppress(OSError):
            draft.unlink()


@contextmanager
def exclusively(lock: Path, refusal: str) -> Iterator[None]:
    """Hold `lock` for the block, or raise an InputError that begins with `refusal`."""
    with try_lock(lock) as free:
        if not free:
            raise InputError(f"{refusal}; wait for it to finish")
        yield
