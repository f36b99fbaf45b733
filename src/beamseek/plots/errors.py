"""A study's errors, against SNR and against stage."""

from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from beamseek.plots.style import COLOURS, DASHES, MARKERS, drawing

_MOST_PANELS = 3


def draw_errors(curves: pd.DataFrame, folder: Path, title: str | None) -> list[Path]:
    """Draw what the summary `curves` can show, as PNG and PDF. Rows with a `credit` are grey."""
    curves = curves.assign(credit=curves.get("credit", ""))
    curves["credit"] = curves["credit"].fillna("")
    ours = curves[curves["credit"] == ""]
    snrs, last = sorted(ours["snr_db"].unique()), ours["stage"].max()
    styles, written = _styles(curves), []
    for name in ("snr.png", "snr.pdf", "stage.png", "stage.pdf"):  # from an unfinished study
        (folder / f"error_vs_{name}").unlink(missing_ok=True)
    if curves["mse_rad2"].isna().all():
        return []
    if len(snrs) > 1:
        written += [folder / "error_vs_snr.png", folder / "error_vs_snr.pdf"]
        with drawing(7.2, 4.2, *written[-2:]) as figure:
            axes = figure.subplots()
            _draw_curves(axes, curves[curves["stage"] == last], "snr_db", styles)
            axes.set_xlabel("SNR at one element (dB)")
            _finish(figure, curves, title or f"After {last} stages")
    if len(snrs) <= _MOST_PANELS:
        written += [folder / "error_vs_stage.png", folder / "error_vs_stage.pdf"]
        with drawing(4.6 + 2.2 * len(snrs), 3.8, *written[-2:]) as figure:
            for axes, snr in zip(
                figure.subplots(1, len(snrs), squeeze=False)[0], snrs, strict=True
            ):
                _draw_curves(axes, curves[curves["snr_db"] == snr], "stage", styles)
                axes.set(xlabel="Stage", title=f"SNR {snr:g} dB")
                axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            _finish(figure, curves, title)
    return written


def draw_counts(summary: pd.DataFrame, folder: Path, title: str | None) -> list[Path]:
    """The rate of right counts and the OSPA distance: against SNR, or with one SNR, stage."""
    x, x_label = "stage", "Stage"
    if summary["snr_db"].nunique() > 1:
        summary = summary[summary["stage"] == summary["stage"].max()]
        x, x_label = "snr_db", "SNR at one element (dB)"
    written = [folder / "counts.png", folder / "counts.pdf"]
    scores = {"count_right": "Share of right counts", "ospa_deg": "Mean OSPA distance (degrees)"}
    with drawing(9, 3.6, *written) as figure:
        for axes, (score, y_label) in zip(figure.subplots(1, 2), scores.items(), strict=True):
            for label, style in _styles(summary.assign(credit="")).items():
                curve = summary[summary["policy"] == label].sort_values(x)
                axes.plot(curve[x], curve[score], label=label, **style)
            axes.set(xlabel=x_label, ylabel=y_label, ylim=(0, None))
            axes.grid()
        _legend(figure, title)
    return written


def _styles(curves: pd.DataFrame) -> dict[str, dict[str, Any]]:
    styles = {}
    for index, (label, credit) in enumerate(
        curves.groupby("policy", sort=False)["credit"].first().items()
    ):
        style = {"marker": MARKERS[index % len(MARKERS)], "markersize": 4.5, "linewidth": 1.3}
        if credit:
            style |= {"color": "0.45", "linestyle": ":", "markerfacecolor": "white", "zorder": 1.5}
        else:
            style |= {
                "color": COLOURS[index % len(COLOURS)],
                "linestyle": DASHES[index % len(DASHES)],
            }
        styles[str(label)] = style
    return styles


def _draw_curves(
    axes: Axes, curves: pd.DataFrame, x: str, styles: dict[str, dict[str, Any]]
) -> None:
    for label, style in styles.items():
        curve = curves[curves["policy"] == label].sort_values(x)
        errors = curve[["mse_rad2", "mse_low_rad2", "mse_high_rad2"]].to_numpy(float)
        mean, low, high = 10 * np.log10(np.where(errors > 0, errors, np.nan)).T
        axes.plot(curve[x], mean, label=label, **style)
        axes.fill_between(curve[x], low, high, color=style["color"], alpha=0.15, linewidth=0)
    axes.grid()


def _finish(figure: Figure, curves: pd.DataFrame, title: str | None) -> None:
    figure.axes[0].set_ylabel("Mean squared angle error (dB rad²)")
    notes = ["Bands are 95% intervals.", *filter(None, curves["credit"].unique())]
    figure.supxlabel(" ".join(notes), fontsize=7, color="0.3")
    _legend(figure, title)


def _legend(figure: Figure, title: str | None) -> None:
    lines = figure.axes[0].lines
    labels = [fill(str(line.get_label()), 26) for line in lines]
    figure.legend(lines, labels, loc="outside right center", handlelength=3.2)
    if title:
        figure.suptitle(title)
