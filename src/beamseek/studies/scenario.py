"""A scenario file, built into the objects that it describes."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from beamseek.errors import InputError
from beamseek.files.density import read_density
from beamseek.files.guards import existing_files
from beamseek.model.prior import Motion, Prior
from beamseek.model.radar import Radar
from beamseek.policies.baselines import RandomBeams
from beamseek.policies.protocol import Policy
from beamseek.sensor import Sensor, Stop
from beamseek.studies.axes import Axes, axes_in, with_first_values, with_values
from beamseek.studies.consistency import check_simulation
from beamseek.studies.fingerprint import fingerprint
from beamseek.studies.hardware import build_array, build_radar
from beamseek.studies.policies import PolicySpec, policy_spec, separated
from beamseek.studies.schema import Document, PolicyTable, PriorTable
from beamseek.studies.simulation import Simulation
from beamseek.studies.validation import normalised, read_toml, validated

SHIPPED = Path(__file__).with_name("scenarios")

Source = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Scenario:
    document: Document
    folder: Path  # that the paths in the document are relative to
    radar: Radar
    prior: Prior
    simulation: Simulation
    objects: dict[int, Policy]  # the policies that came as objects, by their places in the list

    @property
    def axes(self) -> Axes:
        """What the sweep varies besides the SNR."""
        return axes_in(self.document.sweep.model_extra or {})

    @property
    def stop(self) -> Stop:
        return Stop(self.document.until_deg, self.document.until_loss_db)

    @property
    def scores_loss(self) -> bool:
        """Whether a study scores the best beams, which takes longer than many a stage.

        Unless the scenario says, it does where anything in it speaks of a link.
        """
        document = self.document
        if document.score_loss is not None:
            return document.score_loss
        goals = [(table.model_extra or {}).get("goal") for table in document.policy]
        goals += [getattr(policy, "goal", None) for policy in self.objects.values()]
        of_a_link = document.until_loss_db, document.prior.departure_range_deg
        return "gain" in [str(goal).strip().lower() for goal in goals] or any(of_a_link)

    def changed(self, values: Mapping[str, Any]) -> "Scenario":
        """This scenario with some dotted keys set, or with None, left out. It has no axes."""
        content = self.document.model_dump(exclude_unset=True, exclude_none=True, exclude={"sweep"})
        objects = {} if "policy" in values else self.objects
        return _built(validated(with_values(content, values)), self.folder, objects)

    def radar_at(self, snr_db: float) -> Radar:
        """The radar with the power that gives a unit target this SNR at one element."""
        return replace(self.radar, power=(self.radar.noise_variance or 1.0) * 10 ** (snr_db / 10))

    def sensor(self, radar: Radar, policy: Policy, seed: Any) -> Sensor:
        return Sensor(radar, self.prior, policy, grid=self.document.grid, seed=seed)

    def policy_specs(self) -> list[PolicySpec]:
        """The policies, each checked against the set-up. With none given, Pairwise.

        This is what imports a user's own module; loading a scenario runs no code.
        """
        tables = self.document.policy or [PolicyTable(name="pairwise")]
        policy_specs = [
            policy_spec(table, self.objects.get(place), self.folder)
            for place, table in enumerate(tables)
        ]
        labels = [one.label for one in policy_specs]
        for one in policy_specs:
            self.sensor(self.radar, one.policy, 0)
            if labels.count(one.label) > 1:
                raise InputError(f"two policies have the label {one.label!r}; give each its own")
        return policy_specs

    def only_policy_spec(self) -> PolicySpec:
        if len(self.document.policy) > 1:
            raise InputError(
                f"the scenario has {len(self.document.policy)} policies; this command takes one, "
                "and `beamseek sweep` compares several"
            )
        return self.policy_specs()[0]

    def identity(self, *leave_out: str) -> dict[str, Any]:
        """What decides the numbers: settings off their defaults, and files by their content."""
        settings = self.document.model_dump(
            mode="json", exclude_defaults=True, exclude=set(leave_out)
        )
        for place, table in enumerate(settings.get("policy", [])):
            if place in self.objects:
                table["code_and_attributes"] = fingerprint(self.objects[place])
        return dict(self._with_digests(settings))

    def _with_digests(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._with_digests(inner) for inner in value]
        if not isinstance(value, dict):
            return value
        files = {"file", "calibration"}
        if "name" in value:  # a policy, whose keys are its own
            files = {"model"} if str(value["name"]).lower() == "lstm" else set()
        digested = dict(value)
        for key, inner in value.items():
            if key in files:
                content = b"".join(map(Path.read_bytes, existing_files(self.folder / inner)))
                digested[key] = hashlib.sha256(content).hexdigest()
            elif not key.endswith("where"):  # whose keys are a file's columns
                digested[key] = self._with_digests(inner)
        return digested


def load_scenario(source: Source, folder: Path | None = None) -> Scenario:
    """From a TOML file, or from a mapping with the same keys, whose policies may be objects."""
    if isinstance(source, Mapping):
        return _loaded(source, folder or Path())
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a file's path or a dict; got {type(source).__name__}")
    path = Path(source)
    content = read_toml(path)
    try:
        return _loaded(content, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _loaded(source: Mapping[str, Any], folder: Path) -> Scenario:
    content = normalised(source)
    content["policy"], objects = separated(content.get("policy", []))
    if isinstance(content.get("sweep"), dict):
        content = with_first_values(content, axes_in(content["sweep"]))
    return _built(validated(content), folder, objects)


def _built(document: Document, folder: Path, objects: dict[int, Policy]) -> Scenario:
    prior = _prior(document.prior, folder)
    scene = document.scene
    radar = build_radar(document.radar, prior, folder)
    Sensor(radar, prior, RandomBeams(), grid=document.grid, seed=0)  # refuses what cannot work
    simulation = Simulation(
        table=scene,
        prior=prior if scene.range_deg is None else _narrowed(prior, scene.range_deg),
        tx=build_array("scene.tx", scene.tx, folder) if scene.tx else radar.tx,
        rx=build_array("scene.rx", scene.rx, folder) if scene.rx else radar.rx,
        motion=scene.motion or document.prior.motion,
        interval_s=document.interval_s,
    )
    check_simulation(simulation, radar)
    return Scenario(document, folder.resolve(), radar, prior, simulation, objects)


def _narrowed(prior: Prior, range_deg: list[float]) -> Prior:
    """The prior of the truths, where the sensor is not told how narrow their range is."""
    low, high = range_deg
    if not prior.range_deg[0] <= low < high <= prior.range_deg[1]:
        raise InputError(
            f"scene.range_deg is {range_deg}; it must be [low, high], within prior.range_deg"
        )
    return replace(prior, range_deg=(low, high))


def _prior(table: PriorTable, folder: Path) -> Prior:
    arguments = table.model_dump(exclude_none=True)
    if (density := table.density) is not None:
        if set(arguments["density"]) not in ({"file"}, {"angles_deg", "weights"}):
            raise InputError("prior.density needs angles_deg and weights, or else a file")
        pair = density.angles_deg, density.weights
        arguments["density"] = pair if density.file is None else read_density(folder / density.file)
    if table.motion is not None:
        arguments["motion"] = Motion(**dict(table.motion))
    return Prior(**arguments)
