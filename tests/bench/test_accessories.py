"""Sensors and positioners: the package's own, registered ones, and faulty ones."""

from io import StringIO

import numpy as np
import pytest
from support import bench_text, open_lab, open_twin

import rfsoc_star as rs
from rfsoc_star.bench.turntable import turning_cost
from rfsoc_star.drivers.positioners.newport import NewportEsp
from rfsoc_star.drivers.switches.operator import ask_at_console
from rfsoc_star.drivers.thermometer import Hwmon
from rfsoc_star.twin.scpi.server import Fault

SENSORS = """
[sensor.air]
driver = "hwmon"
file = "nowhere/temp1_input"
[sensor.meter]
driver = "keysight-u2000"
address = "TCPIP::meter.example::5025::SOCKET"
"""
TWO_AXES = [("phi_deg = 0  #", "axes = [2, -1]\nphi_deg = [-10, 180]  #")]


class Gauge(rs.Sensor):
    def __init__(self):
        self.abilities = rs.SensorAbilities({"humidity": "%"})
        self.answer, self.calls = {"humidity": 40}, []

    def open(self):
        self.calls.append("open")

    def close(self):
        self.calls.append("close")

    def read(self, freq_hz):
        self.calls.append(freq_hz)
        if isinstance(self.answer, Exception):
            raise self.answer
        return self.answer


def open_gauge():
    rs.register_driver("sensor", "gauge", Gauge, lambda *_: None)
    return open_twin(twin='[sensor.damp]\ndriver = "gauge"\n')


def failures(tmp_path, **arguments):
    (path := tmp_path / "bench.toml").write_text(bench_text(**arguments), "utf-8")
    return {each.name: each.detail for each in rs.check_drivers(path).failed}


def test_a_sensor_is_opened_when_used_told_the_frequency_and_reopened_after_a_fault():
    bench, _ = open_gauge()
    with bench:
        calls = bench.parts.sensors["damp"].calls
        assert calls == []
        bench.tune(2.35e9)
        assert bench.sense("damp") == {"humidity": 40.0}
        bench.restart()
        with pytest.raises(rs.InputError, match="did you mean damp"):
            bench.sense("dampp")
    assert calls == ["open", 2.35e9, "close", "open", "close"]


@pytest.mark.parametrize(
    "answer", [{}, {"humidity": np.nan}, {"humidity": "wet"}, 40, KeyError("x"), OSError("gone")]
)
def test_a_sensor_that_fails_is_named_and_rf_goes_off(answer):
    bench, twin = open_gauge()
    with bench:
        bench.parts.sensors["damp"].answer = answer
        bench.tune(2.4e9)
        bench.apply([1], [0], [0])
        with bench.transmitting():
            with pytest.raises(rs.HardwareError, match=r"^sensor damp: "):
                bench.sense("damp")
            assert not twin.rf_is_on()


def test_the_twin_has_a_thermometer_that_warms_and_a_meter_that_follows_the_codes():
    bench, twin = open_twin(twin=SENSORS)
    with bench:
        assert list(bench.config.sensors) == list(bench.parts.sensors) == ["air", "meter"]
        cold = bench.sense("air")["temperature_c"]
        bench.sleep(3600)
        assert bench.sense("air")["temperature_c"] > cold + 5
        bench.tune(2.4e9)
        levels = []
        for atten in (0, 20):
            bench.apply([1], [0], [atten])
            assert bench.sense("meter")["power_dbm"] < -60
            assert not twin.rf_is_on()
            with bench.transmitting():
                levels.append(bench.sense("meter")["power_dbm"])
        assert levels[0] - levels[1] == pytest.approx(10, abs=1)


def test_the_meters_among_the_instruments_are_sensors_too():
    with open_lab()[0] as bench:
        assert bench.config.sensors == {}
        jobs = sorted(each.model.job for each in bench.parts.sensors.values())
        assert jobs == ["analyser", "sensor"]


def test_a_thermometer_file_is_read_in_thousandths_and_its_other_content_is_not_shown(tmp_path):
    (file := tmp_path / "temp1_input").write_text("-5125\n")
    assert Hwmon(file=str(file)).read(0) == {"temperature_c": -5.125}
    file.write_text("private")
    with pytest.raises(rs.HardwareError, match=r"holds no temperature$"):
        Hwmon(file=str(file)).read(0)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[sensor.air]", "[sensor.reader]", "sensor.reader: choose another name"),
        ("[sensor.air]", "[sensor]", r"such as \[sensor.oven\]"),
        ('"hwmon"', '"hwmno"', "sensor.air.driver: no sensor is named 'hwmno' .did you mean hwmon"),
        ('\nfile = "no', '\nfiel = "no', "sensor.air.fiel is not a known key"),
        ("[-180, 180]", "[90, -90]", "theta_deg is the lowest and highest angle"),
        ("[-180, 180]", '"wide"', "theta_deg is the lowest and highest angle"),
        ("phi_deg = 0  #", "phi_deg = [0, 90]  #", "another for φ"),
        ("speed_deg_s = 10", "speed_deg_s = 0", "speed_deg_s must be above zero"),
        ("# calibrate = true", 'meter = "meter"', "with no meter"),
    ],
)
def test_a_mistake_in_the_new_tables_is_named(old, new, message):
    with pytest.raises(rs.InputError, match=message):
        open_twin(turntable="newport-esp", twin=SENSORS, replace=[(old, new)])


def test_a_switch_may_still_be_named_probe():
    with open_twin(replace=[("a1_1", "probe")])[0] as bench:
        assert bench.wiring.probe_receiver is None


@pytest.mark.parametrize(("overshoot", "miss_deg"), [(2, 0), (0, 0.5)])
def test_backlash_is_taken_up_from_either_side(overshoot, miss_deg):
    change = [("overshoot_deg = 2", f"overshoot_deg = {overshoot}")]
    bench, twin = open_twin(turntable="newport-esp", replace=change)
    with bench:
        for theta_deg in (10, 40, 25):
            assert bench.turn(theta_deg) == (theta_deg, 0)
        assert twin.turntable.array_deg() == pytest.approx([25 + miss_deg, 0], abs=0.01)
        assert twin.logic.hot_switches == 0


def test_the_cost_of_turning_is_the_time_that_it_takes():
    bench, twin = open_twin(turntable="newport-esp", replace=TWO_AXES)
    stops = [(-30, 0), (30, 0), (30, 0), (-30, 90), (0, 45)]
    with bench:
        start_s = twin.clock.now_s
        for angles in stops:
            bench.turn(*angles)
        cost = turning_cost(bench.positioner.abilities, stops)
        assert cost.seconds == pytest.approx(twin.clock.now_s - start_s, rel=0.03)


def test_nothing_moves_beyond_the_travel_or_under_rf():
    bench, twin = open_twin(turntable="newport-esp")
    with bench:
        for angles, message in (
            ((181,), "turns θ from -180° to 180°"),
            ((np.nan,), "cannot go to nan"),
            ((10, 90), "is fixed at φ = 0°"),
        ):
            with pytest.raises(rs.InputError, match=message):
                bench.turn(*angles)
        bench.tune(2.4e9)
        with bench.transmitting(), pytest.raises(rs.HardwareError, match="while RF is on"):
            bench.turn(10)
        assert not twin.turntable.motor_deg().any()
    with open_twin()[0] as bench, pytest.raises(rs.InputError, match="init --turntable"):
        bench.turn(0)


@pytest.mark.parametrize("fault", [KeyboardInterrupt, rs.HardwareError])
def test_the_motor_stops_when_a_move_fails_and_the_next_move_works(fault, monkeypatch):
    bench, twin = open_twin(turntable="newport-esp")

    def interrupted(seconds):
        monkeypatch.undo()
        twin.clock.sleep(1)
        raise KeyboardInterrupt

    with bench:
        bench.turn(0)
        if fault is KeyboardInterrupt:
            monkeypatch.setattr(twin.clock, "sleep", interrupted)
        else:
            twin.servers["positioner"].faults.append(Fault("drop", "MD?"))
        with pytest.raises(fault):
            bench.turn(90)
        twin.clock.sleep(60)
        assert twin.turntable.motor_deg()[0] < 11
        assert bench.turn(90) == (90, 0)


@pytest.mark.parametrize(
    ("verb", "answer", "message"),
    [
        ("is_moving", True, "has not reached"),
        ("position", (3.0, 0.0), "it stopped at θ = 3°"),
        ("position", 3.0, "must give θ and φ"),
    ],
)
def test_a_positioner_that_does_not_arrive_is_a_hardware_error(verb, answer, message, monkeypatch):
    monkeypatch.setattr(NewportEsp, verb, lambda _: answer)
    bench, _ = open_twin(turntable="newport-esp")
    with bench, pytest.raises(rs.HardwareError, match=f"^positioner: .*{message}"):
        bench.turn(10)


def test_the_controllers_own_refusal_is_passed_on():
    bench, _ = open_twin(turntable="newport-esp", replace=[("_s = 10", "_s = 99")])
    with bench, pytest.raises(rs.HardwareError, match="110 MAXIMUM VELOCITY EXCEEDED after 1VA99"):
        bench.turn(10)


def test_a_person_is_asked_once_for_each_angle_with_rf_off(monkeypatch):
    bench, twin = open_twin(turntable="manual")
    asked = []
    bench.parts.operator.ask = lambda request: asked.append((request.text, twin.rf_is_on()))
    with bench:
        for theta_deg in (20, 20, -5):
            assert bench.turn(theta_deg) == (theta_deg, 0)
        assert asked == [(f"Turn the array to θ = {n}°, and stand clear.", False) for n in (20, -5)]
        bench.parts.operator.ask = ask_at_console
        monkeypatch.setattr("sys.stdin", StringIO())
        with pytest.raises(rs.InputError, match="nobody is at the terminal"):
            bench.turn(0)


def test_a_campaign_on_a_turntable_bench_asks_nothing_and_leaves_the_turntable_alone():
    bench, _ = open_twin(turntable="manual")
    bench.parts.operator.ask = pytest.fail
    with bench:
        run = rs.measure_coupling(bench)
    assert run.complete
    assert run.probe is None


@pytest.mark.whole
@pytest.mark.parametrize(("driver", "changes"), [("manual", []), ("newport-esp", TWO_AXES)])
def test_the_packages_own_drivers_conform(driver, changes, tmp_path):
    sensors = f'{SENSORS}[sensor.sa]\ndriver = "keysight-x-series"\naddress = "GPIB::18"\n'
    assert failures(tmp_path, turntable=driver, twin=sensors, replace=changes) == {}


@pytest.mark.whole
@pytest.mark.parametrize(
    ("change", "failed"),
    [
        (("overshoot_deg = 2", "overshoot_deg = 0.1"), {"pointing", "positioner"}),
        (("echo_db = 50", 'turntable_settle = "5s"'), {"pointing", "positioner"}),
    ],
)
def test_backlash_and_swinging_that_are_not_allowed_for_are_found(change, failed, tmp_path):
    assert failures(tmp_path, turntable="newport-esp", replace=[change]).keys() == failed


@pytest.mark.whole
def test_a_wrong_unit_a_reversed_axis_and_a_deaf_stop_are_found(tmp_path, monkeypatch):
    turn, motor_deg, read = rs.Simulation.turn, rs.Simulation.motor_deg, Hwmon.read
    monkeypatch.setattr(rs.Simulation, "turn", lambda it, theta, *rest: turn(it, -theta, *rest))
    monkeypatch.setattr(rs.Simulation, "motor_deg", lambda it: (-motor_deg(it)[0], 0.0))
    monkeypatch.setattr(Hwmon, "read", lambda *at: {k: 273 + v for k, v in read(*at).items()})
    found = failures(tmp_path, turntable="newport-esp", twin=SENSORS)
    assert found.keys() == {"air's readings", "pointing", "positioner"}
    assert "+x side toward the probe" in found["positioner"]
    monkeypatch.undo()
    monkeypatch.setattr(NewportEsp, "stop", lambda _: None)
    assert failures(tmp_path, turntable="newport-esp").keys() == {"stopping"}
