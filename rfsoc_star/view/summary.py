"""Coupling, STAR weights, loops and whole runs as labelled figures."""

from __future__ import annotations

import math

import numpy as np

from rfsoc_star.algorithms.star.design import StarDesign
from rfsoc_star.array.coupling import PLANES, Coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.pattern import Pattern
from rfsoc_star.store.runs.loop import Applied, LoopResult
from rfsoc_star.store.runs.run import LOW_SNR, RANGED, RETRIED, Run
from rfsoc_star.store.runs.wideband import Wideband
from rfsoc_star.units import amplitude_db, format_frequency, format_ports
from rfsoc_star.view.alstar_summary import (
    describe_alstar,
    describe_alstar_sweep,
    describe_partition,
)
from rfsoc_star.view.calibration_summary import describe_calibration, describe_nulls, describe_scan
from rfsoc_star.view.facts import Fact, Section, level, worst_receiver

_FLAGS = {"ranged": RANGED, "faint": LOW_SNR, "retried": RETRIED}


def coupling_facts(coupling: Coupling) -> list[Fact]:
    points, measured = len(coupling.freq_hz), float(coupling.mask.mean())
    facts = [
        Fact("n_ports", coupling.n_ports, "ports", str(coupling.n_ports)),
        Fact("n_frequencies", points, "frequencies", f"{points}: {coupling.span}"),
        Fact("freq_min_hz", coupling.freq_hz[0]),
        Fact("freq_max_hz", coupling.freq_hz[-1]),
        Fact("plane", coupling.plane, "reference plane", PLANES[coupling.plane]),
        Fact(
            "measured_fraction", measured, "pairs known", f"{math.floor(1000 * measured) / 10:g}%"
        ),
    ]
    ohms = coupling.z0_ohm
    if (ohms == ohms.flat[0].real).all():
        facts.append(
            Fact("z0_ohm", ohms.flat[0].real, "reference impedance", f"{ohms.flat[0].real:g} Ω")
        )
    else:
        facts.append(Fact("z0_ohm", None, "reference impedance", "varies by port or frequency"))
    mutual = np.nan_to_num(np.abs(coupling.s)) * ~np.eye(coupling.n_ports, dtype=bool)
    if mutual.any():
        point, to, source = np.unravel_index(mutual.argmax(), mutual.shape)
        at = format_frequency(float(coupling.freq_hz[point]))
        where = f", port {source + 1} to {to + 1} at {at}"
        facts.append(
            level("strongest_coupling_db", amplitude_db(mutual.max()), "strongest coupling", where)
        )
    return facts


def describe_data(run: Run) -> Section:
    facts = [Fact("origin", run.origin, "origin", run.origin), *coupling_facts(run.coupling)]
    if run.campaign:
        counts = {name: int((run.campaign.flags & bit > 0).sum()) for name, bit in _FLAGS.items()}
        flagged = ", ".join(f"{count} {name}" for name, count in counts.items() if count)
        facts.append(
            Fact(
                "complete", run.complete, "campaign", "complete" if run.complete else "NOT complete"
            )
        )
        facts.append(Fact("flagged", counts, "points flagged", flagged or "none"))
        warned = [line.partition("warning: ")[2] for line in run.log if " warning: " in line]
        facts += [
            Fact("warnings", warned),
            *(Fact("", None, "warning", line) for line in warned[:10]),
        ]
    if "element_dbm" in run.levels:
        facts.append(
            level("element_dbm", run.levels["element_dbm"], "element power", ", by instrument", 2)
        )
    if "analyser_port" in run.levels:
        found_db = run.levels["analyser_before_dbm"] - run.levels["analyser_after_dbm"]
        note = f" at port {run.levels['analyser_port']:.0f}, by the spectrum analyser"
        facts.append(level("analyser_suppression_db", found_db, "suppression", note))
    if run.bench:
        facts += [
            Fact("created", run.created, "measured at", run.created),
            Fact("software", run.software, "software", run.software),
            Fact(
                "instruments", run.instruments, "instruments", "; ".join(run.instruments.values())
            ),
            Fact("seed", run.seed),
        ]
    return Section("Coupling", facts)


def describe_design(design: StarDesign, geometry: Geometry | None) -> Section:
    spec, error = design.spec, design.spec.state_error
    band = format_frequency(design.freq_hz)
    if spec.bandwidth_hz:
        band += f", {format_frequency(spec.bandwidth_hz)} wide"
    beam = f"θ = {spec.theta_deg:g}°, φ = {spec.phi_deg:g}° at {band}"
    hardware = "continuous weights" if spec.continuous else str(spec.quantizer)
    bound = f"{design.bound_db:.2f} dB; these are {design.gap_db:.2f} dB short of it"
    if spec.objective == "peak":
        bound += " at the worst receiver"
    isolation = f", {design.isolation_with_error_db:.1f} dB under hardware error"
    isolation += f" (conventional beams: {design.isolation_before_db:.1f} dB)"
    facts = [
        Fact("figures", "predicted"),
        Fact("freq_hz", design.freq_hz, "beam", beam),
        Fact("tx", design.tx.ports, "transmit ports", format_ports(design.tx.ports)),
        Fact("rx", design.rx.ports, "receive ports", format_ports(design.rx.ports)),
        Fact(
            "method",
            design.method,
            "method",
            f"{design.method}, {spec.objective} power, {hardware}",
        ),
        level("suppression_db", design.suppression_db, "suppression", " on ideal hardware"),
        level(
            "with_error_db",
            design.with_error_db,
            "under hardware error",
            f" at {error.gain_db:g} dB and {error.phase_deg:g}° rms",
        ),
        Fact(
            "bound_db",
            design.bound_db,
            "bound on any codes",
            bound if math.isfinite(design.bound_db) else "none; continuous weights null exactly",
        ),
        Fact("objective_db", design.objective_db),
        Fact("gap_db", design.gap_db),
        level("gain_loss_db", design.gain_loss_db, "gain loss", digits=2),
        level(
            "sidelobe_db",
            design.sidelobe_db,
            "highest sidelobe" * math.isfinite(design.sidelobe_db),
        ),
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
    if geometry is not None:
        pattern = Pattern(geometry, design.tx, design.freq_hz, spec.theta_deg, spec.phi_deg)
        facts.append(_beamwidth(pattern))
    if np.isfinite(reflection := np.abs(design.active_reflection)).any():
        port = design.tx.ports[int(np.nanargmax(reflection))]
        worst_db = float(amplitude_db(np.nanmax(reflection)))
        facts.append(
            level("active_reflection_db", worst_db, "worst active reflection", f" at port {port}")
        )
    return Section("STAR weights, predicted", facts)


def describe_loop(loop: LoopResult, design: StarDesign | None, origin: str) -> Section:
    steps = len(loop.steps)
    worst = level("peak_after_dbm", float(loop.after_dbm.max()), "worst receiver")
    if design:
        worst = worst_receiver(worst.key, worst.label, loop.after_dbm, design.spec.saturation_dbm)
    return Section(
        f"Closed loop, {origin}",
        [
            Fact("origin", origin),
            Fact("predicted_db", design and design.suppression_db),
            level("open_loop_db", loop.open_loop_db, "open-loop suppression"),
            level("closed_loop_db", loop.closed_loop_db, "closed-loop suppression"),
            level("floor_db", loop.floor_db, "measurement floor", " from noise and switch leakage"),
            level("gain_loss_db", loop.gain_loss_db, "gain loss", " by the measured states", 2),
            worst,
            Fact("after_dbm", loop.after_dbm),
            Fact("steps", steps, "steps", f"{steps}, until {loop.stopped}"),
            Fact("stopped", loop.stopped),
        ],
    )


def describe_applied(applied: Applied) -> Section:
    codes = "rounded to this bench's own" if applied.translated else "pushed as given"
    facts = [
        Fact("origin", applied.origin),
        Fact("translated", applied.translated, "codes", codes),
        level("suppression_db", applied.suppression_db, "suppression"),
        level("gain_loss_db", applied.gain_loss_db, "gain loss", ", predicted", 2),
        worst_receiver(
            "peak_after_dbm", "worst receiver", applied.after_dbm, applied.saturation_dbm
        ),
        Fact("rx", applied.rx),
        Fact("before_dbm", applied.before_dbm),
        Fact("after_dbm", applied.after_dbm),
    ]
    return Section(f"Weights applied, {applied.origin}", facts)


def describe_pattern(pattern: Pattern) -> Section:
    sidelobe_db = pattern.sidelobe_db
    facts = [
        level("gain_loss_db", pattern.gain_loss_db, "gain loss", digits=2),
        level("sidelobe_db", sidelobe_db, "highest sidelobe" * math.isfinite(sidelobe_db)),
        _beamwidth(pattern),
    ]
    return Section(f"Array factor at {format_frequency(pattern.freq_hz)}, predicted", facts)


def _beamwidth(pattern: Pattern) -> Fact:
    width = pattern.beamwidth_deg()
    return Fact("beamwidth_deg", width, "beamwidth" * math.isfinite(width), f"{width:.1f}°")


def describe_wideband(found: Wideband) -> Section:
    names = ("bandwidth_hz", "suppression_db", "cancellation_db", "power_dbm")
    facts = [Fact("origin", found.origin), *(Fact(name, getattr(found, name)) for name in names)]
    for width_hz, star_db, digital_db, power_dbm in zip(
        *(getattr(found, name) for name in names), strict=True
    ):
        text = f"{star_db:.1f} dB by STAR weights, then {digital_db:.1f} dB digitally, "
        text += f"to {power_dbm[2] - power_dbm[3]:.1f} dB over the noise"
        facts.append(Fact("", None, format_frequency(width_hz), text))
    return Section(f"Wideband signals, {found.origin}", facts)


def describe_sweep(title: str, key: str, designs: tuple[StarDesign, ...]) -> Section:
    names = ("suppression_db", "with_error_db", "bound_db", "gain_loss_db", "sidelobe_db")
    rows = [
        {name: getattr(design.spec, name) for name in ("theta_deg", "phi_deg", "max_gain_loss_db")}
        | {name: getattr(design, name) for name in names}
        for design in designs
    ]

    def span(name: str) -> str:
        return f"{min(row[name] for row in rows):.1f} to {max(row[name] for row in rows):.1f} dB"

    return Section(
        f"{title}, predicted",
        [
            Fact("figures", "predicted"),
            Fact(key, rows, key, str(len(rows))),
            Fact("", None, "suppression", span("suppression_db")),
            Fact("", None, "under hardware error", span("with_error_db")),
            Fact("", None, "gain loss", span("gain_loss_db")),
        ],
    )


def describe_run(run: Run) -> dict[str, Section]:
    """A section for each part that the run has."""
    sections = {"coupling": describe_data(run)}
    if run.scan:
        sections["scan"] = describe_scan(run.scan, run.origin)
    if run.calibration:
        sections["calibration"] = describe_calibration(run.calibration)
    if run.design:
        sections["design"] = describe_design(run.design, run.geometry)
        if run.loop:
            sections["loop"] = describe_loop(run.loop, run.design, run.origin)
    if run.wideband:
        sections["wideband"] = describe_wideband(run.wideband)
    if run.nulls:
        sections["nulls"] = describe_nulls(run.nulls)
    if run.alstar:
        sections["alstar"] = describe_alstar(run.alstar)
    if run.alstar_sweep:
        sections["alstar_sweep"] = describe_alstar_sweep(run.alstar_sweep)
    if run.partition:
        sections["partition"] = describe_partition(run.partition)
    if run.codebook:
        sections["codebook"] = describe_sweep("Codebook", "beams", run.codebook.designs)
    if run.tradeoff:
        sections["tradeoff"] = describe_sweep("Trade-off", "points", run.tradeoff)
    return sections


def newest_first(run: Run) -> dict[str, Section]:
    """What was worked out last leads. Scan reflections are a detail of the coupling."""
    sections = reversed(describe_run(run).items())
    return dict(sorted(sections, key=lambda named: named[0] == "scan"))
