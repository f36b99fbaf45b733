"""What the rest of the package may ask of a kind of measurement."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks
from beamseek.distributions.grid import Grid
from beamseek.distributions.hypotheses import Batch, Hypotheses
from beamseek.errors import InputError
from beamseek.hints import Complexes, Integers, Reals
from beamseek.likelihoods.fisher import Fisher
from beamseek.likelihoods.linearised import Snapshots
from beamseek.likelihoods.predictive import Draws, Gains, Predictive
from beamseek.likelihoods.variances import VariancePrior
from beamseek.model.beams import Beams, Stage, complex_normal, require_fit
from beamseek.model.factors import Table
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar
from beamseek.model.virtual import VirtualArray

BOUND = "the Bayesian Cramér–Rao bound (policy 'bcrb')"
"""As a refusal names it."""


class LocalQuadratic(NamedTuple):
    """The log-likelihood at each tuple, and how it behaves as each target moves along one axis."""

    value: Reals  # (T,)
    gradient: Reals  # (T, L)
    information: Reals  # (T, L, L): the Gauss–Newton curvature, or at least its diagonal
    turning: Reals  # (T, L): the squared rate at which the span of the responses turns


class Misfit(NamedTuple):
    """What the best fit leaves, in units of the noise, and how many numbers it is summed over."""

    residual: float
    measurements: float

    @property
    def allowed(self) -> float:
        """Far beyond chance, with room for a noise variance that is given 3 dB too low."""
        return float(2 * self.measurements + 10 * self.measurements**0.5 + 20)

    @property
    def sigmas(self) -> float:
        return float((self.residual - self.measurements) / np.sqrt(max(self.measurements, 1)))


class Scan(NamedTuple):
    """The tuples of a uniform grid that matter."""

    tuples: Integers
    weights: Reals
    log_evidence: float


class Candidates(NamedTuple):
    """Places for one more target. Each of T tuples is offered one of some lists of them."""

    table: Table  # (K, D)
    lists: Integers  # (lists, length): indices into the table
    offered: Integers  # (T,): indices into the lists


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """The measurements so far, as a value. Log-likelihoods are against no target."""

    radar: Radar
    prior: Prior
    virtual: VirtualArray
    stages: int = field(default=0, kw_only=True)

    measures_phase: ClassVar[bool]

    # Taking in a stage.

    def checked_stage(self, beams: Beams, Y: ArrayLike) -> Stage:
        """What a user measured, with Y as (M_R, M_T), or as (M_R, T) for a block of samples."""
        require_fit(beams, self.radar)
        measured = self.checked_values(checks.numbers("Y", Y), beams)
        shape = beams.W.shape[1], beams.V.shape[1]
        if measured.ndim < 2 and 1 in shape and measured.size == max(shape):
            measured = measured.reshape(shape)
        elif measured.shape != shape:
            self._require_block(measured.shape, shape)
        measured.flags.writeable = False
        return Stage(beams, measured)

    @abstractmethod
    def checked_values(self, Y: Complexes, beams: Beams) -> Complexes:
        """A copy of Y, if its numbers are of this kind of measurement."""

    @abstractmethod
    def powers(self, Y: Complexes) -> Reals:
        """The power of each measurement; NaN where nothing was detected."""

    def effective_stages(self, stage: Stage) -> list[Stage]:
        """What the stage is worth if each snapshot is taken to have its own array error."""
        return [stage]

    @abstractmethod
    def extended(self, stage: Stage) -> Self:
        """This likelihood and one more of the effective stages."""

    def with_stage(self, stage: Stage) -> Self:
        """This likelihood and one more stage, as it was measured."""
        likelihood = self
        for each in self.effective_stages(stage):
            likelihood = likelihood.extended(each)
        return likelihood

    # Its value at a batch of hypotheses.

    @abstractmethod
    def log_likelihood(self, batch: Batch) -> Reals:
        """(T,), with the gains integrated out."""

    @abstractmethod
    def local_quadratic(self, batch: Batch, axis: int) -> LocalQuadratic:
        """The batch's table must hold derivatives."""

    @abstractmethod
    def gains(self, batch: Batch, uniforms: Reals | None = None) -> Gains:
        """Hyperparameters that the batch lacks are drawn by (T,) `uniforms`, or else are modes."""

    def drawn_gains(self, gains: Gains, rng: np.random.Generator) -> Complexes:
        """(T, L): a draw of the latest stage's gains, for each hypothesis."""
        return gains.drawn(rng)

    @abstractmethod
    def misfit(self, best: Batch) -> Misfit:
        """For a batch of one."""

    # What it expects of the next stage.

    def next_gains(self, gains: Gains, rng: np.random.Generator) -> Complexes:
        """As `drawn_gains`, for the next stage."""
        if self.prior.gains == "fluctuating":
            return np.asarray(np.sqrt(gains.signal) * complex_normal(rng, *gains.signal.shape))
        return self.drawn_gains(gains, rng)

    @abstractmethod
    def predictive(
        self, draws: Draws, weights: Reals, history: Sequence[Stage], in_this_scene: int
    ) -> Predictive:
        """For weighted draws. The last stages of the `history` are `in_this_scene`."""

    def require_fisher_information(self, *, of_past_stages: bool) -> None:
        """Refuse, if there is none. A filter needs it of the next stage alone."""
        raise InputError(f"{BOUND} is for complex measurements; use the policy 'pairwise'")

    def fisher_information(self, posterior: Callable[[], Hypotheses], grid: Grid) -> Fisher:
        """Of these stages and the next. The `posterior` is worked out only if it is needed."""
        raise NotImplementedError

    def next_fisher_information(self, batch: Batch, weights: Reals, gains: Gains) -> Fisher:
        """Of the next stage alone, in which each gain has a new phase."""
        raise NotImplementedError

    # Its linearised form, for the Gaussian-sum filter and the array's error.

    @abstractmethod
    def snapshots(self, *, with_channel: bool) -> Snapshots:
        """Of no stages. `with_channel`, they can be linearised in the whole channel."""

    @abstractmethod
    def variance_prior(self, count: int, *, fitting_array_error: bool = False) -> VariancePrior:
        """For `count` targets. An array error that is being fitted is not counted as noise."""

    @abstractmethod
    def noise_scale_std(self, *, known: bool) -> float:
        """The prior standard deviation of log λ, where λ is the true noise over its estimate."""

    @abstractmethod
    def reported_mismatch(self, of_snapshots: float, of_array: float) -> float:
        """For `Estimate.mismatch`: the one learnt within snapshots, or that of the fixed error."""

    # What suits it.

    @property
    def is_ideal(self) -> bool:
        """Whether it is the paper's model, in which nothing is unknown but points and gains."""
        return False

    @property
    def has_outliers(self) -> bool:
        """Whether any measurement may be wild, which leaves faint modes everywhere."""
        return False

    @property
    @abstractmethod
    def recounts_array_error(self) -> bool:
        """Whether it takes a steady error of the array for a new one in each snapshot."""

    @property
    @abstractmethod
    def is_long(self) -> bool:
        """Whether it has so many terms that do not compress, that a filter should take over."""

    @property
    def hyperparameter_count(self) -> int:
        """For each target; see `Batch`."""
        return 0

    @property
    def own_hyperparameter_count(self) -> int:
        """How many of those are not shared with the other targets."""
        return 0

    @property
    def sums_over_several(self) -> bool:
        """Whether it can integrate the hyperparameters out for several targets, as a grid needs."""
        return True

    @property
    def can_test_fit(self) -> bool:
        """Whether `misfit` can tell a bad fit, or the variances that are learnt would absorb it."""
        return self.radar.mismatch is not None

    # Optional short cuts.

    def surely_fits(self, log_evidence: float) -> bool:
        """Whether this evidence alone shows that `misfit` would find nothing."""
        return False

    def as_snapshots(self) -> Snapshots | None:
        """All its stages, on the whole channel, if it holds them in a form that is nearly that."""
        return None

    def scan(self, grid: Grid, count: int) -> Scan | None:
        """A quick way through every ascending tuple of the grid's points."""
        return None

    def conditional(self, others: Batch, candidates: Candidates) -> Reals | None:
        """(T, length): about what one more target at each of its candidates adds to each tuple."""
        return None

    def _require_block(self, given: tuple[int, ...], shape: tuple[int, int]) -> None:
        passive = self.measures_phase and self.radar.tx.elements == shape[1] == 1
        block = passive and len(given) == 2 and given[0] == shape[0] and given[1] > 0
        if block and self.prior.gains == "fluctuating":
            return
        hint = ""
        if given == shape[::-1] or (passive and len(given) == 2 and given[1] == shape[0]):
            hint = "; it looks transposed"
        elif len(given) == 2 and given[0] == shape[0] and given[1] > shape[1] == 1:
            hint = (
                "; a block of samples needs complex measurements, one transmit element and "
                'gains="fluctuating"'
            )
        raise InputError(
            f"Y has shape {given}; it must be {shape}, with a row for each "
            f"receive beam and a column for each transmit beam{hint}"
        )
