"""Keeping BLAS on one thread while beamseek computes.

A stage is many small products, split between NumPy's BLAS and SciPy's. Their idle threads spin,
and on a busy machine that makes a stage tens of times slower than one thread does.
"""

import ctypes
import threading
from contextlib import ContextDecorator, suppress
from importlib import import_module
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from beamseek.caching import cached_property


def _load_scipy_blas() -> None:
    """The kernels' BLAS must be loaded to be found, but importing scipy.linalg takes 0.2 s."""
    folder = Path(import_module("scipy").__path__[0], "linalg")
    extension = PathFinder.find_spec("cython_blas", [str(folder)])
    if extension is not None:
        with suppress(OSError):
            ctypes.CDLL(extension.origin)
            return
    import_module("scipy.linalg")


class _OneThread(ContextDecorator):
    """Reentrant, and cheap enough for every call. The last to leave restores the settings."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._before: list[tuple[Any, int]] = []

    @cached_property
    def _libraries(self) -> list[Any]:
        _load_scipy_blas()
        return list(ThreadpoolController().select(user_api="blas").lib_controllers)

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                for library in self._libraries:
                    if (threads := library.get_num_threads()) != 1:
                        self._before.append((library, threads))
                        library.set_num_threads(1)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            while self._before and not self._inside:
                library, threads = self._before.pop()
                library.set_num_threads(threads)


one_thread = _OneThread()
