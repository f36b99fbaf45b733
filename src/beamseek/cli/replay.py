"""Sensing a recording."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from beamseek.cli import reading
from beamseek.cli.options import Json, Plot
from beamseek.errors import InputError, warn

_MOST_BY_DEFAULT = 256


def replay(
    context: Context,
    recording: Annotated[
        list[Path], Argument(help="Full-array snapshots, one to a row; or a file for each channel.")
    ],
    rx_chains: Annotated[int, Option(metavar="M", help="Beams at each stage.")],
    targets: Annotated[str, Option(metavar="L", help="How many, or a range such as 0-4.")] = "1",
    stages: Annotated[
        int | None,
        Option(metavar="T", help="By default one for each snapshot, or 8 with --snr-db."),
    ] = None,
    snr_db: Annotated[
        float | None,
        Option(
            metavar="X", help="Take one snapshot as the channel, and add fresh noise at this SNR."
        ),
    ] = None,
    range_deg: Annotated[tuple[float, float], Option(metavar="LO HI", help="Where to look.")] = (
        -60,
        60,
    ),
    policy: Annotated[
        str | None, Option(metavar="NAME", help="By default pairwise, or bcrb with --snr-db.")
    ] = None,
    seed: Annotated[int, Option(metavar="S")] = 0,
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
    from beamseek import Prior, Radar
    from beamseek.cli.report import check_plot, report_trace
    from beamseek.files.matrix import read_recording, window
    from beamseek.policies.registry import make_policy
    from beamseek.studies.replay import replay_as_recorded, replay_with_noise

    check_plot(plot)
    if snr_db is not None and not abs(snr_db) <= 200:
        raise InputError(f"--snr-db is {snr_db}; it must lie between -200 and 200")
    rx = reading.array_from(context.params)
    wanted = window(skip, max(stages or 0, _MOST_BY_DEFAULT))
    selection = reading.selection_from(context.params)
    width = None if rx is None else rx.elements
    snapshots, available = read_recording(recording, selection, width, wanted)
    if stages is None and snr_db is None and available > len(snapshots):
        warn(f"using the first {len(snapshots)} of {available} snapshots; --stages takes more")
    rx = rx or reading.line_from(context.params, snapshots.shape[1])
    rx = reading.calibrated(rx, context.params)

    chosen = None if policy is None else make_policy(policy, {}, Path())
    if snr_db is None:
        radar = Radar(rx=rx, rx_chains=rx_chains, noise_variance=None)
        prior = Prior(_counts(targets), range_deg, gains="fluctuating")
        trace = replay_as_recorded(snapshots, radar, prior, chosen, stages, seed)
    else:
        radar = Radar(rx=rx, rx_chains=rx_chains, power=10 ** (snr_db / 10))
        trace = replay_with_noise(
            snapshots, radar, Prior(_counts(targets), range_deg), chosen, stages, seed
        )
    report_trace(trace, as_json, plot, recording[0].name)


def _counts(text: str) -> int | tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text.strip())
    if match is None:
        raise InputError(f"--targets is {text!r}; it must be a number, or a range such as 0-4")
    return int(match[1]) if match[2] is None else (int(match[1]), int(match[2]))
