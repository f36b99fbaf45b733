"""The paper's figures, the published benchmark and our own, from this package's scenarios."""

from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from beamseek.errors import InputError, suggestion, warn
from beamseek.files.export import write_csv
from beamseek.studies.executors import Executor
from beamseek.studies.scenario import SHIPPED, Scenario, load_scenario
from beamseek.studies.sweep import run_study
from beamseek.studies.validation import read_toml

_CURVE = ["policy", "snr_db", "stage", "mse_rad2", "mse_low_rad2", "mse_high_rad2"]
# The like-for-like rival, and the best curve of all, which has an advantage.
_PUBLISHED = ("LSTM", "DNN told the gain")
_SOHRABI = 'Published rows: Sohrabi et al., "Active Sensing for Communications by Learning", 2022'
_ALIGNMENT_CREDITS = {
    "one_sided": f"{_SOHRABI}. Each network is trained for its own number of pilots",
    "two_sided": (
        'Published rows: Jiang, Sohrabi and Yu, "Active Sensing for Two-Sided Beam Alignment and '
        'Reflection Design Using Ping-Pong Pilots", 2023. Each network is trained for its own '
        "number of pilots. Their LSTM has no feedback between the ends, which is a harder problem"
    ),
}
_ZHANG = (
    'Published rates: Zhang, Wu and You, "Fast Near-Field Beam Training for Extremely Large-Scale '
    'Array", 2022, with phase-only codewords over all angles'
)
_NEAR_FIELD_RIVALS = {  # each one's pilots, and its rate as read from their Figure 3(b)
    "Exhaustive search": (1536, 6.41),
    "Two-phase search": (274, 6.36),
    "Far-field beams": (256, 4.53),
}
_STOPPING = {"until_deg": 1.0, "stages": 56}  # four times the benchmark's stages


class Learned(NamedTuple):
    """An LSTM that joins a figure, and how its set-up differs from the figure's."""

    name: str
    label: str
    changes: dict[str, Any]
    also: str | None = None  # a label under which to score the posterior mean of its beams too
    every_stage: str | None = None  # a label under which to show the stages before its last


class Figure(NamedTuple):
    learned: tuple[Learned, ...] = ()
    published: str | None = None  # the weights of the published rows to draw beside ours
    pictured: bool = False  # with one run of each policy, stage by stage
    stopping: bool = False  # with a curve of Pairwise that stops when sure
    parts: tuple[str, ...] = ()  # studies that make it up, each in a folder of its own
    alignment: str | None = None  # the benchmark in alignment.csv, to draw beside ours
    near_field: bool = False  # with the published rates as levels


FIGURES = {
    "receive": Figure((Learned("lstm", "LSTM", {}, also="LSTM beams, posterior mean"),)),
    "stages": Figure(
        (
            *(Learned(f"lstm-{n}", "LSTM, matched", {"stages": n}) for n in (2, 4, 8)),
            Learned("lstm-14", "LSTM, matched", {}, every_stage="LSTM, trained for 14"),
        )
    ),
    "transmit": Figure(
        (
            Learned("lstm-1", "LSTM, 1 beam", {"radar": {"tx_chains": 1}}),
            Learned("lstm-4", "LSTM, 4 beams", {}),
        )
    ),
    "alternations": Figure(),
    "two-targets": Figure(pictured=True),
    "benchmark": Figure(published="free", stopping=True),
    "benchmark-phase-only": Figure(published="phase_only"),
    "tracking": Figure(pictured=True),
    "panel": Figure(pictured=True),
    "alignment": Figure(parts=("one-sided", "two-sided")),
    "one-sided": Figure(alignment="one_sided"),
    "two-sided": Figure(alignment="two_sided", pictured=True),
    "near-field": Figure(parts=("near-field-region", "near-field-wide")),
    "near-field-region": Figure(near_field=True, pictured=True),
    "near-field-wide": Figure(near_field=True),
}


def titles() -> dict[str, str]:
    return {
        name: f"Both {' and '.join(figure.parts)}"
        if figure.parts
        else read_toml(SHIPPED / f"{name}.toml")["title"]
        for name, figure in FIGURES.items()
    }


def studies_of(name: str, out: Path) -> dict[str, Path]:
    """The studies that a figure's name, or "all", stands for, and the folder of each."""
    if name.lower() == "all":
        return {each: out / each for each, figure in FIGURES.items() if not figure.parts}
    if name.lower() not in FIGURES:
        raise InputError(f"unknown figure {name!r}; {suggestion(name.lower(), FIGURES)}")
    return {each: out / each for each in FIGURES[name.lower()].parts} or {name.lower(): out}


def shipped(name: str, changes: dict[str, Any], folder: Path = SHIPPED) -> Scenario:
    """A scenario of this package, with some keys changed."""
    content = read_toml(SHIPPED / f"{name}.toml")
    for key, value in changes.items():
        content[key] = content.get(key, {}) | value if isinstance(value, dict) else value
    return load_scenario(content, folder)


def reproduce(
    name: str, folder: Path, trials: int | None, train_steps: int | None, executor: Executor
) -> pd.DataFrame:
    """Run one figure's study into `folder`. Curves from elsewhere go into its overlay.csv."""
    figure = FIGURES[name]
    changes = {"sweep": {} if trials is None else {"trials": trials}}
    summary = run_study(shipped(name, changes), folder, executor, progress=True)
    overlay = []
    last = int(summary["stage"].max())
    changes["sweep"]["limit"] = False  # the figure's own study has it
    if figure.stopping:
        overlay.append(_stopping(name, changes, folder / "stopping", executor).assign(stage=last))
    if figure.published is not None:
        rows = _published(figure.published).assign(stage=last)
        overlay.append(rows[rows["snr_db"] <= summary["snr_db"].max()])
    if figure.alignment is not None:
        overlay.append(_published_alignment(figure.alignment))
    if figure.near_field:
        overlay.append(_published_near_field(summary["snr_db"].iloc[0], last))
    if figure.learned and train_steps != 0:
        if find_spec("torch") is None:
            labels = ", ".join(dict.fromkeys(repr(model.label) for model in figure.learned))
            warn(f"{name} lacks the curves {labels}: training needs the extra 'learn' (PyTorch)")
        else:
            for model in figure.learned:
                overlay += _learned(name, model, changes, folder / "learned", train_steps, executor)
    if overlay:
        write_csv(folder / "overlay.csv", pd.concat(overlay))
    return summary


def _stopping(name: str, changes: dict[str, Any], folder: Path, executor: Executor) -> pd.DataFrame:
    """The figure's scenes again, with stages spent where they are needed."""
    policy = {"name": "pairwise", "label": "Pairwise, stopping when sure (a different budget)"}
    scenario = shipped(name, changes | _STOPPING | {"policy": [policy]})
    summary = run_study(scenario, folder, executor, progress=True)
    note = "Stopping ends at a deviation of {until_deg:g}°, or after {stages} stages"
    last = summary[summary["stage"] == _STOPPING["stages"]]
    return (
        last[[*_CURVE, "mean_stages"]]
        .dropna(subset="mse_rad2")
        .assign(note=note.format(**_STOPPING))
    )


def _published(weights: str) -> pd.DataFrame:
    rows = pd.read_csv(SHIPPED / "sohrabi2022.csv", comment="#")
    rows = rows[(rows["weights"] == weights) & rows["policy"].isin(_PUBLISHED)]
    return rows.drop(columns="weights").assign(
        policy=rows["policy"] + " (published)", credit=_SOHRABI
    )


def _published_alignment(benchmark: str) -> pd.DataFrame:
    rows = pd.read_csv(SHIPPED / "alignment.csv", comment="#")
    rows = rows[rows["benchmark"] == benchmark]
    is_optimum = rows["policy"] == "optimum"
    optimum_db = rows.loc[is_optimum, "gain_db"].item()
    rows = rows[~is_optimum]
    return pd.DataFrame(
        {
            "policy": rows["policy"] + " (published)",
            "snr_db": 0.0,
            "stage": rows["pilots"].astype(int),
            "gain_db": rows["gain_db"],
            "below_optimum_db": (optimum_db - rows["gain_db"]).round(3),
            "credit": _ALIGNMENT_CREDITS[benchmark],
        }
    )


def _published_near_field(snr_db: float, stages: int) -> pd.DataFrame:
    """Their pilots would lie far off the figure, so each rate is a level across it."""
    rows = [
        {"policy": f"{name}, {pilots:,} pilots (published)", "stage": stage, "rate_bit_s_hz": rate}
        for name, (pilots, rate) in _NEAR_FIELD_RIVALS.items()
        for stage in (1, stages)
    ]
    return pd.DataFrame(rows).assign(snr_db=snr_db, credit=_ZHANG)


def _learned(
    name: str,
    model: Learned,
    changes: dict[str, Any],
    folder: Path,
    steps: int | None,
    executor: Executor,
) -> Iterator[pd.DataFrame]:
    """Train the model if need be, and try it on the figure's own scenes and noise."""
    from beamseek.learning.training import train

    changes = changes | model.changes
    steps = steps or shipped(name, changes).document.train.steps
    stem = f"{model.name}-{steps}-steps"
    train(shipped(name, changes), folder / f"{stem}.npz", steps, progress=True)
    policy = {"name": "lstm", "model": f"{stem}.npz"}
    policies = [policy | {"label": model.label, "estimator": "own"}]
    if model.also is not None:
        policies.append(policy | {"label": model.also, "estimator": "posterior"})
    scenario = shipped(name, changes | {"policy": policies}, folder)
    curves = run_study(scenario, folder / stem, executor, progress=True)[_CURVE]
    curves = curves.dropna(subset="mse_rad2")
    yield curves[curves["stage"] == scenario.document.stages]
    if model.every_stage is not None:
        yield curves.assign(policy=model.every_stage)
