"""What a bench exchanges with beamseek: beams out, measurements in."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files.atomic import replacing
from beamseek.files.columns import BEAMS, DEGREES, RADIANS, mentions, names_an_element
from beamseek.files.guards import Paths, Selection, counted, one_of, tell
from beamseek.files.keys import in_order
from beamseek.files.layout import Content, Source
from beamseek.files.names import Named, pending_order
from beamseek.files.recordings import as_stored
from beamseek.files.samples import USE_POWER, holds_phases, require_samples
from beamseek.files.table import warn_of_order
from beamseek.hints import Complexes, Integers
from beamseek.model.beams import Beams
from beamseek.model.radar import Radar, SideName, beam_names


def require_beams_name(path: Path) -> None:
    if path.suffix.lower() not in (".mat", ".npz"):
        raise InputError(f"cannot write beams to {path}; the name must end in .mat or .npz")


def write_beams(path: Path, beams: Beams, radar: Radar, stage: int, **more: float) -> None:
    """V, W and the stage. Codewords also get their indices, counted both ways, and their names."""
    require_beams_name(path)
    counts: dict[str, Any] = {"stage": stage, **more}
    labels: dict[str, Any] = {}
    sides: dict[SideName, Integers | None] = {"rx": beams.rx_indices, "tx": beams.tx_indices}
    for side, indices in sides.items():
        if indices is not None:
            counts |= {f"{side}_indices_from_0": indices, f"{side}_indices_from_1": indices + 1}
            if names := beam_names(radar, side):
                labels[f"{side}_names"] = [names[index] for index in indices]
    with replacing(path) as stream:
        if path.suffix.lower() == ".npz":
            np.savez(stream, V=beams.V, W=beams.W, **counts | labels)
        else:
            from scipy.io import savemat

            doubles = {name: np.asarray(value, float) for name, value in counts.items()}
            cells = {name: np.array(texts, object) for name, texts in labels.items()}
            savemat(stream, {"V": beams.V, "W": beams.W} | doubles | cells)


def read_measurement(path: Paths, selection: Selection, beams: Beams, radar: Radar) -> Complexes:
    """Y, with a row for each receive beam.

    A matrix is taken as stored, unless its format, its names or `selection.axes` say which axis
    holds the chains, or it is a block of samples that fits only the other way.
    """
    chains = beams.W.shape[1]
    pilots = beams.V.shape[1]
    is_power = radar.measures == "power_db"
    source, Y = as_stored(path, selection, Content(chains, is_power, of_beams=True))
    selection.refuse_unused(source.path, "drop_incomplete")
    if not is_power:
        require_samples(source, Y)
        if not np.iscomplexobj(Y) and Y.any():
            warn(f"{source.path} holds no imaginary parts; if these are powers, {USE_POWER}")
    elif Y.ndim == 2 and Y.size > chains * pilots:  # empty rows, as a spreadsheet leaves them
        Y = Y[np.isfinite(Y).any(axis=1) | (np.arange(len(Y)) < np.isnan(Y).all())]
    has_key = source.beams is not None and source.beams.key is not None
    has_names = has_key or _header_names_beams(source, Y, chains * pilots)
    if is_power and not has_names:
        warn_of_order(source.path, source.labels, selection)
    if has_names:
        Y = _by_names(source, Y, beams, radar, selection)
    elif selection.axes is not None or (source.variable.element_axis == 1 and pilots == 1):
        Y = Y.T
    elif Y.size == chains * pilots and 1 in (chains, pilots):
        Y = Y.reshape(chains, pilots)
    elif len(beams.V) == 1 and not is_power and len(Y) != chains and Y.size > chains:
        if Y.shape[1:] == (chains,):
            Y = Y.T
        elif Y.ndim == 1:
            Y = Y[None]
    what = f"{'powers in dB' if is_power else 'complex values'} of shape {Y.shape}"
    if missing := np.isnan(Y).sum():
        what += f", {missing} not detected"
    tell(what, source.path, source.origin, source.left_out)
    return np.ascontiguousarray(Y, float if is_power else complex)


def _header_names_beams(source: Source, Y: Complexes, size: int) -> bool:
    """Of a single row of readings. Any other header, such as y0,y1, only counts the chains."""
    is_one_row = source.beams is not None and Y.shape == (1, size)
    return is_one_row and all(mentions(label, BEAMS) for label in source.labels)


def _by_names(
    source: Source, Y: Complexes, beams: Beams, radar: Radar, selection: Selection
) -> Complexes:
    """Y, from values whose beams are named, in the order of the pending beams."""
    assert source.beams is not None
    Y = Y if source.variable.element_axis == 0 else Y.T

    def ordered(given: Named, side: SideName) -> list[int]:
        indices: Integers | None = getattr(beams, f"{side}_indices")
        count = (beams.W if side == "rx" else beams.V).shape[1]
        if len(given.names) != count:
            raise InputError(
                f"{source.path} holds the readings of {counted(len(given.names), 'beam')}, and "
                f"{count} are pending; write NaN for a beam that was not detected"
            )
        return pending_order(source.path, given, indices, beam_names(radar, side), selection)

    if source.tx_beams is not None:
        return Y[np.ix_(ordered(source.beams, "rx"), ordered(source.tx_beams, "tx"))]
    # With one receive chain, a lone key may be the transmitter's.
    says_tx = source.beams.key is not None and source.beams.key.mentions({"tx"})
    tx_is_chosen = beams.tx_indices is not None and (says_tx or beams.rx_indices is None)
    if beams.W.shape[1] == 1 and (beams.V.shape[1] == len(Y) > 1 or tx_is_chosen):
        return Y[ordered(source.beams, "tx")].T
    return Y[ordered(source.beams, "rx")]


class Codebook(NamedTuple):
    beams: Complexes  # (elements, K)
    names: tuple[str, ...] = ()  # of the beams, if the file has any


def read_codebook(
    path: Paths, elements: int, selection: Selection, meaning: str | None = None
) -> Codebook:
    """A column for each beam, unless the names, or else the shape, show that rows are beams.

    With the `meaning` "applied", the file holds what the hardware multiplies by: the conjugate.
    """
    meaning = one_of("the codebook's meaning", meaning, ("beams", "applied"))
    source, stored = as_stored(path, selection, Content(elements, of_beams=True))
    are_phases = not np.iscomplexobj(stored) and holds_phases(source)
    if are_phases:
        stored = _from_phases(source, stored)
    require_samples(source, stored)
    beams = np.atleast_2d(stored)
    key = source.beams and source.beams.key
    if key:
        rows_are_beams = source.variable.element_axis == 0
    else:
        fits_only_so = len(beams) != elements or all(map(names_an_element, source.labels))
        rows_are_beams = beams.shape[1] == elements and fits_only_so
    if rows_are_beams:
        beams = beams.T
    if len(beams) != elements:
        raise InputError(
            f"{source.path} holds a matrix of shape {stored.shape}; a codebook needs a row for "
            f"each of the {elements} elements and a column for each beam"
        )
    names = source.beams.names if source.beams and (key or not rows_are_beams) else ()
    if key:  # so that the order of the rows changes nothing
        beams = beams[:, in_order(names)]
        names = tuple(names[place] for place in in_order(names))

    if not np.iscomplexobj(beams) and not np.isin(beams, (-1, 0, 1)).all():
        warn(f"{source.path}: took the real numbers for weights; end names of phases in _deg")
    if are_phases and meaning is None and selection.role == "rx-codebook":
        warn(
            f"{source.path}: took the phases for those of W, which the hardware conjugates; if "
            f"they are the ones that it applies, give {selection.option('meaning', 'applied')}, "
            "or else beams"
        )
    what = f"{counted(beams.shape[1], 'beam')} of {counted(elements, 'weight')}"
    taken = "the weights that are applied" if meaning == "applied" else "the beams themselves"
    tell(f"{what}, as {taken},", source.path, source.origin, source.left_out)
    weights = beams.conj() if meaning == "applied" else beams
    return Codebook(np.ascontiguousarray(weights, complex), names)


def _from_phases(source: Source, phases: Complexes) -> Complexes:
    if all(mentions(label, DEGREES) for label in source.labels):
        return np.asarray(np.exp(1j * np.radians(phases)))
    if all(mentions(label, RADIANS) for label in source.labels):
        return np.asarray(np.exp(1j * phases))
    raise InputError(f"{source.path} holds phases without a unit; end their names in _deg or _rad")
