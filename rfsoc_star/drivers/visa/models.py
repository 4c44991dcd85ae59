"""What each instrument model is told, as data. docs/instruments.md shows how to add one.

`identity` must match the reply to the identity query. Commands are `str.format` templates, and
frequencies go in with every digit, since ``%g`` would keep six.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar


@dataclass(frozen=True, kw_only=True)
class VnaModel:
    """`clear` makes room for `count` traces, `trace` defines the `n`th and `select` picks it.
    `wide_parameter` names an S-parameter that has a port above 9."""

    job: ClassVar[str] = "vna"
    identity: str
    setup: tuple[str, ...]
    bandwidth: str
    clear: tuple[str, ...] = ()
    trace: tuple[str, ...]
    select: str
    trigger: str
    data: str
    rf: str
    sweep_time: str | None = "SENS1:SWE:TIME?"
    binary: bool = True
    wide_parameter: str = "S{to}_{source}"
    most_ports: int = 99
    most_points: int = 1601
    axis: tuple[str, ...] = (
        "SENS1:SWE:TYPE LIN",
        "SENS1:FREQ:STAR {start!r}",
        "SENS1:FREQ:STOP {stop!r}",
        "SENS1:SWE:POIN {points}",
        "SENS1:AVER:STAT OFF",
        "SOUR1:POW {dbm!r}",
    )


@dataclass(frozen=True, kw_only=True)
class AnalyserModel:
    job: ClassVar[str] = "analyser"
    identity: str
    setup: tuple[str, ...]
    tune: tuple[str, ...]
    sweep_time: str
    read: str


@dataclass(frozen=True, kw_only=True)
class GeneratorModel:
    job: ClassVar[str] = "generator"
    identity: str
    setup: tuple[str, ...] = ()
    tune: tuple[str, ...] = ("SOUR:FREQ {hz!r}", "SOUR:POW {dbm!r}")
    rf: str = "OUTP:STAT {state}"


@dataclass(frozen=True, kw_only=True)
class SensorModel:
    job: ClassVar[str] = "sensor"
    identity: str
    setup: tuple[str, ...]
    tune: str = "SENS:FREQ {hz!r}"
    zero: str = "CAL:ZERO:AUTO ONCE"
    trigger: str = "INIT:IMM"
    read: str = "FETC?"


@dataclass(frozen=True, kw_only=True)
class SwitchModel:
    """`channel` is the pattern of a switch's name, and the templates get its named groups,
    `position` counted from 1 and `index` from 0. `expect` is the read-back that confirms it."""

    job: ClassVar[str] = "switch"
    identity: str
    channel: str
    select: str
    confirm: str
    expect: str
    scpi: bool = False


Model = VnaModel | AnalyserModel | GeneratorModel | SensorModel | SwitchModel

# Presets differ, so the byte order is always sent.
_LITTLE_ENDIAN = "FORM:BORD SWAP"
_ENA = VnaModel(
    identity=r"(Keysight|Agilent).*,\s*E50[67]",
    setup=("TRIG:SOUR BUS", "INIT1:CONT ON", "FORM:DATA REAL", _LITTLE_ENDIAN),
    bandwidth="SENS1:BAND {hz!r}",
    clear=("CALC1:PAR:COUN {count}",),
    trace=("CALC1:PAR{n}:DEF {parameter}",),
    select="CALC1:PAR{n}:SEL",
    most_ports=4,
    trigger="TRIG:SING",
    data="CALC1:SEL:DATA:SDAT?",
    rf="OUTP {state}",
)
_SENSOR_SETUP = ("UNIT:POW DBM", "INIT:CONT OFF", "SENS:AVER:COUN 16")

VNAS = {
    "keysight-pna": VnaModel(
        identity=r"(Keysight|Agilent).*,\s*(N52|E5080)",
        setup=("TRIG:SOUR IMM", "SENS1:SWE:MODE HOLD", "FORM REAL,64", _LITTLE_ENDIAN),
        bandwidth="SENS1:BWID {hz!r}",
        clear=("CALC1:PAR:DEL:ALL",),
        trace=("CALC1:PAR:EXT 'm{n}',{parameter}", "DISP:WIND:TRAC{n}:FEED 'm{n}'"),
        select="CALC1:PAR:SEL 'm{n}'",
        trigger="SENS1:SWE:MODE SING",
        data="CALC1:DATA? SDATA",
        rf="OUTP {state}",
    ),
    "keysight-ena": _ENA,
    # Its software sends binary blocks over HiSLIP only.
    "copper-mountain": replace(
        _ENA,
        identity=r"CMT|Copper Mountain|Planar",
        setup=("TRIG:SOUR BUS", "INIT1:CONT ON", "FORM:DATA ASC"),
        bandwidth="SENS1:BWID {hz!r}",
        rf="OUTP:STAT {state}",
        sweep_time=None,
        binary=False,
    ),
    "rs-znb": VnaModel(
        identity=r"Rohde.*,\s*ZN",
        setup=("INIT1:CONT OFF", "FORM REAL,64", _LITTLE_ENDIAN),
        bandwidth="SENS1:BAND {hz!r}",
        trace=("CALC1:PAR:SDEF 'm{n}','{parameter}'",),
        select="CALC1:PAR:SEL 'm{n}'",
        wide_parameter="S{to:02}{source:02}",
        trigger="INIT1:IMM",
        data="CALC1:DATA? SDAT",
        rf="OUTP1 {state}",
    ),
}
_METERS_AND_SOURCES: dict[str, Model] = {
    "keysight-x-series": AnalyserModel(
        identity=r"(Keysight|Agilent).*,\s*N90",
        setup=(
            "INST:SEL SA",
            "CONF:SAN",
            "INIT:CONT OFF",
            "UNIT:POW DBM",
            "FORM REAL,64",
            _LITTLE_ENDIAN,
        ),
        tune=(
            "SENS:FREQ:CENT {hz!r}",
            "SENS:FREQ:SPAN {span!r}",
            "SENS:SWE:POIN {points}",
            "SENS:BAND:RES {resolution!r}",
        ),
        sweep_time="SENS:SWE:TIME?",
        read="READ:SAN1?",
    ),
    "keysight-generator": GeneratorModel(
        identity=r"(Keysight|Agilent).*,\s*(N51|E82)", setup=("OUTP:MOD OFF",)
    ),
    "rs-generator": GeneratorModel(identity=r"Rohde.*,\s*S[GM]"),
    "keysight-u2000": SensorModel(
        identity=r"(Keysight|Agilent).*,\s*U20", setup=(*_SENSOR_SETUP, "FORM ASC", "TRIG:SOUR IMM")
    ),
    "rs-nrp": SensorModel(
        identity=r"R(ohde|OHDE).*,\s*NRP",
        setup=('SENS:FUNC "POW:AVG"', "SENS:AVER:COUN:AUTO OFF", *_SENSOR_SETUP),
        read="FETCH?",
    ),
}
SWITCH_BOXES = {
    "minicircuits-rc-spdt": SwitchModel(
        identity="MN=RC",
        channel="(?P<name>[A-H])",
        select="SET{name}={index}",
        confirm="SWPORT?",
        expect="bit",
    ),
    "minicircuits-rc": SwitchModel(
        identity="MN=RC",
        channel="(?P<name>SP[46]T[AB])",
        select="{name}:STATE:{position}",
        confirm="{name}:STATE?",
        expect="{position}",
    ),
    "minicircuits-ztm": SwitchModel(
        identity="MN=(ZTM|RCM)",
        channel=r"(?P<name>SP[D468]T:\d[AB]?)",
        select=":{name}:STATE:{position}",
        confirm=":{name}:STATE?",
        expect="{position}",
    ),
    # A bank such as 110 has the channels 1101 to 1108, and closing one opens the others.
    "keysight-34980a": SwitchModel(
        identity=r"(Keysight|Agilent).*,\s*(34980A|L44)",
        channel=r"(?P<name>[1-8][1-8][0-7])",
        select="ROUT:CLOS (@{name}{position})",
        confirm="ROUT:CLOS? (@{name}{position})",
        expect="1",
        scpi=True,
    ),
}
MODELS: dict[str, Model] = {**VNAS, **_METERS_AND_SOURCES, **SWITCH_BOXES}
