"""From weights to the codes that give them through a bench's own cables and parts."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from rfsoc_star.algorithms.star.link import receive_channels
from rfsoc_star.array.codes import (
    CodeTable,
    MeasuredTable,
    NominalTable,
    Quantizer,
    StateTable,
    nearest_states,
)
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.errors import InputError
from rfsoc_star.store.runs.run import BeamformerCodes, Run, newest_loop
from rfsoc_star.units import amplitude_db, port_index

# The share of their likeness that two measurements of one bench may cost. Unknown cables cost most.
_LEAST_UNLIKENESS = 0.005
# Elements that are this far down show an attenuator's step above its errors and their neighbours.
_TELLING_DB = (5.0, 18.0)
_OTHER_STEP = 0.3


def at_the_antennas(own: StateTable, coupling: Coupling, freq_hz: float) -> StateTable:
    """A beamformer's own table of states, through the channels if those are known."""
    channels = coupling.at(freq_hz).channels
    gains = 1 if channels is None else channels[0, port_index(own.ports), None, None]
    return StateTable(own.ports, own.weights * gains, is_relative=True)


def table_of(
    own: StateTable | None, quantizer: Quantizer, ports: tuple[int, ...], gains: Any = 1.0
) -> CodeTable:
    """The nominal formula, unless a beamformer's `own` table gives its codes another meaning."""
    gains = np.broadcast_to(gains, len(ports))
    if own is None or (table := own.for_ports(ports, quantizer)).is_polar:
        return NominalTable(quantizer, gains)
    return MeasuredTable(quantizer, table.weights * gains[:, None])


def on_bench_codes(
    weights: Weights, codes: BeamformerCodes, measured: Run, freq_hz: float
) -> tuple[Weights, bool]:
    """Weights with the codes to send, and whether those had to be found by rounding.

    Their own codes stand if on this bench they give about the weights' values. Otherwise they are
    for other parts or know nothing of the cables, and the values are what counts.
    """
    quantizer = codes.quantizer
    tables: list[CodeTable]
    if weights.role == "rx":
        channels = receive_channels(measured.coupling.at(freq_hz), weights.ports)[0]
        tables = [NominalTable(quantizer, channels)]
    else:
        tables = tables_of(weights.ports, codes, measured, freq_hz)
    allowed = max(_LEAST_UNLIKENESS, 2 * codes.error.variance)
    if weights.phase_codes is not None:
        with suppress(InputError):  # a code that these parts lack
            own = quantizer.states(weights.phase_codes, weights.atten_codes)
            if any(_agree(weights.values, table.values(own), allowed) for table in tables):
                return weights, False
    states = nearest_states(tables[0], weights.values)
    phase, atten = quantizer.codes(states)
    values = tables[0].values(states)
    return replace(weights, values=values, phase_codes=phase, atten_codes=atten), True


def within_reach(
    weights: Weights, codes: BeamformerCodes, measured: Run, freq_hz: float
) -> Weights:
    """Lowered together until the weakest channel can give its own, which would else be clipped."""
    largest = tables_of(weights.ports, codes, measured, freq_hz)[0].largest
    return replace(
        weights, values=weights.values / max((np.abs(weights.values) / largest).max(), 1)
    )


def tables_of(
    ports: tuple[int, ...], codes: BeamformerCodes, measured: Run, freq_hz: float
) -> list[CodeTable]:
    """What each state gives: first as a loop learned it, if one has, and then as is declared."""
    coupling, quantizer, channels = measured.coupling, codes.quantizer, np.ones(len(ports), complex)
    if coupling.channels is not None:
        channels = np.asarray(coupling.at(freq_hz).channels)[0, port_index(ports)]
    if not (np.abs(channels) > 0).all():
        raise InputError(
            f"the transmit channel of port {ports[np.argmin(np.abs(channels) > 0)]} is dead or was "
            "not measured, so these weights cannot be set"
        )
    tables: list[CodeTable] = [NominalTable(quantizer, channels)]
    if codes.states:
        tables = [at_the_antennas(codes.states, coupling, freq_hz).for_ports(ports, quantizer)]
    if (loop := newest_loop(measured)) and loop.states:
        with suppress(InputError):  # it learned other ports, or other parts
            tables.insert(0, loop.states.for_ports(ports, quantizer))
    return tables


def _agree(wanted: ComplexArray, here: ComplexArray, allowed: float) -> bool:
    """Up to a factor. Weak elements hardly count in the likeness, so their levels are checked."""
    likeness = abs(np.vdot(wanted, here)) / (np.linalg.norm(wanted) * np.linalg.norm(here) + 1e-30)
    down_db, here_db = (each.max() - each for each in map(amplitude_db, (wanted, here)))
    telling = (down_db > _TELLING_DB[0]) & (down_db < _TELLING_DB[1])
    same_step = (
        not telling.any() or abs(np.median(here_db[telling] / down_db[telling]) - 1) < _OTHER_STEP
    )
    return bool(1 - likeness < allowed and same_step)
