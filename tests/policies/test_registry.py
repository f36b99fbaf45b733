"""Naming a policy, and making it again."""

import json
import sys
from collections import OrderedDict
from pathlib import Path

import numpy as np
import pytest
from own_policies import Sweeper

from beamseek.policies.registry import describe, make_policy

SOURCE = """
import sys
print("running", file=sys.stderr)
class Mine:
    def __init__(self, k=0, K=0): self.k, self.K = k, K
    def design(self, posterior, rng): ...
"""


@pytest.mark.parametrize(
    "value",
    [{1: 2.0, (3, 4): [5]}, (1, [2, (3,)]), {"$tuple": [1]}, {"a": None}, [True, "b"]],
    ids=str,
)
def test_options_come_back_exactly(value):
    name, options = json.loads(json.dumps(describe(Sweeper(value))))
    assert repr(make_policy(name, options, Path()).stride) == repr(value)


@pytest.mark.parametrize("value", [{1, 2}, np.arange(2), OrderedDict(a=1), [1j]], ids=str)
def test_other_options_are_not_described(value):
    assert describe(Sweeper(value))[1] is None


@pytest.mark.parametrize("module", ["beside_a_state", "a_package.inside"])
def test_a_file_is_named_before_it_runs(module, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    source = tmp_path.joinpath(*module.split(".")).with_suffix(".py")
    source.parent.mkdir(exist_ok=True)
    source.write_text(SOURCE)
    for _ in range(2):
        policy = make_policy(f"{module}:Mine", {"k": 1, "K": 2}, tmp_path)
    notice, own_output = capsys.readouterr().err.splitlines()
    assert repr(str(source)) in notice
    assert (own_output, policy.k, policy.K) == ("running", 1, 2)
