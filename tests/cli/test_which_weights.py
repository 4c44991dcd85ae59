"""Every command and the API take the same weights from a run, and say which."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import FREQ_HZ, PANEL_RX, ROOT, db, example, index, open_twin, true_bench_plane

import rfsoc_star as rs

OLD = ROOT / "tests/data/4b4ae32"


@pytest.fixture
def folder(cli, small_run):
    rs.write_run("run.h5", small_run)
    Path("bench.toml").write_text(small_run.bench, "utf-8")
    return cli


def codes(weights):
    return weights.ports, weights.phase_codes.tolist(), weights.atten_codes.tolist()


def assert_everything_takes(cli, path, wanted, name, flags="", **chosen):
    applied = cli(f"apply bench.toml {path} {flags} --out sent.csv --json").json
    converted = cli(f"convert {path} w.csv --part weights {flags} --json").json
    briefly = "--duration 1ms --out o.h5 --force --json"
    held = cli(f"online bench.toml {path} --measured run.h5 {flags} {briefly}").json
    assert applied["result"] == converted["result"] == held["result"] == name
    assert applied["weights"] == converted["weights"] == held["weights"]
    bench, twin = open_twin(max_gain_loss_db=4.0)
    with bench:
        by_api = rs.apply_weights(bench, path, **chosen)
    assert twin.logic.codes["phase"][index(wanted.ports)].tolist() == codes(wanted)[1]
    taken = [*map(rs.read_weights, ("sent.csv", "w.csv")), rs.read_weights(path, **chosen)]
    assert [codes(each) for each in (*taken, by_api.weights)] == [codes(wanted)] * 4
    first = rs.read_run("o.h5").online.steps[0].weights
    assert first.values == pytest.approx(wanted.values, abs=0.15)  # the parts' own errors


def test_the_newest_result_is_taken_and_a_flag_takes_another(folder, small_run):
    assert folder("nulls run.h5 --null 40 --effort 0.1 --out n.h5").code == 0
    nulls = rs.read_run("n.h5").nulls.weights
    assert codes(nulls) != codes(small_run.loop.weights)
    assert_everything_takes(folder, "n.h5", nulls, "nulls")
    assert "the nulls in n.h5" in folder("apply bench.toml n.h5").out
    for name, weights in (("loop", small_run.loop.weights), ("design", small_run.design.tx)):
        assert_everything_takes(folder, "n.h5", weights, name, f"--result {name}", result=name)
    folder("apply bench.toml n.h5 --result alstar").refused("choose from nulls, loop, design")
    folder("apply bench.toml w.csv --result loop").refused("only a run")
    assert folder("star n.h5 --theta 10 --effort 0.05 --out s.h5").code == 0
    assert_everything_takes(folder, "s.h5", rs.read_run("s.h5").design.tx, "design")


def test_a_codebooks_beam_is_the_same_from_its_run_and_from_its_table(folder, small_run):
    assert folder("codebook run.h5 --theta -20:20:20 --effort 0.1 --out run.h5").code == 0
    assert folder("convert run.h5 book.csv --part codebook").code == 0
    book = rs.read_run("run.h5").codebook
    assert_everything_takes(folder, "run.h5", book.at(0).tx, "codebook", "--theta 0", theta_deg=0)
    for theta in (0, 20):
        run, table = (
            folder(f"apply bench.toml {source} --theta {theta} --json").json
            for source in ("run.h5", "book.csv --measured run.h5")
        )
        assert run["suppression_db"] == pytest.approx(table["suppression_db"], abs=0.01)
    with_no_angle = folder("apply bench.toml run.h5 --json")
    assert with_no_angle.json["result"] == "loop"
    assert "its newest weights are a codebook" in with_no_angle.err


def test_a_digital_arrays_weights_are_sent_on_a_bench_that_can_take_them(folder):
    assert folder("alstar line-8 --rx 5-8 --out a.h5").code == 0
    assert folder("init dacs.toml --recipe direct --coupling line-8 --tx 1,2 --rx 5").code == 0
    folder("apply dacs.toml a.h5").refused("the ALSTAR weights in a.h5", "port 3-4")
    assert folder("alstar line-8 --tx 1,2 --rx 5 --out two.h5").code == 0
    for bench, file, rx in (("bench.toml", "a.h5", [5, 6, 7, 8]), ("dacs.toml", "two.h5", [5])):
        applied = folder(f"apply {bench} {file} --out sent.csv --json").json
        assert (applied["result"], applied["rx"]) == ("alstar", rx)
        wanted, sent = rs.read_run(file).alstar.tx, rs.read_weights("sent.csv")
        assert sent.values == pytest.approx(wanted.values, abs=0.13)  # a weak channel's shortfall


def test_results_that_rest_on_a_replaced_one_are_dropped_and_named(cli):
    shutil.copy(OLD / "wideband.h5", "wb.h5")
    done = cli("star wb.h5 --theta 30 --out s.h5")
    assert "Dropped as out of date: the closed loop, the wideband spectra" in done.err
    assert list(rs.read_run("s.h5").results) == ["design"]
    Path("bench.toml").write_text(rs.read_run("wb.h5").bench, "utf-8")
    done = cli("run bench.toml --measured wb.h5 --max-steps 2 --out r.h5")
    assert (
        "Dropped as out of date: the wideband spectra" in done.err,
        rs.read_run("r.h5").wideband,
    ) == (
        True,
        None,
    )
    moved = "--grid 1x4 --spacing 7cm"
    assert "the STAR weights" in cli(f"convert wb.h5 moved.h5 {moved}").err
    cli(f"nulls wb.h5 --null 40 {moved} --out wb.h5").refused("--force")


def test_receive_weights_suit_the_final_codes_and_the_receive_paths(cli):
    bench, twin = open_twin("panel-5x8")
    with bench:
        run = rs.run_star(bench, "run.h5", max_steps=30)
    assert cli("convert run.h5 w.csv --part weights").code == 0
    assert cli("star run.h5 --effort 0.1 --out s.csv").code == 0
    tx, rx = (rs.read_weights("w.csv", role) for role in ("tx", "rx"))
    true_h = example("panel-5x8")[0].at(FREQ_HZ).between(PANEL_RX, tx.ports)[0]
    paths = true_bench_plane(bench, twin)[index(PANEL_RX), 0] / true_h[:, 0]

    def true_loss_db(weights):
        combined = paths * rs.Quantizer().nominal(weights.phase_codes, weights.atten_codes)
        return -db(combined.sum() / np.abs(paths).sum())

    assert true_loss_db(rx) == pytest.approx(run.loop.rx_gain_loss_db, abs=0.1)
    assert true_loss_db(rx) < 3.1
    assert true_loss_db(rs.read_weights("s.csv", "rx")) < 3.1
    h = run.coupling.between(PANEL_RX, tx.ports)[0]
    assert db(rx.values @ h @ tx.values) < db(run.design.rx.values @ h @ tx.values) - 10


def test_an_older_run_gives_what_it_gave_and_says_that_its_order_is_unknown(cli):
    done = cli(f"convert '{OLD}/tracked.h5' w.csv --part weights")
    assert "--result nulls takes another" in done.err
    then, now = rs.read_weights(OLD / "weights.csv"), rs.read_weights("w.csv")
    assert codes(now) == codes(then)
    assert (then.backoff_db, now.backoff_db) == (0, 2)
    rx, run = rs.read_weights("w.csv", "rx"), rs.read_run(OLD / "tracked.h5")
    nominal = run.design.spec.quantizer.nominal(rx.phase_codes, rx.atten_codes)
    path = run.campaign.coupling.s[0, 3, 0] / (
        run.coupling.s[0, 3, 0] * run.coupling.channels[0, 0]
    )
    assert rx.values == pytest.approx(nominal * path / abs(path), abs=0.01)


@pytest.mark.parametrize("name", ["book.csv", "book.mat"])
def test_codebooks_are_read_back_from_tables_and_runs(name, tmp_path):
    for file in ("tracked.h5", "targets.h5"):
        stored = rs.read_codebook(OLD / file)
        rs.write_codebook(tmp_path / name, stored)
        again = rs.read_codebook(tmp_path / name)
        for role in ("tx", "rx"):
            assert [codes(getattr(d, role)) for d in again] == [
                codes(getattr(d, role)) for d in stored
            ]
        assert np.isnan(again.designs[0].suppression_db)
        assert "unknown" in again._repr_html_()
        rs.write_codebook(tmp_path / "again.csv", again)
        assert (
            (tmp_path / "again.csv")
            .read_text()
            .startswith("user" if "targets" in file else "theta")
        )
    assert codes(rs.read_codebook(OLD / "codebook.csv").at(20).tx) == codes(
        rs.read_weights(OLD / "tracked.h5", theta_deg=20)
    )
    for path in (OLD / "weights.csv", OLD / "analyser.h5"):
        with pytest.raises(rs.InputError, match="holds no codebook"):
            rs.read_codebook(path)


def test_states_layouts_and_errors_are_read_from_runs_too(folder, small_run):
    learned = rs.read_states("run.h5")
    assert learned.weights == pytest.approx(small_run.loop.states.weights, abs=1e-6)
    gappy = np.array(learned.weights[:2, :4, :3])
    gappy[1, 2, 1] = np.nan
    rs.write_states("s.csv", rs.StateTable((2, 5), gappy))
    assert rs.read_states("s.csv").ports == (2, 5)
    np.testing.assert_array_equal(rs.read_states("s.csv").weights, gappy)
    roles = rs.read_run(OLD / "analyser.h5").partition.roles
    assert [roles[port - 1] for port in rs.read_layout(OLD / "analyser.h5")["rx"]] == ["rx", "rx"]
    with pytest.raises(rs.InputError, match=r"analyser\.h5 has no learned states"):
        rs.read_states(OLD / "analyser.h5")
    rs.write_run("c.h5", calibrated := rs.calibrate_run("run.h5"))
    rs.write_channel_errors("c.csv", calibrated.calibration)
    for name in ("c.h5", "c.csv"):
        assert folder(f"star line-8 --calibration {name} --effort 0.05 --out {name}.csv").code == 0
        rx = rs.read_weights(f"{name}.csv", "rx")
        paths = rx.values / rs.Quantizer().nominal(rx.phase_codes, rx.atten_codes)
        assert paths[0] / paths[1] == pytest.approx(np.divide(*calibrated.calibration.rx[6:]))
    rs.write_report("r.html", "c.h5")
    assert "Calibration" in Path("r.html").read_text("utf-8")


def test_weights_for_another_frequency_are_not_sent_in_silence(folder):
    assert folder("star line-8 --freq 2.3GHz --effort 0.05 --out s.h5").code == 0
    assert "are for 2.3 GHz" in folder("apply bench.toml s.h5 --measured run.h5").err


def test_codes_for_another_attenuator_step_are_not_taken_for_this_benchs(folder):
    line = "star run.h5 --atten-step 0.25 --atten-max 15.75 --max-gain-loss 3 --effort 0.1"
    assert folder(f"{line} --out fine.csv").code == 0
    applied = folder("apply bench.toml fine.csv --measured run.h5 --out sent.csv --json").json
    wanted, sent = rs.read_weights("fine.csv"), rs.read_weights("sent.csv")
    assert applied["translated"]
    assert db(sent.values) == pytest.approx(db(wanted.values), abs=1)


def test_weights_that_were_sent_again_keep_their_receive_weights(folder, small_run):
    assert folder("apply bench.toml run.h5 --out run.h5").code == 0
    assert folder("convert run.h5 w.csv --part weights --json").json["result"] == "applied"
    assert codes(rs.read_weights("w.csv", "rx")) == codes(small_run.loop.rx)


def test_a_codebook_in_one_plane_needs_no_phi(tmp_path):
    (path := tmp_path / "b.csv").write_text("theta_deg,port,role,re,im\n0,1,tx,1,0\n9,1,tx,0,1\n")
    assert rs.read_weights(path, theta_deg=9).values == [1j]


def test_resuming_a_campaign_drops_what_was_solved_from_its_first_part(cli):
    for ending in ("", ".journal"):
        shutil.copy(OLD / f"killed.h5{ending}", f"k.h5{ending}")
    Path("bench.toml").write_text(rs.read_run("k.h5").bench, "utf-8")
    design = rs.read_run(OLD / "wideband.h5").design
    rs.write_run("k.h5", rs.read_run("k.h5").with_results(design=design), overwrite=True)
    assert "out of date: the STAR weights" in cli("measure bench.toml --out k.h5 --resume").err
    assert rs.read_run("k.h5").design is None


def test_a_table_is_judged_at_its_own_receivers(folder):
    assert folder("star run.h5 --rx 1,2 --effort 0.05 --out s.h5").code == 0
    assert folder("convert s.h5 s.csv --part weights").code == 0
    run, table = (folder(f"apply bench.toml {name} --json").json for name in ("s.h5", "s.csv"))
    assert run["rx"] == table["rx"] == [1, 2]
    assert run["suppression_db"] == pytest.approx(table["suppression_db"], abs=0.5)


def test_passing_over_a_codebooks_beam_or_exporting_old_receive_codes_is_said(folder):
    assert folder("codebook run.h5 --theta 0,20 --effort 0.1 --out run.h5").code == 0
    assert folder("convert run.h5 b.csv --part codebook").err == ""
    assert "without the bench's" in folder(f"convert '{OLD}/tracked.h5' b.csv --part codebook").err
    assert folder("nulls run.h5 --null 50 --effort 0.1 --out run.h5").code == 0
    assert "--result codebook takes" in folder("convert run.h5 w.csv --part weights --theta 0").err
