import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import (
    FREQ_HZ,
    PANEL_RX,
    SWEEP,
    WAVELENGTH_M,
    bench_text,
    example,
    judge,
    made_up_array,
    planted_errors,
    rms_miss,
)

import rfsoc_star as rs


@pytest.mark.whole
def test_demo_on_the_default_panel(cli):
    result = cli("demo --out out --json").json
    suppression, loss = judge(*example("panel-5x8"), rs.read_weights("out/applied.csv"), PANEL_RX)
    assert suppression >= 52
    assert loss <= 3.05
    assert result["steps"] <= 500
    assert result["true_suppression_db"] == pytest.approx(suppression)
    assert result["closed_loop_db"] == pytest.approx(suppression, abs=2.5)
    assert result["gain_loss_db"] == pytest.approx(loss, abs=0.05)
    assert 20 < result["open_loop_db"] < 40
    assert all(Path(name).stat().st_size for name in result["files"])


@pytest.mark.whole
def test_demo_on_a_users_own_array_beyond_the_boards_range(cli):
    geometry = rs.Geometry.grid(3, 5, WAVELENGTH_M / 2)
    coupling = rs.Coupling(5 * FREQ_HZ, made_up_array(geometry, seed=3).s)
    geometry = rs.Geometry(geometry.positions_m / 5)
    rs.write_coupling("own.s15p", coupling)
    rs.write_positions("own.csv", geometry)
    command = "demo own.s15p --positions own.csv --rx 5,10,15 --theta 10 --max-steps 100 --out out"
    assert cli(command).code == 0
    applied = rs.read_weights("out/applied.csv")
    suppression, loss = judge(coupling, geometry, applied, (5, 10, 15), 10, freq_hz=5 * FREQ_HZ)
    assert suppression > 42
    assert loss < 3.1
    assert cli("apply out/bench.toml out/run.h5 --json").json["suppression_db"] == pytest.approx(
        suppression, abs=2
    )


@pytest.mark.whole
def test_demo_replaces_only_an_earlier_demo(cli, small_run):
    for _ in range(2):
        assert cli("demo line-8 --max-steps 1 --out out").code == 0
    rs.write_run("out/run.h5", small_run, overwrite=True)
    cli("demo line-8 --out out").refused("not an earlier demo's")


def match_the_parts(bench):
    """Parts that neither reflect nor compress, so that a prediction can be held closely."""
    text = Path(bench).read_text("utf-8")
    Path(bench).write_text(text.replace('parts = "data-sheet"', 'parts = "matched"'), "utf-8")


@pytest.mark.whole
def test_from_init_to_a_codebook_applied_by_angle(cli):
    assert cli("init lab/bench.toml --coupling line-8 --max-gain-loss 4").code == 0
    cli("init lab/bench.toml").refused("exists")
    match_the_parts("lab/bench.toml")
    assert cli("measure lab/bench.toml --out raw.h5 --json").json["measured_fraction"] == 1
    cli("measure lab/bench.toml --out raw.h5").refused("--force")

    job = "--rx 7,8 --max-gain-loss 4"
    assert cli(f"star raw.h5 {job} --out w.csv").code == 0
    applied = cli("apply lab/bench.toml w.csv --hold 1s --json").json
    assert applied["suppression_db"] > 20
    assert not applied["translated"]

    looped = cli(
        "run lab/bench.toml --measured raw.h5 --out run.h5 --max-steps 120 --duration 3s --json"
    ).json
    assert looped["closed_loop_db"] > applied["suppression_db"] + 10
    assert cli(f"codebook run.h5 {job} --states run.h5 --theta -20:20:20 --out run.h5").code == 0
    assert cli("convert run.h5 book.csv --part codebook").code == 0
    for book in ("run.h5", "book.csv --measured run.h5"):
        steered = cli(f"apply lab/bench.toml {book} --theta -20 --json").json
        assert steered["suppression_db"] > 33
        assert steered["gain_loss_db"] <= 4.01
    cli("apply lab/bench.toml book.csv").refused("choose a beam")
    cli("apply lab/bench.toml run.h5 --theta 7").refused("the nearest is")

    summary = cli("info run.h5 --json").json
    assert summary["loop"]["closed_loop_db"] == looped["closed_loop_db"]
    assert len(summary["codebook"]["beams"]) == 3
    assert cli("report run.h5").code == 0
    assert "Codebook" in Path("run.html").read_text(encoding="utf-8")


def test_star_writes_what_it_reports(cli):
    result = cli(
        "star panel-5x8 --freq '2400 MHz' --theta 30 --phi 180 --trials 500 --out w.csv --json"
    ).json
    suppression, loss = judge(*example("panel-5x8"), rs.read_weights("w.csv"), PANEL_RX, 30, 180)
    assert (result["suppression_db"], result["gain_loss_db"]) == pytest.approx((suppression, loss))
    assert result["bound_db"] is None
    assert result["trials_p5_db"] < result["with_error_db"] < result["trials_p95_db"]
    assert rs.read_weights("w.csv", "rx").ports == PANEL_RX
    assert cli("star line-8 --continuous --phase-only --out w.csv").code == 0
    assert np.abs(rs.read_weights("w.csv").values) == pytest.approx(1)
    assert rs.read_weights("w.csv").phase_codes is None


@pytest.mark.parametrize("name", ["a.csv", "a.mat", "a.npz"])
def test_convert_keeps_a_bare_benchs_plane_and_gaps(cli, name):
    assert cli("init --recipe bare").code == cli("measure bench.toml --out run.h5").code == 0
    measured = rs.read_coupling("run.h5")
    cli(f"convert run.h5 a.s{measured.n_ports}p").refused("write .csv, .mat or .h5")
    assert cli(f"convert run.h5 {name}").code == 0
    again = rs.read_coupling(name)
    assert again.plane == measured.plane == "bench"
    assert np.array_equal(again.s, measured.s, equal_nan=True)


def test_calibrate_uses_the_probe_readings_in_a_run(cli):
    coupling, geometry = example("line-8")
    measured, t, _ = planted_errors(coupling)
    place_m = np.array([0.2, 0, 3])
    range_m = np.linalg.norm(place_m - geometry.positions_m, axis=1)
    currents = np.eye(8) - coupling.at(FREQ_HZ).s[0]
    fields = np.exp(-2j * np.pi * range_m / WAVELENGTH_M) / range_m @ currents * t
    weights = rs.ProbeReadings.settings(8, coherent=True)
    probe = rs.ProbeReadings(
        freq_hz=FREQ_HZ, position_m=(0, 0, 3), weights=weights, values=weights @ fields
    )
    rs.write_run("raw.h5", rs.Run(coupling=measured, geometry=geometry, probe=probe))
    for name, flags in (("stored.h5", ""), ("moved.h5", "--probe-at 0.2,0,3")):
        assert cli(f"calibrate raw.h5 {flags} --out {name}").code == 0
    stored, moved = rs.read_run("stored.h5").calibration, rs.read_run("moved.h5").calibration
    assert stored.route == moved.route == "probe"
    assert rms_miss(moved.tx, t)[1] < 2 < 20 < rms_miss(stored.tx, t)[1]
    cli("calibrate line-8 --probe-at 0,0,3").refused("--probe too")


def test_tradeoff_writes_a_row_for_each_limit(cli):
    assert (
        cli("tradeoff line-8 --gain-loss 1:2:0.5,4 --workers 2 --effort 0.2 --out t.csv").code == 0
    )
    assert np.loadtxt("t.csv", delimiter=",", skiprows=1, usecols=0).tolist() == [1, 1.5, 2, 4]


def test_convert_goes_round_every_format_and_renormalises(cli):
    for source, out in [
        ("line-8", "a.h5"),
        ("a.h5", "a.mat"),
        ("a.mat", "a.csv"),
        ("a.csv", "a.s8p"),
    ]:
        assert cli(f"convert {source} {out}").code == 0
    assert np.array_equal(rs.read_coupling("a.s8p").s, example("line-8")[0].s)
    Path("load.s1p").write_text("# GHz S RI R 50\n1 0.2 0\n")
    assert cli("convert load.s1p matched.s1p --z0 75").code == 0
    assert abs(rs.read_coupling("matched.s1p").s[0, 0, 0]) < 1e-9


@pytest.mark.parametrize(
    ("line", "phrase"),
    [
        ("star missing.s8p --rx 1 --positions p.csv", "missing.s8p does not exist"),
        ("star a.s8p --rx 8", "--positions"),
        ("star a.s8p --positions line-8", "--rx"),
        ("star a.s8p --positions panel-5x8 --rx 8", "40 positions"),
        ("star line-8 --rx 9", "no port 9"),
        ("star line-8 --rx 1-8", "none is left to transmit"),
        ("star line-8 --freq 2.4", "2.4 Hz is outside the data"),
        ("star line-8 --freq fast", "not a frequency"),
        ("star line-8 --theta nan", "theta"),
        ("star line-8 --max-sidelobe 11", "sidelobe limit"),
        ("star line-8 --max-gain-loss -1", "gain loss"),
        ("star line-8 --phase-bits 0", "phase bits"),
        ("star line-8 --max-sidelobe -60 --out w.csv", "continuous weights reach"),
        ("star line-8 --robust", "uncertainty"),
        ("star a.s8p --positions line-8 --rx 8 --out a.s8p", "also an input"),
        ("star line-8 --out a.s8p/w.csv", "could not write"),
        ("codebook line-8 --theta 0:10:0", "not a grid"),
        ("convert a.s8p b.s4p", "name it .s8p"),
        ("convert a.s8p b.xyz", "cannot tell the format"),
        ("convert a.s8p b.csv --part weights", "holds no weights"),
        ("measure a.s8p --out r.h5", "a.s8p"),
        ("info .", "no two-port files"),
    ],
)
def test_bad_input_gives_one_clear_message_and_writes_nothing(cli, line, phrase):
    rs.write_coupling("a.s8p", example("line-8")[0])
    outcome = cli(f"{line} --json")
    outcome.refused(phrase)
    assert outcome.out == ""
    assert [path.name for path in Path().iterdir()] == ["a.s8p"]


@pytest.mark.whole
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_campaign_with_rf_off_and_its_points_saved(cli, stop):
    """The child reports the twin's DACs from an exit handler, after the command has unwound."""
    Path("bench.toml").write_text(bench_text(replace=SWEEP))
    script = """if True:
        import atexit, pathlib, signal, time
        from rfsoc_star.cli import main
        from rfsoc_star.twin.rfsoc.stock import Overlay
        signal.signal(signal.SIGINT, signal.default_int_handler)
        capture = Overlay.capture
        def pause_under_rf(self, *args):
            if self.captures == 400:
                atexit.register(lambda: print("rf", self.rf_is_on()))
                pathlib.Path("paused").touch()
                time.sleep(60)
            return capture(self, *args)
        Overlay.capture = pause_under_rf
        main(["measure", "bench.toml", "--out", "run.h5"])
    """
    child = subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True)
    while child.poll() is None and not Path("paused").exists():
        time.sleep(0.05)
    child.send_signal(stop)
    assert child.communicate()[0] == "rf False\n"
    assert child.returncode == 130
    assert 0 < rs.read_run("run.h5").campaign.coupling.mask.mean() < 1


@pytest.mark.whole
def test_calibrate_writes_the_errors_and_star_undoes_them(cli):
    truth, geometry = example("panel-5x8")
    measured, t, _ = planted_errors(truth)
    rs.write_coupling("m.s40p", measured)
    base = "calibrate m.s40p --positions panel-5x8"
    files = "--out e.csv --matrix c.mat --weights w.csv --report r.html"
    cli(base).refused("--known")
    result = cli(f"{base} --reference panel-5x8 --tier 2 {files} --json")
    assert result.json["inverse_residual"] < 1e-9
    assert (
        Path("e.csv")
        .read_text()
        .startswith("port,tx_gain_db,tx_phase_deg,rx_gain_db,rx_phase_deg\n")
    )
    _, gain_db, phase_deg, *_ = np.loadtxt("e.csv", delimiter=",", skiprows=1).T
    assert np.less(
        rms_miss(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)), t), (0.05, 0.3)
    ).all()

    def on_the_ports(path):
        weights = rs.read_weights(path)
        return t[np.array(weights.ports) - 1] * rs.Quantizer().nominal(
            weights.phase_codes, weights.atten_codes
        )

    radiated = (np.eye(40) - truth.at(FREQ_HZ).s[0]) @ on_the_ports("w.csv")
    assert rms_miss(radiated, np.ones(40))[1] < 4.5  # rounding, and the pairs past tier 2
    assert cli("star panel-5x8 --calibration e.csv --out s.csv").code == 0
    pushed = rs.Weights(rs.read_weights("s.csv").ports, on_the_ports("s.csv"))
    assert judge(truth, geometry, pushed, PANEL_RX)[0] > 45


@pytest.mark.whole
def test_nulls_from_a_run_are_held_online(cli):
    cli("init --coupling line-8")
    match_the_parts("bench.toml")
    wanted = "--null 40 --null -60:-55 --max-sidelobe -22"
    assert cli("measure bench.toml --standards 8 --out run.h5").code == 0
    result = cli(f"nulls run.h5 {wanted} --out run.h5 --report r.html --json").json
    assert max(result["depths_db"]) < -50
    assert "(I − S)" in result["model"]
    assert cli("info run.h5 --json").json["nulls"]["depths_db"] == result["depths_db"]
    assert cli("convert run.h5 w.csv --part weights").code == 0
    assert np.array_equal(
        rs.read_weights("w.csv").values, rs.read_run("run.h5").nulls.weights.values
    )
    followed = cli(
        "online bench.toml run.h5 --measured run.h5 --duration 5s --out d.csv --json"
    ).json
    assert followed["drift_deg"] < 0.5
    assert len(Path("d.csv").read_text().splitlines()) == followed["looks"] + 1


@pytest.mark.whole
def test_a_partitions_layout_serves_alstar_and_star(cli):
    counts = "--n-tx 14 --n-rx 12 --max-sidelobe -9 --main-lobe-radius 0.5 --effort 0.1"
    chosen = cli(f"partition panel-5x8 {counts} --out l.csv --report r.html --json").json
    assert [len(ports) for ports in rs.read_layout("l.csv").values()] == [14, 12]
    solved = cli("alstar panel-5x8 --layout l.csv --out w.csv --json").json
    assert solved["eii_db"] == pytest.approx(chosen["uncapped_eii_db"])
    assert rs.read_weights("w.csv").phase_codes is None
    assert cli("star panel-5x8 --layout l.csv --json").json["tx"] == solved["tx"]
    assert cli("partition line-8 --sparsity 1 --method ga --out p.h5").code == 0
    assert rs.read_run("p.h5").partition.roles.count("rx") == 4


@pytest.mark.whole
def test_alstar_sweeps_quantizes_and_stores(cli):
    system = "--power 1000W --tx-dynamic-range 40 --rx-dynamic-range 80 --noise-floor -81dBm"
    sweeps = "--scan -30:30:30 --powers 1W,1kW --pareto --table t.csv --report r.html"
    result = cli(f"alstar line-8 --rx 5-8 {system} {sweeps} --phase-bits 6 --out a.h5 --json").json
    assert result["eii_db"] > 149.5
    assert len(Path("t.csv").read_text().splitlines()) == len(result["sweep"]) + 1 == 30
    stored = rs.read_run("a.h5")
    assert stored.alstar.eii_db == result["eii_db"]
    assert stored.alstar.rx.phase_codes is not None
    assert stored.alstar_sweep.series.count("taper") == 3


def test_cancel_works_on_plain_arrays(cli):
    sent = np.random.default_rng(0).normal(size=4000)
    np.save("o.npy", sent)
    np.save("r.npy", 0.3j * np.roll(sent, 2))
    assert cli("cancel o.npy r.npy --out left.npy --plot c.png --json").json["depth_db"][0] > 100
    assert np.abs(np.load("left.npy")[10:]).max() < 1e-9
    np.save("r.npy", np.array([print], object), allow_pickle=True)
    cli("cancel o.npy r.npy").refused("r.npy")


def test_a_trade_off_leaves_out_default_limits_that_cannot_be_met(cli):
    np.save("users.npy", np.exp(1j * np.outer([0.0, 0.6], np.arange(8))))
    line = "tradeoff line-8 --channel users.npy --effort 0.01 --workers 1 --out curve.csv"
    done = cli(line)
    assert (done.code, "left out" in done.err) == (0, True)
    limits_db = np.genfromtxt("curve.csv", delimiter=",", names=True)["max_gain_loss_db"]
    assert 0.5 < limits_db[0] < limits_db[-1] == 6
    cli(f"{line} --force --gain-loss 0.5,6").refused("within 0.5 dB")


def test_an_unfinished_campaign_is_named_as_the_cause(cli):
    def stop(saved):
        raise KeyboardInterrupt

    cli("init --coupling line-8 --sweep 2.3GHz:2.5GHz:3")
    with rs.open_bench("bench.toml") as bench, pytest.raises(KeyboardInterrupt):
        rs.measure_coupling(bench, "part.h5", on_saved=stop)
    cli("star part.h5 --rx 7,8 --freq 2.4GHz").refused("--resume")
    cli("calibrate part.h5 --freq 2.4GHz").refused("--resume")
    cli("run bench.toml --measured part.h5 --out new.h5").refused("--resume")


def test_a_bench_with_no_reference_refuses_to_aim(cli):
    cli("init --recipe bare")
    cli("run bench.toml --theta 30 --out run.h5").refused("no beam can be steered")


def test_a_gap_in_the_middle_of_a_sweep_is_not_the_default_frequency(cli):
    cli("init --coupling line-8 --sweep 2427.6MHz:2487.6MHz:3 --freq 2427.6MHz")
    cli("measure bench.toml --out run.h5")
    assert cli("star run.h5 --rx 7,8 --effort 0.01").code == 0
    cli("star run.h5 --rx 7,8 --freq 2.44GHz").refused("nothing was measured at 2.44 GHz")
