"""A Monte Carlo study over policies, SNRs and any further axes."""

import os
from collections import defaultdict
from contextlib import closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from beamseek.errors import warn
from beamseek.files.export import write_csv
from beamseek.progress import progress_bar
from beamseek.studies.executors import Executor, choose_executor, run_all
from beamseek.studies.plan import Cell, Plan, planned
from beamseek.studies.scenario import Scenario, Source, load_scenario
from beamseek.studies.store import Chunk, Study, as_table, claimed
from beamseek.studies.summary import summarise
from beamseek.studies.trials import run_trials


def sweep(
    scenario: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run a Monte Carlo study. The numbers are the same wherever the work runs.

    Parameters
    ----------
    scenario : path or dict
        A TOML file, or a dict with the same keys. In a dict, ``"policy"`` may list objects as
        well as names and tables. In ``"sweep"``, any numeric key is a further axis:
        ``"radar.rx_chains": [1, 2, 4]``.
    out : path, optional
        A folder for the trials, the summary and the figures. An interrupted study resumes there.
    workers : int, optional
        Local processes; by default one for each core.
    scheduler : str, optional
        The address of a Dask scheduler to run on instead.
    progress : bool
        Show a bar on standard error.

    Returns
    -------
    pandas.DataFrame
        The summary: a row for each policy, SNR, value of the further axes, and stage.

    Notes
    -----
    The summary has a column for each further axis, and these:

    policy, snr_db, stage, estimator
        Stages count from 1.
    trials, failures
        How many trials were scored, and how many failed.
    mse_rad2, rmse_deg, mse_low_rad2, mse_high_rad2
        The mean squared error for each target, its root, and its 95% interval, which is normal
        in the logarithm.
    median_abs_deg
        The median error over the trials. With several targets, a trial's error is their rms.
    posterior_var_rad2, posterior_var_low_rad2, posterior_var_high_rad2
        The mean posterior variance, with its 95% interval. When the scene follows the prior, it
        estimates the mean squared error with less noise.
    coverage, elevation_coverage, distance_coverage, departure_coverage
        How often the 95% interval of each coordinate held the truth.
    median_distance_error_wavelengths
        The median error of the distance, which the errors in degrees leave out.
    count_right, ospa_deg
        How often the count was right, and the mean OSPA distance (order 1, cut-off 10°). The
        errors above are over the trials with the right count.
    lost, stages_lost
        The share of trials with a wrong count or a target more than `lost_deg` out, and the mean
        of that share over the stages so far.
    mean_stages
        The mean number of stages used so far. A trial that stops early keeps its last scores in
        the later rows.
    loss_db, expected_loss_db
        For a link, the mean loss of the posterior's best beams against the best that the hardware
        has for the true channel, and the mean loss that the sensor expects.
    gain_db, below_optimum_db, below_optimum_low_db, below_optimum_high_db
        The mean power gain of those beams, and how far it is below the optimum's mean, with a
        95% interval. Published work reports this figure, which strong channels dominate.
    rate_bit_s_hz, best_rate_bit_s_hz
        The mean of log₂(1 + SNR × that gain), and the same for the optimum.
    certified
        The share of BCRB's sub-problems that have an optimal certificate.
    poor_health
        The share of trials whose particles were in poor health.
    limit_mse_rad2, limit_median_abs_deg, and others that start with "limit"
        The same figures for a fully digital array in the same scenes.
    """
    built = load_scenario(scenario)
    executor = choose_executor(workers, scheduler)
    if out is None:
        with TemporaryDirectory() as folder:
            return run_study(built, Path(folder), executor, progress=progress)
    from beamseek.studies.pictures import draw_study  # Matplotlib takes a while to import

    summary = run_study(built, Path(out), executor, progress=progress)
    draw_study(Study(Path(out)), summary)
    return summary


def run_study(
    scenario: Scenario, folder: Path, executor: Executor, *, progress: bool
) -> pd.DataFrame:
    plan = planned(scenario)
    with claimed(folder, plan.header) as study:
        missing = _missing(study, plan)
        if (folder / "failures.csv").exists():  # their cause may have been mended
            stored = [chunk for chunk in study.chunks() if chunk.cell in plan.cells]
            missing += [chunk for chunk in stored if study.read([chunk])["failure"].notna().any()]
        total = study.trials * len(plan.cells)
        done = total - sum(len(chunk.trials) for chunk in missing)
        own_modules = {type(cell.spec.policy).__module__ for cell in plan.cells.values()}

        def task(chunk: Chunk) -> partial[Any]:
            return partial(_table, plan.cells[chunk.cell], chunk.trials)

        with (
            progress_bar(f"{folder.name}: trials", done, total, show=progress) as advance,
            closing(run_all(executor, missing, task, own_modules)) as results,
        ):
            for chunk, table in results:
                study.write(chunk, table)
                advance(len(chunk.trials))
        summary, failures = summarise(study)
        write_csv(folder / "summary.csv", summary)
        _report(failures, folder / "failures.csv")
    return summary


def _table(cell: Cell, trials: range) -> Any:
    return as_table(run_trials(cell.scenario, cell.spec, cell.snr_db, trials), cell.point)


def _missing(study: Study, plan: Plan) -> list[Chunk]:
    """The gaps between the stored chunks, in an order that fills all curves at once."""
    stored = defaultdict(list)
    for chunk in study.chunks():
        stored[chunk.cell].append((chunk.start, chunk.stop))
    missing = []
    for (policy, condition), cell in plan.cells.items():
        size = _chunk_size(cell.scenario)
        reached = 0
        for start, stop in [*stored[policy, condition], (study.trials, study.trials)]:
            end = min(start, study.trials)
            for first in range(reached, end, size):
                missing.append(Chunk(policy, condition, first, min(first + size, end)))
            reached = stop
    return sorted(missing, key=lambda chunk: chunk.start)


def _chunk_size(scenario: Scenario) -> int:
    """Trials that take a few seconds: little to lose in a kill, and much more than a file costs."""
    quick = scenario.prior.targets == 1 and scenario.document.stages <= 64
    return 100 if quick else 10


def _report(failures: pd.DataFrame, path: Path) -> None:
    if failures.empty:
        path.unlink(missing_ok=True)
        return
    write_csv(path, failures)
    first = failures.iloc[0]
    warn(
        f"{len(failures)} trials failed and are not in the means; {path.name} lists them. "
        f"The first is trial {first['trial']} of seed {first['seed']}, for "
        f"{first['policy']!r} at {first['snr_db']:g} dB: {first['failure']}"
    )
