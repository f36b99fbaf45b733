"""Recordings, from files or from memory, and the other matrices that users keep."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamseek import checks
from beamseek.errors import InputError, warn
from beamseek.files import guards, variables
from beamseek.files.axes import ELEMENTS, described, joined_parts, oriented
from beamseek.files.columns import make_column
from beamseek.files.guards import Names, Paths, Selection, Where, counted, listed, one_of, tell
from beamseek.files.keys import in_order
from beamseek.files.layout import Content, Source, from_table
from beamseek.files.names import by_name
from beamseek.files.samples import (
    covariance_as_snapshots,
    refuse_covariance,
    refuse_unnamed_pairs,
    require_samples,
)
from beamseek.files.sources import from_variable, open_sources
from beamseek.files.table import Table
from beamseek.hints import Complexes, Integers, Reals
from beamseek.model.arrays import Array, beam_names_of

_ALL = slice(0, None)


class Recording(NamedTuple):
    snapshots: Complexes  # (snapshots, elements), or (sweeps, beams) in dB
    available: int  # snapshots in the file, from the first that was read
    steps: Reals  # each snapshot's time, in usual intervals; they skip where one is missing
    skips_an_element: bool  # see `Source`
    names: Sequence[str]  # of the beams, if the file or the radio has any
    axes: str  # how the stored axes were taken, where that is not plain
    interval_s: float | None  # the usual one, if the file has times with a unit


def read_matrix(
    path: Paths,
    *,
    variable: Names = None,
    columns: int | None = None,
    use_columns: Names = None,
    where: Where = None,
    axes: str | None = None,
    parts: str | None = None,
    sample_format: str | None = None,
    layout: str | None = None,
    header_bytes: int = 0,
    frame_samples: int | None = None,
    frame_header_bytes: int = 0,
    drop_incomplete: bool = False,
    unit: str | None = None,
    missing: float | Sequence[float] | None = None,
    array: Array | None = None,
    skip: int = 0,
    snapshots: int | None = None,
    measures: str = "complex",
) -> Complexes:
    """Read a recording from a NumPy, MATLAB, SigMF, raw IQ or text file.

    Parameters
    ----------
    path : path, or list of paths
        Several files, or a pattern such as ``"ch*.cf32"``, hold one channel each, or one sweep
        of powers each.
    variable : str or list of str, optional
        What to read from an .npz or .mat file: ``"iq"``, a struct's field ``"capture.iq"``,
        a variable for each channel ``"ch*"``, or two parts ``"I,Q"``.
    columns : int, optional
        The number of elements. A matrix that fits only when transposed is then transposed,
        and raw IQ is split into this many channels.
    use_columns : str or list of str, optional
        The columns that hold the elements, in order: names, patterns with ``*``, or places
        counted from 1 such as ``"3-10"``.
    where : dict, optional
        Keep the rows in which each named column has the given value.
    axes : str, optional
        What each stored axis is: ``snapshots``, ``elements``, or an index counted from 0 that
        takes one slice, as in ``"snapshots,elements,3"``. ``"covariance"`` reads an (N, N)
        covariance as N snapshots that have it.
    parts : {"interleaved", "blocks"}, optional
        How unnamed real columns pair: re, im, re, im, or all real parts first.
    sample_format : str, optional
        Of raw IQ whose name does not say, such as ``"cf32"``, ``"ci16"`` or ``"cu8"``.
    layout : {"by-sample", "by-channel", "ti-four-lanes", "ti-two-lanes"}, optional
        The order of raw IQ within a frame. By default the channels take turns at every sample.
    header_bytes, frame_samples, frame_header_bytes : int, optional
        The bytes before the first frame of raw IQ, each channel's samples in a frame, and the
        bytes before each frame. By default the whole file is one frame.
    drop_incomplete : bool
        Leave out the snapshots in which a sample is missing, NaN or infinite.
    unit : {"db", "power", "amplitude"}, optional
        Of readings whose names do not say. Linear ones are turned into dB.
    missing : float or list of float, optional
        The readings, such as 255, that stand for "not detected".
    array : Array, optional
        It stands for `columns`. If it holds sectors that a file named, the columns are matched to
        them by name, and come out in the array's order.
    skip, snapshots : int, optional
        Pass over `skip` snapshots, and read at most `snapshots`.
    measures : {"complex", "power_db"}
        With ``"power_db"`` the values are real readings in dB, and a missing one is NaN.

    Returns
    -------
    ndarray, shape (snapshots, elements)
        A vector is one snapshot, unless `columns` is 1.

    Raises
    ------
    InputError
        If the file is damaged or could mean two things; the message names the option for each.
    """
    selection = Selection(
        variable=variable,
        use_columns=use_columns,
        where=where,
        axes=axes,
        parts=parts,
        sample_format=sample_format,
        layout=layout,
        header_bytes=header_bytes,
        frame_samples=frame_samples,
        frame_header_bytes=frame_header_bytes,
        drop_incomplete=drop_incomplete,
        unit=unit,
        missing=missing,
    )
    names: Sequence[str] = ()
    if array is not None:
        if not isinstance(array, Array) or columns not in (None, array.elements):
            raise InputError(f"array is {array!r:.60}; it must be an Array that fits `columns`")
        columns = array.elements
        names = beam_names_of(array, columns)
    wanted = window(skip, snapshots)
    return read_recording(path, selection, columns, wanted, measures, names).snapshots


def window(skip: int, snapshots: int | None) -> slice:
    first = checks.whole("skip", skip, 0)
    if snapshots is None:
        return slice(first, None)
    return slice(first, first + checks.whole("snapshots", snapshots, 1))


def read_recording(
    path: Paths,
    selection: Selection,
    elements: int | None,
    wanted: slice = _ALL,
    measures: str = "complex",
    names: Sequence[str] = (),
) -> Recording:
    """`read_matrix`, with all that a replay needs. `names` are those of the radio's beams."""
    if elements is not None:
        elements = checks.whole("columns", elements, 1)
    is_power = one_of("measures", measures, ("complex", "power_db")) == "power_db"
    content = Content(elements, is_power)
    files = guards.existing_files(path)
    if is_power:
        selection.refuse_unused(files[0], "drop_incomplete")
    is_covariance = (selection.axes or "").strip().lower() == "covariance"
    if is_covariance:
        selection = replace(selection, axes="snapshots,elements")
        wanted = _ALL
    sources = open_sources(files, selection, content)
    source = sources[0] if len(sources) == 1 else _stacked(sources, selection, content, names)
    recording = checked_rows(source, selection, content, wanted, names)
    if is_covariance:
        snapshots = covariance_as_snapshots(source, recording.snapshots)
        recording = recording._replace(snapshots=snapshots)

    values = recording.snapshots
    rows, across = _nouns(content)
    what = f"{counted(len(values), rows)} of {counted(values.shape[1], across)}"
    if missing := int(np.isnan(values).sum()):
        what += f", with {counted(missing, 'reading')} not detected,"
    details = [source.origin, recording.axes]
    if skipped := int(np.ptp(recording.steps)) + 1 - len(values):
        details.append(f"the time of {counted(skipped, f'missing {rows}')} passes")
    left_out = list(source.left_out)
    if others := recording.available + wanted.start - len(values):
        left_out.append(counted(others, f"other {rows}"))
    tell(what, source.path, "; ".join(filter(None, details)), left_out)
    return recording


def held_recording(
    value: Any, selection: Selection, content: Content, names: Sequence[str]
) -> Recording:
    """A recording that is in memory: a matrix, or a data frame, which is read as a table is."""
    path = Path("the recording")
    if hasattr(value, "to_frame") and hasattr(value, "items"):  # a series, whose index names beams
        value = value.to_frame() if any(value.index.names) else value.to_frame().T
    if hasattr(value, "columns") and hasattr(value, "items") and len(value):
        source = from_table(_frame_as_table(path, value), selection, content)
    else:
        matrix = checks.numbers("the recording", value)
        if matrix.ndim > 2:
            rows, across = _nouns(content)
            raise InputError(
                f"the recording has shape {matrix.shape}; it needs a row for each {rows} and a "
                f"column for each {across}"
            )
        source = from_variable(path, variables.held(path.stem, matrix), selection, content)
    return checked_rows(source, selection, content, _ALL, names)


def _frame_as_table(path: Path, frame: Any) -> Table:
    if any(frame.index.names):
        frame = frame.reset_index()
    columns = []
    for place, (label, cells) in enumerate(frame.items(), 1):
        if cells.dtype.kind in "iufc":
            values = cells.to_numpy(complex if cells.dtype.kind == "c" else float, na_value=np.nan)
            remarks = None
        else:
            values = np.full(len(cells), np.nan)
            remarks = dict(enumerate(cells.astype(str).where(cells.notna(), "")))
        name = "" if list(frame.columns) == list(range(frame.shape[1])) else str(label)
        columns.append(make_column(place, name, values, remarks))
    return Table(path, columns, np.arange(1, len(frame) + 1))


def _nouns(content: Content) -> tuple[str, str]:
    """What the rows and the columns are."""
    return ("sweep", "beam") if content.powers else ("snapshot", "element")


def checked_rows(
    source: Source,
    selection: Selection,
    content: Content,
    wanted: slice = _ALL,
    names: Sequence[str] = (),
) -> Recording:
    """The rows in `wanted`, with a column for each element, or for each of the radio's beams."""
    count = content.width
    if source.tx_beams and source.tx_beams.key and len(source.tx_beams.names) > 1:
        choice = f"'{source.tx_beams.key.label}={source.tx_beams.names[0]}'"
        raise InputError(
            f"{source.path} holds the beams of two ends, and a replay takes those of one; fix "
            f"those of the other, as with {selection.option('where', choice)}"
        )
    width = 2 * count if count is not None and selection.parts else count
    stored, available, roles, places = _complete_rows(source, selection, width, wanted)
    values = joined_parts(source, stored, selection)
    is_as_saved = roles[:1] != [ELEMENTS]
    if not content.powers:
        remedy = f"; {selection.option('drop_incomplete')} leaves out such snapshots"
        require_samples(source, values, remedy)
        refuse_unnamed_pairs(source, values, selection, count)
    elif source.beams and (source.beams.key or (is_as_saved and values.shape[1] > 1)):
        values = by_name(source.path, values, source.beams, names, count, selection)
        given = source.beams.names
        names = names or ([given[k] for k in in_order(given)] if source.beams.key else given)
    if count not in (None, values.shape[1]):
        rows, across = _nouns(content)
        raise InputError(
            f"{source.path} holds a matrix of shape {source.variable.shape}; it needs a row for "
            f"each {rows} and a column for each of the {count} {across}s"
        )
    if not np.iscomplexobj(values) and not content.powers:
        warn(f"{source.path} holds no imaginary parts; without them, opposite angles look alike")
    if selection.axes is None and len(values) == available and not content.powers:
        refuse_covariance(source, values, selection)
    steps = source.steps[places] if source.steps is not None and is_as_saved else places
    values = np.ascontiguousarray(values, float if content.powers else complex)
    skips = source.skips_an_element and (is_as_saved or source.variable.element_axis == 0)
    axes = described(source, roles, selection, count, available)
    interval_s = source.interval_s if is_as_saved else None
    available -= wanted.start
    return Recording(values, available, steps.astype(float), skips, names, axes, interval_s)


def _complete_rows(
    source: Source, selection: Selection, width: int | None, wanted: slice
) -> tuple[Complexes, int, list[str], Integers]:
    """`oriented`, and each row's place in the file. Further rows stand in for dropped ones."""
    reach = wanted
    while True:
        values, available, roles = oriented(source, selection, width, reach)
        places = wanted.start + np.arange(len(values))
        if not selection.drop_incomplete:
            return values, available, roles, places
        kept = np.flatnonzero(np.isfinite(values).all(axis=1))
        most = None if wanted.stop is None else wanted.stop - wanted.start
        if most is None or len(kept) >= most or reach.stop >= available:
            break
        reach = slice(wanted.start, 2 * reach.stop)
    if not kept.size:
        raise InputError(f"{source.path} has no snapshot without a missing sample")
    return values[kept[:most]], available, roles, places[kept[:most]]


def _stacked(
    sources: list[Source], selection: Selection, content: Content, names: Sequence[str]
) -> Source:
    """The sweeps of several files. If the radio's beams have no names, the first file's serve."""
    first = checked_rows(sources[0], selection, content, _ALL, names)
    names = first.names if len(first.names) == first.snapshots.shape[1] else ()
    others = [checked_rows(each, selection, content, _ALL, names) for each in sources[1:]]
    parts = [recording.snapshots for recording in (first, *others)]
    for source, part in zip(sources, parts, strict=True):
        if part.shape[1] != parts[0].shape[1]:
            raise InputError(
                f"{source.path} holds {counted(part.shape[1], 'beam')}, and {sources[0].path} "
                f"{parts[0].shape[1]}; every sweep needs the same"
            )
    path = sources[0].path
    origin = f"the sweeps of {listed(source.path.name for source in sources)}"
    return Source(path, variables.held(path.stem, np.vstack(parts), 1), origin, [], [])


def as_stored(path: Paths, selection: Selection, content: Content) -> tuple[Source, Complexes]:
    """All the selected values, with at most two axes, not yet checked and never transposed."""
    source, *others = open_sources(guards.existing_files(path), selection, content)
    if others:
        raise InputError(f"of several files, each must hold one chain, and {source.path} has more")
    if len(source.variable.shape) in (1, 2) and selection.axes is None:
        values = variables.load(source.path, source.variable)
    else:
        values = oriented(source, selection, None, _ALL).values
    return source, joined_parts(source, values, selection)
