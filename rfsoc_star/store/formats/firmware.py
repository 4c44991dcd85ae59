"""Beams for firmware: a C header, or control words for an FPGA's memory as .coe or .mem."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rfsoc_star._version import __version__
from rfsoc_star.array.weights import Weights
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike, write_text
from rfsoc_star.store.formats.names import output_format
from rfsoc_star.store.formats.weights import BeamKey


@dataclass(frozen=True)
class ControlWords:
    """For each beam, the words that fill a shift register, in the order shifted.

    `ports` says whose each word is.
    """

    words: Sequence[Sequence[int]]
    bits: int
    ports: Sequence[int]

    def hexadecimal(self, beam: int) -> list[str]:
        return [f"{word:0{-(-self.bits // 4)}X}" for word in self.words[beam]]


@dataclass(frozen=True)
class FirmwareBeams:
    """Each beam has a key, transmit weights and perhaps receive weights, all on the same ports.

    `rx_control` is for a receive beamformer, whose words follow each beam's `control`.
    """

    source: str
    keys: Sequence[BeamKey]
    tx: Sequence[Weights]
    rx: Sequence[Weights]
    control: ControlWords | None
    rx_control: ControlWords | None = None

    def words(self, beam: int) -> list[str]:
        registers = filter(None, (self.control, self.rx_control))
        return [word for each in registers for word in each.hexadecimal(beam)]


def write_firmware(path: PathLike, beams: FirmwareBeams) -> None:
    suffix = output_format(path, "firmware")
    if suffix == ".h":
        lines = _header(_identifier(Path(path).stem), beams)
    else:
        lines = (_coe if suffix == ".coe" else _mem)(beams)
    write_text(path, "".join(f"{line}\n" for line in lines))


def _identifier(name: str) -> str:
    """Every use adds a suffix, so it is never a keyword."""
    safe = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")
    return safe if safe[:1].isalpha() else f"beams_{safe}".rstrip("_")


def _comment(text: str) -> str:
    """With no character that could end a comment or continue a line, in any of these formats."""
    return re.sub(r"[^A-Za-z0-9 .,:=()+-]", "_", text)


def _preamble(beams: FirmwareBeams) -> Iterator[str]:
    source = beams.source.replace("θ", "theta").replace("φ", "phi").replace("°", " deg")
    yield _comment(f"Written by rfsoc_star {__version__} from {source}.")
    if control := beams.control:
        count = len(control.ports)
        yield f"A beam is {count} words of {control.bits} bits. Shift them in order, top bit first,"
        yield f"and then latch. They are for the ports {' '.join(map(str, control.ports))}."
    if control := beams.rx_control:
        yield f"Then come {len(control.ports)} words of {control.bits} bits for the receive"
        yield f"register, for the ports {' '.join(map(str, control.ports))}."


def _beam_name(beams: FirmwareBeams, index: int) -> str:
    settings = {**beams.keys[index], "backoff_db": beams.tx[index].backoff_db}
    return f"beam {index}: " + ", ".join(f"{name} {value:g}" for name, value in settings.items())


def _mem(beams: FirmwareBeams) -> Iterator[str]:
    """As Verilog's $readmemh takes it."""
    yield from (f"// {line}" for line in _preamble(beams))
    for index in range(len(beams.tx)):
        yield f"// {_beam_name(beams, index)}"
        yield from beams.words(index)


def _coe(beams: FirmwareBeams) -> Iterator[str]:
    """A semicolon also ends the vector, so every comment comes before it."""
    indices = range(len(beams.tx))
    yield from (f"; {line}" for line in _preamble(beams))
    yield from (f"; {_beam_name(beams, index)}" for index in indices)
    yield "memory_initialization_radix=16;"
    yield "memory_initialization_vector="
    yield ",\n".join(word for index in indices for word in beams.words(index)) + ";"


def _header(name: str, beams: FirmwareBeams) -> Iterator[str]:
    macro = name.upper()
    yield from (f"/* {line} */" for line in _preamble(beams))
    yield f"#ifndef {macro}_BEAMS_H\n#define {macro}_BEAMS_H\n\n#include <stdint.h>\n"
    yield f"#ifdef __GNUC__\n#define {macro}_TABLE static const __attribute__((unused))"
    yield f"#else\n#define {macro}_TABLE static const\n#endif\n"

    def table(kind: str, field: str, sizes: Sequence[str], values: Any) -> str:
        shape = "".join(f"[{macro}_N_{size}]" for size in sizes)
        return f"{macro}_TABLE {kind} {name}_{field}{shape} = {_initialiser(values)};"

    yield f"#define {macro}_N_BEAMS {len(beams.tx)}"
    for key in beams.keys[0]:
        values = [each[key] for each in beams.keys]
        is_count = key == "user"
        yield table(
            "uint32_t" if is_count else "float",
            key,
            ["BEAMS"],
            values if is_count else _floats(values),
        )
    yield "/* How far to lower the drive, to keep the receivers from saturating. */"
    yield table("float", "backoff_db", ["BEAMS"], _floats([tx.backoff_db for tx in beams.tx]))
    for rows in filter(None, (beams.tx, beams.rx)):
        role, sizes = rows[0].role, ["BEAMS", rows[0].role.upper()]
        yield f"\n#define {macro}_N_{role.upper()} {len(rows[0].ports)}"
        yield table("uint16_t", f"{role}_port", sizes[1:], rows[0].ports)
        for field in ("phase_code", "atten_code") * (rows[0].phase_codes is not None):
            codes = np.array([getattr(row, f"{field}s") for row in rows])
            kind = _unsigned(int(codes.max()).bit_length())
            yield table(kind, f"{role}_{field}", sizes, codes.tolist())
        yield "/* The weights at the antenna ports. */"
        yield table("float", f"{role}_re", sizes, [_floats(row.values.real) for row in rows])
        yield table("float", f"{role}_im", sizes, [_floats(row.values.imag) for row in rows])
    for side, control in (("", beams.control), ("RX_", beams.rx_control)):
        if control:
            words = [[f"0x{w}u" for w in control.hexadecimal(n)] for n in range(len(beams.tx))]
            yield f"\n#define {macro}_N_{side}WORDS {len(control.ports)}"
            yield f"#define {macro}_{side}WORD_BITS {control.bits}"
            field, sizes = f"{side.lower()}word", ["BEAMS", f"{side}WORDS"]
            yield table(_unsigned(control.bits), field, sizes, words)
    yield "\n#endif"


def _unsigned(bits: int) -> str:
    if bits > 64:
        raise InputError(f"C has no type for a word of {bits} bits; write a .mem or a .coe file")
    return f"uint{next(size for size in (16, 32, 64) if bits <= size)}_t"


def _floats(values: Any) -> list[str]:
    return [f"{value!s}f" for value in np.asarray(values, np.float32)]


def _initialiser(values: Any) -> str:
    if isinstance(values[0], list):
        return "{\n" + "".join(f"    {_initialiser(row)},\n" for row in values) + "}"
    return "{" + ", ".join(map(str, values)) + "}"
