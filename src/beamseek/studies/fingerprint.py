"""A digest of a policy object that is the same in every process, to tell studies apart.

A pickle will not do: it differs between processes for equal objects, and holds file names and
line numbers, which change each time that a notebook's cell is run.
"""

import dis
import hashlib
from collections.abc import Iterator, Mapping, Set
from dataclasses import fields, is_dataclass
from types import CodeType, FunctionType, ModuleType
from typing import Any

_PLAIN = str | bytes | int | float | complex | None


def fingerprint(policy: object) -> str:
    """It changes with the object's attributes, and with the code and constants of its class.

    The code of beamseek's own classes is left out, so that a study outlives an upgrade.
    """
    own = [kind for kind in type(policy).__mro__[:-1] if not _in_a_library(kind)]
    members = [
        {name: value for name, value in vars(kind).items() if _is_behaviour(name, value)}
        for kind in own
    ]
    digest = hashlib.sha256()
    for token in _tokens([members, policy], ()):
        digest.update(token.encode(errors="backslashreplace"))
    return digest.hexdigest()[:16]


def _in_a_library(thing: Any) -> bool:
    return str(thing.__module__).partition(".")[0] in ("beamseek", "builtins", "typing", "abc")


def _is_behaviour(name: str, value: object) -> bool:
    if name.startswith("__"):  # made by Python or by @dataclass; what __init__ does is the state
        return False
    return isinstance(value, FunctionType | staticmethod | classmethod | property | _PLAIN | tuple)


def _tokens(value: Any, inside: tuple[int, ...]) -> Iterator[str]:
    """`inside` holds the identities of the enclosing objects, so that a cycle ends."""
    if isinstance(value, _PLAIN):
        yield f"{value!r},"
    elif isinstance(value, type | ModuleType):
        yield value.__name__
    elif isinstance(value, Set):
        yield from sorted("".join(_tokens(member, inside)) for member in value)
    elif id(value) not in inside:
        yield f"{type(value).__name__}("
        for part in _parts(value):
            yield from _tokens(part, (*inside, id(value)))
        yield ")"


def _parts(value: Any) -> list[Any]:
    """What decides how a compound value behaves."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if hasattr(value, "tolist"):  # arrays and tensors
        return [repr(value.tolist())]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, FunctionType):
        return _function_parts(value)
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property):
        return [value.fget]
    if is_dataclass(value) and _in_a_library(value):  # a later release may add fields
        given = {field: getattr(value, field.name) for field in fields(value)}
        return [(f.name, inner) for f, inner in given.items() if repr(inner) != repr(f.default)]
    try:
        recipe = value.__reduce_ex__(4)
    except TypeError:  # a lock or an open file, which has no value to speak of
        return []
    return [recipe] if isinstance(recipe, str) else list(recipe[1:3])


def _function_parts(function: FunctionType) -> list[Any]:
    """Its code and closure, and the numbers and functions of its own module that it names."""
    if _in_a_library(function):
        return [function.__qualname__]
    loads = [one for one in dis.get_instructions(function) if one.opname == "LOAD_GLOBAL"]
    named = [function.__globals__.get(one.argval) for one in loads]
    nearby = [
        value
        for value in named
        if type(value) in (int, float)
        or (isinstance(value, FunctionType) and value.__module__ == function.__module__)
    ]
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, closure, nearby]
