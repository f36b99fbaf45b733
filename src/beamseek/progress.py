"""A progress bar on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

_LOG_SECONDS = 30


@contextmanager
def progress_bar(title: str, done: int, total: int, show: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function that counts more work as done. A log file gets a line now and then."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    started = logged = time.monotonic()
    with Progress(
        *columns,
        TimeRemainingColumn(),
        "left",
        console=console,
        disable=not show,
        speed_estimate_period=3600,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(title, total=total, completed=done)

        def advance(amount: int) -> None:
            nonlocal logged
            bar.advance(task, amount)
            now = time.monotonic()
            reached = bar.tasks[0].completed
            if show and not console.is_terminal and now - logged > _LOG_SECONDS:
                left = timedelta(
                    seconds=round((now - started) * (total - reached) / (reached - done))
                )
                console.out(f"{title} {reached:.0f}/{total}, {left} left", highlight=False)
                logged = now

        yield advance
