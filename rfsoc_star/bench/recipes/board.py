"""The recipes in which the board reads."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import zip_longest

from rfsoc_star.bench.combining import BEAM
from rfsoc_star.bench.config import Safety
from rfsoc_star.bench.recipes.layout import (
    DEFAULT_HZ,
    Layout,
    array_table,
    campaign_table,
    paths_table,
    star_table,
    toml,
)
from rfsoc_star.drivers.rfsoc.settings import ADC_CHANNELS, DAC_CHANNELS, OVERLAYS, BoardSettings
from rfsoc_star.drivers.rfsoc.tuning import band_points, plan_tuning
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_frequency, format_ports

_THROWS = 6
_BEAM_AVERAGES = 32  # its ADC is behind more loss, and its null is far deeper
# One set of lines for each layer of switches, shared by all four trees.
_LAYER_LINES = (["A0", "A1", "A2"], ["A3", "A4", "A5"], ["A6", "A7", "B2"], ["B3", "B5", "B6"])
_UNATTENDED = ("snr_db = 40  # average faint pairs further", "repeats = 12", 'every = "1h"')
_FEWER_PAIRS = (
    "tier = 2  # only neighbours this many steps apart",
    "reciprocal = true  # most pairs one way only",
    "beams = [[0, 0], [45, 0]]  # scan reflections at each theta and phi",
)
_SURVEY = "`run` needs a network analyser's survey of the receive paths, the reference paths and"


def hybrid(layout: Layout) -> list[str]:
    ports = range(1, layout.n_ports + 1)
    return [
        *_with_circulators(layout),
        chain_tables(layout, ports, " and circulator"),
        _all_heard(layout),
    ]


def direct(layout: Layout) -> list[str]:
    return [*_with_circulators(layout), _on_the_dacs(layout), _all_heard(layout)]


def manual(layout: Layout) -> list[str]:
    ports = range(1, layout.n_ports + 1)
    cables = f"""\
[transmit]
DAC_A = "{format_ports(ports)}"

[manual]  # you move the DAC's cable when asked
# divider = "divider.s{layout.n_ports + 1}p"  # for scan reflections; its port 1 is the input

[receive]
ADC_A = "cables"

[switch_type.cable]
settle = "0s"
isolation_db = 200

[switch.cables]  # and the ADC's. "ref" is a pad between the two cables
type = "cable"
driver = "manual"
inputs = {toml([*ports, "ref"])}
"""
    return [*_with_circulators(layout), cables]


def separate(layout: Layout) -> list[str]:
    rx, tx = ports_apart(layout)
    return [
        *_board(layout),
        campaign_table(layout, *_UNATTENDED),
        star_table(layout),
        paths_table(layout, f"{_SURVEY} every transmit path.", "rx7, ADC_A, tx1 and so on"),
        chain_tables(layout, sorted(tx), ""),
        _switch_trees(layout, list(rx)),
    ]


def receive_beam(layout: Layout) -> list[str]:
    rx, tx = ports_apart(layout)
    return [
        *_board(layout, combined=len(rx)),
        campaign_table(layout, *_UNATTENDED, averages=_BEAM_AVERAGES // 2),
        star_table(layout, _BEAM_AVERAGES),
        paths_table(layout, f"{_SURVEY} every transmit path.", "rx7, ADC_A, tx1 and so on"),
        chain_tables(layout, sorted(tx), ""),
        "[receive_beamformer]  # the same behind each port's amplifier, and then a combiner\n"
        + _register(layout, "A3", "A4", "A5"),
        _switch_trees(layout, [BEAM]),
    ]


def bare(layout: Layout) -> list[str]:
    rx = ports_apart(layout)[0]
    if len(rx) > len(ADC_CHANNELS):
        raise InputError(
            f"the board has four ADCs, so with no switch it cannot hear {len(rx)} ports"
        )
    cables = "".join(f"{adc} = {port}\n" for adc, port in zip(ADC_CHANNELS, rx, strict=False))
    receive = (
        f"[receive]  # with no reference path, phases are unknown and no beam is steered\n{cables}"
    )
    return [
        *_board(layout, reference=False),
        campaign_table(layout),
        *[star_table(layout)] * bool(layout.spec.bandwidth_hz),
        _on_the_dacs(layout),
        receive,
    ]


def ports_apart(layout: Layout) -> tuple[tuple[int, ...], tuple[int, ...]]:
    rx, tx = layout.roles
    if shared := sorted(set(rx) & set(tx)):
        raise InputError(
            f"port {format_ports(shared)} would both send and receive, which takes a circulator; "
            "use the recipe hybrid or direct"
        )
    return rx, tx


def _with_circulators(layout: Layout) -> list[str]:
    return [
        *_board(layout),
        campaign_table(layout, *_UNATTENDED, *_FEWER_PAIRS),
        star_table(layout),
        paths_table(layout, f"{_SURVEY} one transmit path.", "rx1, ADC_A, tx1 and so on"),
    ]


def _board(layout: Layout, reference: bool = True, combined: int = 0) -> list[str]:
    """`combined` ports are added together before their ADC."""
    simulated, lo = layout.coupling is not None, format_frequency(_local_oscillator(layout))
    summed_db, summed = Safety.coupling_sum_db, ""
    if combined:
        summed_db = summed_db if layout.coupling_sum_db is None else layout.coupling_sum_db
        summed = (
            f"coupling_sum_db = {summed_db:g}  # the most that one receiver's couplings add to\n"
        )
        summed_db += math.ceil(20 * math.log10(combined))
    loss_db = max(layout.spec.element_dbm + summed_db - 1, 0) if simulated else 0
    board = f"""\
[board]
backend = "{"twin" if simulated else "rfsoc4x2"}"  # "twin" simulates; "rfsoc4x2" is the board
overlay = "{layout.overlay}"  # "base" comes with the board; "wideband" needs Vivado
drive = 0.5  # of the DAC's full scale
samples = 8192  # in each capture
lo = "{lo}"  # of an external converter: the board runs at freq - lo
"""
    safety = f"""\
[safety]  # RF stays off if these say that an ADC could see more than its limit
adc_limit = "1dBm"
receive_loss_db = {loss_db:g}  # the least, from any antenna port to its ADC
{summed}"""
    return [
        array_table(layout),
        board,
        safety + f"reference_loss_db = {6 * simulated}\n" * reference,
    ]


def _local_oscillator(layout: Layout) -> float:
    """Zero if the board can tune to the job itself; else one that brings the job within reach."""
    freq_hz, overlay = layout.spec.freq_hz or DEFAULT_HZ, layout.overlay
    for board_hz in (freq_hz, *(min(freq_hz, DEFAULT_HZ) * share for share in (1, 0.93, 0.87))):
        lo_hz = round(freq_hz - board_hz, -3)
        rate_hz = OVERLAYS[overlay].adc_rate_hz
        with suppress(InputError):
            for point_hz in band_points(freq_hz, layout.spec.bandwidth_hz):
                plan_tuning(
                    point_hz, BoardSettings(adc_rate_hz=rate_hz, lo_hz=lo_hz, overlay=overlay)
                )
            return lo_hz
    return 0.0


def _on_the_dacs(layout: Layout) -> str:
    if len(tx := layout.roles[1]) > len(DAC_CHANNELS):
        raise InputError(
            f"the board has two DACs, so it cannot feed {len(tx)} transmit ports directly; name "
            "one or two with --tx, or add phase shifters as in the recipe separate"
        )
    feeds = "".join(f"{dac} = {port}\n" for dac, port in zip(DAC_CHANNELS, tx, strict=False))
    return f"[transmit]  # one element on each DAC, weighted digitally\n{feeds}"


def chain_tables(layout: Layout, ports: Iterable[int], more: str, source: str = "DAC_A") -> str:
    return f"""\
[transmit]  # a splitter feeds each port's on/off switch, phase shifter, attenuator{more}
{source} = "{format_ports(ports)}"

[beamformer]  # one shift register holds every port's word, the lowest port nearest the board
{_register(layout, "B0", "B1", "B4")}"""


def _register(layout: Layout, data: str, clock: str, latch: str) -> str:
    quantizer, error = layout.spec.quantizer, layout.spec.state_error
    phase = [f"phase{bit}" for bit in reversed(range(quantizer.phase_bits))]
    atten = [f"atten{bit}" for bit in reversed(range(quantizer.atten_bits))]
    word = "".join(f"    {toml(bits)[1:-1]},\n" for bits in (["enable"], phase, atten) if bits)
    return f"""\
phase_bits = {quantizer.phase_bits}
atten_step_db = {quantizer.atten_step_db!r}
atten_max_db = {quantizer.atten_max_db!r}
gain_error_db = {error.gain_db!r}  # rms by the data sheets, both parts together
phase_error_deg = {error.phase_deg!r}
data = "{data}"  # PMOD lines, A0 to B7
clock = "{clock}"
latch = "{latch}"
# In the order shifted. "!" inverts a bit; invert every phase bit if a higher code lags.
word = [
{word}]
"""


def _all_heard(layout: Layout) -> str:
    rx = layout.roles[0]
    return _switch_trees(layout, [*rx, *(p for p in range(1, layout.n_ports + 1) if p not in rx)])


def _switch_trees(layout: Layout, ports: Sequence[int | str]) -> str:
    """Deal the ports round the ADCs, so each switch setting serves them all."""
    observing = OVERLAYS[layout.overlay].wideband
    heard: list[int | str] = [*ports, *["probe"] * bool(layout.turntable)]
    adcs = list(ADC_CHANNELS)[: min(len(heard), len(ADC_CHANNELS) - observing)]
    hands = zip_longest(*(heard[i :: len(adcs)] for i in range(len(adcs))), fillvalue="none")
    leaves = zip(*hands, ["ref"] * len(adcs), strict=True)
    observer = 'ADC_D = "ref"  # observes the transmitter, for digital cancellation\n'
    return switch_tables(dict(zip(adcs, map(list, leaves), strict=True)), observer * observing)


def switch_tables(leaves: dict[str, list], others: str) -> str:
    """A tree from each receiver to its leaves. `others` are further lines of ``[receive]``."""
    roots, tables = [], []
    for adc, inputs in leaves.items():
        for layer, lines in enumerate(_LAYER_LINES, 1):
            groups = [inputs[i : i + _THROWS] for i in range(0, len(inputs), _THROWS)]
            inputs = [f"{adc[-1].lower()}{layer}_{i + 1}" for i in range(len(groups))]
            tables += [
                f'[switch.{name}]\ntype = "sp6t"\nlines = {toml(lines)}\ninputs = {toml(group)}\n'
                for name, group in zip(inputs, groups, strict=True)
            ]
            if len(inputs) == 1:
                break
        roots.append(f'{adc} = "{inputs[0]}"\n')
    switches = "\n".join(tables)
    return f"""\
[receive]  # the switch in front of each receiver
{"".join(roots)}{others}
[switch_type.sp6t]
states = ["001", "010", "011", "100", "101", "110"]  # the lines' levels for each input
settle = "25ms"
isolation_db = 90

# An input is a port, another switch, "ref" (a padded tap of the source) or "none".
{switches}"""
