"""The tables that a study or a replay writes."""

import csv

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from beamseek.files.export import write_csv


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("label", ["x;=1+1", "x\t=1+1", "x =1+1", 'a ""b"",c\nd'])
def test_a_label_stays_one_cell_under_any_separator(tmp_path, label, separator):
    frame = pd.DataFrame({"policy": [label], "count": [3], "mse": [-0.1 / 3], "none": [np.nan]})
    write_csv(tmp_path / "a.csv", frame)
    assert_frame_equal(pd.read_csv(tmp_path / "a.csv"), frame)
    with (tmp_path / "a.csv").open(newline="") as stream:
        _, row = csv.reader(stream, delimiter=separator)
    assert row[0].startswith(label)
