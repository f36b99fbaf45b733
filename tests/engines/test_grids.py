"""Posteriors on a fixed grid, and on a refined one."""

import numpy as np
import pytest
from helpers import any_beams, drive, make_radar, replayed, sensed
from numpy.testing import assert_allclose
from oracles.literal import Paper

import beamseek as bs


@pytest.mark.parametrize(
    ("targets", "grid", "snr_db"), [(1, 65536, -5), (1, 65536, 35), (2, 1500, 0), (2, 1500, 12)]
)
@pytest.mark.parametrize("seed", range(3))
def test_refinement_agrees_with_a_very_fine_grid(targets, grid, snr_db, seed):
    sensor = sensed(make_radar(rx=10, rx_chains=3, snr_db=snr_db), targets, 3, seed)
    refined, fine = sensor.estimate(), replayed(sensor, grid=grid).estimate()
    assert np.all(np.abs(refined.angles_deg - fine.angles_deg) < 0.03 * fine.std_deg)
    assert_allclose(refined.std_deg, fine.std_deg, rtol=0.04)
    assert np.all(0.2 * fine.std_deg > np.abs(refined.interval_deg - fine.interval_deg).T)


@pytest.mark.parametrize("targets", [1, 2])
def test_there_is_no_grid_floor(targets):
    def run(snr_db):
        scene = bs.Scene([-20.123456, 31.654321][:targets], [1, 1j][:targets])
        sensor = bs.Sensor(
            make_radar(rx=16, rx_chains=4, snr_db=snr_db),
            bs.Prior(targets),
            bs.RandomBeams(),
            seed=0,
        )
        estimate = drive(sensor, scene, 4).estimate()
        return estimate.angles_deg - scene.angles_deg, estimate.std_deg

    (error, std), (fine_error, fine_std) = run(30), run(80)
    assert_allclose(fine_std * 10**2.5, std, rtol=0.05)
    assert np.all(np.abs(fine_error * 10**2.5 - error) < 0.1 * std)


def test_one_sharp_measurement_finds_the_right_peak_among_many():
    sensor = bs.Sensor(
        make_radar(rx=32, rx_chains=4, snr_db=60), bs.Prior(2), bs.RandomBeams(), seed=0
    )
    estimate = drive(sensor, bs.Scene([-20.3, 31.1], [1, 1j]), 1).estimate()
    assert_allclose(estimate.angles_deg, [-20.3, 31.1], atol=0.02)


@pytest.mark.filterwarnings("ignore::beamseek.BeamseekWarning")  # a still target is moved
def test_a_dismissed_mode_comes_back():
    radar = make_radar(rx_chains=4, snr_db=30)
    sensor = drive(bs.Sensor(radar, bs.Prior(), bs.RandomBeams(), seed=0), bs.Scene([-30], [1]), 2)
    assert sensor.estimate().angles_deg == pytest.approx([-30], abs=0.2)
    assert drive(sensor, bs.Scene([25], [1]), 40).estimate().angles_deg == pytest.approx(
        [25], abs=0.5
    )


def test_two_targets_in_phase_half_a_beamwidth_apart_are_resolved():
    apart = np.degrees(0.886 / 16) / 2
    scene = bs.Scene([10, 10 + apart], [1, 1])
    sensor = bs.Sensor(
        make_radar(rx=32, rx_chains=4, snr_db=20), bs.Prior(2), bs.Pairwise(), seed=0
    )
    estimate = drive(sensor, scene, 8).estimate()
    assert_allclose(estimate.angles_deg, scene.angles_deg, atol=apart / 8)
    assert estimate.interval_deg[0, 1] < estimate.interval_deg[1, 0]


def test_count_probabilities_on_a_grid_are_the_paper_s_evidences():
    radar, rng = make_radar(rx=4, snr_db=0), np.random.default_rng(0)
    sensor = bs.Sensor(radar, bs.Prior((0, 2)), bs.RandomBeams(), grid=12)
    papers = [Paper([0], 0.5 * np.arange(4), count, (-60, 60), 12) for count in (1, 2)]
    for _ in range(3):
        beams = any_beams(radar, rng)
        Y = bs.Scene([10], [0.6]).measure(radar, beams, rng)
        sensor.update(beams, Y)
        for paper in papers:
            paper.update(beams.V, beams.W, Y)
    odds = np.exp([0, *(paper.log_evidence for paper in papers)])
    assert_allclose(list(sensor.estimate().count_probabilities.values()), odds / odds.sum())


def test_a_target_beyond_the_range_is_resolved_against_its_end():
    sensor = bs.Sensor(make_radar(snr_db=10), bs.Prior(), bs.Pairwise(), seed=0)
    with pytest.warns(bs.BeamseekWarning, match="outside range_deg"):
        refined = drive(sensor, bs.Scene([80], [2]), 8).estimate()
    with pytest.warns(bs.BeamseekWarning, match="outside range_deg"):
        fine = replayed(sensor, grid=65536).estimate()
    assert_allclose(refined.angles_deg, fine.angles_deg, atol=0.1 * fine.std_deg[0])
    assert_allclose(refined.std_deg, fine.std_deg, rtol=0.1)
