import numpy as np
import pytest
from helpers import normal
from numpy.testing import assert_allclose

from beamseek.eigen import descending

SPECTRA = {
    "spread": lambda n: np.linspace(1, 2, n),
    "tied": lambda n: np.repeat([3.0, 1.0], n)[n // 2 :][:n],
    "rank one": lambda n: np.eye(n)[0],
    "graded": lambda n: 1e-60 * 0.01 ** np.arange(n),
    "negative": lambda n: -np.linspace(1, 2, n),
    "zero": np.zeros,
}


@pytest.mark.parametrize("rotated", [True, False])
@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("size", [1, 2, 7, 32, 64, 65])
def test_a_known_spectrum_is_recovered(size, spectrum, rotated):
    values = SPECTRA[spectrum](size)
    basis = np.linalg.qr(normal(np.random.default_rng(size), size, size))[0]
    matrix = (basis * values) @ basis.conj().T if rotated else np.diag(values + 0j)
    found, vectors = descending(np.ascontiguousarray(matrix))
    tolerance = 1e-13 * np.abs(values).max()
    assert_allclose(found, np.sort(values)[::-1], atol=tolerance)
    assert_allclose(matrix @ vectors, vectors * found, atol=tolerance)
    assert_allclose(vectors.conj().T @ vectors, np.eye(size), atol=1e-13)
