"""A table of outer products, held as its two sides.

Where the arrays see different coordinates, a channel has all N_R·N_T degrees of freedom, and in the
near field it has a large share of them. But what a pair of beams measures of it is still the
product of what each side's beam does, (wᴴ a_R)(a_Tᴴ v). That takes N_R + N_T operations, and on a
mesh each side is evaluated only along its own axes.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from beamseek.hints import Complexes, Integers
from beamseek.model.patterns import product_rule


@dataclass(frozen=True)
class Factors:
    """It stands in for a table of (derivatives, K, D), or for one derivative's (K, D).

    No coordinate belongs to both sides, so each derivative of a product is a product too.
    """

    receive: Complexes  # (its own derivatives, K, N_R): a_R
    transmit: Complexes  # (its own derivatives, K, N_T): the conjugate of a_T
    derivatives: Integers  # (…, 2): the row of each side that makes each derivative
    on_mesh: bool = False  # the points are all pairs of the two sides', the receiver's slowest

    def __len__(self) -> int:
        return len(self.derivatives)

    def __getitem__(self, derivative: int | slice) -> Self:
        return replace(self, derivatives=self.derivatives[derivative])

    def __matmul__(self, beams: Complexes) -> Complexes:
        """(…, K, n): what n pairs of beams measure. Each column is w̄ above v."""
        heard, sent = self.through(beams)
        if not self.on_mesh:
            heard *= sent
            return np.asarray(heard)
        products = heard[..., None, :] * sent[..., None, :, :]
        points = heard.shape[-2] * sent.shape[-2]
        return np.asarray(products.reshape(*heard.shape[:-2], points, beams.shape[1]))

    def through(self, beams: Complexes) -> tuple[Complexes, Complexes]:
        """What each side's half of the `beams` makes of its own points."""
        receive, transmit = self.sides
        return receive @ beams[: receive.shape[-1]], transmit @ beams[receive.shape[-1] :]

    @property
    def sides(self) -> tuple[Complexes, Complexes]:
        """(…, K, N) each."""
        rx_rows, tx_rows = self.derivatives.T
        return self.receive[rx_rows], self.transmit[tx_rows]

    @property
    def terms(self) -> list[tuple[Complexes, Complexes]]:
        """The outer products that add up to the value and to each first derivative."""
        return [self.sides]

    def take(self, index: Integers, axis: int) -> Self:
        """Some of the points, which lie along the `axis`."""
        places: Any = np.divmod(index, self.transmit.shape[1]) if self.on_mesh else (index, index)
        receive = self.receive.take(places[0], axis)
        transmit = self.transmit.take(places[1], axis)
        return replace(self, receive=receive, transmit=transmit, on_mesh=False)


@dataclass(frozen=True)
class SharedFactors(Factors):
    """Both sides see all the coordinates, so derivatives follow Leibniz's rule."""

    dimensions: int = 1

    def __matmul__(self, beams: Complexes) -> Complexes:
        rows = self.derivatives[..., 0]
        needed = slice(rows.max() + 1)
        size = self.receive.shape[-1]
        heard = self.receive[needed] @ beams[:size]
        sent = self.transmit[needed] @ beams[size:]
        return np.asarray(product_rule(heard, sent, self.dimensions)[rows])

    @property
    def terms(self) -> list[tuple[Complexes, Complexes]]:
        receive, transmit = self.sides
        transmit[0] = 0  # the value is in the first term alone
        values = np.zeros(len(self), int)
        return [(receive, self.transmit[values]), (self.receive[values], transmit)]


Table = Complexes | Factors
"""`table @ rows.T` is what the rows measure of each point."""
