"""A scenario file, built into the objects that it describes."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from beamseek.errors import InputError
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar
from beamseek.policies.protocol import Policy
from beamseek.policies.random import RandomBeams
from beamseek.policies.registry import make_policy
from beamseek.sensor import Sensor
from beamseek.studies.arrays import build_array
from beamseek.studies.schema import Document, PolicyTable, read_toml, validated
from beamseek.studies.world import World

SHIPPED = Path(__file__).with_name("scenarios")

Source = str | os.PathLike[str] | Mapping[str, Any]


class Contender(NamedTuple):
    label: str
    policy: Policy
    estimator: str  # "posterior" for the library's posterior mean, "own" for the policy's read-out


@dataclass(frozen=True)
class Scenario:
    document: Document
    folder: Path  # that the paths in the document are relative to
    radar: Radar
    prior: Prior
    world: World

    def radar_at(self, snr_db: float) -> Radar:
        """The radar with the power that gives a unit target this SNR at one element."""
        return replace(self.radar, power=(self.radar.noise_variance or 1.0) * 10 ** (snr_db / 10))

    def sensor(self, radar: Radar, policy: Policy, seed: Any) -> Sensor:
        return Sensor(radar, self.prior, policy, grid=self.document.grid, seed=seed)

    def contenders(self) -> list[Contender]:
        """The policies, each checked against the set-up. With none given, Pairwise."""
        tables = self.document.policy or [PolicyTable(name="pairwise")]
        contenders = [self._contender(table) for table in tables]
        labels = [contender.label for contender in contenders]
        for label in labels:
            if labels.count(label) > 1:
                raise InputError(f"two policies have the label {label!r}; give each its own")
        return contenders

    def only_contender(self) -> Contender:
        if len(self.document.policy) > 1:
            raise InputError(
                f"the scenario has {len(self.document.policy)} policies; this command takes one, "
                "and `beamseek sweep` compares several"
            )
        return self.contenders()[0]

    def _contender(self, table: PolicyTable) -> Contender:
        name = table.name if ":" in table.name else table.name.lower()
        options = dict(table.model_extra or {})
        if name == "bcrb" and isinstance(options.get("solver"), str):
            options["solver"] = options["solver"].lower()
        policy = make_policy(name, options, self.folder)
        self.sensor(self.radar, policy, 0)
        reads_out = hasattr(policy, "read_out")
        if table.estimator == "own" and not reads_out:
            raise InputError(f"the policy {name!r} has no read-out of its own; leave estimator out")
        estimator = table.estimator or ("own" if reads_out else "posterior")
        return Contender(table.label or name, policy, estimator)

    def identity(self, *leave_out: str) -> dict[str, Any]:
        """What decides the numbers: settings off their defaults, and files by their content."""

        def digested(value: Any) -> Any:
            if isinstance(value, list):
                return [digested(inner) for inner in value]
            if not isinstance(value, dict):
                return value
            files = {"file", "calibration"} if "name" not in value else set()
            if str(value.get("name")).lower() == "lstm":
                files = {"model"}
            return {
                key: hashlib.sha256((self.folder / inner).read_bytes()).hexdigest()
                if key in files
                else digested(inner)
                for key, inner in value.items()
            }

        settings = self.document.model_dump(
            mode="json", exclude_defaults=True, exclude=set(leave_out)
        )
        return dict(digested(settings))


def load_scenario(source: Source, folder: Path | None = None) -> Scenario:
    """From a TOML file, or from a mapping with the same keys."""
    if isinstance(source, Mapping):
        return _built(validated(source), folder or Path())
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a file's path or a dict; got {type(source).__name__}")
    path = Path(source)
    content = read_toml(path)
    try:
        return _built(validated(content), path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _built(document: Document, folder: Path) -> Scenario:
    table, scene = document.radar, document.scene
    radar = Radar(
        tx=build_array("radar.tx", table.tx, folder),
        rx=build_array("radar.rx", table.rx, folder),
        power=1.0 if table.power is None else table.power,
        noise_variance=None if table.noise_variance == "unknown" else table.noise_variance,
        **table.model_dump(exclude={"tx", "rx", "power", "noise_variance"}),
    )
    prior = Prior(**document.prior.model_dump())
    Sensor(radar, prior, RandomBeams(), grid=document.grid, seed=0)  # refuses what cannot work
    true_tx = build_array("scene.tx", scene.tx, folder) if scene.tx else None
    true_rx = build_array("scene.rx", scene.rx, folder) if scene.rx else None
    world = World(scene, prior, true_tx, true_rx)
    world.check(radar)
    return Scenario(document, folder.resolve(), radar, prior, world)
