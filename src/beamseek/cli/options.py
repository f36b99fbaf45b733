"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ScenarioFile = Annotated[Path, Argument(metavar="SCENARIO", help="A scenario file (TOML).")]
StateFile = Annotated[Path, Argument(metavar="STATE", help="A state file, from `beamseek start`.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of a table.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Save a picture (.png, .pdf or .svg).")]
Workers = Annotated[
    int | None, Option(metavar="N", help="Local processes; by default one for each core.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
]
