"""What a real instrument may do to its driver: clamp, be left oddly set, or drop the line."""

import socket
from dataclasses import replace

import pytest
from instrument_rack import changed, racked, stand_in, tell
from pyvisa_py.protocols import hislip, rpc

import rfsoc_star as rs
from rfsoc_star.drivers.visa import session

GENERATORS = ["keysight-generator", "rs-generator"]


@pytest.mark.parametrize(
    ("model", "identity"),
    [
        ("keysight-pna", "Agilent Technologies,E8362B,0,A.07"),
        ("keysight-pna", "Keysight Technologies,P9374A,0,A.13"),
        ("keysight-pna", "Keysight Technologies,P5004A,0,A.14"),
        ("keysight-pna", "Keysight Technologies,M9804A,0,A.14"),
        ("rs-znb", "Rohde&Schwarz,ZVA24-4Port,0,3.6"),
        ("rs-znb", "Rohde-Schwarz,ZNBT8-12Port,0,3.1"),
        ("rs-nrp", "Rohde&Schwarz,NRP2,0,7.1"),
    ],
)
def test_a_relative_is_accepted(model, identity):
    with racked(model) as (driver, server):
        server.responder.identity = identity
        driver.open()
        assert driver.identity == identity


@pytest.mark.parametrize(
    ("model", "identity", "message"),
    [
        ("keysight-pna", "Rohde-Schwarz,ZNB8-4Port,0,3", "ZNB8.*not a keysight-pna.*identity ="),
        ("rs-znb", "Rohde-Schwarz,ZN-Z84,0,1", "not a rs-znb"),
        ("rs-nrp", "ROHDE&SCHWARZ,NRP-Z21,0,4", "the maker's own driver"),
        ("minicircuits-rc", "RCDAT-6000-90", "not a minicircuits-rc"),
    ],
)
def test_the_wrong_instrument_at_an_address_is_named_and_left_alone(model, identity, message):
    with racked(model) as (driver, server):
        server.responder.identity = identity
        before = dict(getattr(server.responder, "values", {}))
        with pytest.raises(rs.HardwareError, match=message):
            driver.open()
        driver.close()
        assert getattr(server.responder, "values", {}) == before


def test_the_bench_file_may_name_the_unit_itself():
    with racked("keysight-pna", identity="Ceyear,3672") as (vna, server):
        server.responder.identity = "CEYEAR,3672B,0,1"
        vna.open()
        vna.close()
        server.responder.identity = "Keysight Technologies,N5222B,0,1"
        with pytest.raises(rs.HardwareError, match="not 'Ceyear,3672'"):
            vna.open()


def hislip_is_dropped(*_):
    ours, theirs = socket.socketpair()
    theirs.close()
    with ours:
        hislip.receive_exact(ours, 16)


def vxi11_is_garbled(*_):
    rpc.Unpacker(bytes(8)).unpack_replyheader()


@pytest.mark.parametrize("failure", [hislip_is_dropped, vxi11_is_garbled])
def test_each_transports_own_errors_are_recovered_from_or_named(failure, monkeypatch):
    with racked("rs-generator") as (generator, server):
        generator.open()
        with generator.emitting(2.4e9):
            resource = generator.session._resource
            resource.query = failure
        assert (generator.session.reopened, server.responder.rf_is_on) == (1, False)
        monkeypatch.setattr(type(resource), "query", failure)
        with pytest.raises(rs.HardwareError, match="failed 3 times"):
            generator.rf_off()


@pytest.mark.parametrize(
    ("address", "extra"), [("USB0::0x2A8D::0x0001::0::INSTR", "usb"), ("ASRL99::INSTR", "serial")]
)
def test_a_bus_that_needs_a_further_package_names_its_extra(address, extra, monkeypatch):
    monkeypatch.setattr(session, "find_spec", lambda name: None)
    monkeypatch.setattr("pyvisa.ResourceManager", None)
    sensor, _ = stand_in("keysight-u2000")
    sensor.session.settings = replace(sensor.settings, address=address)
    with pytest.raises(rs.HardwareError, match=rf"rfsoc-star\[{extra}\]"):
        sensor.open()


@pytest.mark.parametrize("model", GENERATORS)
@pytest.mark.parametrize(("freq_hz", "dbm"), [(90e9, -10.0), (2.4e9, -140.0)])
def test_a_generator_that_clamps_is_never_switched_on(model, freq_hz, dbm):
    with racked(model, power_dbm=dbm) as (generator, server):
        generator.open()
        with pytest.raises(rs.HardwareError, match="when asked for"), generator.emitting(freq_hz):
            pass
        assert not server.responder.probes.injected


@pytest.mark.parametrize(
    ("model", "left_with"),
    [("keysight-generator", "FREQ:MODE LIST;:POW:MODE LIST"), ("rs-generator", "IQ:STAT ON")],
)
def test_a_generator_left_modulating_gives_a_plain_tone_and_is_given_back(model, left_with):
    left_with += ";:PULM:STAT ON;:FREQ 5 GHz;:POW 20;:UNIT:POW DBUV"
    with racked(model, left_with) as (generator, server):
        before = changed(server.responder)
        generator.open()
        with generator.emitting(2400000123.0):
            pass
        generator.close()
        assert server.responder.probes.injected == [(2400000123.0, -10)]
        assert changed(server.responder) == before


@pytest.mark.parametrize("model", ["keysight-u2000", "rs-nrp"])
def test_a_sensor_left_waiting_for_a_trigger_reads_and_is_given_back(model):
    left_with = "TRIG:SOUR EXT;:INIT:CONT ON;:UNIT:POW W;:FORM REAL;:AVER:COUN 512;STAT OFF"
    left_with += ";:MRAT FAST" * (model == "keysight-u2000") + ";:TRIG:COUN 50"
    with racked(model, left_with) as (sensor, server):
        before, server.responder.probes.tone_is_on = changed(server.responder), True
        sensor.open()
        assert server.responder.value("averaging")
        assert sensor.power_dbm(2.4e9) == pytest.approx(-20, abs=1e-3)
        with pytest.raises(rs.HardwareError, match="when asked for"):
            sensor.power_dbm(90e9)
        sensor.close()
        assert changed(server.responder) == before


def test_a_spectrum_analyser_left_in_another_mode_reads_and_is_given_back():
    left_with = "INST PNOISE;:TRIG:SOUR VID;:UNIT:POW W;:FREQ:SPAN 1 MHz;:SWE:POIN 11"
    with racked("keysight-x-series", left_with) as (analyser, server):
        before, server.responder.probes.tone_is_on = changed(server.responder), True
        analyser.open()
        assert analyser.power_dbm(2.4e9) == pytest.approx(-20, abs=1e-3)
        with pytest.raises(rs.HardwareError, match="when asked for"):
            analyser.power_dbm(90e9)
        analyser.close()
        assert changed(server.responder) == before


def test_a_spectrum_analysers_level_offset_outlives_its_preset():
    with racked("keysight-x-series", "DISP:WIND:TRAC:Y:RLEV:OFFS 12.5") as (analyser, server):
        server.responder.probes.tone_is_on = True
        analyser.open()
        assert analyser.power_dbm(2.4e9) == pytest.approx(-7.5, abs=1e-3)


def test_a_switch_driver_whose_drive_is_off_says_how_to_turn_it_on():
    with racked("keysight-34980a", "ROUT:RMOD:DRIV:SOUR OFF,(@1200)") as (box, _):
        box.open()
        box.select("110", 2)
        with pytest.raises(rs.HardwareError, match=r"ROUT:RMOD:DRIV:SOUR INT,\(@1200\)"):
            box.select("120", 2)


def test_a_switch_driver_senses_each_move():
    with racked("keysight-34980a") as (box, server):
        box.open()
        box.select("110", 0)
        server.responder.probes.stuck = True
        with pytest.raises(rs.HardwareError, match=r"1103.*stuck.*verify = false"):
            box.select("110", 2)
        box.close()
        assert tell(server.responder, "ROUT:CHAN:VER? (@1101);VER? (@1103)") == "0;0"


def test_a_switch_without_indicators_can_go_unverified():
    with racked("keysight-34980a", verify=False) as (box, server):
        server.responder.has_indicators = False
        box.open()
        box.select("110", 2)
        assert server.responder.probes.positions == {"110": 2}


def test_a_modular_box_has_eight_throws_only_where_an_sp8t_is_fitted():
    with racked("minicircuits-ztm") as (box, server):
        box.open()
        box.select("SP8T:1", 7)
        assert server.responder.probes.positions == {"SP8T:1": 7}
        with pytest.raises(rs.HardwareError, match="0 - Failed"):
            box.select("SP6T:2", 7)
