"""Compiling kernels with Numba: once for each installation, however many processes ask."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from beamseek.jit.cache import KernelCache
from beamseek.jit.compiler import Callee, build
from beamseek.locks import try_lock

_Function = TypeVar("_Function", bound=Callable[..., Any])

_QUIET_SECONDS = 2.0  # after a notice, so that a run of short compilations shares one line
_PATIENCE_SECONDS = 120.0  # far longer than any kernel takes: the lock's holder must be suspended
_last_notice = -float("inf")


def kernel(function: _Function) -> _Function:
    """Compile `function` on its first call, and keep the machine code on disk."""
    return function if numba.config.DISABLE_JIT else cast(_Function, _Kernel(function))


class _Kernel(CPUDispatcher):
    """What Python calls. Another kernel that names it gets its `Callee` instead."""

    def __init__(self, function: Any) -> None:
        super().__init__(function, targetoptions={"nopython": True})
        self._stored = KernelCache(function)

    @cached_property
    def _callee(self) -> Callee:
        return Callee(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._callee)

    def __reduce__(self) -> str:
        return str(self.py_func.__qualname__)

    def compile(self, sig: tuple[Any, ...]) -> Any:
        # Numba's lock always comes before the folder's, and no process holds two folders' locks.
        with global_compiler_lock:
            if sig not in self.overloads:
                self.add_overload(self._stored.load(sig) or self._compile_alone(sig))
            return self.overloads[sig].entry_point

    def _compile_alone(self, signature: tuple[Any, ...]) -> Any:
        """One process compiles, while any others wait and then load the result."""
        with _turn(self._stored.folder):
            compiled = self._stored.load(signature)
            if compiled is None:
                _announce(f"compiling {self.py_func.__module__.removeprefix('beamseek.')}")
                self._cache_misses[signature] += 1
                compiled = build(self._callee, signature)
                self._stored.save(signature, compiled)
        return compiled


@contextmanager
def _turn(folder: Path | None) -> Iterator[None]:
    """Wait for the folder's lock, but not for ever."""
    started = time.monotonic()
    while folder is not None and (waited := time.monotonic() - started) < _PATIENCE_SECONDS:
        with try_lock(folder / "compile.lock") as free:
            if free:
                yield
                return
        if waited > 1 and _last_notice == -float("inf"):  # once, since a sweep has many waiters
            _announce("waiting for another process that is compiling")
        time.sleep(0.05)
    yield


def _announce(activity: str) -> None:
    global _last_notice
    if time.monotonic() - _last_notice > _QUIET_SECONDS and sys.stderr is not None:
        _last_notice = time.monotonic()
        print(f"beamseek: {activity} (first use only)", file=sys.stderr, flush=True)
