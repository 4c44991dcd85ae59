"""The two general ways to compare results: by their figures, or row by row."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Generic, TypeVar

from rfsoc_star.units import EXACT_DB, decibels
from rfsoc_star.view.facts import Fact, Picture, Section, Verdict

Result = TypeVar("Result")
_MOST_ROWS_SHOWN = 20
_INTRO = "Each figure is the first file's, then the second's, and the change."


@dataclass(frozen=True)
class Side(Generic[Result]):
    """One file's result, and how it describes itself."""

    result: Result
    section: Section


@dataclass(frozen=True)
class Part:
    section: Section
    pictures: list[Picture]
    verdict: Verdict


Compare = Callable[[Side[Any], Side[Any]], Part]


def by_figure(subject: str, key: str, limit: float = EXACT_DB) -> Compare:
    """Every level that both sections show, with a verdict on the one of this `key`.

    `limit` is the size in dB beyond which a figure is only rounding error.
    """

    def compare(first: Side[Any], second: Side[Any]) -> Part:
        others, facts = {fact.key: fact for fact in second.section.facts if fact.label}, []
        for one in first.section.facts:
            other = others.get(one.key)
            # A bound belongs to its own problem.
            if other and _is_level(one) and _is_level(other) and one.key != "bound_db":
                facts.append(_changed(one.key, one.label, one.value, other.value, limit))
        main = next(fact.value for fact in facts if fact.key == key)
        was, now = (decibels(main[which], 1, _unit(key), limit) for which in ("first", "second"))
        said = (
            f"{was} in both" if was == now else f"{was} in the first file and {now} in the second"
        )
        return Part(_section(first, second, facts), [], Verdict(f"{subject} is {said}."))

    return compare


def by_row(
    subject: str, rows: Callable[[Any], dict[str, float]], limit: float = EXACT_DB
) -> Compare:
    """For a result with a level in dB for each of several named rows, such as beams."""

    def compare(first: Side[Any], second: Side[Any]) -> Part:
        was, now = rows(first.result), rows(second.result)
        shared = [_changed("", name, was[name], now[name], limit) for name in was if name in now]
        changes_db = [each for fact in shared if math.isfinite(each := fact.value["change"])]
        total = len({*was, *now})
        table = [{"row": fact.label, **fact.value} for fact in shared]
        facts = [Fact("rows", table, "in both files", f"{len(shared)} of {total}")]
        facts += shared * (len(shared) <= _MOST_ROWS_SHOWN)
        said = "cannot be compared, as no row has a figure in both files"
        if changes_db:
            low, high = signed(min(changes_db)), signed(max(changes_db))
            said = f"changes by {low}" if low == high else f"changes by {low} to {high}"
        return Part(_section(first, second, facts), [], Verdict(f"{subject} {said}."))

    return compare


def _is_level(fact: Fact) -> bool:
    return bool(fact.label) and fact.key.endswith(("_db", "_dbm")) and isinstance(fact.value, Real)


def _unit(key: str) -> str:
    return "dBm" if key.endswith("dbm") else "dB"


def _changed(key: str, label: str, was: float, now: float, limit: float) -> Fact:
    digits = 2 if "loss" in key else 1
    text = " → ".join(
        "none" if math.isinf(each) else decibels(each, digits, _unit(key), limit)
        for each in (was, now)
    )
    change = now - was if abs(was) < limit > abs(now) else math.nan
    text += f" ({signed(change, digits)})" * math.isfinite(change)
    return Fact(key, {"first": was, "second": now, "change": change}, label, text)


def _section(first: Side[Any], second: Side[Any], facts: list[Fact]) -> Section:
    """A title ends with where its figures came from, which may differ."""
    title, other = first.section.title, second.section.title
    if title != other:
        same_start = title.partition(", ")[0] == other.partition(", ")[0]
        title += f" against {other.partition(', ')[2] if same_start else other}"
    return Section(title, facts, _INTRO, first.section.meanings)


def signed(change_db: float, digits: int = 1) -> str:
    return f"{round(change_db, digits) + 0.0:+.{digits}f} dB"
