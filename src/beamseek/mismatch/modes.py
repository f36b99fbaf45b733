"""Still targets: the evidence about each live mode of the posterior.

With changing gains the measurements are bilinear in the gains and the true channels. About one
guess of the channels they are linear, once each snapshot's own gains are projected out, and they
then add up to a statistic of fixed size. That form holds only near the guess. So each mode has its
own, and the guess is first moved to the channels that fit best.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.interface import Gains
from beamseek.likelihoods.snapshots import MISMATCH, NOISE, Linearised, Point, Snapshots
from beamseek.likelihoods.variances import NONE, VariancePrior, log_variances_of, variance_prior
from beamseek.mismatch.evidence import Evidence, linearised_in_channels, no_evidence
from beamseek.mismatch.fit import TYPICAL_MISMATCH, ErrorFit, noise_deviation
from beamseek.mismatch.model import CIRCULAR, ErrorPrior, Response, error_prior
from beamseek.model.directions import Directions
from beamseek.model.prior import Prior, directions_of
from beamseek.model.radar import Radar
from beamseek.model.resolution import beamwidths

_MOST_STEPS = 5
_SETTLED = 0.04  # a relative change of the channels, whose square no longer matters
_SETTLED_LOG = 0.4  # likewise, of a log variance
_LOG_DEVIATION = 2.0  # of a vague prior about the guess of an unknown log variance, or of a phase
_HOPELESS = 25.0  # nats of rough evidence below the best mode
_CARRIED = ("directions", "channels", "log_variances", "origin", "origin_channels")
_NEAR = 0.2  # beamwidths
_PEAK_RADIUS = 0.4  # beamwidths within which a peak has no higher point


class Setting(NamedTuple):
    """What all modes of a run share."""

    radar: Radar
    prior: ErrorPrior
    space: Directions
    beamwidths: Reals  # (axes,)
    variances: VariancePrior
    noise_deviation: float  # as in `ErrorFit`

    @property
    def unknown(self) -> Reals:
        """(L + 2,): one for each log variance that a mode must find, and otherwise zero."""
        return np.sign(self.variances.covariance.diagonal())


def setting_of(radar: Radar, prior: Prior, count: int, *, learnt: bool = False) -> Setting:
    """For `count` targets. If `learnt`, so is the mismatch, whatever the radar says."""
    variances = variance_prior(radar, prior, count)
    space = directions_of(prior)
    if radar.measures == "complex":  # the errors are now in the model, and are no noise
        variances.mean[MISMATCH] = NONE
        variances.covariance[MISMATCH] = 0
    return Setting(
        radar=radar,
        prior=error_prior(radar, space, learnt=learnt or radar.mismatch is None),
        space=space,
        beamwidths=beamwidths(radar.tx, radar.rx, space),
        variances=variances,
        noise_deviation=noise_deviation(
            radar, known=not variances.covariance[NOISE:, NOISE:].any()
        ),
    )


class _Solution(NamedTuple):
    """The best fit to the evidence, at a typical mismatch."""

    offsets: Reals  # (L, axes)
    errors: Complexes  # (L, N): relative, and with the change that the offsets make
    nuisances: Reals
    absorbed: float  # the trace of the hat matrix
    log_evidence: float


@dataclass(frozen=True, eq=False)
class Mode:
    setting: Setting
    directions: Reals  # (L, axes)
    channels: Complexes  # (L, N): the guess of the true ones
    log_variances: Reals  # (L + 2,)
    evidence: Evidence  # on the channels themselves
    origin: Reals  # (L, axes): where its oldest evidence was linearised
    origin_channels: Complexes  # (L, N): and about which channels

    @cached_property
    def response(self) -> Response:
        return Response(self.setting.radar, self.directions, self.channels)

    @cached_property
    def fit(self) -> ErrorFit:
        setting = self.setting
        return ErrorFit(
            self.response, self._relative, setting.prior, setting.noise_deviation, self._reach
        )

    @property
    def rough_log_evidence(self) -> float:
        """Quicker than the fit's, and enough to tell a hopeless mode."""
        return self._solution.log_evidence

    @cached_property
    def without_errors(self) -> tuple[Reals, Complexes]:
        """For an estimate that ignores the errors: its covariance, and its sensitivity to them."""
        evidence = self._relative
        size = self.directions.size
        columns = np.column_stack(
            [self.response.by_angle(evidence.rows) * self._reach, evidence.others]
        )
        inverse = np.linalg.inv(_with_ridge(columns.T @ columns))[:size] * self._reach[:, None]
        return inverse[:, :size] * self._reach, np.tensordot(inverse @ columns.T, evidence.rows, 1)

    @property
    def noise_variance(self) -> float:
        return float(np.exp(self.log_variances[NOISE]))

    def is_narrower_than(self, beamwidths: float) -> bool:
        """Whether the noise alone leaves every angle a smaller deviation than that."""
        return bool(np.all(self.without_errors[0].diagonal() < (beamwidths * self._reach) ** 2))

    def is_near(self, directions: Reals) -> bool:
        """Whether its linear form holds at these (L, axes) directions."""
        apart = self.setting.space.difference(directions, self.directions)
        return bool(np.all(np.abs(apart) < _NEAR * self.setting.beamwidths))

    @property
    def has_moved(self) -> bool:
        """Whether linearising its oldest evidence again would change the fit."""
        return _relative_size(self.channels - self.origin_channels, self.channels) > _SETTLED

    def extended(self, snapshots: Snapshots) -> Self:
        """With later snapshots, which are linearised where they and the earlier ones fit best."""
        mode = self
        directions, channels = self._moved()
        tangents = self.response.tangents * self.response.scale[:, None]
        for _ in range(_MOST_STEPS):
            later = _evidence(self.setting, snapshots, channels, self.log_variances)[0]
            evidence = self.evidence.joined(later).compressed(channels, tangents)
            mode = replace(self, directions=directions, channels=channels, evidence=evidence)
            directions, channels = mode._moved()
            if _relative_size(channels - mode.channels, channels) < _SETTLED / 2:
                break
        return mode

    @property
    def _reach(self) -> Reals:
        return np.tile(self.setting.beamwidths, len(self.directions))

    @cached_property
    def _relative(self) -> Evidence:
        """The evidence about the nominal channels, in relative errors."""
        response = self.response
        evidence = self.evidence.compressed(
            self.channels, response.tangents * response.scale[:, None]
        )
        values = evidence.values - evidence.predicted(response.channels)
        return evidence._replace(rows=evidence.rows * response.scale.conj(), values=values)

    @cached_property
    def _solution(self) -> _Solution:
        evidence = self._relative
        response = self.response
        deviation = np.sqrt(self.setting.radar.mismatch or TYPICAL_MISMATCH)
        white = response.by_error(evidence.rows, CIRCULAR)[0]
        parts = response.by_angle(evidence.rows) * self._reach, evidence.others, deviation * white
        columns = np.column_stack(parts)
        covariance = _with_ridge(columns @ columns.T)
        inverse = np.linalg.inv(covariance)
        pull = inverse @ evidence.values
        angles, nuisances, errors = (part.T @ pull for part in parts)
        offsets = (angles * self._reach).reshape(self.directions.shape)
        errors = response.errors(deviation * errors[None], np.zeros((1, 0)), CIRCULAR)[0]
        errors += np.einsum("la,lan->ln", offsets, response.tangents)
        misfit = pull @ evidence.values + evidence.spare_energy + np.linalg.slogdet(covariance)[1]
        return _Solution(
            offsets,
            errors,
            nuisances,
            len(pull) - inverse.trace(),
            evidence.log_constant - misfit / 2,
        )

    def _moved(self) -> tuple[Reals, Complexes]:
        """The directions and channels of the best fit, or as far towards them as the form holds."""
        solution = self._solution
        response = self.response
        change = response.channels + response.scale * solution.errors - self.channels
        stride = min(1.0, 0.7 / (_relative_size(change, self.channels) + 1e-300))
        offsets = np.clip(
            stride * solution.offsets, -self.setting.beamwidths / 3, self.setting.beamwidths / 3
        )
        return self.directions + offsets, self.channels + stride * change

    def _refitted(self, snapshots: Snapshots, local: Linearised) -> tuple[Self, Linearised] | None:
        """Linearised again at the best fit, or None if that would change too little."""
        directions, channels = self._moved()
        count = len(directions)
        unknown = _LOG_DEVIATION * self.setting.unknown
        logs, phases = np.split(_LOG_DEVIATION * self._solution.nuisances, [count + 2])
        rows = local.variance_rows[0, :, -count - 3 : -1] * unknown
        score = rows.T @ local.variance_rows[0, :, -1]
        score -= self._solution.absorbed / 2 * local.weight_slope[0, -count - 2 :] * unknown
        told = self.evidence.others[:, : count + 2]
        step = unknown * np.linalg.solve(_with_ridge(rows.T @ rows + told.T @ told), score)
        step = np.clip(step + logs * self.setting.unknown, -4, 4)
        channels = channels * np.exp(1j * np.clip(phases, -0.7, 0.7))[:, None]
        if (
            _relative_size(channels - self.channels, channels) < _SETTLED
            and np.abs(step).max() < _SETTLED_LOG
        ):
            return None
        return self._at(self.setting, snapshots, directions, channels, self.log_variances + step)

    @classmethod
    def _at(
        cls,
        setting: Setting,
        snapshots: Snapshots,
        directions: Reals,
        channels: Complexes,
        log_variances: Reals,
    ) -> tuple[Self, Linearised]:
        """With all these snapshots linearised about one point."""
        evidence, local = _evidence(setting, snapshots, channels, log_variances)
        mode = cls(setting, directions, channels, log_variances, evidence, directions, channels)
        return mode, local

    @classmethod
    def near(
        cls,
        setting: Setting,
        snapshots: Snapshots,
        directions: Reals,
        phases: Reals,
        log_variances: Reals,
    ) -> Self:
        """By Gauss–Newton steps from the nominal channels. The phases matter for power alone."""
        channels = Response(setting.radar, directions).channels * np.exp(1j * phases)[:, None]
        log_variances = setting.variances.near(log_variances)
        if not snapshots.measurements:
            nothing = no_evidence(*channels.shape)
            return cls(setting, directions, channels, log_variances, nothing, directions, channels)
        mode, local = cls._at(setting, snapshots, directions, channels, log_variances)
        for _ in range(_MOST_STEPS):
            if (better := mode._refitted(snapshots, local)) is None:
                break
            mode, local = better
        return mode

    @classmethod
    def each_near(
        cls, setting: Setting, snapshots: Snapshots, scenes: Reals, gains: Gains
    ) -> list[Self]:
        """One for each of the (T, L, axes) scenes, starting from what an engine makes of them."""
        if not snapshots.fluctuating:
            powers = np.abs(gains.mean) ** 2 + np.einsum("tll->tl", gains.covariance).real
            gains = gains._replace(signal=powers)
        starts = zip(scenes, np.angle(gains.mean), log_variances_of(gains), strict=True)
        return [cls.near(setting, snapshots, *start) for start in starts]

    def carried(self) -> dict[str, Reals]:
        return {name: getattr(self, name) for name in _CARRIED} | self.evidence._asdict()

    @classmethod
    def resumed(cls, setting: Setting, carried: dict[str, Reals]) -> Self:
        return cls(
            setting,
            evidence=Evidence.resumed(carried),
            **{name: carried[name] for name in _CARRIED},
        )


def alive(modes: list[Mode]) -> list[Mode]:
    """Those that have any hope, best first, and only one for each peak that they climbed."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.rough_log_evidence):
        hopeless = kept and mode.rough_log_evidence < kept[0].rough_log_evidence - _HOPELESS
        if not hopeless and not any(other.is_near(mode.directions) for other in kept):
            kept.append(mode)
    return kept


def _evidence(
    setting: Setting, snapshots: Snapshots, channels: Complexes, log_variances: Reals
) -> tuple[Evidence, Linearised]:
    """Its nuisances are the changes of the log variances, and of each channel's common phase."""
    assert snapshots.channel is not None
    responses = (channels @ snapshots.channel.T)[None]
    count = len(channels)
    nothing = np.zeros((1, count)), np.zeros(len(snapshots.channel))
    point = Point(responses, responses[:, :, None], log_variances[None].copy(), *nothing)
    local, rows = linearised_in_channels(snapshots, point)
    residual = local.mean_rows[0, :, -1]
    along = np.einsum("rln,ln->rl", rows, channels.conj())
    # Rounding must not give a column to a nuisance that has no bearing on the rows.
    phases = along.imag * (np.abs(along.imag) > 1e-9 * np.abs(rows).max(initial=0))
    others = np.column_stack([local.mean_rows[0, :, -count - 3 : -1] * setting.unknown, phases])
    evidence = Evidence(
        rows=rows,
        others=_LOG_DEVIATION * others,
        values=residual + along.real.sum(axis=1),
        spare_energy=max(local.energy[0] - residual @ residual, 0.0),
        dimensions=local.dimensions[0],
        log_constant=local.value[0] + local.energy[0] / 2,
    )
    return evidence, local


def _with_ridge(gram: Reals) -> Reals:
    """Plus the identity, or more where rounding would swamp that."""
    return np.asarray(gram + max(1.0, 1e-14 * gram.trace()) * np.eye(len(gram)))


def _relative_size(change: Complexes, channels: Complexes) -> float:
    return float(
        np.max(np.linalg.norm(change, axis=1) / (np.linalg.norm(channels, axis=1) + 1e-300))
    )


def peaks_of(
    scenes: Reals, log_densities: Reals, setting: Setting, depth: float, most: int
) -> Integers:
    """The highest of (T, L, axes) scenes that have no higher one near, down to `depth` nats."""
    space = setting.space
    beamwidths = setting.beamwidths
    order = np.argsort(-log_densities, kind="stable")
    order = order[log_densities[order] > log_densities[order[0]] - depth]
    places = (scenes[order] / (_PEAK_RADIUS * beamwidths)).reshape(len(order), -1)
    periods = np.full(space.axes, np.inf)
    if space.wraps:
        periods[0] = 2 * np.pi / (_PEAK_RADIUS * beamwidths[0])
    return np.asarray(order[_first_apart(places, np.tile(periods, scenes.shape[1]), most)])


@kernel
def _first_apart(places: Reals, periods: Reals, most: int) -> Integers:
    """The first points that are further than one, in some coordinate, from all earlier ones."""
    found = np.empty(most, np.int64)
    known = 0
    for p in range(len(places)):
        near = False
        for q in range(p):
            near = True
            for i in range(places.shape[1]):
                apart = abs(places[p, i] - places[q, i])
                near = near and min(apart, periods[i] - apart) < 1
            if near:
                break
        if not near:
            found[known] = p
            known += 1
            if known == most:
                break
    return found[:known]
