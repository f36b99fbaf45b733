"""What all figures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from beamseek.errors import InputError
from beamseek.files.atomic import replacing

# Okabe and Ito's palette, grey for its yellow: safe for colour-blind readers. Markers and dashes
# carry it in print.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9", "#777777")
MARKERS = "osD^vPX<>"
DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))

_FORMATS = ("png", "pdf", "svg")
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "0.9",
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a label with a dollar sign is still text
    "text.usetex": False,
}


def picture_format(path: Path) -> str:
    suffix = path.suffix.lower()[1:]
    if suffix not in _FORMATS:
        raise InputError(f"cannot draw into {path}; the name must end in .png, .pdf or .svg")
    return suffix


@contextmanager
def drawing(width: float, height: float, *paths: Path) -> Iterator[Figure]:
    """A figure of this many inches, saved to each path when the block ends."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure((width, height), layout="constrained")
        yield figure
        for path in paths:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as stream:
                figure.savefig(stream, format=picture_format(path), dpi=150)
