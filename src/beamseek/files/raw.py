"""Raw samples, as GNU Radio and SDR tools store them, and SigMF, which adds metadata to them."""

import hashlib
import json
import re
import tarfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from beamseek import checks
from beamseek.errors import InputError, warn
from beamseek.files import guards
from beamseek.files.guards import Selection, decoded, listed
from beamseek.files.variables import Index, Variable, side_by_side
from beamseek.hints import Complexes

_FORMAT = re.compile(r"([cr])(f32|f64|[iu]8|[iu]16|[iu]32)(?:_([lb])e)?")
_OTHER_NAMES = {
    "cfile": "cf32",
    "complex": "cf32",
    "fc32": "cf32",
    "fc64": "cf64",
    "cs8": "ci8",
    "sc8": "ci8",
    "cs16": "ci16",
    "sc16": "ci16",
    "cs32": "ci32",
}
RAW_SUFFIXES = tuple(
    f".{name}" for name in ("cf32", "cf64", "ci8", "ci16", "ci32", "cu8", "cu16", *_OTHER_NAMES)
)
UNMARKED_SUFFIXES = (".bin", ".dat", ".iq", ".raw")  # names that do not say how samples are stored


class _SampleFormat(NamedTuple):
    name: str
    part: np.dtype[Any]
    is_complex: bool

    @property
    def size(self) -> int:
        """Bytes in one sample of one channel."""
        return self.part.itemsize * (2 if self.is_complex else 1)


class _Run(NamedTuple):
    """Snapshots that follow each other in a file, with nothing between them."""

    start_byte: int
    snapshots: int


def _sample_format(path: Path, name: str) -> _SampleFormat:
    """From SigMF's name for it, such as ci16_le, or another tool's, such as sc16."""
    match = _FORMAT.fullmatch(_OTHER_NAMES.get(name.lower(), name.lower()))
    if match is None:
        raise InputError(
            f"{path}: {name!r:.40} is no sample format; "
            "one such as cf32, cf64, ci16, ci16_be, ci8 or cu8 is needed"
        )
    order = ">" if match[3] == "b" else "<"
    kind = match[2][0]
    bits = int(match[2][1:])
    part = np.dtype(f"{order}{kind}{bits // 8}")
    return _SampleFormat(match[0], part, match[1] == "c")


def raw_variable(path: Path, selection: Selection, channels: int | None) -> Variable:
    """A file of `channels` interleaved channels."""
    if selection.sample_format is None and path.suffix.lower() not in RAW_SUFFIXES:
        raise InputError(
            f"{path} does not say how its samples are stored; if it is raw IQ, give "
            f"{selection.option('sample_format', 'cf32')} for GNU Radio's, or ci16, ci8 or cu8"
        )
    if channels is None:
        raise InputError(
            f"{path} is raw IQ, which does not say how many channels it interleaves; give "
            "--elements N (columns= in Python), or name one file for each channel"
        )
    form = _sample_format(path, selection.sample_format or path.suffix[1:])
    snapshots, spare = divmod(path.stat().st_size, form.size * channels)
    if spare:
        warn(
            f"{path} has {spare} bytes after its last whole snapshot; was it cut short, "
            f"or does it not hold {channels} channels of {form.name}?"
        )
    name = f"{channels} interleaved channels of {form.name}" if channels > 1 else path.name
    return _interleaved(name, path, form, channels, [_Run(0, snapshots)])


def _interleaved(
    name: str, path: Path, form: _SampleFormat, channels: int, runs: Sequence[_Run]
) -> Variable:
    """(snapshots, channels). Integers keep their counts, and unsigned ones are centred on zero."""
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
        values = np.frombuffer(b"".join(pieces), form.part).astype(float)
        if form.part.kind == "u":
            values -= 2 ** (8 * form.part.itemsize - 1)
        samples = values.view(complex) if form.is_complex else values
        return samples.reshape(-1, channels)[:, index[1]]

    kind = "complex" if form.is_complex else "real"
    return Variable(name, (total, channels), kind, fetch, seekable=True, element_axis=1)


# SigMF recordings, archives and collections.

SIGMF_SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf-collection")
_HASH_BLOCK_BYTES = 2**20  # so that a long capture is never held in memory
_ALWAYS_VERIFIED_BYTES = 2**28  # a second's hashing; past it, reading a part skips the checksum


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
            if members is not None and name in members:
                return members[name]
            if members is None and Path(name).name == name and path.with_name(name).is_file():
                return _Stored(path.with_name(name), 0, path.with_name(name).stat().st_size)
            raise InputError(f"{path} is incomplete; {name:.80} must lie beside it")

        names = [path.name] if members is None else list(members)
        if collections := [name for name in names if name.lower().endswith(".sigmf-collection")]:
            stems = _streams(path, find(collections[0]).json(), find)
        elif members is None:
            stems = [path.stem]
        else:
            stems = [Path(name).stem for name in names if name.endswith(".sigmf-meta")]
        documents = [find(f"{stem}.sigmf-meta").json() for stem in stems]
        _warn_of_retuning(path, documents)
        found = [_recording(path, s, d, find) for s, d in zip(stems, documents, strict=True)]
        return [side_by_side(path, found)] if collections else found


def _members(path: Path) -> dict[str, _Stored]:
    with tarfile.open(path, "r:") as archive:
        return {
            PurePosixPath(member.name).name: _Stored(path, member.offset_data, member.size)
            for member in archive
            if member.isfile() and not PurePosixPath(member.name).name.startswith("._")
        }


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


def _recording(path: Path, stem: str, document: Any, find: Callable[[str], _Stored]) -> Variable:
    fields = document["global"]
    data = find(fields.get("core:dataset", f"{stem}.sigmf-data"))
    form = _sample_format(path, fields["core:datatype"])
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
