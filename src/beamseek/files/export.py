"""Writing tables as CSV, for spreadsheets and for MATLAB."""

import re
from numbers import Number
from pathlib import Path
from typing import Any

import pandas as pd

from beamseek.files.atomic import replacing


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    rows = [frame.columns, *frame.astype(object).to_numpy()]
    with replacing(path) as stream:
        stream.write("".join(",".join(map(_cell, row)) + "\r\n" for row in rows).encode())


def _cell(value: Any) -> str:
    """Text stays text in a spreadsheet, whichever separator that expects.

    What it would take for a formula gets a leading apostrophe. pandas is not used, since it quotes
    either too little, as in x;=1+1, or the empty cells of numbers too.
    """
    if pd.isna(value) is True:
        return ""
    text = str(value)
    if isinstance(value, Number) or re.fullmatch(r"[\w.]*", text):
        return text
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"'
