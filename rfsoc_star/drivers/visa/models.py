"""What each instrument model is told, as data. docs/instruments.md shows how to add one.

`identity` must match the reply to the identity query. Commands are `str.format` templates, and
frequencies go in with every digit, since ``%g`` would keep six.
"""

from __future__ import annotations

from dataclasses import dataclass, replace


@dataclass(frozen=True, kw_only=True)
class VnaModel:
    identity: str
    setup: tuple[str, ...]
    bandwidth: str
    trace: tuple[str, ...]
    trigger: str
    data: str
    rf: str
    sweep_time: str | None = "SENS1:SWE:TIME?"
    binary: bool = True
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
    identity: str
    setup: tuple[str, ...]
    tune: tuple[str, ...]
    sweep_time: str
    read: str


@dataclass(frozen=True, kw_only=True)
class GeneratorModel:
    identity: str
    setup: tuple[str, ...] = ()
    tune: tuple[str, ...] = ("SOUR:FREQ {hz!r}", "SOUR:POW {dbm!r}")
    rf: str = "OUTP:STAT {state}"


@dataclass(frozen=True, kw_only=True)
class SensorModel:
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
    trace=("CALC1:PAR:COUN 1", "CALC1:PAR1:DEF S{to}{source}", "CALC1:PAR1:SEL"),
    trigger="TRIG:SING",
    data="CALC1:SEL:DATA:SDAT?",
    rf="OUTP {state}",
)
_SENSOR_SETUP = ("UNIT:POW DBM", "INIT:CONT OFF", "SENS:AVER:COUN 16")

MODELS: dict[str, Model] = {
    "keysight-pna": VnaModel(
        identity=r"(Keysight|Agilent).*,\s*(N52|E5080)",
        setup=("TRIG:SOUR IMM", "SENS1:SWE:MODE HOLD", "FORM REAL,64", _LITTLE_ENDIAN),
        bandwidth="SENS1:BWID {hz!r}",
        trace=(
            "CALC1:PAR:DEL:ALL",
            "CALC1:PAR:EXT 'm',S{to}{source}",
            "DISP:WIND:TRAC1:FEED 'm'",
            "CALC1:PAR:SEL 'm'",
        ),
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
        trace=("CALC1:PAR:SDEF 'm','S{to}{source}'", "CALC1:PAR:SEL 'm'"),
        trigger="INIT1:IMM",
        data="CALC1:DATA? SDAT",
        rf="OUTP1 {state}",
    ),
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
