"""A posterior with no grid floor, for one or two targets: split cells where it matters.

Every stage starts again from a coarse grid of about four cells to a beamwidth, so a mode that
was nearly dismissed can come back. The midpoint of a coarse cell can miss a sharp peak by
millions of nats, so a cell is judged by the most that it could hold, not by its midpoint.
"""

import numpy as np

from beamseek.hints import Integers, Reals
from beamseek.inference.evidence import Evidence
from beamseek.inference.grid import Grid
from beamseek.inference.hypotheses import NEGLIGIBLE, Hypotheses, normalised
from beamseek.inference.likelihood import local_shape
from beamseek.jit import kernel

_RESOLVED = 0.7  # a cell's greatest width, in standard deviations of the local likelihood
_WORTH_SPLITTING = 18.0  # nats below the best cell
_NEW_CELLS = {1: 8192, 2: 24_000}  # at each level
_MOST_PIECES = {1: 16, 2: 4}  # along one angle, at each level
_LEVELS = 24
_NARROWEST = 1e-13  # radians

# The columns of a table of cells. The L centres and the L widths follow them.
_VALUE, _PRIOR, _MOST, _CENTRES = range(4)


def on_refined_grid(grid: Grid, evidence: Evidence, count: int) -> Hypotheses:
    tuples, log_prior = grid.tuples(count)
    cells = _coarse_cells(grid.angles, grid.width, tuples, log_prior)
    table, settled = grid.table[:2], []
    best = floor = -np.inf
    for level in range(_LEVELS + 1):
        shape = local_shape(evidence, table, tuples)
        pieces, best, floor = _judge(cells, *shape, best, floor, _MOST_PIECES[count])
        pieces[_past_budget(cells, pieces, _NEW_CELLS[count] * (level < _LEVELS))] = 1
        done, cells = _split(cells, pieces, floor - NEGLIGIBLE - 1e-9 * abs(floor))
        settled.append(done)
        if not len(cells):
            break
        angles, tuples = _indexed(cells[:, _CENTRES : _CENTRES + count])
        table = grid.virtual.table(angles, 1)
    return _as_hypotheses(np.concatenate(settled), count)


def _past_budget(cells: Reals, pieces: Integers, budget: int) -> Integers | slice:
    """The least promising cells, whose pieces would not fit in this level."""
    if len(cells) * int(pieces.max()) ** pieces.shape[1] <= budget:
        return slice(0)
    order = np.argsort(-cells[:, _MOST])
    children = pieces.prod(axis=1)[order]
    return order[np.cumsum(children * (children > 1)) > budget]


def _indexed(centres: Reals) -> tuple[Reals, Integers]:
    """A table of angles and tuples of indices. Cells in a row or a column share an entry."""
    if centres.shape[1] == 1:
        return centres[:, 0].copy(), np.arange(len(centres), dtype=np.int32)[:, None]
    angles, index = np.unique(centres, return_inverse=True)
    return angles, index.reshape(centres.shape).astype(np.int32)


def _as_hypotheses(cells: Reals, count: int) -> Hypotheses:
    log_masses = cells[:, _VALUE] + cells[:, _PRIOR]
    kept = np.flatnonzero(log_masses >= log_masses.max() - NEGLIGIBLE)
    spans = cells[kept, _CENTRES : _CENTRES + count] + 1j * cells[kept, _CENTRES + count :]
    if count > 1:
        spans.sort(axis=1)  # a cell on the diagonal has children on both sides of it
    order = np.argsort(spans[:, 0].real, kind="stable")
    kept, (spans, tuples) = kept[order], _indexed(spans[order])
    weights, log_evidence = normalised(log_masses[kept])
    mode = int(cells[kept, _VALUE].argmax())
    return Hypotheses(spans.real.copy(), spans.imag.copy(), tuples, weights, mode, log_evidence)


@kernel
def _coarse_cells(angles: Reals, width: float, tuples: Integers, log_prior: Reals) -> Reals:
    total, count = tuples.shape
    cells = np.empty((total, _CENTRES + 2 * count))
    for t in range(total):
        cells[t, _PRIOR] = log_prior[t]
        for i in range(count):
            cells[t, _CENTRES + i], cells[t, _CENTRES + count + i] = angles[tuples[t, i]], width
    return cells


@kernel
def _judge(
    cells: Reals,
    value: Reals,
    gradient: Reals,
    information: Reals,
    turning: Reals,
    best: float,
    floor: float,
    most_pieces: int,
) -> tuple[Integers, float, float]:
    """Bound each cell's log mass, and say into how many pieces to cut it along each angle.

    `best` is the highest log-likelihood so far, and `floor` the log mass that some cell surely has.
    """
    total, count = gradient.shape
    best = max(best, value.max())
    pieces = np.ones((total, count), np.int64)
    for t in range(total):
        rise, turn, share = 0.0, 0.0, 1.0
        for i in range(count):
            width = cells[t, _CENTRES + count + i]
            deviations = width * np.sqrt(max(information[t, i, i], 0.0))
            rise += abs(gradient[t, i]) * width / 2 + deviations**2 / 8
            turn += turning[t, i] * width**2
            share *= max(deviations, 1.0)
            while pieces[t, i] < most_pieces and deviations > _RESOLVED * pieces[t, i]:
                pieces[t, i] *= 2
            if width < _NARROWEST:
                pieces[t, i] = 1
        # Near a null of all the beams the response swings round within a cell, and may then
        # explain what its midpoint does not.
        rise += min(turn, 1.0) * (best - value[t])
        mass = value[t] + cells[t, _PRIOR]
        cells[t, _VALUE], cells[t, _MOST] = value[t], mass + rise
        if mass > floor:
            floor = max(floor, mass - np.log(share))
    for t in range(total):
        if cells[t, _MOST] < floor - _WORTH_SPLITTING:
            for i in range(count):
                pieces[t, i] = 1
    return pieces, best, floor


@kernel
def _split(cells: Reals, pieces: Integers, bar: float) -> tuple[Reals, Reals]:
    """The cells that stay whole and reach the bar, and the pieces of the others."""
    total, count = pieces.shape
    children = np.ones(total, np.int64)
    whole = cut = 0
    for t in range(total):
        for i in range(count):
            children[t] *= pieces[t, i]
        if children[t] > 1:
            cut += children[t]
        elif cells[t, _VALUE] + cells[t, _PRIOR] >= bar:
            whole += 1
    done, new = np.empty((whole, cells.shape[1])), np.empty((cut, cells.shape[1]))
    whole = cut = 0
    for t in range(total):
        if children[t] > 1:
            log_prior = cells[t, _PRIOR] - np.log(children[t])
            for child in range(children[t]):
                new[cut, _PRIOR], rest = log_prior, child
                for i in range(count):
                    rest, place = divmod(rest, pieces[t, i])
                    width = cells[t, _CENTRES + count + i] / pieces[t, i]
                    offset = (place + 0.5 - pieces[t, i] / 2) * width
                    new[cut, _CENTRES + i] = cells[t, _CENTRES + i] + offset
                    new[cut, _CENTRES + count + i] = width
                cut += 1
        elif cells[t, _VALUE] + cells[t, _PRIOR] >= bar:
            for column in range(cells.shape[1]):
                done[whole, column] = cells[t, column]
            whole += 1
    return done, new
