"""A study's mean squared error, against SNR and against stage."""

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
    first = figure.axes[0]
    first.set_ylabel("Mean squared angle error (dB rad²)")
    labels = [fill(str(line.get_label()), 26) for line in first.lines]
    figure.legend(first.lines, labels, loc="outside right center", handlelength=3.2)
    notes = ["Bands are 95% intervals.", *filter(None, curves["credit"].unique())]
    figure.supxlabel(" ".join(notes), fontsize=7, color="0.3")
    if title:
        figure.suptitle(title)
