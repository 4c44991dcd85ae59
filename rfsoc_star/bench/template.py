"""Write a commented bench file, with a switch tree sized to the array."""

from __future__ import annotations

import json
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest

from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.array.weights import assign_roles
from rfsoc_star.drivers.rfsoc.tuning import OVERLAYS, band_points, plan_tuning
from rfsoc_star.drivers.wiring import ADC_CHANNELS, DAC_CHANNELS, REFERENCE, UNUSED, BoardSettings
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_frequency, format_ports

_DEFAULT_HZ = 2.4e9
_THROWS = 6
# One set of lines for each layer of switches, shared by all four trees.
_LAYER_LINES = (["A0", "A1", "A2"], ["A3", "A4", "A5"], ["A6", "A7", "B2"], ["B3", "B5", "B6"])


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What differs between generated bench files. Without `coupling` it is for a real board."""

    n_ports: int
    positions: str
    coupling: str | None
    spec: StarSpec
    direct: bool = False
    manual: bool = False
    overlay: str = "base"
    seed: int = 0


def bench_template(layout: Layout) -> str:
    spec, simulated = layout.spec, layout.coupling is not None
    rx, tx = assign_roles(layout.n_ports, spec.rx, spec.tx)
    receive_first = [*rx, *(port for port in range(1, layout.n_ports + 1) if port not in rx)]
    trees = _switch_trees(receive_first, observing=layout.overlay == "star")
    wiring = f"{_direct(tx) if layout.direct else _hybrid(layout)}\n{trees}"
    wiring = _cables(layout.n_ports) if layout.manual else wiring
    lo = format_frequency(_local_oscillator(spec, layout.overlay))
    loss_db = max(spec.element_dbm + 2, 0) if simulated else 0
    cap = "# max_sidelobe_db = -11"
    if spec.max_sidelobe_db is not None:
        cap = f"max_sidelobe_db = {spec.max_sidelobe_db!r}"
    return f"""\
# An rfsoc_star bench. Ports count from 1; file names are relative to this file.

[array]
positions = {_toml(layout.positions)}
freq = "{format_frequency(spec.freq_hz or _DEFAULT_HZ)}"
rx = "{format_ports(rx)}"
tx = "{format_ports(tx)}"
element_power = "{spec.element_dbm:g}dBm"  # at one antenna port, at code 0
saturation = "{spec.saturation_dbm:g}dBm"  # of a receiver, at its antenna port

[board]
backend = "{"twin" if simulated else "rfsoc4x2"}"  # "twin" simulates; "rfsoc4x2" is the board
overlay = "{layout.overlay}"  # "base" comes with the board; "star" needs Vivado
drive = 0.5  # of the DAC's full scale
samples = 8192  # in each capture
# adc_rate = "3932.16MHz"  # base overlay: off the DAC's rate, or its image lands on the tone
lo = "{lo}"  # of an external converter: the board runs at freq - lo

[safety]  # RF stays off if these say that an ADC could see more than its limit
adc_limit = "1dBm"
receive_loss_db = {loss_db:g}  # the least, from any antenna port to its ADC
reference_loss_db = {6 if simulated else 0}

[campaign]
averages = {2 if layout.n_ports <= 64 else 1}
# To sweep, give all three. By default only the job's tone or band is measured.
# start = "2.3GHz"
# stop = "2.5GHz"
# points = 11
# snr_db = 40  # average faint pairs further
# repeats = 12
# every = "1h"
# tier = 2  # only neighbours this many steps apart
# reciprocal = true  # most pairs one way only
# beams = [[0, 0], [45, 0]]  # scan reflections at each theta and phi

[star]
theta_deg = {spec.theta_deg!r}
phi_deg = {spec.phi_deg!r}
bandwidth = "{format_frequency(spec.bandwidth_hz)}"
max_gain_loss_db = {spec.max_gain_loss_db!r}
{cap}
objective = "{spec.objective}"  # "total" power, or the "peak" receiver
averages = {min(max(48 // len(rx), 1), 4)}  # captures for each reading in the closed loop

[paths]
# Steering needs the receive paths, the reference paths and one transmit path, from a VNA:
# a CSV of path,freq_hz,re,im, or a folder of .s2p files, named rx1, ..., ADC_A, ..., tx1.
{_TWIN_PATHS if simulated else _BOARD_PATHS}

{wiring}
# [instrument.sensor]  # docs/instruments.md has every model and its job
# model = "keysight-u2000"
# address = "TCPIP::sensor.example::5025::SOCKET"
# port = 1

[twin]  # read only when backend = "twin"
{f"coupling = {_toml(layout.coupling)}" if simulated else '# coupling = "array.s40p"'}
seed = {layout.seed}
# channel_gain_db = 1.15  # each channel's error is within plus or minus this
# channel_phase_deg = 180
# state_gain_db = 0.25  # rms, of the phase shifter and of the attenuator
# state_phase_deg = 2
# drift_deg = 0  # rms of each transmit channel's random walk after one minute
# dead = "3"
"""


_TWIN_PATHS = '# With no file, the twin surveys its own with a simulated VNA.\n# file = "paths.csv"'
_BOARD_PATHS = '# `measure` works without it; `run` does not.\n# file = "paths.csv"'


def _local_oscillator(spec: StarSpec, overlay: str) -> float:
    """Zero if the board can tune to the job itself; else one that brings the job within reach."""
    freq_hz = spec.freq_hz or _DEFAULT_HZ
    band_hz = band_points(freq_hz, spec.bandwidth_hz)
    for board_hz in (freq_hz, *(min(freq_hz, _DEFAULT_HZ) * share for share in (1, 0.93, 0.87))):
        lo_hz = round(freq_hz - board_hz, -3)
        board = BoardSettings(
            adc_rate_hz=OVERLAYS[overlay].adc_rate_hz, lo_hz=lo_hz, overlay=overlay
        )
        with suppress(InputError):
            for point_hz in band_hz:
                plan_tuning(point_hz, board)
            return lo_hz
    return 0.0


def _toml(value: object) -> str:
    # JSON's strings and lists are TOML's too, except that TOML also wants DEL escaped.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _direct(tx: tuple[int, ...]) -> str:
    if len(tx) > len(DAC_CHANNELS):
        raise InputError(f"a direct bench has two DACs, so it cannot feed {len(tx)} transmit ports")
    feeds = "".join(f"{dac} = {port}\n" for dac, port in zip(DAC_CHANNELS, tx, strict=False))
    return f"[transmit]  # one element on each DAC, weighted digitally\n{feeds}"


def _cables(n_ports: int) -> str:
    return f"""\
[transmit]
DAC_A = "{format_ports(range(1, n_ports + 1))}"

[manual]  # you move the cables when asked
# divider = "divider.s{n_ports + 1}p"  # for scan reflections; its port 1 is the input

[receive]
ADC_A = "cables"

[switch_type.cable]
settle = "0s"
isolation_db = 200

[switch.cables]
type = "cable"
driver = "manual"
inputs = {_toml([*range(1, n_ports + 1), REFERENCE])}
"""


def _hybrid(layout: Layout) -> str:
    quantizer, error = layout.spec.quantizer, layout.spec.state_error
    phase = [f"phase{bit}" for bit in reversed(range(quantizer.phase_bits))]
    atten = [f"atten{bit}" for bit in reversed(range(quantizer.atten_bits))]
    word = "".join(f"    {_toml(bits)[1:-1]},\n" for bits in (["enable"], phase, atten) if bits)
    return f"""\
[transmit]  # a splitter feeds each port's on/off switch, phase shifter, attenuator and circulator
DAC_A = "{format_ports(range(1, layout.n_ports + 1))}"

[beamformer]  # one shift register holds every port's word, port 1 nearest the board
phase_bits = {quantizer.phase_bits}
atten_step_db = {quantizer.atten_step_db!r}
atten_max_db = {quantizer.atten_max_db!r}
gain_error_db = {error.gain_db!r}  # rms by the data sheets, both parts together
phase_error_deg = {error.phase_deg!r}
data = "B0"  # PMOD lines, A0 to B7
clock = "B1"
latch = "B4"
# In the order shifted. "!" inverts a bit; invert every phase bit if a higher code lags.
word = [
{word}]
"""


def _switch_trees(ports: list[int], observing: bool) -> str:
    """Deal the ports round the ADCs, so each switch setting serves them all."""
    adcs = list(ADC_CHANNELS)[: min(len(ports), len(ADC_CHANNELS) - observing)]
    hands = zip_longest(*(ports[i :: len(adcs)] for i in range(len(adcs))), fillvalue=UNUSED)
    leaves = zip(*hands, [REFERENCE] * len(adcs), strict=True)
    roots, tables = [], []
    for adc, inputs in zip(adcs, map(list, leaves), strict=True):
        for layer, lines in enumerate(_LAYER_LINES, 1):
            groups = [inputs[i : i + _THROWS] for i in range(0, len(inputs), _THROWS)]
            inputs = [f"{adc[-1].lower()}{layer}_{i + 1}" for i in range(len(groups))]
            tables += [
                f'[switch.{name}]\ntype = "sp6t"\nlines = {_toml(lines)}\ninputs = {_toml(group)}\n'
                for name, group in zip(inputs, groups, strict=True)
            ]
            if len(inputs) == 1:
                break
        roots.append(f'{adc} = "{inputs[0]}"\n')
    if observing:
        roots.append('ADC_D = "ref"  # observes the transmitter, for digital cancellation\n')
    switches = "\n".join(tables)
    return f"""\
[receive]  # the switch in front of each ADC
{"".join(roots)}
[switch_type.sp6t]
states = ["001", "010", "011", "100", "101", "110"]  # the lines' levels for each input
settle = "25ms"
isolation_db = 90

# An input is a port, another switch, "ref" (a padded tap of the DAC) or "none".
{switches}"""
