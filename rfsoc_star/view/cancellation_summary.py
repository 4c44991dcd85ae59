"""Digital cancellation as labelled figures."""

from __future__ import annotations

from rfsoc_star.algorithms.cancellation.result import Cancellation
from rfsoc_star.units import decibels
from rfsoc_star.view.facts import Fact, Section, level

_FIELDS = (
    "depth_db", "linear_depth_db", "noise_limit_db", "noise_measured", "delay", "order",
    "n_weights", "block",
)  # fmt: skip


def describe_cancellation(found: Cancellation) -> Section:
    facts = [Fact(name, getattr(found, name)) for name in _FIELDS]
    for k, depth_db in enumerate(found.depth_db):
        note = ""
        if found.linear_depth_db is not None and found.noise_limit_db is not None:
            note = f"; linear taps alone {decibels(found.linear_depth_db[k])}; noise allows "
            limit = decibels(found.noise_limit_db[k])
            note += limit if found.noise_measured else f"{limit} or more (estimated)"
        facts.append(level("", depth_db, f"receiver {k + 1}", note))
    if found.delay is not None:
        when = "late" if found.delay >= 0 else "early, unless the two records are swapped"
        facts.append(Fact("", None, "strongest echo", f"{abs(found.delay)} samples {when}"))
    model = f"{found.n_weights} coefficients, of order up to {found.order}"
    updates = f", updated every {found.block} samples" if found.block else ""
    facts.append(Fact("", None, "canceller", model + updates))
    return Section("Cancellation depth, on samples that the canceller was not fitted to", facts)
