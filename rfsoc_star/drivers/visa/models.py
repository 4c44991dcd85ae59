"""What each instrument model is told, as data. docs/how-to/add-a-device.md shows how to add one.

A setting is named by its header, so that it can be read back and restored. Anything with braces
is a `str.format` template.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar

Settings = Mapping[str, str]


@dataclass(frozen=True, kw_only=True)
class Model:
    """What every model has.

    Attributes
    ----------
    identity : the pattern of the replies to the queries `identify`.
    unsupported : patterns of relatives that cannot be driven, each with the reason.
    setup, setup_if_known : what is set on opening; the second only if the unit has it.
    rf : the header that turns its output on and off.
    """

    job: ClassVar[str]
    identity: str
    identify: tuple[str, ...] = ("*IDN?",)
    unsupported: Mapping[str, str] = field(default_factory=dict)
    scpi: bool = True
    setup: Settings = field(default_factory=dict)
    setup_if_known: Settings = field(default_factory=dict)
    rf: str = ""


@dataclass(frozen=True, kw_only=True)
class NamedTraces:
    """Ours are added beside the user's, under a `name`, and are not displayed."""

    define: str
    catalogue: str
    select: str = "CALC{c}:PAR:SEL '{name}'"
    selected: str = "CALC{c}:PAR:SEL"
    delete: str = "CALC{c}:PAR:DEL '{name}'"


@dataclass(frozen=True, kw_only=True)
class NumberedTraces:
    """A channel may have room for only four, so ours borrow the user's, numbered `n`."""

    count: str = "CALC{c}:PAR:COUN"
    parameter: str = "CALC{c}:PAR{n}:DEF"
    select: str = "CALC{c}:PAR{n}:SEL"
    selected: str = "SERV:CHAN{c}:TRAC:ACT?"


@dataclass(frozen=True, kw_only=True)
class VnaModel(Model):
    """`c` is the channel's number in every template.

    Attributes
    ----------
    channels, channel_numbers : a query, and the channels that its reply means.
    hold : the setting that stops a channel from sweeping.
    abort : the command without which a channel that was stopped takes one more trigger.
    coupled, port_power : a query of whether the ports share `power`, and a port's own if not.
    wide_parameter : the name of an S-parameter that has a port above 9.
    trace_correction, uncorrected : a query of the selected trace, and the pattern of a reply
        which says that no calibration applies to it.
    extrapolates : whether it goes on correcting beyond its calibration's range.
    """

    job: ClassVar[str] = "vna"
    rf: str = "OUTP"
    active_channel: str
    channels: str | None
    channel_numbers: Callable[[str], Iterable[int]]
    hold: tuple[str, str] = ("INIT{c}:CONT", "OFF")
    abort: str | None = None
    port_count: str | None = None
    traces: NamedTraces | NumberedTraces
    wide_parameter: str = "S{to}_{source}"
    most_ports: int = 99
    start: str = "SENS{c}:FREQ:STAR"
    stop: str = "SENS{c}:FREQ:STOP"
    points: str = "SENS{c}:SWE:POIN"
    fewest_points: int = 1
    most_points: int = 1601
    power: str = "SOUR{c}:POW"
    coupled: str | None = None
    port_power: str = "SOUR{c}:POW:PORT{port}"
    bandwidth: str = "SENS{c}:BAND"
    sweep_time: str | None = "SENS{c}:SWE:TIME?"
    trigger: str
    data: str
    binary: bool = True
    correction: str = "SENS{c}:CORR:STAT"
    trace_correction: str
    uncorrected: str
    extrapolates: bool = True


@dataclass(frozen=True, kw_only=True)
class AnalyserModel(Model):
    job: ClassVar[str] = "analyser"
    mode: Settings
    store: str
    recall: str
    preset: str
    kept: tuple[str, ...] = ()  # the user's settings that are set again after the preset
    centre: str = "SENS:FREQ:CENT"
    span: str = "SENS:FREQ:SPAN"
    points: str = "SENS:SWE:POIN"
    resolution: str = "SENS:BAND:RES"
    sweep_time: str = "SENS:SWE:TIME?"
    read: str


@dataclass(frozen=True, kw_only=True)
class GeneratorModel(Model):
    job: ClassVar[str] = "generator"
    rf: str = "OUTP:STAT"
    frequency: str = "SOUR:FREQ"
    power: str = "SOUR:POW"


@dataclass(frozen=True, kw_only=True)
class SensorModel(Model):
    job: ClassVar[str] = "sensor"
    frequency: str = "SENS:FREQ"
    zero: str = "CAL:ZERO:AUTO ONCE"
    trigger: str = "INIT:IMM"
    read: str = "FETC?"


@dataclass(frozen=True, kw_only=True)
class SwitchModel(Model):
    """`channel` is the pattern of a switch's `name`. The templates also get `position`, counted
    from 1, and `index`, from 0. `expect` is the read-back that confirms a move."""

    job: ClassVar[str] = "switch"
    identify: tuple[str, ...] = ("MN?", "SN?")
    scpi: bool = False
    channel: str
    select: str
    confirm: str
    expect: str


def _integers(reply: str) -> list[int]:
    return [int(each) for each in re.findall(r"\d+", reply)]


_KEYSIGHT, _ROHDE = r"(Keysight|Agilent)[^,]*,\s*", r"Rohde[^,]*,\s*"
# Presets differ, so the byte order is always sent.
_BINARY = {"FORM": "REAL,64", "FORM:BORD": "SWAP"}
_PLAIN_SWEEP = {"SENS{c}:SWE:TYPE": "LIN", "SENS{c}:AVER:STAT": "OFF"}
_BUS_TRIGGERED = {"TRIG:SOUR": "BUS", "INIT{c}:CONT": "ON", **_PLAIN_SWEEP}
_FLAT_POWER = {"SOUR{c}:POW:SLOP:STAT": "OFF"}
_ENA = VnaModel(
    identity=_KEYSIGHT + "E50[67]",
    setup={**_BUS_TRIGGERED, "FORM:DATA": "REAL", "FORM:BORD": "SWAP"},
    setup_if_known={"TRIG:POIN": "OFF", **_FLAT_POWER},
    abort="ABOR",
    coupled="SOUR{c}:POW:PORT:COUP?",
    active_channel="SERV:CHAN:ACT?",
    channels="SERV:CHAN:COUN?",
    channel_numbers=lambda count: range(1, int(count) + 1),
    port_count="SERV:PORT:COUN?",
    traces=NumberedTraces(),
    most_ports=4,
    fewest_points=2,
    trigger="TRIG:SING",
    data="CALC{c}:SEL:DATA:SDAT?",
    trace_correction="SENS{c}:CORR:TYPE{n}?",
    uncorrected="NONE",
)

VNAS = {
    "keysight-pna": VnaModel(
        identity=_KEYSIGHT + "(N52|N338|E83[56]|E880|E508|[MP]93[78]|P50[02]|M9485|M98)",
        # Without interpolation, any change of sweep turns its correction off.
        setup={"SENS{c}:CORR:INT": "ON", "TRIG:SOUR": "IMM", **_PLAIN_SWEEP, **_BINARY},
        setup_if_known=_FLAT_POWER,
        active_channel="SYST:ACT:CHAN?",
        channels="SYST:CHAN:CAT?",
        channel_numbers=_integers,
        hold=("SENS{c}:SWE:MODE", "HOLD"),
        port_count="SYST:CAP:HARD:PORT:COUN?",
        traces=NamedTraces(
            define="CALC{c}:PAR:EXT '{name}','{parameter}'", catalogue="CALC{c}:PAR:CAT:EXT?"
        ),
        power="SOUR{c}:POW{port}",  # the ports' powers may be uncoupled
        bandwidth="SENS{c}:BWID",
        trigger="SENS{c}:SWE:MODE SING",
        data="CALC{c}:DATA? SDATA",
        trace_correction="CALC{c}:CORR:IND?",
        uncorrected="NONE|INV",
        extrapolates=False,
    ),
    "keysight-ena": _ENA,
    # Its software sends binary blocks over HiSLIP only.
    "copper-mountain": replace(
        _ENA,
        identity="CMT|Copper Mountain|Planar",
        setup={**_BUS_TRIGGERED, "TRIG:SCOP": "ACT", "FORM:DATA": "ASC"},
        channels=None,
        abort=None,
        bandwidth="SENS{c}:BWID",
        rf="OUTP:STAT",
        sweep_time=None,
        binary=False,
    ),
    "rs-znb": VnaModel(
        identity=_ROHDE + "Z[NV][A-Z]",
        setup={"TRIG{c}:SOUR": "IMM", "SENS{c}:SWE:COUN": "1", **_PLAIN_SWEEP, **_BINARY},
        setup_if_known={"INIT{c}:SCOP": "SING"},
        rf="OUTP1",
        active_channel="INST:NSEL?",
        channels="CONF:CHAN:CAT?",
        channel_numbers=lambda pairs: map(int, pairs.strip("'\"").split(",")[::2]),
        port_count="INST:PORT:COUN?",
        traces=NamedTraces(
            define="CALC{c}:PAR:SDEF '{name}','{parameter}'", catalogue="CALC{c}:PAR:CAT?"
        ),
        wide_parameter="S{to:02}{source:02}",
        trigger="INIT{c}:IMM",
        data="CALC{c}:DATA? SDAT",
        trace_correction="SENS{c}:CORR:SST?",
        uncorrected="$|Cal Off",
    ),
}

_ONE_READING = {
    "INIT:CONT": "OFF",
    "TRIG:SOUR": "IMM",
    "UNIT:POW": "DBM",
    "FORM": "ASC",
}
_AVERAGED = {"SENS:AVER:STAT": "ON", "SENS:AVER:COUN:AUTO": "OFF", "SENS:AVER:COUN": "16"}
_METERS_AND_SOURCES: dict[str, Model] = {
    "keysight-x-series": AnalyserModel(
        identity=_KEYSIGHT + "N90",
        mode={"INST:SEL": "SA"},
        store="MMEM:STOR:STAT 'rfsoc_star.state'",
        recall="MMEM:LOAD:STAT 'rfsoc_star.state'",
        preset="CONF:SAN",
        kept=("DISP:WIND:TRAC:Y:RLEV:OFFS", "DISP:WIND:TRAC:Y:RLEV:OFFS:STAT"),
        setup={"INIT:CONT": "OFF", "TRIG:SOUR": "IMM", "UNIT:POW": "DBM", **_BINARY},
        read="READ:SAN1?",
    ),
    "keysight-generator": GeneratorModel(
        identity=_KEYSIGHT + "(N51|E82|E44[23])",
        setup={"SOUR:FREQ:MODE": "CW", "SOUR:POW:MODE": "FIX"},
        setup_if_known={"UNIT:POW": "DBM", "OUTP:MOD": "OFF"},
    ),
    "rs-generator": GeneratorModel(
        identity=_ROHDE + "S[GM]",
        setup_if_known={"UNIT:POW": "DBM", "SOUR:FREQ:MODE": "CW", "SOUR:POW:MODE": "CW"}
        | {f"SOUR:{modulation}:STAT": "OFF" for modulation in ("AM", "FM", "PM", "PULM", "IQ")},
    ),
    "keysight-u2000": SensorModel(
        identity=_KEYSIGHT + "[UL]20",
        setup=_ONE_READING,
        # In this order, since it cannot average at its fast rate.
        setup_if_known={"TRIG:COUN": "1", "SENS:MRAT": "NORM", **_AVERAGED},
    ),
    "rs-nrp": SensorModel(
        identity=_ROHDE + "NRP",
        unsupported={"NRP-Z": "which needs the maker's own driver; use it through an NRP2 or NRX"},
        setup={"SENS:FUNC": '"POW:AVG"', **_ONE_READING},
        setup_if_known={"TRIG:COUN": "1", **_AVERAGED},
        read="FETCH?",
    ),
}
SWITCH_BOXES = {
    "minicircuits-rc-spdt": SwitchModel(
        identity="MN=RC-",
        channel="[A-H]",
        select="SET{name}={index}",
        confirm="SWPORT?",
        expect="bit",
    ),
    "minicircuits-rc": SwitchModel(
        identity="MN=RC-",
        channel="SP[46]T[AB]",
        select="{name}:STATE:{position}",
        confirm="{name}:STATE?",
        expect="{position}",
    ),
    "minicircuits-ztm": SwitchModel(
        identity="(MN=)?(ZTM|RCM)",
        identify=(":MN?", ":SN?"),
        channel=r"SP[D468]T:\d[AB]?",
        select=":{name}:STATE:{position}",
        confirm=":{name}:STATE?",
        expect="{position}",
    ),
    # A bank such as 110 has the channels 1101 to 1108, and closing one opens the others.
    "keysight-34980a": SwitchModel(
        identity=_KEYSIGHT + "(34980A|L44)",
        identify=("*IDN?",),
        scpi=True,
        channel="[1-8][1-8][0-7]",
        select="ROUT:CLOS (@{name}{position})",
        confirm="ROUT:CLOS? (@{name}{position})",
        expect="1",
    ),
}
MODELS: dict[str, Model] = {**VNAS, **_METERS_AND_SOURCES, **SWITCH_BOXES}
