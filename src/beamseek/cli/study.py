"""Monte Carlo studies and their figures."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from beamseek.cli.options import ScenarioFile, Scheduler, Workers
from beamseek.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def sweep(
    scenario: ScenarioFile,
    out: Annotated[Path, Option(metavar="DIR", help="The study's folder; a stopped run resumes.")],
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Compare policies over many trials, at each SNR and along any further axes."""
    from beamseek.studies.engines import choose_engine
    from beamseek.studies.scenario import load_scenario
    from beamseek.studies.sweep import run_study

    loaded = load_scenario(scenario)
    engine = choose_engine(workers, scheduler)
    if _conclude(run_study(loaded, out, engine, progress=True), out):
        raise Exit(1)


def reproduce(
    name: Annotated[
        str | None, Argument(help="A figure, or 'all'. Leave it out for a list.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="The study's folder.")] = None,
    trials: Annotated[int | None, Option(metavar="N", help="For each policy and SNR.")] = None,
    train_steps: Annotated[
        int | None, Option(metavar="N", min=0, help="For each LSTM; 0 leaves their curves out.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """List or run the paper's figures, the published benchmark, tracking and a panel."""
    from beamseek import reproduce as figures
    from beamseek.cli.report import draw_trace, note, print_table
    from beamseek.studies.engines import choose_engine
    from beamseek.studies.trace import simulate

    if name is None:
        print_table(("Name", "Figure"), figures.titles().items())
        note("Run one with `beamseek reproduce NAME --out DIR`, or every one with the name 'all'.")
        return
    everything = name.lower() == "all"
    names = list(figures.FIGURES) if everything else [figures.known_figure(name)]
    if out is None:
        raise InputError("reproduce needs --out DIR, the folder for its results")
    engine = choose_engine(workers, scheduler)
    failed = False
    for each in names:
        folder = out / each if everything else out
        failed |= _conclude(figures.reproduce(each, folder, trials, train_steps, engine), folder)
        if figures.FIGURES[each].pictured:
            scenario = figures.shipped(each, {})
            for index, table in enumerate(scenario.document.policy):
                paths = [folder / f"stages_{table.name}.{suffix}" for suffix in ("png", "pdf")]
                draw_trace(
                    simulate(scenario, index),
                    paths,
                    f"{scenario.document.title}\n{table.label or table.name}, in one run",
                )
                note(f"Saved {', '.join(map(str, paths))}")
    if failed:
        raise Exit(1)


def plot(folder: Annotated[Path, Argument(metavar="DIR", help="A study's folder.")]) -> None:
    """Redraw a stored study, finished or not, as PNG and PDF."""
    from beamseek.studies.store import Study
    from beamseek.studies.summary import summarise

    _draw(summarise(Study(folder))[0], folder)


def _draw(summary: "pd.DataFrame", folder: Path) -> None:
    from beamseek.cli.report import note
    from beamseek.studies.pictures import draw_study
    from beamseek.studies.store import Study

    if paths := draw_study(Study(folder), summary):
        note(f"Saved {', '.join(map(str, paths))}")


def _conclude(summary: "pd.DataFrame", folder: Path) -> bool:
    """Print the last stage and draw the figures. True if any trial failed."""
    from beamseek.cli.summary import print_summary
    from beamseek.studies.store import Study

    print_summary(Study(folder), summary)
    _draw(summary, folder)
    return bool(summary["failures"].any())
