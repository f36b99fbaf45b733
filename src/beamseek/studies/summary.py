"""From a study's trials to one row for each policy, condition and stage."""

from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from beamseek.errors import InputError
from beamseek.hints import Reals
from beamseek.model.coordinates import QUANTITIES
from beamseek.studies.store import LIMIT, Study

_LIMIT_COLUMNS = (
    "mse_rad2",
    "median_abs_deg",
    "lost",
    "stages_lost",
    "loss_db",
    "below_optimum_db",
)
_FAILURE_COLUMNS = ("seed", "trial", "stage", "failure")


def summarise(study: Study) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The summary, and the trials that failed. Only one cell's trials are in memory at a time."""
    chunks = [
        chunk
        for chunk in study.chunks()
        if chunk.start < study.trials and (chunk.policy != LIMIT or chunk.condition in study.limits)
    ]
    if all(chunk.policy == LIMIT for chunk in chunks):
        raise InputError(f"{study.folder} has no finished trials yet; run its sweep again")
    curves = []
    failures = []
    limits: dict[int | None, pd.DataFrame] = {}
    for (policy, condition), group in groupby(chunks, key=lambda chunk: chunk.cell):
        trials = study.read(list(group))
        point = study.conditions[condition]
        failed = trials.dropna(subset="failure").drop_duplicates("trial").assign(**point)
        failures.append(failed[[*dict.fromkeys(("policy", *point, *_FAILURE_COLUMNS))]])
        curve = _by_stage(trials, study.lost_deg)
        if policy == LIMIT:  # these come first
            limits[condition] = curve
            continue
        limit = limits.get(study.limits[condition])
        for name in _LIMIT_COLUMNS:
            curve[f"limit_{name}"] = np.nan if limit is None else limit[name]
        estimator = study.header["policies"][policy]["estimator"]
        curve.insert(list(curve).index("failures") + 1, "estimator", estimator)
        place = pd.DataFrame({"policy": study.labels[policy], **point}, curve.index)
        curves.append(place.join(curve))
    return pd.concat(curves, ignore_index=True), pd.concat(failures, ignore_index=True)


def _by_stage(trials: pd.DataFrame, lost_deg: float) -> pd.DataFrame:
    lost = (trials["max_abs_deg"] > lost_deg) | trials["count_right"].isin([False])
    trials = trials.assign(lost=lost.astype(float).where(trials["failure"].isna()))
    curve = pd.DataFrame(
        {"stage": stage} | _statistics(part) for stage, part in trials.groupby("stage")
    )
    return curve.assign(stages_lost=curve["lost"].expanding().mean())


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

    def median(values: Reals, used: Reals) -> float:
        if not len(used):
            return np.nan
        if np.ptp(used) == 0:  # equal weights have the usual median
            return float(np.median(values))
        return float(np.quantile(values, 0.5, weights=used, method="inverted_cdf"))

    squares, with_squares = column("squared_error_rad2")
    gains, with_gains = column("gain")
    snr = 10 ** (part["snr_db"].iloc[0] / 10)
    mse, low, high = mean("squared_error_rad2")
    variance, variance_low, variance_high = mean("posterior_var_rad2")
    solves = part["solves"].sum()
    return {
        "trials": int((~failed).sum()),
        "mse_rad2": mse,
        "mse_low_rad2": low,
        "mse_high_rad2": high,
        "rmse_deg": np.degrees(np.sqrt(mse)),
        "median_abs_deg": np.degrees(median(np.sqrt(squares), with_squares)),
        "posterior_var_rad2": variance,
        "posterior_var_low_rad2": variance_low,
        "posterior_var_high_rad2": variance_high,
        "coverage": share("covered"),
        "count_right": share("count_right"),
        "ospa_deg": mean("ospa_deg")[0],
        "certified": part["certified"].sum() / solves if solves else np.nan,
        "poor_health": share("poor_health"),
        "failures": int(failed.sum()),
        **{f"{each.name}_coverage": share(each.covered_name) for each in QUANTITIES[1:]},
        "mean_stages": share("stages_used"),
        "lost": share("lost"),
        "loss_db": share("loss_db"),
        "expected_loss_db": share("expected_loss_db"),
        **_against_the_optimum(gains, *column("best_gain")),
        "rate_bit_s_hz": _rate(snr * gains, with_gains),
        "best_rate_bit_s_hz": _rate(snr * column("best_gain")[0], with_gains),
        "median_distance_error_wavelengths": median(*column("distance_error_wavelengths")),
    }


def _rate(snrs: Reals, weights: Reals) -> float:
    return float(np.average(np.log2(1 + snrs), weights=weights)) if len(snrs) else np.nan


def _against_the_optimum(gains: Reals, best_gains: Reals, weights: Reals) -> dict[str, float]:
    """The mean gain, and how far it is below the mean of the best, as published work reports it.

    The 95% interval of that ratio pairs each trial with its own optimum, by the delta method.
    """
    names = "gain_db", "below_optimum_db", "below_optimum_low_db", "below_optimum_high_db"
    if not weights @ gains:
        return dict.fromkeys(names, np.nan)
    gain = np.average(gains, weights=weights)
    best = np.average(best_gains, weights=weights)
    influences = _scaled(weights) * (best_gains / best - gains / gain)
    error = influences.std(ddof=1) / np.sqrt(len(gains)) if len(gains) > 1 else np.nan
    ends = np.maximum(best / gain * np.exp(1.96 * error * np.array([-1, 1])), 1)
    return dict(zip(names, 10 * np.log10([gain, best / gain, *ends]), strict=True))


def _scaled(weights: Reals) -> Reals:
    return weights / weights.mean() if len(weights) else weights


def mean_with_interval(values: Reals) -> tuple[float, float, float]:
    """The mean of non-negative values, and a 95% interval that is normal in its logarithm."""
    if len(values) < 2:
        return float(values[0]) if len(values) else np.nan, np.nan, np.nan
    mean = float(values.mean())
    factor = np.exp(1.96 * values.std(ddof=1) / np.sqrt(len(values)) / mean) if mean else 1.0
    return mean, mean / factor, mean * factor
