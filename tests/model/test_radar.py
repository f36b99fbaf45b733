"""Describing the hardware: wiring, codebooks and what is measured."""

from dataclasses import replace

import numpy as np
import pytest

import beamseek as bs

RX = bs.ula(4)
DFT = np.fft.fft(np.eye(4))
HALVES = [[0, 1], [2, 3]]


def radar(**settings):
    return bs.Radar(**{"rx": RX, "rx_chains": 2} | settings)


def test_radars_compare_hash_and_replace_by_value():
    first = radar(rx_codebook=DFT, tx_wiring=[[0]])
    same = replace(first, rx_codebook=DFT.tolist(), tx_wiring=np.array([[0]]))
    assert first == same
    assert len({first, same, replace(first, rx_codebook=DFT[:, :3]), replace(first, power=2)}) == 3
    assert first != "radar"


def test_a_radar_keeps_its_own_codebook():
    codebook = DFT.copy()
    made = radar(rx_codebook=codebook)
    codebook[:] = 0
    assert np.array_equal(made.rx_codebook, DFT)
    assert not made.rx_codebook.flags.writeable


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mismatch": -20}, "power ratio"),
        ({"mismatch": "unknown"}, "None to learn"),
        ({"mismatch": np.nan}, "power ratio"),
        ({"measures": "power"}, "did you mean 'power_db'"),
        ({"rx_wiring": [0, 1]}, "list the elements of each chain"),
        ({"rx_wiring": "01"}, "list the elements of each chain"),
        ({"rx_wiring": [[0, 1, 2, 3]]}, "1 chains, but rx_chains is 2"),
        ({"rx_wiring": [[1, 2], [3, 4]]}, "counted from 0 to 3"),
        ({"rx_wiring": [[0, 1], []]}, "is empty"),
        ({"rx_wiring": [[0, -1], [2]]}, "at least 0"),
        ({"rx_wiring": [[0.5], [2]]}, "whole number"),
        ({"rx_wiring": [[1, 1, 0, 0], [0, 0, 1, 1]]}, "not a mask"),
        ({"rx_wiring": [[2], [2]]}, "only 1 independent beam"),
        ({"tx_wiring": [[1]]}, "tx array's elements"),
        ({"rx_codebook": DFT[:3]}, "transposed"),
        ({"rx_codebook": DFT[0]}, "a column for each codeword"),
        ({"rx_codebook": DFT * [1, 1, 0, 1]}, "column 2 .* all zeros"),
        ({"rx_codebook": DFT * np.nan}, "NaN"),
        ({"rx_codebook": np.ones((4, 3))}, "only 1 independent beam"),
        ({"rx_codebook": DFT, "rx_wiring": HALVES}, "could form no beam"),
    ],
)
def test_bad_hardware_is_refused(settings, message):
    with pytest.raises(bs.InputError, match=message):
        radar(**settings)


def test_power_readings_need_no_independent_beams():
    assert radar(rx_wiring=[[2], [2]], measures="power_db").rx_wiring == ((2,), (2,))


def test_beams_from_indices_keep_the_codewords_relative_sizes():
    both = radar(tx=RX, tx_chains=2, power=8, tx_codebook=DFT * [1, 2, 1, 1], rx_codebook=DFT)
    beams = bs.Beams.from_indices(both, rx_indices=[3, 0], tx_indices=[1, 2])
    assert np.array_equal(beams.W, DFT[:, [3, 0]])
    assert np.allclose(beams.V, DFT[:, [1, 2]] * [1, 0.5])
    assert (beams.rx_indices.tolist(), beams.tx_indices.tolist()) == ([3, 0], [1, 2])


@pytest.mark.parametrize(
    ("indices", "message"),
    [
        ({"rx_indices": [4]}, "from 0 to 3"),
        ({"rx_indices": [-1]}, "counted from 0"),
        ({"rx_indices": [0.5]}, "whole numbers"),
        ({}, "give rx_indices"),
        ({"rx_indices": 0, "tx_indices": 0}, "tx side has no codebook"),
    ],
)
def test_bad_indices_are_refused(indices, message):
    with pytest.raises(bs.InputError, match=message):
        bs.Beams.from_indices(radar(rx_codebook=DFT), **indices)
