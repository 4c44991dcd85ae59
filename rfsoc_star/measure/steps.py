"""Read a campaign's steps: one by one from software, or in tables on the overlay's sequencer."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np

from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.reading import BACKGROUND_AVERAGES, Heard, Reading
from rfsoc_star.drivers.beamformers.chain import SerialBeamformer
from rfsoc_star.drivers.rfsoc.phasor import CLIP_LEVEL
from rfsoc_star.drivers.rfsoc.wideband.board import WidebandBoard
from rfsoc_star.drivers.rfsoc.wideband.sequencer import MAX_STEPS, Sequence
from rfsoc_star.units import from_db

Step = tuple[int, list[int]]
"""A port that transmits alone at code 0, and the ports read together meanwhile."""

_CODE_ZERO = np.zeros(1, int)


def read_steps(bench: Bench, steps: list[Step]) -> Iterator[Reading]:
    config, waiting = bench.config, deque(steps)
    quiet: dict[int, Heard] = {}
    while waiting:
        tabled = _run_table(bench, waiting, quiet) if can_sequence(bench) else []
        for (source, ports), reading in tabled or [(waiting.popleft(), None)]:
            if reading is None:
                bench.apply([source], _CODE_ZERO, _CODE_ZERO)
                reading = bench.measure(ports, config.averages, snr_db=config.snr_db)
            yield reading


def can_sequence(bench: Bench) -> bool:
    board, config = bench.rig.front_end, bench.config
    return (
        isinstance(board, WidebandBoard)
        and board.accumulates
        and config.chain is not None
        and not any(switch.driver for switch in config.switches.values())
        and (BACKGROUND_AVERAGES + 1) * config.averages <= MAX_STEPS
    )


def _run_table(
    bench: Bench, waiting: deque[Step], quiet: dict[int, Heard]
) -> list[tuple[Step, Reading | None]]:
    """As many steps as fit. The logic can neither range nor judge SNR, so None marks a step that
    software must read again."""
    rig, config = bench.rig, bench.config
    assert isinstance(rig.front_end, WidebandBoard)
    assert isinstance(rig.beamformer, SerialBeamformer)
    sequence = Sequence(rig.front_end, config, rig.lines, rig.beamformer)
    taken: list[tuple[Step, int]] = []
    backgrounds: dict[int, int] = {}
    while waiting and sequence.has_room((BACKGROUND_AVERAGES + 1) * config.averages, 2):
        source, ports = waiting.popleft()
        routes = bench.switches.routes_to(ports)
        if new := [port for port in ports if port not in quiet and port not in backgrounds]:
            place = sequence.add(routes, {}, BACKGROUND_AVERAGES * config.averages)
            backgrounds |= dict.fromkeys(new, place)
        taken.append(((source, ports), sequence.add(routes, {source: (0, 0)}, config.averages)))
    if not taken:
        return []
    for receiver in bench.receivers.values():
        receiver.relax()
    results = sequence.run(bench.dac_weights(dict.fromkeys(config.feeds, 1)))

    def heard(port: int, place: int) -> Heard:
        adc = bench.switches.ports[port].adc
        receiver = bench.receivers[adc]
        return Heard(results[place][adc], receiver.reference, receiver.dsa_db)

    quiet |= {port: heard(port, place) for port, place in backgrounds.items()}
    readings: list[tuple[Step, Reading | None]] = []
    for (source, ports), place in taken:
        rows = [heard(port, place) for port in ports]
        reading = Reading.of(rows, [quiet[port] for port in ports])
        least = 0 if config.snr_db is None else from_db(config.snr_db) * reading.sigma
        good = (
            max(row.raw.peak for row in rows) <= CLIP_LEVEL and (abs(reading.value) >= least).all()
        )
        readings.append(((source, ports), reading if good else None))
    return readings
