"""The loop through files, for a bench that another program drives."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from beamseek.cli.file_options import ReadingSettings
from beamseek.cli.options import Json, Plot, ScenarioFile
from beamseek.errors import InputError, warn

if TYPE_CHECKING:
    from beamseek.sensor import Sensor

StateFile = Annotated[Path, Argument(metavar="STATE", help="A state file, from `beamseek start`.")]
BestBeams = Annotated[
    Path | None,
    Option(metavar="BEAMS", help="Write the best pair of beams for a link: .mat or .npz."),
]


def start(
    scenario: ScenarioFile,
    state: Annotated[Path, Option(metavar="FILE", help="The state file to make.")],
) -> None:
    """Begin a run on your own bench."""
    from beamseek.cli.report import note
    from beamseek.policies.registry import BUILT_IN, describe
    from beamseek.studies.scenario import load_scenario

    loaded = load_scenario(scenario)
    if loaded.document.radar.power is None and loaded.radar.noise_variance is not None:
        warn("radar.power is not given, so it is 1; scene.snr_db is for simulation only")
    policy = loaded.only_policy_spec().policy
    if type(policy) not in BUILT_IN.values() and describe(policy)[1] is None:
        raise InputError(
            f"a state file cannot hold {type(policy).__name__}: each of its attributes must be an "
            "argument of the same name, and the past must come from posterior.history"
        )
    sensor = loaded.sensor(loaded.radar, policy, loaded.document.seed)
    state.parent.mkdir(parents=True, exist_ok=True)
    with _alone(state, must_exist=False):
        if state.exists():
            raise InputError(
                f"{state} exists, and may hold measurements; delete it or use another name"
            )
        sensor.save(state)
    note(f"Started {state}")


def design(
    state: StateFile,
    out: Annotated[Path, Option(metavar="BEAMS", help="Where to write V and W: .mat or .npz.")],
    elapsed_s: Annotated[
        float | None,
        Option(metavar="T", help="For moving targets, the time since the last measurement."),
    ] = None,
) -> None:
    """Write the next beams; until an update they stay the same."""
    from beamseek import Sensor
    from beamseek.cli.report import codeword_lines, note
    from beamseek.files.beams import write_beams

    with _alone(state, out):
        _require_own_file("--out", out, state)
        sensor = Sensor.load(state)
        _let_time_pass(sensor, elapsed_s)
        beams = sensor.design()
        stage = sensor.posterior.stages + 1
        sensor.save(state)  # first, so that beams on disk are always the pending ones
        write_beams(out, beams, sensor.posterior.radar, stage)
    note(f"Wrote stage {stage}'s V {beams.V.shape} and W {beams.W.shape} to {out}")
    for line in codeword_lines(beams, sensor.posterior.radar, "The {} beams are"):
        note(line)


def _require_own_file(option: str, path: Path | None, state: Path) -> None:
    """Before any work, so that a bad name does not come after an update that cannot be repeated."""
    if path is None:
        return
    from beamseek.files.beams import require_beams_name

    if path.exists() and state.exists() and path.samefile(state):
        raise InputError(f"{option} {path} is the state file; the beams need a file of their own")
    require_beams_name(path)


def _write_best_beams(sensor: "Sensor", path: Path | None) -> None:
    from beamseek.cli.report import note
    from beamseek.files.beams import write_beams

    if path is not None:
        posterior = sensor.posterior
        loss_db = posterior.expected_loss_db()
        beams = posterior.best_beams()
        write_beams(path, beams, posterior.radar, posterior.stages, expected_loss_db=loss_db)
        note(f"Wrote the best V and W to {path}; their expected loss is {loss_db:.2f} dB")


def _let_time_pass(sensor: "Sensor", elapsed_s: float | None) -> None:
    """Time passes only before new beams, so that a command that is run twice does no harm."""
    from beamseek import checks

    moving = sensor.posterior.prior.motion is not None
    is_new = sensor.pending is None
    if elapsed_s is None:
        if moving and is_new and sensor.posterior.stages:
            warn("the targets may move, but no time has passed; give --elapsed-s, or 0 for none")
        return
    if not moving:
        raise InputError("--elapsed-s needs a motion in the scenario's [prior]; this run has none")
    checks.non_negative("--elapsed-s", elapsed_s)
    if elapsed_s == 0:
        return
    if is_new:
        sensor.predict(elapsed_s)
    else:
        warn("this stage's beams were designed before, so --elapsed-s is not counted again")


def update(
    state: StateFile,
    measurement: Annotated[
        list[Path],
        Argument(
            help="A file that holds Y, with a row for each receive beam; or a file for each beam."
        ),
    ],
    reading: ReadingSettings,
    as_json: Json = False,
    best_beams: BestBeams = None,
) -> None:
    """Take in what the pending beams measured."""
    from beamseek import Sensor
    from beamseek.cli.report import report_estimate
    from beamseek.files.beams import read_measurement

    _require_own_file("--best-beams", best_beams, state)
    with _alone(state, best_beams):
        sensor = Sensor.load(state)
        if sensor.pending is None:
            raise InputError(
                f"{state} has no pending beams ({sensor.posterior.stages} stages are already "
                "measured); run `beamseek design` before each update"
            )
        radar = sensor.posterior.radar
        selection = reading.selection()
        Y = read_measurement(measurement, selection, sensor.pending, radar)
        sensor.update(sensor.pending, Y)
        # Readings in whole dB do repeat, and complex values never.
        if radar.measures == "complex" and _repeats_the_stage_before(sensor):
            warn(f"{measurement[0]} holds the same numbers as the stage before; is it stale?")
        sensor.save(state)
    sensor.estimate()  # for its warnings
    report_estimate(sensor, as_json)
    _write_best_beams(sensor, best_beams)


def _repeats_the_stage_before(sensor: "Sensor") -> bool:
    import numpy as np

    history = sensor.posterior.history
    return len(history) > 1 and np.array_equal(history[-1].Y, history[-2].Y)


def estimate(
    state: StateFile, as_json: Json = False, plot: Plot = None, best_beams: BestBeams = None
) -> None:
    """Print the estimate so far."""
    from beamseek import Sensor
    from beamseek.cli.report import check_plot, draw_estimate, note, report_estimate

    check_plot(plot)
    _require_own_file("--best-beams", best_beams, state)
    sensor = Sensor.load(state)
    sensor.estimate()  # for its warnings
    report_estimate(sensor, as_json)
    _write_best_beams(sensor, best_beams)
    if plot is not None:
        draw_estimate(sensor.posterior, plot)
        note(f"Saved {plot}")


@contextmanager
def _alone(state: Path, *outputs: Path | None, must_exist: bool = True) -> Iterator[None]:
    """Keep other commands from the state, and clear away what a killed one left half written."""
    from beamseek.files.atomic import exclusively, remove_drafts

    if must_exist and not state.is_file():
        raise InputError(f"{state}: no such file; make a state with `beamseek start`")
    real = state.resolve()  # so that two links to one state share a lock
    lock = real.with_name(f".{real.name}.lock")
    with exclusively(lock, f"{state} is in use by another command"):
        for path in filter(None, (state, *outputs)):
            remove_drafts(path)
        yield
