"""Results as tables, JSON and pictures."""

import json
import sys
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from beamseek.hints import Reals
from beamseek.inference.estimate import Estimate, with_deviation
from beamseek.inference.posterior import Posterior

if TYPE_CHECKING:
    from beamseek.studies.trace import Step, Trace

_TRACK_ROWS = 20
_ARRAY_KEYS = (
    *("angles_deg", "std_deg", "systematic_deg", "mode_deg", "interval_deg"),
    *("elevations_deg", "elevation_std_deg", "elevation_interval_deg"),
    *("rates_deg_s", "elevation_rates_deg_s"),
)


def note(message: str) -> None:
    print(message, file=sys.stderr)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Columns that hold nothing are left out."""
    from rich import box  # here, so that a file-loop command with --json starts sooner
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    rows = list(rows)
    used = [i for i in range(len(headings)) if any(row[i] for row in rows)]
    table = Table(
        *(headings[i] for i in used), box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False
    )
    for row in rows:
        table.add_row(*(Text(row[i]) for i in used))
    Console(width=None if sys.stdout.isatty() else 400).print(table)


def check_plot(path: Path | None) -> None:
    """Refuse a bad name before the work, not after it."""
    if path is not None:
        from beamseek.plots.style import picture_format

        picture_format(path)


def report_estimate(posterior: Posterior, as_json: bool, **more: Any) -> None:
    """`more` are further JSON keys. Warnings about the estimate come from `Sensor.estimate`."""
    estimate = posterior.estimate()
    if as_json:
        print(json.dumps(_as_object(posterior, estimate) | more))
        return
    columns = {
        "Target": [str(number + 1) for number in range(len(estimate.angles_deg))],
        "Angle": _with_deviations(estimate.angles_deg, estimate.std_deg),
        "95% interval": _intervals(estimate.interval_deg, estimate.std_deg),
        "Elevation": _with_deviations(estimate.elevations_deg, estimate.elevation_std_deg),
        "Its 95% interval": _intervals(estimate.elevation_interval_deg, estimate.elevation_std_deg),
        "Rate": _rates(estimate.rates_deg_s),
        "Elevation's rate": _rates(estimate.elevation_rates_deg_s),
        "Gain": [f"{abs(gain):.3g} at {np.angle(gain, deg=True):.0f}°" for gain in estimate.gains],
    }
    if posterior.radar.measures == "power_db":  # which holds no phase
        columns["Gain"] = [f"{abs(gain):.3g}" for gain in estimate.gains]
    if columns["Target"]:
        print_table(list(columns), zip_longest(*columns.values(), fillvalue=""))
    if len(estimate.count_probabilities) > 1:
        chances = (f"{count}: {p:.2f}" for count, p in estimate.count_probabilities.items())
        print(f"Probability of each count: {', '.join(chances)}")
    if level := estimate.mismatch:
        origin = "learnt" if posterior.radar.mismatch is None else "given"
        print(f"Mismatch ({origin}): {level:.2g}, or {10 * np.log10(level):.0f} dB")
        if parts := ", ".join(f"± {part:.2g}°" for part in estimate.systematic_deg):
            print(f"Systematic part, which more stages will not remove: {parts}")


def _with_deviations(angles_deg: Reals | None, std_deg: Reals | None) -> list[str]:
    if angles_deg is None or std_deg is None:
        return []
    return list(map(with_deviation, angles_deg, std_deg))


def _intervals(intervals_deg: Reals | None, std_deg: Reals | None) -> list[str]:
    """Each to as many figures as its angle."""
    if intervals_deg is None or std_deg is None:
        return []
    return [
        " to ".join(with_deviation(end, std).split(" ±")[0] for end in interval)
        for interval, std in zip(intervals_deg, std_deg, strict=True)
    ]


def _rates(rates_deg_s: Reals | None) -> list[str]:
    return [] if rates_deg_s is None else [f"{rate:+.3g}°/s" for rate in rates_deg_s]


def _as_object(posterior: Posterior, estimate: Estimate) -> dict[str, Any]:
    arrays = {name: getattr(estimate, name) for name in _ARRAY_KEYS}
    health = posterior.health
    return {name: None if array is None else array.tolist() for name, array in arrays.items()} | {
        "gains_real": estimate.gains.real.tolist(),
        "gains_imag": estimate.gains.imag.tolist(),
        "mismatch": estimate.mismatch,
        "count_probabilities": estimate.count_probabilities,
        "stages": estimate.stages,
        "health": health and health._asdict() | {"poor": health.poor},
    }


def report_trace(trace: "Trace", as_json: bool, plot: Path | None, title: str | None) -> None:
    posterior = trace.sensor.posterior
    trace.sensor.estimate()  # for its warnings, which concern only the final answer
    angles, elevations = trace.final_reference()
    if as_json:
        simulated = trace.reference == "truth"
        more = {"true_angles_deg" if simulated else "scan_deg": angles.tolist()}
        if elevations is not None:
            more[f"{'true' if simulated else 'scan'}_elevations_deg"] = elevations.tolist()
        report_estimate(posterior, as_json=True, **more)
    else:
        _print_stages(trace)
        print()
        report_estimate(posterior, as_json=False)
        places = [f"{angle:.2f}°" for angle in angles]
        if elevations is not None:
            places = [f"{a} at elevation {e:.2f}°" for a, e in zip(places, elevations, strict=True)]
        print(f"\n{trace.reference.capitalize()}: {', '.join(places) or 'no target'}")
    if plot is not None:
        draw_trace(trace, [plot], title)
        note(f"Saved {plot}")


def draw_trace(trace: "Trace", paths: list[Path], title: str | None) -> None:
    from beamseek.plots.runs import Reference, draw_run
    from beamseek.plots.tracks import Moment, draw_track

    reference = Reference(trace.reference, trace.reference_deg, trace.reference_elevations_deg)
    if trace.moves:
        posterior = trace.sensor.posterior
        moments = [Moment(step.time_s, step.beams, step.estimate) for step in trace.steps]
        draw_track(paths, posterior.radar, posterior.prior, moments, reference, title)
    else:
        stages = [(step.beams, step.posterior) for step in trace.steps if step.posterior]
        draw_run(paths, stages, reference, title)


def draw_estimate(posterior: Posterior, path: Path) -> None:
    """The latest beams, and the posterior after them."""
    from beamseek.plots.runs import Reference, draw_run

    beams = posterior.history[-1].beams if posterior.history else None
    estimate = posterior.estimate()
    draw_run(
        [path],
        [(beams, posterior)],
        Reference("estimate", estimate.angles_deg, estimate.elevations_deg),
        None,
    )


def _print_stages(trace: "Trace") -> None:
    """Every stage, or of a track, some at even intervals."""
    stride = -(-len(trace.steps) // _TRACK_ROWS) if trace.moves else 1
    steps = trace.steps[::-stride][::-1]
    headings = (
        "Stage",
        "Mode",
        "Estimate",
        "Elevation",
        "Rate",
        "Peak",
        "Local bound (rad²)",
        "Certified",
    )
    print_table(headings, map(_stage_row, steps))
    if any(step.beams.certificates for step in steps):
        print(
            "The bound is local: it counts the curvature at each peak, and not the doubt about "
            "which peak is right."
        )


def _stage_row(step: "Step") -> tuple[str, ...]:
    estimate = step.estimate
    certificates = step.beams.certificates
    gap = max((one.duality_gap for one in certificates if not one.optimal), default=None)
    between = "\n" if len(estimate.angles_rad) > 2 else ", "
    return (
        str(estimate.stages),
        certificates[-1].side if certificates else "",
        between.join(map(with_deviation, estimate.angles_deg, estimate.std_deg)) or "no target",
        between.join(_with_deviations(estimate.elevations_deg, estimate.elevation_std_deg)),
        between.join(_rates(estimate.rates_deg_s)),
        between.join(f"{angle:.1f}°" for angle in estimate.mode_deg),
        f"{certificates[-1].bound:.2e}" if certificates else "",
        "" if not certificates else "yes" if gap is None else f"no (gap {gap:.1g})",
    )
