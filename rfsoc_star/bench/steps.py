"""Read a campaign's steps: one by one from software, or in tables on a sequencer."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from rfsoc_star.bench.reading import BACKGROUND_AVERAGES, Heard, Reading, reading_of
from rfsoc_star.bench.wiring import Step
from rfsoc_star.drivers.rfsoc.wideband.sequencer import Table
from rfsoc_star.units import from_db

if TYPE_CHECKING:
    from rfsoc_star.bench.bench import Bench


def read_steps(bench: Bench, steps: Iterable[Step], backoff_db: float = 0.0) -> Iterator[Reading]:
    campaign, waiting = bench.config.campaign, deque(steps)
    quiet: dict[int, Heard] = {}
    while waiting:
        table = None if backoff_db else empty_table(bench)  # a table is at full drive
        tabled = _run_table(bench, table, waiting, quiet) if table else []
        for step, reading in tabled or [(waiting.popleft(), None)]:
            yield reading or bench.measure_step(
                step, campaign.averages, campaign.snr_db, backoff_db
            )


def empty_table(bench: Bench) -> Table | None:
    sequencer = bench.parts.sequencer if bench.wiring.has_reference else None
    return sequencer.table(_captures_a_step(bench)) if sequencer else None


def _captures_a_step(bench: Bench) -> int:
    return (BACKGROUND_AVERAGES + 1) * bench.config.campaign.averages


def _run_table(
    bench: Bench, table: Table, waiting: deque[Step], quiet: dict[int, Heard]
) -> list[tuple[Step, Reading | None]]:
    """As many steps as fit. The logic can neither range nor judge SNR, so None marks a step that
    software must read again."""
    campaign, receiver_of = bench.config.campaign, bench.wiring.receiver_of
    taken: list[tuple[Step, int]] = []
    backgrounds: dict[int, int] = {}
    while waiting and table.has_room(_captures_a_step(bench), 2):
        placement, source, ports = step = waiting.popleft()
        if new := [port for port in ports if port not in quiet and port not in backgrounds]:
            place = table.add(placement, {}, BACKGROUND_AVERAGES * campaign.averages)
            backgrounds |= dict.fromkeys(new, place)
        taken.append((step, table.add(placement, {source: bench.unit_codes}, campaign.averages)))
    if not taken:
        return []
    bench.rig.forget()
    results = table.run(bench.drive({}, {}))

    def heard(places: dict[int, int]) -> dict[int, Heard]:
        return {
            port: bench.reference.heard(phasor, {}, "", receiver_of[port])
            for port, place in places.items()
            if (phasor := results[place].get(receiver_of[port]))
        }

    def reading(step: Step, place: int) -> Reading | None:
        rows = heard(dict.fromkeys(step.ports, place))
        if not set(step.ports) <= rows.keys() & quiet.keys():
            return None
        found = reading_of(row._replace(background=quiet[port]) for port, row in rows.items())
        least = 0 if campaign.snr_db is None else from_db(campaign.snr_db) * found.sigma
        return found if (abs(found.value) >= least).all() else None

    quiet |= heard(backgrounds)
    return [(step, reading(step, place)) for step, place in taken]
