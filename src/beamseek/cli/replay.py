"""Sensing a recording."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from beamseek.cli.file_options import ArraySettings, CalibrationSettings, ReadingSettings, Skip
from beamseek.cli.options import Json, Plot
from beamseek.cli.sensor_options import HardwareSettings, Measures, ModelSettings
from beamseek.errors import InputError, warn

if TYPE_CHECKING:
    from beamseek.hints import Complexes
    from beamseek.model.arrays import Array
    from beamseek.model.radar import Radar
    from beamseek.recordings import Replay
    from beamseek.runs import Trace

_STAGES_WITH_NOISE = 8
_MOST_BY_DEFAULT = 256  # rows or blocks; a few seconds of work


@dataclass(frozen=True)
class StageSettings:
    """How the rows of a recording become stages."""

    stages: Annotated[
        int | None,
        Option(metavar="T", min=1, help="By default one for each snapshot, or 8 with --snr-db."),
    ] = None
    snr_db: Annotated[
        float | None,
        Option(metavar="X", help="Take one snapshot as the channel, and add noise at this SNR."),
    ] = None
    block: Annotated[int, Option(metavar="T", min=1, help="Snapshots in each stage.")] = 1
    stages_per_sweep: Annotated[
        int, Option(metavar="K", min=1, help="Stages that share one row of power readings.")
    ] = 1
    remove_dc: Annotated[bool, Option("--remove-dc", help="Subtract each channel's mean.")] = False

    @property
    def adds_noise(self) -> bool:
        return self.snr_db is not None

    def check_for(self, measures: Measures) -> None:
        """Refuse the options that do not suit this kind of recording, or each other."""
        if measures == "power_db":
            if self.adds_noise or self.block > 1 or self.remove_dc:
                raise InputError(
                    "--snr-db, --block and --remove-dc need complex snapshots, not powers"
                )
        elif self.stages_per_sweep > 1:
            raise InputError("--stages-per-sweep goes with --measures power_db")
        elif self.block > 1 and self.adds_noise:
            raise InputError("give --block or --snr-db, not both")


def replay(
    recording: Annotated[
        list[Path], Argument(help="Full-array snapshots, one to a row; or a file for each channel.")
    ],
    *,
    rx_chains: Annotated[int, Option(metavar="M", help="Beams at each stage.")],
    targets: Annotated[
        str, Option(metavar="L", help="How many, or with --snr-db a range such as 0-4.")
    ] = "1",
    staging: StageSettings,
    model: ModelSettings,
    hardware: HardwareSettings,
    policy: Annotated[
        str | None, Option(metavar="NAME", help="By default pairwise, or bcrb with --snr-db.")
    ] = None,
    goal: Annotated[
        str | None, Option(metavar="WORD", help="Pairwise's: angles (by default), or gain.")
    ] = None,
    seed: Annotated[int, Option(metavar="S", min=0)] = 0,
    as_json: Json = False,
    plot: Plot = None,
    reading: ReadingSettings,
    skip: Skip = 0,
    array: ArraySettings,
    calibration: CalibrationSettings,
) -> None:
    """Sense a full-array recording through a few chains."""
    from beamseek.cli.report import check_plot, report_trace
    from beamseek.policies.registry import make_policy
    from beamseek.recordings import Replay

    check_plot(plot)
    reader = _Reader(recording, reading, skip, staging)
    rx = array.described()
    measures = hardware.measures_with(rx)
    prior = model.prior(targets, measures=measures, adds_noise=staging.adds_noise)

    def radar_with(nominal: "Array") -> "Radar":
        calibrated = calibration.applied_to(nominal.centred() if model.centred else nominal)
        return hardware.radar(
            calibrated,
            prior,
            rx_chains=rx_chains,
            measures=measures,
            snr_db=staging.snr_db,
            array_file=array.array,
        )

    # The radar gives the width of a table of sweeps, whereas snapshots may give the array's size.
    if measures == "power_db":
        if rx is None or not (rx.sectors or hardware.rx_codebook):
            raise InputError(
                "a table of powers needs the beam behind each column: sector patterns as --array, "
                "or --rx-codebook with --elements, --panel or --array"
            )
        staging.check_for(measures)
        radar = radar_with(rx)
        rows = reader.sweeps(radar)
    else:
        staging.check_for(measures)
        rows = reader.snapshots(rx)
        radar = radar_with(rx or array.line(rows.shape[1]))

    usual_policy = "bcrb" if staging.adds_noise and goal is None else "pairwise"
    options = {} if goal is None else {"goal": goal.lower()}
    chosen_policy = make_policy(policy or usual_policy, options, Path())
    setup = Replay(radar, prior, chosen_policy, seed, model.row_interval_s())
    trace = _run(setup, rows, staging)
    report_trace(trace, as_json, plot, recording[0].name)


def _run(setup: "Replay", rows: "Complexes", staging: StageSettings) -> "Trace":
    if setup.radar.measures == "power_db":
        return setup.of_sweeps(rows, staging.stages, staging.stages_per_sweep)
    if staging.adds_noise:
        return setup.with_noise(rows, staging.stages or _STAGES_WITH_NOISE)
    return setup.as_recorded(rows, staging.stages, staging.block)


@dataclass(frozen=True)
class _Reader:
    """Reads as many rows of a recording as the stages need."""

    paths: list[Path]
    reading: ReadingSettings
    skip: int
    staging: StageSettings

    def snapshots(self, rx: "Array | None") -> "Complexes":
        """(snapshots, elements) samples. Without an array, the recording may have any width."""
        # At least the default's rows are read, so that a channel's mean is known well.
        blocks = max(self.staging.stages or 0, _MOST_BY_DEFAULT)
        elements = None if rx is None else rx.elements
        snapshots = self._rows(elements, blocks * self.staging.block, "complex")
        if self.staging.remove_dc:
            if len(snapshots) < 2:
                raise InputError(
                    "--remove-dc needs several snapshots; it would leave nothing of one"
                )
            snapshots = snapshots - snapshots.mean(axis=0)
        return snapshots

    def sweeps(self, radar: "Radar") -> "Complexes":
        """(sweeps, beams) powers in dB. The beams are the radar's sectors or its codewords."""
        beams = radar.rx.elements if radar.rx_codebook is None else radar.rx_codebook.shape[1]
        if self.staging.stages is None:
            most = _MOST_BY_DEFAULT
        else:
            most = (self.staging.stages - 1) // self.staging.stages_per_sweep + 1
        return self._rows(beams, most, "power_db")

    def _rows(self, width: int | None, most: int, measures: Measures) -> "Complexes":
        from beamseek.files.recordings import read_recording, window

        selection = self.reading.selection()
        wanted = window(self.skip, most)
        rows, available = read_recording(self.paths, selection, width, wanted, measures)
        if available > len(rows) and self.staging.stages is None and not self.staging.adds_noise:
            warn(f"using the first {len(rows):,} of {available:,} rows; --stages takes more")
        return rows
