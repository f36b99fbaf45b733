"""Long runs on one target with fluctuating gains, in bounded time and memory.

Looks at new gains do not compress, but their sums over direction and level are smooth. So old
looks are folded into a table of those sums, which a spline interpolates, and then dropped.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from beamseek.hints import Reals
from beamseek.likelihoods.interface import Batch, Gains, Likelihood, Misfit, Shape, Stage
from beamseek.likelihoods.ladder import chosen_rungs, integrated
from beamseek.likelihoods.levelled import Levelled
from beamseek.likelihoods.rungs import Terms
from beamseek.model.directions import Directions
from beamseek.model.patterns import spline_through

BLOCKS = 64
"""The most that are held as they are."""

_KNOTS_PER_BEAM = {1: 24, 2: 6}  # by the number of angles
_HALVINGS = 4  # of the knots' spacing near the peak, where the sums must be most precise
_AT_ONCE = 2048  # knots


@dataclass(eq=False)
class Folded(Likelihood):
    recent: Levelled
    directions: Directions
    beamwidths: Reals
    knots: tuple[Reals, ...] = ()
    sums: Reals | None = None  # (knots of each axis…, 2, G): the `Terms` of the folded looks
    energy: float = 0.0
    measurements: int = 0
    stages: int = 0  # in `recent`

    def __post_init__(self) -> None:
        self.virtual = self.recent.virtual

    @property
    def levels(self) -> int:
        return self.recent.levels

    @property
    def looks(self) -> float:
        return self.recent.looks

    def extended(self, stage: Stage) -> Self:
        start = self._folded() if len(self.recent.statistic.looks) >= BLOCKS else self
        result = replace(start, recent=start.recent.extended(stage), stages=start.stages + 1)
        if "_spline" in vars(start):
            vars(result)["_spline"] = start._spline
        return result

    def log_likelihood(self, batch: Batch) -> Reals:
        return integrated(self._on_ladder(batch)[0], self.recent.prior.ladder)

    def local_shape(self, batch: Batch, along: Reals) -> Shape:
        """`along` must be one of the axes."""
        values, residual = self._on_ladder(batch)
        rungs, each = values.argmax(axis=1), np.arange(len(values))
        shape = self.recent.shape_at(batch, self.recent.levels_of(batch, rungs), along)
        if self.sums is not None:
            points, axis = batch.directions[batch.tuples[:, 0]], along.astype(int)
            scale = self._noise_count / residual[each, rungs] if self._noise_count else 1.0
            slope, bend = (self._spline(points, nu=n * axis)[each, :, rungs].T for n in (1, 2))
            shape.gradient[:, 0] -= scale * slope[0] + slope[1]
            shape.information[:, 0, 0] += np.abs(scale * bend[0] + bend[1])
        return shape._replace(value=integrated(values, self.recent.prior.ladder))

    def gains(self, batch: Batch, rng: np.random.Generator | None = None) -> Gains:
        values, residual = self._on_ladder(batch)
        rungs = chosen_rungs(values, rng)
        gains = self.recent.gains_at(batch, self.recent.levels_of(batch, rungs))
        if not self._noise_count:
            return gains
        noise = residual[np.arange(len(rungs)), rungs] / self._noise_count
        ratio = noise * self.recent.noise_variance / gains.noise
        return gains._replace(signal=gains.signal * ratio[:, None], noise=gains.noise * ratio)

    def misfit(self, best: Batch) -> Misfit:
        return self.recent.misfit(best)

    def renewed(self, batch: Batch) -> tuple[Self, Reals]:
        raise TypeError("a folded likelihood is for targets that stay where they are")

    def carried(self) -> dict[str, Reals]:
        if self.sums is None:
            return {}
        counts = {"energy": self.energy, "measurements": self.measurements, "stages": self.stages}
        knots = {f"knots{axis}": each for axis, each in enumerate(self.knots)}
        return {"sums": self.sums, **knots} | {key: np.array(n) for key, n in counts.items()}

    def resumed(self, carried: dict[str, Reals], stages: list[Stage]) -> Self:
        """A table for another ladder, such as an earlier release's, is made again."""
        if not carried or carried["sums"].shape[-1] != len(self.recent.prior.ladder.signal):
            return super().resumed({}, stages)
        knots = tuple(carried[f"knots{axis}"] for axis in range(self.directions.axes))
        if carried["sums"].shape[:-1] != (*map(len, knots), 2):
            raise ValueError("its table of old stages does not fit its knots")
        start = replace(self, knots=knots, sums=carried["sums"], energy=float(carried["energy"]))
        start.measurements = int(carried["measurements"])
        return start.resumed({}, stages[len(stages) - int(carried["stages"]) :])

    @property
    def _noise_count(self) -> int:
        statistic = self.recent.statistic
        silent = not self.energy + statistic.energy
        return 0 if statistic.noise_known or silent else self.measurements + statistic.measurements

    @cached_property
    def _spline(self) -> Any:
        assert self.sums is not None
        return spline_through(self.knots, self.sums, degree=5)

    def _on_ladder(self, batch: Batch) -> tuple[Reals, Reals]:
        """(T, G) log posterior masses, and the residual energies behind them."""
        used, energy = batch.tuples[:, 0], self.energy + self.recent.statistic.energy
        terms = self.recent.terms(batch.table[0, used])
        if self.sums is not None:
            old = self._spline(batch.directions[used])
            terms = Terms(terms.residual + old[:, 0], terms.log_det + old[:, 1])
        values = terms.log_likelihood(energy, self._noise_count)
        return values + self.recent.prior.ladder.log_prior, np.maximum(
            terms.residual, 1e-14 * energy
        )

    def _folded(self) -> Self:
        knots, statistic = self.knots or self._knots(), self.recent.statistic
        sums = self._sums(knots).reshape(*map(len, knots), 2, -1)
        return replace(
            self,
            recent=replace(self.recent, statistic=statistic.emptied(), spectrum=np.zeros(0)),
            knots=knots,
            sums=sums if self.sums is None else sums + self.sums,
            energy=self.energy + statistic.energy,
            measurements=self.measurements + statistic.measurements,
            stages=0,
        )

    def _sums(self, knots: tuple[Reals, ...]) -> Reals:
        mesh = self.directions.mesh(knots)
        pieces = np.array_split(mesh, 1 + len(mesh) // _AT_ONCE)
        tables = (self.virtual.table(piece)[0] for piece in pieces)
        return np.concatenate([np.stack(self.recent.terms(table), axis=1) for table in tables])

    def _knots(self) -> tuple[Reals, ...]:
        """Even knots, and ever closer ones round the best of them."""
        directions, statistic = self.directions, self.recent.statistic
        beams = np.maximum((directions.high - directions.low) / self.beamwidths, 4)
        counts = np.ceil(_KNOTS_PER_BEAM[directions.axes] * beams).astype(int)
        even = tuple(np.arange(count + 1.0) for count in counts)
        steps = (directions.high - directions.low) / counts

        def angles(places: tuple[Reals, ...]) -> tuple[Reals, ...]:
            return tuple(directions.low[i] + steps[i] * each for i, each in enumerate(places))

        sums = self._sums(angles(even))
        values = Terms(sums[:, 0], sums[:, 1]).log_likelihood(statistic.energy, self._noise_count)
        peak = np.unravel_index(values.max(axis=1).argmax(), counts + 1)
        reaches = [(halving, 2 ** (halving - 1) + 4) for halving in range(1, _HALVINGS + 1)]
        near = np.concatenate([np.arange(-n, n + 1) / 2**halving for halving, n in reaches])
        return angles(
            tuple(
                np.union1d(each, np.clip(at + near, 0, each[-1]))
                for each, at in zip(even, peak, strict=True)
            )
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_spline"}
