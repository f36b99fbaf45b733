"""Still targets: a linear model of the measurements about each live mode of the posterior.

With changing gains the measurements are bilinear in the gains and the true channels. About one
guess of the channels they are linear, once each snapshot's own gains are projected out, and they
then add up to a statistic of fixed size. That form holds only near the guess. So each mode has its
own, and the guess is first moved to the channels that fit best.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beamseek.caching import cached_property
from beamseek.hints import Complexes, Reals
from beamseek.likelihoods.linearised import (
    Linearised,
    Snapshots,
)
from beamseek.likelihoods.predictive import Gains
from beamseek.likelihoods.variances import NONE
from beamseek.mismatch.array_error import Response, as_complex, as_real
from beamseek.mismatch.fit import ErrorFit
from beamseek.mismatch.gauss_newton import (
    LONGEST_STEP,
    FitSetting,
    Solution,
    best_fit,
    linearised_about,
    nuisance_step,
    relative_size,
)
from beamseek.mismatch.linear_model import LinearModel, no_evidence
from beamseek.model.steering import Steering
from beamseek.numerics import factorise_with_ridge, inverse_of_factor

_MOST_STEPS = 5  # most modes settle in one or two
_LONGEST_MOVE = 1 / 3  # beamwidths in one step, so that a mode cannot leap to another lobe
_SETTLED = 0.04  # a relative change of the channels, whose square no longer matters
_SETTLED_LOG = 0.4  # likewise, of a log variance
_HOPELESS = 25.0  # nats of rough evidence below the best mode
_ASTRAY = 10.0  # nats by which a climb may end downhill
_FEW_ROWS = 72  # which are quicker to fit as they are than to compress first
_CARRIED = ("channels", "log_variances", "origin", "origin_channels")
_NEAR = 0.2  # beamwidths, over which a response is nearly linear


@dataclass(frozen=True, eq=False)
class Mode:
    """One peak of the posterior, with all measurements linearised about a guess of the channels.

    `near` climbs to the peak, and `extended` adds later stages. `fit` is then the posterior of the
    locations and of the array's error, near that peak.
    """

    setting: FitSetting
    locations: Reals  # (L, dimensions)
    channels: Complexes  # (L, N): the guess of the true ones
    log_variances: Reals  # (L + 2,)
    linear_model: LinearModel  # on the channels themselves
    origin: Reals  # (L, dimensions): where its oldest rows were linearised
    origin_channels: Complexes  # (L, N): and about which channels
    apparent: Reals  # (L, dimensions): the peak of the apparent posterior that it was started from
    diverged: bool = False  # whether the climb went astray, so that its fit is only a guess

    @cached_property
    def response(self) -> Response:
        return Response.at(self.setting.steering, self.locations, self.channels)

    @cached_property
    def fit(self) -> ErrorFit:
        setting = self.setting
        response = self.response
        relative = self._relative
        if len(relative.values) > _FEW_ROWS:
            change = (self.channels - response.channels) / response.scale
            relative = relative.compressed(change, response.tangents)
        return ErrorFit(
            response, relative, setting.prior, setting.noise_std, setting.coordinate_stds
        )

    @property
    def rough_log_evidence(self) -> float:
        """Quicker than the fit's, and enough to tell a hopeless mode."""
        return self._solution.log_evidence

    @property
    def sensitivity(self) -> Complexes:
        """Of an estimate that ignores the errors, to them.

        That estimate is the least-squares one, (G_φᵀ G_φ)⁻¹ G_φᵀ r, so an error ε moves it by J ε
        with J = (G_φᵀ G_φ)⁻¹ G_φᵀ G. The nuisances and a vague prior go with G_φ.
        """
        stds = self.setting.coordinate_stds
        root = self._root_of_covariance
        inverse = (root[:, : len(stds)] * stds).T @ root
        rows = inverse @ self._few_columns.T @ as_real(self._relative.rows)
        return as_complex(rows, self.channels.shape)

    def is_narrower_than(self, beamwidths: float) -> bool:
        """Whether the noise alone leaves every standard deviation under that."""
        columns = self._root_of_covariance.T[: self.locations.size]
        return bool(np.vecdot(columns, columns).max() < beamwidths**2)

    def is_near(self, locations: Reals) -> bool:
        """Whether its linear form holds at these (L, dimensions) locations."""
        return _are_near(locations, self.locations, self.setting.steering)

    def stands_for(self, peak: Reals) -> bool:
        """Whether a fit from this peak of the apparent posterior would only find it again."""
        return self.is_near(peak) or _are_near(peak, self.apparent, self.setting.steering)

    @property
    def has_moved(self) -> bool:
        """Whether linearising its oldest rows again would change the fit."""
        return relative_size(self.channels - self.origin_channels, self.channels) > _SETTLED

    def extended(self, snapshots: Snapshots) -> Self:
        """With later snapshots, which are linearised where they and the earlier ones fit best."""
        locations, channels = self._moved()
        tangents = self.response.tangents * self.response.scale
        for _ in range(_MOST_STEPS):
            later = linearised_about(self.setting, snapshots, channels, self.log_variances)[0]
            linear_model = self.linear_model.joined(later).compressed(channels, tangents)
            mode = replace(
                self,
                locations=locations,
                channels=channels,
                linear_model=linear_model,
                diverged=False,
            )
            locations, channels = mode._moved()
            if relative_size(channels - mode.channels, channels) < _SETTLED / 2:
                break
        return mode

    def fitted_again(self, snapshots: Snapshots) -> Self:
        """To all these snapshots, from where it is now. It has one target, so no phase matters."""
        mode = self.near(self.setting, snapshots, self.locations, np.zeros(1), self.log_variances)
        return replace(mode, apparent=self.apparent)

    @cached_property
    def _relative(self) -> LinearModel:
        """The linear model about the nominal channels, in relative errors."""
        response = self.response
        model = self.linear_model
        values = model.values - model.predicted(response.channels)
        return model._replace(rows=model.rows * response.scale.conj(), values=values)

    @cached_property
    def _few_columns(self) -> Reals:
        """What the coordinates and the nuisances do to its rows, if they are standard normals."""
        model = self._relative
        by_coordinate = self.response.by_coordinate(model.rows) * self.setting.coordinate_stds
        return np.concatenate([by_coordinate, model.nuisance_columns], axis=1)

    @cached_property
    def _root_of_covariance(self) -> Reals:
        """R, where Rᵀ R is the covariance of those normals if the array has no error."""
        factor = self._few_columns.T @ self._few_columns
        factorise_with_ridge(factor)
        return inverse_of_factor(factor)

    @cached_property
    def _solution(self) -> Solution:
        return best_fit(self.setting, self.response, self._relative, self._few_columns)

    def _moved(self) -> tuple[Reals, Complexes]:
        """The locations and channels of the best fit, or as far towards them as the form holds."""
        best = self.response.channels + self.response.scale * self._solution.errors
        change = best - self.channels
        stride = min(1.0, LONGEST_STEP / (relative_size(change, self.channels) + 1e-300))
        furthest = _LONGEST_MOVE * self.setting.steering.beamwidths
        offsets = np.minimum(np.maximum(stride * self._solution.offsets, -furthest), furthest)
        return self.locations + offsets, self.channels + stride * change

    def _refitted(self, snapshots: Snapshots, local: Linearised) -> tuple[Self, Linearised] | None:
        """Linearised again at the best fit, or None if that would change too little.

        The channels take a Gauss–Newton step, and the log variances one of Fisher scoring.
        """
        locations, channels = self._moved()
        step, longest = nuisance_step(
            channels,
            self._solution.nuisances,
            self._solution.absorbed,
            self.setting.unknown,
            self.linear_model.nuisance_columns,
            local.variance_rows[0],
            local.weight_slope[0],
        )
        if longest < _SETTLED_LOG and relative_size(channels - self.channels, channels) < _SETTLED:
            return None
        log_variances = self.log_variances + step
        linear_model, local = linearised_about(self.setting, snapshots, channels, log_variances)
        point = locations, channels, log_variances
        return self._of(self.setting, *point, linear_model, self.apparent), local

    @classmethod
    def _of(
        cls,
        setting: FitSetting,
        locations: Reals,
        channels: Complexes,
        log_variances: Reals,
        linear_model: LinearModel,
        apparent: Reals,
    ) -> Self:
        """Where all rows were linearised about this one point."""
        return cls(
            setting,
            locations,
            channels,
            log_variances,
            linear_model,
            origin=locations,
            origin_channels=channels,
            apparent=apparent,
        )

    @classmethod
    def near(
        cls,
        setting: FitSetting,
        snapshots: Snapshots,
        locations: Reals,
        phases: Reals,
        log_variances: Reals,
        best_elsewhere: float = -np.inf,
    ) -> Self:
        """By Gauss–Newton steps from the nominal channels. The phases matter for power alone.

        Complex measurements of constant gains are linear in the channels, and need no steps. The
        climb ends early if it has no hope of the rough log evidence of the `best_elsewhere`.
        """
        channels = setting.steering.channels(locations)[0] * np.exp(1j * phases)[:, None]
        log_variances = setting.variances.near(log_variances)
        if not snapshots.measurements:
            nothing = no_evidence(*channels.shape)
            return cls._of(setting, locations, channels, log_variances, nothing, locations)
        linear_model, local = linearised_about(setting, snapshots, channels, log_variances)
        mode = cls._of(setting, locations, channels, log_variances, linear_model, locations)
        return mode if snapshots.share_gains else mode._climbed(snapshots, local, best_elsewhere)

    def _climbed(self, snapshots: Snapshots, local: Linearised, best_elsewhere: float) -> Self:
        """With few rows to spare at a high SNR, the steps can lead far downhill.

        That is judged by the log-likelihood itself, and not by what a linear form promises. A climb
        that settles may have traded some of it for the prior, and need only beat its start.
        """
        mode = best = self
        start = highest = local.value[0]
        for step in range(_MOST_STEPS):
            if (better := mode._refitted(snapshots, local)) is None:
                highest = start
                break
            rise = abs(better[0].rough_log_evidence - mode.rough_log_evidence)
            mode, local = better
            if local.value[0] > highest:
                best, highest = mode, local.value[0]
            # Later steps seldom gain more than this one did.
            if mode.rough_log_evidence + (_MOST_STEPS - step) * rise < best_elsewhere - _HOPELESS:
                return mode
        return replace(best, diverged=True) if local.value[0] < highest - _ASTRAY else mode

    @classmethod
    def each_near(
        cls, setting: FitSetting, snapshots: Snapshots, locations: Reals, gains: Gains
    ) -> list[Self]:
        """One for each of the (T, L, dimensions) locations, which have equally many `gains` each.

        A fit starts from the variances' means. A mode of theirs may be far too low to be safe.
        """
        signal = gains.signal if snapshots.fluctuating else gains.powers
        variances = np.concatenate([signal, gains.noise[:, None], gains.mismatch[:, None]], axis=1)
        draws = len(variances) // len(locations)
        means = variances.reshape(len(locations), draws, -1).sum(axis=1) / draws
        modes: list[Self] = []
        for start in zip(
            locations, np.angle(gains.mean[::draws]), np.log(means + np.exp(NONE)), strict=True
        ):
            best = max((mode.rough_log_evidence for mode in modes), default=-np.inf)
            modes.append(cls.near(setting, snapshots, *start, best))
        return modes

    def carried(self) -> dict[str, Reals]:
        own = {name: getattr(self, name) for name in _CARRIED}
        return (
            {"directions": self.locations, "apparent": self.apparent}
            | own
            | self.linear_model.carried()
        )

    @classmethod
    def resumed(cls, setting: FitSetting, carried: dict[str, Reals]) -> Self:
        return cls(
            setting,
            locations=carried["directions"],
            apparent=carried.get("apparent", carried["directions"]),
            linear_model=LinearModel.resumed(carried),
            diverged=False,
            **{name: carried[name] for name in _CARRIED},
        )


def pruned(modes: list[Mode]) -> list[Mode]:
    """Those that have any hope, best first, and only one for each peak that they climbed."""
    if len(modes) == 1:
        return modes
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.rough_log_evidence):
        hopeless = kept and mode.rough_log_evidence < kept[0].rough_log_evidence - _HOPELESS
        if not hopeless and not any(other.is_near(mode.locations) for other in kept):
            kept.append(mode)
    return kept


def _are_near(first: Reals, second: Reals, steering: Steering) -> bool:
    apart = steering.space.difference(first, second)
    return bool((np.abs(apart) < _NEAR * steering.beamwidths).all())
