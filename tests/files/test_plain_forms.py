"""The plain forms that open docs/files.md are read without an option or a warning."""

import re

import numpy as np
from helpers import ROOT
from numpy.testing import assert_allclose, assert_array_equal

import beamseek as bs
from beamseek.files.beams import read_codebook, read_measurement
from beamseek.files.density import read_density
from beamseek.files.guards import Selection


def test_each_plain_form(saved):
    page = (ROOT / "docs" / "files.md").read_text("utf-8")
    forms = iter(re.findall(r"```csv\n(.*?)```", page, re.DOTALL))

    def following():
        return saved(next(forms))

    assert bs.read_matrix(following())[1, 2] == -0.8 - 0.5j
    assert_array_equal(
        bs.read_matrix(following(), measures="power_db"), [[-97, -82], [np.nan, -81]]
    )
    radar, beams = bs.Radar(rx=bs.ula(4), rx_chains=2), bs.Beams(np.ones((1, 1)), np.eye(4, 2))
    Y = read_measurement(following(), Selection(), beams, radar)
    assert_array_equal(Y, [[0.3 - 1.2j], [0.8 + 0.1j]])
    assert bs.read_array(following()).positions_wavelengths[2].tolist() == [0, 0, 0.5]
    assert_allclose(bs.read_array(following()).response(5), bs.ula(2).response(5), atol=0.02)
    left, right = bs.read_array(following()).response(-30)
    assert_allclose(20 * np.log10(abs(left / right)), 17)
    assert_allclose(np.angle(bs.read_calibration(following()), deg=True), [0, 12, -7])
    codebook = read_codebook(following(), 2, Selection(role="rx-codebook"))
    assert codebook.beams.tolist() == [[1, 1], [-1j, 1j]]
    assert_array_equal(read_density(following()), [[-60, 0, 60], [1, 4, 1]])
    assert next(forms, None) is None
