"""Compiling a kernel through Numba's documented interface alone.

That is `njit`, `extending.overload` and the Event API. Numba's cache notices only a change in a
function's own file, and not in a kernel or a constant from another. So what is cached is a copy of
the function whose name holds its fingerprint, and old machine code is never found.
"""

import hashlib
import pickle
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import wraps
from types import FunctionType
from typing import Any, cast

import numba
import numpy as np
from numba.extending import overload

from beamseek.jit.fingerprint import fingerprint, recipe_digest
from beamseek.jit.shared import OPTIONS, announce_compiling


def make_kernel(function: FunctionType) -> Any:
    """A function for Python and other kernels to call.

    Numba gets the kernel only at its first call, when all that the fingerprint covers is defined.
    """
    compiled: dict[Hashable, Callable[..., Any]] = {}

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        kinds = (_kind(arguments), tuple(keywords), _kind(tuple(keywords.values())))
        if kinds in compiled:
            return compiled[kinds](*arguments, **keywords)
        with _announcing(function):
            cached = _with_cache(function, kinds)
            compiled[kinds] = cached
            # The cache only saves time. It raises these errors before the kernel has run.
            try:
                return cached(*arguments, **keywords)
            except (EOFError, pickle.UnpicklingError):  # a damaged file
                with suppress(OSError):
                    cached.recompile()  # which empties the cache, for the next process to fill
            except OSError:  # a full disk, or another user's file
                pass
            compiled[kinds] = numba.njit(**OPTIONS)(function)
            return compiled[kinds](*arguments, **keywords)

    # Each calling kernel inlines a copy. Otherwise its calls would go to whichever copy the process
    # loaded first, and the last digits would depend on that.
    @overload(call, jit_options=OPTIONS | {"forceinline": True}, strict=False)  # type: ignore[untyped-decorator]
    def inside_kernels(*argument_types: Any, **keyword_types: Any) -> FunctionType:
        return function

    call.py_func = function  # type: ignore[attr-defined]  # as on Numba's own dispatchers
    return call


def _kind(value: Any) -> Hashable:
    """What decides the machine code for an argument. `numba.typeof` is too slow for every call."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.c_contiguous, flags.f_contiguous, flags.writeable
    if isinstance(value, tuple):
        return type(value), getattr(value, "_fields", ()), tuple(map(_kind, value))
    return cast(Hashable, type(value))


def _with_cache(function: FunctionType, kinds: Hashable) -> Any:
    """Numba's dispatcher for a copy of `function`, named after all that decides its machine code.

    Each kind of arguments has its own name. Under one name Numba numbers the files, and two
    processes that store different kinds at the same moment could take the same number.
    """
    versions = (numba.__version__, np.__version__)
    identity = f"{fingerprint(function)} {kinds} {versions} {recipe_digest('public.py')}"
    digest = hashlib.sha256(identity.encode()).hexdigest()[:16]
    renamed = FunctionType(
        function.__code__,
        function.__globals__,
        f"{function.__name__}_{digest}",
        function.__defaults__,
        function.__closure__,
    )
    renamed.__qualname__ = f"{function.__qualname__}_{digest}"
    renamed.__kwdefaults__ = function.__kwdefaults__
    try:
        return numba.njit(cache=True, **OPTIONS)(renamed)
    except (RuntimeError, OSError):  # nowhere to write at all
        return numba.njit(**OPTIONS)(function)


@contextmanager
def _announcing(function: FunctionType) -> Iterator[None]:
    """Tell the user if Numba compiles meanwhile, which it does only for what its cache lacks."""
    with ExitStack() as listening:
        # The Event API is documented, but lives among the internals, and a notice is dispensable.
        with suppress(ImportError, AttributeError):
            from numba.core import event

            class Announcer(event.Listener):
                def on_start(self, _: Any) -> None:
                    announce_compiling(function)

                def on_end(self, _: Any) -> None:
                    pass

            listening.enter_context(event.install_listener("numba:compile", Announcer()))
        yield
