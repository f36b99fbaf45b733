"""What a version of beamseek makes of every sample file. To record a release's readings, run

PYTHONPATH=RELEASE/src python tests/readings.py > tests/data/cases/read-by-VERSION.json
"""

import json
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np

import beamseek as bs

CASES = Path(__file__).parent / "data" / "cases"


def calibration(path):
    """0.1.0 has this reader only behind the command, where the number of elements is known."""
    if hasattr(bs, "read_calibration"):
        return bs.read_calibration(path)
    reader = import_module("beamseek.files.arrays").read_calibration
    return reader(path, bs.read_matrix(path).size)


READERS = {
    "recording": bs.read_matrix,
    "array": lambda path: bs.read_array(path, 1e10).response([-7.0, 0.0, 5.0]),
    "calibration": calibration,
}


def reading(name):
    """The shape, and a sum that any change of a value or of their order alters; None if refused."""
    reader, _, path = name.partition(" ")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            values = READERS[reader](CASES / path)
        except bs.InputError:
            return None
    total = np.exp(1j * np.arange(values.size) ** 1.5) @ values.ravel() / np.abs(values).max()
    return [*values.shape, round(total.real, 6), round(total.imag, 6)]


if __name__ == "__main__":
    paths = sorted(path.relative_to(CASES).as_posix() for path in CASES.glob("*/**/*.*"))
    readings = {name: reading(name) for name in (f"{r} {p}" for p in paths for r in READERS)}
    lines = [f"{json.dumps(name)}: {json.dumps(read)}" for name, read in readings.items() if read]
    print("{\n" + ",\n".join(lines) + "\n}")
