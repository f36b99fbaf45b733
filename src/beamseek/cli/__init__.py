"""The `beamseek` command. Each command imports the numerical stack only when it runs."""

import gc
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from beamseek import __version__
from beamseek.cli import bench, calibrate, replay, simulation
from beamseek.cli.options import with_groups_expanded
from beamseek.errors import BeamseekWarning, InputError, WorkerError

_INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # Python's 700 spends a fifth of a short command on imports

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    simulation.demo,
    simulation.run,
    replay.replay,
    calibrate.calibrate,
    simulation.sweep,
    simulation.reproduce,
    simulation.plot,
    simulation.train,
    bench.start,
    bench.design,
    bench.update,
    bench.estimate,
):
    app.command()(with_groups_expanded(_command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"beamseek {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Active sensing with antenna arrays. Start with `beamseek demo`."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input ends it with one line and status 2, and other trouble with 1."""
    for stream in (sys.stdout, sys.stderr):  # a console that lacks ° or ± must not stop the run
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    whole_process = arguments is None
    if arguments is None:
        arguments = sys.argv[1:]
    if whole_process:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    with _each_message_once():
        status = _run(arguments or ["--help"])
    if whole_process:
        gc.freeze()  # every file is closed, so there is no need to search for garbage on exit
    sys.exit(status)


@contextmanager
def _each_message_once() -> Iterator[None]:
    """Print the warnings, and the notes on beamseek's log, as plain lines on standard error."""
    said = set()

    def is_new(message: str) -> bool:
        new = message not in said
        said.add(message)
        return new

    def show_warning(message: Any, *_: Any, **__: Any) -> None:
        if is_new(str(message)):
            _say("warning", message)

    log = logging.getLogger("beamseek")
    notes = logging.StreamHandler(sys.stderr)
    notes.addFilter(lambda record: is_new(record.getMessage()))
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(notes)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", BeamseekWarning)
            warnings.showwarning = show_warning
            yield
    finally:
        log.removeHandler(notes)
        log.setLevel(level)


def _run(arguments: list[str]) -> int:
    try:
        status = app(arguments, prog_name="beamseek", standalone_mode=False) or 0
    except (InputError, OSError, WorkerError) as error:
        _say("error", error)
        paths = FileNotFoundError | FileExistsError | IsADirectoryError | NotADirectoryError
        return 2 if isinstance(error, InputError | paths) else 1
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer does not export its usage errors
            raise
        _say("error", f"{error.format_message()} See --help.")
        return 2
    if status == _INTERRUPTED and arguments[0] in ("sweep", "reproduce", "train"):
        _say("stopped", "what was finished is kept, and the same command goes on from there")
    return int(status)


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr)
