"""Choosing a codeword for each chain, where the cost depends on all of them together."""

from collections.abc import Callable, Iterable
from itertools import combinations_with_replacement, product
from math import comb, prod

import numpy as np

from beamseek.hints import Reals

_EXHAUSTIVE = 150  # choices few enough to try them all: any two of 16 codewords
_JOINT = 60  # choices among the most promising codewords that are tried before any exchange
_SHORTLIST = 32  # codewords that an exchange considers for each chain
_PASSES = 3  # over the chains; exchanges seldom go on longer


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
