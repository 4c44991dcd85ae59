"""STAR weights and their patterns as labelled figures."""

from __future__ import annotations

import math

import numpy as np

from rfsoc_star.algorithms.star.design import StarDesign
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.pattern import Pattern
from rfsoc_star.units import EXACT_DB, amplitude_db, decibels, format_frequency, format_ports
from rfsoc_star.view.facts import (
    CONVENTIONAL,
    Fact,
    Section,
    level,
    real_sidelobe,
    sidelobe,
    span,
    worst_receiver,
)

_MINIMISED = {
    "total": "the receivers' total power",
    "peak": "the worst receiver's power",
    "beam": "the power in the receive beam",
}


def describe_design(
    design: StarDesign, geometry: Geometry | None, *, beside_measurement: bool = False
) -> Section:
    """The bound limits a prediction alone, so it is not shown `beside_measurement`."""
    spec, error = design.spec, design.spec.state_error
    band = format_frequency(design.freq_hz)
    if spec.bandwidth_hz:
        band += f", {format_frequency(spec.bandwidth_hz)} wide"
    beam = f"θ = {spec.theta_deg:g}°, φ = {spec.phi_deg:g}° at {band}"
    if spec.patterns:
        beam += ", on embedded patterns"
    if spec.channel:
        users = len(spec.channel)
        beam = f"toward {f'{users} measured channels' if users > 1 else 'a measured channel'}"
        beam += f" at {band}"
    hardware = "continuous weights" if spec.continuous else str(spec.quantizer)
    isolation = f", {decibels(design.isolation_with_error_db)} under hardware error"
    isolation += f" (conventional beams: {decibels(design.isolation_before_db)})"
    facts = [
        Fact("figures", "predicted"),
        Fact("freq_hz", design.freq_hz, "beam", beam),
        Fact("tx", design.tx.ports, "transmit ports", format_ports(design.tx.ports)),
        Fact("rx", design.rx.ports, "receive ports", format_ports(design.rx.ports)),
        Fact(
            "method",
            design.method,
            "method",
            f"{design.method}, minimising {_MINIMISED[spec.objective]}; {hardware}",
        ),
        level("suppression_db", design.suppression_db, "suppression", " on ideal hardware"),
        level(
            "with_error_db",
            design.with_error_db,
            "under hardware error",
            f" at {error.gain_db:g} dB and {error.phase_deg:g}° rms",
        ),
        Fact("bound_db", design.bound_db, *(() if beside_measurement else _bound(design))),
        Fact("objective_db", design.objective_db),
        Fact("gap_db", design.gap_db),
        level("gain_loss_db", design.gain_loss_db, "gain loss", digits=2),
        sidelobe(design.sidelobe_db),
        worst_receiver(
            "peak_before_dbm", "worst receiver before", design.before_dbm, spec.saturation_dbm
        ),
        worst_receiver(
            "peak_after_dbm", "worst receiver after", design.after_dbm, spec.saturation_dbm
        ),
        Fact("saturation_dbm", spec.saturation_dbm),
        Fact("before_dbm", design.before_dbm),
        Fact("after_dbm", design.after_dbm),
        level("isolation_db", design.isolation_db, "beam-to-beam isolation", isolation),
        Fact("isolation_before_db", design.isolation_before_db),
        Fact("isolation_with_error_db", design.isolation_with_error_db),
        level("rx_gain_loss_db", design.rx_gain_loss_db, "receive gain loss", digits=2),
    ]
    if spec.channel:
        losses = ", ".join(f"{loss_db:.2f}" for loss_db in design.user_loss_db)
        label = "gain loss by user" * (len(spec.channel) > 1)
        facts.append(Fact("user_loss_db", design.user_loss_db, label, f"{losses} dB"))
    if design.dead_ports:
        text = f"{format_ports(design.dead_ports)}, coupled to almost nothing"
        facts.append(Fact("dead_ports", design.dead_ports, "dead transmit ports", text))
    if geometry is not None and not (spec.channel or spec.patterns):
        pattern = Pattern(geometry, design.tx, design.freq_hz, spec.theta_deg, spec.phi_deg)
        facts.append(_beamwidth(pattern))
    if np.isfinite(reflection := np.abs(design.active_reflection)).any():
        port = design.tx.ports[int(np.nanargmax(reflection))]
        worst_db = float(amplitude_db(np.nanmax(reflection)))
        facts.append(
            level("active_reflection_db", worst_db, "worst active reflection", f" at port {port}")
        )
    intro = (
        "Simultaneous transmit and receive (STAR): each element's amplitude and phase, its weight, "
        "is chosen so that the signals cancel at the array's own receivers but still form a beam. "
        "These figures are computed from the coupling, not measured. " + CONVENTIONAL
    )
    return Section("STAR weights, predicted", facts, intro)


def _bound(design: StarDesign) -> tuple[str, str]:
    """The bound is on what was minimised, so it is set beside that figure and no other."""
    spec, label = design.spec, "bound on this prediction"
    if not design.bound_db < EXACT_DB:
        return label, "none: continuous weights could cancel the leakage exactly"
    conditions = [
        *["at the worst receiver"] * (spec.objective == "peak"),
        *["if total power were the objective"] * (spec.objective == "beam"),
        *["under the coupling's uncertainty"] * spec.robust,
        *["with no sidelobe limit"] * (spec.max_sidelobe_db is not None),
    ]
    bound = " ".join([f"{design.bound_db:.2f} dB", ", ".join(conditions)]).strip()
    return label, f"{bound}; these weights give {design.objective_db:.2f} dB"


def describe_pattern(pattern: Pattern) -> Section:
    facts = [
        level("gain_loss_db", pattern.gain_loss_db, "gain loss", digits=2),
        sidelobe(pattern.sidelobe_db),
        _beamwidth(pattern),
    ]
    return Section(f"Array factor at {format_frequency(pattern.freq_hz)}, predicted", facts)


def _beamwidth(pattern: Pattern) -> Fact:
    width = pattern.beamwidth_deg()
    return Fact("beamwidth_deg", width, "beamwidth" * math.isfinite(width), f"{width:.1f}°")


def describe_sweep(title: str, key: str, designs: tuple[StarDesign, ...]) -> Section:
    names = "suppression_db", "with_error_db", "objective_db", "bound_db", "gain_loss_db"
    rows = [
        {name: getattr(design.spec, name) for name in ("theta_deg", "phi_deg", "max_gain_loss_db")}
        | {name: getattr(design, name) for name in names}
        | {"sidelobe_db": real_sidelobe(design.sidelobe_db)}
        for design in designs
    ]

    def over(name: str) -> str:
        return span([row[name] for row in rows])

    return Section(
        f"{title}, predicted",
        [
            Fact("figures", "predicted"),
            Fact(key, rows, key, str(len(rows))),
            Fact("", None, "suppression", over("suppression_db") + " on ideal hardware"),
            Fact("", None, "under hardware error", over("with_error_db")),
            Fact("", None, "gain loss", over("gain_loss_db")),
        ],
        "Several sets of transmit weights. Each figure runs from their lowest to their highest.",
    )
