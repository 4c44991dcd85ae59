"""Scan reflections with every element transmitting, and the standards that correct them."""

from __future__ import annotations

import numpy as np

from rfsoc_star.algorithms.calibration.channels import receive_factors
from rfsoc_star.array.codes import NominalTable, nearest_states
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.reflections import STANDARDS, Scan
from rfsoc_star.array.types import BoolArray, ComplexArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.drivers.switches.operator import Request
from rfsoc_star.errors import InputError
from rfsoc_star.measure.plan import usable_bands
from rfsoc_star.progress import progress_bar
from rfsoc_star.units import format_ports, port_index


def own_ports(bench: Bench) -> list[int]:
    """The ports that can hear their own reflection."""
    return (np.flatnonzero(bench.wiring.reachable(bench.geometry.n_ports).diagonal()) + 1).tolist()


def require_reflections(bench: Bench) -> None:
    if not (own_ports(bench) and bench.wiring.knows_phase):
        raise InputError(
            "standards correct reflections, which this bench cannot read; it needs circulators and "
            "a reference path, as in the recipe hybrid"
        )


def measure_standards(bench: Bench, pairs: BoolArray, kits: int, progress: bool) -> ComplexArray:
    """Each port's reading of an open, a short and a load, with `kits` of each to hand."""
    sweep_hz, ports = bench.config.campaign.sweep_hz, own_ports(bench)
    # A standard must be seen through the same connector as the antenna that it corrects.
    own_step = {
        step.source: step._replace(ports=[step.source])
        for step in bench.wiring.steps(pairs)
        if step.source in step.ports
    }
    bands = usable_bands(bench.parts.reader, sweep_hz)[0]
    readings = np.full((len(sweep_hz), len(STANDARDS), bench.geometry.n_ports), np.nan, complex)
    with progress_bar(len(ports), "standards", "port", progress) as bar:
        for first in range(0, len(ports), kits):
            batch = tuple(ports[first : first + kits])
            for index, standard in enumerate(STANDARDS):
                text = f"Put the {standard} in place of the antenna of port {format_ports(batch)}."
                bench.ask(Request(text, standard, batch))
                for band in bands:
                    bench.ensure_tuned(*(sweep_hz[point] for point in band))
                    for port in batch:
                        reading = bench.measure_step(
                            own_step[port], bench.config.campaign.averages, None
                        )
                        readings[band, index, port - 1] = reading.value[0]
            bench.ask(
                Request(f"Reconnect the antenna of port {format_ports(batch)}.", "antenna", batch)
            )
            bar.update(len(batch))
    return readings


def measure_scan(bench: Bench, coupling: Coupling, readings: Coupling, progress: bool) -> Scan:
    """Steer to each of the bench file's beams, through the channels if `coupling` knows them."""
    config, quantizer = bench.config.campaign, bench.spec.quantizer
    shape = (len(coupling.freq_hz), len(config.beams_deg), coupling.n_ports)
    scan = Scan(
        beams_deg=np.array(config.beams_deg),
        phase_codes=np.full(shape, -1),
        atten_codes=np.full(shape, -1),
        reading=np.full(shape, np.nan, complex),
        reflection=np.full(shape, np.nan, complex),
    )
    known = coupling.channels is not None
    channels = np.ones(shape[::2], complex) if coupling.channels is None else coupling.channels
    receive = receive_factors(coupling, readings) if known else np.full(shape[::2], np.nan)
    leakage = np.zeros(shape[::2]) if coupling.leakage is None else coupling.leakage
    with progress_bar(shape[0] * shape[1], "scanning", "beam", progress) as bar:
        for point in np.flatnonzero(readings.mask.any(axis=(1, 2))):
            bench.ensure_tuned(freq_hz := float(coupling.freq_hz[point]))
            ports = [port for port in own_ports(bench) if abs(channels[point, port - 1]) > 0]
            index = port_index(ports)
            gains = channels[point, index]
            if bench.divider:
                gains = gains * [bench.divider.at(f"tx{p}", np.array([freq_hz]))[0] for p in ports]
            table = NominalTable(quantizer, gains)
            for beam, angles in enumerate(config.beams_deg):
                wanted = bench.geometry.conventional_beam(freq_hz, *angles)[index]
                states = nearest_states(table, wanted * table.largest.min())
                states *= not bench.divider  # a divider cannot steer
                at = point, beam, index
                scan.phase_codes[at], scan.atten_codes[at] = codes = quantizer.codes(states)
                bench.apply(ports, *codes)
                scan.reading[at] = bench.measure(ports, config.averages).value
                if known:
                    returned = scan.reading[at] / receive[point, index]
                    scan.reflection[at] = returned / table.values(states) - leakage[point, index]
                bar.update()
    return scan
