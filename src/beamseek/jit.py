"""Compiling kernels with Numba: once for each installation, however many processes ask."""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorise; NaN and infinity keep their meaning. A kernel
# is always inlined into its callers: otherwise a call goes to whichever differently optimised
# copy was loaded first, and the last digits depend on what the process did before.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "forceinline": True,
}


@cache
def _lock(folder: str, process: int) -> FileLock:
    """One re-entrant lock for each process, since a forked child must not use its parent's."""
    return FileLock(Path(folder) / "compile.lock")


def kernel(function: _Function) -> _Function:
    """Compile `function` on its first call, and keep the machine code on disk.

    Numba stores it beside the source or, where that is read-only, in the user's cache folder.
    A lock there makes one process compile while the others wait and load the result.
    """
    try:
        dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to write at all
        return cast(_Function, numba.njit(**_OPTIONS)(function))
    if dispatcher is not function:  # it is, under NUMBA_DISABLE_JIT
        build = dispatcher.compile

        def build_alone(signature: Any) -> Any:
            with _lock(dispatcher.stats.cache_path, os.getpid()):
                return build(signature)

        dispatcher.compile = build_alone
    return cast(_Function, dispatcher)
