"""Checks of a reader, router and beamformer, whichever drivers they are."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from rfsoc_star.array.codes import StateTable
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.combining import BEAM
from rfsoc_star.bench.reading import Reading, joined_readings
from rfsoc_star.bench.steps import empty_table
from rfsoc_star.bench.wiring import Step
from rfsoc_star.drivers.checking import (
    MOST_JITTER,
    NotApplicable,
    phase_jitter,
    record,
    require,
    worst,
)
from rfsoc_star.drivers.rfsoc.tuning import band_points
from rfsoc_star.measure.diagnosis import far_below_either_way, find_miswiring, find_stuck_switch
from rfsoc_star.measure.plan import usable_bands
from rfsoc_star.units import format_ports, from_db, port_index

_AVERAGES, _JITTER_READINGS = 4, 32
_SPAN_HZ = 20e6


def steady_path(bench: Bench) -> Iterator[list[str]]:
    """Join the receivers to the reference path or, with none, to their antennas."""
    wiring, rig = bench.wiring, bench.rig
    placements = wiring.grouped((each, wiring.reach[each][0]) for each in wiring.receivers)
    if wiring.has_reference:
        placements = wiring.reference_placements(wiring.sources[0])
    rig.latch({} if wiring.has_reference else {wiring.transmit_ports[0]: bench.unit_codes})
    for placement in rig.visit(placements):
        yield [connector for connector in placement if connector in wiring.receivers]


def column(bench: Bench, source: int, ports: list[int], phase: int = 0, atten: int = 0) -> Reading:
    """With these bits flipped in the codes that give a weight of 1."""
    phase, atten = phase ^ bench.unit_codes[0], atten ^ bench.unit_codes[1]
    bench.apply([source], np.array([phase]), np.array([atten]))
    averages = max(_AVERAGES, bench.config.campaign.averages)
    return _recorded(bench.measure(ports, averages), source, ports, codes=(phase, atten))


def ratio_jitter(bench: Bench, retuned: bool) -> float:
    """The phase noise, in radians, in the ratio of two readings that their `sigma` leaves out.

    It is measured with nothing moving, so a loose connector cannot pass for it. Across a retune
    each reading also has a reference of its own, which may be a single capture.
    """
    if bench.parts.reader.abilities.keeps_phase:  # its sigma comes from the scatter already
        return 0.0
    source, port = _neighbours(bench)
    column(bench, source, [port])
    repeats = joined_readings(bench.measure([port]) for _ in range(_JITTER_READINGS))
    _recorded(repeats, source, [port] * _JITTER_READINGS)
    each = min(phase_jitter(repeats.value, repeats.sigma.mean()), MOST_JITTER)
    return each * (2 / _AVERAGES + 2 * retuned) ** 0.5


def sample_pairs(bench: Bench) -> tuple[int, list[int]]:
    """A transmit port, and ports to hear it on: where a person moves cables, only the nearest."""
    wiring = bench.wiring
    source, ports = min(wiring.transmit_ports), sorted(wiring.receiver_of)
    if bench.parts.router.abilities.by_hand:
        return source, [_nearest(bench, source, [p for p in ports if p != source] or ports)]
    return source, [
        port for port in ports if wiring.reachable(max(*ports, source))[port - 1, source - 1]
    ]


def apart(first: Reading, second: Reading, jitter: float = 0.0) -> tuple[float, float]:
    """The largest difference in dB and degrees beyond noise, within 20 dB of the strongest."""
    one, other = (reading.value.reshape(len(first.value), -1)[:, 0] for reading in (first, second))
    sigma = np.hypot(*(each.sigma.reshape(len(one), -1)[:, 0] for each in (first, second)))
    strong = np.abs(one) > from_db(-20) * np.abs(one).max()
    require(
        strong.any() and (np.abs(one) > 10 * sigma).any(), "nothing is heard", "Check the cables"
    )
    return worst((other / one)[strong], (sigma / np.abs(one))[strong], jitter)


def switch_paths(bench: Bench) -> str:
    """Every path carries something, no two carry the same, and reciprocity holds."""
    wiring, count = bench.wiring, bench.geometry.n_ports
    if bench.parts.router.abilities.by_hand:
        raise NotApplicable("the cables are moved by hand")
    values, sigma = np.full((count, count), np.nan, complex), np.full((count, count), np.nan)
    backgrounds: dict[int, complex] = {}
    for step in wiring.steps(wiring.reachable(count)):
        reading = _read_step(bench, step)
        at = port_index(step.ports), step.source - 1
        values[at], sigma[at] = reading.value, reading.sigma
        backgrounds |= dict(zip(step.ports, reading.background, strict=True))
    find_stuck_switch(wiring, values, sigma, backgrounds)
    clear = (np.abs(values) > 10 * sigma) & ~(np.eye(count, dtype=bool) & wiring.two_way)
    silent = [port for port in sorted(wiring.receiver_of) if not clear[port - 1].any()]
    silent += [port for port in wiring.transmit_ports if not clear[:, port - 1].any()]
    advice = "Check its cable and its switch input"
    require(not silent, f"nothing passes port {format_ports(sorted(set(silent)))}", advice)
    findings = [f"port {i + 1} seems dead" for i in np.flatnonzero(far_below_either_way(values))]
    findings += find_miswiring(wiring, values, sigma, bench.geometry)
    seen = "; ".join(findings) or f"{len(wiring.receiver_of)} paths, all distinct and reciprocal"
    return require(not findings, seen, "Check those cables")


def switch_settling(bench: Bench) -> str:
    wiring, settle_s = bench.wiring, bench.parts.router.abilities.settle_s
    if not settle_s or all(len(ports) == 1 for ports in wiring.reach.values()):
        raise NotApplicable("no switch has to settle")
    (source, port), jitter = _neighbours(bench), ratio_jitter(bench, retuned=False)
    column(bench, source, [port])  # so that the next reading has nothing to do first
    (here,) = wiring.placements_between([source], [port])
    for connector, target in here.items():  # leave every switch elsewhere
        for other in [each for each in wiring.reach[connector] if each != target][-1:]:
            bench.rig.place({connector: other})
    at_once = _recorded(bench.measure([port], _AVERAGES), source, [port])
    bench.sleep(10 * settle_s)
    gain_db, phase_deg = apart(column(bench, source, [port]), at_once, jitter)
    return require(
        gain_db < 0.1 and phase_deg < 0.7,
        f"{gain_db:.3f} dB and {phase_deg:.2f}° from the settled reading",
        "Lengthen settle under [switch_type]",
    )


def repeatability(bench: Bench) -> str:
    (source, ports), jitter = sample_pairs(bench), ratio_jitter(bench, retuned=True)
    first = column(bench, source, ports)
    bench.tune(bench.spec.freq_hz or 0)
    gain_db, phase_deg = apart(first, column(bench, source, ports), jitter)
    if not bench.wiring.knows_phase:
        seen = f"{gain_db:.3f} dB across a retune; this bench does not keep phase"
        return require(gain_db < 0.1, seen, "Look for a loose connector")
    return require(
        gain_db < 0.1 and phase_deg < 0.7,
        f"{gain_db:.3f} dB and {phase_deg:.2f}° across a retune",
        "Look for a loose connector, a worn relay or a weak reference",
    )


def reciprocity(bench: Bench) -> str:
    """Antennas and cables pass the same both ways, so any difference is the analyser's."""
    source, ports = sample_pairs(bench)
    if not bench.wiring.two_way or not (others := [port for port in ports if port != source]):
        raise NotApplicable("this is a check of a network analyser's two directions")
    port = _nearest(bench, source, others)
    (placement,) = bench.wiring.placements_between([source], [port])
    steps = Step(placement, source, [port]), Step(placement, port, [source])
    gain_db, phase_deg = apart(_read_step(bench, steps[0]), _read_step(bench, steps[1]))
    return require(
        gain_db < 0.4 and phase_deg < 3,
        f"ports {source} and {port} differ by {gain_db:.2f} dB and {phase_deg:.1f}° between ways",
        "Calibrate the analyser at the ends of its cables, over the whole sweep",
    )


def beamformer_bits(bench: Bench) -> str:
    """Each bit of each port, heard on the port itself or else on the nearest that can be."""
    beamformer, ports = bench.parts.beamformer, sorted(bench.wiring.receiver_of)
    if beamformer is None or beamformer.abilities.digital:
        raise NotApplicable("there are no phase shifters")
    sources = sorted(bench.wiring.transmit_ports)
    reads = {each: partial(column, bench, each, [_nearest(bench, each, ports)]) for each in sources}
    return _every_bit(bench, "beamformer", reads, bench.states)


def receive_bits(bench: Bench) -> str:
    """Each bit of each receive element alone, with the nearest transmitter on."""
    if not (combiner := bench.wiring.combiner):
        raise NotApplicable("there is no receive beamformer")

    def read(port: int, phase: int = 0, atten: int = 0) -> Reading:
        source = _nearest(bench, port, list(bench.wiring.transmit_ports))
        bench.apply_alone(source)
        bench.apply_receive([port], np.array([phase]), np.array([atten]))
        return _recorded(bench.measure(BEAM, _AVERAGES), source, [port])

    reads = {port: partial(read, port) for port in sorted(combiner.ports)}
    return _every_bit(bench, "receive_beamformer", reads, None)


def _every_bit(
    bench: Bench, table: str, reads: dict[int, partial[Reading]], states: StateTable | None
) -> str:
    """`reads` read each port at a pair of codes."""
    quantizer, wrong, largest = bench.spec.quantizer, [], 0.0
    codes = [(1 << bit, 0) for bit in range(quantizer.phase_bits)]
    codes += [(0, 1 << bit) for bit in range(quantizer.atten_bits)]
    for source, read in reads.items():
        start, misses = read().value[0], []
        for pair in codes:
            expected = quantizer.nominal(*pair)
            if states:
                flipped = tuple(np.bitwise_xor(pair, bench.unit_codes))
                expected = states.weights[states.ports.index(source)][flipped]
            expected = np.abs(expected) + 0j if bench.wiring.power_only else expected
            if np.abs(expected) > 0:
                reading = read(*pair)
                miss = abs(np.log(reading.value[0] / start / expected))
                # A faint port's last attenuator bit may be lost in noise, but not the port itself.
                most = np.inf if abs(start) > 10 * reading.sigma[0] else 0.3
                misses.append(miss - min(3 * reading.sigma[0] / abs(start * expected), most))
        largest = max(largest, *misses)
        if not max(misses) < 0.15 + 2 * bench.spec.state_error.variance**0.5:
            wrong.append(source)
    return require(
        not wrong,
        f"port {format_ports(wrong)} misses its codes"
        if wrong
        else f"every bit within {largest:.0%} of what is expected",
        f"Check {table}.word and {table}.ports; invert the phase bits if a higher code lags",
    )


def sequencer(bench: Bench) -> str:
    if not empty_table(bench):
        raise NotApplicable("this bench is stepped from software")
    source, ports = sample_pairs(bench)
    steps = [Step(each, source, list(each.values())) for each in bench.wiring.placements_to(ports)]
    jitter = ratio_jitter(bench, retuned=False)
    tabled = joined_readings(bench.measure_steps(steps))
    _recorded(tabled, source, [port for step in steps for port in step.ports], by="sequencer")
    by_software = joined_readings(_read_step(bench, step) for step in steps)
    gain_db, phase_deg = apart(by_software, tabled, jitter * _AVERAGES**0.5)  # it may not average
    return require(
        gain_db < 0.1 and phase_deg < 0.7,
        f"within {gain_db:.3f} dB and {phase_deg:.2f}° of software's readings",
        "Lengthen beamformer.bit_time, or settle",
    )


def sounding(bench: Bench) -> str:
    """The lowest tone of a band, so that a mirrored spectrum or a reversed sweep shows."""
    (source, ports), tones_hz = sample_pairs(bench), band_points(bench.spec.freq_hz or 0, _SPAN_HZ)
    if bench.wiring.two_way and bench.paths:  # the survey reaches no further than the campaign
        sweep_hz = bench.config.campaign.sweep_hz
        tones_hz = list(sweep_hz[:: max(len(sweep_hz) // 4, 1)])
    bands = usable_bands(bench.parts.reader, tones_hz)[0]
    if not (bench.wiring.knows_phase and len(bands) == 1 and len(bands[0]) == len(tones_hz) > 1):
        raise NotApplicable("this bench reads one frequency at a time here")
    jitter = ratio_jitter(bench, retuned=True)
    bench.tune(*tones_hz)
    together = column(bench, source, ports)
    bench.tune(tones_hz[0])
    gain_db, phase_deg = apart(column(bench, source, ports), together, jitter)
    return require(
        gain_db < 0.1 and phase_deg < 1,
        f"a sweep is within {gain_db:.3f} dB and {phase_deg:.2f}° of a single tone",
        "Check the order of the frequencies; on the board, of I and Q and of a beat's samples",
    )


def _read_step(bench: Bench, step: Step) -> Reading:
    return _recorded(bench.measure_step(step, _AVERAGES, None), step.source, step.ports)


def _recorded(reading: Reading, source: int, ports: list[int], **how: object) -> Reading:
    record("reading", source=source, ports=ports, **how, reading=reading)
    return reading


def _neighbours(bench: Bench) -> tuple[int, int]:
    """A transmit port, and the nearest port that can hear it."""
    source, ports = sample_pairs(bench)
    others = [port for port in ports if port != source or not bench.wiring.two_way]
    return source, _nearest(bench, source, others or ports)


def _nearest(bench: Bench, source: int, ports: list[int]) -> int:
    positions_m = bench.geometry.positions_m
    return min(
        ports, key=lambda p: float(np.linalg.norm(positions_m[p - 1] - positions_m[source - 1]))
    )
