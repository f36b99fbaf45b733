"""Recordings, and the other matrices that users keep: their axes, and checks of their content."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamseek import checks
from beamseek.errors import InputError, warn
from beamseek.files import guards, variables
from beamseek.files.columns import words
from beamseek.files.guards import Names, Paths, Selection, Where, counted, one_of, tell
from beamseek.files.sources import Source, is_text, open_source
from beamseek.files.table import NAME_THE_PARTS
from beamseek.hints import Complexes, Reals

_ALL = slice(0, None)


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
    if snapshots is None:
        return slice(first, None)
    return slice(first, first + checks.whole("snapshots", snapshots, 1))


def read_recording(
    path: Paths,
    selection: Selection,
    elements: int | None,
    wanted: slice = _ALL,
    measures: str = "complex",
) -> Recording:
    """`read_matrix`, for a caller that also needs the length of the whole recording."""
    if elements is not None:
        elements = checks.whole("columns", elements, 1)
    is_power = one_of("measures", measures, ("complex", "power_db")) == "power_db"
    rows = "sweep" if is_power else "snapshot"
    across = "beam" if is_power else "element"
    is_covariance = (selection.axes or "").strip().lower() == "covariance"
    if is_covariance:
        selection = replace(selection, axes="snapshots,elements")
        wanted = _ALL
    source = open_source(guards.existing_files(path), selection, elements, gaps=is_power)
    width = elements
    if elements is not None and selection.parts:
        width = 2 * elements
    stored, available, roles = _oriented(source, selection, width, wanted)
    values = _joined_parts(source, stored, selection)
    if is_power:
        values = readings_db(source, values)
    else:
        require_samples(source, values)
        _refuse_unnamed_pairs(source, values, selection, elements)
    if elements not in (None, values.shape[1]):
        raise InputError(
            f"{source.path} holds a matrix of shape {source.variable.shape}; it needs a row for "
            f"each {rows} and a column for each of the {elements} {across}s"
        )
    if not np.iscomplexobj(values) and not is_power:
        warn(f"{source.path} holds no imaginary parts; without them, opposite angles look alike")
    if is_covariance:
        values = _covariance_as_snapshots(source, values)
    elif selection.axes is None and len(values) == available:
        _refuse_covariance(source, values, selection)

    what = f"{counted(len(values), rows)} of {counted(values.shape[1], across)}"
    details = [source.origin, _layout(source, roles, selection, elements, available)]
    left_out = list(source.left_out)
    if available > len(values):
        left_out.append(counted(available - len(values), f"other {rows}"))
    tell(what, source.path, "; ".join(filter(None, details)), left_out)
    kind = float if is_power else complex
    return Recording(np.ascontiguousarray(values, kind), available - wanted.start)


def read_as_stored(path: Paths, variable: Names = None) -> Complexes:
    """The complex matrix or vector as the file has it, for a caller that checks its shape."""
    source, values = as_stored(path, Selection(variable=variable))
    require_samples(source, values)
    return np.ascontiguousarray(values, complex)


def as_stored(
    path: Paths, selection: Selection, channels: int | None = None, *, gaps: bool = False
) -> tuple[Source, Complexes]:
    """All the selected values, with at most two axes, not yet checked and never transposed."""
    source = open_source(guards.existing_files(path), selection, channels, gaps=gaps)
    if len(source.variable.shape) in (1, 2) and selection.axes is None:
        values = variables.load(source.path, source.variable)
    else:
        values = _oriented(source, selection, None, _ALL).values
    return source, _joined_parts(source, values, selection)


def _layout(
    source: Source, roles: list[str], selection: Selection, elements: int | None, rows: int
) -> str:
    """How the stored axes were taken, where that is not plain."""
    shape = source.variable.shape
    if len(shape) > 2 or roles == [_ELEMENTS, _SNAPSHOTS]:
        described = [f"index {role}" if role.isdecimal() else role for role in roles]
        return f"shape {shape} as {', '.join(described)}"
    settled = elements or selection.axes or source.variable.element_axis is not None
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
LARGEST_REAL_AMPLITUDE = 3  # normalised amplitudes lie near 1, and readings in dB seldom do
USE_POWER = (
    'power measurements need measures = "power_db" in the scenario or in Python, '
    "or --measures power_db with replay"
)


def require_samples(source: Source, values: Complexes) -> None:
    """Refuse gaps, and real values whose names or signs show them to be decibels."""
    if not np.iscomplexobj(values) and (
        source.in_decibels or np.all(values < -LARGEST_REAL_AMPLITUDE)
    ):
        raise InputError(
            f"{source.path} holds real numbers that look like readings in dB or dBm, where "
            f"complex amplitudes are expected; {USE_POWER}"
        )
    if not np.iscomplexobj(values) and "phase" in words(source.origin):
        raise InputError(f"{source.path} holds phases alone ({source.origin}); {NAME_THE_PARTS}")
    require_finite(source, values)


def require_finite(source: Source, values: Complexes) -> None:
    finite = np.atleast_2d(np.isfinite(values))
    if not finite.all():
        row, column = np.unravel_index(finite.argmin(), finite.shape)
        raise InputError(
            f"{source.path} holds NaN or infinity at row {row + 1}, column {column + 1} "
            "(counted from 1); every value must be finite"
        )


def readings_db(source: Source, values: Complexes) -> Reals:
    """Real readings, with NaN for those that are missing or infinitely low."""
    finite = np.isfinite(values)
    if values.imag[finite].any():
        raise InputError(
            f"{source.path} holds complex numbers, where readings of power in dB are expected; "
            'save 20 log10 |y|, or leave measures at "complex"'
        )
    return np.where(finite, values.real, np.nan)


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
