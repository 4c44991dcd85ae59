"""The coupling that a run rests on, as it is shown."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from datetime import datetime, timezone
from functools import partial

import numpy as np

from rfsoc_star.array.coupling import PLANES, Coupling
from rfsoc_star.store.runs.campaign import DEAD, IMPOSSIBLE, LOW_SNR, RANGED, RETRIED, UNCONFIRMED
from rfsoc_star.store.runs.run import Run, shortfall
from rfsoc_star.units import amplitude_db, format_frequency
from rfsoc_star.view.array_plots import coupling_map, coupling_over_frequency
from rfsoc_star.view.facts import (
    SIMULATED,
    Fact,
    Picture,
    Section,
    Verdict,
    counted,
    level,
    plain_origin,
)

_FLAGS = {
    "ranged": (RANGED, "attenuated against clipping"),
    "faint": (LOW_SNR, "near the noise"),
    "retried": (RETRIED, "retried"),
    "dead": (DEAD, "BAD, through a dead port or cable"),
    "impossible": (IMPOSSIBLE, "BAD, as too large to be real"),
    "unconfirmed": (UNCONFIRMED, "not yet confirmed by the reference path"),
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
    mutual = np.nan_to_num(np.abs(coupling.s), copy=False)
    mutual *= ~np.eye(coupling.n_ports, dtype=bool)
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
        counts = {n: run.campaign.flagged(bit) for n, (bit, _) in _FLAGS.items()}
        flagged = ", ".join(f"{count} {_FLAGS[name][1]}" for name, count in counts.items() if count)
        facts.append(
            Fact(
                "complete", run.complete, "campaign", "complete" if run.complete else "NOT complete"
            )
        )
        facts.append(Fact("flagged", counts, "points flagged", flagged or "none"))
        notes = dict.fromkeys(line.partition(" note: ")[2] for line in run.log)
        facts += [Fact("campaign_note", note, "loudest reading", note) for note in notes if note]
        warned = warnings_of(run)
        facts += [
            Fact("warnings", warned),
            *(Fact("", None, "warning", line) for line in warned[:10]),
        ]
    if job := run.unfinished:
        advice = f"`{job.command} --resume` goes on with it"
        facts.append(Fact("unfinished", job.result, "unfinished", advice))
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


def coupling_pictures(
    coupling: Coupling, origin: str, freq_hz: float | None = None
) -> Iterator[Picture]:
    draw = partial(coupling_map, coupling, freq_hz or coupling.centre_hz)
    gaps = "" if coupling.mask.all() else " Grey was not measured."
    caption = (
        f"How strongly, and in what phase, each port passes its signal to each other port "
        f"({origin}). The diagonal is each port's own reflection.{gaps}"
    )
    yield Picture("coupling", caption, draw)
    if len(coupling.freq_hz) > 1 and coupling.mask.any():
        draw = partial(coupling_over_frequency, coupling)
        caption = (
            f"Reflection and coupling over frequency ({origin}). The line is the median over the "
            "ports, and the band runs from the weakest to the strongest."
        )
        yield Picture("frequency", caption, draw)


def verdict_on_data(run: Run) -> Verdict:
    coupling, cautions = run.coupling, []
    headline = (
        f"This is the {'simulated ' * (run.origin == SIMULATED)}coupling between "
        f"{coupling.n_ports} antenna ports, with {known_share(coupling)} of the pairs known. "
        "No weights have been worked out from it yet."
    )
    if not run.complete:
        cautions.append(f"The measurement {shortfall(run)}, so some of the coupling is missing.")
    if job := run.unfinished:
        cautions.append(f"The loop had not ended; `{job.command} --resume` goes on with it.")
    if warned := warnings_of(run):
        cautions.append(f"The measurement gave {counted(len(warned), 'warning')}; see Coupling.")
    return Verdict(headline, [], cautions)
