"""From a path to its content: the reader for each format, and what a selection picks."""

from dataclasses import replace
from pathlib import Path

from beamseek.errors import InputError, warn
from beamseek.files import variables
from beamseek.files.columns import out_of_order
from beamseek.files.delimited import parse_table
from beamseek.files.guards import RAW_OPTIONS, Selection, listed, read_text, split_names
from beamseek.files.layout import Content, Source, from_table
from beamseek.files.matlab import matlab_variables
from beamseek.files.npy import numpy_variables
from beamseek.files.powers import in_db
from beamseek.files.raw import RAW_SUFFIXES, UNMARKED_SUFFIXES, raw_variable
from beamseek.files.sigmf import SIGMF_SUFFIXES, sigmf_variables
from beamseek.files.table import Table, table_of
from beamseek.files.variables import Index, Variable, tabulated
from beamseek.hints import Reals

_TEXT = (".csv", ".tsv", ".txt")
_NUMPY = (".npy", ".npz")
_DESCRIBED = (*_NUMPY, ".mat", *SIGMF_SUFFIXES)


def is_text(path: Path) -> bool:
    return path.suffix.lower() in _TEXT


def variables_in(path: Path, selection: Selection, channels: int | None = None) -> list[Variable]:
    """What a binary file holds. Raw samples need the number of their `channels`."""
    suffix = path.suffix.lower()
    if suffix in _DESCRIBED:
        selection.refuse_unused(path, *RAW_OPTIONS)
        if suffix == ".mat":
            return matlab_variables(path, split_names(selection.variable or ()))
        return numpy_variables(path) if suffix in _NUMPY else sigmf_variables(path)
    if selection.role:  # such a file has no options for raw samples
        is_raw = suffix in RAW_SUFFIXES and channels is not None
    else:
        is_described = bool(selection.sample_format or selection.layout)
        is_raw = is_described or suffix in ("", *RAW_SUFFIXES, *UNMARKED_SUFFIXES)
    if is_raw:
        return [raw_variable(path, selection, channels)]
    message = (
        f"{path} is not in a format that beamseek reads; its name must end in one of "
        f"{', '.join([*_DESCRIBED, *_TEXT])}"
    )
    if not selection.role:
        message += (
            ", or for raw IQ in one such as .cf32 or .ci16; load any other format in Python, and "
            "pass the matrix to beamseek.replay(sensor, recording)"
        )
    raise InputError(message)


def text_table(path: Path, selection: Selection, *, gaps: bool = False) -> Table:
    selection.refuse_unused(path, "variable", *RAW_OPTIONS)
    return parse_table(path, read_text(path), gaps=gaps).where(selection)


def wanted_variables(path: Path, selection: Selection) -> list[Variable]:
    """The variables that were named, or else all the vectors and matrices."""
    stored = variables_in(path, selection)
    if selection.variable is not None:
        return variables.named(path, stored, selection)
    found = variables.matrices(stored)
    outer = [variable for variable in found if not variable.nested]
    return outer or found or [variables.only_matrix(path, stored, selection)]


def open_source(path: Path, selection: Selection, content: Content) -> Source:
    """The selected values of one file, before they are oriented."""
    if not content.powers and not selection.role:
        selection.refuse_unused(path, "unit", "missing")
    if is_text(path):
        return from_table(text_table(path, selection, gaps=content.powers), selection, content)
    stored = variables_in(path, selection, content.width)
    found = variables.named(path, stored, selection)
    if not found:
        found = [variables.only_matrix(path, stored, selection, content.width)]
    others = [v.name for v in stored if v not in found and v.kind not in ("struct", "cell")]
    if len(found) == 1 and not (selection.use_columns or selection.where):
        return from_variable(path, found[0], selection, content)._replace(left_out=others)
    if len(found) == 1 and len(found[0].shape) == 2:
        table = table_of(path, [("", column) for column in variables.load(path, found[0]).T])
    else:
        table = tabulated(path, found, selection)
    source = from_table(table.where(selection), selection, content)
    is_undeclared = source.variable.element_axis is None and source.variable.shape[1] > 1
    if all(variable.is_vector for variable in found) and is_undeclared:
        source = source._replace(variable=replace(source.variable, element_axis=1))
    return source._replace(left_out=source.left_out + others)


def from_variable(path: Path, stored: Variable, selection: Selection, content: Content) -> Source:
    origin = stored.name if stored.name != path.stem else ""  # a file's name states no unit

    def readings(index: Index) -> Reals:
        return in_db(path, variables.load(path, stored, index), [origin], selection)

    variable = replace(stored, fetch=readings) if content.powers else stored
    return Source(path, variable, origin, [], [stored.name])


def open_sources(files: list[Path], selection: Selection, content: Content) -> list[Source]:
    """One source whose channels are the files; or, if they hold sweeps, a source for each."""
    if len(files) == 1:
        return [open_source(files[0], selection, content)]
    warn_of_file_order(files)
    # A raw file among several holds one channel, whereas a table of powers may hold every beam.
    each = content if content.powers and is_text(files[0]) else content._replace(width=1)
    sources = [open_source(file, selection, each) for file in files]
    for source in sources:
        variables.require_values(source.path, source.variable)
    if content.powers and selection.axes is None and _hold_sweeps(sources, content.width):
        return sources
    for source in sources:
        if not source.variable.is_vector and source.variable.element_axis != 1:
            raise InputError(
                f"{source.path} holds a matrix of shape {source.variable.shape}; "
                "of several files, each must hold one channel"
            )
    joined = variables.side_by_side(files[0], [source.variable for source in sources])
    origin = f"a channel from each of {listed(file.name for file in files)}"
    return [Source(files[0], joined, origin, sources[0].left_out, sources[0].labels)]


def _hold_sweeps(sources: list[Source], beams: int | None) -> bool:
    """Whether files of powers hold sweeps, and not a beam's readings each."""
    if any(not s.variable.is_vector or (s.beams and len(s.beams.names) > 1) for s in sources):
        return True
    fit_as_sweeps = beams != 1 and all(source.variable.size == beams for source in sources)
    if fit_as_sweeps and len(sources) == beams:
        warn(
            f"{sources[0].path} and the other files are taken to hold a beam each; if each holds "
            "a sweep, give --axes elements,snapshots"
        )
    return fit_as_sweeps and len(sources) != beams


def warn_of_file_order(files: list[Path]) -> None:
    if out_of_order([file.stem for file in files]):
        warn(
            f"the files are numbered out of order ({listed(file.name for file in files)}), and "
            "are used as given; a pattern in quotes, such as 'ch*.cf32', sorts them by number"
        )
