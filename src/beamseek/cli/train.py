"""Training the learned baseline."""

from pathlib import Path
from typing import Annotated

from typer import Option

from beamseek.cli.options import ScenarioFile
from beamseek.errors import import_extra


def train(
    scenario: ScenarioFile,
    out: Annotated[Path, Option(metavar="MODEL", help="The model file; a stopped run resumes.")],
    steps: Annotated[int | None, Option(metavar="N", help="Batches to train on, in all.")] = None,
) -> None:
    """Train the LSTM baseline for a one-target scenario."""
    import_extra("torch", "learn", "training")
    from beamseek.learning import training
    from beamseek.studies.scenario import load_scenario

    history = training.train(load_scenario(scenario), out, steps, progress=True)
    step, loss = min(history, key=lambda entry: entry[1])
    print(f"Validation error fell from {history[0][1]:.3g} to {loss:.3g} rad².")
    print(f"{out} holds the weights from step {step} of {history[-1][0]}.")
