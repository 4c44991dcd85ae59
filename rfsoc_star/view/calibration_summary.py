"""Calibrations, scan reflections and nulls as labelled figures."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rfsoc_star.algorithms.calibration.result import Calibration
from rfsoc_star.algorithms.nulls.design import NullDesign
from rfsoc_star.array.reflections import Scan
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.units import EXACT_DB, amplitude_db, decibels, format_frequency, from_db
from rfsoc_star.view.facts import Fact, Section, level, plain_origin, sidelobe

_ROUTES = {
    "reference": "the antennas' known S-parameters",
    "paths": "the measured receive paths",
    "probe": "a probe antenna",
    "lattice": "the regular spacing of the array",
}


def error_size(errors: ComplexArray) -> str:
    return f"{_rms(amplitude_db(errors)):.2f} dB and {_rms(np.angle(errors, deg=True)):.1f}° rms"


def describe_calibration(found: Calibration) -> Section:
    faults = {port: fault for port, fault in enumerate(found.faults, 1) if fault}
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
            text += f", each known to {_rms(sigma_db):.2g} dB and {_rms(sigma_deg):.2g}°"
        facts += [
            Fact(f"{side}_gain_db", gain_db, f"{name} errors", text),
            Fact(f"{side}_phase_deg", phase_deg),
            Fact(f"{side}_sigma_db", sigma_db),
            Fact(f"{side}_sigma_deg", sigma_deg),
        ]
    if np.isfinite(found.displacement_m).any():
        moved, sigma = (
            1e3 * _rms(m[:, :2]) for m in (found.displacement_m, found.displacement_sigma_m)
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
    return Section(f"Calibration, estimated from {source}", facts, intro)


def _rms(values: Any) -> float:
    return float(np.sqrt(np.nanmean(np.square(values))))


def describe_nulls(design: NullDesign) -> Section:
    facts = [
        Fact("figures", "predicted"),
        Fact("model", design.model, "coupling model", design.model),
        Fact("method", design.method, "method", design.method),
        Fact("sectors_deg", design.sectors_deg),
        Fact("depths_db", design.depths_db),
    ]
    for (first, last, phi), depth_db in zip(design.sectors_deg, design.depths_db, strict=True):
        sector = f"{first:g}°" if first == last else f"{first:g}° to {last:g}°"
        depth = "exact" if depth_db <= -EXACT_DB else decibels(depth_db)
        facts.append(Fact("", None, f"null at {sector}", f"{depth} (φ = {phi:g}°)"))
    facts += [
        sidelobe(design.sidelobe_db, f" beyond ±{design.main_lobe_deg:.3g}°"),
        Fact("main_lobe_deg", design.main_lobe_deg),
        level("gain_loss_db", design.gain_loss_db, "gain loss", digits=2),
        level(
            "suppression_db",
            design.suppression_db,
            "suppression" * math.isfinite(design.suppression_db),
        ),
    ]
    intro = (
        "A null is a direction in which the array radiates or hears almost nothing, such as toward "
        "an interferer. Each is given as its highest level against the beam; lower is better."
    )
    return Section("Nulls, predicted", facts, intro)


def describe_scan(scan: Scan, origin: str) -> Section:
    facts = [Fact("beams_deg", scan.beams_deg)]
    for (theta, phi), reflection in zip(
        scan.beams_deg, scan.reflection.transpose(1, 0, 2), strict=True
    ):
        text = "read, but not usable until the cables have been measured"
        if np.isfinite(reflection).any():
            text = f"{decibels(amplitude_db(np.nanmax(np.abs(reflection))))} at the worst port"
        facts.append(Fact("", None, f"θ = {theta:g}°, φ = {phi:g}°", text))
    intro = (
        "For each beam direction: how much of what a port sends comes back to it while the whole "
        "array transmits. Lower is better."
    )
    return Section(f"Scan reflections, {plain_origin(origin)}", facts, intro)
