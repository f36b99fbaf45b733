"""Sensing a recording."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from beamseek.cli.options import Json, Plot, Variable
from beamseek.errors import InputError


def replay(
    recording: Annotated[Path, Argument(help="Full-array snapshots, one to a row.")],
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
    spacing_wavelengths: Annotated[
        float | None, Option(metavar="D", help="Of a uniform line array; 0.5 by default.")
    ] = None,
    array: Annotated[
        Path | None, Option(metavar="FILE", help="A table of positions or of measured responses.")
    ] = None,
    carrier_hz: Annotated[
        float | None, Option(metavar="F", help="For positions in metres.")
    ] = None,
    calibration: Annotated[
        Path | None, Option(metavar="FILE", help="Each element's complex gain.")
    ] = None,
    variable: Variable = None,
    policy: Annotated[
        str | None, Option(metavar="NAME", help="By default pairwise, or bcrb with --snr-db.")
    ] = None,
    seed: Annotated[int, Option(metavar="S")] = 0,
    as_json: Json = False,
    plot: Plot = None,
) -> None:
    """Sense a full-array recording through a few chains."""
    from beamseek import Prior, Radar, read_array, read_matrix, ula
    from beamseek.cli.report import check_plot, report_trace
    from beamseek.files.arrays import read_calibration
    from beamseek.policies.registry import make_policy
    from beamseek.studies.replay import replay_as_recorded, replay_with_noise

    check_plot(plot)
    if array is not None and spacing_wavelengths is not None:
        raise InputError("give --array or --spacing-wavelengths, not both")
    if snr_db is not None and not abs(snr_db) <= 200:
        raise InputError(f"--snr-db is {snr_db}; it must lie between -200 and 200")
    rx = None if array is None else read_array(array, carrier_hz)
    snapshots = read_matrix(recording, variable=variable, columns=rx.elements if rx else None)
    if rx is None:
        rx = ula(
            _elements(recording, snapshots.shape),
            0.5 if spacing_wavelengths is None else spacing_wavelengths,
        )
    if calibration is not None:
        rx = rx.calibrated(read_calibration(calibration, rx.elements))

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
    report_trace(trace, as_json, plot, recording.name)


def _elements(recording: Path, shape: tuple[int, ...]) -> int:
    from beamseek import limits
    from beamseek.cli.report import note

    turn = "if its rows are the elements, transpose it or describe them with --array"
    if shape[1] > limits.ELEMENTS:
        raise InputError(
            f"{recording} has {shape[1]} columns, past the limit of {limits.ELEMENTS} "
            f"elements; {turn}"
        )
    advice = f"; {turn}" if 1 < shape[0] < shape[1] else ""
    note(f"Read {shape[0]} snapshot{'s' * (shape[0] > 1)} of {shape[1]} elements{advice}")
    return shape[1]


def _counts(text: str) -> int | tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text.strip())
    if match is None:
        raise InputError(f"--targets is {text!r}; it must be a number, or a range such as 0-4")
    return int(match[1]) if match[2] is None else (int(match[1]), int(match[2]))
