"""What the two ways of compiling have in common: Numba's options, and the notices to the user."""

import math
import sys
import time
from types import FunctionType
from typing import Any

# Sums may be reordered, so that loops vectorise; NaN and infinity keep their meaning.
OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
}

_QUIET_SECONDS = 2.0  # after a notice, so that a run of short compilations shares one line
_last_notice = -math.inf


def announce_compiling(function: FunctionType) -> None:
    _announce(f"compiling {function.__module__.removeprefix('beamseek.')}")


def announce_waiting() -> None:
    """Only as a process's first notice, since a sweep has many workers that wait many times."""
    if _last_notice == -math.inf:
        _announce("waiting for another process that is compiling")


def _announce(activity: str) -> None:
    global _last_notice
    if time.monotonic() - _last_notice > _QUIET_SECONDS and sys.stderr is not None:
        _last_notice = time.monotonic()
        print(f"beamseek: {activity} (first use only)", file=sys.stderr, flush=True)
