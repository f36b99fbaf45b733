"""Studies as earlier versions stored them. The samples are never written again."""

import json
import shutil

import pandas as pd
import pytest
from helpers import DATA
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import beamseek as bs
from beamseek.studies.store import Study
from beamseek.studies.summary import summarise

pytestmark = [
    pytest.mark.filterwarnings("ignore:this study began with"),
    pytest.mark.usefixtures("undrawn"),
]


@pytest.mark.parametrize(("version", "name"), [(1, "scenario.toml"), (2, "study.toml")])
def test_a_stored_study_opens_whole_and_extends_with_the_same_scenes(version, name, tmp_path):
    folder = shutil.copytree(DATA / f"version-{version}" / "study", tmp_path / "study")
    chunks = {path: path.read_bytes() for path in folder.rglob("*.parquet")}
    before = pd.read_csv(folder / "summary.csv")
    opened = summarise(Study(folder))[0]
    assert_frame_equal(opened[before.columns], before)
    assert opened["mean_stages"].iloc[0] == 1

    path = tmp_path / name
    path.write_text((DATA / f"version-{version}" / name).read_text().replace("als = 3", "als = 5"))
    extended = bs.sweep(path, folder, workers=1)
    assert set(extended["trials"]) == {5}
    assert extended["limit_mse_rad2"].notna().all()
    assert json.loads((folder / "study.json").read_text())["version"] == 3
    assert chunks == {path: path.read_bytes() for path in chunks}

    bs.sweep(path, tmp_path / "fresh", workers=1)
    old, new = (
        pd.read_parquet(each / "trials").sort_values(["trial", "stage"], kind="stable")
        for each in (folder, tmp_path / "fresh")
    )
    assert_allclose(old["true_angles_deg"].tolist(), new["true_angles_deg"].tolist())
