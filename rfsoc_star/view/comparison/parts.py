"""Each thing that two runs can both hold, compared: its figures, pictures and verdict."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np

from rfsoc_star.algorithms.calibration.result import Calibration
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.units import (
    EXACT_DB,
    amplitude_db,
    decibels,
    format_frequency,
    format_ports,
    from_db,
)
from rfsoc_star.view.calibration_summary import error_size
from rfsoc_star.view.comparison import plots
from rfsoc_star.view.comparison.coupling import CouplingPair, relative_db
from rfsoc_star.view.facts import Fact, Section, level
from rfsoc_star.view.gallery import Picture
from rfsoc_star.view.page import Verdict

_WITHIN_NOISE_DB = 3
_WORTH_SAYING_DB = 6
_FITS = {
    "one factor": "At least one is known only up to a common gain and phase, so that was fitted",
    "port gains": "Only one includes the bench's cables and channels, so a gain and phase were "
    "fitted for each port",
}


@dataclass(frozen=True)
class Part:
    section: Section
    pictures: list[Picture]
    verdict: Verdict


def of_couplings(pair: CouplingPair) -> Part:
    known, count = pair.known, pair.first.shape[1]
    first, second = pair.first[known], pair.second[known]
    low, high = (format_frequency(hz) for hz in pair.freq_hz[[0, -1]])
    points = f"{len(pair.freq_hz)}: {low if low == high else f'{low} to {high}'}"
    points += f"; the {pair.interpolated} interpolated" * bool(pair.interpolated)
    pairs = int(known.any(axis=0).sum())
    planes = " and ".join(dict.fromkeys(pair.planes))
    planes += f", with {pair.fitted} fitted" * (pair.fitted != "nothing")
    refitted_db = np.nan
    if pair.refitted is not None:
        refitted_db = relative_db(pair.refitted - pair.first, pair.first)
    facts = [
        Fact("n_frequencies", len(pair.freq_hz), "frequencies compared", points),
        Fact("freq_min_hz", pair.freq_hz[0]),
        Fact("freq_max_hz", pair.freq_hz[-1]),
        Fact("interpolated", pair.interpolated or None),
        Fact("n_pairs", pairs, "pairs compared", f"{pairs} of {count * (count - 1)}"),
        Fact("planes", pair.planes, "reference plane", planes),
        Fact("fitted", pair.fitted),
        _difference("difference_db", pair.difference_db, "difference"),
        _difference("noise_db", pair.noise_db, "from noise alone"),
        _difference("with_port_gains_db", refitted_db, "with port gains fitted"),
        _difference("reflections_db", pair.reflections_db, "reflections differ by"),
    ]
    change_db = float(relative_db(second, first)) if pair.fitted == "nothing" else np.nan
    label = "change in level" * math.isfinite(change_db)
    facts.append(Fact("level_change_db", change_db, label, _signed(change_db, 2)))
    pictures = []
    if pair.difference_db > -EXACT_DB:
        facts += _pair_facts(pair)
        caption = (
            "Each pair's coupling in one file against the other; then the size of each pair's "
            "complex difference, where brighter is larger and grey was not compared."
        )
        pictures.append(Picture("pairs", caption, partial(plots.pair_by_pair, pair)))
        if len(pair.freq_hz) > 1:
            caption = "The difference at each frequency, relative to the first. Lower is closer."
            pictures.append(Picture("frequency", caption, partial(plots.over_frequency, pair)))
    intro = "How much of each element's signal reaches every other, where both files know it."
    return Part(Section("Coupling", facts, intro), pictures, _on_couplings(pair, refitted_db))


def _pair_facts(pair: CouplingPair) -> list[Fact]:
    usable = (np.abs(pair.first) > 0) & (np.abs(pair.second) > 0)
    ratios = pair.second[usable] / pair.first[usable] if usable.any() else np.array([np.nan])
    level_db = np.median(np.abs(amplitude_db(ratios)))
    phase_deg = np.median(np.abs(np.angle(ratios, deg=True)))
    sizes = np.abs(pair.second - pair.first)
    point, to, source = np.unravel_index(np.nanargmax(sizes), sizes.shape)
    where = f", port {source + 1} to {to + 1} at {format_frequency(pair.freq_hz[point])}"
    return [
        level("median_db", level_db, "typical pair", f" and {phase_deg:.1f}°", 2),
        Fact("median_deg", phase_deg),
        level("largest_db", amplitude_db(np.nanmax(sizes)), "largest difference", where),
        Fact("largest_at", {"from": source + 1, "to": to + 1, "freq_hz": pair.freq_hz[point]}),
    ]


def _share(level_db: float) -> str:
    percent = 100 * from_db(level_db)
    return (
        f"{percent:.0f}%" if percent >= 10 else f"{percent:.2g}%" if percent >= 0.01 else "<0.01%"
    )


def _difference(key: str, level_db: float, label: str) -> Fact:
    if math.isnan(level_db):
        return Fact(key, None)
    if level_db <= -EXACT_DB:
        return Fact(key, -math.inf, label, "none")
    return level(key, level_db, label, f", or {_share(level_db)} in amplitude")


def _signed(change_db: float, digits: int = 1) -> str:
    return f"{round(change_db, digits) + 0.0:+.{digits}f} dB"


def _on_couplings(pair: CouplingPair, refitted_db: float) -> Verdict:
    found_db, notes = pair.difference_db, []
    headline = f"The coupling between ports differs by {_share(found_db)} ({decibels(found_db)})"
    if found_db <= -EXACT_DB:
        headline = "The coupling between ports is the same wherever both files know it"
    elif found_db < pair.noise_db + _WITHIN_NOISE_DB:
        headline += ", which is about what measurement noise alone would give"
    elif refitted_db < found_db - _WORTH_SAYING_DB:
        notes.append(
            "Most of the difference in coupling is a gain and phase at each port, as from cables "
            f"or drift. Without that, {_share(refitted_db)} is left."
        )
    if pair.fitted != "nothing":
        headline += ", once both are at one reference plane"
        notes.append(f"{_FITS[pair.fitted]}. A real difference of that kind cannot be seen.")
    return Verdict(f"{headline}.", notes, list(pair.cautions))


def of_calibrations(first: Calibration, second: Calibration) -> Part:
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
                text += f"; uncertainty {np.sqrt(np.nanmean(sigma**2)):.2g}°"
        facts += [
            Fact(f"{side}_change_db", amplitude_db(change), f"{name} channels", text),
            Fact(f"{side}_change_deg", np.angle(change, deg=True)),
        ]
    was, now = ([port for port, fault in enumerate(c.faults, 1) if fault] for c in (first, second))
    text = " → ".join(format_ports(ports) or "none" for ports in (was, now))
    facts.append(Fact("faulty_ports", {"first": was, "second": now}, "faulty ports", text))
    cautions = []
    if new := [port for port in now if port not in was]:
        cautions.append(f"Only the second has a fault at port {format_ports(new)}.")
    if not math.isclose(first.freq_hz, second.freq_hz, rel_tol=1e-6):
        at = " and ".join(format_frequency(each.freq_hz) for each in (first, second))
        cautions.append(f"The calibrations are at different frequencies, {at}.")
    caption = "Each channel's error in the second calibration, less that in the first."
    pictures = [Picture("errors", caption, partial(plots.channel_changes, changes))]
    intro = "The gain and phase that each element's cables and electronics add."
    headline = f"The calibrations differ by {', and '.join(said)}." if said else ""
    return Part(
        Section("Calibration", facts, intro), pictures * bool(said), Verdict(headline, [], cautions)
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


def side_by_side(first: Section, second: Section, title: str, limit: float) -> Section:
    """Every level that both sections show. A bound belongs to its own problem, so it is left out.

    `limit` is the size in dB beyond which a figure is only rounding error.
    """
    others, facts = {fact.key: fact for fact in second.facts if fact.label}, []
    for one in first.facts:
        other, unit = others.get(one.key), "dBm" if one.key.endswith("dbm") else "dB"
        if not (other and one.label and one.key.endswith(("_db", "_dbm"))) or one.key == "bound_db":
            continue
        if not (isinstance(one.value, Real) and isinstance(other.value, Real)):
            continue
        was, now = float(one.value), float(other.value)
        digits = 2 if "loss" in one.key else 1
        text = " → ".join(
            "none" if math.isinf(each) else decibels(each, digits, unit, limit)
            for each in (was, now)
        )
        change = now - was if max(abs(was), abs(now)) < limit else math.nan
        text += f" ({_signed(change, digits)})" * math.isfinite(change)
        facts.append(
            Fact(one.key, {"first": was, "second": now, "change": change}, one.label, text)
        )
    return Section(
        title, facts, "Each figure is the first file's, then the second's, and the change."
    )
