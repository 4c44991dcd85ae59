"""The real drivers, through real PyVISA, against the twin's instruments on loopback."""

from dataclasses import replace

import numpy as np
import pytest
import pyvisa
from support import FREQ_HZ, LAB, db, example, index, open_lab, true_bench_plane

import rfsoc_star as rs
from rfsoc_star.bench.parts import assemble
from rfsoc_star.connect import serving
from rfsoc_star.drivers.visa.models import MODELS, VNAS
from rfsoc_star.measure.levels import generator_offset_db, sensor_dbm
from rfsoc_star.twin.scpi.responders import IDENTITIES
from rfsoc_star.twin.scpi.server import Fault

NO_SENSOR = ('model = "keysight-u2000"', 'model = "keysight-x-series"')


def test_the_twin_serves_every_model():
    assert IDENTITIES.keys() == MODELS.keys()


@pytest.mark.filterwarnings("ignore:.*low SNR")
@pytest.mark.parametrize("model", VNAS)
@pytest.mark.whole
def test_a_network_analyser_agrees_with_the_board(model):
    bench, twin = open_lab(
        ("keysight-pna", model), ("[star]", "[campaign]\naverages = 1\nsnr_db = 62\n[star]")
    )
    with bench:
        by_board = rs.measure_coupling(bench).campaign.coupling.s[0]
        captures = twin.overlay.captures
        bench.restart(assemble(replace(bench.config, measure_with="vna"), bench.parts))
        by_analyser = rs.measure_coupling(bench).campaign.coupling.s[0]
    ratio = (by_analyser / by_board)[db(example("line-8")[0].at(FREQ_HZ).s[0]) > -40]
    assert len(ratio) > 50
    assert np.abs(db(ratio)).max() < 0.05
    assert np.abs(np.angle(ratio, deg=True)).max() < 0.5
    assert (twin.overlay.captures, twin.logic.hot_switches) == (captures, 0)


@pytest.mark.parametrize(
    ("model", "channel"),
    [("minicircuits-rc", "SP6TB"), ("minicircuits-ztm", "SP6T:2"), ("keysight-34980a", "110")],
)
def test_each_switch_box_routes_its_ports(model, channel):
    bench, twin = open_lab(("minicircuits-rc", model), ("SP6TA", channel))
    with bench:
        measured = rs.measure_coupling(bench).campaign.coupling.s[0]
    assert measured == pytest.approx(true_bench_plane(bench, twin), abs=2e-3)
    assert twin.logic.hot_switches == 0


def test_a_box_of_two_way_switches_counts_from_zero():
    second = '[switch.last]\ntype = "sp6t"\ndriver = "box"\nchannel = "C"\ninputs = [8, "ref"]\n'
    bench, twin = open_lab(
        ("minicircuits-rc", "minicircuits-rc-spdt"),
        ('"SP6TA"\ninputs = [8, 4, 5, 6, "ref"]', f'"A"\ninputs = [4, "last"]\n{second}'),
    )
    with bench:
        bench.tune(FREQ_HZ)
        bench.apply([1], np.zeros(1, int), np.zeros(1, int))
        measured = bench.measure("4,8").value
    truth = twin.network.bench_plane(FREQ_HZ, dict.fromkeys(range(1, 9), "ADC_B"))
    assert measured == pytest.approx(truth[[3, 7], 0], abs=1e-3)


@pytest.mark.parametrize(
    "change", [("", ""), ("keysight-u2000", "rs-nrp"), NO_SENSOR], ids=["u2000", "nrp", "generator"]
)
def test_a_sensor_or_a_generator_gives_the_true_power(change):
    bench, twin = open_lab(change, ("[twin]", "[twin]\nvna_gain_db = 0"))
    with bench:
        found_dbm = rs.measure_coupling(bench).levels["element_dbm"]
        truth = []
        for port in range(1, 7):
            twin.probes.attached["truth"] = port
            bench.apply([port], np.zeros(1, int), np.zeros(1, int))
            with bench.transmitting():
                truth.append(max(mw for _, mw in twin.probes.tones("truth", returning=False)))
    assert found_dbm == pytest.approx(db(np.sqrt(truth).mean()), abs=0.1)
    assert abs(found_dbm - bench.spec.element_dbm) > 2  # the DAC's droop, which the file ignores


def test_the_two_generators_agree_and_are_left_off():
    offsets = []
    for model in ("rs-generator", "keysight-generator"):
        bench, twin = open_lab(("rs-generator", model))
        with bench:
            offsets.append(generator_offset_db(bench, bench.instrument("generator"), FREQ_HZ))
            assert not twin.rf_is_on()
    assert offsets[0] == pytest.approx(offsets[1], abs=0.01)


@pytest.mark.whole
def test_the_spectrum_analyser_confirms_the_suppression():
    bench, twin = open_lab()
    with bench:
        run = rs.run_star(bench, max_steps=60)
    coupling = example("line-8")[0]
    row = coupling.at(FREQ_HZ).s[0, 6, index(range(1, 7))]
    true_db = db(row.sum() / (row @ twin.true_weights(tuple(range(1, 7)), FREQ_HZ)))
    seen_db = run.levels["analyser_before_dbm"] - run.levels["analyser_after_dbm"]
    assert true_db > 25
    assert seen_db == pytest.approx(true_db, abs=1.5)


def test_a_late_reply_is_not_taken_for_the_next_one():
    bench, twin = open_lab(("port = 1", 'port = 1\ntimeout = "0.2s"'))
    with bench:
        sensor = bench.instrument("sensor")
        usual_dbm = sensor_dbm(bench, sensor, FREQ_HZ)
        twin.servers["sensor"].faults.append(Fault("late", "FETC?", seconds=0.4))
        assert sensor_dbm(bench, sensor, FREQ_HZ) == pytest.approx(usual_dbm, abs=0.01)
        assert sensor.session.reopened == 1
        assert "U2041XA" in sensor.session.ask("*IDN?")


def test_a_command_that_the_instrument_refuses_is_named():
    bench, _ = open_lab()
    with bench, pytest.raises(rs.HardwareError, match=r"Undefined header.* after SENS9:NONSENSE"):
        bench.instrument("vna").session.send("SENS9:NONSENSE 1")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("SP6TA", "SP6TA;*RST"), r"switch\.right\.channel"),
        (("keysight-pna", "keysight-pnax"), r"instrument\.vna\.model"),
        (("ADC_B = 3", "ADC_C = 3"), r"instrument\.vna\.ports\.ADC_B"),
        (("TCPIP::vna.example::5025::SOCKET", "vna.example"), "not a VISA address"),
        (("port = 1", "port = 9"), "lists only 8"),
        (("port = 1", "port = 1\nidentity = 3"), r"instrument\.sensor\.identity"),
        (("port = 1", "port = 1\nverify = false"), r"instrument\.sensor\.verify"),
    ],
)
def test_a_mistake_in_the_file_names_its_key(change, message):
    with pytest.raises(rs.InputError, match=message):
        open_lab(change)


def test_served_instruments_answer_a_plain_pyvisa_script():
    with serving(LAB, 0) as addresses:
        assert all("::127.0.0.1::" in address for address in addresses.values())
        vna = pyvisa.ResourceManager("@py").open_resource(addresses["vna"], read_termination="\n")
        sweep = "SENS1:FREQ:STAR 2.35e9;:SENS1:FREQ:STOP 2.45e9;:SENS1:SWE:POIN 5;:SENS1:BWID 100"
        vna.write(f"{sweep};:SOUR1:POW 0;:OUTP ON;:FORM REAL,64;:SENS1:SWE:MODE SING")
        values = vna.query_binary_values("CALC1:DATA? SDATA", "d", is_big_endian=True)
        vna.close()
    assert len(values) == 10
    assert -50 < db(complex(*values[4:6])) < -10


def test_serve_prints_the_addresses(cli):
    assert len(cli(f"serve {LAB} --duration 0s --json").json["addresses"]) == 5


@pytest.mark.filterwarnings("error:.*network analyser")
@pytest.mark.parametrize("model", VNAS)
def test_every_network_analyser_passes_as_the_reader_of_a_recipe(model, cli, tmp_path):
    path, ports = tmp_path / "bench.toml", "--rx 4 --tx 1-3"
    cli(f"init {path} --recipe vna-multiport --vna {model} {ports} --sweep 2.3GHz:2.5GHz:3")
    assert rs.check_drivers(path).failed == []


def test_an_instrument_that_the_job_does_not_use_is_never_contacted():
    bench, twin = open_lab()
    for name in ("vna", "analyser", "generator"):
        twin.servers[name].faults.append(Fault("drop", ""))
    with bench:
        assert rs.measure_coupling(bench).instruments.keys() == {"board", "box", "sensor"}
    assert [twin.servers[name].faults[0].count for name in ("vna", "analyser", "generator")] == [
        1
    ] * 3


def test_a_sensor_is_not_asked_for_the_power_of_an_analyser_that_is_not_sweeping():
    bench, _ = open_lab(vna=True)
    with bench:
        assert rs.measure_coupling(bench).levels == {}
    bench, _ = open_lab(
        ("[star]", '[probe]\nposition_m = [0, 0, 1.5]\nmeter = "sensor"\n[star]'), vna=True
    )
    with bench, pytest.raises(rs.InputError, match="steady tone"):
        rs.measure_coupling(bench)
