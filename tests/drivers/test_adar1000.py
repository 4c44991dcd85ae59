"""The ADAR1000's driver over its stand-in, and over the real pyadi-iio where that is installed."""

import importlib.util
import inspect
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from support import ROOT, db, example, index, judge

import rfsoc_star as rs
from rfsoc_star.bench.file.parse import parse_bench
from rfsoc_star.connect import connect
from rfsoc_star.drivers.beamformers.adar1000 import Adar1000
from rfsoc_star.twin.adar1000 import stand_in
from rfsoc_star.twin.adar1000.context import Chip

BENCH = ROOT / "sim/benches/adar1000.toml"
CHIPS = {"BEAM0": [3, 4, 1, 2], "BEAM1": [0, 5, 0, 6]}


class Elements(dict):
    """All that a beamformer's stand-in needs of a `Simulation`."""

    def __init__(self):
        self.rng, self.sleep, self.set_elements = np.random.default_rng(1), float, self.update


def on_stand_in(chips=CHIPS, **keys):
    driver, gains = Adar1000(uri="ip:127.0.0.1", chips=chips, **keys), Elements()
    stand_in(driver, gains)
    return driver, driver.adi.context, gains


@pytest.fixture
def on_pyadi(monkeypatch):
    """As `on_stand_in`, with the real pyadi-iio between the driver and the chips."""
    if not importlib.util.find_spec("adi"):
        pytest.skip("pyadi-iio is not installed")
    contexts = {}

    class Context:
        def __new__(cls, uri):
            return contexts[uri]

    def build(*args, **keys):
        driver, context, gains = on_stand_in(*args, **keys)
        driver.adi, contexts[driver.uri] = None, context
        return driver, context, gains

    iio = SimpleNamespace(Context=Context, Channel=object, Device=object, version=(0, 25, ""))
    monkeypatch.setitem(sys.modules, "iio", iio)
    yield build
    for name in [name for name in sys.modules if name.split(".")[0] == "adi"]:
        del sys.modules[name]


def registers(chip):
    found = {name: attribute.number for name, attribute in chip.attrs.items()}
    for n in range(4):
        attrs = chip.find_channel(f"voltage{n}", True).attrs
        found |= {f"{name}{n}": attribute.number for name, attribute in attrs.items()}
    return found


def config(*changes):
    text = BENCH.read_text("utf-8")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return parse_bench(text, BENCH)


def x_band_array():
    return (
        rs.read_coupling(BENCH.with_name("x-band-10.s10p")),
        rs.read_positions(BENCH.with_name("x-band-10.positions.csv")),
    )


def test_the_example_array_is_part_of_the_panel_scaled_to_10_ghz():
    (coupling, geometry), (panel, panel_geometry) = x_band_array(), example("panel-5x8")
    kept = index([3, 4, 5, 6, 11, 12, 13, 14, 7, 15])
    assert np.allclose(coupling.freq_hz * 0.24, panel.freq_hz[4:7])
    assert np.allclose(coupling.s, panel.s[4:7, kept[:, None], kept])
    assert np.allclose(geometry.positions_m, 0.24 * panel_geometry.positions_m[kept])


@pytest.mark.whole
def test_it_conforms_and_its_bench_checks_and_measures(cli):
    status = {each.name: each.status for each in rs.check_drivers(BENCH)}
    assert "FAILED" not in status.values()
    assert {status[name] for name in ("states", "campaign", "beamformer bits")} == {"passed"}
    assert cli(f"check {BENCH}").code == cli(f"measure {BENCH} --out run.h5").code == 0
    assert rs.read_coupling("run.h5").mask[0, 8:, :8].all()


@pytest.mark.whole
def test_the_loop_wins_back_what_the_chips_errors_cost():
    bench, twin = connect(config())
    with bench:
        loop = rs.run_star(bench, max_steps=62).loop
        tx = bench.spec.tx
        true = rs.Weights(tx, twin.true_weights(tx, 10e9))
        assert not twin.rf_is_on()
    suppression_db, gain_loss_db = judge(*x_band_array(), true, (9, 10), freq_hz=10e9)
    assert suppression_db > max(40, loop.open_loop_db + 10)
    assert gain_loss_db < 3.2
    assert not twin.logic.hot_switches


def test_real_states_are_near_those_declared_but_are_not_them():
    driver, _, gains = on_stand_in()
    driver.open()
    states, real = driver.abilities.states, []
    pairs = [(37 * atten % 128, atten) for atten in range(63)]
    for pair in pairs:
        driver.set({5: pair})
        real.append(gains[5])
        assert max(abs(gains[port]) for port in (1, 2, 3, 4, 6)) < 1e-3
    miss = np.array(real) / real[0] / states[tuple(zip(*pairs, strict=True))]
    assert 0.1 < np.std(db(miss)) < 0.5
    assert 0.5 < np.std(np.angle(miss, deg=True)) < 4
    assert np.abs(db(states[0]) + 0.5 * np.arange(63)).max() < 0.25


def test_only_changes_are_written_and_closing_keeps_the_beam():
    driver, context, gains = on_stand_in()
    driver.open()
    beam = dict.fromkeys(range(1, 7), (0, 0))
    driver.set(beam)
    before, first = context.writes, gains[2]
    driver.set(beam | {2: (32, 0)})
    assert context.writes - before == 2  # the phase, and one chip's latch
    driver.close()
    assert np.angle(gains[2] / first, deg=True) == pytest.approx(90, abs=15)
    with pytest.raises(rs.HardwareError, match="not open"):
        driver.set(beam)


@pytest.mark.parametrize("codes", [{1: (128, 0)}, {1: (0, 63)}, {1: (0, -1)}, {7: (0, 0)}])
def test_wrong_codes_never_reach_a_chip(codes):
    driver, context, _ = on_stand_in()
    driver.open()
    before = context.writes
    with pytest.raises(rs.InputError):
        driver.set({3: (1, 1)} | codes)
    assert context.writes == before


def test_the_stand_in_has_the_linux_drivers_habits():
    driver, context, gains = on_stand_in()
    driver.open()
    driver.set({3: (0, 0)})
    chip, full = context.devices[0], gains[3]
    attrs = chip.find_channel("voltage0", True).attrs
    assert chip.find_channel("voltage4", True) is None
    for name, text in (("phase", "nan"), ("powerdown", "maybe"), ("pa_bias_on", "256")):
        with pytest.raises(OSError, match="Invalid argument"):
            attrs[name].value = text
    attrs["hardwaregain"].value = "128"
    assert gains[3] == full
    chip.attrs["tx_load_spi"].value = "1"
    assert db(gains[3] / full) < -25
    driver.set({4: (0, 0)})
    chip.attrs["tr_spi"].value = "0"
    assert db(gains[4]) < -40


def test_a_chip_with_no_power_is_named_before_any_transmits():
    driver, context, _ = on_stand_in()
    context.devices[1].powered = False
    with pytest.raises(rs.HardwareError, match=r"BEAM1.*no power"):
        driver.open()
    assert context.devices[0].attrs["tx_en"].value == "0"
    assert registers(context.devices[0])["pa_bias_on0"] == 0


def test_a_lost_link_leaves_rf_off_and_nothing_half_set():
    bench, twin = connect(config())
    with bench:
        context = bench.parts.beamformer.adi.context
        bench.tune(10e9)
        bench.apply([1], np.array([5]), np.array([0]))
        expected = bench.measure([9]).value
        context.reachable = False
        with pytest.raises(rs.HardwareError, match=r"BEAM1.*timed out"):
            bench.apply([2], np.array([5]), np.array([0]))
        assert not twin.rf_is_on()
        context.reachable = True
        bench.apply([1], np.array([5]), np.array([0]))
        assert bench.measure([9]).value == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("old", "new", "phrase"),
    [
        ("[3, 4, 1, 2]", "[3, 4, 1]", "each of 4 channels"),
        ("[3, 4, 1, 2]", "[3, 4, 1, 5]", "chips: "),
        ("[3, 4, 1, 2]", "[3, 4, 1, 0]", "ports of .transmit."),
        ("BEAM1", "beam0", "twice"),
        ("ip:beamformer.example", "", "uri is like"),
        ("uri =", "pa_on_volts = 1.5\nuri =", "pa_on_volts"),
        ("uri =", 'pa_on_volts = "-2V"\nuri =', "without quotes"),
        ("uri =", "lna_bias_volts = 0.7\nuri =", "lna_bias_volts"),
        ("uri =", 'tr_polarity = "high"\nuri =', "true or false"),
        ('"10GHz"', '"2.4GHz"', "covers 8 GHz to 16 GHz"),
    ],
)
def test_mistakes_in_the_bench_file_are_named(old, new, phrase):
    with pytest.raises(rs.InputError, match=phrase):
        config((old, new))


def test_hardware_needs_the_extra_and_an_address(monkeypatch):
    monkeypatch.setitem(sys.modules, "adi", None)
    with pytest.raises(rs.InputError, match=r"rfsoc-star\[adar1000\]"):
        Adar1000(uri="local:", chips=CHIPS).open()
    with pytest.raises(rs.HardwareError, match="still the example's"):
        Adar1000(uri="ip:beamformer.example", chips=CHIPS).open()


def test_the_real_pyadi_iio_sets_the_chips_as_its_imitation_does(on_pyadi):
    keys = {"pa_on_volts": -1.1, "lna_bias_volts": -0.7, "tr_polarity": True}
    imitated, imitated_context, expected = on_stand_in(**keys)
    real, context, gains = on_pyadi(**keys)
    real.open()
    imitated.open()
    rng = np.random.default_rng(0)
    for _ in range(20):
        codes = {port: tuple(rng.integers([128, 63])) for port in rng.integers(1, 7, 4).tolist()}
        real.set(codes)
        imitated.set(codes)
        assert gains == expected
        assert min(abs(gains[port]) for port in codes) > 0.02
    assert list(map(registers, context.devices)) == list(map(registers, imitated_context.devices))
    asked = {"pa_bias_on3": 58, "lna_bias_on": 37, "lna_bias_off": 37, "lna_bias_out_enable": 1}
    asked |= {"sw_drv_en_tr": 1, "sw_drv_tr_state": 1}
    assert registers(context.devices[1]).items() >= asked.items()


@pytest.mark.parametrize("users", [(0, 0, 0, 0, 0), (37, 200, 1, 1, 0)])
def test_the_lna_bias_and_the_tr_driver_stay_as_the_user_has_them(on_pyadi, users):
    driver, context, _ = on_pyadi()
    names = "lna_bias_on", "lna_bias_off", "lna_bias_out_enable", "sw_drv_en_tr", "sw_drv_tr_state"
    for chip in context.devices:
        for name, value in zip(names, users, strict=True):
            chip.attrs[name].value = str(value)
    driver.open()
    assert {tuple(registers(chip)[name] for name in names) for chip in context.devices} == {users}


def test_a_reset_at_address_0_undoes_neither_our_chips_nor_a_neighbour(on_pyadi):
    driver, context, gains = on_pyadi({"BEAM1": CHIPS["BEAM1"], "BEAM0": CHIPS["BEAM0"]})
    context.devices.append(receiver := Chip(context, "BEAM2", [0] * 4))
    receiver.attrs["rx_en"].value = "1"
    driver.open()
    driver.set({1: (0, 0), 5: (0, 0)})
    assert min(abs(gains[1]), abs(gains[5])) > 0.9
    assert receiver.attrs["rx_en"].value == "1"
    context.devices[1].attrs["reset"].value = "1"
    assert (abs(gains[5]) < 0.01, receiver.attrs["rx_en"].value) == (True, "0")


def test_it_takes_over_chips_in_any_state(on_pyadi):
    driver, context, gains = on_pyadi()
    for chip in context.devices:
        for name in ("sequencer_enable", "tr_source", "rx_en"):
            chip.attrs[name].value = "1"
    driver.open()
    driver.set(dict.fromkeys(range(1, 7), (0, 0)))
    assert min(map(abs, gains.values())) > 0.9
    driver.open()
    assert max(map(abs, gains.values())) < 1e-3


def test_the_example_has_the_phasers_channels(on_pyadi):
    phaser = inspect.signature(importlib.import_module("adi").CN0566.__init__).parameters
    labels, elements = phaser["_chip_ids"].default, phaser["_device_element_map"].default
    chips = ", ".join(f"{label} = {elements[n]}" for n, label in enumerate(labels, 1))
    for example_file in (BENCH, ROOT / "docs/reference/instruments.md"):
        assert f"chips = {{ {chips} }}" in example_file.read_text("utf-8")
