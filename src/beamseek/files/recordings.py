"""Recordings, and the other matrices that users keep: their axes, and checks of their content."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamseek import checks
from beamseek.errors import InputError, warn
from beamseek.files import guards, variables
from beamseek.files.columns import in_decibels, make_column, read_labels, words
from beamseek.files.guards import Names, Paths, Selection, Where, counted, listed, one_of, tell
from beamseek.files.keys import in_order
from beamseek.files.layout import Content, Source, from_table
from beamseek.files.names import by_name
from beamseek.files.sources import from_variable, is_text, open_sources
from beamseek.files.table import NAME_THE_PARTS, Table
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
        snapshots = _covariance_as_snapshots(source, recording.snapshots)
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
    if hasattr(value, "columns") and hasattr(value, "items") and len(value):
        source = from_table(_frame_as_table(path, value), selection, content)
    else:
        matrix = checks.numbers("the recording", value)
        if matrix.ndim > 2:
            raise InputError(
                f"the recording has shape {matrix.shape}; it needs a row for each "
                "{} and a column for each {}".format(*_nouns(content))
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
    values = _joined_parts(source, stored, selection)
    is_as_saved = roles[:1] != [_ELEMENTS]
    if not content.powers:
        remedy = f"; {selection.option('drop_incomplete')} leaves out such snapshots"
        require_samples(source, values, remedy)
        _refuse_unnamed_pairs(source, values, selection, count)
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
        _refuse_covariance(source, values, selection)
    steps = source.steps[places] if source.steps is not None and is_as_saved else places
    values = np.ascontiguousarray(values, float if content.powers else complex)
    skips = source.skips_an_element and is_as_saved
    axes = _layout(source, roles, selection, count, available)
    return Recording(values, available - wanted.start, steps.astype(float), skips, names, axes)


def _complete_rows(
    source: Source, selection: Selection, width: int | None, wanted: slice
) -> tuple[Complexes, int, list[str], Integers]:
    """`_oriented`, and each row's place in the file. Further rows stand in for dropped ones."""
    reach = wanted
    while True:
        values, available, roles = _oriented(source, selection, width, reach)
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
    """The sweeps of several files, one after another."""
    parts = [checked_rows(each, selection, content, _ALL, names).snapshots for each in sources]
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
        values = _oriented(source, selection, None, _ALL).values
    return source, _joined_parts(source, values, selection)


def _layout(
    source: Source, roles: list[str], selection: Selection, elements: int | None, rows: int
) -> str:
    shape = source.variable.shape
    settled = elements or selection.axes or source.variable.element_axis is not None
    if len(shape) > 2 and not settled and _SNAPSHOTS in roles:
        other = {_SNAPSHOTS: _ELEMENTS, _ELEMENTS: _SNAPSHOTS}
        turned = ",".join(other.get(role, role) for role in roles)
        warn(
            f"{source.path} has shape {shape}, and its axes are taken as {','.join(roles)}; if the "
            f"elements come first, give {selection.option('axes', turned)}"
        )
    if len(shape) > 2 or roles == [_ELEMENTS, _SNAPSHOTS]:
        described = [f"index {role}" if role.isdecimal() else role for role in roles]
        return f"shape {shape} as {', '.join(described)}"
    if not settled and 1 < rows < shape[-1]:
        return "if its rows are the elements, give --axes elements,snapshots"
    return ""


# Which stored axis holds the snapshots, and which the elements.

_SNAPSHOTS = "snapshots"
_ELEMENTS = "elements"


class _Oriented(NamedTuple):
    values: Complexes  # (snapshots, elements)
    available: int  # snapshots in the whole file
    roles: list[str]  # of each stored axis: one of the two words, or the index that was taken


def _oriented(source: Source, selection: Selection, width: int | None, wanted: slice) -> _Oriented:
    """The snapshots in `wanted`, read no further than the format requires.

    `width` is the length that the axis of elements should have, if that is known.
    """
    shape = source.variable.shape
    variables.require_values(source.path, source.variable)
    roles = _given(source, selection) if selection.axes else _usual(source, selection, width)
    along = [axis for axis, role in enumerate(roles) if role == _SNAPSHOTS]
    across = [axis for axis, role in enumerate(roles) if role == _ELEMENTS]
    available = math.prod(shape[axis] for axis in along)
    if wanted.start >= available:
        raise InputError(
            f"{source.path} has {available:,} snapshots, so none is left after "
            f"skipping {wanted.start:,}"
        )
    index = [slice(int(role), int(role) + 1) if role.isdecimal() else slice(None) for role in roles]
    if len(along) == 1:
        index[along[0]] = wanted
        wanted = slice(None)
    values = variables.load(source.path, source.variable, tuple(index))
    values = np.moveaxis(values, along + across, range(len(along + across)))
    matrix = values.reshape(-1, math.prod(shape[axis] for axis in across))
    return _Oriented(matrix[wanted], available, roles)


def _given(source: Source, selection: Selection) -> list[str]:
    shape = source.variable.shape
    roles = [word.strip().lower() for word in (selection.axes or "").split(",")]
    fits = len(roles) == len(shape) and all(
        role in (_SNAPSHOTS, _ELEMENTS) or (role.isdecimal() and float(role) < length)
        for role, length in zip(roles, shape, strict=True)
    )
    if not fits or _ELEMENTS not in roles:
        raise InputError(
            f"{source.path} holds an array of shape {shape}, which the axes {selection.axes!r:.60} "
            f"do not fit; give each axis as {_SNAPSHOTS}, {_ELEMENTS} or an index from 0, "
            f"and at least one as {_ELEMENTS}"
        )
    return roles


def _usual(source: Source, selection: Selection, width: int | None) -> list[str]:
    """Rows are snapshots, unless the file says otherwise or only the rows can be the elements."""
    shape = source.variable.shape
    declared = source.variable.element_axis
    if declared is not None:
        return [_ELEMENTS if axis == declared else _SNAPSHOTS for axis in range(len(shape))]
    long = [axis for axis, length in enumerate(shape) if length > 1]
    roles = ["0"] * len(shape)
    if len(long) > 2 and selection.role:
        raise InputError(f"{source.path} holds an array of shape {shape}; save a plain matrix")
    if len(long) > 2:
        example = ",".join([_SNAPSHOTS, _ELEMENTS, *roles[2:]])
        raise InputError(
            f"{source.path} holds an array of shape {shape}; say what each axis is with "
            f"{selection.option('axes', example)}, where a number takes one slice, counted from 0"
        )
    if len(long) == 2:
        first, second = long
        turned = shape[second] != width and shape[first] == width
        roles[first] = _ELEMENTS if turned else _SNAPSHOTS
        roles[second] = _SNAPSHOTS if turned else _ELEMENTS
    elif long:
        roles[long[0]] = _SNAPSHOTS if width == 1 else _ELEMENTS
    return roles


def _joined_parts(source: Source, values: Complexes, selection: Selection) -> Complexes:
    """Complex values from real columns, if `selection.parts` says how they pair."""
    order = one_of("parts", selection.parts, ("interleaved", "blocks"))
    if order is None:
        return values
    values = np.atleast_2d(values)
    if np.iscomplexobj(values) or values.shape[1] % 2:
        raise InputError(
            f"{selection.option('parts')} needs an even number of real columns, and {source.path} "
            f"has {values.shape[1]} {'complex' if np.iscomplexobj(values) else 'real'} ones"
        )
    if order == "interleaved":
        real = values[:, ::2]
        imaginary = values[:, 1::2]
    else:
        real, imaginary = np.hsplit(values, 2)
    return np.asarray(real + 1j * imaginary)


# Whether a matrix holds samples, readings in dB or a covariance.

_ROUNDING = 5e-3  # of a table printed to three digits
_LIKE_DBM = (-200, -20)  # where received powers lie, and real samples hardly ever all do
USE_POWER = (
    'power measurements need measures = "power_db" in the scenario or in Python, '
    "or --measures power_db with replay"
)


def require_samples(source: Source, values: Complexes, remedy: str = "") -> None:
    """Refuse gaps, and real values whose names or sizes show them to be decibels or phases."""
    if not np.iscomplexobj(values):
        low, high = _LIKE_DBM
        if all(map(in_decibels, source.labels)) or np.all((low < values) & (values < high)):
            raise InputError(
                f"{source.path} holds real numbers that look like readings in dB or dBm, where "
                f"complex amplitudes are expected; {USE_POWER}"
            )
        if holds_phases(source):
            raise InputError(
                f"{source.path} holds phases alone ({source.origin}); {NAME_THE_PARTS}"
            )
        if np.all(values < 0):
            warn(f"{source.path} holds negative real numbers; if they are in dB, {USE_POWER}")
    require_finite(source, values, remedy)


def holds_phases(source: Source) -> bool:
    """Whether the names say so. That of a file, as in at_20deg.npy, says nothing of the kind."""
    labels = read_labels(source.labels if source.origin else [""])
    return "phase" in words(source.origin) or all(label.part == "phase" for label in labels)


def require_finite(source: Source, values: Complexes, remedy: str = "") -> None:
    finite = np.atleast_2d(np.isfinite(values))
    if not finite.all():
        row, column = np.unravel_index(finite.argmin(), finite.shape)
        raise InputError(
            f"{source.path} holds NaN or infinity at row {row + 1}, column {column + 1} "
            f"(counted from 1); every value must be finite{remedy}"
        )


def _refuse_unnamed_pairs(
    source: Source, values: Complexes, selection: Selection, elements: int | None
) -> None:
    """Real numbers may be the parts of complex ones, in an order that the file does not give."""
    if np.iscomplexobj(values) or not source.variable.shape:
        return
    width = source.variable.shape[-1]
    if width % 2 or width == elements:
        return
    message = (
        f"{source.path} has {width} columns of real numbers, which may be real and "
        f"imaginary parts; give {selection.option('parts', 'interleaved')} for re,im,re,im "
        "or blocks for re,re,im,im"
    )
    if is_text(source.path):
        raise InputError(f"{message}, or {NAME_THE_PARTS}")
    if elements is not None and width in (2, 2 * elements):
        raise InputError(message)


def _refuse_covariance(source: Source, values: Complexes, selection: Selection) -> None:
    """Taken for snapshots, a covariance's rows are conjugate responses, and mirror every angle."""
    # A real covariance is its own conjugate, and so is a noiseless recording from broadside.
    if _is_covariance(values) and np.abs(values.imag).max() > _ROUNDING * values.real.max():
        raise InputError(
            f"{source.path} is Hermitian and looks like a covariance; if it is E[x xᴴ], give "
            f"{selection.option('axes', 'covariance')}, and if its rows really are snapshots, "
            "--axes snapshots,elements"
        )


def _covariance_as_snapshots(source: Source, covariance: Complexes) -> Complexes:
    """N snapshots whose sample covariance is the given one: the fewest that it can come from."""
    if not _is_covariance(covariance):
        raise InputError(f"{source.path} is no covariance; a square, Hermitian matrix is needed")
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    # The Fourier matrix gives each snapshot an equal share of every eigenvector.
    return np.fft.fft(eigenvectors * np.sqrt(np.maximum(eigenvalues, 0)), axis=1).T


def _is_covariance(values: Complexes) -> bool:
    if values.shape[0] != values.shape[1] or len(values) < 2 or values.diagonal().real.min() <= 0:
        return False
    with np.errstate(all="ignore"):
        scaled = values / values.diagonal().real.max()
        hermitian = np.abs(scaled - scaled.conj().T).max() < _ROUNDING
    return bool(hermitian and np.linalg.eigvalsh(scaled)[0] > -_ROUNDING * len(values))
