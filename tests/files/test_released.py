"""Every sample file that a release read rightly is read in the same way today."""

import json

import pytest
from readings import CASES, reading

MISREAD = {
    "0.1.0": {
        "recording bench/db_1.txt": "took dBm for amplitudes",
        "recording bench/db_2.txt": "took dBm for amplitudes",
        "recording bench/db_3.txt": "took dBm for amplitudes",
        "recording bench/y_blank_last.csv": "took dBm for an amplitude",
        "recording files/y_dbm.csv": "took dBm for amplitudes",
        "calibration files/cal_bare_degrees.csv": "took degrees for gains",
        "recording files/covariance_4x4.csv": "took a covariance for snapshots",
        "recording files/flag_of_ones.csv": "took a flag for an element",
        "array files/hfss_one_port_two_pols.csv": "took two polarisations for elements",
        "array files/hfss_three_freqs.csv": "averaged three frequencies",
        "recording files/rec_gain_angle.csv": "took two settings for an element",
        "recording files/struct_beside_weights.mat": "took a calibration for the samples",
        "recording files/total_row.csv": "took a mean for an element",
        "array files/total_row.csv": "took a mean for an element",
        "calibration files/total_row.csv": "took a mean for an element",
        "recording files/wide_with_channel.csv": "took radio channels for elements",
    },
    "0.2.0": {
        "recording bench/time_and_channel.csv": "took the elements for snapshots",
        "recording bench/two_runs.sigmf": "dropped one of two recordings",
    },
}


@pytest.mark.parametrize("release", MISREAD)
def test_only_what_a_release_misread_has_changed(release):
    then = json.loads((CASES / f"read-by-{release}.json").read_text("utf-8"))
    changed = {name for name in then if reading(name) != pytest.approx(then[name], abs=1e-4)}
    assert len(then) > 60
    assert changed == set(MISREAD[release])
