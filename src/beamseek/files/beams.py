"""What a bench exchanges with beamseek: beams out, measurements in."""

from pathlib import Path

import numpy as np

from beamseek.errors import InputError
from beamseek.files.atomic import replacing
from beamseek.files.matrix import read_stored
from beamseek.hints import Complexes
from beamseek.model.beams import Beams


def write_beams(path: Path, beams: Beams, stage: int) -> None:
    if path.suffix.lower() not in (".mat", ".npz"):
        raise InputError(f"cannot write beams to {path}; the name must end in .mat or .npz")
    with replacing(path) as stream:
        if path.suffix.lower() == ".npz":
            np.savez(stream, V=beams.V, W=beams.W, stage=stage)
        else:
            from scipy.io import savemat

            savemat(stream, {"V": beams.V, "W": beams.W, "stage": float(stage)})


def read_measurement(path: Path, variable: str | None, beams: Beams) -> Complexes:
    """Y as stored. Where it is a vector, it may lie either way."""
    Y = read_stored(path, variable)
    one_sided = 1 in (beams.V.shape[1], beams.W.shape[1])
    return Y.ravel() if one_sided and 1 in Y.shape else Y
