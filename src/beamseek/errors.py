"""How beamseek says that something is wrong."""

import difflib
import inspect
import traceback
import warnings
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names what was received and what is needed."""


class WorkerError(RuntimeError):
    """Workers keep dying, or the cluster is gone. What was finished is stored."""


class BeamseekWarning(UserWarning):
    """The work goes on, but its result deserves a second look."""


def warn(message: str) -> None:
    """Warn at the line of the caller's own code, however deep in the package this is."""
    level = 1
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if frame.f_globals.get("__name__", "").partition(".")[0] not in ("beamseek", "contextlib"):
            break
        level += 1
    warnings.warn(message, BeamseekWarning, stacklevel=level)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(word, known, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(known)}"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module}, which comes with the extra '{extra}' (beamseek[{extra}]): "
            f'run pip install ".[{extra}]" in the beamseek checkout'
        ) from error
