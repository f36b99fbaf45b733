"""Each option that a message about a file names exists, and following it reads the file."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import beamseek as bs

RNG = np.random.default_rng(0)
ANGLES = np.arange(-70.0, 71, 5)
PHASES = np.exp(2j * np.pi * RNG.random((16, 1)))
X = PHASES * bs.ula(4).response(20) + 0.02 * RNG.normal(size=(16, 8)).view(complex)
RESPONSES = bs.ula(4).response(ANGLES)
W = bs.ula(4).response(np.linspace(-50, 50, 6)).T
PATTERNS = np.abs(RESPONSES @ W.conj()) ** 2 + 0.1
POWERS = (np.abs(X @ W.conj()) ** 2 + 0.1) * 1e-9
ERRORS = np.exp(1j * np.radians([0, -60, -120, 150]))
SECTORS = "--measures power_db --rx-chains 1 --array sectors.csv"


def table(values, prefix="ch", **columns):
    return pd.DataFrame(columns, range(len(values))).join(pd.DataFrame(values).add_prefix(prefix))


def twice(values, prefix="ch", **columns):
    """At two frequencies, of which the second mirrors every angle."""
    both = (
        table(values, prefix, freq=10, **columns),
        table(values.conj(), prefix, freq=11, **columns),
    )
    return pd.concat(both)


FILES = {
    "x.npy": X,
    "two.npz": {"iq": X, "other": X.conj()},
    "real.csv": table(X, spare=np.arange(16.0) ** 2).rename(columns={"spare": "ch9"}),
    "cuts.csv": twice(X),
    "cube.npy": np.stack([X, X.conj()], axis=2),
    "parts.npy": X.view(float),
    "x.bin": X.astype("c8").tobytes(),
    "head.cf32": b"header" * 2 + X.astype("c8").tobytes(),
    "ti.bin": (1e3 * np.stack([X.T.real, X.T.imag]).reshape(2, -1, 2).swapaxes(0, 1))
    .astype("<i2")
    .tobytes(),
    "lost.npy": np.vstack([X, np.full(4, np.nan)]),
    "linear.npy": POWERS,
    "coded.npy": np.where(POWERS < 3e-10, 255, 10 * np.log10(POWERS)),
    "sectors.csv": table(10 * np.log10(PATTERNS), "db", angle=ANGLES),
    "db.npy": 10 * np.log10(POWERS),
    "linear.csv": table(PATTERNS, "s", angle=ANGLES),
    "coded.csv": table(
        np.where(PATTERNS < 0.2, 255, 10 * np.log10(PATTERNS) - 70), "db", az=ANGLES
    ),
    "array_cuts.csv": twice(RESPONSES, angle=ANGLES),
    "pols.csv": table(RESPONSES, "theta", angle=ANGLES).join(table(RESPONSES.conj(), "phi")),
    "array.npz": {"angle": ANGLES, "S": RESPONSES, "other": np.ones((2, 2))},
    "along_y.csv": pd.DataFrame({"x_wavelengths": 0, "y_wavelengths": 0.5 * np.arange(4)}),
    "flawed.npy": X * ERRORS,
    "bare.npy": np.angle(ERRORS, deg=True),
    "correction.npy": 1 / ERRORS,
    "gains.npz": {"good": ERRORS, "other": ERRORS.conj()},
    "gains_cuts.csv": twice(ERRORS[None]),
    "gains_columns.csv": table(np.column_stack([ERRORS, ERRORS.conj()]), "g"),
    "w.npz": {"W": W, "other": W.conj()},
    "w_cuts.csv": twice(W, "b"),
    "w_real.csv": table(W, "b", b9=np.arange(4.0) ** 2),
    "w_applied.csv": table(np.angle(W.conj(), deg=True), "deg"),
}
CASES = [
    ("two.npz", "--variable iq"),
    ("real.csv", "--columns 2-5"),
    ("cuts.csv", "--where freq=10"),
    ("cube.npy", "--axes snapshots,elements,0"),
    ("parts.npy --elements 4", "--parts interleaved"),
    ("x.bin --elements 4", "--sample-format cf32"),
    ("x.bin --sample-format cf32", "--elements 4"),
    ("head.cf32 --elements 4", "--header-bytes 12"),
    ("ti.bin --elements 4 --layout ti-two-lanes", "--frame-samples 16"),
    ("lost.npy", "--drop-incomplete"),
    (f"linear.npy {SECTORS}", "--unit power"),
    (f"coded.npy {SECTORS}", "--missing 255"),
    (f"db.npy {SECTORS} --array linear.csv", "--array-unit power"),
    (f"db.npy {SECTORS} --array coded.csv", "--array-missing 255"),
    ("x.npy --array array_cuts.csv", "--array-where freq=10"),
    ("x.npy --array pols.csv", "--array-columns '*theta*'"),
    ("x.npy --array array.npz", "--array-variable angle,S"),
    ("x.npy --array along_y.csv", "--array-frame matlab"),
    ("flawed.npy --calibration bare.npy", "--calibration-unit deg"),
    ("flawed.npy --calibration correction.npy", "--calibration-meaning corrections"),
    ("flawed.npy --calibration gains.npz", "--calibration-variable good"),
    ("flawed.npy --calibration gains_cuts.csv", "--calibration-where freq=10"),
    ("flawed.npy --calibration gains_columns.csv", "--calibration-columns g0"),
    ("x.npy --rx-codebook w.npz", "--rx-codebook-variable W"),
    ("x.npy --rx-codebook w_cuts.csv", "--rx-codebook-where freq=10"),
    ("x.npy --rx-codebook w_real.csv", "--rx-codebook-columns 2-7"),
    (
        "db.npy --measures power_db --elements 4 --rx-codebook w_applied.csv",
        "--rx-codebook-meaning applied",
    ),
]


def save(path, content):
    if isinstance(content, pd.DataFrame):
        content.to_csv(path, index=False)
    elif isinstance(content, dict):
        np.savez(path, **content)
    elif isinstance(content, bytes):
        path.write_bytes(content)
    else:
        np.save(path, content)


@pytest.mark.parametrize(("arguments", "advice"), CASES)
def test_following_the_option_gives_the_angle(command, tmp_path, arguments, advice):
    for name in set(FILES) & set(arguments.split()):
        save(tmp_path / name, FILES[name])
    words = ["replay", "--rx-chains", 2, "--json", *arguments.split()]
    option = advice.split()[0]
    notes = command(*words, status=None).err
    assert re.search(f"(warning|error): .*{option}(?![\\w-])", notes)
    printed = command(*words, *shlex.split(advice))
    assert json.loads(printed.out)["scan_deg"] == pytest.approx([20], abs=1.5)
    assert option not in printed.err


def test_every_option_in_the_source_s_messages_exists_and_those_of_files_are_followed(command):
    commands = ("replay", "calibrate", "update", "design", "start", "sweep", "reproduce", "train")
    helps = "".join(command(name, "--help").out for name in commands)
    known = set(re.findall(r"--[a-z][a-z-]+", helps))
    package = ROOT / "src" / "beamseek"
    sources = [path for path in package.rglob("*.py") if "cli" not in path.parts]
    text = "".join(path.read_text("utf-8") for path in sources)
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]+[a-z]", text)) <= known
    offered = {name.removeprefix("use_") for name in re.findall(r"\.option\(['\"](\w+)", text)}
    followed = {re.sub("--(array-|calibration-|rx-codebook-)?", "", a.split()[0]) for _, a in CASES}
    assert {name.replace("_", "-") for name in offered} <= followed
