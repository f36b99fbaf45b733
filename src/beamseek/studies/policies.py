"""A scenario's policies: given by name, by a table or, from Python, as objects."""

import inspect
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from beamseek.errors import InputError
from beamseek.policies.protocol import Policy
from beamseek.policies.registry import BUILT_IN, make_policy
from beamseek.studies.schema import PolicyTable

_WORDS = {"bcrb": "solver", "pairwise": "goal"}  # options whose letter case does not matter


class PolicySpec(NamedTuple):
    label: str
    policy: Policy
    estimator: str  # "posterior" for the library's posterior mean, "own" for the policy's read-out


def separated(entries: Any) -> tuple[list[Any], dict[int, Policy]]:
    """A table for each entry of `policy`, and the objects among them by their places."""
    tables = []
    objects = {}
    for place, entry in enumerate(entries if isinstance(entries, list) else [entries]):
        if isinstance(entry, str) or hasattr(entry, "design"):
            entry = {"name": entry}
        if isinstance(entry, Mapping) and hasattr(entry.get("name"), "design"):
            objects[place] = policy = entry["name"]
            if isinstance(policy, type):
                raise InputError(f"the policy {policy.__name__} is a class; add () for an object")
            entry = {**entry, "name": _name(policy)}
        tables.append(entry)
    _label_namesakes(tables, objects)
    return tables, objects


def policy_spec(table: PolicyTable, given: Policy | None, folder: Path) -> PolicySpec:
    """The policy that `table` names, unless it was `given` as an object."""
    options = dict(table.model_extra or {})
    if given is None:
        name = table.name if ":" in table.name else table.name.lower()
        if (word := _WORDS.get(name)) and isinstance(options.get(word), str):
            options[word] = options[word].strip().lower()
        policy = make_policy(name, options, folder)
    elif options:
        raise InputError(
            f"the policy {table.name!r} is an object, so {next(iter(options))!r} cannot be set; "
            "give it to the class, and list one object for each value"
        )
    else:
        name = table.name
        policy = given
    reads_out = hasattr(policy, "read_out")
    if table.estimator == "own" and not reads_out:
        raise InputError(f"the policy {name!r} has no read-out of its own; leave estimator out")
    estimator = table.estimator or ("own" if reads_out else "posterior")
    return PolicySpec(table.label or name, policy, estimator)


def _name(policy: Policy) -> str:
    built_in = {kind: name for name, kind in BUILT_IN.items()}
    return built_in.get(type(policy), type(policy).__name__)


def _label_namesakes(tables: list[Any], objects: dict[int, Policy]) -> None:
    """Tell objects of one class apart by the arguments that differ, or else by a number."""
    unlabelled = [place for place in objects if "label" not in tables[place]]
    for name, count in Counter(tables[place]["name"] for place in unlabelled).items():
        if count == 1:
            continue
        settings = {p: _arguments(objects[p]) for p in unlabelled if tables[p]["name"] == name}
        shared = set.intersection(*map(set, settings.values()))
        details = [", ".join(s for s in own if s not in shared) for own in settings.values()]
        if len(set(details)) < count or not all(details):
            details = [str(number + 1) for number in range(count)]
        for place, detail in zip(settings, details, strict=True):
            tables[place]["label"] = f"{name} ({detail})"


def _arguments(policy: Policy) -> list[str]:
    values = {key: getattr(policy, key, None) for key in inspect.signature(type(policy)).parameters}
    return [
        f"{key}={value}" for key, value in values.items() if isinstance(value, str | int | float)
    ]
