"""Policies by name, for scenario files, the command line and saved states.

A policy's options are stored as JSON, from which they come back exactly. JSON has no tuples, and
only strings as keys, so such values are wrapped in a one-key object.
"""

import inspect
import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from beamseek.errors import InputError, suggestion
from beamseek.policies.baselines import RandomBeams, SteerAtEstimate
from beamseek.policies.bcrb import BCRB
from beamseek.policies.hierarchical import Bisection, HiePM
from beamseek.policies.lstm import LSTM
from beamseek.policies.monopulse import Monopulse
from beamseek.policies.pairwise import Pairwise
from beamseek.policies.protocol import Policy
from beamseek.policies.sweep import BeamSweep

BUILT_IN: dict[str, type[Any]] = {
    "pairwise": Pairwise,
    "bcrb": BCRB,
    "random": RandomBeams,
    "steer": SteerAtEstimate,
    "sweep": BeamSweep,
    "monopulse": Monopulse,
    "bisection": Bisection,
    "hiepm": HiePM,
    "lstm": LSTM,
}

_TUPLE = "$tuple"
_ITEMS = "$items"


def make_policy(
    name: str, options: Mapping[str, Any], folder: Path, *, announce: bool = True
) -> Policy:
    """A built-in policy, or "module:Class". Models and modules are looked for in `folder`.

    Importing a module runs it, so its file is first named on standard error. A worker whose parent
    has already done that may turn `announce` off.
    """

    def load_model(model: str) -> LSTM:
        return LSTM.load(folder / str(model))

    kind = _imported(name, folder, announce=announce) if ":" in name else BUILT_IN.get(name.lower())
    if kind is None:
        raise InputError(
            f"unknown policy {name!r}; {suggestion(name.lower(), BUILT_IN)} "
            '(your own is "module:Class")'
        )
    maker = load_model if kind is LSTM else kind
    signature = inspect.signature(maker)
    known = {key.lower(): key for key in signature.parameters}
    open_ended = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
    for key in options:
        if key.lower() not in known and not open_ended:
            hint = suggestion(key.lower(), [*known, "label", "estimator"])
            raise InputError(f"unknown key {key!r} for the policy {name!r}; {hint}")
    arguments = {
        key if key in signature.parameters else known.get(key.lower(), key): decoded(value)
        for key, value in options.items()
    }
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise InputError(f"the policy {name!r} is {error}") from None
    policy: Policy = maker(**arguments)
    return policy


def _imported(name: str, folder: Path, *, announce: bool) -> type[Any]:
    module, _, attribute = name.partition(":")
    try:
        if module not in sys.modules:
            source = _located(module, folder)
            if source and announce:
                print(f"beamseek: running {source!r} for the policy {name!r}", file=sys.stderr)
        found = import_module(module)
        kind = getattr(found, attribute)
    except (ImportError, AttributeError, ValueError, TypeError, SyntaxError) as error:
        raise InputError(
            f"cannot find the policy {name!r}: {error}; its module must be in {folder}, "
            "in the current folder or on PYTHONPATH"
        ) from error
    beside = folder / f"{module}.py"
    loaded = Path(getattr(found, "__file__", None) or "")
    if beside.exists() and beside.resolve() != loaded.resolve():
        raise InputError(f"the module {module!r} is already taken by {loaded}; rename {beside}")
    if not isinstance(kind, type) or not callable(getattr(kind, "design", None)):
        raise InputError(
            f"the policy {name!r} must be a class with a design(posterior, rng) method"
        )
    return kind


def _located(module: str, folder: Path) -> str | None:
    """The file or package that importing `module` would run, found without running anything.

    `folder` and the current folder join the path only if they are needed.
    """
    package = module.partition(".")[0]
    spec = find_spec(package)
    if spec is None or spec.origin is None:  # a bare folder of that name would not hide a file
        places = (str(place.resolve()) for place in (folder, Path()))
        sys.path.extend(place for place in places if place not in sys.path)
        spec = find_spec(package)
    if spec is None:
        return None
    if package == module or not spec.submodule_search_locations:
        return spec.origin
    inside = Path(next(iter(spec.submodule_search_locations)), *module.split(".")[1:])
    return str(inside if inside.is_dir() else inside.with_suffix(".py"))


def describe(policy: Policy) -> tuple[str, dict[str, Any] | None]:
    """The name and options that make `policy` again. Options are None where that would lose state.

    That works when each attribute is an argument of the same name, whose value is made of
    numbers, strings, None, lists, tuples and dicts.
    """
    kind = type(policy)
    built_in = [name for name, known in BUILT_IN.items() if known is kind]
    name = built_in[0] if built_in else f"{kind.__module__}:{kind.__qualname__}"
    try:
        options = {key: getattr(policy, key) for key in inspect.signature(kind).parameters}
        if set(getattr(policy, "__dict__", ())) - set(options) or "<locals>" in name:
            return name, None
        return name, {key: encoded(value) for key, value in options.items()}
    except (AttributeError, TypeError, ValueError, RecursionError):
        return name, None


def encoded(value: Any) -> Any:
    """`value` in JSON's types. It is a TypeError if `decoded` could not give it back."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind in (np.float64, np.str_):  # they are a float and a str, and compare equal to them
        return value.item()
    if kind is list:
        return [encoded(each) for each in value]
    if kind is tuple:
        return {_TUPLE: [encoded(each) for each in value]}
    if kind is not dict:
        raise TypeError(f"a {kind.__name__} does not come back from JSON")
    if all(type(key) is str and key not in (_TUPLE, _ITEMS) for key in value):
        return {key: encoded(each) for key, each in value.items()}
    return {_ITEMS: [[encoded(key), encoded(each)] for key, each in value.items()]}


def decoded(value: Any) -> Any:
    """The inverse of `encoded`. Other values pass through."""
    if type(value) is list:
        return [decoded(each) for each in value]
    if type(value) is not dict:
        return value
    if value.keys() == {_TUPLE}:
        return tuple(decoded(value[_TUPLE]))
    if value.keys() == {_ITEMS}:
        return dict(decoded(value[_ITEMS]))
    return {key: decoded(each) for key, each in value.items()}
