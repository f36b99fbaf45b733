"""The one reader of users' matrices: recordings, and the measurements of one stage."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamseek import checks
from beamseek.errors import InputError, warn
from beamseek.files import axes, contents, guards, variables
from beamseek.files.guards import Paths
from beamseek.files.notes import counted, tell
from beamseek.files.selection import Names, Selection, Where, one_of
from beamseek.files.sources import Source, open_source
from beamseek.hints import Complexes

ALL = slice(0, None)


class Recording(NamedTuple):
    snapshots: Complexes  # (snapshots, elements)
    available: int  # snapshots in the file, from the first that was read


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
    skip: int = 0,
    snapshots: int | None = None,
    measures: str = "complex",
) -> Complexes:
    """Read a recording from a NumPy, MATLAB, SigMF, raw IQ or text file.

    Parameters
    ----------
    path : path, or list of paths
        Several files, or a pattern such as ``"ch*.cf32"``, hold one channel each.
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
    )
    return read_recording(path, selection, columns, window(skip, snapshots), measures).snapshots


def window(skip: int, snapshots: int | None) -> slice:
    first = checks.whole("skip", skip, 0)
    return slice(
        first, None if snapshots is None else first + checks.whole("snapshots", snapshots, 1)
    )


def read_recording(
    path: Paths,
    selection: Selection,
    elements: int | None,
    wanted: slice = ALL,
    measures: str = "complex",
) -> Recording:
    """`read_matrix`, for a caller that also needs the length of the whole recording."""
    if elements is not None:
        elements = checks.whole("columns", elements, 1)
    is_power = one_of("measures", measures, ("complex", "power_db")) == "power_db"
    rows, across = ("sweep", "beam") if is_power else ("snapshot", "element")
    is_covariance = (selection.axes or "").strip().lower() == "covariance"
    if is_covariance:
        selection = replace(selection, axes="snapshots,elements")
        wanted = ALL
    source = open_source(guards.existing_files(path), selection, elements, gaps=is_power)
    width = elements and elements * (2 if selection.parts else 1)
    stored, available, roles = axes.oriented(source, selection, width, wanted)
    values = axes.joined_parts(source, stored, selection)
    if is_power:
        values = contents.readings_db(source, values)
    else:
        contents.require_samples(source, values)
        contents.refuse_unnamed_pairs(source, values, selection, elements)
    if elements not in (None, values.shape[1]):
        raise InputError(
            f"{source.path} holds a matrix of shape {source.variable.shape}; it needs a row for "
            f"each {rows} and a column for each of the {elements} {across}s"
        )
    if not np.iscomplexobj(values) and not is_power:
        warn(f"{source.path} holds no imaginary parts; without them, opposite angles look alike")
    if is_covariance:
        values = contents.covariance_as_snapshots(source, values)
    elif selection.axes is None and len(values) == available:
        contents.refuse_covariance(source, values, selection)

    what = f"{counted(len(values), rows)} of {counted(values.shape[1], across)}"
    details = [source.origin, _layout(source, roles, selection, elements, available)]
    unread = [counted(available - len(values), f"other {rows}")] * (available > len(values))
    tell(what, source.path, "; ".join(filter(None, details)), source.left_out + unread)
    kind = float if is_power else complex
    return Recording(np.ascontiguousarray(values, kind), available - wanted.start)


def read_stored(path: Paths, variable: Names = None) -> Complexes:
    """The complex matrix or vector as the file has it, for a caller that checks its shape."""
    source, values = as_stored(path, Selection(variable=variable))
    contents.require_samples(source, values)
    return np.ascontiguousarray(values, complex)


def as_stored(
    path: Paths, selection: Selection, channels: int | None = None, *, gaps: bool = False
) -> tuple[Source, Complexes]:
    """All the selected values, with at most two axes, not yet checked and never transposed."""
    source = open_source(guards.existing_files(path), selection, channels, gaps=gaps)
    if len(source.variable.shape) in (1, 2) and selection.axes is None:
        values = variables.load(source.path, source.variable)
    else:
        values = axes.oriented(source, selection, None, ALL).values
    return source, axes.joined_parts(source, values, selection)


def _layout(
    source: Source, roles: list[str], selection: Selection, elements: int | None, rows: int
) -> str:
    """How the stored axes were taken, where that is not plain."""
    shape = source.variable.shape
    if len(shape) > 2 or roles == [axes.ELEMENTS, axes.SNAPSHOTS]:
        return f"shape {shape} as {', '.join(f'index {r}' if r.isdecimal() else r for r in roles)}"
    settled = elements or selection.axes or source.variable.element_axis is not None
    if not settled and 1 < rows < shape[-1]:
        return "if its rows are the elements, give --axes elements,snapshots"
    return ""
