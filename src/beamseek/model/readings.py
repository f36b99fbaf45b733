"""How a simulated radio turns received power into the numbers that it reports."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from beamseek import checks
from beamseek.errors import InputError, suggestion
from beamseek.hints import Reals

_OUTLIER_DB = 10.0  # rms: far outside any reading error, as a collision or a gain step would be


class Readings(NamedTuple):
    """The flaws of a power reading. The noise floor needs no entry: noise is part of the power."""

    offset_db: float = 0.0
    reading_error_db: float = 0.0  # rms, Gaussian, independent for each reading
    outlier_probability: float = 0.0
    floor_db: float | None = None  # a reading below this, offset included, is not detected
    gap_probability: float = 0.0  # that a reading is missing, however strong

    @classmethod
    def checked(cls, given: Mapping[str, float | None]) -> "Readings":
        clean = {}
        for name, value in given.items():
            if name not in cls._fields:
                raise InputError(f"unknown argument {name!r}; {suggestion(name, cls._fields)}")
            if value is None:
                continue
            number = checks.reals(name, value)
            least = -np.inf if name in ("offset_db", "floor_db") else 0
            most = 1 if name.endswith("probability") else np.inf
            if number.ndim or not least <= number <= most:
                raise InputError(f"{name} must be a number from {least} to {most}; got {value!r}")
            clean[name] = float(number)
        return cls(**clean)

    def read(self, power: Reals, rng: np.random.Generator) -> Reals:
        """Readings in dB, NaN where there is none. Flaws that are switched off still use `rng`,
        so that a sweep over one of them meets the same noise at each value."""
        error, outlier = rng.standard_normal((2, *power.shape))
        outlier_draw, gap_draw = rng.random((2, *power.shape))
        readings = 10 * np.log10(np.maximum(power, np.finfo(float).tiny)) + self.offset_db
        readings += self.reading_error_db * error
        readings += _OUTLIER_DB * outlier * (outlier_draw < self.outlier_probability)
        missing = gap_draw < self.gap_probability
        if self.floor_db is not None:
            missing |= readings < self.floor_db
        return np.where(missing, np.nan, readings)
