import subprocess
import sys

import numpy as np
import pytest
from helpers import drive, make_radar, normal, random_scene, sensed
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import beamseek as bs

GOOD = bs.Beams(np.eye(4, 2), np.eye(8, 3))


@pytest.mark.parametrize(
    ("beams", "Y", "message"),
    [
        (GOOD, np.ones((2, 3)), "looks transposed"),
        (GOOD, np.ones(6), r"must be \(3, 2\)"),
        (GOOD, np.full((3, 2), np.nan), "NaN or infinity"),
        (GOOD, np.full((3, 2), 1e200), "too large"),
        (GOOD, "text", "numbers"),
        (bs.Beams(GOOD.V, np.ones((8, 3))), np.ones((3, 2)), "dependent columns: column 2"),
        (bs.Beams(GOOD.V, np.eye(8, 9)), np.ones((9, 2)), "dependent columns"),
        (bs.Beams(GOOD.V, GOOD.W.T), np.ones((3, 2)), "W has shape .* looks transposed"),
        (bs.Beams(np.eye(5, 2), GOOD.W), np.ones((3, 2)), "4 elements"),
        ((GOOD.V, GOOD.W), np.ones((3, 2)), r"Beams\(V, W\)"),
    ],
)
def test_a_refused_update_changes_nothing(beams, Y, message):
    sensor, twin = (sensed(make_radar(4, 8, 2, 3), policy=bs.BCRB()) for _ in range(2))
    pending, before = sensor.design(), sensor.posterior
    with pytest.raises(bs.InputError, match=message):
        sensor.update(beams, Y)
    assert sensor.posterior is before
    assert sensor.design() is pending
    angles = [
        drive(one, random_scene(np.random.default_rng(0)), 2).estimate().angles_rad
        for one in (sensor, twin)
    ]
    assert angles[0] == angles[1]


def test_only_the_span_of_the_combiner_matters():
    rng, radar = np.random.default_rng(0), make_radar(rx_chains=3)
    W, mixing, x = (
        normal(rng, 8, 3),
        normal(rng, 3, 3) * [1e-8, 1, 1e8],
        2 * radar.rx.response(12.0),
    )
    estimates = []
    for combiner in (W, W @ mixing):
        sensor = bs.Sensor(radar, bs.Prior(), bs.RandomBeams())
        sensor.update(bs.Beams(2, combiner), combiner.conj().T @ x)
        estimates.append(sensor.estimate())
    assert_allclose(estimates[0].angles_deg, estimates[1].angles_deg)
    assert_allclose(estimates[0].gains, estimates[1].gains)


def test_the_caller_s_arrays_are_not_kept():
    sensor, Y = (
        bs.Sensor(make_radar(), bs.Prior(), bs.RandomBeams(), seed=0),
        np.ones((2, 1), complex),
    )
    sensor.update(sensor.design(), Y)
    Y[:] = 0
    assert sensor.posterior.history[0].Y.all()


@pytest.mark.parametrize("policy", [bs.BCRB(2), bs.Pairwise()], ids=repr)
def test_shifting_the_coordinates_changes_nothing(policy):
    def run(shift):
        tx, rx = (
            bs.array_at(0.5 * np.arange(4) - shift),
            bs.array_at(np.array([0.7, 0, 1.9, 0.3]) + shift),
        )
        return sensed(make_radar(tx, rx, 2, 2), stages=4, policy=policy)

    plain, shifted = run(0), run(12.3456)
    assert_allclose(shifted.estimate().angles_deg, plain.estimate().angles_deg, rtol=1e-9)
    assert_allclose(shifted.estimate().gains, plain.estimate().gains, rtol=1e-9)
    assert_allclose(shifted.design().V, plain.design().V, atol=1e-9)


@pytest.mark.parametrize("policy", [bs.BCRB(1), bs.Pairwise()], ids=repr)
@pytest.mark.parametrize(
    ("targets", "grid"), [(1, 1024), (1, None), (2, 128), (2, None), (3, None)]
)
@pytest.mark.parametrize("snr_db", [-40, 80])
def test_everything_stays_finite_at_the_extremes(snr_db, targets, grid, policy):
    sensor = sensed(make_radar(4, 6, 2, 3, snr_db), targets, 3, grid=grid, policy=policy)
    estimate = sensor.estimate()
    assert np.isfinite(
        [*estimate.angles_deg, *estimate.gains, *estimate.interval_deg.ravel()]
    ).all()
    assert np.all(estimate.std_deg > 0)
    assert 0 < bs.bcrb(sensor.posterior, sensor.design()) < np.inf


@pytest.mark.parametrize(
    ("snr_db", "policy"), [(-40, bs.BCRB()), (80, bs.BCRB()), (80, bs.Pairwise())], ids=repr
)
def test_a_thousand_stages(snr_db, policy):
    sensor = bs.Sensor(make_radar(snr_db=snr_db), bs.Prior(), policy, seed=0)
    estimate = drive(sensor, bs.Scene([17.3], [1]), 1000).estimate()
    assert abs(estimate.angles_deg[0] - 17.3) < 4 * estimate.std_deg[0]
    if snr_db > 0:
        assert estimate.std_deg[0] < 1e-5
    else:  # so little is learnt that only the posterior itself can show that every stage counted
        angles = np.linspace(-60, 60, 2401)[1::2]
        seen = [
            sensor.posterior.radar.rx.response(angles) @ (b.W.conj() * b.V)
            for b, _ in sensor.posterior.history
        ]
        seen, y = np.hstack(seen), np.concatenate([Y[:, 0] for _, Y in sensor.posterior.history])
        powers = 1 + np.sum(np.abs(seen) ** 2, axis=1)
        weights = np.exp(np.abs(seen.conj() @ y) ** 2 / powers) / powers
        assert np.ptp(weights) > 0.02 * weights.mean()
        assert estimate.angles_deg[0] == pytest.approx(
            np.average(angles, weights=weights), abs=0.02
        )


def unknown(**more):
    return make_radar(noise_variance=None, **more)


@pytest.mark.parametrize(
    ("radar", "prior", "policy", "grid", "message"),
    [
        (make_radar(), bs.Prior(range_deg=(-100, 0)), bs.BCRB(), None, "±90°"),
        (make_radar(), bs.Prior(), bs.BCRB(), 10**12, "limit of 65536"),
        (make_radar(), bs.Prior(2), bs.BCRB(), 5000, "limit of 4096"),
        (make_radar(), bs.Prior(4), bs.BCRB(), 16, "at most 3 targets"),
        (make_radar(rx=1024), bs.Prior(), bs.BCRB(), 65536, "grid points × elements"),
        (make_radar(rx=1024), bs.Prior(3), bs.BCRB(), 8, "bound's limit"),
        (make_radar(), bs.Prior(), bs.BCRB, None, "design"),
        (make_radar(), bs.Prior(), "bcrb", None, "design"),
        (make_radar(), bs.Prior(2), bs.Bisection(), None, "one target"),
        (make_radar(), bs.Prior((0, 1)), bs.HiePM(), None, "one target"),
        (make_radar(), bs.Prior(gains="fluctuating"), bs.BCRB(), None, "constant gains"),
        (unknown(), bs.Prior(), bs.BCRB(), None, "known noise_variance"),
        (unknown(rx_chains=1), bs.Prior(gains="fluctuating"), bs.Pairwise(), None, "one chain"),
        (unknown(), bs.Prior((0, 2)), bs.Pairwise(), None, "unknown number"),
        (
            make_radar(rx=bs.measured_array(range(-50, 51), bs.ula(4).response(range(-50, 51)))),
            *(bs.Prior(), bs.BCRB(), None, "outside the measured table"),
        ),
    ],
)
def test_set_ups_that_cannot_work_are_refused_at_once(radar, prior, policy, grid, message):
    with pytest.raises(bs.InputError, match=message):
        bs.Sensor(radar, prior, policy, grid=grid)


@pytest.mark.parametrize(
    ("rx", "range_deg", "twins"),
    [
        (bs.ula(8, 1.0), (-60, 60), r"-60.0° and 7.7°"),
        (bs.array_at([0, 2, 6]), (-20, 20), r"-20.0° and 9.1°"),
        (bs.array_at([[0, 0], [0, 0.4], [0, 0.8], [0, 1.2]]), (-80, 80), "indistinguishable"),
        (bs.ula(1), (-60, 60), "every angle"),
    ],
)
def test_indistinguishable_angles_are_a_warning(rx, range_deg, twins):
    with pytest.warns(bs.BeamseekWarning, match=twins):
        sensor = bs.Sensor(
            make_radar(rx=rx, rx_chains=1), bs.Prior(1, range_deg), bs.BCRB(), seed=0
        )
    assert np.isfinite(drive(sensor, bs.Scene([5], [1]), 2).estimate().angles_deg).all()


def test_a_sparse_array_is_fine_when_the_other_side_fills_it():
    sensor = sensed(make_radar(bs.ula(3, 2.0), bs.ula(4), 2, 2, 20), stages=4)
    assert sensor.estimate().std_deg[0] < 1


@pytest.mark.parametrize(
    ("beams", "message"),
    [
        (bs.Beams(9, np.eye(8, 2)), "power 81"),
        (bs.Beams(1, np.eye(8, 3)), "chains"),
        ((1, np.eye(8, 2)), "must return Beams"),
    ],
)
def test_a_user_s_policy_is_held_to_the_radar(beams, message):
    class Mine:
        def design(self, posterior, rng):
            return beams

    with pytest.raises(bs.InputError, match=message):
        bs.Sensor(make_radar(), bs.Prior(), Mine()).design()


def test_blas_has_one_thread_inside_a_stage_and_its_own_number_after():
    def threads():
        return {one["num_threads"] for one in threadpool_info() if "scipy" in one["prefix"]}

    class Spy:
        def design(self, posterior, rng):
            self.threads = threads()
            return bs.RandomBeams().design(posterior, rng)

    sensed(make_radar())
    with threadpool_limits(2):
        if threads() != {2}:
            pytest.skip("this BLAS has no threads to limit")
        sensed(make_radar(), policy=(spy := Spy()))
        assert (spy.threads, threads()) == ({1}, {2})


def test_a_warning_points_at_the_line_that_called():
    with pytest.warns(bs.BeamseekWarning) as caught:
        bs.Sensor(make_radar(rx=bs.ula(8, 1.0)), bs.Prior(), bs.BCRB(), seed=0)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_run_stops_as_soon_as_it_is_sure():
    radar, scene, rng = make_radar(), bs.Scene([20], [1]), np.random.default_rng(0)
    sensor, deviations = bs.Sensor(radar, bs.Prior(), bs.Pairwise(), seed=0), []

    def measure(beams):
        deviations.append(sensor.estimate().std_deg[0])
        return scene.measure(radar, beams, rng)

    estimate = sensor.run(measure, 50, until_deg=0.5)
    assert estimate.std_deg[0] < 0.5 <= min(deviations)
    assert estimate.stages == len(deviations)
    assert sensor.run(measure, 3).stages == estimate.stages + 3
    with pytest.raises(bs.InputError, match="until_deg"):
        sensor.run(measure, 3, until_deg=-1)


@pytest.mark.parametrize("prior", [bs.Prior(), bs.Prior(motion=bs.Motion(1, 1))])
def test_preparing_changes_nothing(prior):
    prepared, plain = (bs.Sensor(make_radar(), prior, bs.Pairwise(), seed=0) for _ in range(2))
    prepared.prepare()
    estimates = [drive(each, bs.Scene([20], [1]), 3).estimate() for each in (prepared, plain)]
    assert estimates[0].angles_rad == estimates[1].angles_rad


@pytest.mark.parametrize(
    ("options", "motion"),
    [
        ("", "None"),
        ("noise_variance=None, mismatch=None", "None"),
        ("noise_variance=None, mismatch=None, measures='power_db'", "None"),
        ("noise_variance=None, mismatch=None", "bs.Motion(0.3, 0.03)"),
    ],
)
def test_after_preparing_no_stage_loads_a_kernel(options, motion):
    """The run is long enough to pass to the filter. Only a new process has loaded none."""
    script = f"""
import sys
import numpy as np
import beamseek as bs
from beamseek.jit import internals

radar = bs.Radar(rx=bs.ula(8), rx_chains=2, power=10, {options})
prior = bs.Prior(gains="fluctuating", motion={motion})
sensor, rng = bs.Sensor(radar, prior, bs.Pairwise(), seed=0), np.random.default_rng(0)
sensor.prepare()
bs.Scene([20], [1]).measure(radar, sensor.design(), rng)
internals._Kernel.compile = lambda self, signature: sys.exit(f"late: {{self}}")
for _ in range(70):
    sensor.run(lambda beams: bs.Scene([20], [1]).measure(radar, beams, rng), 1)
    if prior.motion:
        sensor.predict(1.0)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_real_samples_get_a_warning_unless_they_look_like_dbm():
    sensor = bs.Sensor(make_radar(), bs.Prior(), bs.RandomBeams(), seed=0)
    with pytest.raises(bs.InputError, match="looks like powers"):
        sensor.update(sensor.design(), [-60, -70])
    with pytest.warns(bs.BeamseekWarning, match="looks like powers"):
        sensor.update(sensor.design(), [1, 2])
    assert sensor.posterior.history[0].Y.ravel().tolist() == [1, 2]
