"""The Phaser example, under the real pyadi-iio, against a simulated board."""

import runpy
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from helpers import ROOT
from phaser_board import Board, stand_in

pytestmark = pytest.mark.skipif(not find_spec("adi"), reason="pyadi-iio is not installed")


@pytest.fixture(scope="module")
def run():
    """Run the example on a board whose source stands at each of `angles_deg` in turn."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "iio", iio := stand_in())
        main = runpy.run_path(str(ROOT / "examples" / "phaser.py"))["main"]
        patch.setattr("adi.cn0566.sleep", lambda seconds: None)

        def run(board, angles_deg, *options):
            iio.board, places = board, iter(angles_deg)
            patch.setattr("builtins.input", lambda _: setattr(board, "angle_deg", next(places)))
            return main(["stand-in", "stand-in", "--carrier-hz", "10.4e9", *options])

        yield run


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("conjugated", [False, True])
@pytest.mark.parametrize(("spacing_mm", "known_deg", "angle_deg"), [(14, 25, -41), (15, -45, 12)])
def test_it_finds_the_source_whatever_the_signs(
    run, mirrored, conjugated, spacing_mm, known_deg, angle_deg
):
    board = Board(
        np.random.default_rng(abs(angle_deg)),
        spacing_mm=spacing_mm,
        mirrored=mirrored,
        conjugated=conjugated,
    )
    estimate = run(board, [0, known_deg, angle_deg], f"--known-deg={known_deg}")
    assert estimate.angles_deg == pytest.approx([angle_deg], abs=0.3)
    assert estimate.std_deg < 1


@pytest.mark.parametrize(
    ("changes", "angle_deg", "message"),
    [
        ({"carrier_hz": 10.5e9}, 40, "No source"),
        ({"amplitude": 3000}, 40, "clips"),
        ({}, 0, "moved by 40"),
    ],
)
def test_a_bad_bench_is_named(run, changes, angle_deg, message):
    board = Board(np.random.default_rng(0))
    vars(board).update(changes)
    with pytest.raises(SystemExit, match=message):
        run(board, [0, angle_deg, 0])
