"""The shape of a prior."""

import numpy as np
from numpy.testing import assert_allclose

from beamseek.files.density import read_density


def test_a_density(saved, tmp_path):
    np.savez(tmp_path / "a.npz", weight_db=[-10, 0], angle_rad=[0, np.pi / 6])
    for path in (tmp_path / "a.npz", saved("0;0,1\n30;1\n")):
        assert_allclose(read_density(path), [[0, 30], [0.1, 1]])
