"""A sweep's throughput against its workers, and its peak memory against its trials."""

import subprocess
import sys
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from time import perf_counter

SCENARIO = """
grid = 1024
radar = {{ rx = {{ elements = 8 }}, rx_chains = 4 }}
policy = [{{ name = "bcrb" }}, {{ name = "random" }}]
sweep = {{ snr_db = [0, 10], trials = {trials} }}
"""
SWEEP = """
import resource, sys, beamseek
beamseek.sweep(sys.argv[1], workers=int(sys.argv[2]))
both = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
peak = max(resource.getrusage(who).ru_maxrss for who in both)
print(peak / (1e6 if sys.platform == "darwin" else 1e3))
"""


def run(trials, workers):
    """Seconds from launch to exit, and the megabytes of the largest process."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "study.toml"
        path.write_text(SCENARIO.format(trials=trials))
        start = perf_counter()
        peak = subprocess.check_output([sys.executable, "-c", SWEEP, path, str(workers)])
        return perf_counter() - start, float(peak)


if __name__ == "__main__":
    run(1, 1)  # compiles the kernels, if need be
    _, few = run(300, 2)
    seconds, peaks = {1: [], 2: []}, {1: [], 2: []}
    for workers in (1, 2, 2, 1, 1, 2, 2, 1):  # so that drift in the machine's speed hits both alike
        taken, peak = run(3000, workers)
        seconds[workers].append(taken)
        peaks[workers].append(peak)
    one, two, many = fmean(seconds[1]), fmean(seconds[2]), max(peaks[2])
    pairs = ", ".join(f"{a / b:.2f}" for a, b in zip(seconds[1], seconds[2], strict=True))
    print(f"12,000 trials: one worker {one:.1f} s; two {two:.1f} s; {one / two:.2f}× ({pairs})")
    print(f"peak memory: 1,200 trials {few:.0f} MB; 12,000 trials {many:.0f} MB; {many / few:.2f}×")
