"""Checks of what only the STAR overlay does."""

from __future__ import annotations

import numpy as np

from rfsoc_star.acceptance.converters import NotApplicable, board_of, require
from rfsoc_star.acceptance.wiring import apart, column, strong_pairs
from rfsoc_star.bench.bench import Bench
from rfsoc_star.drivers.rfsoc.tuning import band_points
from rfsoc_star.drivers.rfsoc.wideband import registers as reg
from rfsoc_star.drivers.rfsoc.wideband.board import WidebandBoard
from rfsoc_star.measure.steps import can_sequence, read_steps

_SPAN_HZ = 20e6


def _wideband_board(bench: Bench) -> WidebandBoard:
    if not isinstance(board := board_of(bench), WidebandBoard):
        raise NotApplicable("this is the stock overlay")
    return board


def watchdog(bench: Bench) -> str:
    core = _wideband_board(bench).core
    usual = core.read(reg.TIMEOUT)
    _wideband_board(bench).set_weights({})
    try:
        core.write(reg.TIMEOUT, round(0.01 * reg.CLOCK_HZ))
        core.write(reg.TRANSMIT, 1)
        bench.sleep(0.1)
        tripped = core.read(reg.STATUS) & reg.STATUS.flag("tripped")
    finally:
        core.write(reg.TRANSMIT, 0)
        core.write(reg.TIMEOUT, usual)
        core.command("clear")
    seen = f"it {'tripped' if tripped else 'did not trip'} when left unfed"
    return require(tripped, seen, "A killed process would leave RF on; check the bitstream")


def sequencer(bench: Bench) -> str:
    _wideband_board(bench)
    if not can_sequence(bench):
        raise NotApplicable("this bench is stepped from software")
    source, ports = strong_pairs(bench)
    tabled = np.concatenate([r.value for r in read_steps(bench, [(source, [p]) for p in ports])])
    gain_db, phase_deg = apart(column(bench, source, ports).value, tabled, 20)
    return require(
        gain_db < 0.1 and phase_deg < 0.7,
        f"within {gain_db:.3f} dB and {phase_deg:.2f}° of software's readings",
        "Lengthen beamformer.bit_time, or settle",
    )


def sounding(bench: Bench) -> str:
    """The lowest tone of a band, so that a mirrored spectrum shows."""
    _wideband_board(bench)
    (source, ports), tones_hz = strong_pairs(bench), band_points(bench.spec.freq_hz or 0, _SPAN_HZ)
    if len(bench.bands(tones_hz)) > 1:
        raise NotApplicable("sounding is off, or an image is too near")
    bench.tune(*tones_hz)
    together = column(bench, source, ports).value[:, 0]
    bench.tune(tones_hz[0])
    gain_db, phase_deg = apart(column(bench, source, ports).value, together, 20)
    return require(
        gain_db < 0.1 and phase_deg < 1,
        f"within {gain_db:.3f} dB and {phase_deg:.2f}° of a single tone",
        "Check the order of I and Q, and of the samples in a beat, at the converters",
    )
