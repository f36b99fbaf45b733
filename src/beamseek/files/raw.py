"""Raw samples, as GNU Radio, SDR tools and capture cards store them."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamseek import checks
from beamseek.errors import InputError, warn
from beamseek.files.guards import Selection, counted, one_of
from beamseek.files.variables import Index, Variable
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


class SampleFormat(NamedTuple):
    name: str
    part: np.dtype[Any]
    parts: int  # two if the samples are complex

    @property
    def size(self) -> int:
        """Bytes in one sample of one channel."""
        return self.part.itemsize * self.parts

    @property
    def kind(self) -> str:
        return "complex" if self.parts == 2 else "real"

    def samples(self, parts: NDArray[Any]) -> Complexes:
        """From (..., parts). Integers keep their counts, and unsigned ones are centred on zero."""
        values = np.array(parts, float, order="C")
        if self.part.kind == "u":
            values -= 2 ** (8 * self.part.itemsize - 1)
        return (values.view(complex) if self.parts == 2 else values)[..., 0]


def sample_format(path: Path, name: str) -> SampleFormat:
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
    return SampleFormat(match[0], part, 2 if match[1] == "c" else 1)


# Each layout takes (frames, stored numbers), and gives (frames, samples, channels, parts).

_Stored = NDArray[Any]


def _by_sample(frames: _Stored, channels: int, parts: int) -> _Stored:
    return frames.reshape(len(frames), -1, channels, parts)


def _by_channel(frames: _Stored, channels: int, parts: int) -> _Stored:
    return frames.reshape(len(frames), channels, -1, parts).swapaxes(1, 2)


def _ti_four_lanes(frames: _Stored, channels: int, parts: int) -> _Stored:
    """A DCA1000 behind an xWR12xx or xWR14xx: each sample's four I's, and then its four Q's.

    Both of TI's forms are those of its application report SWRA581, and of its script readDCA1000.
    """
    return frames.reshape(len(frames), -1, parts, channels).swapaxes(2, 3)


def _ti_two_lanes(frames: _Stored, channels: int, parts: int) -> _Stored:
    """Behind an xWR16xx or IWR6843: by channel within a chirp, with two samples as I I Q Q."""
    paired = frames.reshape(len(frames), -1, parts, 2).swapaxes(2, 3)
    return _by_channel(paired.reshape(len(frames), -1), channels, parts)


_LAYOUTS: dict[str, Callable[[_Stored, int, int], _Stored]] = {
    "by-sample": _by_sample,
    "by-channel": _by_channel,
    "ti-four-lanes": _ti_four_lanes,
    "ti-two-lanes": _ti_two_lanes,
}


def raw_variable(path: Path, selection: Selection, channels: int | None) -> Variable:
    """(snapshots, channels). After any header the file is a row of frames, or just one."""
    layout = one_of("the layout", selection.layout, list(_LAYOUTS)) or "by-sample"
    form = _form(path, selection, layout)
    if layout == "ti-four-lanes":
        channels = 4  # a lane that is not in use holds zeros
    if channels is None:
        raise InputError(
            f"{path} is raw IQ, which does not say how many channels it interleaves; give "
            "--elements N (columns= in Python), or name one file for each channel"
        )
    frames = _frames(path, selection, layout, form, channels)

    def fetch(index: Index) -> Complexes:
        frame, sample = np.divmod(np.arange(*index[0].indices(frames.total)), frames.samples)
        content = np.memmap(path, np.uint8, "r", frames.start, (frames.number, frames.size))
        stored = content[frame[0] : frame[-1] + 1, frames.header :].view(form.part)
        arranged = _LAYOUTS[layout](stored, channels, form.parts)
        return form.samples(arranged[frame - frame[0], sample])[:, index[1]]

    name = f"{counted(channels, 'channel')} of {form.name}, {layout}"
    if layout == "by-sample":
        name = f"{channels} interleaved channels of {form.name}" if channels > 1 else path.name
    if channels > 1 and selection.layout is None:
        name += ", since no --layout says otherwise"
    if selection.frame_samples:
        name += f", in {counted(frames.number, 'frame')}"
    return Variable(name, (frames.total, channels), form.kind, fetch, seekable=True, element_axis=1)


def _form(path: Path, selection: Selection, layout: str) -> SampleFormat:
    if selection.sample_format is not None:
        return sample_format(path, selection.sample_format)
    if path.suffix.lower() in RAW_SUFFIXES:
        return sample_format(path, path.suffix[1:])
    if layout.startswith("ti-"):
        return sample_format(path, "ci16")
    raise InputError(
        f"{path} does not say how its samples are stored; if it is raw IQ, give "
        f"{selection.option('sample_format', 'cf32')} for GNU Radio's, or ci16, ci8 or cu8; load "
        "any other format in Python, and pass the matrix to beamseek.replay(sensor, recording)"
    )


class _Frames(NamedTuple):
    start: int  # this, `header` and `size` are in bytes
    header: int
    size: int  # with the header
    samples: int  # of each channel
    number: int

    @property
    def total(self) -> int:
        return self.samples * self.number


def _frames(
    path: Path, selection: Selection, layout: str, form: SampleFormat, channels: int
) -> _Frames:
    start = checks.whole("header_bytes", selection.header_bytes, 0)
    header = checks.whole("frame_header_bytes", selection.frame_header_bytes, 0)
    body = max(path.stat().st_size - start, 0)
    snapshot = form.size * channels
    if selection.frame_samples is not None:
        samples = checks.whole("frame_samples", selection.frame_samples, 1)
    elif layout == "ti-two-lanes" or header:
        raise InputError(
            f"{path} is read in frames, so give {selection.option('frame_samples', 'N')}: the "
            "samples of one channel in a frame, which for a radar is a chirp"
        )
    else:
        samples = body // snapshot
    if layout == "ti-two-lanes" and samples * channels % 2:
        raise InputError(f"two lanes carry samples in pairs, and a frame has {samples * channels}")
    size = header + samples * snapshot
    number, spare = divmod(body, size) if size else (0, body)
    if spare:
        warn(
            f"{path} has {spare} bytes after its last whole "
            f"{'frame' if selection.frame_samples else 'snapshot'}; was it cut short, or does it "
            f"not hold {channels} channels of {form.name}? For a header, give "
            f"{selection.option('header_bytes', 'B')}"
        )
    return _Frames(start, header, size, samples, number)
