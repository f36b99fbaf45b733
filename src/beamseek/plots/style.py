"""What all figures share."""

import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from textwrap import fill
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamseek.errors import InputError
from beamseek.files.atomic import replacing
from beamseek.model.prior import Prior, space_of

# Okabe and Ito's palette, grey for its yellow: safe for colour-blind readers.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9", "#777777")
AZIMUTH = "Angle from broadside (degrees)"

_MARKERS = "osD^vPX<>"
_DASHES = ("-", (0, (4, 2)), (0, (5, 2, 1, 2)), (0, (1.5, 1.5)), (0, (8, 2)))
_POLICY_COLOURS = {
    "pairwise": "#D55E00",
    "bcrb": "#0072B2",
    "random": "#009E73",
    "steer": "#CC79A7",
    "bisection": "#E69F00",
    "hiepm": "#56B4E9",
    "lstm": "#000000",
    "sweep": "#8C6D31",
    "monopulse": "#6A3D9A",
}
_OTHER_COLOURS = ("#332288", "#882255", "#AA4499", "#999933", "#44AA99", "#555555")  # Paul Tol's
_FORMATS = ("png", "pdf", "svg")
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a label with a dollar sign is still text
    "text.usetex": False,
}


def policy_styles(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Line styles. A label's first word decides its colour, so that is the same in every figure.

    Curves that coincide stay visible: the markers are hollow and differ in shape and size, and
    only the first line is solid.
    """
    styles: dict[str, dict[str, Any]] = {}
    colours = dict(_POLICY_COLOURS)
    seen = Counter[str]()
    for place, label in enumerate(labels):
        family = next(iter(re.findall(r"[^\s,(]+", label.lower())), "")
        if family not in colours:
            start = zlib.crc32(family.encode(errors="replace")) % len(_OTHER_COLOURS)
            choices = _OTHER_COLOURS[start:] + _OTHER_COLOURS[:start]
            colours[family] = min(choices, key=list(colours.values()).count)
        styles[label] = {
            "color": colours[family],
            "linestyle": "-" if place == 0 else _DASHES[1 + seen[family] % (len(_DASHES) - 1)],
            "linewidth": 2.2 if place == 0 else 1.3,
            "marker": _MARKERS[place % len(_MARKERS)],
            "markersize": 8 if place == 0 else 5,
            "markerfacecolor": "none",
        }
        seen[family] += 1
    return styles


def coordinate_names(prior: Prior) -> list[str]:
    """What an axis calls each of the prior's coordinates."""
    names = [quantity.name.capitalize() for quantity in space_of(prior).quantities]
    first = "Azimuth" if "Elevation" in names else "Arrival" if "Departure" in names else "Angle"
    return [first, *names[1:]]


def given_or_new(ax: Axes | None) -> Axes:
    """New axes belong to pyplot, so that a notebook displays them and `plt.show()` finds them."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes; got {type(ax).__name__}")
    return ax


def add_legend(holder: Axes | Figure, **options: Any) -> None:
    """One entry for each label of the axes, or of all the figure's axes, shown as plain text."""
    entries = {
        str(artist.get_label()): artist
        for axes in ([holder] if isinstance(holder, Axes) else holder.axes)
        for artist in (*axes.lines, *axes.collections)
        if not re.fullmatch(r"_child\d+|_nolegend_", str(artist.get_label()))
    }
    if not entries:
        return
    # Labels are set afterwards, since Matplotlib drops any that starts with an underscore.
    legend = holder.legend(entries.values(), ["entry"] * len(entries), **options)
    for text, label in zip(legend.get_texts(), entries, strict=True):
        text.set(text=fill(label, 30), parse_math=False, usetex=False)


def add_caption(figure: Figure, text: str) -> None:
    """Small print under the figure."""
    characters = int(17 * figure.get_figwidth())  # to a line, at this size
    figure.supxlabel(fill(text, characters), fontsize=7.5, color="0.3")


def picture_format(path: Path) -> str:
    suffix = path.suffix.lower()[1:]
    if suffix not in _FORMATS:
        raise InputError(f"cannot draw into {path}; the name must end in .png, .pdf or .svg")
    return suffix


@contextmanager
def drawing(
    width: float, height: float, paths: Iterable[Path], title: str | None
) -> Iterator[Figure]:
    """A figure of this many inches, saved to each path when the block ends."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure((width, height), layout="constrained")
        if title:
            figure.suptitle("\n".join(fill(line, int(11 * width)) for line in title.splitlines()))
        yield figure
        for path in paths:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as stream:
                figure.savefig(stream, format=picture_format(path), dpi=150)
            figure.set_layout_engine("none")  # the layout is found, and serves every format
