"""Where work runs: in this process, in a local pool, or on a Dask cluster."""

import os
import signal
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import AbstractContextManager, contextmanager
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from beamseek import __version__, checks
from beamseek.errors import InputError, WorkerError, import_extra

_Key = TypeVar("_Key", bound=Hashable)
_ATTEMPTS = 4
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class Pool(NamedTuple):
    submit: Callable[..., "Future[Any]"]
    size: Callable[[], int]


Engine = Callable[[], AbstractContextManager[Pool]]


def choose_engine(workers: int | None, scheduler: str | None) -> Engine:
    if scheduler is not None:
        if workers is not None:
            raise InputError("give workers or a scheduler, not both: a cluster has its own workers")
        import_extra("distributed", "cluster", "a Dask scheduler")
        return lambda: _cluster(scheduler)
    import loky

    count = loky.cpu_count() if workers is None else checks.whole("workers", workers, 1, 1024)
    return _this_process if count == 1 else lambda: _processes(count)


def run_all(
    engine: Engine, jobs: Iterable[_Key], task: Callable[[_Key], Callable[[], Any]]
) -> Generator[tuple[_Key, Any], None, None]:
    """Each job with its result, as they finish. A job whose worker dies is run again."""
    waiting, deaths = deque(jobs), Counter[_Key]()
    while waiting:
        running: dict[Future[Any], _Key] = {}
        try:
            with engine() as pool:
                while waiting or running:
                    # A job that has been near two deaths runs alone, to find which one kills.
                    suspects = any(
                        deaths[job] > 1 for job in (*running.values(), *islice(waiting, 1))
                    )
                    while waiting and len(running) < (1 if suspects else pool.size()):
                        running[pool.submit(task(waiting[0]))] = waiting[0]
                        waiting.popleft()
                    for future in wait(running, 1.0, FIRST_COMPLETED).done:
                        result = future.result()
                        yield running.pop(future), result
        except BrokenExecutor as error:
            deaths.update(running.values() or [waiting[0]])
            waiting.extendleft(running.values())
            job, count = deaths.most_common(1)[0]
            if count >= _ATTEMPTS:
                raise WorkerError(f"{job} ended its worker {count} times ({error})") from error


@contextmanager
def _this_process() -> Iterator[Pool]:
    def submit(task: Callable[[], Any]) -> "Future[Any]":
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
    try:
        yield Pool(executor.submit, lambda: 2 * count)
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

        def size() -> int:
            if client.status != "running":
                raise WorkerError(f"lost the Dask scheduler at {address}")
            return 2 * max(sum(client.nthreads().values()), 1)

        try:
            yield Pool(lambda task: executor.submit(_on_worker, task, __version__), size)
        except (distributed.KilledWorker, CancelledError) as error:
            raise WorkerError(f"the cluster at {address} could not finish: {error}") from error
        finally:
            executor.shutdown(wait=False)


def _on_worker(task: Callable[[], Any], version: str) -> Any:
    if version != __version__:
        raise InputError(f"a Dask worker has beamseek {__version__}; it needs {version}, as here")
    return task()
