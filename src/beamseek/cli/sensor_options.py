"""The options of `replay` that describe the targets and the receiver, and what they build."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, cast

from typer import Option

from beamseek.cli.file_options import conditions, refuse_without_file
from beamseek.errors import InputError

if TYPE_CHECKING:
    from beamseek.files.beams import Codebook
    from beamseek.model.arrays import Array
    from beamseek.model.prior import Motion, Prior
    from beamseek.model.radar import Radar

Gains = Literal["constant", "fluctuating"]
Measures = Literal["complex", "power_db"]


@dataclass(frozen=True)
class ModelSettings:
    """What is believed about the targets: where they are, how they fade and how they move."""

    range_deg: Annotated[
        tuple[float, float],
        Option(metavar="LO HI", help="The range of azimuths. -180 180 is the full circle."),
    ] = (
        -60,
        60,
    )
    elevation_range_deg: Annotated[
        tuple[float, float] | None,
        Option(metavar="LO HI", help="Estimate the elevation too, in this range."),
    ] = None
    distance_range_wavelengths: Annotated[
        tuple[float, float] | None,
        Option(metavar="LO HI", help="Estimate the distance too, in this range of the near field."),
    ] = None
    centred: Annotated[
        bool, Option("--centred", help="In the near field, measure from the array's middle.")
    ] = False
    gains: Annotated[
        str | None,
        Option(
            metavar="KIND",
            help="Whether the gains are fluctuating (the default for snapshots) or constant.",
        ),
    ] = None
    density: Annotated[
        Path | None, Option(metavar="FILE", help="The prior's shape: angles and their weights.")
    ] = None
    rate_deg_s: Annotated[
        float | None,
        Option(
            metavar="X",
            help="Track moving targets, whose rates have this standard deviation. It needs "
            "--rate-drift-deg-s and --interval-s.",
        ),
    ] = None
    rate_drift_deg_s: Annotated[
        float | None,
        Option(metavar="X", help="The standard deviation of a rate's change over one second."),
    ] = None
    jump_probability: Annotated[
        float | None,
        Option(
            metavar="P",
            help="The chance that a target jumps to anywhere between two stages; 0.001 by default.",
        ),
    ] = None
    interval_s: Annotated[
        float | None,
        Option(metavar="T", help="The usual time between two rows, which tracking needs."),
    ] = None

    def prior(self, targets: str, *, measures: Measures, adds_noise: bool) -> "Prior":
        """`targets` is the text of --targets, and `adds_noise` says whether --snr-db is given."""
        from beamseek.files.density import read_density
        from beamseek.model.prior import Prior

        motion = self._motion(adds_noise)
        counts = _counts(targets)
        if self.centred and self.distance_range_wavelengths is None:
            raise InputError("--centred goes with --distance-range-wavelengths")
        if isinstance(counts, tuple) and counts[0] < counts[1] and not adds_noise:
            raise InputError(
                "a range of --targets needs a known noise_variance, which only --snr-db gives; try "
                "one number instead, and a warning will say if more or fewer fit"
            )
        usual_gains = "constant" if measures == "power_db" or adds_noise else "fluctuating"
        return Prior(
            counts,
            self.range_deg,
            gains=cast(Gains, self.gains or usual_gains),  # `Prior` refuses any other word
            motion=motion,
            elevation_range_deg=self.elevation_range_deg,
            distance_range_wavelengths=self.distance_range_wavelengths,
            density=None if self.density is None else read_density(self.density),
        )

    def row_interval_s(self) -> float | None:
        from beamseek import checks

        return None if self.interval_s is None else checks.positive("--interval-s", self.interval_s)

    def _motion(self, adds_noise: bool) -> "Motion | None":
        from beamseek.model.prior import Motion

        rate = self.rate_deg_s
        drift = self.rate_drift_deg_s
        jump = self.jump_probability
        if all(value is None for value in (rate, drift, jump, self.interval_s)):
            return None
        if adds_noise:
            raise InputError("tracking needs a snapshot for each stage, and so no --snr-db")
        if rate is None or drift is None or self.interval_s is None:
            given = {"rate-deg-s": rate, "rate-drift-deg-s": drift, "interval-s": self.interval_s}
            missing = " and ".join(f"--{name}" for name, value in given.items() if value is None)
            raise InputError(
                "tracking needs --rate-deg-s, --rate-drift-deg-s and --interval-s together; "
                f"add {missing}"
            )
        if jump is None:
            return Motion(rate, drift)
        return Motion(rate, drift, jump)


@dataclass(frozen=True)
class HardwareSettings:
    """The receiver: how well it fits its model, what it measures, and which beams it can form."""

    mismatch: Annotated[
        str | None,
        Option(
            metavar="RHO",
            help="The power of array errors and multipath over the target's, or 'unknown' to "
            "learn it. By default it is a calibration's level, or else learnt.",
        ),
    ] = None
    measures: Annotated[
        str | None,
        Option(
            metavar="KIND",
            help="What the recording holds: complex samples, or power_db for sweeps over beams.",
        ),
    ] = None
    rx_wiring: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help="The elements of each chain, counted from 0, such as 0-3/4-7 or 0,2/1,3.",
        ),
    ] = None
    rx_codebook: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="The only beams that can be formed, one to a column. A number instead makes "
            "that many, evenly spaced over the range.",
        ),
    ] = None
    rx_codebook_variable: Annotated[
        str | None, Option(metavar="NAME", help="The variable of --rx-codebook to read.")
    ] = None
    rx_codebook_columns: Annotated[
        str | None, Option(metavar="LIST", help="The columns of --rx-codebook to use.")
    ] = None
    rx_codebook_where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="The rows of --rx-codebook to use.")
    ] = None
    rx_codebook_meaning: Annotated[
        str | None,
        Option(
            metavar="WORD",
            help="Whether the codebook holds the columns of W (beams, the default), or their "
            "conjugates, which the hardware applies (applied).",
        ),
    ] = None
    phase_only: Annotated[
        bool, Option("--phase-only", help="Use only weights of equal modulus.")
    ] = False
    phase_bits: Annotated[
        int | None, Option(metavar="B", help="Use phase shifters of this many bits.")
    ] = None

    def measures_with(self, rx: "Array | None") -> Measures:
        """What --measures says. By default, only an array of sector patterns measures powers."""
        from beamseek.files.guards import one_of

        word = one_of("--measures", self.measures, ("complex", "power_db"))
        has_sectors = rx is not None and rx.sectors
        if word == "power_db" or (word is None and has_sectors):
            return "power_db"
        return "complex"

    def radar(
        self,
        rx: "Array",
        prior: "Prior",
        *,
        rx_chains: int,
        measures: Measures,
        snr_db: float | None,
        array_file: Path | None,
        dead: list[int],
    ) -> "Radar":
        """The noise is unknown without `snr_db`. A calibrated `array_file` brings a mismatch.

        The options count the `dead` elements too, and the radar has none of them.
        """
        from beamseek.model.arrays import with_beam_names
        from beamseek.model.radar import Radar

        if snr_db is not None and not abs(snr_db) <= 200:
            raise InputError(f"--snr-db is {snr_db}; it must lie between -200 and 200")
        if max(dead, default=0) >= rx.elements:
            raise InputError(
                f"--drop-elements names {max(dead)}, and there are {rx.elements}, counted from 0"
            )
        alive = [element for element in range(rx.elements) if element not in dead]
        codebook = self._codebook(rx, prior)
        if codebook is not None:
            rx = with_beam_names(rx, codebook.names)
        wiring = None if self.rx_wiring is None else _wiring(self.rx_wiring)
        if dead and wiring:
            wiring = [
                [k - sum(gone < k for gone in dead) for k in chain if k not in dead]
                for chain in wiring
            ]
        return Radar(
            rx=rx.without(dead) if dead else rx,
            rx_chains=rx_chains,
            power=1.0 if snr_db is None else 10 ** (snr_db / 10),
            noise_variance=None if snr_db is None else 1.0,
            mismatch=self._mismatch(array_file),
            measures=measures,
            phase_only=self.phase_only,
            phase_bits=self.phase_bits,
            rx_wiring=wiring,
            rx_codebook=None if codebook is None else codebook.beams[alive],
        )

    def _codebook(self, rx: "Array", prior: "Prior") -> "Codebook | None":
        from beamseek.files.beams import Codebook, read_codebook
        from beamseek.files.guards import Selection
        from beamseek.studies.hardware import even_beams

        if self.rx_codebook is None:
            # Earlier releases let --rx-codebook-variable pass.
            refuse_without_file("rx_codebook", replace(self, rx_codebook_variable=None))
            return None
        if re.fullmatch(r"[1-9]\d{0,3}", self.rx_codebook):
            return Codebook(even_beams(rx, prior, int(self.rx_codebook)))
        selection = Selection(
            variable=self.rx_codebook_variable,
            use_columns=self.rx_codebook_columns,
            where=conditions("--rx-codebook-where", self.rx_codebook_where),
            role="rx-codebook",
        )
        return read_codebook(self.rx_codebook, rx.elements, selection, self.rx_codebook_meaning)

    def _mismatch(self, array_file: Path | None) -> float | None:
        from beamseek.files.archive import stored_mismatch
        from beamseek.files.guards import existing_files

        if self.mismatch is None:
            if array_file is None:
                return None
            return stored_mismatch(existing_files(array_file)[0])
        if self.mismatch.strip().lower() == "unknown":
            return None
        try:
            return float(self.mismatch)
        except ValueError:
            raise InputError(
                f"--mismatch is {self.mismatch!r:.40}; it must be a power ratio, "
                "such as 0.01 for -20 dB, or unknown"
            ) from None


def _counts(text: str) -> int | tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text.strip())
    if match is None:
        raise InputError(f"--targets is {text!r}; it must be a number, or a range such as 0-4")
    least, most = match.groups()
    if most is None:
        return int(least)
    return int(least), int(most)


def _wiring(text: str) -> list[list[int]]:
    """Each chain's elements, from text such as 0-3/4-7 or [[0, 2], [1, 3]]."""
    chains = [_elements(chain) for chain in re.split(r"[/;]|\] *, *\[", text)]
    if not all(chains):
        raise InputError(
            f"--rx-wiring is {text!r:.60}; it needs each chain's elements, counted from 0, "
            "such as 0-3/4-7 or 0,2/1,3"
        )
    return chains


def listed_elements(option: str, text: str | None) -> list[int]:
    if text is not None and not _elements(text):
        raise InputError(f"{option} is {text!r:.60}; it needs elements from 0, such as 3 or 0,6-7")
    return sorted(set(_elements(text or "")))


def _elements(text: str) -> list[int]:
    """From text such as 0,4-7. There are none if any part of it is faulty."""
    spans = [_spanned(span) for span in text.strip("[] ").split(",")]
    return [element for span in spans for element in span] if all(spans) else []


def _spanned(span: str) -> range:
    """The elements in text such as 5 or 0-3. It is empty if the text is neither, or descends."""
    match = re.fullmatch(r" *(\d{1,4})(?:-(\d{1,4}))? *", span)
    if match is None:
        return range(0)
    first = int(match[1])
    last = int(match[2] or match[1])
    return range(first, last + 1)
