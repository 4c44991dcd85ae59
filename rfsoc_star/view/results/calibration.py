"""A calibration, as it is shown."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rfsoc_star.algorithms.calibration.result import Calibration
from rfsoc_star.array.geometry import Geometry, direction
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import amplitude_db, format_frequency, format_ports, from_db
from rfsoc_star.view.comparison.parts import Part, Side
from rfsoc_star.view.facts import Fact, Picture, Section, Verdict, level
from rfsoc_star.view.phrases import error_size, rms, sentence
from rfsoc_star.view.results import View
from rfsoc_star.view.style import BLUE, GREY, ORANGE, RED, Canvas, finish, new_figure, whole_ticks

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


_ROUTES = {
    "reference": "the antennas' known S-parameters",
    "paths": "the measured receive paths",
    "probe": "a probe antenna",
    "lattice": "the regular spacing of the array",
}
_MEANINGS = {
    "route": "What the readings were compared with, to tell transmit errors from receive errors.",
    "typical misfit": "What the errors leave unexplained in a reading, relative to it. Lower is "
    "better.",
    "model error": "How far the real array is from the model of it, beyond noise.",
    "transmit errors": "How much the transmit channels differ from each other in gain and phase.",
    "receive errors": "How much the receive channels differ from each other in gain and phase.",
    "position errors": "How far the elements seem to be from their stated places.",
    "coupling correction": "Whether the corrected weights also undo the coupling between elements.",
    "against the probe": "How well the transmit phases agree with a separate probe antenna's.",
    "scanned beams used": "Beams whose reflections stood in for pairs that were not measured.",
    "matrix inversion": "How the correction was computed. Its residual should be near zero.",
    "faults": "Ports that seem dead, swapped or otherwise wrong.",
}
_COMPARED = {
    "transmit channels": "How far the two calibrations differ, less what all ports share.",
    "receive channels": "How far the two calibrations differ, less what all ports share.",
    "faulty ports": "Ports that seem dead, swapped or otherwise wrong.",
}


def _faults(found: Calibration) -> dict[int, str]:
    return {port: fault for port, fault in enumerate(found.faults, 1) if fault}


def describe_calibration(found: Calibration, _: object = None) -> Section:
    faults = _faults(found)
    route = f"{found.route}: {_ROUTES[found.route]}" if found.route in _ROUTES else found.route
    facts = [
        Fact("route", found.route, "route", f"{route}, at {format_frequency(found.freq_hz)}"),
        Fact("freq_hz", found.freq_hz),
        level(
            "residual_db", found.residual_db, "typical misfit" * math.isfinite(found.residual_db)
        ),
        Fact(
            "model_error_db",
            found.model_error_db,
            "model error" * math.isfinite(found.model_error_db),
            f"{from_db(found.model_error_db):.1%} of a strong pair's coupling",
        ),
    ]
    for side, name in (("tx", "transmit"), ("rx", "receive")):
        errors = getattr(found, side)
        gain_db, phase_deg = amplitude_db(errors), np.angle(errors, deg=True)
        sigma_db, sigma_deg = (getattr(found, f"{side}_sigma_{unit}") for unit in ("db", "deg"))
        text = "not known"
        if np.isfinite(errors).any():
            text = error_size(errors)
        if np.isfinite(sigma_db).any():
            text += f", each known to {rms(sigma_db):.2g} dB and {rms(sigma_deg):.2g}°"
        facts += [
            Fact(f"{side}_gain_db", gain_db, f"{name} errors", text),
            Fact(f"{side}_phase_deg", phase_deg),
            Fact(f"{side}_sigma_db", sigma_db),
            Fact(f"{side}_sigma_deg", sigma_deg),
        ]
    if np.isfinite(found.displacement_m).any():
        moved, sigma = (
            1e3 * rms(m[:, :2]) for m in (found.displacement_m, found.displacement_sigma_m)
        )
        text = f"{moved:.2g} mm rms in x and y, each known to {sigma:.2g} mm"
        facts.append(Fact("displacement_m", found.displacement_m, "position errors", text))
        facts.append(Fact("displacement_sigma_m", found.displacement_sigma_m))
    check, beams = found.probe_check_deg, found.scanned_beams
    undone = {True: "applied", False: "not applied", None: ""}[found.coupling_undone]
    facts += [
        Fact(
            "coupling_undone", found.coupling_undone, "coupling correction" * bool(undone), undone
        ),
        Fact(
            "probe_check_deg",
            check,
            "against the probe" * math.isfinite(check),
            f"{check:.1f}° rms",
        ),
        Fact("scanned_beams", beams, "scanned beams used" * bool(beams), str(beams)),
    ]
    inverse = f"{found.inverse_method}, residual {found.inverse_residual:.1e}"
    facts.append(Fact("inverse_residual", found.inverse_residual, "matrix inversion", inverse))
    facts.append(Fact("faults", faults, "faults", str(len(faults) or "none")))
    facts += [Fact("", None, f"port {port}", fault) for port, fault in faults.items()]
    facts.append(Fact("cautions", found.cautions))
    facts += [Fact("", None, "caution", caution) for caution in found.cautions]
    source = "a probe" if found.route == "probe" else "the coupling"
    intro = (
        "Each element's cables and electronics, its channel, add a gain and phase of their own. "
        "Calibration finds these errors so that the weights can undo them."
    )
    return Section(f"Calibration, estimated from {source}", facts, intro, _MEANINGS)


def _verdict(found: Calibration, run: Run) -> Verdict:
    sizes = [
        f"{error_size(errors)} in the {name} channels"
        for name, errors in (("transmit", found.tx), ("receive", found.rx))
        if np.isfinite(errors).any()
    ]
    text = f"calibration found errors of {', and '.join(sizes)}."
    faulty = list(_faults(found))
    cautions = [f"Calibration: {caution.rstrip('.')}." for caution in found.cautions]
    if faulty:
        cautions.insert(0, f"Calibration found a fault at port {format_ports(faulty)}.")
    return Verdict(
        sentence(run.origin, text if sizes else "no channel could be calibrated."), [], cautions
    )


def _pictures(found: Calibration, run: Run) -> Iterator[Picture]:
    draw = partial(_channel_errors, found)
    caption = "Each channel's gain and phase against the average. A bar is one standard deviation."
    yield Picture("errors", caption, draw)
    if run.geometry:
        yield Picture(
            "calibrated",
            "A straight-ahead beam with and without the correction. It is predicted from the "
            "calibration itself, so it shows the size of the errors, and is no test of them.",
            partial(_calibrated_pattern, found, run.geometry),
        )


def _channel_errors(found: Calibration, canvas: Canvas = new_figure) -> Figure:
    figure, (left, right) = canvas(2, 3.6)
    ports = np.arange(1, len(found.tx) + 1)
    for side, label, colour in (("tx", "transmit", BLUE), ("rx", "receive", ORANGE)):
        if np.isnan(errors := getattr(found, side)).all():
            continue
        for axes, values, unit in (
            (left, amplitude_db(errors), "db"),
            (right, np.angle(errors, deg=True), "deg"),
        ):
            sigma = np.nan_to_num(getattr(found, f"{side}_sigma_{unit}"))
            axes.errorbar(ports, values, sigma, fmt="o", markersize=3, color=colour, label=label)
    faulty = list(_faults(found))
    for axes, label in ((left, "gain error (dB)"), (right, "phase error (°)")):
        for port in faulty:
            axes.axvline(port, color=RED, alpha=0.4, label="fault" * (port == faulty[0]))
        whole_ticks(axes.xaxis)
        finish(axes, "port", label)
    return figure


def _calibrated_pattern(
    found: Calibration, geometry: Geometry, canvas: Canvas = new_figure
) -> Figure:
    """The broadside beam in the φ = 0 cut, by the error matrix that was inverted."""
    figure, axes = canvas(1, 3.6)
    theta = np.linspace(-90, 90, 721)
    response = geometry.response(found.freq_hz, direction(theta, 0))
    ideal = geometry.conventional_beam(found.freq_hz)
    peak = len(ideal)
    before = found.error_matrix @ ideal
    after = found.error_matrix @ found.compensation @ ideal
    axes.plot(
        theta,
        amplitude_db(response @ ideal / peak),
        color=GREY,
        linewidth=4,
        alpha=0.4,
        label="ideal",
    )
    axes.plot(theta, amplitude_db(response @ before / peak), color=ORANGE, label="not calibrated")
    axes.plot(theta, amplitude_db(response @ after / peak), color=BLUE, label="calibrated")
    axes.set(xlim=(-90, 90), ylim=(-50, 5), xticks=range(-90, 91, 30))
    finish(axes, "θ (°) in the cut φ = 0°", "array factor (dB)")
    return figure


def _compare(one: Side[Calibration], other: Side[Calibration]) -> Part:
    first, second = one.result, other.result
    facts, changes, said = [], {}, []
    for side, name in (("tx", "transmit"), ("rx", "receive")):
        change = _change(getattr(first, side), getattr(second, side))
        text = "not known in both"
        if np.isfinite(change).any():
            changes[name], phase_deg = change, np.abs(np.angle(change, deg=True))
            said.append(f"{error_size(change)} in the {name} channels")
            text = f"{error_size(change)}; port {np.nanargmax(phase_deg) + 1} turned most"
            sigma = np.hypot(*(getattr(each, f"{side}_sigma_deg") for each in (first, second)))
            if np.isfinite(sigma).any():
                text += f"; uncertainty {rms(sigma):.2g}°"
        facts += [
            Fact(f"{side}_change_db", amplitude_db(change), f"{name} channels", text),
            Fact(f"{side}_change_deg", np.angle(change, deg=True)),
        ]
    was, now = list(_faults(first)), list(_faults(second))
    text = " → ".join(format_ports(ports) or "none" for ports in (was, now))
    facts.append(Fact("faulty_ports", {"first": was, "second": now}, "faulty ports", text))
    cautions = []
    if new := [port for port in now if port not in was]:
        cautions.append(f"Only the second has a fault at port {format_ports(new)}.")
    if not math.isclose(first.freq_hz, second.freq_hz, rel_tol=1e-6):
        at = " and ".join(format_frequency(each.freq_hz) for each in (first, second))
        cautions.append(f"The calibrations are at different frequencies, {at}.")
    caption = "Each channel's error in the second calibration, less that in the first."
    pictures = [Picture("errors", caption, partial(_channel_changes, changes))]
    intro = "The gain and phase that each element's cables and electronics add."
    headline = f"The calibrations differ by {', and '.join(said)}." if said else ""
    return Part(
        Section("Calibration", facts, intro, _COMPARED),
        pictures * bool(said),
        Verdict(headline, [], cautions),
    )


def _change(first: ComplexArray, second: ComplexArray) -> ComplexArray:
    """Less the factor that all ports share, which no calibration knows."""
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = second / first
    known = np.isfinite(ratio) & (ratio != 0)
    if known.sum() < 2:
        return np.full(len(ratio), np.nan, complex)
    common = np.exp(np.log(np.abs(ratio[known])).mean() + 1j * np.angle(ratio[known].sum()))
    return np.where(known, ratio, np.nan) / common


def _channel_changes(changes: dict[str, ComplexArray], canvas: Canvas = new_figure) -> Figure:
    figure, (left, right) = canvas(2, 3.4)
    for name, change in changes.items():
        ports, colour = np.arange(1, len(change) + 1), BLUE if name == "transmit" else ORANGE
        for axes, values in ((left, amplitude_db(change)), (right, np.angle(change, deg=True))):
            axes.plot(ports, values, "o", color=colour, markersize=4, label=name)
    for axes, label in ((left, "change in gain (dB)"), (right, "change in phase (°)")):
        whole_ticks(axes.xaxis)
        finish(axes, "port", label)
    return figure


VIEW = View(describe=describe_calibration, pictures=_pictures, verdict=_verdict, compare=_compare)
