"""Work as opaque bytes, which only the worker that runs it opens.

Dask's scheduler unpickles whatever it is handed, and so would need the user's own policy too.
These pickles pass from the caller to the caller's own workers, and are never stored.
"""

import pickle
import sys
from collections.abc import Callable, Collection
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import cloudpickle

from beamseek import __version__
from beamseek.errors import InputError

Task = Callable[[], Any]


def sealed(task: Task, modules: Collection[str]) -> bytes:
    """The task, with the code that it needs from a notebook, from `__main__`, and from those of
    `modules` that are a user's own files. Code that cannot be pickled is left to be imported."""
    with ExitStack() as stack, suppress(Exception):
        registered = cloudpickle.list_registry_pickle_by_value()
        for name in filter(_is_a_loose_file, set(modules) - registered):
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        return bytes(cloudpickle.dumps(task))
    try:
        return bytes(cloudpickle.dumps(task))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"a policy cannot be sent to other processes ({error}); make what it holds "
            "picklable, or use one worker"
        ) from error


def run_parcel(parcel: bytes, version: str) -> Any:
    if version != __version__:
        raise InputError(f"a worker has beamseek {__version__}; it needs {version}, as here")
    try:
        task = pickle.loads(parcel)
    except ImportError as error:
        raise InputError(
            f"a worker cannot import what a policy needs ({error}); install that where the "
            "workers run, or put it on their PYTHONPATH"
        ) from None
    return task()


def _is_a_loose_file(module: str) -> bool:
    """Whether the module is neither beamseek's nor installed, so that a worker may lack it."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None or module.partition(".")[0] == "beamseek":
        return False
    return not {"site-packages", "dist-packages"} & set(Path(file).parts)
