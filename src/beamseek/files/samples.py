"""Whether a matrix holds samples, or else readings in dB, phases, bare parts or a covariance."""

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files.columns import in_decibels, read_labels, words
from beamseek.files.guards import Selection
from beamseek.files.layout import Source
from beamseek.files.sources import is_text
from beamseek.files.table import NAME_THE_PARTS
from beamseek.hints import Complexes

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


def refuse_unnamed_pairs(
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


def refuse_covariance(source: Source, values: Complexes, selection: Selection) -> None:
    """Taken for snapshots, a covariance's rows are conjugate responses, and mirror every angle."""
    # A real covariance is its own conjugate, and so is a noiseless recording from broadside.
    if _is_covariance(values) and np.abs(values.imag).max() > _ROUNDING * values.real.max():
        raise InputError(
            f"{source.path} is Hermitian and looks like a covariance; if it is E[x xᴴ], give "
            f"{selection.option('axes', 'covariance')}, and if its rows really are snapshots, "
            "--axes snapshots,elements"
        )


def covariance_as_snapshots(source: Source, covariance: Complexes) -> Complexes:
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
