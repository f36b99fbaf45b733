"""The bookkeeping of a refined grid: which cells to split, and splitting them.

A cell has C ≤ 2 coordinates: one target's one or two angles, or two targets' azimuths. Cells are an
array of (T, 6, C), whose rows are named below.
"""

from typing import NamedTuple

import numpy as np

from beamseek.hints import Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.interface import NEGLIGIBLE

_WORTH_SPLITTING = 18.0  # nats below the best cell
_NARROWEST = 1e-13  # radians

# A number for each coordinate: the centre, the width, and that in deviations of the likelihood.
CENTRE, WIDTH, _SHARPNESS = range(3)
# One number: the log mass under a uniform prior, the log density over that, the highest log mass.
PRIOR, VALUE, MOST = range(3, 6)
ROWS = 6


class Split(NamedTuple):
    done: Reals  # fine enough, and not negligible
    waiting: Reals  # too coarse, but there was no room for their pieces
    pieces: Reals  # of the rest


@kernel
def judge(
    cells: Reals,
    value: Reals,
    gradient: Reals,
    information: Reals,
    turning: Reals,
    tilt: Reals,
    ends: Reals,
    best: float,
    floor: float,
) -> tuple[float, float]:
    """Fill in each cell's likelihood, sharpness and highest possible mass.

    `tilt` is the prior's log density over the uniform one, and `ends` is (2, C). `best` is the
    highest log-likelihood so far, and `floor` the log mass that some cell surely has.
    """
    for t in range(len(cells)):
        best = max(best, value[t])
    for t in range(len(cells)):
        rise = 0.0
        turn = 0.0
        share = 1.0
        for i in range(cells.shape[2]):
            width = cells[t, WIDTH, i]
            sharpness = cells[t, _SHARPNESS, i] = width * np.sqrt(max(information[t, i, i], 0.0))
            rise += abs(gradient[t, i]) * width / 2 + sharpness**2 / 8
            turn += turning[t, i] * width**2
            # Against an end of the range the peak is cut off, and its slope sets its width.
            if min(cells[t, CENTRE, i] - ends[0, i], ends[1, i] - cells[t, CENTRE, i]) < 8 * width:
                sharpness = cells[t, _SHARPNESS, i] = max(sharpness, abs(gradient[t, i]) * width)
            share *= max(sharpness, 1.0)
        # Near a null of all the beams the response swings round within a cell, and may then
        # explain what its midpoint does not.
        rise += min(turn, 1.0) * (best - value[t])
        mass = value[t] + tilt[t] + cells[t, PRIOR, 0]
        cells[t, VALUE, 0] = value[t] + tilt[t]
        cells[t, MOST, 0] = mass + rise
        if mass > floor:
            floor = max(floor, mass - np.log(share))
    return best, floor


@kernel
def _pieces(cells: Reals, floor: float) -> Integers:
    """(T, L): into how many pieces to cut each cell along each angle, as a power of two."""
    total, _, count = cells.shape
    resolved, most = (0.7, 16) if count == 1 else (1.0, 4)  # sharpness to reach; cuts at a time
    pieces = np.ones((total, count), np.int64)
    for t in range(total):
        depth = max(floor - cells[t, MOST, 0] - 1e-12 * abs(floor), 0.0)
        for i in range(count if depth < _WORTH_SPLITTING else 0):
            wanted = min(cells[t, _SHARPNESS, i] / (resolved + 0.1 * depth), most)
            while pieces[t, i] < wanted and cells[t, WIDTH, i] > _NARROWEST:
                pieces[t, i] *= 2
    return pieces


def split(cells: Reals, floor: float, room: int) -> Split:
    """Cut the cells that need it into at most `room` pieces, the most promising first."""
    pieces = _pieces(cells, floor)
    done, coarse, children = _triage(cells, pieces, floor)
    if children.sum() <= room:
        return Split(done, cells[:0], _cut(cells, pieces, coarse, children, children.sum()))
    order = np.argsort(-cells[coarse, MOST, 0])
    now, later = np.split(order, [np.cumsum(children[order]).searchsorted(room, "right")])
    new = _cut(cells, pieces, coarse[now], children[now], children[now].sum())
    return Split(done, cells[coarse[later]], new)


@kernel
def _triage(cells: Reals, pieces: Integers, floor: float) -> tuple[Reals, Integers, Integers]:
    """The cells that are done, and the places and numbers of pieces of those still too coarse."""
    total, rows, count = cells.shape
    top = -np.inf
    for t in range(total):
        top = max(top, cells[t, VALUE, 0] + cells[t, PRIOR, 0])
    bar = min(floor, top) - NEGLIGIBLE
    done = np.empty((total, rows, count))
    coarse = np.empty(total, np.int64)
    children = np.empty(total, np.int64)
    whole = cut = 0
    for t in range(total):
        coarse[cut] = t
        children[cut] = pieces[t, 0] * (pieces[t, 1] if count > 1 else 1)
        if children[cut] > 1:
            cut += 1
        elif cells[t, VALUE, 0] + cells[t, PRIOR, 0] >= bar:
            for row in range(rows):
                for i in range(count):
                    done[whole, row, i] = cells[t, row, i]
            whole += 1
    return done[:whole], coarse[:cut], children[:cut]


@kernel
def _cut(
    cells: Reals, pieces: Integers, parents: Integers, children: Integers, total: int
) -> Reals:
    new = np.zeros((total, ROWS, cells.shape[2]))
    made = 0
    for k, t in enumerate(parents):
        log_prior = cells[t, PRIOR, 0] - np.log(children[k])
        for child in range(children[k]):
            new[made, PRIOR, 0] = log_prior
            rest = child
            for i in range(cells.shape[2]):
                rest, place = divmod(rest, pieces[t, i])
                width = new[made, WIDTH, i] = cells[t, WIDTH, i] / pieces[t, i]
                offset = (place + 0.5 - pieces[t, i] / 2) * width
                new[made, CENTRE, i] = cells[t, CENTRE, i] + offset
            made += 1
    return new
