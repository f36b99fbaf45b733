"""From a study's trials to one row for each policy, SNR and stage."""

from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from beamseek.errors import InputError
from beamseek.hints import Reals
from beamseek.studies.store import Study


def summarise(study: Study) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The summary, and the trials that failed. Only one policy and SNR is in memory at a time."""
    rows, failures = [], []
    chunks = [chunk for chunk in study.chunks() if chunk.start < study.trials]
    if not chunks:
        raise InputError(f"{study.folder} has no finished trials yet; run its sweep again")
    for (policy, snr), group in groupby(chunks, key=lambda chunk: chunk[:2]):
        trials = study.read(list(group))
        failed = trials.dropna(subset="failure").drop_duplicates("trial")
        failures.append(failed[["policy", "snr_db", "seed", "trial", "stage", "failure"]])
        place = {"policy": study.labels[policy], "snr_db": study.snrs_db[snr]}
        estimator = study.header["policies"][policy]["estimator"]
        for stage, part in trials.groupby("stage"):
            rows.append(place | {"stage": stage} | _statistics(part) | {"estimator": estimator})
    return pd.DataFrame(rows), pd.concat(failures, ignore_index=True)


def _statistics(part: pd.DataFrame) -> dict[str, Any]:
    failed = part["failure"].notna().to_numpy()
    weights = part["weight"].to_numpy()

    def column(name: str) -> tuple[Reals, Reals]:
        """The values that exist, and their weights."""
        values = part[name].to_numpy(float, na_value=np.nan)
        return values[~np.isnan(values)], weights[~np.isnan(values)]

    def mean(name: str) -> tuple[float, float, float]:
        # Weights have a mean of one over all trials. Over a subset they must be scaled to it.
        values, used = column(name)
        return mean_with_interval(values * (used if len(used) == len(part) else _scaled(used)))

    def share(name: str) -> float:
        values, used = column(name)
        return float(np.average(values, weights=used)) if len(used) else np.nan

    mse, low, high = mean("squared_error_rad2")
    variance, variance_low, variance_high = mean("posterior_var_rad2")
    squares, used = column("squared_error_rad2")
    median = np.quantile(squares, 0.5, weights=used, method="inverted_cdf") if len(used) else np.nan
    if len(used) and np.ptp(used) == 0:  # equal weights have the usual median
        median = np.median(np.sqrt(squares)) ** 2
    solves = part["solves"].sum()
    return {
        "trials": int((~failed).sum()),
        "mse_rad2": mse,
        "mse_low_rad2": low,
        "mse_high_rad2": high,
        "rmse_deg": np.degrees(np.sqrt(mse)),
        "median_abs_deg": np.degrees(np.sqrt(median)),
        "posterior_var_rad2": variance,
        "posterior_var_low_rad2": variance_low,
        "posterior_var_high_rad2": variance_high,
        "coverage": share("covered"),
        "count_right": share("count_right"),
        "ospa_deg": mean("ospa_deg")[0],
        "certified": part["certified"].sum() / solves if solves else np.nan,
        "poor_health": share("poor_health"),
        "failures": int(failed.sum()),
    }


def _scaled(weights: Reals) -> Reals:
    return weights / weights.mean() if len(weights) else weights


def mean_with_interval(values: Reals) -> tuple[float, float, float]:
    """The mean of non-negative values, and a 95% interval that is normal in its logarithm."""
    if len(values) < 2:
        return float(values[0]) if len(values) else np.nan, np.nan, np.nan
    mean = float(values.mean())
    factor = np.exp(1.96 * values.std(ddof=1) / np.sqrt(len(values)) / mean) if mean else 1.0
    return mean, mean / factor, mean * factor
