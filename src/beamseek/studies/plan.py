"""What a study will run: each policy, and the limit, under each condition."""

from math import prod
from typing import Any, NamedTuple

from beamseek.errors import InputError
from beamseek.studies.axes import Point, described, points
from beamseek.studies.contenders import Contender
from beamseek.studies.limit import fully_digital, limit_contender
from beamseek.studies.scenario import Scenario
from beamseek.studies.store import LIMIT

_MOST_CONDITIONS = 10_000


class Cell(NamedTuple):
    """One policy under one condition."""

    scenario: Scenario
    contender: Contender
    snr_db: float
    point: Point  # the values of the further axes


class Plan(NamedTuple):
    cells: dict[tuple[int, int], Cell]  # by the places of the policy and of the condition
    header: dict[str, Any]  # for study.json


def planned(scenario: Scenario) -> Plan:
    """Every set-up is built and checked here, before any trial runs."""
    document = scenario.document
    axes = scenario.axes
    snrs = document.snrs_db
    if not snrs:
        raise InputError("a sweep needs sweep.snr_db, such as [-10, 0, 10]")
    if len(set(snrs)) < len(snrs):
        raise InputError(f"sweep.snr_db is {snrs}; each SNR must stand once")
    count = len(snrs) * prod(map(len, axes.values()))
    if count > _MOST_CONDITIONS:
        raise InputError(f"the sweep has {count} conditions, past the limit of {_MOST_CONDITIONS}")

    cells: dict[tuple[int, int], Cell] = {}
    limits: list[int | None] = []  # for each condition, the one under which its limit is stored
    first_with: dict[tuple[str, float], int] = {}
    for point in points(axes):
        try:
            variant = scenario.changed(point) if point else scenario
            contenders = variant.contenders()
            digital = fully_digital(variant, document.sweep.limit)
        except InputError as error:
            raise InputError(f"with {described(point)}: {error}" if point else error) from None
        for snr_db in snrs:
            condition = len(limits)
            for place, contender in enumerate(contenders):
                cells[place, condition] = Cell(variant, contender, snr_db, point)
            # Along an axis such as the chains the limit stays the same, and is run once.
            key = digital and (repr(digital.identity("title", "train")), snr_db)
            limits.append(first_with.setdefault(key, condition) if key else None)
            if digital and limits[-1] == condition:
                cells[LIMIT, condition] = Cell(digital, limit_contender(digital), snr_db, point)

    identity: dict[str, Any] = scenario.identity("title", "sweep", "train") | {
        "sweep": {"snr_db": snrs}
    }
    if axes:  # as pairs, since their order numbers the conditions
        identity["sweep"]["axes"] = [[key, values] for key, values in axes.items()]
    header = {
        "scenario": document.model_dump(mode="json", exclude_none=True),
        "policies": [{"label": one.label, "estimator": one.estimator} for one in contenders],
        "snr_db": snrs,
        "axes": axes,
        "limits": limits,
        "trials": document.sweep.trials,
        "identity": identity,
    }
    return Plan(cells, header)
