"""The LibreVNA's driver over a loopback imitation of LibreVNA-GUI."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from support import db, example

import rfsoc_star as rs
from rfsoc_star.drivers.librevna import LibreVna
from rfsoc_star.twin.scpi.librevna import Gui
from rfsoc_star.twin.scpi.server import Fault, LineResponder, Server

TONES_HZ = [1e9, 1.1e9, 1.2e9]


class Delay:
    """A `Simulation` of a cable that passes more one way than the other."""

    def __init__(self):
        self.rng, self.sleep, self.gain = np.random.default_rng(0), float, 1.0

    def transfer(self, source, receiver, freq_hz):
        size = {"P1P1": 0.1, "P1P2": 0.5, "P2P1": 0.3, "P2P2": 0.2}[source + receiver]
        return self.gain * size * np.exp(-2j * np.pi * 1.3e-9 * np.asarray(freq_hz))


class Desk:
    def __init__(self, undo):
        self.cable, self._undo = Delay(), undo
        self.gui = Gui(self.cable, "20AB")
        self.server = Server(LineResponder(self.gui.respond))
        undo.callback(self.server.stop)

    def open(self, **keys):
        vna = LibreVna(address=self.server.address, **keys)
        self._undo.callback(vna.close)
        vna.open()
        vna.tune(TONES_HZ)
        return vna

    def reads_truly(self, vna, freq_hz=TONES_HZ):
        truth = [self.cable.transfer("P1", each, freq_hz) for each in ("P2", "P1")]
        read = vna.read({"P1": 1}, ["P2", "P1"])
        return not self.cable.rf_is_on and read == pytest.approx(np.array(truth), rel=0.02)


@pytest.fixture
def desk():
    with ExitStack() as undo:
        yield Desk(undo)


def test_the_recipe_conforms_and_measures_4_ports_at_201_points(cli):
    assert cli("init --recipe vna-hands --vna librevna --sweep 2.3GHz:2.5GHz:201 b.toml").code == 0
    assert rs.check_drivers("b.toml").failed == []
    assert cli("measure b.toml --out run.h5").code == 0
    measured = rs.read_coupling("run.h5")
    truth = np.array([example("line-4")[0].at(f).s[0] for f in measured.freq_hz])
    assert truth.shape == (201, 4, 4)
    error = measured.s - truth
    assert db(error / truth).max() < -26


def test_init_writes_a_hardware_address_and_keeps_to_the_band(cli):
    init = "init --recipe vna-hands --vna librevna"
    assert cli(f"{init} --address TCPIP::127.0.0.1::19542::SOCKET b.toml").code == 0
    assert 'backend = "hardware"' in Path("b.toml").read_text("utf-8")
    cli(f"{init} --sweep 2GHz:7GHz:11 c.toml").refused("100 kHz to 6 GHz")


@pytest.mark.parametrize(
    "freq_hz",
    [[2.4e9], [100e3], [6e9], [2.4e9, 2.4e9 + 0.3], [1e9, 1.5e9, 2e9, 2.0000005e9, 5e9]],
)
def test_one_frequency_and_uneven_lists_are_read(desk, freq_hz):
    vna = desk.open()
    vna.tune(freq_hz)
    assert desk.reads_truly(vna, freq_hz)


def test_the_stand_in_corrects_a_zero_span_with_the_calibrations_first_point(desk):
    desk.gui.respond("VNA:FREQ:START 2.4e9;STOP 2.4e9;*OPC?")
    _, *parts = desk.gui.respond("VNA:TRAC:DATA? S21")[1:].split("]")[0].split(",")
    turn = complex(*map(float, parts)) / desk.cable.transfer("P1", "P2", 2.4e9)
    assert abs(np.angle(turn, deg=True)) > 45


@pytest.mark.parametrize("freq_hz", [[2.4e9], TONES_HZ])
def test_the_users_deembedding_applies_and_may_not_change(desk, freq_hz):
    desk.gui.deembedded_s = 1.3e-9  # all of the cable
    vna = desk.open()
    vna.tune(freq_hz)
    assert vna.read({"P1": 1}, ["P2"]) == pytest.approx(0.5, rel=0.02)
    assert vna.read({"P2": 1}, ["P2"]) == pytest.approx(0.2, rel=0.02)
    desk.gui.deembedded_s = 0
    with pytest.raises(rs.HardwareError, match="de-embedding turned off"):
        vna.read({"P1": 1}, ["P2"])
    assert not desk.cable.rf_is_on


@pytest.mark.parametrize(
    ("firmware", "seconds"), [("missing", 0.05), ("missing", 0.8), ("1.5.0", 0.05)]
)
def test_a_unit_just_connected_is_given_time_to_describe_itself(desk, firmware, seconds):
    desk.gui.respond("DEV:DISC")
    vars(desk.gui).update(
        firmware=firmware, describing_s=seconds, calibration="None", default_calibration="SOLT_12"
    )
    assert desk.open().identity == "LibreVNA 20AB, firmware 1.6.5, calibration SOLT_12"


def test_a_unit_that_never_describes_itself_is_refused(desk):
    desk.gui.firmware = "missing"
    with pytest.raises(rs.HardwareError, match="no answer from its device"):
        desk.open(timeout="0.5s")


def test_connecting_does_not_start_a_generator_that_was_left_selected(desk):
    desk.gui.respond("DEV:MODE GEN;:DEV:DISC")
    was_on = []
    desk.server.responder = LineResponder(
        lambda line: (desk.gui.respond(line), was_on.append(desk.cable.rf_is_on))[0]
    )
    desk.open()
    assert not any(was_on)


def test_it_takes_over_from_whatever_was_left(desk):
    desk.gui.respond("DEV:MODE GEN;:VNA:SWEEPTYPE LOG;:DEV:DISC")
    vna = desk.open(serial="20ab")
    assert not desk.cable.rf_is_on
    assert vna.identity == "LibreVNA 20AB, firmware 1.6.5, calibration SOLT_12"
    assert desk.reads_truly(vna)


def test_a_finished_sweep_is_never_read_again(desk):
    vna = desk.open()
    assert desk.reads_truly(vna)
    desk.gui.respond("VNA:FREQ:STOP 3e9;:VNA:ACQ:SINGLE TRUE;*OPC?")
    desk.cable.gain = -0.5
    assert desk.reads_truly(vna)


@pytest.mark.parametrize(
    ("keys", "state", "phrase"),
    [
        ({"power": "3dBm"}, {}, "-40 to 0 dBm"),
        ({"bandwidth": "1MHz"}, {}, "reader.bandwidth"),
        ({"serial": "99"}, {}, "the device 99"),
        ({}, {"plugged_in": False}, "USB cable"),
        ({}, {"calibration": "None"}, "calibrated = false"),
        ({}, {"calibration": "SOLT_1"}, "no calibration"),
        ({}, {"calibration": "OSL_12"}, "no calibration"),
    ],
)
def test_opening_refuses_with_rf_off(desk, keys, state, phrase):
    vars(desk.gui).update(state)
    with pytest.raises(rs.HardwareError, match=phrase):
        desk.open(**keys)
    assert not desk.cable.rf_is_on


def test_raw_readings_can_be_asked_for(desk):
    desk.gui.calibration = "None"
    assert desk.open(calibrated=False).identity.endswith("calibration None")


@pytest.mark.parametrize(
    ("part", "name", "value", "phrase"),
    [
        ("gui", "stalled", True, "waiting for the sweep"),
        ("gui", "unlocked", True, "lock"),
        ("gui", "plugged_in", False, "lost its device"),
        ("gui", "calibration", "None", "changed its calibration"),
        ("cable", "gain", 10.0, "overloaded"),
    ],
)
def test_a_fault_leaves_rf_off_and_passes(desk, part, name, value, phrase):
    vna, part = desk.open(), getattr(desk, part)
    sound = getattr(part, name)
    setattr(part, name, value)
    vna.link.timeout_s = 0.5 if name == "stalled" else 3
    with pytest.raises(rs.HardwareError, match=phrase):
        vna.read({"P1": 1}, ["P2"])
    setattr(part, name, sound)
    assert desk.gui.respond("VNA:ACQ:RUN?") == "FALSE"
    assert desk.reads_truly(vna)


@pytest.mark.parametrize("when", ["*OPC?", "ACQ:FIN?", "TRAC:DATA?"])
def test_a_dropped_connection_leaves_rf_off(desk, when):
    vna = desk.open()
    desk.server.faults.append(Fault("drop", when))
    with pytest.raises(rs.HardwareError, match="LibreVNA-GUI is running"):
        vna.read({"P1": 1}, ["P2"])
    assert not desk.cable.rf_is_on
    assert desk.reads_truly(vna)


def test_a_clipped_sweep_and_a_deleted_trace_are_noticed(desk):
    vna = desk.open()
    vna.tune([5e9, 7e9])
    with pytest.raises(rs.HardwareError, match="STOP to 6000000000 when asked for 7000000000"):
        vna.read({"P1": 1}, ["P2"])
    vna.tune(TONES_HZ)
    desk.gui.respond("VNA:TRAC:DEL rfsoc_star_S21")
    with pytest.raises(rs.HardwareError, match="refused part of"):
        vna.read({"P1": 1}, ["P2"])


def test_another_instrument_is_only_asked_who_it_is(desk):
    heard = []
    desk.server.responder = LineResponder(lambda line: heard.append(line) or "Acme,Scope,1,1")
    with pytest.raises(rs.HardwareError, match="says it is 'Acme"):
        desk.open()
    assert heard == ["*CLS;*IDN?"]


@pytest.mark.parametrize(
    "nonsense",
    ["SYST:ERR?", "VNA:FREQU:START 1e9", "VNA:FREQ:START 1GHz", "VNA:FREQ:START -1",
     "VNA:ACQ:SINGLE", "VNA:ACQ:SINGLE YES", "VNA:TRAC:DATA? S31", "VNA:ACQ:STOP;VNA:ACQ:STOP"],
)  # fmt: skip
def test_the_stand_in_refuses_nonsense_in_silence(nonsense):
    gui = Gui(Delay(), "20AB")
    assert gui.respond(nonsense) is None
    assert gui.respond("*ESR?;*ESR?") == "32\n0"


@pytest.mark.parametrize(
    "keys",
    [{"address": "TCPIP::vna.example::INSTR"}, {"address": 5}, {"ports": 4}, {"ports": True},
     {"serial": "1;*RST"}, {"calibrated": "no"}, {"bandwidth": "0Hz"}, {"power": "loud"}],
)  # fmt: skip
def test_wrong_keys_are_refused(keys):
    with pytest.raises(rs.InputError):
        LibreVna(**{"address": "TCPIP::vna.example::19542::SOCKET"} | keys)
