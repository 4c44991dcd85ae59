"""What a full-duplex link measured."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rfsoc_star.algorithms.ofdm import nearest_points
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.drawn import Drawn
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.csv_rows import write_columns
from rfsoc_star.store.runs.kind import Kind
from rfsoc_star.store.runs.kinds.wideband import STAGES
from rfsoc_star.store.runs.layout import Layout
from rfsoc_star.units import power_db


@dataclass(frozen=True, eq=False, kw_only=True)
class DuplexLink(Drawn):
    """A distant transmitter's OFDM, received at one port while the array sends its own.

    The four stages are a conventional beam, STAR weights, digital cancellation after them, and
    the array silent. Powers are means within the band, at the antenna ports, on the scale of
    the bench file's ``element_power`` unless a power sensor has measured that.

    Attributes
    ----------
    origin
        ``"measured on the twin"`` or ``"measured on hardware"``.
    freq_hz, bandwidth_hz
        The centre and the width of both signals, in hertz.
    port
        The port that received.
    sent_dbm
        Into all the transmit antennas together, with the conventional beam.
    echo_dbm
        (stage,), the array's own signal at `port`. The last is this reading's floor.
    wanted_dbm, offset_hz
        The distant transmitter's power, and its carrier's offset.
    symbols
        (stage, capture, symbol), as the receiver equalised them.
    sent_symbols
        (symbol,), the test pattern that they are scored against.
    distant_waveform
        One frame for a signal generator to loop, at 368.64 MS/s and unit power.
    """

    origin: str
    freq_hz: float
    bandwidth_hz: float
    port: int
    sent_dbm: float
    echo_dbm: FloatArray
    wanted_dbm: float
    offset_hz: float
    symbols: ComplexArray
    sent_symbols: ComplexArray
    distant_waveform: ComplexArray

    @property
    def isolation_db(self) -> FloatArray:
        """What the antennas' spacing, the STAR weights and the canceller each take off the echo."""
        return -np.diff([self.sent_dbm, *self.echo_dbm[:3]])

    @property
    def evm_db(self) -> FloatArray:
        """Each stage's rms error against the constellation's rms. Over 0, the link is lost."""
        return power_db(np.mean(np.abs(self.symbols - self.sent_symbols) ** 2, axis=(1, 2)))

    @property
    def symbol_error_rate(self) -> FloatArray:
        """The share of each stage's symbols that are decided wrongly."""
        return np.mean(nearest_points(self.symbols) != self.sent_symbols, axis=(1, 2))

    def __repr__(self) -> str:
        budget = " + ".join(f"{each:.1f}" for each in self.isolation_db)
        return f"DuplexLink(isolation {budget} dB, EVM {self.evm_db[2]:.1f} dB)"


def _write_stages(path: PathLike, link: DuplexLink, _: object) -> None:
    figures = {name: getattr(link, name) for name in ("echo_dbm", "evm_db", "symbol_error_rate")}
    write_columns(path, {"stage": STAGES, **figures})


LINK = Kind(
    name="link",
    noun="the full-duplex link",
    type=DuplexLink,
    layout=Layout(
        DuplexLink,
        {
            "": "origin freq_hz bandwidth_hz port sent_dbm wanted_dbm offset_hz",
            "stage": "echo_dbm",
            "stage capture symbol": "symbols",
            "symbol": "sent_symbols",
            "sample": "distant_waveform",
        },
    ),
    sources=("loop",),
    tried=True,
    tables={"link": _write_stages},
)
