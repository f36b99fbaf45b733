"""The names of beams, and how those of a log are matched with those of the radio.

A beam's name is the number in its label or cell, so that ssb3_dbm, s3_db and the 3 in a column
`beam` are one beam. Without numbers it is the words, less those for a beam or a power.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamseek.errors import InputError, warn
from beamseek.files.columns import BEAMS, Column, words
from beamseek.files.guards import Selection, listed
from beamseek.files.keys import in_order
from beamseek.files.powers import POWER_WORDS, without_unit
from beamseek.files.table import warn_of_order
from beamseek.hints import Integers, Reals

_NUMBER = re.compile(r"(?:(?<![^\W_])-)?\d+(?:\.\d+)?")  # in beam-1 the dash is no sign


class Named(NamedTuple):
    """The beams along one axis of a file's values."""

    names: tuple[str, ...]
    key: Column | None = None  # the column that holds them; None if the header does

    @property
    def first(self) -> int | None:
        """0 or 1 if the key's label ends in from_0 or from_1. The names are then places."""
        said = self.key.words[-2:] if self.key else []
        return int(said[1]) if said in (["from", "0"], ["from", "1"]) else None


def named(labels: Sequence[str], key: Column | None = None) -> Named | None:
    """None for a header that does not tell every beam from the others."""
    plain = [without_unit(label) for label in labels]
    numbers = [[f"{float(text):.12g}" for text in _NUMBER.findall(label)] for label in plain]
    if len({len(found) for found in numbers}) == 1 and len(labels) > 1:  # as in tx1_rx1, tx1_rx2
        varying = [place for place in zip(*numbers, strict=True) if len(set(place)) > 1]
        numbers = [list(found) for found in zip(*varying, strict=True)] or [[] for _ in labels]
    common = BEAMS | POWER_WORDS
    worded = [[w for w in words(label) if w not in common] or words(label) for label in plain]
    by_numbers = [found or said for found, said in zip(numbers, worded, strict=True)]
    for choice in (by_numbers, worded):
        names = tuple(" ".join(parts) for parts in choice)
        if all(names) and len(set(names)) == len(names):
            return Named(names, key)
    return Named(tuple(labels), key) if key else None


def by_name(
    path: Path,
    sweeps: Reals,
    given: Named,
    known: Sequence[str],
    count: int | None,
    selection: Selection,
) -> Reals:
    """A log's (sweeps, beams) readings, with a column for each of the radio's `count` beams.

    `known` are the radio's own names, if it has any.
    """
    if given.first is not None or not known:
        if given.key is None:
            warn_of_order(path, given.names, selection)
            return sweeps
        if count is None or (count == len(given.names) and given.first is None):
            return sweeps[:, in_order(given.names)]
        known = _places(count, _first_number(path, given, count))
        if not set(given.names) <= set(known):
            raise InputError(
                f"{path} names the beams {_listed(given.names)}, and the radio has {count}, "
                f"from {known[0]} to {known[-1]}"
            )
    columns = _columns(path, given, known, selection)
    return np.where(columns >= 0, sweeps[:, columns], np.nan)


def _places(count: int, first: int) -> list[str]:
    return [str(first + place) for place in range(count)]


def _are_places(names: Sequence[str]) -> bool:
    return any(set(names) == set(_places(len(names), first)) for first in (0, 1))


def _first_number(path: Path, given: Named, count: int) -> int:
    if given.first is not None:
        return given.first
    if str(count) in given.names or "0" in given.names:
        return int("0" not in given.names)
    warn(
        f"{path}: the beams are taken to be counted from 0; if they are counted from 1, name "
        "their column beam_from_1"
    )
    return 0


def _columns(path: Path, given: Named, known: Sequence[str], selection: Selection) -> Integers:
    """The log's column for each of the radio's beams, or −1."""
    place = {name: column for column, name in enumerate(given.names)}
    columns = np.array([place.get(name, -1) for name in known])
    strangers = list(set(place) - set(known))
    unread = [name for name in known if name not in place]
    both = f"{path} names the beams {_listed(given.names)}, and the radio's are {_listed(known)}"
    if not (strangers and unread):
        if strangers:
            warn(f"{path}: left out the beams {_listed(strangers)}, which the radio does not have")
        if unread:
            warn(f"{both}; those without a reading ({_listed(unread)}) count as not detected")
        return columns
    if len(place) == len(known):
        as_saved = np.arange(len(known))
        if _are_places(given.names) and _are_places(known):  # one counts from 0, and one from 1
            warn(f"{both}; they are matched in the order of their numbers")
            columns[in_order(known)] = in_order(given.names)
            return columns
        if given.key is None and selection.use_columns is not None:
            return as_saved
        if given.key is None and np.all((columns < 0) | (columns == as_saved)):
            warn(f"{both}; the columns' order is used, so name them alike to be sure")
            return as_saved
    otherwise = f", or give their order with {selection.option('use_columns')}"
    raise InputError(f"{both}; name them alike{'' if given.key else otherwise}")


def pending_order(
    path: Path, given: Named, indices: Integers | None, known: Sequence[str], selection: Selection
) -> list[int]:
    """Where the reading of each pending beam is. `indices` are None if these are no codewords."""
    as_saved = list(range(len(given.names)))
    counts_chains = _are_places(given.names)
    if indices is None:
        if given.key is not None and not counts_chains:
            warn(f"{path}: the pending beams are no codewords, so the readings' order is used")
        return in_order(given.names) if counts_chains else as_saved
    if given.first is not None or not known:
        known = _places(int(indices.max()) + 1, given.first or 0)
    pending = [known[index] for index in indices]
    if set(given.names) == set(pending):
        order = [given.names.index(name) for name in pending]
        if counts_chains and given.key is None and order != as_saved:
            warn(f"{path}: the header is taken to name the beams, and not the chains")
        return order
    if counts_chains and given.key is None:
        return in_order(given.names)
    problem = (
        f"{path} holds readings of the beams {listed(given.names)}, and the pending ones are "
        f"{listed(pending)}"
    )
    if selection.use_columns is not None:
        warn(f"{problem}; the readings' order is used")
        return as_saved
    raise InputError(
        f"{problem}; if the file counts them by place, name their column beam_from_0 or "
        f"beam_from_1, and to go by the readings' order, give {selection.option('use_columns')}"
    )


def _listed(names: Sequence[str]) -> str:
    return listed(names[place] for place in in_order(names))
