"""What a bench exchanges with beamseek: beams out, measurements in."""

from pathlib import Path
from typing import Any

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files.atomic import replacing
from beamseek.files.guards import Paths, Selection, counted, tell
from beamseek.files.recordings import (
    LARGEST_REAL_AMPLITUDE,
    USE_POWER,
    as_stored,
    readings_db,
    require_samples,
)
from beamseek.hints import Complexes
from beamseek.model.beams import Beams


def require_beams_name(path: Path) -> None:
    if path.suffix.lower() not in (".mat", ".npz"):
        raise InputError(f"cannot write beams to {path}; the name must end in .mat or .npz")


def write_beams(path: Path, beams: Beams, stage: int, **more: float) -> None:
    """V, W, the stage, and any codewords' indices, twice, under names that say how they count."""
    require_beams_name(path)
    counts: dict[str, Any] = {"stage": stage, **more}
    for side, indices in (("rx", beams.rx_indices), ("tx", beams.tx_indices)):
        if indices is not None:
            counts |= {f"{side}_indices_from_0": indices, f"{side}_indices_from_1": indices + 1}
    with replacing(path) as stream:
        if path.suffix.lower() == ".npz":
            np.savez(stream, V=beams.V, W=beams.W, **counts)
        else:
            from scipy.io import savemat

            doubles = {name: np.asarray(value, float) for name, value in counts.items()}
            savemat(stream, {"V": beams.V, "W": beams.W} | doubles)


def read_measurement(path: Paths, selection: Selection, beams: Beams, measures: str) -> Complexes:
    """Y, with a row for each receive beam.

    A matrix is taken as stored, unless its format or `selection.axes` says which axis holds the
    chains, or it is a block of samples that fits only the other way.
    """
    chains = beams.W.shape[1]
    pilots = beams.V.shape[1]
    is_power = measures == "power_db"
    source, Y = as_stored(path, selection, chains, gaps=is_power)
    if is_power:
        Y = readings_db(source, Y)
    else:
        require_samples(source, Y)
        _question_reals(source.path, Y)
    if selection.axes is not None or (source.variable.element_axis == 1 and pilots == 1):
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


def _question_reals(path: Path, Y: Complexes) -> None:
    """A receiver's samples are all but never real, and an update cannot be taken back."""
    if np.iscomplexobj(Y) or not Y.any():
        return
    if (Y.min() >= 0 and Y.max() > LARGEST_REAL_AMPLITUDE) or Y.max() < 0:
        raise InputError(
            f"{path} holds only real numbers of one sign, like readings in dB, where complex "
            f"amplitudes are expected; {USE_POWER}; write real amplitudes as 1+0i"
        )
    warn(f"{path} holds no imaginary parts; if these are powers, {USE_POWER}")


def read_codebook(path: Paths, elements: int, variable: str | None = None) -> Complexes:
    """(elements, K) beams. A matrix that fits only when transposed is transposed."""
    source, beams = as_stored(path, Selection(variable=variable, role="rx-codebook"), elements)
    require_samples(source, beams)
    beams = np.atleast_2d(beams)
    if len(beams) != elements and beams.shape[1] == elements:
        beams = beams.T
    if len(beams) != elements:
        raise InputError(
            f"{source.path} holds a matrix of shape {beams.shape}; a codebook needs a row for "
            f"each of the {elements} elements and a column for each beam"
        )
    if not np.iscomplexobj(beams) and not np.isin(beams, (-1, 0, 1)).all():
        warn(f"{source.path}: took the real numbers for weights; phases must be given as exp(jφ)")
    what = f"{counted(beams.shape[1], 'beam')} of {counted(elements, 'weight')}"
    tell(what, source.path, source.origin, source.left_out)
    return np.ascontiguousarray(beams, complex)
