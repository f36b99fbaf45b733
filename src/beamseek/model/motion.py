"""How targets move."""

from dataclasses import dataclass

from beamseek import checks
from beamseek.errors import InputError


@dataclass(frozen=True)
class Motion:
    """Nearly constant angular rates, which drift as a random walk, and a rare jump.

    Azimuth and elevation move independently, by the same rule. A target turns back at an end of
    its range.

    Parameters
    ----------
    rate_deg_s : float
        The deviation of a new target's rate.
    rate_drift_deg_s : float
        The deviation of that rate's change over one second. It grows with the root of the time.
    jump_probability : float
        The chance that a target is anywhere in the range when it is next measured. It counts once
        between two updates, however many predictions lie between them.
    """

    rate_deg_s: float
    rate_drift_deg_s: float
    jump_probability: float = 1e-3

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            vars(self)[name] = checks.non_negative(name, value)
        if self.jump_probability > 1:
            raise InputError(f"jump_probability is {self.jump_probability:g}; it cannot exceed 1")
