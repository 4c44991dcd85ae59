"""Coupling and whole runs as labelled figures."""

from __future__ import annotations

import math
import re
from datetime import datetime, timezone

import numpy as np

from rfsoc_star.array.coupling import PLANES, Coupling
from rfsoc_star.store.runs.run import LOW_SNR, RANGED, RETRIED, Run
from rfsoc_star.store.runs.wideband import Wideband
from rfsoc_star.units import amplitude_db, decibels, format_frequency
from rfsoc_star.view.alstar_summary import (
    describe_alstar,
    describe_alstar_sweep,
    describe_partition,
)
from rfsoc_star.view.calibration_summary import describe_calibration, describe_nulls, describe_scan
from rfsoc_star.view.facts import Fact, Section, level, plain_origin
from rfsoc_star.view.loop_summary import describe_loop
from rfsoc_star.view.star_summary import (
    describe_design,
    describe_sweep,
)

_FLAGS = {"ranged": RANGED, "faint": LOW_SNR, "retried": RETRIED}
_FLAGGED_AS = {
    "ranged": "attenuated against clipping",
    "faint": "near the noise",
    "retried": "retried",
}


def known_share(coupling: Coupling) -> str:
    """Rounded down, so that 100% means all."""
    return f"{math.floor(1000 * coupling.mask.mean()) / 10:g}%"


def warnings_of(run: Run) -> list[str]:
    warned = (line.partition("warning: ")[2] for line in run.log if " warning: " in line)
    return list(dict.fromkeys(warned))  # a resumed campaign warns again


def when(run: Run) -> str:
    try:
        created = datetime.fromisoformat(run.created)
    except ValueError:
        return run.created
    return f"{created.astimezone(timezone.utc):%Y-%m-%d %H:%M} UTC"


def has_measured_result(run: Run) -> bool:
    """Real parts are another problem than ideal ones, so a measurement may well pass a bound."""
    return bool(run.loop or run.wideband or "analyser_port" in run.levels)


def coupling_facts(coupling: Coupling) -> list[Fact]:
    points, measured = len(coupling.freq_hz), float(coupling.mask.mean())
    facts = [
        Fact("n_ports", coupling.n_ports, "ports", str(coupling.n_ports)),
        Fact("n_frequencies", points, "frequencies", f"{points}: {coupling.span}"),
        Fact("freq_min_hz", coupling.freq_hz[0]),
        Fact("freq_max_hz", coupling.freq_hz[-1]),
        Fact("plane", coupling.plane, "reference plane", PLANES[coupling.plane]),
        Fact("measured_fraction", measured, "pairs known", known_share(coupling)),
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
    facts = [
        Fact("origin", run.origin, "origin", plain_origin(run.origin)),
        *coupling_facts(run.coupling),
    ]
    if run.campaign:
        counts = {name: int((run.campaign.flags & bit > 0).sum()) for name, bit in _FLAGS.items()}
        flagged = ", ".join(
            f"{count} {_FLAGGED_AS[name]}" for name, count in counts.items() if count
        )
        facts.append(
            Fact(
                "complete", run.complete, "campaign", "complete" if run.complete else "NOT complete"
            )
        )
        facts.append(Fact("flagged", counts, "points flagged", flagged or "none"))
        warned = warnings_of(run)
        facts += [
            Fact("warnings", warned),
            *(Fact("", None, "warning", line) for line in warned[:10]),
        ]
    if "element_dbm" in run.levels:
        facts.append(
            level(
                "element_dbm",
                run.levels["element_dbm"],
                "element power",
                ", read by an instrument",
                2,
            )
        )
    if "analyser_port" in run.levels:
        found_db = run.levels["analyser_before_dbm"] - run.levels["analyser_after_dbm"]
        note = f" of suppression at port {run.levels['analyser_port']:.0f}"
        facts.append(level("analyser_suppression_db", found_db, "by spectrum analyser", note))
    if run.bench:
        facts += [
            Fact("created", run.created, "date", when(run)),
            Fact("software", run.software, "software", run.software),
            Fact(
                "instruments",
                run.instruments,
                "instruments" * bool(run.instruments),
                re.sub(r"\btwin\b", "simulated", "; ".join(run.instruments.values()), flags=re.I),
            ),
            Fact("seed", run.seed),
        ]
    intro = "How much of each element's signal reaches every other. Everything else rests on this."
    return Section("Coupling", facts, intro)


def describe_wideband(found: Wideband) -> Section:
    names = ("bandwidth_hz", "suppression_db", "cancellation_db", "power_dbm")
    facts = [Fact("origin", found.origin), *(Fact(name, getattr(found, name)) for name in names)]
    for width_hz, star_db, digital_db, power_dbm in zip(
        *(getattr(found, name) for name in names), strict=True
    ):
        text = f"{decibels(star_db)} by STAR weights, then {decibels(digital_db)} digitally, "
        text += f"to {power_dbm[2] - power_dbm[3]:.1f} dB over the noise"
        facts.append(Fact("", None, format_frequency(width_hz), text))
    intro = (
        "For each width of signal: how much leakage the transmit weights remove, how much more is "
        "subtracted from the received samples, and how far above the noise the rest lies."
    )
    return Section(f"Wideband signals, {plain_origin(found.origin)}", facts, intro)


def describe_run(run: Run) -> dict[str, Section]:
    """A section for each part that the run has."""
    sections = {"coupling": describe_data(run)}
    if run.scan:
        sections["scan"] = describe_scan(run.scan, run.origin)
    if run.calibration:
        sections["calibration"] = describe_calibration(run.calibration)
    if run.design:
        sections["design"] = describe_design(
            run.design, run.geometry, beside_measurement=has_measured_result(run)
        )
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
