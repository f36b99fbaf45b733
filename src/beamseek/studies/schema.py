"""What a scenario file may say. Values are checked by the objects that they go on to build."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from beamseek.errors import InputError, suggestion
from beamseek.files.text import read_text
from beamseek.studies.arrays import ArrayTable
from beamseek.studies.tables import Table

_Folded = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)
_Listed = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
_Decibels = Annotated[float, Field(ge=-200, le=200)]
_Count = Annotated[int, Field(ge=0, lt=2**63)]
_EXAMPLES = {"tx": "elements = 8", "rx": "elements = 8", "policy": 'name = "pairwise"'}


class RadarTable(Table):
    tx: ArrayTable = ArrayTable(elements=1)
    rx: ArrayTable
    tx_chains: int = 1
    rx_chains: int
    power: float | None = None
    noise_variance: Annotated[float | Literal["unknown"], _Folded] = 1.0
    phase_only: bool = False
    phase_bits: int | None = None


class PriorTable(Table):
    targets: int | list[int] = 1
    range_deg: list[float] = Field(default=[-60.0, 60.0])
    gain_variance: float = 1.0
    gains: Annotated[str, _Folded] = "constant"


class SceneTable(Table):
    snr_db: _Decibels | None = None
    fading: Annotated[Literal["none", "rayleigh"], _Folded] = "none"
    angles_deg: Annotated[list[float], _Listed] | None = None
    gain_powers: Annotated[list[Annotated[float, Field(ge=0, le=1e30)]], _Listed] | None = None
    gain_phases_deg: Annotated[list[float], _Listed] | None = None
    targets: Annotated[list[_Count], _Listed, Field(min_length=1, max_length=2)] | None = None
    min_separation_deg: Annotated[float, Field(ge=0)] = 0.0
    tx: ArrayTable | None = None
    rx: ArrayTable | None = None


class PolicyTable(Table):
    model_config = ConfigDict(extra="allow")  # the policy's own arguments

    name: str
    label: Annotated[str, Field(min_length=1)] | None = None
    estimator: Annotated[Literal["own", "posterior"], _Folded] | None = None


class SweepTable(Table):
    snr_db: Annotated[list[_Decibels], _Listed, Field(min_length=1)] | None = None
    trials: Annotated[int, Field(ge=1, le=10**8)] = 1000


class TrainTable(Table):
    snr_db: Annotated[list[_Decibels], _Listed, Field(min_length=1, max_length=2)] | None = None
    steps: Annotated[int, Field(ge=1)] = 6000
    hidden: Annotated[int, Field(ge=1, le=4096)] = 128
    width: Annotated[int, Field(ge=1, le=4096)] = 128
    batch: Annotated[int, Field(ge=1, le=65_536)] = 256
    learning_rate: Annotated[float, Field(gt=0)] = 3e-3


class Document(Table):
    title: str | None = None
    stages: Annotated[int, Field(ge=1, le=100_000)] = 8
    seed: _Count = 0
    grid: int | None = None
    radar: RadarTable
    prior: PriorTable = PriorTable()
    scene: SceneTable = SceneTable()
    policy: Annotated[list[PolicyTable], _Listed] = Field(default=[])
    sweep: SweepTable = SweepTable()
    train: TrainTable = TrainTable()

    @property
    def snrs_db(self) -> list[float]:
        """The sweep's SNRs, or else the scene's."""
        return self.sweep.snr_db or ([] if self.scene.snr_db is None else [self.scene.snr_db])


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = "; write a Windows path in single quotes" if "\\" in line else ""
        raise InputError(f"{path} is not valid TOML: {error}: {line:.60}{hint}") from None


def validated(content: Mapping[str, Any]) -> Document:
    try:
        return Document.model_validate(_normalised(content))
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


def _locate(location: tuple[int | str, ...]) -> tuple[type[BaseModel], list[str]]:
    """The table that an error is in, and the keys that lead to it."""
    table: type[BaseModel] = Document
    keys: list[str] = []
    for key in (part for part in location if isinstance(part, str)):
        keys.append(key)
        field = table.model_fields.get(key)
        kinds = () if field is None else (field.annotation, *get_args(field.annotation))
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Table)]
        if not inner:
            break
        table = inner[0]
    return table, keys


def _normalised(value: Any) -> Any:
    """Keys in lower case, and Python's tuples, arrays and paths as TOML would give them."""
    if isinstance(value, Mapping):
        folded = {str(key).lower(): _normalised(inner) for key, inner in value.items()}
        if len(folded) < len(value):
            raise InputError(f"two of the keys {', '.join(value)} differ only in letter case")
        return folded
    if isinstance(value, list | tuple | range):
        return [_normalised(inner) for inner in value]
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value
