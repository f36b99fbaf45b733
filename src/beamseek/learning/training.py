"""Training end to end on the final squared error, in a way that survives a kill.

The model file always holds the best weights so far. Beside it, a checkpoint holds the latest
weights and Adam's moments; each batch is seeded by its step, so a resumed run is the same run.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from beamseek import checks
from beamseek.errors import InputError
from beamseek.files.archive import Arrays, read_archive, write_archive
from beamseek.files.atomic import exclusively
from beamseek.learning.network import Network
from beamseek.learning.simulator import Batch, draw_batch
from beamseek.policies.lstm import MODEL_VERSION, fingerprint, require_learnable, shape_of
from beamseek.progress import progress_bar
from beamseek.studies.scenario import Scenario
from beamseek.studies.store import first_difference

CHECKPOINT_VERSION = 1
_VALIDATION_TRIALS = 4096
_BAND_DB = 4.0
_MOMENTS = ("step", "exp_avg", "exp_avg_sq")
# A scene may fix its angle or phase for a sweep; training always covers the prior's whole range.
_SCENE_KEYS = {"snr_db", "fading", "gain_powers", "tx", "rx", "targets"}
_SCENE_KEYS |= {"angles_deg", "gain_phases_deg", "min_separation_deg"}

History = list[tuple[int, float]]
"""Steps, each with its validation error."""


def train(scenario: Scenario, path: Path, steps: int | None, progress: bool) -> History:
    """Train into the model file `path`, or go on from where its training stopped."""
    steps = checks.whole("steps", scenario.document.train.steps if steps is None else steps, 1)
    settings = _settings(scenario)
    path.parent.mkdir(parents=True, exist_ok=True)
    with exclusively(
        path.with_name(f".{path.name}.lock"), f"{path} is being trained by another run"
    ):
        run = _Run(scenario, settings, path)
        every = int(np.clip(steps // 10, 1, 200))
        with progress_bar(f"{path.name}: steps", min(run.done, steps), steps, progress) as advance:
            for step in range(run.done + 1, steps + 1):
                run.learn(step, steps)
                if step % every == 0 or step == steps:
                    run.validate(step)
                advance(1)
    return run.history


class _Run:
    def __init__(self, scenario: Scenario, settings: dict[str, Any], path: Path) -> None:
        self.scenario = scenario
        self.settings = settings
        self.path = path
        self.checkpoint = path.with_name(f"{path.name}.checkpoint")
        self.device = "cuda" if torch.cuda.is_available() else "cpu"
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(scenario.document.seed)
            self.network = Network(settings).to(self.device)
        self.adam = torch.optim.Adam(self.network.parameters(), fused=True)
        self.held_out = self._batch(0, _VALIDATION_TRIALS)
        self.history: History = []
        if self.checkpoint.exists():
            self._resume()
            self._score()
        elif path.exists():
            raise InputError(
                f"{path} exists, with no {self.checkpoint.name} to go on from; use another name"
            )
        else:
            self.validate(0)

    @property
    def done(self) -> int:
        return self.history[-1][0]

    def learn(self, step: int, steps: int) -> None:
        table = self.scenario.document.train
        pace = min(step / min(100, steps / 10), 1) * min(2 * (1 - step / steps) + 0.01, 1)
        self.adam.param_groups[0]["lr"] = table.learning_rate * pace
        self.adam.zero_grad()
        torch.autograd.backward(self._loss(self._batch(step, table.batch)))
        if torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0).isfinite():
            self.adam.step()

    def validate(self, step: int) -> None:
        self.history.append((step, self._score()))
        weights = _arrays("latest/", self.network.state_dict())
        if self.history[-1] == min(self.history, key=lambda entry: entry[1]):
            self.best = _arrays("", self.network.state_dict())
        weights |= {f"best/{name}": weight for name, weight in self.best.items()}
        for index, moments in self.adam.state_dict()["state"].items():
            weights |= _arrays(f"adam/{index}/", moments)
        header = {"settings": self.settings, "validation": self.history}
        write_archive(self.checkpoint, "checkpoint", CHECKPOINT_VERSION, header, weights)
        write_archive(self.path, "model", MODEL_VERSION, header, self.best)

    def _resume(self) -> None:
        with read_archive(self.checkpoint, "checkpoint", CHECKPOINT_VERSION) as (header, arrays):
            if difference := first_difference(
                header["settings"]["scenario"], self.settings["scenario"]
            ):
                raise InputError(
                    f"{self.path} is a different model ({difference}); use another name"
                )
            names = list(self.network.state_dict())
            self.network.load_state_dict({n: torch.tensor(arrays[f"latest/{n}"]) for n in names})
            self.best = {name: arrays[f"best/{name}"] for name in names}
            state = self.adam.state_dict()
            state["state"] = {
                index: {key: torch.tensor(arrays[f"adam/{index}/{key}"]) for key in _MOMENTS}
                for index in range(len(names))
                if f"adam/{index}/step" in arrays
            }
            self.adam.load_state_dict(state)
            self.history = [(step, loss) for step, loss in header["validation"]]
            header = {"settings": header["settings"], "validation": self.history}
        write_archive(
            self.path, "model", MODEL_VERSION, header, self.best
        )  # a kill may have cut in

    def _batch(self, step: int, size: int) -> Batch:
        rng = np.random.default_rng([self.scenario.document.seed, step, 3])  # apart from a sweep's
        return draw_batch(self.scenario, self.settings["snr_db"], size, rng, self.device)

    def _loss(self, batch: Batch) -> torch.Tensor:
        """The squared error, over what it was at each trial's SNR when last validated.

        Errors span decades across a range of SNRs, and a plain mean would teach only the low end.
        """
        usual = np.exp(np.interp(batch.snr_db.cpu().numpy(), self.bands_db, self.log_errors))
        errors: torch.Tensor = self.network(batch) - batch.angles_rad
        return (errors**2 / errors.new_tensor(usual)).mean()

    def _score(self) -> float:
        """Measure the held-out error in each band of SNR, and return the geometric mean."""
        batch = self.held_out
        low, high = self.settings["snr_db"]
        with torch.no_grad():
            errors = (self.network(batch) - batch.angles_rad) ** 2
        bands = batch.snr_db.argsort(stable=True).chunk(1 + int((high - low) / _BAND_DB))
        self.bands_db = [float(batch.snr_db[band].mean()) for band in bands]
        self.log_errors = [float(errors[band].mean().log()) for band in bands]
        return float(np.exp(np.mean(self.log_errors)))


def _arrays(prefix: str, tensors: Mapping[str, torch.Tensor]) -> Arrays:
    return {prefix + name: tensor.detach().cpu().numpy().copy() for name, tensor in tensors.items()}


def _require_simulated(scenario: Scenario) -> None:
    """Refuse a simulation that `draw_batch` would not draw, rather than train for another one."""
    scene = scenario.document.scene.model_dump(exclude_defaults=True)
    keys = [f"scene.{key}" for key in scene if key not in _SCENE_KEYS]
    if scenario.prior.density is not None:
        keys.append("prior.density")
    if keys:
        raise InputError(
            f"training draws still targets, uniform in angle and with no random flaws; leave out "
            f"{', '.join(keys)}"
        )


def _settings(scenario: Scenario) -> dict[str, Any]:
    document = scenario.document
    radar = scenario.radar
    prior = scenario.prior
    require_learnable(radar, prior)
    if prior.targets != 1 or scenario.simulation.counts != range(1, 2):
        raise InputError(f"the LSTM learns to find one target; prior.targets is {prior.targets}")
    if prior.gains != "constant" or radar.noise_variance is None:
        raise InputError(
            "the LSTM is told the SNR, so it needs constant gains and a known noise_variance"
        )
    _require_simulated(scenario)
    known = document.train.snr_db or document.snrs_db
    if not known:
        raise InputError("training needs train.snr_db: one SNR, or a range [low, high]")
    identity = scenario.identity("title", "sweep", "policy", "grid", "train")
    identity["train"] = document.train.model_dump(exclude={"steps"})
    identity["train"]["snr_db"] = [min(known), max(known)]
    return {
        "shape": shape_of(radar, prior),
        "arrays": fingerprint(radar, prior),
        "range_rad": prior.range_rad,
        "stages": document.stages,
        **{key: identity["train"][key] for key in ("snr_db", "hidden", "width")},
        "scenario": identity,
    }
