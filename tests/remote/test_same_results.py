"""On the twin, a remote bench gives what a local one gives, to the last bit."""

import json
import shutil
from pathlib import Path

import click
import numpy as np
import pytest
from support import FREQ_HZ, LAB, ROOT, SWEEP, WAVELENGTH_M, bench_text, example

import rfsoc_star as rs
from rfsoc_star.cli.group import cli as commands

pytestmark = pytest.mark.whole
INSTRUMENTS = [f"instrument.{name}" for name in ("box", "vna", "analyser", "sensor", "generator")]


def write(text, on_pc=()):
    Path("bench.toml").write_text(f"{text}\n[remote]\non_pc = {json.dumps(on_pc)}\n", "utf-8")
    return "bench.toml"


def both(job, **how):
    """What `job` gives on a local bench, and on a remote one."""
    for remote in ("", "board"):
        with rs.open_bench("bench.toml", remote=remote, **how) as bench:
            yield job(bench), bench.monotonic(), bench.identities


def assert_same_runs(local, remote):
    assert local[1:] == remote[1:]
    np.testing.assert_array_equal(local[0].coupling.s, remote[0].coupling.s)
    assert local[0].levels == remote[0].levels
    if local[0].loop:
        assert local[0].loop.closed_loop_db == remote[0].loop.closed_loop_db > 20
        np.testing.assert_array_equal(local[0].loop.weights.values, remote[0].loop.weights.values)


def assert_same_output(cli, line):
    local, remote = (cli(f"{line} --json --force {how}").json for how in ("", "--remote board"))
    assert local | {"created": 0} == remote | {"created": 0}
    return local


@pytest.mark.parametrize(
    "bench",
    [
        {"real_parts": True, "twin": 'step_time = "20ms"\n'},
        {"bandwidth_hz": 20e6},
        {"bandwidth_hz": 20e6, "overlay": "wideband"},
    ],
    ids=["a tone", "a band", "the sequencer"],
)
def test_a_closed_loop(board, bench):
    board()
    write(bench_text(max_gain_loss_db=4.0, **bench))
    assert_same_runs(*both(lambda opened: rs.run_star(opened, max_steps=40), seed=5))


@pytest.mark.parametrize("bench", [{"real_parts": True}, {"bandwidth_hz": 20e6}])
def test_a_step_takes_one_round_trip_and_a_little(board, bench):
    board()
    with rs.open_bench(write(bench_text(**bench)), remote="board") as opened:
        measured, before = rs.measure_coupling(opened), opened.link.round_trips
        steps = len(rs.run_star(opened, measured=measured, max_steps=60).loop.steps)
        assert 30 < steps <= opened.link.round_trips - before < 1.5 * steps


@pytest.mark.parametrize("on_pc", [[], INSTRUMENTS], ids=["on the board", "on the PC"])
def test_instruments_on_either_side(board, cli, on_pc):
    board()
    write(LAB.read_text("utf-8"), on_pc)
    assert_same_runs(*both(rs.measure_coupling))
    assert_same_runs(*both(rs.measure_coupling, measure_with="vna"))
    checks = assert_same_output(cli, "check bench.toml")["checks"]
    assert [each["status"] for each in checks[-5:]] == ["passed"] * 5


@pytest.mark.parametrize("on_pc", [[], ["beamformer"], ["reader", "beamformer"]], ids=str)
def test_plug_ins_on_either_side(board, on_pc):
    board()
    for name in ("x-band-10.positions.csv", "x-band-10.s10p"):
        shutil.copy(ROOT / "sim/benches" / name, name)
    write((ROOT / "sim/benches/adar1000.toml").read_text("utf-8"), on_pc)
    assert_same_runs(*both(lambda bench: rs.run_star(bench, max_steps=20)))


@pytest.mark.parametrize("on_pc", [[], ["reader"]], ids=str)
def test_a_person_who_moves_a_librevnas_cables(board, cli, on_pc):
    board()
    assert cli("init vna.toml --recipe vna-hands --vna librevna --coupling line-4").code == 0
    write(Path("vna.toml").read_text("utf-8"), on_pc)
    assert_same_runs(*both(rs.measure_coupling))


RANGE = """
[probe]
position_m = [0, 0, 2]
meter = "meter"
[sensor.meter]
driver = "keysight-u2000"
address = "TCPIP::meter.example::5025::SOCKET"
[sensor.oven]
driver = "hwmon"
file = "/sys/class/hwmon/hwmon0/temp1_input"
[positioner]
"""


@pytest.mark.parametrize("on_pc", [[], ["positioner", "sensor.meter", "sensor.oven"]], ids=len)
@pytest.mark.parametrize(
    "positioner",
    ['driver = "manual"', 'driver = "newport-esp"\naddress = "TCPIP::esp.example::5025::SOCKET"'],
    ids=["by hand", "motorised"],
)
def test_sensors_and_a_turntable_on_either_side(board, on_pc, positioner):
    board()
    write(bench_text() + RANGE + positioner, on_pc)

    def job(bench):
        bench.tune(FREQ_HZ)
        bench.apply("1-6", [0] * 6, [0] * 6)
        found = []
        for theta_deg in (0, 15):
            angles = bench.turn(theta_deg)
            with bench.transmitting():
                found.append((angles, bench.sense("meter"), bench.sense("oven")))
        return found

    local, remote = both(job)
    assert local == remote
    assert local[0][0][1] != local[0][1][1]


def test_a_pattern_and_a_twin_that_radiates_the_users_own_fields(board, cli):
    board()
    assert cli("init bench.toml --coupling line-8 --turntable").code == 0
    assert cli("nulls line-8 --null 40 --out nulls.h5").code == 0
    x_m, theta_deg = example("line-8")[1].positions_m[:, 0], np.arange(-90, 91, 5)
    fields = np.exp(2j * np.pi / WAVELENGTH_M * np.outer(x_m, np.sin(np.radians(theta_deg))))
    rows = [f"{n + 1},{theta_deg[k]},0,{f.real},{f.imag}" for (n, k), f in np.ndenumerate(fields)]
    Path("elements.csv").write_text("\n".join(["port,theta_deg,phi_deg,re,im", *rows]), "utf-8")
    text = Path("bench.toml").read_text("utf-8")
    write(text.replace("[twin]", '[twin]\npatterns = "elements.csv"\n'), ["positioner"])
    assert_same_output(cli, "pattern bench.toml nulls.h5 --theta -60:60:30 --out pattern.csv")


def test_every_command_with_the_users_own_files(board, cli):
    board()
    rs.write_coupling("array.s8p", example("line-8")[0])
    rs.write_positions("xy.csv", example("line-8")[1])
    own = [('ons = "line-8"', 'ons = "xy.csv"'), ('ing = "line-8"', 'ing = "array.s8p"')]
    write(bench_text(replace=[*own, *SWEEP]))
    assert_same_output(cli, "measure bench.toml --out run.h5")
    assert_same_output(cli, "run bench.toml --measured run.h5 --max-steps 20 --out loop.h5")
    assert_same_output(cli, "apply bench.toml loop.h5 --hold 1s")
    assert_same_output(cli, "online bench.toml loop.h5 --measured run.h5 --duration 3s")


def test_a_pattern(board, cli):
    board()
    write(bench_text(turntable="newport-esp", saturation_dbm=30.0, replace=[('"200 MHz"', "0")]))
    assert_same_output(cli, "pattern bench.toml --theta -30:30:15")


def test_a_refined_null_and_a_verified_calibration(board, cli):
    board()
    quick = [('"200 MHz"', "0"), ("max_averages = 256", "max_averages = 2")]
    write(bench_text(turntable="newport-esp", saturation_dbm=30.0, replace=quick))
    assert_same_output(cli, "run bench.toml --null 40 --max-steps 50 --out nulls.h5")
    assert_same_output(cli, "verify bench.toml --angles -30:30:10 --out verified.h5")


def test_the_wideband_recorder(board, cli):
    board()
    shutil.copy(ROOT / "notebooks/link.toml", "bench.toml")

    def job(bench):
        return rs.measure_link(bench, rs.run_star(bench, max_steps=20))

    (local, *_), (remote, *_) = both(job)
    np.testing.assert_array_equal(local.symbols, remote.symbols)
    assert_same_output(cli, "wideband bench.toml --bandwidth 10MHz --max-steps 10 --out spectra.h5")


def test_the_check_file_has_the_boards_readings_and_software(board, cli):
    board()
    write(bench_text(overlay="wideband", twin='stuck = "a1_1"\n'))
    files = []
    for how in ("", "--remote board"):
        cli(f"check bench.toml --out check.json {how}").refused("failed. First")
        files.append(json.loads(Path("check.json").read_text("utf-8"))["checks"])
    agent = files[1][0]["readings"].pop(0)
    assert (agent["what"], agent["packages"]["numpy"]) == ("agent", np.__version__)
    for check in (*files[0], *files[1]):
        check["readings"] = [each for each in check["readings"] if each["what"] != "traceback"]
    assert files[0] == files[1]


def test_every_command_that_opens_a_bench_takes_the_option():
    def has(command, name, kind):
        return any(each.name == name and isinstance(each, kind) for each in command.params)

    every = commands.commands.items()
    with_bench = {name for name, command in every if has(command, "bench", click.Argument)}
    with_option = {name for name, command in every if has(command, "remote", click.Option)}
    assert with_bench - with_option == {"init", "serve"}
    modules = (ROOT / "rfsoc_star/cli").glob("*.py")  # any other would ignore the option
    assert [each.name for each in modules if "open_bench" in each.read_text("utf-8")] == [
        "opening.py"
    ]


def test_the_bench_file_names_the_host_and_an_argument_replaces_it(board):
    made = board()
    Path("bench.toml").write_text(bench_text() + '[remote]\nhost = "board"\n', "utf-8")
    with rs.open_bench("bench.toml", remote=""):
        assert not (made.folder / "pid").exists()
    with rs.open_bench("bench.toml") as bench:
        bench.tune(FREQ_HZ)
        assert made.agent
    with pytest.raises(rs.HardwareError, match="closed; open it again"):
        bench.tune(FREQ_HZ)
    bench.rf_off()
    assert not bench.rf_may_be_on


def test_a_receive_beamformer(board, cli):
    board()
    cli("init --recipe receive-beam --coupling line-8 --max-gain-loss 4")
    write(Path("bench.toml").read_text("utf-8").replace("averages = 32", "averages = 2"))
    local, remote = both(lambda opened: rs.run_star(opened, max_steps=40))
    assert_same_runs(local, remote)
    np.testing.assert_array_equal(local[0].loop.rx.phase_codes, remote[0].loop.rx.phase_codes)
