"""Mend each element's codes by reading it alone. A calibration knows only its codes (0, 0)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.feedback.objective import Readout, Trial
from rfsoc_star.array.codes import CodeTable
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.codes import tables_of
from rfsoc_star.loop.engine import Engine
from rfsoc_star.loop.hardware import BenchReadings
from rfsoc_star.measure.saturation import SaturationCheck
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import port_index

_TRIES, _AVERAGES = 8, 8


def trimmed(bench: Bench, measured: Run, wanted: Weights) -> Weights:
    """The codes that were measured to come closest to these waves, and what they gave.

    Each element is read at the port that hears it best, at full drive as in a campaign.
    """
    assert bench.codes
    assert measured.campaign
    freq_hz, quantizer = bench.spec.freq_hz or 0, bench.codes.quantizer
    heard = np.nan_to_num(np.abs(measured.campaign.coupling.at(freq_hz).s[0]))
    listeners = np.array(sorted(bench.wiring.receiver_of))
    unlimited = SaturationCheck(replace(bench.spec, saturation_dbm=200), False)
    found = []
    for port, wave in zip(wanted.ports, wanted.values, strict=True):
        listener = int(listeners[heard[port_index(listeners), port - 1].argmax()])
        hardware = BenchReadings(bench, (listener,), (port,), _AVERAGES)
        readout = Readout((listener,), np.array([freq_hz]))
        table = tables_of((port,), bench.codes, measured, freq_hz)[0]
        found.append(_closest(Engine(hardware, quantizer, readout, unlimited), table, wave))
    states, values = map(np.array, zip(*found, strict=True))
    phase_codes, atten_codes = quantizer.codes(states)
    return replace(wanted, values=values, phase_codes=phase_codes, atten_codes=atten_codes)


def _closest(engine: Engine[None], table: CodeTable, wave: complex) -> tuple[int, complex]:
    """Each try is the untried state that is nearest, were it as far off as the last one."""

    def read(state: int) -> complex:
        return complex(engine.take(Trial(np.array([state]), 0.0))[0, 0])

    every: ComplexArray = table.values(np.arange(table.quantizer.n_states)[:, None])[:, 0]
    scale, gain = every[0] / read(0), 1 + 0j
    tried: dict[int, complex] = {}
    for _ in range(min(_TRIES, np.isfinite(every).sum())):
        distance = np.nan_to_num(np.abs(gain * every - wave), nan=np.inf)
        distance[list(tried)] = np.inf
        state = int(distance.argmin())
        tried[state] = scale * read(state)
        gain = tried[state] / every[state]
    return min(tried.items(), key=lambda item: abs(item[1] - wave))
