"""Sensing a recording."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from beamseek.cli import reading, sensing
from beamseek.cli.options import Json, Plot
from beamseek.errors import InputError, warn

if TYPE_CHECKING:
    from beamseek.hints import Complexes
    from beamseek.model.array import Array
    from beamseek.model.radar import Radar
    from beamseek.studies.replay import Replay
    from beamseek.studies.trace import Trace

_STAGES_WITH_NOISE = 8
_MOST_BY_DEFAULT = 256  # rows or blocks; a few seconds of work


def replay(
    context: Context,
    recording: Annotated[
        list[Path], Argument(help="Full-array snapshots, one to a row; or a file for each channel.")
    ],
    rx_chains: Annotated[int, Option(metavar="M", help="Beams at each stage.")],
    targets: sensing.Targets = "1",
    stages: Annotated[
        int | None,
        Option(metavar="T", min=1, help="By default one for each snapshot, or 8 with --snr-db."),
    ] = None,
    snr_db: Annotated[
        float | None,
        Option(metavar="X", help="Take one snapshot as the channel, and add noise at this SNR."),
    ] = None,
    block: Annotated[int, Option(metavar="T", min=1, help="Snapshots in each stage.")] = 1,
    stages_per_sweep: Annotated[
        int, Option(metavar="K", min=1, help="Stages that share one row of power readings.")
    ] = 1,
    remove_dc: Annotated[bool, Option("--remove-dc", help="Subtract each channel's mean.")] = False,
    range_deg: sensing.Range = (-60, 60),
    elevation_range_deg: sensing.ElevationRange = None,
    gains: sensing.Gains = None,
    density: sensing.Density = None,
    rate_deg_s: sensing.Rate = None,
    rate_drift_deg_s: sensing.RateDrift = None,
    jump_probability: sensing.Jump = None,
    interval_s: sensing.Interval = None,
    mismatch: sensing.Mismatch = None,
    measures: sensing.Measures = None,
    rx_wiring: sensing.Wiring = None,
    rx_codebook: sensing.Codebook = None,
    rx_codebook_variable: sensing.CodebookVariable = None,
    phase_only: sensing.PhaseOnly = False,
    phase_bits: sensing.PhaseBits = None,
    policy: Annotated[
        str | None, Option(metavar="NAME", help="By default pairwise, or bcrb with --snr-db.")
    ] = None,
    seed: Annotated[int, Option(metavar="S", min=0)] = 0,
    as_json: Json = False,
    plot: Plot = None,
    variable: reading.Variable = None,
    columns: reading.Columns = None,
    where: reading.Where = None,
    axes: reading.Axes = None,
    parts: reading.Parts = None,
    sample_format: reading.SampleFormat = None,
    skip: reading.Skip = 0,
    elements: reading.Elements = None,
    panel: reading.Panel = None,
    spacing_wavelengths: reading.Spacing = None,
    array: reading.ArrayFile = None,
    carrier_hz: reading.Carrier = None,
    array_variable: reading.ArrayVariable = None,
    array_columns: reading.ArrayColumns = None,
    array_where: reading.ArrayWhere = None,
    array_unit: reading.ArrayUnit = None,
    array_frame: reading.ArrayFrame = None,
    calibration: reading.CalibrationFile = None,
    calibration_meaning: reading.CalibrationMeaning = None,
    calibration_unit: reading.CalibrationUnit = None,
    calibration_variable: reading.CalibrationVariable = None,
    calibration_columns: reading.CalibrationColumns = None,
    calibration_where: reading.CalibrationWhere = None,
) -> None:
    """Sense a full-array recording through a few chains."""
    from beamseek import checks
    from beamseek.cli.report import check_plot, report_trace
    from beamseek.files.selection import one_of
    from beamseek.policies.registry import make_policy
    from beamseek.studies.replay import Replay

    check_plot(plot)
    given = context.params | {"recording": recording}
    rx = reading.array_from(given)
    measures = one_of("--measures", measures, ("complex", "power_db"))
    is_power = measures == "power_db" or (measures is None and rx is not None and rx.sectors)
    prior = sensing.prior_from(
        given, "constant" if is_power or snr_db is not None else "fluctuating"
    )
    if is_power:
        radar = sensing.radar_from(given, _beam_former(given, rx), prior, "power_db")
        rows = _sweeps(given, radar)
    else:
        rows = _snapshots(given, rx)
        rx = reading.calibrated(rx or reading.line_from(given, rows.shape[1]), given)
        radar = sensing.radar_from(given, rx, prior, "complex")
    chosen = make_policy(policy or ("pairwise" if snr_db is None else "bcrb"), {}, Path())
    interval = 1.0 if interval_s is None else checks.positive("--interval-s", interval_s)
    trace = _run(Replay(radar, prior, chosen, seed, interval), rows, given)
    report_trace(trace, as_json, plot, recording[0].name)


def _run(replay: "Replay", rows: "Complexes", given: Mapping[str, Any]) -> "Trace":
    if replay.radar.measures == "power_db":
        return replay.of_sweeps(rows, given["stages"], given["stages_per_sweep"])
    if given["snr_db"] is None:
        return replay.as_recorded(rows, given["stages"], given["block"])
    return replay.with_noise(rows, given["stages"] or _STAGES_WITH_NOISE)


def _snapshots(given: Mapping[str, Any], rx: "Array | None") -> "Complexes":
    if given["stages_per_sweep"] > 1:
        raise InputError("--stages-per-sweep goes with --measures power_db")
    if given["block"] > 1 and given["snr_db"] is not None:
        raise InputError("give --block or --snr-db, not both")
    # At least the default's rows are read, so that a channel's mean is known well.
    most = max(given["stages"] or 0, _MOST_BY_DEFAULT) * given["block"]
    snapshots = _rows(given, None if rx is None else rx.elements, most, "complex")
    if given["remove_dc"] and len(snapshots) < 2:
        raise InputError("--remove-dc needs several snapshots; it would leave nothing of one")
    return snapshots - snapshots.mean(axis=0) if given["remove_dc"] else snapshots


def _beam_former(given: Mapping[str, Any], rx: "Array | None") -> "Array":
    """The array behind a table of sweeps, whose columns are its sectors or its codewords."""
    if rx is None or not (rx.sectors or given["rx_codebook"]):
        raise InputError(
            "a table of powers needs the beam behind each column: sector patterns as --array, "
            "or --rx-codebook with --elements, --panel or --array"
        )
    if given["snr_db"] is not None or given["block"] > 1 or given["remove_dc"]:
        raise InputError("--snr-db, --block and --remove-dc need complex snapshots, not powers")
    return reading.calibrated(rx, given)


def _sweeps(given: Mapping[str, Any], radar: "Radar") -> "Complexes":
    beams = radar.rx.elements if radar.rx_codebook is None else radar.rx_codebook.shape[1]
    needed = -(-(given["stages"] or 0) // given["stages_per_sweep"])
    return _rows(given, beams, needed or _MOST_BY_DEFAULT, "power_db")


def _rows(given: Mapping[str, Any], width: int | None, most: int, measures: str) -> "Complexes":
    from beamseek.files.matrix import read_recording, window

    selection = reading.selection_from(given)
    wanted = window(given["skip"], most)
    rows, available = read_recording(given["recording"], selection, width, wanted, measures)
    if available > len(rows) and given["stages"] is None and given["snr_db"] is None:
        warn(f"using the first {len(rows):,} of {available:,} rows; --stages takes more")
    return rows
