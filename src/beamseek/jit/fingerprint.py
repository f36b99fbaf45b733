"""A digest of everything that decides a kernel's machine code."""

import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def fingerprint(function: FunctionType) -> str:
    """Changes with the function's code, and with every kernel and constant that it can reach.

    It reads the code that is loaded, not the files, which may have changed since the import.
    Comments, docstrings, line numbers and the module's other functions do not count.
    """
    return hashlib.sha256("\0".join(_describe(function, (), set())).encode()).hexdigest()[:16]


@cache
def recipe_digest(compiler_file: str) -> str:
    """Changes with the file of this package that compiles the kernels, and with their options."""
    package = files(__package__)
    sources = [package.joinpath(name).read_bytes() for name in (compiler_file, "shared.py")]
    return hashlib.sha256(b"".join(sources)).hexdigest()


def _describe(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """`names` are those in the code that refers to `value`: the attributes that it may read."""
    value = getattr(value, "py_func", value)
    if isinstance(value, FunctionType) and not _is_library(value.__module__):
        yield f"{value.__module__}.{value.__qualname__}"  # loading stored code imports the module
        if value not in seen:
            seen.add(value)
            yield from _describe_function(value, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if not _is_library(value.__name__) and (value, names) not in seen:
            seen.add((value, names))
            yield from _describe_members(vars(value), names, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, tuple):
        yield f"tuple {len(value)} {getattr(value, '_fields', '')}"
        for item in value:
            yield from _describe(item, names, seen)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif callable(value):  # a library's function, or a class such as a named tuple
        name = f"{getattr(value, '__module__', '')}.{getattr(value, '__name__', '')}"
        yield f"{name} {getattr(value, '_fields', '')} {getattr(value, '_field_defaults', '')}"
    else:
        yield repr(value)


def _describe_function(function: FunctionType, seen: set[Any]) -> Iterator[str]:
    enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
    for code in _with_nested(function.__code__):
        constants = tuple(
            None if isinstance(item, CodeType) or item is function.__doc__ else item
            for item in code.co_consts
        )
        yield f"{code.co_code.hex()} {code.co_names} {code.co_varnames} {code.co_argcount}"
        yield from _describe((constants, function.__defaults__, enclosed), code.co_names, seen)
        yield from _describe_members(function.__globals__, code.co_names, seen)


def _describe_members(
    members: dict[str, Any], names: tuple[str, ...], seen: set[Any]
) -> Iterator[str]:
    for name in names:
        if name in members:
            yield from _describe(members[name], names, seen)


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for item in code.co_consts:
        if isinstance(item, CodeType):
            yield from _with_nested(item)


def _is_library(module: str) -> bool:
    """Numba has its own versions of these, so its version number stands for their content."""
    return module.partition(".")[0] in ("numpy", "numba", "math", "cmath")
