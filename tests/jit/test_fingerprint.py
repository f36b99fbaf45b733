import pytest

from beamseek.jit.fingerprint import fingerprint

SOURCE = """
import numpy as np
from beamseek.jit import kernel

FACTOR, TABLE = 2, np.array([0, 0])

@kernel
def scaled(x):
    return FACTOR * x + TABLE[1]

@kernel
def unrelated(x):
    return x - 1
"""


def of_a_caller(source, module_name="callee"):
    callee = {"__name__": module_name}
    exec(source, callee)
    caller = {"__name__": "caller", "scaled": callee["scaled"]}
    exec("def outer(x): return scaled(x)", caller)
    return fingerprint(caller["outer"])


@pytest.mark.parametrize(
    "edit", [("= 2,", "= 3,"), ("= 2,", "= 2.0,"), ("[0, 0]", "[0, 5]"), ("TABLE[1]", "TABLE[0]")]
)
def test_it_sees_the_constants_that_a_kernel_freezes(edit):
    assert of_a_caller(SOURCE.replace(*edit)) != of_a_caller(SOURCE)


def test_it_sees_that_a_called_kernel_has_moved_to_another_module():
    assert of_a_caller(SOURCE, "elsewhere") != of_a_caller(SOURCE)


def test_it_ignores_a_kernel_that_is_not_reached():
    assert of_a_caller(SOURCE.replace("x - 1", "x - 2")) == of_a_caller(SOURCE)
