"""A Monte Carlo study over policies and SNRs."""

import os
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from beamseek.errors import InputError, warn
from beamseek.progress import progress_bar
from beamseek.studies.engines import Engine, choose_engine, run_all
from beamseek.studies.scenario import Contender, Scenario, Source, load_scenario
from beamseek.studies.store import Study, as_table, claimed, write_csv
from beamseek.studies.summary import summarise
from beamseek.studies.trials import Chunk, run_trials


def sweep(
    scenario: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run a study, and return its summary: a row for each policy, SNR and stage.

    `scenario` is a TOML file or a dict with the same keys. The trials are kept in the folder
    `out`, where an interrupted study resumes; without it they are thrown away. The work runs on
    `workers` local processes (by default one for each core) or on the Dask cluster at `scheduler`,
    with the same numbers either way.
    """
    built, engine = load_scenario(scenario), choose_engine(workers, scheduler)
    if out is not None:
        return run_study(built, Path(out), engine, progress)
    with TemporaryDirectory() as folder:
        return run_study(built, Path(folder), engine, progress)


def run_study(scenario: Scenario, folder: Path, engine: Engine, progress: bool) -> pd.DataFrame:
    contenders = scenario.contenders()
    with claimed(folder, _header(scenario, contenders)) as study:
        missing = _missing(study, 100 if scenario.prior.targets == 1 else 10)
        if (folder / "failures.csv").exists():  # their cause may have been mended
            missing += [one for one in study.chunks() if study.read([one])["failure"].notna().any()]
        total = study.trials * len(contenders) * len(study.snrs_db)
        done = total - sum(chunk.stop - chunk.start for chunk in missing)

        def task(chunk: Chunk) -> Callable[[], Any]:
            trials = range(chunk.start, chunk.stop)
            return partial(
                _table, scenario, contenders[chunk.policy], study.snrs_db[chunk.snr], trials
            )

        with (
            progress_bar(f"{folder.name}: trials", done, total, progress) as advance,
            closing(run_all(engine, missing, task)) as results,
        ):
            for chunk, table in results:
                study.write(chunk, table)
                advance(chunk.stop - chunk.start)
        summary, failures = summarise(study)
        write_csv(folder / "summary.csv", summary)
        _report(failures, folder / "failures.csv")
    return summary


def _table(scenario: Scenario, contender: Contender, snr_db: float, trials: range) -> Any:
    return as_table(run_trials(scenario, contender, snr_db, trials))


def _header(scenario: Scenario, contenders: list[Contender]) -> dict[str, Any]:
    document = scenario.document
    snrs = document.snrs_db
    if not snrs:
        raise InputError("a sweep needs sweep.snr_db, such as [-10, 0, 10]")
    if len(set(snrs)) < len(snrs):
        raise InputError(f"sweep.snr_db is {snrs}; each SNR must stand once")
    identity = scenario.identity("title", "sweep", "train") | {"sweep": {"snr_db": snrs}}
    return {
        "scenario": document.model_dump(mode="json", exclude_none=True),
        "policies": [{"label": one.label, "estimator": one.estimator} for one in contenders],
        "snr_db": snrs,
        "trials": document.sweep.trials,
        "identity": identity,
    }


def _missing(study: Study, size: int) -> list[Chunk]:
    """The gaps between the stored chunks, in an order that fills all curves at once."""
    stored = defaultdict(list)
    for chunk in study.chunks():
        stored[chunk[:2]].append(chunk[2:])
    missing = []
    for cell in product(range(len(study.labels)), range(len(study.snrs_db))):
        reached = 0
        for start, stop in [*stored[cell], (study.trials, study.trials)]:
            end = min(start, study.trials)
            missing += [Chunk(*cell, at, min(at + size, end)) for at in range(reached, end, size)]
            reached = stop
    return sorted(missing, key=lambda chunk: chunk.start)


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
