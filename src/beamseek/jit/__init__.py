"""Compiling kernels with Numba, and keeping their machine code on disk.

There are two ways. `internals` is the quicker, but it builds on Numba's private names, so it serves
only the versions that it was tested with. `public` uses only what Numba documents, and serves the
rest.
"""

import logging
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# To add a version, list it here and run tests/jit with it.
_TESTED_VERSIONS = ("0.62.", "0.63.", "0.64.", "0.65.", "0.66.", "0.67.", "0.68.")


def _choose_compiler() -> Callable[[FunctionType], Any]:
    if numba.__version__.startswith(_TESTED_VERSIONS):
        try:
            from beamseek.jit import internals

            internals.check_numba()
            return internals.make_kernel
        except Exception:  # a change in a private name can raise any kind of error
            logging.getLogger(__name__).debug("Numba's internals have changed", exc_info=True)
    from beamseek.jit import public

    return public.make_kernel


_make_kernel = _choose_compiler()


def kernel(function: _Function) -> _Function:
    """Compile `function` on its first call, and keep the machine code on disk."""
    return cast(_Function, _make_kernel(cast(FunctionType, function)))
