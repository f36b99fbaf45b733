"""Estimates, runs and studies as tables, JSON and pictures.

This module imports the numerical stack, so a command imports it only when it runs.
"""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from beamseek.model.beams import Beams
from beamseek.model.coordinates import AZIMUTH, QUANTITIES, Quantity
from beamseek.model.radar import Radar, SideName, beam_names
from beamseek.posterior.estimate import Estimate, quantities_of, with_std
from beamseek.posterior.posterior import Posterior
from beamseek.runs import Reference, Step, Trace, link_keys
from beamseek.sensor import Sensor, serves_a_link

if TYPE_CHECKING:
    import pandas as pd

    from beamseek.model.beams import Certificate
    from beamseek.studies.store import Study

_FEW_ROWS = 20
_SIDES: dict[SideName, str] = {"rx": "receive", "tx": "transmit"}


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


def report_estimate(sensor: Sensor, as_json: bool, **more: Any) -> None:
    """`more` are further JSON keys. Warnings about the estimate come from `Sensor.estimate`."""
    posterior = sensor.posterior
    estimate = posterior.estimate()
    if as_json:
        link = link_keys(sensor)
        print(json.dumps(_as_object(posterior, estimate) | link | more))
        return
    if len(estimate.angles_deg):
        _print_targets(estimate, has_phase=posterior.radar.measures != "power_db")
    if len(estimate.count_probabilities) > 1:
        chances = (f"{count}: {p:.2f}" for count, p in estimate.count_probabilities.items())
        print(f"Probability of each count: {', '.join(chances)}")
    if estimate.mismatch:
        origin = "learnt" if posterior.radar.mismatch is None else "given"
        mismatch_db = 10 * np.log10(estimate.mismatch)
        print(f"Mismatch ({origin}): {estimate.mismatch:.2g}, or {mismatch_db:.0f} dB")
        if len(estimate.systematic_deg):
            parts = ", ".join(f"± {part:.2g}°" for part in estimate.systematic_deg)
            print(f"Systematic part, which more stages will not remove: {parts}")
    if serves_a_link(sensor):
        print(f"Expected loss of the best beams: {posterior.expected_loss_db():.2f} dB")
        for line in codeword_lines(posterior.best_beams(), posterior.radar, "The best {} beam is"):
            print(line)


def codeword_lines(beams: Beams, radar: Radar, subject: str) -> list[str]:
    """A sentence for each side that has a codebook. The side's word goes into the `subject`."""
    lines = []
    for side, word in _SIDES.items():
        indices = getattr(beams, f"{side}_indices")
        if indices is not None:
            line = (
                f"{subject.format(word)} {indices.tolist()} counted from 0, "
                f"which is {(indices + 1).tolist()} counted from 1"
            )
            if names := beam_names(radar, side):
                line += f", and named [{', '.join(names[k] for k in indices)}] in the radio's file"
            lines.append(line)
    return lines


def _print_targets(estimate: Estimate, has_phase: bool) -> None:
    quantities = quantities_of(estimate)
    numbers = [str(index + 1) for index in range(len(estimate.angles_deg))]
    columns = [("Target", numbers)]
    for quantity in quantities:
        headings = _headings(quantity)
        columns.append((headings.value, _values(estimate, quantity)))
        columns.append((headings.interval, _intervals(estimate, quantity)))
    for quantity in quantities:
        columns.append((_headings(quantity).rate, _rates(estimate, quantity)))
    columns.append(("Gain", [_gain(gain, has_phase) for gain in estimate.gains]))
    rows = zip_longest(*(cells for _, cells in columns), fillvalue="")
    print_table([heading for heading, _ in columns], rows)


class _Headings(NamedTuple):
    value: str
    interval: str
    rate: str


def _headings(quantity: Quantity) -> _Headings:
    """Every target has an azimuth, which the tables call simply its angle."""
    if quantity is AZIMUTH:
        return _Headings("Angle", "95% interval", "Rate")
    name = quantity.name.capitalize()
    return _Headings(name, "Its 95% interval", f"{name}'s rate")


def _values(estimate: Estimate, quantity: Quantity) -> list[str]:
    """Each target's value, with its standard deviation."""
    values = getattr(estimate, quantity.values_name)
    stds = getattr(estimate, quantity.std_name)
    return [with_std(value, std, quantity.unit) for value, std in zip(values, stds, strict=True)]


def _intervals(estimate: Estimate, quantity: Quantity) -> list[str]:
    """Each target's interval, to as many figures as its value."""
    intervals = getattr(estimate, quantity.interval_name)
    stds = getattr(estimate, quantity.std_name)
    cells = []
    for interval, std in zip(intervals, stds, strict=True):
        ends = [with_std(end, std, quantity.unit).split(" ±")[0] for end in interval]
        cells.append(" to ".join(ends))
    return cells


def _rates(estimate: Estimate, quantity: Quantity) -> list[str]:
    rates = getattr(estimate, quantity.rates_name)
    if rates is None:
        return []
    return [f"{rate:+.3g}{quantity.unit.symbol}/s" for rate in rates]


def _gain(gain: complex, has_phase: bool) -> str:
    modulus = f"{abs(gain):.3g}"
    return f"{modulus} at {np.angle(gain, deg=True):.0f}°" if has_phase else modulus


def _as_object(posterior: Posterior, estimate: Estimate) -> dict[str, Any]:
    """Every quantity has its keys, which are null if the estimate does not hold it."""
    names = ["angles_deg", "std_deg", "systematic_deg", "mode_deg", "interval_deg"]
    for quantity in QUANTITIES[1:]:
        names += [quantity.values_name, quantity.std_name, quantity.interval_name]
    names += [quantity.rates_name for quantity in QUANTITIES]
    arrays = {}
    for name in names:
        array = getattr(estimate, name)
        arrays[name] = None if array is None else array.tolist()
    health = posterior.health
    return {
        **arrays,
        "gains_real": estimate.gains.real.tolist(),
        "gains_imag": estimate.gains.imag.tolist(),
        "mismatch": estimate.mismatch,
        "count_probabilities": estimate.count_probabilities,
        "stages": estimate.stages,
        "health": None if health is None else {**health._asdict(), "poor": health.poor},
    }


def report_trace(trace: Trace, as_json: bool, plot: Path | None, title: str | None) -> None:
    trace.sensor.estimate()  # for its warnings, which concern only the final answer
    if as_json:
        report_estimate(trace.sensor, as_json=True, **_reference_keys(trace))
    else:
        _print_stages(trace)
        print()
        report_estimate(trace.sensor, as_json=False)
        print()
        _print_reference(trace)
    if plot is not None:
        draw_trace(trace, [plot], title)
        note(f"Saved {plot}")


def _reference_keys(trace: Trace) -> dict[str, list[float]]:
    simulated = trace.reference.name == "truth"
    keys = {}
    for quantity, values in trace.reference.final.items():
        scanned = "scan_deg" if quantity is AZIMUTH else f"scan_{quantity.values_name}"
        keys[f"true_{quantity.values_name}" if simulated else scanned] = values.tolist()
    return keys


def _print_reference(trace: Trace) -> None:
    others = trace.reference.final
    places = [f"{angle:.2f}°" for angle in others.pop(AZIMUTH)]
    for quantity, values in others.items():
        for target, value in enumerate(values):
            places[target] += f" at {quantity.name} {value:.2f}{quantity.unit.symbol}"
    print(f"{trace.reference.name.capitalize()}: {', '.join(places) or 'no target'}")


def draw_trace(trace: Trace, paths: list[Path], title: str | None) -> None:
    from beamseek.plots.runs import draw_run
    from beamseek.plots.tracks import Moment, draw_track

    reference = trace.reference
    if trace.moves:
        posterior = trace.sensor.posterior
        moments = [Moment(step.time_s, step.beams, step.estimate) for step in trace.steps]
        draw_track(paths, posterior.radar, posterior.prior, moments, reference, title)
    else:
        stages = [(step.beams, step.posterior) for step in trace.steps if step.posterior]
        draw_run(paths, stages, reference, title)


def draw_estimate(posterior: Posterior, path: Path) -> None:
    """The latest beams, and the posterior after them."""
    from beamseek.plots.runs import draw_run

    beams = posterior.history[-1].beams if posterior.history else None
    reference = Reference.of("estimate", posterior.estimate())
    draw_run([path], [(beams, posterior)], reference, None)


def _print_stages(trace: Trace) -> None:
    """Every stage; but of a track, or of a long run on a screen, some at even intervals."""
    is_long = sys.stdout.isatty() and len(trace.steps) > 2 * _FEW_ROWS
    stride = math.ceil(len(trace.steps) / _FEW_ROWS) if trace.moves or is_long else 1
    first = (len(trace.steps) - 1) % stride  # so that the last stage is among them
    steps = trace.steps[first::stride]
    rows = [_stage_row(step) for step in steps]
    print_table(list(rows[0]), [list(row.values()) for row in rows])
    if any(step.beams.certificates for step in steps):
        print(
            "The bound is local: it counts the curvature at each peak, and not the doubt about "
            "which peak is right."
        )


def _stage_row(step: Step) -> dict[str, str]:
    """One stage's cells, by heading."""
    estimate = step.estimate
    certificates = step.beams.certificates
    between = "\n" if len(estimate.angles_rad) > 2 else ", "
    row = {
        "Stage": str(estimate.stages),
        "Mode": certificates[-1].side if certificates else "",
        "Estimate": between.join(_values(estimate, AZIMUTH)) or "no target",
    }
    for quantity in quantities_of(estimate)[1:]:
        row[_headings(quantity).value] = between.join(_values(estimate, quantity))
    row["Rate"] = between.join(_rates(estimate, AZIMUTH))
    row["Peak"] = between.join(f"{angle:.1f}°" for angle in estimate.mode_deg)
    row["Local bound (rad²)"] = f"{certificates[-1].bound:.2e}" if certificates else ""
    row["Certified"] = _certified(certificates)
    return row


def _certified(certificates: Sequence["Certificate"]) -> str:
    if not certificates:
        return ""
    gaps = [certificate.duality_gap for certificate in certificates if not certificate.optimal]
    return f"no (gap {max(gaps):.1g})" if gaps else "yes"


def print_summary(study: "Study", summary: "pd.DataFrame") -> None:
    """A study's last stage as a table, without the columns that say nothing about this study."""
    runs = summary.groupby(["policy", "snr_db", *study.axes], sort=False)
    last = runs.tail(1)
    columns = {
        "Policy": last["policy"],
        "SNR (dB)": last["snr_db"].map("{:g}".format),
        **{key: last[key].map("{:g}".format) for key in study.axes},
    }
    further = [quantity.name for quantity in QUANTITIES[1:]]
    if study.moving:  # one stage says little of a track
        columns |= {
            "Median over stages (°)": runs["median_abs_deg"].median().map(_figures),
            "Fully digital (°)": runs["limit_median_abs_deg"].median().map(_figures),
            "Stages lost": last["stages_lost"].map(_share),
            "Lost if fully digital": last["limit_stages_lost"].map(_share),
            "Coverage": runs["coverage"].mean().map(_share),
            **{f"In {n}": runs[f"{n}_coverage"].mean().map(_share) for n in further},
            "Loss (dB)": runs["loss_db"].mean().map(_figures),
            "Expected (dB)": runs["expected_loss_db"].mean().map(_figures),
        }
    else:
        low = last["mse_low_rad2"].map(_root_deg)
        high = last["mse_high_rad2"].map(_root_deg)
        columns |= {
            "RMS error (°)": last["mse_rad2"].map(_root_deg),
            "95% interval": (low + " to " + high).where(low != "", ""),
            "Fully digital (°)": last["limit_mse_rad2"].map(_root_deg),
            "MSE (dB rad²)": last["mse_rad2"].map(_decibels),
            "Median (°)": last["median_abs_deg"].map(_figures),
            "Coverage": last["coverage"].map(_share),
            **{f"In {name}": last[f"{name}_coverage"].map(_share) for name in further},
            "Distance's median (λ)": last["median_distance_error_wavelengths"].map(_figures),
            "Below the optimum (dB)": last["below_optimum_db"].map(_figures),
            "Loss (dB)": last["loss_db"].map(_figures),
            "Expected (dB)": last["expected_loss_db"].map(_figures),
            "Rate (bit/s/Hz)": last["rate_bit_s_hz"].map(_figures),
        }
    if (last["mean_stages"] < last["stage"] - 1e-6).any():
        columns["Mean stages"] = last["mean_stages"].map("{:.1f}".format)
    if (last["estimator"] == "own").any():
        columns["Estimator"] = last["estimator"]
    if study.counting or (last["count_right"] < 1).any():
        columns["Right count"] = last["count_right"].map(_share)
        columns["OSPA (°)"] = last["ospa_deg"].map(_figures)
    columns["Failed"] = last["failures"].map(lambda count: str(count or ""))
    print_table(list(columns), zip(*columns.values(), strict=True))


def _figures(value: Any) -> str:
    return "" if np.isnan(value) else f"{value:.3g}"


def _root_deg(rad2: Any) -> str:
    return _figures(np.degrees(np.sqrt(rad2)))


def _decibels(value: Any) -> str:
    return f"{10 * np.log10(value):.1f}" if value > 0 else ""


def _share(value: Any) -> str:
    return "" if np.isnan(value) else f"{value:.1%}"
