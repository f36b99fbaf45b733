"""Variables and types in .mat files."""

import tracemalloc

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat

from beamseek import BeamseekWarning, InputError, read_matrix

MATRIX = np.random.default_rng(0).integers(-99, 99, (12, 6)).astype(float).view(complex)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("contents", "variable"),
    [
        ({f"ch{k}": MATRIX[:, n] for n, k in [(2, 10), (0, 1), (1, 2)]} | {"fs": 1e6}, "ch*"),
        ({"x": MATRIX[:, 1], "y": MATRIX[:, 0], "z": MATRIX[:, 2]}, ["y", "x", "z"]),
        ({"I": MATRIX.real, "Q": MATRIX.imag}, "I,Q"),
        ({"mag_db": 20 * np.log10(abs(MATRIX)), "phase_rad": np.angle(MATRIX)}, "*"),
        ({"run": {"rx": {"iq": MATRIX, "note": "x", "none": []}}}, "run.rx.iq"),
        ({"rx": np.array([*MATRIX.T, None], object)[:3]}, "rx{*}"),
    ],
)
@pytest.mark.parametrize("compressed", [False, True])
def test_variables_of_a_mat_file(contents, variable, compressed):
    savemat("a.mat", contents, do_compression=compressed)
    assert_allclose(read_matrix("a.mat", variable=variable), MATRIX, atol=1e-9)


@pytest.mark.parametrize("kind", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "f4", "c8"])
@pytest.mark.filterwarnings("ignore:.*no imaginary parts")
def test_mat_types_match_scipy(kind):
    savemat("a.mat", {"a": abs(MATRIX.real).astype(kind)})
    assert_array_equal(read_matrix("a.mat"), loadmat("a.mat")["a"])


def test_a_field_of_a_v73_struct():
    with h5py.File("a.mat", "w") as file:
        file.create_group("run").attrs["MATLAB_class"] = np.bytes_("struct")
        file["run/iq"] = MATRIX.T
    assert_array_equal(read_matrix("a.mat", variable="run.iq", skip=2, snapshots=4), MATRIX[2:6])


@pytest.mark.parametrize("compressed", [False, True])
def test_large_structs_cost_no_memory_beside_a_small_matrix(compressed):
    large = {"raw": np.zeros(2_000_000), "last": MATRIX}  # 16 MB
    savemat("a.mat", {"a": large, "b": large, "Y": MATRIX}, do_compression=compressed)
    tracemalloc.start()
    try:
        assert_array_equal(read_matrix("a.mat", variable="Y"), MATRIX)
        assert_array_equal(read_matrix("a.mat", variable="b.last"), MATRIX)
        with pytest.warns(BeamseekWarning, match=r"read 'Y'.* and not 'a\.raw'"):
            assert_array_equal(read_matrix("a.mat"), MATRIX)
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()


def test_running_out_of_memory_is_no_damage(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    savemat("a.mat", {"Y": MATRIX})
    monkeypatch.setattr(np, "frombuffer", exhausted)
    with pytest.raises(InputError, match="memory ran out"):
        read_matrix("a.mat")
