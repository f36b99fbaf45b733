"""Each chain takes one of a fixed list of beams."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement, product
from math import comb, prod, sqrt

import numpy as np

from beamseek.beamsets.base import BeamSet
from beamseek.beamsets.search import Search
from beamseek.caching import cached_property
from beamseek.hints import Complexes, Integers, Objective, Reals
from beamseek.model.feeds import usable_codewords

_APART = 1e-7  # the least part of a unit codeword outside the others' span; `update` needs 1e-8

_EXHAUSTIVE = 150  # choices few enough to try them all: any two of 16 codewords
_JOINT = 60  # choices among the most promising codewords that are tried before any exchange
_SHORTLIST = 32  # codewords that an exchange considers for each chain
_PASSES = 3  # over the chains; exchanges seldom go on longer


@dataclass(frozen=True, eq=False, kw_only=True)
class Codebook(BeamSet):
    """`codewords` is (elements, K), at the scale in which V or W holds them."""

    codewords: Complexes

    @cached_property
    def usable(self) -> Reals:
        """(chains, K): whether the chain can form the codeword."""
        return usable_codewords(self.codewords, self.wiring, self.chains)

    @cached_property
    def unit_codewords(self) -> Complexes:
        return np.asarray(self.codewords / np.linalg.norm(self.codewords, axis=0))

    @cached_property
    def conjugate(self) -> "Codebook":
        return replace(self, codewords=self.codewords.conj())

    def nearest(self, matrix: Complexes) -> Complexes:
        indices = self.indices(matrix)
        exact = np.array_equal(self.codewords[:, indices], matrix)
        if exact and self.usable[np.arange(len(indices)), indices].all():
            return matrix
        return self.preferred(self._likeness(matrix), repeats=not self.span_only)

    def random(self, rng: np.random.Generator) -> Complexes:
        return self.preferred(rng.random(self.usable.shape), repeats=False)

    def towards(self, wanted: Complexes, rng: np.random.Generator) -> Complexes:
        return self.ranked(self._likeness(wanted), rng)

    def ranked(self, scores: Reals, rng: np.random.Generator) -> Complexes:
        """`towards`, where each wanted beam is a row of `scores` over the codewords."""
        if self.transmits or self.wiring is not None:
            return self.preferred(self.in_rotation(scores.T).T, repeats=self.transmits)
        spare = rng.random((self.chains - len(scores), scores.shape[1]))
        return self.preferred(np.vstack([scores, spare]), repeats=False)

    def preferred(self, scores: Reals, *, repeats: bool) -> Complexes:
        """For each row of `scores`, the best codeword that its chain can add to the others."""
        return self.codewords[:, self._preferred_indices(scores, repeats=repeats)]

    def _preferred_indices(self, scores: Reals, *, repeats: bool) -> Integers:
        usable = self.usable[: len(scores)]
        chosen = np.zeros(len(scores), int)
        fresh = np.ones(usable.shape[1], bool)
        rest = self.unit_codewords
        for chain in np.argsort(usable.sum(axis=1), kind="stable"):  # the least choice goes first
            open_ = usable[chain] & fresh
            best = np.where(
                open_ if open_.any() else usable[chain], scores[chain], -np.inf
            ).argmax()
            chosen[chain] = best
            fresh[best] = repeats
            if self.span_only:
                added = rest[:, best] / max(np.linalg.norm(rest[:, best]), _APART)
                rest = rest - np.outer(added, added.conj() @ rest)
                fresh &= np.linalg.norm(rest, axis=0) > _APART
        return chosen

    def minimise(self, objective: Objective, start: Complexes, evaluations: int) -> Complexes:
        rows = np.ascontiguousarray(self.codewords.T) / sqrt(self.power)

        @cache
        def cost(indices: tuple[int, ...]) -> float:
            beams = np.ascontiguousarray(rows.take(indices, axis=0).T)
            if self.transmits:
                return objective(beams)[0]
            beams, _, independent = self.constraint.imposed(beams)
            return objective(beams)[0] if independent else np.inf

        if self.span_only:  # a codeword is promising if it lies near the free optimum's span
            free = Search(objective, self.constraint, evaluations).descend(start)
            promise = self._likeness(self.normalised(free)).sum(axis=0)
        else:  # or, where beams may repeat, if it does well on every chain at once
            promise = -np.array([cost((index,) * self.chains) for index in range(len(rows))])
        first = self._preferred_indices(np.tile(promise, (self.chains, 1)), repeats=False)
        return self.codewords[:, best_subset(cost, first.tolist(), promise, self.usable)]

    def strongest(self, signals: Complexes) -> Complexes:
        outputs = signals.reshape(-1, self.elements) @ self.single_beams.conj().T
        powers = (outputs.real**2 + outputs.imag**2).reshape(*signals.shape[:2], -1)
        return np.asarray(self.single_beams[powers.sum(axis=1).argmax(axis=1)])

    @cached_property
    def single_beams(self) -> Complexes:
        beams = self.unit_codewords
        if self.transmits:
            beams = self.codewords / sqrt(self.power / self.chains)
        return np.asarray(beams.T[self.usable.any(axis=0)])

    def alone(self, beam: Complexes) -> Complexes:
        if self.transmits:
            return super().alone(beam)
        return self.codewords[:, self.indices(beam[:, None])]

    def normalised(self, beams: Complexes) -> Complexes:
        """A weak transmit codeword stays weak: the hardware cannot turn it up."""
        return beams / sqrt(self.power) if self.transmits else super().normalised(beams)

    def indices(self, beams: Complexes) -> Integers:
        likeness = self._likeness(beams)  # codewords of one shape may still differ in size or phase
        shortlist = likeness >= (1 - 1e-9) * likeness.max(axis=1, keepdims=True)
        return np.array(
            [
                options[np.linalg.norm(self.codewords[:, options].T - beam, axis=1).argmin()]
                for beam, options in zip(beams.T, map(np.flatnonzero, shortlist), strict=True)
            ]
        )

    def _likeness(self, matrix: Complexes) -> Reals:
        """(columns, K): each column's power along each codeword."""
        return np.asarray(np.abs(matrix.conj().T @ self.unit_codewords) ** 2)


def best_subset(
    cost: Callable[[tuple[int, ...]], float], first: list[int], promise: Reals, usable: Reals
) -> list[int]:
    """Each chain's codeword, at a `cost` no higher than that of `first`.

    `promise`, (K,), ranks the codewords, and `usable` is (chains, K). A small problem is solved
    exactly. In a large one, the best choice among the most promising codewords is improved by
    exchanging one codeword at a time. `cost` gets the codewords in ascending order, and is asked
    about some choices more than once.
    """
    ranking = np.argsort(-promise, kind="stable")
    options = [ranking[allowed[ranking]].tolist() for allowed in usable]

    def cheapest(choices: Iterable[Iterable[int]]) -> list[int]:
        return list(min(choices, key=lambda choice: cost(tuple(sorted(choice)))))

    if _count(options) <= _EXHAUSTIVE:
        return cheapest([first, *_choices(options)])
    depth = 1
    while _count([each[: depth + 1] for each in options]) <= _JOINT:
        depth += 1
    best = cheapest([first, *_choices([each[:depth] for each in options])])
    for _ in range(_PASSES):
        before = best
        for chain, each in enumerate(options):
            swaps = ([*best[:chain], other, *best[chain + 1 :]] for other in each[:_SHORTLIST])
            best = cheapest([best, *swaps])
        if best == before:
            break
    return best


def _alike(options: list[list[int]]) -> bool:
    return all(each == options[0] for each in options)


def _choices(options: list[list[int]]) -> Iterable[tuple[int, ...]]:
    """Every way to give each chain one of its options, but for the order of like chains."""
    if _alike(options):
        return combinations_with_replacement(options[0], len(options))
    return product(*options)


def _count(options: list[list[int]]) -> int:
    """The number of `_choices`."""
    if _alike(options):
        return comb(len(options[0]) + len(options) - 1, len(options))
    return prod(map(len, options))
