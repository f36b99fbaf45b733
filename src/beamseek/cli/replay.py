"""Sensing a recording."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from beamseek.cli.file_options import ArraySettings, CalibrationSettings, ReadingSettings, Skip
from beamseek.cli.options import Json, Plot
from beamseek.cli.sensor_options import HardwareSettings, Measures, ModelSettings, listed_elements
from beamseek.errors import InputError, warn

if TYPE_CHECKING:
    from beamseek.files.recordings import Recording
    from beamseek.model.arrays import Array
    from beamseek.model.radar import Radar

_MOST_BY_DEFAULT = 256  # rows or blocks; a few seconds of work
_TABLE_START = b"stage,time_s,angle_deg"


@dataclass(frozen=True)
class StageSettings:
    """Which parts of a recording are used, and how its rows become stages."""

    stages: Annotated[
        int | None,
        Option(
            metavar="T",
            min=1,
            help="The number of stages. By default it is one for each row or block, up to 256, "
            "or 8 with --snr-db.",
        ),
    ] = None
    snr_db: Annotated[
        float | None,
        Option(metavar="X", help="Take one snapshot as the channel, and add noise at this SNR."),
    ] = None
    block: Annotated[
        int, Option(metavar="T", min=1, help="The number of snapshots in each stage.")
    ] = 1
    stages_per_sweep: Annotated[
        int,
        Option(
            metavar="K", min=1, help="The number of stages that share one sweep of power readings."
        ),
    ] = 1
    remove_dc: Annotated[
        bool,
        Option(
            "--remove-dc",
            help="Subtract each channel's mean. This also removes a source whose phase stands "
            "still.",
        ),
    ] = False
    drop_elements: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help="Leave out these dead elements, counted from 0. The others keep their places "
            "and their numbers.",
        ),
    ] = None


def replay(
    recording: Annotated[
        list[Path],
        Argument(
            help="A file with a row for each snapshot of all elements, or a file for each channel."
        ),
    ],
    *,
    rx_chains: Annotated[
        int, Option(metavar="M", help="The number of receive beams at each stage.")
    ],
    targets: Annotated[
        str,
        Option(
            metavar="L", help="The number of targets. With --snr-db it may be a range, such as 0-4."
        ),
    ] = "1",
    staging: StageSettings,
    model: ModelSettings,
    hardware: HardwareSettings,
    policy: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The policy that picks the beams. By default it is pairwise, or bcrb with "
            "--snr-db.",
        ),
    ] = None,
    goal: Annotated[
        str | None,
        Option(
            metavar="WORD", help="The goal of the pairwise policy: angles (the default) or gain."
        ),
    ] = None,
    seed: Annotated[int, Option(metavar="S", min=0, help="The seed of all random numbers.")] = 0,
    as_json: Json = False,
    plot: Plot = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write every stage's estimate to this CSV file.")
    ] = None,
    reading: ReadingSettings,
    skip: Skip = 0,
    array: ArraySettings,
    calibration: CalibrationSettings,
) -> None:
    """Sense a full-array recording through a few chains."""
    from beamseek.cli.report import check_plot, note, report_trace
    from beamseek.model.radar import beam_names
    from beamseek.policies.registry import make_policy
    from beamseek.recordings import Staging, recorded_columns, replayed, stage_table
    from beamseek.runs import streams
    from beamseek.sensor import Sensor

    check_plot(plot)
    _check_out(out)
    adds_noise = staging.snr_db is not None
    reader = _Reader(recording, reading, skip, staging)
    rx = array.described()
    measures = hardware.measures_with(rx)
    prior = model.prior(targets, measures=measures, adds_noise=adds_noise)
    plan = Staging(
        stages=staging.stages,
        block=staging.block,
        stages_per_sweep=staging.stages_per_sweep,
        interval_s=model.row_interval_s(),
        remove_dc=staging.remove_dc,
        add_noise=adds_noise,
        seed=seed,
    )
    dead = listed_elements("--drop-elements", staging.drop_elements)

    def radar_with(nominal: "Array") -> "Radar":
        return hardware.radar(
            calibration.applied_to(nominal.centred() if model.centred else nominal),
            prior,
            rx_chains=rx_chains,
            measures=measures,
            snr_db=staging.snr_db,
            array_file=array.array,
            dead=dead,
        )

    # The radar gives the width of a table of sweeps, whereas snapshots may give the array's size.
    if measures == "power_db":
        if rx is None or not (rx.sectors or hardware.rx_codebook):
            raise InputError(
                "a table of powers needs the beam behind each column: sector patterns as --array, "
                "or --rx-codebook with --elements, --panel or --array"
            )
        if dead:
            raise InputError("--drop-elements needs complex snapshots, not powers")
        plan.check_for(is_power=True)
        radar = radar_with(rx)
        read = reader.sweeps(recorded_columns(radar), beam_names(radar, "rx"))
    else:
        plan.check_for(is_power=False)
        read = reader.snapshots(rx)
        if read.skips_an_element and array.array is None and array.panel is None:
            warn(
                "the columns' numbers skip an element, and the line has closed the gap; for a dead "
                "one, read all the columns and give --drop-elements, or else give --array"
            )
        radar = radar_with(rx or array.line(read.snapshots.shape[1]))
        alive = [k for k in range(read.snapshots.shape[1]) if k not in dead]
        read = read._replace(snapshots=read.snapshots[:, alive])

    usual_policy = "bcrb" if adds_noise and goal is None else "pairwise"
    options = {} if goal is None else {"goal": goal.lower()}
    chosen_policy = make_policy(policy or usual_policy, options, Path())
    sensor = Sensor(radar, prior, chosen_policy, seed=streams(seed, 0)[2])
    trace = replayed(sensor, read, plan)
    report_trace(trace, as_json, plot, recording[0].name)
    if out is not None:
        from beamseek.files.export import write_csv  # pandas is slow to import

        write_csv(out, stage_table(trace))
        note(f"Saved {out}")


def _check_out(path: Path | None) -> None:
    """Before the work. Only an earlier table of stages is replaced, and never a recording."""
    if path is None:
        return
    if path.suffix.lower() != ".csv":
        raise InputError(f"--out {path} must end in .csv")
    if path.exists():
        with path.open("rb") as stream:
            if stream.read(len(_TABLE_START)) != _TABLE_START:
                raise InputError(f"--out {path} exists and is no table of stages; use another name")


@dataclass(frozen=True)
class _Reader:
    """Reads as many rows of a recording as the stages need."""

    paths: list[Path]
    reading: ReadingSettings
    skip: int
    staging: StageSettings

    def snapshots(self, rx: "Array | None") -> "Recording":
        """Without an array, the recording may have any width."""
        # At least the default's rows are read, so that a channel's mean is known well.
        blocks = max(self.staging.stages or 0, _MOST_BY_DEFAULT)
        elements = None if rx is None else rx.elements
        return self._rows(elements, blocks * self.staging.block, "complex", ())

    def sweeps(self, beams: int, names: tuple[str, ...]) -> "Recording":
        if self.staging.stages is None:
            most = _MOST_BY_DEFAULT
        else:
            most = (self.staging.stages - 1) // self.staging.stages_per_sweep + 1
        return self._rows(beams, most, "power_db", names)

    def _rows(
        self, width: int | None, most: int, measures: Measures, names: tuple[str, ...]
    ) -> "Recording":
        from beamseek.files.recordings import read_recording, window

        selection = self.reading.selection()
        wanted = window(self.skip, most)
        read = read_recording(self.paths, selection, width, wanted, measures, names)
        is_cut = read.available > most == len(read.snapshots)
        if is_cut and self.staging.stages is None and self.staging.snr_db is None:
            warn(f"using the first {most:,} of {read.available:,} rows; --stages takes more")
        return read
