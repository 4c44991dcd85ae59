"""The [beamformer] and [receive_beamformer] tables, for parts on a shift register."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.bench.file.schema import Required, list_of, number, port_list, read_table, text
from rfsoc_star.bench.file.wiring import pmod_line
from rfsoc_star.drivers.beamformers.chain import Chain, WordBit
from rfsoc_star.drivers.rfsoc.pmod import PMOD_LINES
from rfsoc_star.errors import InputError
from rfsoc_star.units import parse_duration


def _word_bit(value: Any) -> WordBit:
    if value in ("0", "1"):
        return WordBit("zero", inverted=value == "1")
    match = re.fullmatch(r"(!?)(?:(enable)|(phase|atten)(\d\d?))", text(value))
    if not match:
        raise InputError(f'{value!r} is not a bit; use "enable", "phase5", "!atten0", "0" or "1"')
    return WordBit(match[2] or match[3], int(match[4] or 0), bool(match[1]))


_BEAMFORMER = {
    "phase_bits": (number(1, 16, whole=True), Quantizer.phase_bits),
    "atten_step_db": (number(0.001, 60), Quantizer.atten_step_db),
    "atten_max_db": (number(0, 120), Quantizer.atten_max_db),
    "gain_error_db": (number(0, 6), StateError.gain_db),
    "phase_error_deg": (number(0, 60), StateError.phase_deg),
    "data": (pmod_line, Required('"B0"')),
    "clock": (pmod_line, Required('"B1"')),
    "latch": (pmod_line, Required('"B4"')),
    "ports": (port_list, None),
    "word": (list_of(_word_bit), Required('["enable", "phase5", ..., "atten0"]')),
    "settle": (parse_duration, Chain.settle_s),
    "bit_time": (parse_duration, Chain.bit_s),
}


def read_chain(values: Any, table: str, ports: Iterable[int], taken: set[int]) -> Chain:
    """`ports` are the default. `taken` are the PMOD lines in use, to which it adds its own."""
    parsed = read_table(values, table, _BEAMFORMER)
    quantizer = Quantizer(parsed["phase_bits"], parsed["atten_step_db"], parsed["atten_max_db"])
    for key in ("data", "clock", "latch"):
        if parsed[key] in taken:
            raise InputError(
                f"{table}.{key}: line {PMOD_LINES[parsed[key]]} is already in use; "
                "choose a free one"
            )
        taken.add(parsed[key])
    widths = {"enable": 1, "phase": quantizer.phase_bits, "atten": quantizer.atten_bits}
    present = {(bit.field, bit.bit) for bit in parsed["word"]}
    for field, width in widths.items():
        for bit in range(width):
            if (field, bit) not in present:
                name = field if field == "enable" else f"{field}{bit}"
                raise InputError(f'{table}.word lacks "{name}"; add it where the chain has it')
    if ("phase", quantizer.phase_bits) in present:
        raise InputError(
            f'{table}.word has "phase{quantizer.phase_bits}", but phase_bits is '
            f'{quantizer.phase_bits}; number the bits in use from 0, and write "0" for the rest'
        )
    if parsed["bit_time"] > 1e-3:
        raise InputError(f'{table}.bit_time: at most "1ms"')
    return Chain(
        **{key: parsed[key] for key in ("data", "clock", "latch", "word")},
        ports=parsed["ports"] or tuple(sorted(ports)),
        quantizer=quantizer,
        error=StateError(parsed["gain_error_db"], parsed["phase_error_deg"]),
        settle_s=parsed["settle"],
        bit_s=parsed["bit_time"],
    )
