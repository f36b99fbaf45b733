"""SigMF recordings, archives and collections: raw samples, with metadata that describe them."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from beamseek import checks
from beamseek.errors import InputError, warn
from beamseek.files import guards
from beamseek.files.guards import decoded, listed
from beamseek.files.raw import SampleFormat, sample_format
from beamseek.files.variables import Index, Variable, side_by_side
from beamseek.hints import Complexes

SIGMF_SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf-collection")
_HASH_BLOCK_BYTES = 2**20  # so that a long capture is never held in memory
_ALWAYS_VERIFIED_BYTES = 2**28  # a second's hashing; past it, reading a part skips the checksum


class _Run(NamedTuple):
    """Snapshots that follow each other in a file, with nothing between them."""

    start_byte: int
    snapshots: int


class _Stored(NamedTuple):
    """A file in a folder, or a member of an archive."""

    path: Path
    start: int
    size: int

    def sha512(self) -> str:
        digest = hashlib.sha512()
        with self.path.open("rb") as stream:
            stream.seek(self.start)
            for done in range(0, self.size, _HASH_BLOCK_BYTES):
                digest.update(stream.read(min(_HASH_BLOCK_BYTES, self.size - done)))
        return digest.hexdigest()

    def json(self) -> Any:
        if self.size > guards.TEXT_BYTES:
            raise InputError(
                f"{self.path} has {self.size:,} bytes of metadata, "
                f"past the limit of {guards.TEXT_BYTES:,}"
            )
        with self.path.open("rb") as stream:
            stream.seek(self.start)
            return json.loads(decoded(self.path, stream.read(self.size)))


def sigmf_variables(path: Path) -> list[Variable]:
    with guards.parsing(path, "a SigMF recording"):
        members = _members(path) if path.suffix.lower() == ".sigmf" else None

        def find(name: str) -> _Stored:
            if members is not None and (found := _member(path, members, name)):
                return found
            if members is None and Path(name).name == name and path.with_name(name).is_file():
                return _Stored(path.with_name(name), 0, path.with_name(name).stat().st_size)
            raise InputError(f"{path} is incomplete; {name:.80} must lie beside it")

        names = [path.name] if members is None else list(members)
        if collections := [name for name in names if name.lower().endswith(".sigmf-collection")]:
            stems = _streams(path, find(collections[0]).json(), find)
        elif members is None:
            stems = [path.stem]
        else:
            stems = _recordings_in(names)
        documents = [find(f"{stem}.sigmf-meta").json() for stem in stems]
        _warn_of_retuning(path, documents)
        _warn_of_extensions(path, documents)
        found = [_recording(path, s, d, find) for s, d in zip(stems, documents, strict=True)]
        return [side_by_side(path, found)] if collections else found


def _members(path: Path) -> dict[str, _Stored]:
    import tarfile

    with tarfile.open(path, "r:") as archive:
        return {
            str(PurePosixPath(member.name)): _Stored(path, member.offset_data, member.size)
            for member in archive
            if member.isfile() and not PurePosixPath(member.name).name.startswith("._")
        }


def _member(path: Path, members: dict[str, _Stored], name: str) -> _Stored | None:
    """By its whole name, or by its name in any one folder."""
    fitting = [name] if name in members else [m for m in members if m.endswith(f"/{name}")]
    if len(fitting) > 1:
        raise InputError(f"{path} holds {listed(fitting)}; unpack it, and name the one to read")
    return members[fitting[0]] if fitting else None


def _recordings_in(names: list[str]) -> list[str]:
    """An archive's recordings, with their folders if two have the same name."""
    stems = [name.removesuffix(".sigmf-meta") for name in names if name.endswith(".sigmf-meta")]
    short = [PurePosixPath(stem).name for stem in stems]
    return short if len(set(short)) == len(short) else stems


def _streams(path: Path, document: Any, find: Callable[[str], _Stored]) -> list[str]:
    """The names of a collection's recordings, in its order."""
    names = []
    for stream in document["collection"]["core:streams"]:
        name, digest = (stream["name"], stream["hash"]) if isinstance(stream, dict) else stream
        names.append(name.removesuffix(".sigmf-meta"))
        if find(f"{names[-1]}.sigmf-meta").sha512() != digest.lower():
            warn(f"{path}: {names[-1]}.sigmf-meta has changed since the collection was made")
    if not names:
        raise InputError(f"{path} lists no recordings; one is needed for each element")
    return names


def _warn_of_retuning(path: Path, documents: list[Any]) -> None:
    captures = [capture for document in documents for capture in document.get("captures", [])]
    tuned = sorted({float(c["core:frequency"]) for c in captures if "core:frequency" in c})
    if len(tuned) > 1:
        warn(
            f"{path}: the captures differ in frequency ({listed(f'{f:.9g} Hz' for f in tuned)}), "
            "and an array's response holds at only one; --skip and --stages choose the snapshots"
        )


def _warn_of_extensions(path: Path, documents: list[Any]) -> None:
    """SigMF asks a reader to say so if it lacks an extension that is not optional."""
    needed = set()
    for document in documents:
        declared = document["global"].get("core:extensions", [])
        if isinstance(declared, dict):  # as before SigMF 1.0: a version, or "optional"
            needed |= {name for name, version in declared.items() if version != "optional"}
        else:
            needed |= {each["name"] for each in declared if not each.get("optional", True)}
    if needed:
        warn(
            f"{path} needs the SigMF extension {listed(sorted(needed))}, which beamseek does not "
            "know; the samples are read as the core fields describe them, which may be wrong"
        )


def _recording(path: Path, stem: str, document: Any, find: Callable[[str], _Stored]) -> Variable:
    fields = document["global"]
    folder, slash, name = stem.rpartition("/")
    data = find(folder + slash + fields.get("core:dataset", f"{name}.sigmf-data"))
    form = sample_format(path, fields["core:datatype"])
    with guards.about(path):
        channels = checks.whole("core:num_channels", fields.get("core:num_channels", 1), 1)
    runs = _runs(document, data, form.size * channels)
    samples = _interleaved(stem, data.path, form, channels, runs)

    def verified(index: Index) -> Complexes:
        whole = len(range(samples.shape[0])[index[0]]) == samples.shape[0]
        digest = fields.get("core:sha512")
        due = digest and (whole or data.size <= _ALWAYS_VERIFIED_BYTES)
        if due and data.sha512() != digest.lower():
            raise ValueError("the samples do not have the hash in core:sha512")
        return samples.fetch(index)

    return replace(samples, fetch=verified)


def _runs(document: Any, data: _Stored, frame: int) -> list[_Run]:
    """Where each capture's samples lie, between the headers of a non-conforming dataset."""
    fields = document["global"]
    captures = document.get("captures", [])
    starts = [int(capture.get("core:sample_start", 0)) for capture in captures]
    headers = [int(capture.get("core:header_bytes", 0)) for capture in captures]
    offset = int(fields.get("core:offset", 0))
    if min(starts, default=0) >= offset:  # indices are absolute, though some writers start at 0
        starts = [start - offset for start in starts]
    trailing = int(fields.get("core:trailing_bytes", 0))
    total, spare = divmod(data.size - sum(headers) - trailing, frame)
    if spare or total < max(starts, default=0) or min([trailing, *headers]) < 0:
        raise ValueError("the length of its samples does not match its metadata")
    if not any(headers):
        return [_Run(data.start, total)]
    if starts != sorted(starts) or starts[0] < 0:
        raise ValueError("its captures are out of order")
    runs = []
    place = data.start
    for header, (first, stop) in zip([0, *headers], pairwise([0, *starts, total]), strict=True):
        runs.append(_Run(place + header, stop - first))
        place += header + (stop - first) * frame
    return runs


def _interleaved(
    name: str, path: Path, form: SampleFormat, channels: int, runs: Sequence[_Run]
) -> Variable:
    """(snapshots, channels)."""
    total = sum(run.snapshots for run in runs)
    frame = form.size * channels

    def fetch(index: Index) -> Complexes:
        first, stop, _ = index[0].indices(total)
        pieces = []
        with path.open("rb") as stream:
            for run in runs:
                begin = max(first, 0)
                end = min(stop, run.snapshots)
                if begin < end:
                    stream.seek(run.start_byte + begin * frame)
                    pieces.append(stream.read((end - begin) * frame))
                first = first - run.snapshots
                stop = stop - run.snapshots
        parts = np.frombuffer(b"".join(pieces), form.part)
        samples = form.samples(parts.reshape(-1, channels, form.parts))
        return samples[:, index[1]]

    return Variable(name, (total, channels), form.kind, fetch, seekable=True, element_axis=1)
