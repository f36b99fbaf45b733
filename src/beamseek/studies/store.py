"""A study's folder.

study.json    the format version, the scenario and the library versions
trials/       one Parquet file for each chunk, with a row for each trial and stage
limit/        the same for the fully digital array
summary.csv   and failures.csv, if there are any: both made again from the chunks
overlay.csv   curves from elsewhere that `reproduce` draws beside the study's own

Version 1 had no further axes and no limit, and its chunks lack the columns from `stages_used` on.
Those of version 2 lack the departures, the distances and the scores of a link. They stay as they
are, and are filled in when read.
"""

import json
import platform
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from io import StringIO
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from beamseek import __version__
from beamseek.errors import InputError, warn
from beamseek.files.archive import require_format
from beamseek.files.atomic import exclusively, replacing
from beamseek.files.guards import read_text
from beamseek.model.coordinates import QUANTITIES, Quantity
from beamseek.studies.axes import Axes, Point, points
from beamseek.studies.metrics import Row
from beamseek.studies.schema import SweepTable

STUDY_VERSION = 3

LIMIT = -1
"""The fully digital array's place among the policies."""

# What a curve from elsewhere may give.
_OVERLAID = dict.fromkeys(("mse_rad2", "below_optimum_db", "rate_bit_s_hz"), float)
_EACH_TARGET = pa.list_(pa.float64())


def _columns_of(quantity: Quantity) -> dict[str, Any]:
    """Those of a coordinate after the first."""
    names = f"true_{quantity.values_name}", quantity.values_name, quantity.std_name
    return dict.fromkeys(names, _EACH_TARGET) | {quantity.covered_name: pa.float64()}


SCHEMA = pa.schema(
    {
        "policy": pa.string(),
        "snr_db": pa.float64(),
        **dict.fromkeys(("seed", "trial", "stage"), pa.int64()),
        "weight": pa.float64(),
        **dict.fromkeys(("true_angles_deg", "angles_deg", "std_deg"), _EACH_TARGET),
        **dict.fromkeys(("squared_error_rad2", "max_abs_deg", "posterior_var_rad2"), pa.float64()),
        **dict.fromkeys(("covered", "ospa_deg", "duality_gap"), pa.float64()),
        **dict.fromkeys(("count_right", "poor_health"), pa.bool_()),
        **dict.fromkeys(("solves", "certified"), pa.int64()),
        "failure": pa.string(),
        "stages_used": pa.int64(),
        **dict.fromkeys(("gain", "best_gain", "loss_db", "expected_loss_db"), pa.float64()),
        "distance_error_wavelengths": pa.float64(),
    }
    | {name: kind for each in QUANTITIES[1:] for name, kind in _columns_of(each).items()}
)
_SCORES = pa.schema(field for field in SCHEMA if field.type != _EACH_TARGET)


class Chunk(NamedTuple):
    """Some trials of one policy under one condition; those two are places in the study's lists."""

    policy: int
    condition: int
    start: int
    stop: int

    @property
    def cell(self) -> tuple[int, int]:
        return self.policy, self.condition

    @property
    def trials(self) -> range:
        return range(self.start, self.stop)


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba")}
    return {"beamseek": __version__, "python": platform.python_version(), **libraries}


def as_table(rows: list[Row], point: Point) -> pa.Table:
    table = pa.Table.from_pylist(rows, SCHEMA)
    for key, value in point.items():
        if key not in SCHEMA.names:  # as the seed is
            table = table.append_column(key, pa.repeat(float(value), len(rows)))
    return table


class Study:
    """An existing study. `header` is the content of study.json."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        path = folder / "study.json"
        if not path.is_file():
            raise InputError(f"{folder} holds no study: there is no study.json in it")
        try:
            self.header: dict[str, Any] = json.loads(read_text(path))
            require_format(path, self.header, "study", STUDY_VERSION)
            self.labels = [policy["label"] for policy in self.header["policies"]]
            self.axes: Axes = self.header.get("axes", {})
            self.conditions: list[Point] = [
                {"snr_db": snr_db} | point
                for point in points(self.axes)
                for snr_db in self.header["snr_db"]
            ]
            self.limits: list[int | None] = self.header.get("limits", [None] * len(self.conditions))
            scenario = self.header["scenario"]
            self.title: str | None = scenario.get("title")
            self.counting = isinstance(scenario["prior"]["targets"], list)
            self.moving = "motion" in scenario["prior"] or "motion" in scenario["scene"]
            self.lost_deg: float = scenario["sweep"].get("lost_deg", SweepTable().lost_deg)
            self.trials: int = self.header["trials"]
            self.identity: dict[str, Any] = self.header["identity"]
        except InputError:
            raise
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(f"{path} is damaged, or not beamseek's ({error!r})") from error

    def chunks(self) -> list[Chunk]:
        found = []
        for subfolder in ("trials", "limit"):
            for path in (self.folder / subfolder).glob("*.parquet"):
                if numbers := re.fullmatch(r"(\d+)-(\d+)-(\d+)-(\d+)", path.stem):
                    policy, condition, start, stop = map(int, numbers.groups())
                    place = LIMIT if subfolder == "limit" else policy
                    found.append(Chunk(place, condition, start, stop))
        return sorted(found)

    def write(self, chunk: Chunk, table: pa.Table) -> None:
        stamp = {key: self.header[key] for key in ("format", "version", "scenario")}
        metadata = {"beamseek": json.dumps(stamp | {"versions": versions()})}
        self._path(chunk).parent.mkdir(exist_ok=True)
        with replacing(self._path(chunk)) as stream:
            table = table.replace_schema_metadata(metadata)
            pq.write_table(table, stream, compression="zstd", write_page_checksum=True)

    def read(self, chunks: list[Chunk]) -> pd.DataFrame:
        """The scores in these chunks, without the lists of angles."""
        tables = [_SCORES.empty_table()]  # which brings the columns that earlier versions lack
        for path in map(self._path, chunks):
            try:
                with pq.ParquetFile(path, page_checksum_verification=True) as file:
                    tables.append(file.read(_SCORES.names, use_threads=False))
            except (pa.ArrowException, OSError) as error:
                raise InputError(
                    f"{path} is damaged ({error}); delete it, and the sweep will run it again"
                ) from error
        frame: pd.DataFrame = pa.concat_tables(tables, promote_options="default").to_pandas()
        frame["stages_used"] = frame["stages_used"].fillna(
            frame["stage"].where(frame["failure"].isna())
        )
        return frame[frame["trial"] < self.trials]

    def with_overlay(self, summary: pd.DataFrame) -> pd.DataFrame:
        """The summary, and any curves from elsewhere that are to be drawn with it."""
        path = self.folder / "overlay.csv"
        if not path.exists():
            return summary
        try:
            kinds = {"policy": str, "snr_db": float, "stage": int}
            overlay = pd.read_csv(StringIO(read_text(path)), dtype=kinds | _OVERLAID)
            scores = overlay.reindex(columns=list(_OVERLAID))
            if not set(kinds) <= set(overlay) or overlay[list(kinds)].isna().any(axis=None):
                raise ValueError(f"every row needs {', '.join(kinds)}, between commas")
            if scores.isna().all(axis=1).any():
                raise ValueError(f"every row needs {' or '.join(_OVERLAID)}")
        except ValueError as error:
            raise InputError(f"{path} is damaged ({error}); reproduce the figure again") from error
        return pd.concat([summary, overlay], ignore_index=True)

    def _path(self, chunk: Chunk) -> Path:
        subfolder, policy = ("limit", 0) if chunk.policy == LIMIT else ("trials", chunk.policy)
        name = f"{policy:02}-{chunk.condition:02}-{chunk.start:09}-{chunk.stop:09}.parquet"
        return self.folder / subfolder / name


def first_difference(stored: Any, given: Any, place: str = "") -> str | None:
    if isinstance(stored, dict | None) and isinstance(given, dict | None):
        stored = stored or {}
        given = given or {}
        found = (
            first_difference(stored.get(k), given.get(k), f"{place}.{k}") for k in stored | given
        )
        return next(filter(None, found), None)
    if stored == given:
        return None
    if place == ".policy" and len(stored or []) == len(given or []):
        return first_difference(dict(enumerate(stored, 1)), dict(enumerate(given, 1)), place)
    was, now = ("the default" if value is None else f"{value!r:.80}" for value in (stored, given))
    return f"its {place[1:]} is {was}, not {now}"


@contextmanager
def claimed(folder: Path, header: dict[str, Any]) -> Iterator[Study]:
    """The study that `header` describes, new or resumed, with its folder locked."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; a study needs a folder")
    _require_free_or_same(folder, header)
    folder.mkdir(parents=True, exist_ok=True)
    with exclusively(folder / ".lock", f"{folder} is in use by another run"):
        _require_free_or_same(folder, header)
        stamp = {"format": "beamseek study", "version": STUDY_VERSION, "versions": versions()}
        if (folder / "study.json").exists():
            first = Study(folder).header.get("versions")
            if first != stamp["versions"]:
                warn(f"this study began with {first}; new chunks record the versions that ran them")
            stamp["versions"] = first
        with replacing(folder / "study.json") as stream:
            stream.write(json.dumps(stamp | header, indent=2).encode())
        (folder / "trials").mkdir(exist_ok=True)
        for draft in (*folder.glob("trials/.*.part"), *folder.glob("limit/.*.part")):
            draft.unlink()
        yield Study(folder)


def _require_free_or_same(folder: Path, header: dict[str, Any]) -> None:
    if (folder / "study.json").exists():
        if difference := first_difference(Study(folder).identity, header["identity"]):
            raise InputError(f"{folder} holds a different study ({difference}); use another folder")
    elif taken := [
        name
        for name in ("trials", "limit", "summary.csv", "failures.csv")
        if (folder / name).exists()
    ]:
        raise InputError(f"{folder} has a {taken[0]} that belongs to no study; use another folder")
