"""From TOML or a dict to a `Document`, or to one sentence on what is wrong with it."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from beamseek.errors import InputError, suggestion
from beamseek.files.guards import read_text
from beamseek.studies.schema import Document, Table

_EXAMPLES = {
    "tx": "elements = 8",
    "rx": "elements = 8",
    "policy": 'name = "pairwise"',
    "tx_codebook": "beams = 64",
    "rx_codebook": "beams = 64",
    "density": "angles_deg = [-60, 0, 60], weights = [0, 1, 0]",
    "motion": "rate_deg_s = 0.3, rate_drift_deg_s = 0.03",
    "jumps": "stage = 100",
    "blockages": "stages = [40, 50]",
}


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = "; write a Windows path in single quotes" if "\\" in line else ""
        raise InputError(f"{path} is not valid TOML: {error}: {line:.60}{hint}") from None


def normalised(value: Any) -> Any:
    """Keys in lower case, and Python's tuples, arrays and paths as TOML would give them."""
    if isinstance(value, Mapping):
        folded = {str(key).lower(): normalised(inner) for key, inner in value.items()}
        if len(folded) < len(value):
            raise InputError(f"two of the keys {', '.join(value)} differ only in letter case")
        return folded
    if isinstance(value, list | tuple | range):
        return [normalised(inner) for inner in value]
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def validated(content: Mapping[str, Any]) -> Document:
    """`content` must be `normalised`."""
    try:
        return Document.model_validate(content)
    except ValidationError as failure:
        errors = failure.errors()
    # A misspelt key also makes the right one missing, and is the better thing to report.
    error = min(errors, key=lambda error: error["type"] != "extra_forbidden")
    table, keys = _locate(error["loc"])
    place = ".".join(keys)
    if error["type"] == "extra_forbidden":
        hint = suggestion(keys[-1], table.model_fields)
        if keys[-1] in Document.model_fields and table is not Document:
            hint = "it belongs at the top, before the first [table]"
        raise InputError(f"unknown key '{place}'; {hint}")
    if error["type"] == "missing":
        raise InputError(f"the key '{place}' is missing")
    needs = [
        e["msg"].removeprefix("Input should be ") for e in errors if _locate(e["loc"])[1] == keys
    ]
    if error["type"] == "model_type":
        example = _EXAMPLES.get(keys[-1])
        needs = [f"a table, such as {{ {example} }}" if example else "a table"]
    verb = "it must be " if error["msg"].startswith("Input should be ") else ""
    raise InputError(
        f"'{place}' is {error['input']!r:.60}; {verb}{' or '.join(dict.fromkeys(needs))}"
    )


def table_in(annotation: Any) -> type[Table] | None:
    """The table that a key of this type holds, alone or in a list, if it holds one."""
    for kind in (annotation, *get_args(annotation)):
        if isinstance(kind, type) and issubclass(kind, Table):
            return kind
    return None


def _locate(location: tuple[int | str, ...]) -> tuple[type[BaseModel], list[str]]:
    """The table that an error is in, and the keys that lead to it."""
    table: type[BaseModel] = Document
    keys: list[str] = []
    for key in (part for part in location if isinstance(part, str)):
        keys.append(key)
        field = table.model_fields.get(key)
        inner = None if field is None else table_in(field.annotation)
        if inner is None:
            break
        table = inner
    return table, keys
