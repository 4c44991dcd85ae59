"""A network analyser as its last user left it, and as it must be given back."""

import numpy as np
import pytest
from instrument_rack import changed, planted, racked, tell

import rfsoc_star as rs
from rfsoc_star.drivers.visa.models import VNAS
from rfsoc_star.drivers.visa.vna import Vna
from rfsoc_star.twin.scpi.server import Fault

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
every_model = pytest.mark.parametrize("model", VNAS)
SWEEP_HZ = np.linspace(2.3e9, 2.5e9, 5)

AWKWARD = "SENS1:SWE:TYPE LOG;POIN 77;:SENS1:AVER ON;:SENS1:BAND 10;:SOUR1:POW 7;:OUTP ON;:"
NUMBERED = "TRIG:SOUR EXT;:INIT1:CONT OFF;:FORM REAL32;:CALC1:PAR:COUN 2;:CALC1:PAR2:DEF S22;SEL"
SLOPED = "SOUR1:POW:SLOP 1.5;SLOP:STAT ON;:"
UNCOUPLED = "SOUR1:POW:PORT:COUP OFF;:SOUR1:POW:PORT2 9;:"
LEFT_WITH = {
    "keysight-pna": AWKWARD + SLOPED + "TRIG:SOUR EXT;:FORM REAL,32;:SENS1:CORR:INT OFF;"
    ":SOUR1:POW:COUP OFF;:SOUR1:POW2 9;:CALC1:PAR:EXT 'mine',S22;SEL 'mine'",
    "keysight-ena": AWKWARD + SLOPED + UNCOUPLED + NUMBERED,
    "copper-mountain": AWKWARD + SLOPED + UNCOUPLED + NUMBERED,
    "rs-znb": AWKWARD + "TRIG1:SOUR EXT;:FORM:BORD NORM;:SENS1:SWE:COUN 9;"
    ":CALC1:PAR:SDEF 'mine','S22';SEL 'Trc1'",
}


def front_panel(unit):
    """Its settings, and every channel's traces."""
    channels = {
        number: ({name: (t.to, t.source) for name, t in each.traces.items()}, each.selected)
        for number, each in unit.channels.items()
    }
    return changed(unit), channels, unit.active


def read(vna, freq_hz=SWEEP_HZ, source=1, receivers=(1, 2)):
    vna.open()
    vna.tune(list(freq_hz))
    return vna.read({f"P{source}": 1}, [f"P{port}" for port in receivers])


def truth(freq_hz=SWEEP_HZ, source=1, receivers=(1, 2)):
    return pytest.approx(np.array([planted(port, source, freq_hz) for port in receivers]))


@every_model
def test_awkward_settings_are_not_inherited_and_are_all_given_back(model):
    with racked(model, LEFT_WITH[model], ports=3) as (vna, server):
        unit = server.responder
        before = front_panel(unit)
        for source, receivers in ((1, (2,)), (2, (1, 2, 3)), (2, (1, 2, 3)), (3, (1,))):
            unit.probes.transfer = lambda *_: np.ones(5, complex)
            read(vna, SWEEP_HZ, source, receivers)  # which averaging would mix into the next
            del unit.probes.transfer
            assert read(vna, SWEEP_HZ, source, receivers) == truth(SWEEP_HZ, source, receivers)
        assert [unit.source_dbm(1, port, 2.4e9) for port in (1, 2, 3)] == [-10] * 3
        assert not unit.runs_freely(2)
        vna.close()
        assert front_panel(unit) == before
        assert not unit.rf_is_on


@every_model
@pytest.mark.parametrize("freq_hz", [[2.4e9], [2.3e9, 2.4e9, 2.45e9], [2400000001.5, 2.41e9]])
def test_any_list_of_frequencies_is_read_even_where_a_sweep_needs_two_points(model, freq_hz):
    with racked(model) as (vna, _):
        assert read(vna, freq_hz) == truth(freq_hz)


@every_model
def test_no_other_channel_sweeps_at_its_own_power(model):
    with racked(model) as (vna, server):
        swept, sweep = [], server.responder.sweep
        server.responder.sweep = lambda c: (swept.append(c), sweep(c))
        assert read(vna) == truth()
        assert swept == [1]


@pytest.mark.parametrize("model", ["keysight-pna", "rs-znb"])
def test_ports_above_nine_are_told_apart(model):
    with racked(model, ports=12) as (vna, _):
        for source in (1, 11):
            assert read(vna, SWEEP_HZ, source, range(1, 13)) == truth(
                SWEEP_HZ, source, range(1, 13)
            )


@every_model
@pytest.mark.parametrize(
    ("keys", "freq_hz", "message"),
    [
        ({}, [2.4e9, 90e9], r"FREQ:STOP to \d+ Hz when asked for 90000000000 Hz"),
        ({"power": "-90dBm"}, SWEEP_HZ, "to -60 dBm when asked for -90 dBm"),
    ],
)
def test_a_setting_that_is_clamped_stops_the_reading(model, keys, freq_hz, message):
    with racked(model, **keys) as (vna, server):
        before = front_panel(server.responder)
        with pytest.raises(rs.HardwareError, match=message):
            read(vna, freq_hz)
        vna.close()
        assert front_panel(server.responder) == before


@every_model
def test_correction_that_is_off_is_warned_of_once(model):
    with racked(model, "SENS1:CORR OFF") as (vna, _):
        with pytest.warns(UserWarning, match="channel 1 .* has correction off"):
            read(vna)
        read(vna, source=2)


@every_model
def test_a_port_that_the_calibration_leaves_out_is_named(model):
    with racked(model, ports=3) as (vna, server):
        server.responder.channels[1].calibration.ports = range(1, 3)
        assert read(vna) == truth()
        with pytest.warns(UserWarning, match=r"no calibration for S31\."):
            read(vna, receivers=(2, 3))


@every_model
def test_a_sweep_beyond_the_calibration_is_warned_of_and_does_not_cost_it(model):
    with racked(model) as (vna, server):
        with pytest.warns(UserWarning, match=r"1 GHz to 4\.5 GHz"):
            read(vna, [4e9, 5e9])
        vna.close()
        assert tell(server.responder, "SENS1:CORR?") == "1"
        assert read(vna) == truth()


@every_model
def test_the_active_channel_is_the_one_used(model):
    with racked(model) as (vna, server):
        unit = server.responder
        unit.channels[2].calibration = unit.channels[1].calibration
        tell(unit, "SENS2:FREQ:STAR 1GHz;STOP 4.5GHz;:SENS2:CORR ON;:SENS1:CORR OFF")
        unit.active = 2
        assert read(vna) == truth()
        assert unit.value("points", 1) == 201


@every_model
def test_beside_a_reference_path_it_needs_no_calibration_and_keeps_the_users(model):
    with racked(model) as (reader, server):
        vna = Vna(reader.session.settings, reader.model)
        assert np.abs(read(vna, [5e9])[1, 0]) == pytest.approx(0.9 * abs(planted(2, 1, 5e9)))
        vna.close()
        assert tell(server.responder, "SENS1:CORR?") == "1"


@pytest.mark.parametrize("model", ["keysight-pna", "rs-znb"])
def test_traces_left_by_a_killed_run_are_removed(model):
    with racked(model) as (killed, server):
        read(killed)
        vna = Vna(killed.session.settings, killed.model, calibrated=True)
        assert read(vna, receivers=(2,)) == truth(receivers=(2,))
        vna.close()
        assert list(server.responder.channels[1].traces) == ["Trc1"]


def test_settings_that_could_not_be_restored_are_kept_for_the_next_close():
    with racked("keysight-pna") as (vna, server):
        before = front_panel(server.responder)
        read(vna)
        server.faults.append(Fault("error", "FORM ASC"))
        with pytest.warns(UserWarning, match="not all put back"):
            vna.close()
        tell(server.responder, "SENS1:SWE:POIN 5")  # as if that one had been refused
        read(vna)
        vna.close()
        assert front_panel(server.responder) == before


@every_model
def test_a_bench_file_with_more_ports_than_the_analyser_is_told_so(model):
    with racked(model, ports=4) as (vna, server):
        server.responder.ports = 2
        with pytest.raises(rs.HardwareError, match="has 2 ports, but the bench file uses 4"):
            vna.open()


def test_opening_twice_sends_nothing_and_a_reading_takes_five_messages(monkeypatch):
    with racked("keysight-pna") as (vna, server):
        read(vna, receivers=(2,))
        messages, respond = [], server.responder.respond
        monkeypatch.setattr(
            server.responder, "respond", lambda text: messages.append(text) or respond(text)
        )
        vna.open()
        assert not messages
        vna.read({"P1": 1}, ["P2"])
        assert len(messages) == 5
