"""The options of `replay` that describe the sensor, and the objects that they make."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from beamseek.errors import InputError

if TYPE_CHECKING:
    from beamseek.model.array import Array
    from beamseek.model.prior import Prior
    from beamseek.model.radar import Radar

Targets = Annotated[
    str, Option(metavar="L", help="How many, or with --snr-db a range such as 0-4.")
]
Range = Annotated[tuple[float, float], Option(metavar="LO HI", help="Where to look.")]
ElevationRange = Annotated[
    tuple[float, float] | None, Option(metavar="LO HI", help="Look in elevation too.")
]
Gains = Annotated[
    str | None,
    Option(metavar="KIND", help="fluctuating (the default for snapshots) or constant."),
]
Density = Annotated[
    Path | None, Option(metavar="FILE", help="The prior's shape: angles and their weights.")
]
Rate = Annotated[
    float | None, Option(metavar="X", help="Track targets whose rates have this deviation.")
]
RateDrift = Annotated[
    float | None, Option(metavar="X", help="The deviation of a rate's change over one second.")
]
Jump = Annotated[
    float | None, Option(metavar="P", help="Of a jump to anywhere, at each step; 0.001 by default.")
]
Interval = Annotated[
    float | None, Option(metavar="T", help="The time between two rows; needed for tracking.")
]
Mismatch = Annotated[
    str | None,
    Option(metavar="RHO", help="A power ratio; by default a calibration's, or else unknown."),
]
Wiring = Annotated[
    str | None, Option(metavar="LIST", help="Each chain's elements, from 0, such as 0-3/4-7.")
]
Codebook = Annotated[
    str | None,
    Option(metavar="FILE", help="The only beams, one to a column; or a number of even ones."),
]
CodebookVariable = Annotated[
    str | None, Option(metavar="NAME", help="The variable of --rx-codebook to read.")
]
PhaseOnly = Annotated[bool, Option("--phase-only", help="Weights of equal modulus.")]
PhaseBits = Annotated[int | None, Option(metavar="B", help="Phase shifters of this many bits.")]
Measures = Annotated[
    str | None, Option(metavar="KIND", help="complex, or power_db for a table of sweeps by beams.")
]


def prior_from(given: Mapping[str, Any], usual_gains: Any) -> "Prior":
    from beamseek.files.density import read_density
    from beamseek.model.motion import Motion
    from beamseek.model.prior import Prior

    needed = [given[name] for name in ("rate_deg_s", "rate_drift_deg_s", "interval_s")]
    jump = given["jump_probability"]
    motion = None
    if jump is not None or any(value is not None for value in needed):
        if None in needed or given["snr_db"] is not None:
            raise InputError(
                "tracking needs --rate-deg-s, --rate-drift-deg-s and --interval-s together, "
                "and no --snr-db"
            )
        jumps = {} if jump is None else {"jump_probability": jump}
        motion = Motion(given["rate_deg_s"], given["rate_drift_deg_s"], **jumps)
    counts = _counts(given["targets"])
    if isinstance(counts, tuple) and counts[0] < counts[1] and given["snr_db"] is None:
        raise InputError(
            "a range of --targets needs a known noise_variance, which only --snr-db gives; try "
            "one number instead, and a warning will say if more or fewer fit"
        )
    return Prior(
        counts,
        given["range_deg"],
        gains=given["gains"] or usual_gains,
        motion=motion,
        elevation_range_deg=given["elevation_range_deg"],
        density=given["density"] and read_density(Path(given["density"])),
    )


def radar_from(given: Mapping[str, Any], rx: "Array", prior: "Prior", measures: Any) -> "Radar":
    from beamseek.files.beams import read_codebook
    from beamseek.model.radar import Radar
    from beamseek.studies.hardware import even_beams

    snr_db = given["snr_db"]
    name = given["rx_codebook"]
    codebook = None
    if snr_db is not None and not abs(snr_db) <= 200:
        raise InputError(f"--snr-db is {snr_db}; it must lie between -200 and 200")
    if name is not None and re.fullmatch(r"[1-9]\d{0,3}", name):
        codebook = even_beams(rx, prior, int(name))
    elif name is not None:
        codebook = read_codebook(name, rx.elements, given["rx_codebook_variable"])
    return Radar(
        rx=rx,
        rx_chains=given["rx_chains"],
        power=1.0 if snr_db is None else 10 ** (snr_db / 10),
        noise_variance=None if snr_db is None else 1.0,
        mismatch=_mismatch(given),
        measures=measures,
        phase_only=given["phase_only"],
        phase_bits=given["phase_bits"],
        rx_wiring=given["rx_wiring"] and _wiring(given["rx_wiring"]),
        rx_codebook=codebook,
    )


def _mismatch(given: Mapping[str, Any]) -> float | None:
    from beamseek.files.guards import existing_files
    from beamseek.files.stored_calibration import stored_mismatch

    if given["mismatch"] is None:
        return stored_mismatch(existing_files(given["array"])[0]) if given["array"] else None
    if given["mismatch"].strip().lower() == "unknown":
        return None
    try:
        return float(given["mismatch"])
    except ValueError:
        raise InputError(
            f"--mismatch is {given['mismatch']!r:.40}; it must be a power ratio, "
            "such as 0.01 for -20 dB, or unknown"
        ) from None


def _counts(text: str) -> int | tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text.strip())
    if match is None:
        raise InputError(f"--targets is {text!r}; it must be a number, or a range such as 0-4")
    return int(match[1]) if match[2] is None else (int(match[1]), int(match[2]))


def _wiring(text: str) -> list[list[int]]:
    chains: list[list[int]] = []
    for chain in re.split(r"[/;]|\] *, *\[", text):
        chains.append([])
        for span in chain.strip("[] ").split(","):
            match = re.fullmatch(r" *(\d{1,4})(?:-(\d{1,4}))? *", span)
            if match is None or int(match[2] or match[1]) < int(match[1]):
                raise InputError(
                    f"--rx-wiring is {text!r:.60}; it needs each chain's elements, counted from 0, "
                    "such as 0-3/4-7 or 0,2/1,3"
                )
            chains[-1] += range(int(match[1]), int(match[2] or match[1]) + 1)
    return chains
