"""Where work runs: in this process, in a local pool, or on a Dask cluster.

Work travels as opaque bytes, which only the worker that runs it opens. Dask's scheduler unpickles
whatever it is handed, and so would need the user's own policy too. These pickles pass from the
caller to the caller's own workers, and are never stored.
"""

import math
import os
import pickle
import signal
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Collection, Generator, Hashable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import cloudpickle

from beamseek import __version__, checks
from beamseek.errors import InputError, WorkerError, import_extra, warn

_Key = TypeVar("_Key", bound=Hashable)
_ATTEMPTS = 4
_IDLE_SECONDS = 5.0  # without any worker, after which a sweep says what it is waiting for
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

Task = Callable[[], Any]


class Pool(NamedTuple):
    submit: Callable[[Task, Collection[str]], "Future[Any]"]  # and the modules that it needs
    size: Callable[[], int]


Executor = Callable[[], AbstractContextManager[Pool]]


def choose_executor(workers: int | None, scheduler: str | None) -> Executor:
    if scheduler is not None:
        if workers is not None:
            raise InputError("give workers or a scheduler, not both: a cluster has its own workers")
        import_extra("distributed", "cluster", "a Dask scheduler")
        return lambda: _cluster(scheduler)
    import loky

    count = loky.cpu_count() if workers is None else checks.whole("workers", workers, 1, 1024)
    return _this_process if count == 1 else lambda: _processes(count)


def run_all(
    executor: Executor, jobs: Iterable[_Key], task: Callable[[_Key], Task], modules: Collection[str]
) -> Generator[tuple[_Key, Any], None, None]:
    """Each job with its result, as they finish. A job whose worker dies is run again.

    `modules` define the classes of the tasks' policies.
    """
    waiting = deque(jobs)
    deaths = Counter[_Key]()
    while waiting:
        running: dict[Future[Any], _Key] = {}
        try:
            with executor() as pool:
                while waiting or running:
                    # A job that has been near two deaths runs alone, to find which one kills.
                    suspects = any(
                        deaths[job] > 1 for job in (*running.values(), *islice(waiting, 1))
                    )
                    size = pool.size()
                    while waiting and len(running) < (1 if suspects else size):
                        running[pool.submit(task(waiting[0]), modules)] = waiting[0]
                        waiting.popleft()
                    for future in wait(running, 1.0, FIRST_COMPLETED).done:
                        result = future.result()
                        yield running.pop(future), result
        except ImportError as error:
            if error.name != "beamseek":
                raise
            raise InputError(error.msg) from None
        except BrokenExecutor as error:
            deaths.update(running.values() or [waiting[0]])
            waiting.extendleft(running.values())
            job, count = deaths.most_common(1)[0]
            if count >= _ATTEMPTS:
                raise WorkerError(f"{job} ended its worker {count} times ({error})") from error


@contextmanager
def _this_process() -> Iterator[Pool]:
    def submit(task: Task, modules: Collection[str]) -> "Future[Any]":
        future: Future[Any] = Future()
        future.set_result(task())
        return future

    yield Pool(submit, lambda: 1)


@contextmanager
def _processes(count: int) -> Iterator[Pool]:
    import loky

    executor = loky.ProcessPoolExecutor(
        count, initializer=_follow, initargs=(os.getpid(),), env=dict.fromkeys(_THREADS, "1")
    )

    def submit(task: Task, modules: Collection[str]) -> "Future[Any]":
        # A local worker has this process's sys.path, so it imports the modules for itself.
        future: Future[Any] = executor.submit(_runner(), _pickled(task, ()), __version__)
        return future

    try:
        yield Pool(submit, lambda: 2 * count)
    finally:
        executor.shutdown(kill_workers=True)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even by `kill -9`."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":  # where the parent is a launcher, and its number never changes
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    import distributed

    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({error}); start one with `dask scheduler`"
        ) from error
    with client:
        executor = client.get_executor(pure=False)

        def submit(task: Task, modules: Collection[str]) -> "Future[Any]":
            future: Future[Any] = executor.submit(_runner(), _pickled(task, modules), __version__)
            return future

        patient_until = time.monotonic() + _IDLE_SECONDS

        def size() -> int:
            nonlocal patient_until
            if client.status != "running":
                raise WorkerError(f"lost the Dask scheduler at {address}")
            threads: int = sum(client.nthreads().values())
            if threads:
                patient_until = time.monotonic() + _IDLE_SECONDS
            elif time.monotonic() > patient_until:
                patient_until = math.inf
                warn(
                    f"the Dask scheduler at {address} has no workers, so the sweep waits for some; "
                    f"start one with `dask worker {address}`"
                )
            return 2 * max(threads, 1)

        try:
            yield Pool(submit, size)
        except (distributed.KilledWorker, CancelledError) as error:
            raise WorkerError(f"the cluster at {address} could not finish: {error}") from error
        finally:
            executor.shutdown(wait=False)


def _pickled(task: Task, modules: Collection[str]) -> bytes:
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


def _runner() -> Callable[[bytes, str], Any]:
    """What a worker calls. As a local function it travels whole, so it needs no beamseek to start.

    Its complaints are ImportErrors with the name "beamseek", since it may not have our own classes.
    """

    def run(pickled: bytes, version: str) -> Any:
        try:
            found = f"beamseek {import_module('beamseek').__version__}"
        except (ImportError, AttributeError) as error:
            found = f"no beamseek that it can import ({error})"
        if found != f"beamseek {version}":
            message = f"a worker has {found}; it needs {version}, as here"
            raise ImportError(message, name="beamseek")
        try:
            task = pickle.loads(pickled)
        except (ImportError, AttributeError) as error:
            raise ImportError(
                f"a worker cannot import what a policy needs ({error}); install that where the "
                "workers run, or put it on their PYTHONPATH",
                name="beamseek",
            ) from None
        return task()

    return run


def _is_a_loose_file(module: str) -> bool:
    """Whether the module is neither beamseek's nor installed, so that a worker may lack it."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None or module.partition(".")[0] == "beamseek":
        return False
    return not {"site-packages", "dist-packages"} & set(Path(file).parts)
