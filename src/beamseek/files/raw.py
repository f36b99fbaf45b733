"""Samples without a header, as GNU Radio, SDR tools and SigMF store them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files.selection import Selection
from beamseek.files.variables import Index, Variable
from beamseek.hints import Complexes

_FORMAT = re.compile(r"([cr])(f32|f64|[iu]8|[iu]16|[iu]32)(?:_([lb])e)?")
_OTHER_NAMES = {
    **{"cfile": "cf32", "complex": "cf32", "fc32": "cf32", "fc64": "cf64"},
    **{"cs8": "ci8", "sc8": "ci8", "cs16": "ci16", "sc16": "ci16", "cs32": "ci32"},
}
SUFFIXES = tuple(
    f".{name}" for name in ("cf32", "cf64", "ci8", "ci16", "ci32", "cu8", "cu16", *_OTHER_NAMES)
)
UNMARKED = (".bin", ".dat", ".iq", ".raw")  # names that do not say how samples are stored


class SampleFormat(NamedTuple):
    name: str
    part: np.dtype[Any]
    is_complex: bool

    @property
    def size(self) -> int:
        """Bytes in one sample of one channel."""
        return self.part.itemsize * (1 + self.is_complex)


class Run(NamedTuple):
    """Snapshots that follow each other in a file, with nothing between them."""

    start_byte: int
    snapshots: int


def sample_format(path: Path, name: str) -> SampleFormat:
    """From SigMF's name for it, such as ci16_le, or another tool's, such as sc16."""
    match = _FORMAT.fullmatch(_OTHER_NAMES.get(name.lower(), name.lower()))
    if match is None:
        raise InputError(
            f"{path}: {name!r:.40} is no sample format; "
            "one such as cf32, cf64, ci16, ci16_be, ci8 or cu8 is needed"
        )
    part = np.dtype(f"{'>' if match[3] == 'b' else '<'}{match[2][0]}{int(match[2][1:]) // 8}")
    return SampleFormat(match[0], part, match[1] == "c")


def raw_variable(path: Path, selection: Selection, channels: int | None) -> Variable:
    """A file of `channels` interleaved channels."""
    if selection.sample_format is None and path.suffix.lower() not in SUFFIXES:
        raise InputError(
            f"{path} does not say how its samples are stored; if it is raw IQ, give "
            f"{selection.option('sample_format', 'cf32')} for GNU Radio's, or ci16, ci8 or cu8"
        )
    if channels is None:
        raise InputError(
            f"{path} is raw IQ, which does not say how many channels it interleaves; give "
            "--elements N (columns= in Python), or name one file for each channel"
        )
    form = sample_format(path, selection.sample_format or path.suffix[1:])
    snapshots, spare = divmod(path.stat().st_size, form.size * channels)
    if spare:
        warn(
            f"{path} has {spare} bytes after its last whole snapshot; was it cut short, "
            f"or does it not hold {channels} channels of {form.name}?"
        )
    name = f"{channels} interleaved channels of {form.name}" if channels > 1 else path.name
    return interleaved(name, path, form, channels, [Run(0, snapshots)])


def interleaved(
    name: str, path: Path, form: SampleFormat, channels: int, runs: Sequence[Run]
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
