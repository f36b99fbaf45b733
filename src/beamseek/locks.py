"""Locks between processes, which the system releases when a process ends, however it ends."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path


@contextmanager
def try_lock(path: Path) -> Iterator[bool]:
    """Hold the lock at `path`, and yield True; or yield False if someone else holds it now.

    Where there can be no lock, because the file is closed to this user or the file system has no
    locks, it yields True all the same. Every file is written whole or not at all, so a lock only
    keeps two runs from doing the same work.
    """
    with ExitStack() as held:
        try:
            free = _acquire(path, held)
        except OSError:
            free = True
        yield free


if sys.platform == "win32":
    from filelock import FileLock, Timeout

    def _acquire(path: Path, held: ExitStack) -> bool:
        if path.exists() and not os.access(path, os.W_OK):
            raise PermissionError(path)
        try:
            held.enter_context(FileLock(path).acquire(timeout=0))
        except Timeout:
            return False
        return True

else:
    import fcntl

    def _acquire(path: Path, held: ExitStack) -> bool:
        """Not through filelock, which refuses another user's file, and on a file system without
        locks leaves a marker that outlives a killed process."""
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        except PermissionError:  # another user's, and a local disk locks it for a reader too
            descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
        held.callback(os.close, descriptor)
        try:
            _lock(descriptor)
        except BlockingIOError:
            return False
        held.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # a forked child shares the file
        return True

    def _lock(descriptor: int) -> None:
        """NFS gives a reader only a shared lock. That and the owner's still exclude each other."""
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno != errno.EBADF:
                raise
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
