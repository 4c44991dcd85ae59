"""Patterns on the twin, judged by NEC-2's embedded patterns."""

import csv
import os
import signal
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import FREQ_HZ, ROOT, bench_text, db, open_twin

import rfsoc_star as rs
from rfsoc_star.bench.file.parse import parse_bench
from rfsoc_star.connect import connect
from rfsoc_star.measure.pattern import PatternPlan
from rfsoc_star.twin.scpi.server import Fault

NEC_FILE = ROOT / "sim/benches/line-8.patterns.csv"
NEC = rs.read_patterns(NEC_FILE)
TRUE_FIELD = f'patterns = "{NEC_FILE}"\n'
NO_ECHO = ('echo_span = "200 MHz"', "echo_span = 0")
# With receivers that cannot saturate, the drive stays up and little averaging is needed.
QUICK = [NO_ECHO, ('"-30dBm"', '"30dBm"'), ("= 256", "= 4")]
UNCABLED = (', "probe", ', ', "none", ')
METER = 'model = "keysight-x-series"\naddress = "TCPIP::meter.example::5025::SOCKET"\n'
COARSE = np.arange(-60, 61, 4)


def open_range(*changes, twin=TRUE_FIELD, turntable="newport-esp", quick=True, **more):
    return open_twin(turntable=turntable, twin=twin, replace=[*QUICK * quick, *changes], **more)


def truth(bench, twin, theta_deg):
    with bench.transmitting():
        incident = twin.network.port_waves("DAC_A", FREQ_HZ, returning=False)
    return NEC.fields[np.searchsorted(NEC.theta_deg, theta_deg)] @ incident


def miss_db(found, true, down_to_db=-25):
    found_db, true_db = (db(each / np.abs(each).max()) for each in (found, true))
    return np.abs(found_db - true_db)[true_db > down_to_db].max()


def columns(path):
    with Path(path).open() as table:
        rows = list(csv.DictReader(table))
    return {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}


@pytest.mark.whole
@pytest.mark.parametrize(("seed", "steer_deg"), [(4, 0), (11, -35)])
def test_the_pattern_is_within_1_db_of_the_truth_down_to_minus_25(seed, steer_deg):
    bench, twin = open_range(quick=False, real_parts=True, seed=seed)
    theta_deg = np.arange(-88, 89, 4)
    with bench:
        found = rs.measure_pattern(bench, None, theta_deg, beam_deg=(steer_deg, 0))
        true = truth(bench, twin, theta_deg)
    assert miss_db(found.field[0], true) < 1 < miss_db(found.readings[0], true)
    assert found.beam_deg[0] == pytest.approx(theta_deg[np.abs(true).argmax()], abs=2.2)
    assert -60 < found.floor_db < -44
    assert found.weights.backoff_db > 10
    assert twin.logic.hot_switches == 0


@pytest.mark.whole
def test_no_receiver_saturates_and_each_element_has_its_true_pattern():
    fewer = ("= 256", "= 16")
    bench, twin = open_range(fewer, NO_ECHO, twin=f"{TRUE_FIELD}image_filter_db = 60", quick=False)
    with bench:
        run = rs.measure_coupling(bench)
        twin.network.peak_received_dbm[:] = -np.inf
        found = rs.measure_pattern(bench, None, COARSE, elements=True, measured=run)
    assert twin.network.peak_received_dbm[6:].max() < bench.spec.saturation_dbm + 1
    true, fields = NEC.fields[np.searchsorted(NEC.theta_deg, COARSE)], found.elements.fields
    fields = fields * np.vdot(fields, true) / np.vdot(fields, fields)
    assert db(np.linalg.norm(fields - true) / np.linalg.norm(true)) < -32


@pytest.mark.whole
@pytest.mark.parametrize(("seed", "echo_db", "within_db"), [(1, 25, 4), (2, 35, 4), (0, 20, 10)])
def test_the_floor_shows_the_harm_that_the_rooms_echo_does(seed, echo_db, within_db):
    """Seed 0's comes from only 8° beside the probe, so it is much the same in every direction."""
    bench, twin = open_range(("echo_db = 50", f"echo_db = {echo_db}"), NO_ECHO[::-1], seed=seed)
    theta_deg = np.arange(-88, 89, 8)
    with bench:
        found = rs.measure_pattern(bench, None, theta_deg)
        true = truth(bench, twin, theta_deg)
    true *= np.vdot(true, found.field[0]) / np.vdot(true, true)
    harm_db = db(np.abs(found.field[0] - true).max() / np.abs(true).max())
    assert found.floor_db == pytest.approx(harm_db, abs=within_db)


def test_the_floor_shows_what_poor_switches_let_through():
    def measured(isolation_db):
        bench, _ = open_range(("isolation_db = 90", f"isolation_db = {isolation_db}"))
        with bench, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return rs.measure_pattern(bench, None, [-30, 0, 30], measured=run)

    with open_range()[0] as bench:
        run = rs.measure_coupling(bench)
    good, poor = measured(90), measured(45)
    added_db = db(np.abs(poor.readings - good.readings).max() / np.abs(good.readings).max())
    assert poor.floor_db == pytest.approx(added_db, abs=6)
    assert good.floor_db < poor.floor_db - 20


def test_a_person_turns_the_array_and_lends_the_probe_a_receiver():
    bench, twin = open_range(UNCABLED, turntable="manual")
    asked = []
    bench.parts.operator.ask = lambda r: (asked.append((r.what, twin.rf_is_on())), twin.obey(r))
    with bench:
        found = rs.measure_pattern(bench, None, COARSE)
        assert miss_db(found.field[0], truth(bench, twin, COARSE), -15) < 1
    assert asked == [(what, False) for what in ("probe", *["turntable"] * len(COARSE), "antenna")]


@pytest.mark.filterwarnings("ignore:sa reads RF")
@pytest.mark.parametrize(
    "meter", [f"[instrument.sa]\n{METER}", f"[sensor.sa]\n{METER.replace('model', 'driver')}"]
)
def test_a_meter_gives_magnitudes_and_admits_its_distance(meter):
    changes = UNCABLED, ("# calibrate = true", 'meter = "sa"')
    bench, twin = open_range(*changes, twin=TRUE_FIELD + meter)
    with bench:
        found = rs.measure_pattern(bench, None, COARSE)
        true = truth(bench, twin, COARSE)
        with pytest.raises(rs.InputError, match="need phase"):
            rs.measure_pattern(bench, None, COARSE, elements=True)
    assert not found.coherent
    error = np.abs(found.field[0]) / np.abs(found.field).max() - np.abs(true) / np.abs(true).max()
    assert found.floor_db == pytest.approx(db(np.abs(error).max()), abs=6)
    assert miss_db(found.field[0], true, -6) < 1


@pytest.mark.whole
def test_two_axes_give_the_cuts_of_a_panel():
    axes = ("phi_deg = 0  #", "axes = [1, 2]\nphi_deg = [-10, 180]  #")
    bench, twin = open_range(axes, twin="", name="panel-5x8")
    with bench:
        found = rs.measure_pattern(
            bench, None, COARSE, [0, 90], beam_deg=(20, 90), nulls=["-5@270"]
        )
        sent = twin.true_weights(tuple(range(1, 41)), FREQ_HZ)
    currents = rs.Weights(range(1, 41), sent - twin.network.s_at(FREQ_HZ) @ sent)
    true = rs.Pattern(bench.geometry, currents, FREQ_HZ).field(COARSE, [[0], [90]])
    true *= np.cos(np.radians(COARSE))
    assert miss_db(found.field, true) < 1
    assert found.beam_deg == pytest.approx((19, 90), abs=1.5)
    assert found.depths_db[0] == pytest.approx(np.interp(5, COARSE, found.level_db[1]), abs=1)


def test_a_network_analyser_reads_the_probe_on_a_port_of_its_own():
    path = ROOT / "sim/benches/adar1000.toml"
    text = path.read_text("utf-8").replace("P3 = 10", 'P3 = 10\nP4 = "probe"')
    text += "echo_db = 50\n[probe]\nposition_m = [0, 0, 0.4]\nposition_sigma_m = 0\n"
    text += '[positioner]\ndriver = "newport-esp"\naddress = "GPIB::1"\n'
    bench, twin = connect(parse_bench(text, path))
    with bench, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*saturation")
        found = rs.measure_pattern(bench, None, COARSE)
        sent = twin.true_weights(tuple(range(1, 11)), 10e9)
    currents = rs.Weights(range(1, 11), sent - twin.network.s_at(10e9) @ sent)
    true = rs.Pattern(bench.geometry, currents, 10e9).field(COARSE, 0) * np.cos(np.radians(COARSE))
    assert miss_db(found.field[0], true) < 1


def test_a_fault_of_the_turntable_is_retried_and_sensors_are_logged(tmp_path):
    bench, twin = open_range(twin='[sensor.air]\ndriver = "hwmon"\nfile = "x"\n')
    twin.servers["positioner"].faults.append(Fault("drop", "PA8."))
    with bench, pytest.warns(UserWarning, match="retry 1 of 2.*positioner"):
        rs.measure_pattern(bench, None, [0, 4, 8, 12], out=tmp_path / "run.h5")
    grid = rs.read_run(tmp_path / "run.h5").grids["pattern"]
    assert not np.isnan(grid["reading"].values).any()
    assert (grid["sensor_air_temperature_c"].values > 20).all()


def test_a_probe_that_hears_nothing_is_not_a_pattern(tmp_path):
    bench, twin = open_range()
    twin.network._probe_path = 0
    with bench, pytest.raises(rs.HardwareError, match="hears only noise"):
        rs.measure_pattern(bench, None, COARSE[::3], out=tmp_path / "run.h5")
    run = rs.read_run(tmp_path / "run.h5")
    assert (run.complete, run.pattern, "pattern" in run.grids) == (True, None, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"theta_deg": [0, 200]}, "cannot go to 200°"),
        ({"theta_deg": []}, "one angle or several"),
        ({"theta_deg": [0, np.nan]}, "cannot go to nan"),
        ({"phi_deg": 90}, "is fixed at φ = 0°"),
        ({"element": "magic"}, "the element must be"),
        ({"nulls": ["north"]}, "is not a null"),
        ({"resume": True}, "needs the run file"),
        ({"result": "loop"}, "give those too"),
        ({"weights": rs.Weights([1], [5])}, "exceed 1"),
        ({"patterns": NEC, "theta_deg": [120]}, "no cut through"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_sent(arguments, message):
    bench, twin = open_range()
    with bench:
        start_s = twin.clock.now_s
        with pytest.raises(rs.InputError, match=message):
            rs.measure_pattern(bench, **{"weights": None, "theta_deg": COARSE} | arguments)
        assert twin.clock.now_s == start_s


def test_calibration_reads_a_cabled_probe_at_broadside_and_asks_nothing():
    bench, twin = open_range(("# calibrate = true", "calibrate = true"), twin="")
    bench.parts.operator.ask = pytest.fail
    with bench:
        bench.turn(50)
        found = rs.calibrate_run(rs.measure_coupling(bench)).calibration
    ratio = found.tx / twin.network.chains(FREQ_HZ)
    assert np.std(np.angle(ratio / ratio.mean(), deg=True)) < 5


@pytest.fixture
def on_file(cli):
    Path("b.toml").write_text(bench_text(turntable="newport-esp", replace=QUICK), "utf-8")
    return cli


@pytest.mark.whole
def test_the_command_writes_tables_that_the_solvers_read(on_file):
    cli = on_file
    assert cli("nulls line-8 --null 40 --max-sidelobe -20 --out n.h5").code == 0
    line = "pattern b.toml n.h5 --theta -90:90:4 --out p.csv --elements e.csv --json"
    plan = cli(f"{line} --dry-run").json
    assert (plan["directions"], plan["points"], plan["prompts"]) == (46, 46 * 9, 0)
    assert not Path("p.csv").exists()
    found, table = cli(line).json, columns("p.csv")
    assert list(table)[:4] == ["theta_deg", "phi_deg", "re", "im"]
    assert db(table["re"] + 1j * table["im"]) == pytest.approx(table["level_db"] + found["peak_db"])
    assert found["sectors_deg"] == [[40, 40, 0]]
    assert found["depths_db"][0] < -25
    assert "echo was not measured" in found["cautions"][-1]
    assert not list(Path().glob("*partial*"))
    assert (
        cli("nulls line-8 --patterns e.csv --null 40 --json").json["model"] == "embedded patterns"
    )


@pytest.mark.whole
def test_the_dry_run_gives_the_time_that_it_takes(on_file):
    estimate_s = on_file("pattern b.toml --theta -60:60:4 --dry-run --json").json["duration_s"]
    bench, twin = connect(parse_bench(Path("b.toml").read_text("utf-8"), Path("b.toml")))
    with bench:
        rs.measure_pattern(bench, None, COARSE)
    assert estimate_s == pytest.approx(twin.clock.now_s, rel=0.25)


@pytest.mark.whole
def test_receive_only_ports_are_filled_in_and_marked(cli):
    assert cli("init b.toml --recipe separate --turntable --saturation 30dBm").code == 0
    Path("b.toml").write_text(Path("b.toml").read_text("utf-8").replace(*NO_ECHO), "utf-8")
    found = cli("pattern b.toml --theta -20:20:5 --elements e.csv --out r.h5 --json").json
    assert found["element_ports"] == [1, 2, 3, 4, 5, 6]
    assert "Port 7-8 cannot transmit" in found["cautions"][-1]
    assert columns("e.csv")["measured"].tolist() == [1] * 54 + [0] * 18
    assert cli("star r.h5 --patterns e.csv --max-gain-loss 4").code == 0


@pytest.mark.whole
def test_a_run_takes_one_pattern_and_loses_nothing_unasked(on_file):
    cli = on_file
    assert cli("measure b.toml --out r.h5").code == cli("star r.h5 --out r.h5").code == 0
    cli("pattern b.toml --theta 0 --out r.h5").refused("r.h5", "--force")
    assert cli("pattern b.toml r.h5 --theta 0,10 --out r.h5").code == 0
    assert list(rs.read_run("r.h5").results) == ["design", "pattern"]
    cli("pattern b.toml r.h5 --theta 0,20 --out r.h5").refused("r.h5", "--force")
    cli("pattern b.toml r.h5 --theta 0,20 --out r.h5 --resume").refused("other values of theta_deg")
    cli("pattern b.toml --theta 0,10 --out r.h5 --resume").refused("other weights")
    assert rs.read_run("r.h5").pattern.theta_deg.tolist() == [0, 10]
    cli("convert r.h5 e.csv --part element-patterns").refused("were not measured")
    cli("init v.toml --recipe vna-hands --turntable").refused("hybrid, direct, separate")


@pytest.mark.whole
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_kill_loses_only_the_point_in_hand(on_file, monkeypatch):
    cli, read, angles = on_file, PatternPlan.read, []
    line = "pattern b.toml --theta -60:60:4 --out p.csv"

    def counted(plan, bench, point):
        angles.append(point.where["direction"][0])
        if angles[-1] == 20 and not child:
            os.kill(os.getpid(), signal.SIGKILL)
        return read(plan, bench, point)

    monkeypatch.setattr(PatternPlan, "read", counted)
    if not (child := os.fork()):
        try:
            cli(line)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == signal.SIGKILL
    cli(line).refused("p.csv.partial.h5", "--resume")
    assert cli(f"{line} --resume").code == 0
    assert angles == list(range(20, 61, 4))
    assert cli("pattern b.toml --theta -60:60:4 --out whole.csv").code == 0
    resumed, whole = (each["re"] + 1j * each["im"] for each in map(columns, ("p.csv", "whole.csv")))
    assert db(np.abs(resumed - whole).max() / np.abs(whole).max()) < -40


def test_angles_that_miss_the_beam_are_not_taken_for_it(on_file):
    said = on_file("pattern b.toml --theta 10:40:10").out
    assert "miss the main lobe" in said
    assert "Steps of more than 5.5°" in said
    assert "miss the main lobe" in on_file("pattern b.toml --theta 20:40:4").out
    assert "miss the main lobe" not in on_file("pattern b.toml --theta -10:40:10").out
