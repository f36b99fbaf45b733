"""One simulated run."""

from pathlib import Path
from typing import Annotated

from typer import Option

from beamseek.cli.options import Json, Plot, ScenarioFile


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="Where to save the picture.")] = Path(
        "beamseek-demo"
    ),
    as_json: Json = False,
    track: Annotated[bool, Option("--track", help="Follow a moving target instead.")] = False,
) -> None:
    """Find two simulated targets, and draw how it went."""
    from beamseek.studies.scenario import SHIPPED

    name = "track" if track else "demo"
    run(SHIPPED / f"{name}.toml", as_json=as_json, plot=out / f"{name}.png")


def run(scenario: ScenarioFile, as_json: Json = False, plot: Plot = None) -> None:
    """Simulate one run of a scenario, stage by stage."""
    from beamseek.cli.report import check_plot, report_trace
    from beamseek.studies.scenario import load_scenario
    from beamseek.studies.trace import simulate

    check_plot(plot)
    loaded = load_scenario(scenario)
    report_trace(simulate(loaded), as_json, plot, loaded.document.title)
