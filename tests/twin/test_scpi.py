"""The twin's instruments, held to SCPI's grammar and driven by scikit-rf's own drivers."""

import numpy as np
import pytest
import pyvisa
import skrf
from instrument_rack import planted, racked, stand_in, tell
from skrf.vi.vna import keysight

from rfsoc_star.drivers.visa.models import MODELS, VNAS


@pytest.fixture
def impatient(monkeypatch):
    """scikit-rf would wait for ever for a reply that does not come."""
    original = pyvisa.ResourceManager.open_resource
    monkeypatch.setattr(
        pyvisa.ResourceManager,
        "open_resource",
        lambda self, address, **_: original(self, address, timeout=10_000),
    )


@pytest.mark.usefixtures("impatient")
def test_scikit_rfs_pna_driver_measures_the_network():
    with racked("keysight-pna", "OUTP ON", ports=3) as (_, server):
        pna = keysight.PNA(server.address)
        pna.ch1.frequency = skrf.Frequency(2.3, 2.5, 11, "GHz")
        pna.ch1.if_bandwidth = 1000
        network, s21 = pna.ch1.get_snp_network(), pna.ch1.get_sdata(2, 1)
        pna.check_errors()
        assert pna.ch1.measurements == [("Trc1", "S21")]
        pna._resource.close()
    ports, freq_hz = np.arange(1, 4), np.linspace(2.3e9, 2.5e9, 11)
    assert network.f == pytest.approx(freq_hz)
    assert network.s == pytest.approx(planted(ports[:, None], ports, freq_hz[:, None, None]))
    assert s21.s.ravel() == pytest.approx(planted(2, 1, freq_hz))


@pytest.mark.parametrize(
    "message",
    [
        "SENS1:FREQ:STAR 1.5e9",
        ":sense:frequency:start 1.5GHz",
        "FREQ:STOP 3e9;STAR +1500 MHZ",
        "SENSe1:FREQuency:STOP MAX;*WAI;STARt .15E+10",
    ],
)
def test_every_spelling_of_a_command_is_the_same_command(message):
    _, unit = stand_in("keysight-pna")
    tell(unit, message)
    assert (
        tell(unit, "SENS:FREQ:STAR?;:SENS2:FREQ:STAR?") == "+1.50000000000E+09;+1.00000000000E+07"
    )


@pytest.mark.parametrize(
    ("model", "message", "code"),
    [
        ("keysight-pna", "SENS1:FREQU:STAR 1e9", -113),
        ("keysight-pna", "SENS1:FREQ:STAR 1e9;SENS1:FREQ:STOP 2e9", -113),
        ("keysight-pna", "SENS9:FREQ:STAR 1e9", -114),
        ("keysight-pna", "SENS1:FREQ:STAR banana", -224),
        ("keysight-pna", "SENS1:FREQ:STAR 1 dBm", -131),
        ("keysight-pna", "SENS1:FREQ:STAR", -109),
        ("keysight-pna", "SENS1:FREQ:STAR 1,2", -108),
        ("keysight-pna", "SENS1:SWE:TYPE LINE", -224),
        ("keysight-pna", "OUTP MAYBE", -224),
        ("keysight-pna", "FORM REAL,48", -224),
        ("keysight-pna", "CALC1:PAR:EXT unquoted,S21", -151),
        ("keysight-pna", "CALC1:PAR:EXT 'Trc1',S21", 104),
        ("keysight-pna", "CALC1:PAR:EXT 'a;b',S31", -224),
        ("keysight-pna", "DISP:WIND:TRAC1:FEED 'Trc2'", -221),
        ("keysight-ena", "TRIG:SING", -211),
        ("keysight-ena", "CALC1:PAR2:DEF S21", -114),
        ("copper-mountain", "FORM:DATA REAL;:CALC1:DATA:SDAT?", -221),
        ("rs-znb", "INIT1:IMM", -213),
        ("keysight-u2000", "SENS:AVER:COUN 0", -222),
        ("keysight-34980a", "ROUT:CLOS (@1109)", -224),
        ("keysight-34980a", "ROUT:CLOS? (@1101)", -221),
    ],
)
def test_nonsense_is_refused_with_its_error(model, message, code):
    _, unit = stand_in(model)
    assert unit.respond(message) is None
    assert int(unit.respond("SYST:ERR?").split(b",")[0]) == code
    tell(unit, "*OPC?")


@pytest.mark.parametrize(
    ("model", "define"), [("keysight-pna", "EXT 'a','S111'"), ("rs-znb", "SDEF 'a','S111'")]
)
def test_a_name_that_could_mean_two_pairs_is_refused(model, define):
    _, unit = stand_in(model, ports=12)
    assert unit.respond(f"CALC1:PAR:{define};:SYST:ERR?").startswith(b"-224")


@pytest.mark.parametrize("model", VNAS)
def test_a_reset_loses_the_calibration_and_turns_rf_on(model):
    _, unit = stand_in(model)
    query = "SENS1:CORR?;:OUTP?;:SENS1:SWE:POIN?"
    assert tell(unit, f"SENS1:SWE:POIN 7;:{query};*RST;:{query}") == "1;0;+7;0;1;+201"


@pytest.mark.parametrize("model", [name for name, each in MODELS.items() if each.scpi])
def test_no_damaged_message_breaks_an_instrument(model, monkeypatch):
    """Every message of a real session, with one piece of it cut out or replaced."""
    rng, messages = np.random.default_rng(0), []
    with racked(model) as (driver, server):
        unit, respond = server.responder, server.responder.respond
        monkeypatch.setattr(unit, "respond", lambda text: messages.append(text) or respond(text))
        driver.open()
        if model in VNAS:
            driver.tune([2.4e9])
            driver.read({"P1": 1}, ["P2"])
        driver.close()
    for message in messages * 20:
        first = rng.integers(len(message))
        piece = rng.choice([*";:,'\"(?0 9", "", "e999"])
        respond(message[:first] + piece + message[first + rng.integers(3) :])
    assert respond("*RST;*CLS;*IDN?").decode() == unit.identity
