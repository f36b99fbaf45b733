"""A study's last stage as a table."""

from typing import Any

import numpy as np
import pandas as pd

from beamseek.cli.report import print_table
from beamseek.studies.store import Study


def print_summary(study: Study, summary: pd.DataFrame) -> None:
    """Columns that say nothing about this study are left out."""
    runs = summary.groupby(["policy", "snr_db", *study.axes], sort=False)
    last = runs.tail(1)
    columns = {
        "Policy": last["policy"],
        "SNR (dB)": last["snr_db"].map("{:g}".format),
        **{key: last[key].map("{:g}".format) for key in study.axes},
    }
    if study.moving:  # one stage says little of a track
        columns |= {
            "Median over stages (°)": runs["median_abs_deg"].median().map(_figures),
            "Limit (°)": runs["limit_median_abs_deg"].median().map(_figures),
            "Stages lost": last["stages_lost"].map(_share),
            "Limit's stages lost": last["limit_stages_lost"].map(_share),
            "Coverage": runs["coverage"].mean().map(_share),
            "In elevation": runs["elevation_coverage"].mean().map(_share),
        }
    else:
        low, high = (last[f"mse_{end}_rad2"].map(_root_deg) for end in ("low", "high"))
        columns |= {
            "RMS error (°)": last["mse_rad2"].map(_root_deg),
            "95% interval": (low + " to " + high).where(low != "", ""),
            "Limit (°)": last["limit_mse_rad2"].map(_root_deg),
            "MSE (dB rad²)": last["mse_rad2"].map(_decibels),
            "Median (°)": last["median_abs_deg"].map(_figures),
            "Coverage": last["coverage"].map(_share),
            "In elevation": last["elevation_coverage"].map(_share),
        }
    if (last["mean_stages"] < last["stage"] - 1e-6).any():
        columns["Mean stages"] = last["mean_stages"].map("{:.1f}".format)
    if (last["estimator"] == "own").any():
        columns["Estimator"] = last["estimator"]
    if study.counting or (last["count_right"] < 1).any():
        columns["Right count"] = last["count_right"].map(_share)
        columns["OSPA (°)"] = last["ospa_deg"].map(_figures)
    columns["Failed"] = last["failures"].map(lambda count: str(count or ""))
    print_table(list(columns), zip(*columns.values(), strict=True))


def _figures(value: Any) -> str:
    return "" if np.isnan(value) else f"{value:.3g}"


def _root_deg(rad2: Any) -> str:
    return _figures(np.degrees(np.sqrt(rad2)))


def _decibels(value: Any) -> str:
    return f"{10 * np.log10(value):.1f}" if value > 0 else ""


def _share(value: Any) -> str:
    return "" if np.isnan(value) else f"{value:.1%}"
