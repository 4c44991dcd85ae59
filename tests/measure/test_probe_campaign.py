"""Calibration by a probe antenna on the twin, with no survey and no reference."""

from pathlib import Path

import numpy as np
import pytest
from support import FREQ_HZ, db, example, rms_miss, true_score

import rfsoc_star as rs
from rfsoc_star.connect import connect, read_bench

METER = """
[instrument.meter]
model = "{model}"
address = "TCPIP::meter.example::5025::SOCKET"
"""


def unsurveyed(cli, flags="--coupling line-8", model=None, twin_keys=""):
    assert cli(f"init {flags} --probe-at 0,0,1.5").code == 0
    text = Path("bench.toml").read_text("utf-8") + "survey = false\n" + twin_keys
    if model:
        text = text.replace('# meter = "NAME"', 'meter = "meter"') + METER.format(model=model)
    Path("bench.toml").write_text(text, "utf-8")
    return connect(read_bench("bench.toml"))


def check_channels(run, twin, limit_deg):
    found = rs.calibrate_run(run).calibration
    truth = twin.network.chains(FREQ_HZ)
    assert (found.route, np.ptp(np.angle(truth, deg=True)) > 180) == ("probe", True)
    missed_deg = rms_miss(found.tx, truth)[1]
    assert missed_deg < limit_deg
    assert 0.5 * missed_deg < np.sqrt(np.nanmean(found.tx_sigma_deg**2)) < max(4 * missed_deg, 1)


@pytest.mark.parametrize(
    ("model", "twin_keys"),
    [(None, ""), ("keysight-x-series", ""), ("keysight-u2000", "image_filter_db = 40\n")],
)
def test_any_phases_are_found_coherently_or_by_power(model, twin_keys, cli):
    bench, twin = unsurveyed(cli, model=model, twin_keys=twin_keys)
    asked = []
    bench.parts.operator.ask = lambda request: (asked.append(request), twin.obey(request))
    with bench:
        rs.measure_coupling(bench, "run.h5")
    assert cli("measure bench.toml --dry-run --json").json["prompts"] == len(asked)
    run = rs.read_run("run.h5")
    assert (run.coupling.plane, run.probe.coherent) == ("bench", model is None)
    assert (twin.rf_is_on(), twin.logic.hot_switches) == (False, 0)
    check_channels(run, twin, 2)


@pytest.mark.whole
def test_the_default_panel_is_calibrated_and_then_nulled(cli):
    bench, twin = unsurveyed(cli, "")
    with bench:
        with pytest.raises(rs.InputError, match=r"with a \[probe\]"):
            rs.run_star(bench)
        run = rs.measure_coupling(bench)
        check_channels(run, twin, 2)
        rs.run_star(bench, measured=rs.calibrate_run(run), max_steps=150)
        suppression_db, loss_db = true_score(twin, "panel-5x8", bench.spec.rx)
    assert (suppression_db > 45, loss_db < 3.1) == (True, True)


@pytest.mark.parametrize(
    ("flags", "old", "new", "advice"),
    [
        ("--recipe separate", "[0.0, 0.0, 1.5]", "[0, 1.5]", "[x, y, z]"),
        ("--recipe separate", '# meter = "NAME"', 'meter = "pm"', "[instrument.pm]"),
        ("--recipe separate", '# meter = "NAME"', "port = 1", "no receiver is connected"),
        ("--recipe separate", '# meter = "NAME"', 'port = 7\nmeter = "pm"', "only one"),
    ],
)
def test_a_probe_that_cannot_be_read_is_refused(flags, old, new, advice, cli):
    cli(f"init {flags} --probe-at 0,0,1.5")
    Path("bench.toml").write_text(Path("bench.toml").read_text("utf-8").replace(old, new), "utf-8")
    cli("measure bench.toml --dry-run").refused(advice)
    cli("init other.toml --recipe vna-hands --probe-at 0,0,1.5").refused("[beamformer]")


def mutual_db(coupling):
    return db(np.linalg.norm(coupling.at(FREQ_HZ).s[0] * (1 - np.eye(8))))


def test_the_probe_route_keeps_a_surveyed_level_and_otherwise_errs_high(cli):
    true_db = mutual_db(example("line-8")[0])
    bench, _ = unsurveyed(cli)
    with bench:
        calibrated = rs.calibrate_run(rs.measure_coupling(bench))
        assert calibrated.coupling.plane == "scaled"
        assert 0 < mutual_db(calibrated.coupling) - true_db < 13
        with pytest.warns(UserWarning, match="only up to a factor"):
            rs.run_star(bench, measured=calibrated, max_steps=2)

    cli("init surveyed.toml --coupling line-8 --probe-at 0,0,1.5")
    with rs.open_bench("surveyed.toml") as bench:
        coupling = rs.calibrate_run(rs.measure_coupling(bench), route="probe").coupling
    assert coupling.plane == "antenna"
    assert mutual_db(coupling) == pytest.approx(true_db, abs=0.5)


@pytest.mark.parametrize(("recipe", "n_sending"), [("direct", 2), ("separate", 6)])
def test_ports_that_only_receive_leave_the_probe_its_transmit_channels(cli, recipe, n_sending):
    cli(f"init --recipe {recipe} --probe-at 0,0,1.5")
    with rs.open_bench("bench.toml") as bench, pytest.warns(UserWarning, match="both directions"):
        found = rs.calibrate_run(rs.measure_coupling(bench)).calibration
    assert (found.route, np.isfinite(found.tx).sum(), any(found.faults)) == ("probe", n_sending, 0)


def test_ports_that_share_a_position_are_calibrated_without_a_law_of_distance():
    coupling, line = example("line-8")
    paired = rs.Geometry(line.positions_m[[0, 0, 1, 1, 2, 2, 3, 3]])
    tx = np.exp(1j * np.linspace(0, 2, 8))
    point = coupling.at(FREQ_HZ)
    measured = rs.Coupling(point.freq_hz, point.s * tx, plane="bench")
    settings = rs.ProbeReadings.settings(8, coherent=True)
    probe = rs.ProbeReadings(
        freq_hz=FREQ_HZ, position_m=np.array([0, 0, 50]), weights=settings, values=settings @ tx
    )
    for route in ("reference", "probe"):
        found = rs.calibrate(measured, paired, reference=coupling, probe=probe, route=route)
        assert rms_miss(found.tx, tx)[1] < 1


@pytest.mark.parametrize("route", ["reference", "paths", "probe"])
def test_a_sweep_is_calibrated_round_its_unmeasured_frequency(cli, route):
    cli("init --coupling line-8 --probe-at 0,0,1.5 --sweep 2400MHz:2457.6MHz:2")
    cli("measure bench.toml --out run.h5")
    line = f"calibrate run.h5 --reference line-8 --route {route} --out calibrated.h5 --freq"
    cli(f"{line} 2457.6MHz").refused("nothing was measured at 2.4576 GHz")
    assert cli(f"{line} 2.4GHz").code == 0
    coupling = rs.read_coupling("calibrated.h5")
    assert coupling.mask.all(axis=(1, 2)).tolist() == [True, False]
    assert mutual_db(coupling) == pytest.approx(mutual_db(example("line-8")[0]), abs=0.5)
