"""How two couplings differ: the figures, the pictures and the verdict."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from rfsoc_star.units import (
    EXACT_DB,
    amplitude_db,
    decibels,
    format_frequency,
    from_db,
)
from rfsoc_star.view.comparison.coupling import CouplingPair, relative_db
from rfsoc_star.view.comparison.parts import Part, signed
from rfsoc_star.view.comparison.plots import over_frequency, pair_by_pair
from rfsoc_star.view.facts import Fact, Picture, Section, Verdict, level

_WITHIN_NOISE_DB = 3
_WORTH_SAYING_DB = 6
_FITS = {
    "one factor": "At least one is known only up to a common gain and phase, so that was fitted",
    "port gains": "Only one includes the bench's cables and channels, so a gain and phase were "
    "fitted for each port",
}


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
    facts.append(Fact("level_change_db", change_db, label, signed(change_db, 2)))
    pictures = []
    if pair.difference_db > -EXACT_DB:
        facts += _pair_facts(pair)
        caption = (
            "Each pair's coupling in one file against the other; then the size of each pair's "
            "complex difference, where brighter is larger and grey was not compared."
        )
        pictures.append(Picture("pairs", caption, partial(pair_by_pair, pair)))
        if len(pair.freq_hz) > 1:
            caption = "The difference at each frequency, relative to the first. Lower is closer."
            pictures.append(Picture("frequency", caption, partial(over_frequency, pair)))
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
