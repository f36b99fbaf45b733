"""Taking a folder for a study, without ever mixing two studies in one."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from beamseek.errors import InputError, warn
from beamseek.files.atomic import exclusively, replacing
from beamseek.studies.store import STUDY_VERSION, Study, first_difference, versions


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
