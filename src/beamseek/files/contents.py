"""Whether a matrix holds what the caller takes it for: samples, readings in dB, a covariance."""

import numpy as np

from beamseek.errors import InputError
from beamseek.files import formats, labels
from beamseek.files.columns import NAME_THE_PARTS
from beamseek.files.selection import Selection
from beamseek.files.sources import Source
from beamseek.hints import Complexes, Reals

_ROUNDING = 5e-3  # of a table printed to three digits
USE_POWER = (
    'power measurements need measures = "power_db" in the scenario or in Python, '
    "or --measures power_db with replay"
)


def require_samples(source: Source, values: Complexes) -> None:
    """Refuse gaps, and real values whose names or signs show them to be decibels."""
    if not np.iscomplexobj(values) and (source.in_decibels or np.all(values < -3)):
        raise InputError(
            f"{source.path} holds real numbers that look like readings in dB or dBm, where "
            f"complex amplitudes are expected; {USE_POWER}"
        )
    if not np.iscomplexobj(values) and "phase" in labels.words(source.origin):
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


def refuse_unnamed_pairs(
    source: Source, values: Complexes, selection: Selection, elements: int | None
) -> None:
    """Real numbers may be the parts of complex ones, in an order that the file does not give."""
    width = source.variable.shape[-1:]
    is_text = formats.is_text(source.path)
    if np.iscomplexobj(values) or not width or width[0] % 2 or width[0] == elements:
        return
    if is_text or (elements is not None and width[0] in (2, 2 * elements)):
        raise InputError(
            f"{source.path} has {width[0]} columns of real numbers, which may be real and "
            f"imaginary parts; give {selection.option('parts', 'interleaved')} for re,im,re,im "
            f"or blocks for re,re,im,im{f', or {NAME_THE_PARTS}' * is_text}"
        )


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
