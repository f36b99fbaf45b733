"""The paper's design."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks
from beamseek.beamsets.hardware import hardware_of
from beamseek.design.bcrb.bound import fisher, require_bound, roots_for
from beamseek.design.bcrb.problem import weight_roots
from beamseek.design.bcrb.relaxation import require_cvxpy, solve_relaxation
from beamseek.design.bcrb.subproblems import Designer, Side, Solver
from beamseek.design.bcrb.subspace import solve_dual
from beamseek.errors import InputError, suggestion
from beamseek.model.beams import Beams
from beamseek.model.prior import space_of
from beamseek.posterior.posterior import Posterior

_SOLVERS: dict[str, Solver] = {"dual": solve_dual, "sdr": solve_relaxation}


@dataclass(frozen=True)
class BCRB:
    """Minimise the Bayesian Cramér–Rao bound at each stage (Ghaddar, Attiah and Yu, Algorithm 1).

    Under wiring, phase limits or a codebook, a search among the allowed beams starts from the free
    optimum, and each certificate's gap is to the free bound.

    Parameters
    ----------
    explore_stages : int
        The first stages keep the transmit beams orthogonal (Section IV).
    iterations : int
        Alternations between the two sides in each stage (Section III-B).
    solver : {"dual", "sdr"}
        The Lagrangian dual (Theorems 1 to 3), or the semidefinite relaxation through CVXPY.
    weights : array_like or None
        Q or its diagonal, in the order of `fisher_information`. The default is 1/L on each angle.
    """

    explore_stages: int = 0
    iterations: int = 3
    solver: Literal["dual", "sdr"] = "dual"
    weights: ArrayLike | None = None

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        radar = posterior.radar
        information = fisher(posterior)
        roots = roots_for(posterior, self.weights)
        designer = Designer(information, roots, radar, _SOLVERS[self.solver])
        side: Side = "explore" if posterior.stages < self.explore_stages else "exploit"

        # With as many orthogonal beams as elements there is nothing to choose.
        hardware = hardware_of(radar)
        tx, rx = hardware
        choose_W = rx.offers_choice
        choose_V = (tx.chains if side == "explore" else 1) < tx.elements
        V = tx.random(rng)
        W = None if choose_W else rx.random(rng)
        for _ in range(self.iterations if choose_W and choose_V else 1):
            if W is None or choose_W:
                W = designer.receive(V, W)
            if choose_V:
                V = designer.transmit(side, W, V)
        assert W is not None
        return hardware.beams(V, W, tuple(designer.certificates))

    def check(self, posterior: Posterior) -> None:
        require_bound(posterior)
        if self.weights is not None and len(posterior.prior.counts) > 1:
            raise InputError("weights need a known number of targets; leave them out")
        weight_roots(self.weights, posterior.prior.counts[-1], space_of(posterior.prior))

    def __post_init__(self) -> None:
        vars(self).update(
            explore_stages=checks.whole("explore_stages", self.explore_stages, 0),
            iterations=checks.whole("iterations", self.iterations, 1),
        )
        if not isinstance(self.solver, str) or self.solver not in _SOLVERS:
            raise InputError(f"solver is {self.solver!r}; {suggestion(str(self.solver), _SOLVERS)}")
        if self.solver == "sdr":
            require_cvxpy()
        if self.weights is not None:
            vars(self)["weights"] = checks.reals("weights", self.weights).tolist()
