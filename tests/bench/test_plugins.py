"""Drivers from outside the package: an installed one, registered ones, and faulty ones."""

import json
import os
import re
import subprocess
import sys
import zipfile
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
import pytest
from support import FREQ_HZ, ROOT, db, example

import rfsoc_star as rs
from rfsoc_star.bench.file.parse import tomllib
from rfsoc_star.connect import connect, read_bench
from rfsoc_star.measure.dry_run import plan_campaign

PAGE = (ROOT / "docs/how-to/add-a-device.md").read_text("utf-8")
DRIVER = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)[0]
BENCH = re.findall(r'write_text\("""(.*?)"""', PAGE, re.DOTALL)[0]
RADIO = """
[array]
positions = "line-8"
freq = "2.4GHz"
rx = "7,8"
element_power = "-10dBm"
[reader]
driver = "radio"
backend = "twin"
[router]
driver = "matrix"
[campaign]
start = "2.3GHz"
stop = "2.5GHz"
points = 3
[twin]
coupling = "line-8"
"""


class Radio(rs.Reader):
    """One tone at a time, from one transmitter to two receivers."""

    def __init__(self, retune_s=1e-3):
        self.abilities = rs.ReaderAbilities(
            sources=("TX",), receivers=("RX1", "RX2"), retune_s=retune_s, high_hz=3e9
        )

    def tune(self, freq_hz):
        self.freq_hz = freq_hz

    def read(self, drive, receivers):
        through = np.array([self.air.transfer("TX", each, self.freq_hz) for each in receivers])
        return through + 1e-5 * self.air.rng.normal(size=through.shape)

    def rf_off(self):
        self.air.rf_is_on = False


class Matrix(rs.Router):
    def __init__(self):
        reach = {"TX": range(1, 7), "RX1": [7], "RX2": [8]}
        self.abilities = rs.RouterAbilities(reach=reach, move_s=0.05, isolation_db=90)

    def join(self, placement):
        self.air.join(placement)


def give_it_the_air(driver, simulation):
    driver.air = simulation


def bench_file(text, reader=Radio, router=Matrix):
    rs.register_driver("reader", "radio", reader, give_it_the_air)
    rs.register_driver("router", "matrix", router, give_it_the_air)
    Path("bench.toml").write_text(text, "utf-8")
    return "bench.toml"


@pytest.mark.parametrize("failure", [rs.HardwareError, OSError, KeyboardInterrupt])
@pytest.mark.parametrize("verb", ["tune", "measure", "listen"])
def test_rf_goes_off_when_a_reader_fails_and_leaves_it_on(verb, failure, cli):
    def fail(*_):
        bench.parts.reader.air.rf_is_on = True
        raise failure("the radio hangs")

    bench, twin = connect(read_bench(bench_file(RADIO)))
    with bench:
        bench.tune(FREQ_HZ)
        bench.apply([1], [0], [0])
        bench.parts.reader.read = bench.parts.reader.tune = fail
        given = {"tune": [FREQ_HZ], "measure": ["7"], "listen": [7, nullcontext(), lambda: None]}
        with pytest.raises(failure, match="hangs"):
            getattr(bench, verb)(*given[verb])
        assert not twin.rf_is_on()


def test_rf_goes_off_when_a_reader_fails_to_hold_it_on(cli):
    def fail(_):
        bench.parts.reader.air.rf_is_on = True
        yield 1 / 0

    bench, twin = connect(read_bench(bench_file(RADIO)))
    with bench:
        bench.tune(FREQ_HZ)
        bench.apply([1], [0], [0])
        bench.parts.reader.transmitting = contextmanager(fail)
        with pytest.raises(ZeroDivisionError), bench.transmitting():
            pass
        assert not twin.rf_is_on()


@pytest.mark.whole
def test_the_manuals_driver_is_installed_and_closes_a_loop(tmp_path):
    project = tomllib.loads(re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)[0])["project"]
    points = "".join(
        f"[{group}]\n" + "".join(f"{name} = {target}\n" for name, target in named.items())
        for group, named in project["entry-points"].items()
    )
    wheel, info = tmp_path / "acme_beamformer-1.0-py3-none-any.whl", "acme_beamformer-1.0.dist-info"
    with zipfile.ZipFile(wheel, "w") as file:
        file.writestr("acme_beamformer.py", DRIVER)
        file.writestr(
            f"{info}/METADATA", "Metadata-Version: 2.1\nName: acme-beamformer\nVersion: 1.0"
        )
        file.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        file.writestr(f"{info}/entry_points.txt", points)
        file.writestr(f"{info}/RECORD", "")
    (tmp_path / "acme.toml").write_text(BENCH, "utf-8")
    paths = [str(tmp_path / "site"), *filter(None, [os.environ.get("PYTHONPATH")])]

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
        command = [sys.executable, "-m", *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    python("pip", "install", "--no-index", "--disable-pip-version-check", "--target", "site", wheel)
    shown = json.loads(
        python(*["rfsoc_star", "run", "acme.toml", "--out", "r.h5", "--max-steps", "150", "--json"])
    )
    run = rs.read_run(tmp_path / "r.h5")
    assert run.instruments["beamformer"] == "Acme BF-6"
    assert np.abs(run.coupling.s - example("line-8")[0].at(FREQ_HZ).s)[0, 6:, :6].max() < 0.01
    assert shown["closed_loop_db"] > max(40, shown["open_loop_db"] + 5)


@pytest.mark.parametrize(("retune_s", "moves"), [(1e-3, 6), (1.0, 18)])
def test_a_registered_reader_and_router_are_ordered_by_their_costs(retune_s, moves, cli):
    path = bench_file(RADIO.replace("[router]", f"retune_s = {retune_s}\n[router]"))
    assert rs.check_drivers(path).failed == []
    bench, _ = connect(read_bench(path))
    coupling = rs.measure_coupling(bench).coupling
    assert (
        bench.rig.moves == plan_campaign(bench.config, bench.parts, bench.geometry).switch_settings
    )
    assert bench.rig.moves == moves
    truth = example("line-8")[0].s[::5, 6:, :6]
    assert db(np.abs(coupling.s[:, 6:, :6] - truth).max() / np.abs(truth).max()) < -28


class Conjugating(Radio):
    def read(self, drive, receivers):
        return super().read(drive, receivers).conj()


class LeftOn(Radio):
    def read(self, drive, receivers):
        self.air.rf_is_on = True
        return super().read(drive, receivers)


class Transposing(Radio):
    def read(self, drive, receivers):
        return super().read(drive, receivers).T


class OffByOne(Matrix):
    def join(self, placement):
        super().join({**placement, "TX": placement.get("TX", 1) % 6 + 1})


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("parts", "check"),
    [
        ({"reader": Conjugating}, "campaign"),
        ({"reader": LeftOn}, "readings"),
        ({"reader": Transposing}, "readings"),
        ({"router": OffByOne}, "campaign"),
    ],
)
def test_the_conformance_test_fails_a_faulty_driver(parts, check, cli):
    assert rs.check_drivers(bench_file(RADIO, **parts)).failed[0].name == check


@pytest.mark.parametrize(
    ("old", "new"), [("{phase},{atten}", "{-phase % 64},{atten}"), ('{atten}"', '{atten // 2}"')]
)
@pytest.mark.whole
def test_the_conformance_test_fails_wrong_codes(old, new, cli):
    plug_in = {}
    exec(DRIVER.replace(old, new), plug_in)
    rs.register_driver("beamformer", "acme", plug_in["AcmeBeamformer"], plug_in["stand_in"])
    cli(f"check {bench_file(BENCH)} --drivers").refused("states", "from those declared")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"radio"', '"os:system"', "no reader is named 'os:system'"),
        ("[router]", "retune = 1\n[router]", r"reader\.retune is not a known key; did you mean"),
        ('stop = "2.5GHz"', 'stop = "4GHz"', "the reader covers 0 Hz to 3 GHz, not 4 GHz"),
        ("[twin]", "[receive]\nRX1 = 7\n[twin]", "declares its own wiring"),
        ('rx = "7,8"', 'rx = "6,8"', "add port 6"),
    ],
)
def test_a_mistake_about_a_driver_is_named(old, new, message, cli):
    with pytest.raises(rs.InputError, match=message):
        read_bench(bench_file(RADIO.replace(old, new)))


def test_a_driver_with_no_stand_in_never_runs_on_the_twin(cli):
    rs.register_driver("reader", "unsimulated", Radio)
    cli(f"check {bench_file(RADIO.replace('radio', 'unsimulated'))}").refused("has no stand-in")


def test_a_class_that_fills_no_role_is_refused(cli):
    with pytest.raises(rs.InputError, match=r"subclass rfsoc_star\.Router"):
        read_bench(bench_file(RADIO, router=object))


def test_no_code_tests_a_devices_type():
    devices = "Reader|Router|Beamformer|Board|Vna|Sensor|Generator|Analyser|Switch|Instrument|Model"
    devices += "|Meter|Positioner|Turntable"
    tested = re.compile(rf"is(instance|subclass)\([^\n]*({devices})")
    files = (ROOT / "rfsoc_star").rglob("*.py")
    assert [file.name for file in files if tested.search(file.read_text("utf-8"))] == []
