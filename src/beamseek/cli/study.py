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
    """Compare policies over SNRs and many trials."""
    from beamseek.studies.sweep import sweep

    if _conclude(sweep(scenario, out, workers=workers, scheduler=scheduler, progress=True), out):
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
    """List or run the paper's figures and the published benchmark."""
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
    engine, failed = choose_engine(workers, scheduler), False
    for each in names:
        folder = out / each if everything else out
        failed |= _conclude(figures.reproduce(each, folder, trials, train_steps, engine), folder)
        if figures.FIGURES[each].pictured:
            scenario = figures.shipped(each, {})
            for index, table in enumerate(scenario.document.policy):
                paths = [folder / f"stages_{table.name}.{suffix}" for suffix in ("png", "pdf")]
                draw_trace(
                    simulate(scenario, index), paths, f"{scenario.document.title}: {table.label}"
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
    from beamseek.plots.errors import draw_counts, draw_errors
    from beamseek.studies.store import Study

    study = Study(folder)
    paths = draw_errors(study.with_overlay(summary), folder, study.title)
    if study.counting or (summary["count_right"] < 1).any():
        paths += draw_counts(summary, folder, study.title)
    note(f"Saved {', '.join(map(str, paths))}")


def _conclude(summary: "pd.DataFrame", folder: Path) -> bool:
    """Print the last stage and draw the figures. True if any trial failed."""
    import numpy as np

    from beamseek.cli.report import print_table
    from beamseek.studies.store import Study

    def decibels(value: float) -> str:
        return f"{10 * np.log10(value):.1f}" if value > 0 else "-"

    last = summary[summary["stage"] == summary["stage"].max()]
    counting = Study(folder).counting or bool((last["count_right"] < 1).any())
    headings = ("Policy", "SNR (dB)", "MSE (dB rad²)", "95% interval", "Median (°)", "Estimator")
    rows = [
        (
            row["policy"],
            f"{row['snr_db']:g}",
            decibels(row["mse_rad2"]),
            f"{decibels(row['mse_low_rad2'])} to {decibels(row['mse_high_rad2'])}",
            f"{row['median_abs_deg']:.3g}",
            row["estimator"] if (last["estimator"] == "own").any() else "",
            f"{row['count_right']:.1%}" if counting else "",
            f"{row['ospa_deg']:.3g}" if counting else "",
            str(row["failures"] or ""),
        )
        for row in last.to_dict("records")
    ]
    print_table((*headings, "Right count", "OSPA (°)", "Failed"), rows)
    _draw(summary, folder)
    return bool(last["failures"].any())
