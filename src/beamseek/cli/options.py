"""How options are declared: singly, or in groups that a command receives as one object.

A group is a frozen dataclass, whose fields are written as Typer's parameters are. A field's name
gives the flag, and the order of the fields is their order in the help.
"""

import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

ScenarioFile = Annotated[Path, Argument(metavar="SCENARIO", help="A scenario file (TOML).")]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of a table.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Save a picture (.png, .pdf or .svg).")]


def with_groups_expanded(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer needs it, with each dataclass parameter replaced by its fields.

    The result gathers the parsed values into their dataclasses, and calls `command` with those.
    """
    declared = inspect.signature(command).parameters.values()
    expanded: list[inspect.Parameter] = []
    for parameter in declared:
        if _is_group(parameter):
            expanded += inspect.signature(parameter.annotation).parameters.values()
        else:
            expanded.append(parameter)

    @wraps(command)
    def call(**values: Any) -> None:
        arguments = {parameter.name: _argument(parameter, values) for parameter in declared}
        command(**arguments)

    # Only keyword parameters may have a required one after one with a default.
    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in expanded]
    call.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in keywords}
    return call


def _is_group(parameter: inspect.Parameter) -> bool:
    return is_dataclass(parameter.annotation)


def _argument(parameter: inspect.Parameter, values: dict[str, Any]) -> Any:
    if not _is_group(parameter):
        return values[parameter.name]
    group = parameter.annotation
    return group(**{field.name: values[field.name] for field in fields(group)})
