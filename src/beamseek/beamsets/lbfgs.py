"""Limited-memory BFGS, driven by its caller so that compiled kernels can use it too.

SciPy's costs more for each step than the small objectives here do. The caller evaluates the
objective at `x` and calls `advance`, which overwrites `x` with the next point to try.
"""

from collections.abc import Callable

import numpy as np

from beamseek.hints import Reals
from beamseek.jit import kernel

_PAIRS = 6  # of steps and gradient changes remembered
BEST, _GRADIENT, _DIRECTION, _STEPS, _CHANGES = 0, 1, 2, 3, 3 + _PAIRS  # rows of the memory
VALUE, _LENGTH, _STORED, _SLOPE = range(4)  # entries of the notes


def minimise(
    objective: Callable[[Reals], tuple[float, Reals, float]],
    start: Reals,
    evaluations: int,
    first_step: float,
) -> Reals:
    """The best point found. The objective gives its value, its gradient and a tolerance.

    It stops once a step promises less than that tolerance.
    """
    x = start.copy()
    memory, notes = begin(x)
    for _ in range(evaluations):
        value, gradient, tolerance = objective(x)
        if not advance(memory, notes, x, value, gradient, first_step, tolerance):
            break
    best: Reals = memory[BEST]
    return best


@kernel
def begin(x: Reals) -> tuple[Reals, Reals]:
    memory = np.zeros((3 + 2 * _PAIRS, len(x)))
    notes = np.zeros(4)
    for n in range(len(x)):
        memory[BEST, n] = x[n]
    notes[VALUE] = np.inf
    return memory, notes


@kernel
def _inner(memory: Reals, i: int, j: int) -> float:
    total = 0.0
    for n in range(memory.shape[1]):
        total += memory[i, n] * memory[j, n]
    return total


@kernel
def _add(memory: Reals, i: int, factor: float, j: int) -> None:
    for n in range(memory.shape[1]):
        memory[i, n] += factor * memory[j, n]


@kernel
def advance(
    memory: Reals,
    notes: Reals,
    x: Reals,
    value: float,
    gradient: Reals,
    first_step: float,
    tolerance: float,
) -> bool:
    """Take in the objective at `x`, and say whether the next point is worth trying."""
    if value < notes[VALUE]:
        stored = int(notes[_STORED])
        curvature = 0.0
        for n in range(len(x)):
            curvature += (x[n] - memory[BEST, n]) * (gradient[n] - memory[_GRADIENT, n])
        for n in range(len(x)):
            if curvature > 0:
                memory[_STEPS + stored % _PAIRS, n] = x[n] - memory[BEST, n]
                memory[_CHANGES + stored % _PAIRS, n] = gradient[n] - memory[_GRADIENT, n]
            memory[BEST, n] = x[n]
            memory[_GRADIENT, n] = gradient[n]
            memory[_DIRECTION, n] = -gradient[n]
        notes[_STORED] += curvature > 0
        # Where the objective curves the wrong way, the remembered steps are too timid.
        notes[_LENGTH] = 1.0 if curvature > 0 else max(2 * notes[_LENGTH], 1.0)
        notes[VALUE] = value
        _two_loops(memory, int(notes[_STORED]), first_step)
        notes[_SLOPE] = _inner(memory, _DIRECTION, _GRADIENT)
    else:
        notes[_LENGTH] *= 0.3
    for n in range(len(x)):
        x[n] = memory[BEST, n] + notes[_LENGTH] * memory[_DIRECTION, n]
    return bool(-notes[_SLOPE] * notes[_LENGTH] > tolerance)


@kernel
def _two_loops(memory: Reals, stored: int, first_step: float) -> None:
    """Turn the direction from steepest descent into the quasi-Newton one."""
    shares = np.empty(_PAIRS)
    oldest = max(stored - _PAIRS, 0)
    for age in range(stored - 1, oldest - 1, -1):
        step = _STEPS + age % _PAIRS
        change = _CHANGES + age % _PAIRS
        shares[age % _PAIRS] = _inner(memory, step, _DIRECTION) / _inner(memory, step, change)
        _add(memory, _DIRECTION, -shares[age % _PAIRS], change)
    if stored:
        step = _STEPS + (stored - 1) % _PAIRS
        change = _CHANGES + (stored - 1) % _PAIRS
        scale = _inner(memory, step, change) / _inner(memory, change, change)
    else:
        scale = first_step / (np.sqrt(_inner(memory, _GRADIENT, _GRADIENT)) + 1e-100)
    for n in range(memory.shape[1]):
        memory[_DIRECTION, n] *= scale
    for age in range(oldest, stored):
        step = _STEPS + age % _PAIRS
        change = _CHANGES + age % _PAIRS
        back = _inner(memory, change, _DIRECTION) / _inner(memory, step, change)
        _add(memory, _DIRECTION, shares[age % _PAIRS] - back, step)
