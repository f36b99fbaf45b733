"""What a scenario file may say. Values are checked by the objects that they go on to build."""

from dataclasses import asdict, is_dataclass
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_Folded = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)
_Listed = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
_NoneIsUnknown = BeforeValidator(lambda value: "unknown" if value is None else value)
_Decibels = Annotated[float, Field(ge=-200, le=200)]
_Count = Annotated[int, Field(ge=0, lt=2**63)]
_Stage = Annotated[int, Field(ge=1, le=100_000)]
_Positive = Annotated[float, Field(gt=0, le=1e30)]
_NonNegative = Annotated[float, Field(ge=0, le=1e30)]
_Probability = Annotated[float, Field(ge=0, le=1)]
_EachTarget = Annotated[list[float], _Listed]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class ArrayTable(Table):
    elements: int | None = None
    columns: int | None = None
    rows: int | None = None
    spacing_wavelengths: float | None = None
    positions_wavelengths: list[Any] | None = None
    positions_m: list[Any] | None = None
    carrier_hz: float | None = None
    centred: bool = False
    file: str | None = None
    variable: str | list[str] | None = None
    use_columns: str | list[str] | None = None
    where: dict[str, float | str] | None = None
    unit: str | None = None
    frame: str | None = None
    missing: float | list[float] | None = None
    calibration: str | None = None
    calibration_meaning: str | None = None
    calibration_unit: str | None = None
    calibration_variable: str | list[str] | None = None
    calibration_use_columns: str | list[str] | None = None
    calibration_where: dict[str, float | str] | None = None


class CodebookTable(Table):
    beams: Annotated[int, Field(ge=1, le=65_536)] | None = None
    weights: list[list[Annotated[str, BeforeValidator(str)]]] | None = None
    file: str | None = None
    variable: str | None = None
    use_columns: str | list[str] | None = None
    where: dict[str, float | str] | None = None
    meaning: str | None = None


def _as_codebook(value: Any) -> Any:
    """A bare name is a file, and a bare matrix is the weights."""
    if isinstance(value, str | list):
        return {"file" if isinstance(value, str) else "weights": value}
    return value


class RadarTable(Table):
    tx: ArrayTable = ArrayTable(elements=1)
    rx: ArrayTable
    tx_chains: int = 1
    rx_chains: int
    power: float | None = None
    noise_variance: Annotated[float | Literal["unknown"], _Folded, _NoneIsUnknown] = 1.0
    phase_only: bool = False
    phase_bits: int | None = None
    mismatch: Annotated[float | Literal["unknown"] | None, _Folded, _NoneIsUnknown] = None
    measures: Annotated[Literal["complex", "power_db"], _Folded] = "complex"
    tx_wiring: list[list[int]] | None = None
    rx_wiring: list[list[int]] | None = None
    tx_codebook: Annotated[CodebookTable | None, BeforeValidator(_as_codebook)] = None
    rx_codebook: Annotated[CodebookTable | None, BeforeValidator(_as_codebook)] = None


class MotionTable(Table):
    rate_deg_s: _NonNegative
    rate_drift_deg_s: _NonNegative
    jump_probability: _Probability = 1e-3


def _as_motion(value: Any) -> Any:
    """From Python, a `Motion` may stand for its table."""
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else value


class DensityTable(Table):
    angles_deg: list[float] | None = None
    weights: list[float] | None = None
    file: str | None = None


def _as_density(value: Any) -> Any:
    """A bare name is a file, and the pair that `Prior` takes may stand for the table."""
    if isinstance(value, str):
        return {"file": value}
    if isinstance(value, list) and len(value) == 2:
        return {"angles_deg": value[0], "weights": value[1]}
    return value


class PriorTable(Table):
    targets: int | list[int] = 1
    range_deg: list[float] = Field(default=[-60.0, 60.0])
    gain_variance: float = 1.0
    gains: Annotated[str, _Folded] = "constant"
    elevation_range_deg: list[float] | None = None
    departure_range_deg: list[float] | None = None
    distance_range_wavelengths: list[float] | None = None
    density: Annotated[DensityTable | None, BeforeValidator(_as_density)] = None
    motion: Annotated[MotionTable | None, BeforeValidator(_as_motion)] = None


class ReadingsTable(Table):
    offset_db: _Decibels = 0.0
    reading_error_db: Annotated[float, Field(ge=0, le=200)] = 0.0
    outlier_probability: _Probability = 0.0
    floor_db: float | None = None
    gap_probability: _Probability = 0.0


class JumpTable(Table):
    stage: _Stage
    target: _Count = 0
    angle_deg: float | None = None


class BlockageTable(Table):
    stages: Annotated[list[_Stage], Field(min_length=2, max_length=2)]
    target: _Count | None = None
    loss_db: Annotated[float, Field(ge=0, le=200)] | None = None


class SceneTable(Table):
    snr_db: _Decibels | None = None
    fading: Annotated[Literal["none", "rayleigh"], _Folded] = "none"
    angles_deg: _EachTarget | None = None
    elevations_deg: _EachTarget | None = None
    departures_deg: _EachTarget | None = None
    distances_wavelengths: _EachTarget | None = None
    range_deg: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    gain_powers: Annotated[list[_NonNegative], _Listed] | None = None
    gain_phases_deg: _EachTarget | None = None
    targets: Annotated[list[_Count], _Listed, Field(min_length=1, max_length=2)] | None = None
    min_separation_deg: Annotated[float, Field(ge=0)] = 0.0
    tx: ArrayTable | None = None
    rx: ArrayTable | None = None
    phase_error_deg: Annotated[float, Field(ge=0, le=360)] = 0.0
    gain_error_db: Annotated[float, Field(ge=0, le=40)] = 0.0
    echoes: Annotated[int, Field(ge=0, le=64)] = 0
    echo_power_db: _Decibels = -10.0
    samples: int = 1
    waveform: Annotated[Literal["noise", "tone"], _Folded] = "noise"
    readings: ReadingsTable = ReadingsTable()
    motion: Annotated[MotionTable | None, BeforeValidator(_as_motion)] = None
    rates_deg_s: _EachTarget | None = None
    jumps: Annotated[list[JumpTable], _Listed] = Field(default=[])
    blockages: Annotated[list[BlockageTable], _Listed] = Field(default=[])


class PolicyTable(Table):
    model_config = ConfigDict(extra="allow")  # the policy's own arguments

    name: str
    label: Annotated[str, Field(min_length=1)] | None = None
    estimator: Annotated[Literal["own", "posterior"], _Folded] | None = None


class SweepTable(Table):
    model_config = ConfigDict(extra="allow")  # further axes

    snr_db: Annotated[list[_Decibels], _Listed, Field(min_length=1)] | None = None
    trials: Annotated[int, Field(ge=1, le=10**8)] = 1000
    limit: bool | None = None
    lost_deg: _Positive = 2.0


class TrainTable(Table):
    snr_db: Annotated[list[_Decibels], _Listed, Field(min_length=1, max_length=2)] | None = None
    steps: Annotated[int, Field(ge=1)] = 6000
    hidden: Annotated[int, Field(ge=1, le=4096)] = 128
    width: Annotated[int, Field(ge=1, le=4096)] = 128
    batch: Annotated[int, Field(ge=1, le=65_536)] = 256
    learning_rate: Annotated[float, Field(gt=0)] = 3e-3


class Document(Table):
    title: str | None = None
    stages: _Stage = 8
    until_deg: _Positive | None = None
    until_loss_db: _Positive | None = None
    score_loss: bool | None = None
    interval_s: _Positive = 1.0
    seed: _Count = 0
    grid: int | None = None
    radar: RadarTable
    prior: PriorTable = PriorTable()
    scene: SceneTable = SceneTable()
    policy: Annotated[list[PolicyTable], _Listed] = Field(default=[])
    sweep: SweepTable = SweepTable()
    train: TrainTable = TrainTable()

    @property
    def snrs_db(self) -> list[float]:
        """The sweep's SNRs, or else the scene's."""
        return self.sweep.snr_db or ([] if self.scene.snr_db is None else [self.scene.snr_db])
