"""STAR weights for one beam, as they are shown."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from rfsoc_star.algorithms.star.design import StarDesign
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.pattern import Pattern
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import (
    EXACT_DB,
    amplitude_db,
    decibels,
    format_direction,
    format_frequency,
    format_ports,
    power_db,
)
from rfsoc_star.view.array_plots import WEIGHTS, pattern_caption, weights_by_port
from rfsoc_star.view.comparison.parts import Part, Side, by_figure
from rfsoc_star.view.facts import (
    CONVENTIONAL,
    Fact,
    Picture,
    Section,
    Verdict,
    beamwidth,
    level,
    sidelobe,
    worst_receiver,
)
from rfsoc_star.view.phrases import LEAKAGE, about_ports, cost, is_absolute, margins
from rfsoc_star.view.plots import patterns, receiver_power, weight_map
from rfsoc_star.view.results import View, has_measured_result

_MINIMISED = {
    "total": "the receivers' total power",
    "peak": "the worst receiver's power",
    "beam": "the power in the receive beam",
}
_JOB = {
    "rx": "ports", "tx": "ports", "freq_hz": "frequency", "bandwidth_hz": "bandwidth",
    "theta_deg": "beam direction", "phi_deg": "beam direction", "channel": "beam direction",
    "max_gain_loss_db": "limits", "max_sidelobe_db": "limits", "objective": "objective",
    "quantizer": "codes", "continuous": "codes", "state_error": "assumed hardware error",
    "element_dbm": "transmit power",
}  # fmt: skip
_MEANINGS = {
    "beam": "Where the transmit beam points: θ is from broadside (+z), and φ from +x.",
    "bound on this prediction": "No settings of ideal parts can do better on this coupling.",
    "gain loss by user": "The gain loss toward each user's measured channel.",
    "worst receiver before": "The most leakage at any receiver, with the conventional beam.",
    "worst receiver after": "The same with these weights, on ideal hardware.",
    "beam-to-beam isolation": "Transmitted power over the leakage left once the receivers are "
    "also combined into a beam.",
    "receive gain loss": "How much weaker that receive beam is than the conventional one.",
    "dead transmit ports": "These elements seem disconnected or broken.",
    "worst active reflection": "The most power that comes back into a transmitter, relative to "
    "what it sends. Lower is better.",
}


def describe_design(
    design: StarDesign, geometry: Geometry | None, *, beside_measurement: bool = False
) -> Section:
    """The bound limits a prediction alone, so it is not shown `beside_measurement`."""
    spec, error = design.spec, design.spec.state_error
    band = format_frequency(design.freq_hz)
    if spec.bandwidth_hz:
        band += f", {format_frequency(spec.bandwidth_hz)} wide"
    beam = f"{format_direction(spec.theta_deg, spec.phi_deg)} at {band}"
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
        facts.append(beamwidth(pattern))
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
    return Section("STAR weights, predicted", facts, intro, _MEANINGS)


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


def _verdict(design: StarDesign, run: Run) -> Verdict | None:
    if run.loop:
        return None
    ideal_db, spec = design.suppression_db, design.spec
    ideal = "cancel it completely" if ideal_db >= EXACT_DB else f"give {decibels(ideal_db)}"
    headline = (
        f"These transmit weights are predicted to cut {LEAKAGE} by "
        f"{decibels(design.with_error_db)} with realistic hardware errors, "
        f"{cost(design.gain_loss_db)}."
    )
    notes = [f"On ideal hardware they would {ideal}. They have not been tried on a bench."]
    cautions = about_ports(design)
    if not is_absolute(run):
        cautions.append("The coupling has no absolute scale, so powers in dBm are only relative.")
    elif design.headroom_db < 0:
        headline += (
            f" That is not enough: even on ideal hardware a receiver is "
            f"{-design.headroom_db:.1f} dB over saturation."
        )
    else:
        mean_dbm = power_db(np.mean(10 ** (design.before_dbm / 10))) - design.with_error_db
        notes.append(f"On ideal hardware, the {margins(design, design.headroom_db)}")
        if (over_db := mean_dbm - spec.saturation_dbm) > 0:
            cautions.append(
                f"With hardware errors, the average receiver is {over_db:.1f} dB over "
                "saturation. Correct the weights from measurements, or transmit less."
            )
    return Verdict(headline, notes, cautions)


def weight_pictures(design: StarDesign, run: Run) -> Iterator[Picture]:
    """Of the weights that the run's loop ended on, if it has one."""
    geometry, loop, origin = run.geometry, run.loop, run.origin
    caption = (
        f"The leakage at each receiver, with up to {design.spec.element_dbm:.3g} dBm from each "
        "transmitting element. Lower is better, and it must stay under the dashed line."
    )
    if loop and loop.backoff_db:
        caption += f" The closed loop's points are at {loop.backoff_db:g} dB less power."
    yield Picture("receivers", caption, partial(receiver_power, design, loop, origin))
    weights = loop.weights if loop else design.tx
    if design.spec.channel or not geometry:
        draw = partial(weights_by_port, weights)
        yield Picture("weights", WEIGHTS, draw)
    else:
        source = "the weights that the loop ended on" if loop else "the weights"
        draw = partial(patterns, geometry, design, weights)
        yield Picture("pattern", pattern_caption(source), draw)
        draw = partial(weight_map, geometry, design, weights)
        caption = (
            "Each transmitting element's amplitude, and how far its phase is from the conventional "
            "beam's, at its place in the array."
        )
        yield Picture("weights", caption, draw)


def _compare(first: Side[StarDesign], second: Side[StarDesign]) -> Part:
    """Two results for different jobs differ for that reason too."""
    compare = by_figure("The predicted suppression under hardware error", "with_error_db")
    jobs = [
        {name: getattr(design.spec, name) for name in _JOB}
        | {"tx": design.tx.ports, "freq_hz": design.freq_hz}
        | {"element_dbm": round(design.spec.element_dbm)}
        for design in (first.result, second.result)
    ]
    part = compare(first, second)
    if differ := dict.fromkeys(text for n, text in _JOB.items() if jobs[0][n] != jobs[1][n]):
        part.verdict.cautions.append(
            f"The weights were solved for different jobs: {', '.join(differ)}."
        )
    return part


VIEW = View[StarDesign](
    describe=lambda design, run: describe_design(
        design, run.geometry, beside_measurement=has_measured_result(run)
    ),
    pictures=lambda design, run: () if run.loop else weight_pictures(design, run),
    verdict=_verdict,
    compare=_compare,
)
