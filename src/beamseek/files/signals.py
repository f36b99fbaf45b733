"""SigMF recordings, with a column per channel."""

import tarfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from beamseek.errors import InputError
from beamseek.files import guards
from beamseek.files.variables import Variable
from beamseek.hints import Complexes


def sigmf_variables(path: Path) -> list[Variable]:
    with guards.parsing(path, "a SigMF recording"):
        source = _checked_archive(path) if path.suffix == ".sigmf" else _checked_metadata(path)
        recording = _opened(source, verify=False)
        if recording.data_file is None:
            raise InputError(f"{path} has no samples; {path.stem}.sigmf-data must lie beside it")
        if any(capture.get("core:header_bytes") for capture in recording.get_captures()):
            raise InputError(f"{path} sets core:header_bytes; a file of samples alone is needed")
        shape = (int(recording.sample_count), int(recording.num_channels))

    def fetch() -> Complexes:
        if recording.get_global_field("core:sha512"):
            _opened(source, verify=True)
        return _samples(recording, shape[0] * shape[1])

    return [Variable(path.stem, shape, "numbers", fetch)]


def _checked_metadata(path: Path) -> Path:
    metadata = path.with_suffix(".sigmf-meta")
    if not metadata.is_file():
        raise InputError(f"{path} has no metadata; {metadata.name} must lie beside it")
    _require_small_metadata(path, metadata.stat().st_size)
    return metadata


def _checked_archive(path: Path) -> Path:
    with tarfile.open(path, "r:") as archive:
        sizes = [member.size for member in archive if member.name.endswith(".sigmf-meta")]
    if len(sizes) != 1:
        raise InputError(f"{path} holds {len(sizes)} recordings; unpack it and name one")
    _require_small_metadata(path, sizes[0])
    return path


def _require_small_metadata(path: Path, size: int) -> None:
    if size > guards.TEXT_BYTES:
        raise InputError(
            f"{path} has {size:,} bytes of metadata, past the limit of {guards.TEXT_BYTES:,}"
        )


def _opened(source: Path, verify: bool) -> Any:
    from sigmf import sigmffile

    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Data source")  # it only warns of missing samples
        return sigmffile.fromfile(source, skip_checksum=not verify)


def _samples(recording: Any, count: int) -> Complexes:
    """The stored values. The library's `read_samples` would round them to single precision."""
    from sigmf import sigmffile

    form = sigmffile.dtype_info(recording.get_global_field("core:datatype"))
    values = np.fromfile(
        recording.data_file,
        form["component_dtype"],
        count * (2 if form["is_complex"] else 1),
        offset=recording.data_offset,
    ).astype(float)
    if form["is_unsigned"]:
        values -= 2 ** (8 * form["component_size"] - 1)
    return values.view(complex) if form["is_complex"] else values
