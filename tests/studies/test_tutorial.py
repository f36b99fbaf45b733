"""The tutorial runs as written, and says what happens. Run this file to redraw its pictures."""

import contextlib
import re
import tempfile
from functools import partial
from pathlib import Path

import pytest
from matplotlib import pyplot

import beamseek as bs

DOCS = Path(__file__).parents[2] / "docs"
BLOCKS = re.findall(r"```python\n(.*?)```", (DOCS / "tutorial.md").read_text("utf-8"), re.DOTALL)


def steps(blocks):
    """The names and the one figure after each block. The last block starts from nothing."""
    names = {"__name__": "__main__"}
    for block in blocks:
        names = {"__name__": "__main__"} if block is blocks[-1] else names
        exec(block, names)
        (number,) = pyplot.get_fignums()
        yield dict(names), pyplot.figure(number)
        pyplot.close(number)


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(bs, "sweep", partial(bs.sweep, workers=1))
    quick = [*BLOCKS[:-1], BLOCKS[-1].replace('"trials": 100', '"trials": 5')]
    loop, prior, policy, study, figure = (names for names, _ in steps(quick))
    for names in (loop, prior, policy):
        assert names["sensor"].estimate().angles_deg == pytest.approx([20], abs=1.5)
    assert prior["sensor"].estimate().stages < 10
    last = study["summary"].query("stage == 8").set_index("policy")
    assert last["median_abs_deg"]["Eigenbeams"] < 0.6 * last["median_abs_deg"]["random"]
    assert last["rmse_deg"]["Eigenbeams"] < last["rmse_deg"]["random"]
    assert set(figure["summary"]["radar.rx_chains"]) == {1, 2, 4, 8}
    assert len(BLOCKS[-1].splitlines()) <= 25
    assert (tmp_path / "chains.pdf").exists()


if __name__ == "__main__":
    bs.sweep = partial(bs.sweep, workers=1)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for step, (_, figure) in enumerate(steps(BLOCKS), 1):
            figure.savefig(DOCS / "figures" / f"tutorial-{step}.png", dpi=110)
