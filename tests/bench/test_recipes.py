"""Each recipe, from `init` to its last job, judged on the array that the twin was given."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from support import FREQ_HZ, ROOT, db, example, index, made_up_array

import rfsoc_star as rs
from rfsoc_star.bench.recipes.book import RECIPES
from rfsoc_star.connect import connect, read_bench

SWEEP = "--sweep 2.3GHz:2.5GHz:201"
FORMS_A_BEAM = {"hybrid", "direct", "separate", "receive-beam", "bare", "sdr", "power-only"}
pytestmark = pytest.mark.filterwarnings("ignore:.*no reference path")


def own_array(n_ports):
    """Write the first ports of the panel; return their coupling and the flags that name them."""
    coupling, geometry = example("panel-5x8")
    part = rs.Coupling(coupling.freq_hz, coupling.s[:, :n_ports, :n_ports])
    rs.write_coupling(f"mine.s{n_ports}p", part)
    rs.write_positions("mine.csv", geometry.select(range(1, n_ports + 1)))
    return part, f"--coupling mine.s{n_ports}p --positions mine.csv"


def edit(old, new, path="bench.toml"):
    text = Path(path).read_text("utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new), "utf-8")


def worst_error_db(coupling, truth):
    true = np.array([truth.at(freq_hz).s[0] for freq_hz in coupling.freq_hz])
    return db(np.abs(coupling.s - true)[coupling.mask].max() / np.abs(true[coupling.mask]).max())


@pytest.mark.parametrize("recipe", RECIPES)
@pytest.mark.whole
def test_a_recipe_runs_as_it_is_written(recipe, cli):
    assert cli(f"init --recipe {recipe}" + " --coupling line-8" * (recipe == "hybrid")).code == 0
    assert "passed" in {each["status"] for each in cli("check bench.toml --json").json["checks"]}
    assert cli("measure bench.toml --out run.h5 --json").json["complete"]
    looped = cli("run bench.toml --measured run.h5 --out loop.h5 --max-steps 4 --report r.html")
    if recipe in FORMS_A_BEAM:
        assert looped.code == 0, looped.err
    else:
        looped.refused("Add a [beamformer]")
    assert f"### {recipe}\n\n```\n" in (ROOT / "docs/how-to/choose-a-bench.md").read_text("utf-8")


@pytest.mark.parametrize("recipe", RECIPES)
def test_a_recipe_for_hardware_plans_without_touching_it(recipe, cli):
    where = "--board" if RECIPES[recipe].has_board else "--address TCPIP::vna.example::inst0::INSTR"
    cli(f"init --recipe {recipe} --positions line-8 --freq 2.4GHz --tx 1,2 --rx 3 {where}")
    assert not read_bench("bench.toml").simulated
    prompts = cli("measure bench.toml --dry-run --json").json["prompts"]
    assert (prompts > 0) == (recipe in ("manual", "vna-hands"))
    if not RECIPES[recipe].has_board:
        cli("measure bench.toml --out run.h5").refused("still has the example's address")


@pytest.mark.parametrize(
    ("recipe", "n_ports", "prompts"),
    [("vna-hands", 4, 6), ("vna-switched", 8, 0), ("vna-multiport", 12, 0)],
)
def test_an_analyser_sweeps_every_pair_both_ways(recipe, n_ports, prompts, cli):
    truth, flags = own_array(n_ports)
    cli(f"init --recipe {recipe} {flags} {SWEEP}")
    assert cli("measure bench.toml --dry-run --json").json["prompts"] == prompts
    bench, twin = connect(read_bench("bench.toml"))
    asked = []
    bench.parts.operator.ask = lambda request: (asked.append(request), twin.obey(request))
    with bench:
        coupling = rs.measure_coupling(bench).coupling
    assert (coupling.plane, coupling.s.shape) == ("antenna", (201, n_ports, n_ports))
    assert coupling.mask.all()
    assert worst_error_db(coupling, truth) < -28
    assert (len(asked), twin.logic.hot_switches, twin.rf_is_on()) == (prompts, 0, False)
    assert sum(len(request.throws) for request in asked) <= prompts + 2  # one cable at a time


@pytest.mark.whole
def test_separate_apertures_are_measured_and_nulled(cli):
    cli("init --recipe separate --max-gain-loss 4")
    bench, twin = connect(read_bench("bench.toml"))
    run = rs.run_star(bench, max_steps=150)
    assert run.coupling.mask[0].sum() == run.coupling.mask[0, 6:, :6].sum() == 12
    assert worst_error_db(run.coupling, example("line-8")[0]) < -28
    h = example("line-8")[0].at(FREQ_HZ).s[0, 6:, :6]
    left = h @ twin.true_weights((1, 2, 3, 4, 5, 6), FREQ_HZ)
    assert db(np.linalg.norm(h.sum(axis=1)) / np.linalg.norm(left)) > 40


def test_separate_apertures_say_which_transmit_path_is_missing(cli):
    cli("init --recipe separate")
    bench, _ = connect(read_bench("bench.toml"))
    del bench.paths.measured["tx4"]
    with pytest.raises(rs.InputError, match="add tx4"):
        rs.run_star(bench)


@pytest.mark.parametrize(("tx", "rx"), [("1,2", 3), ("2,7", 8), ("4,6", 5)])
def test_a_bare_board_nulls_its_receiver_and_admits_the_direction_is_unknown(tx, rx, cli):
    cli(f"init --recipe bare --tx {tx} --rx {rx}")
    bench, twin = connect(read_bench("bench.toml"))
    with pytest.warns(UserWarning, match="direction is unknown"):
        run = rs.run_star(bench, "run.h5")
    with bench.transmitting():
        waves = twin.true_weights(bench.spec.tx, FREQ_HZ)
    h = example("line-8")[0].at(FREQ_HZ).s[0, rx - 1, index(bench.spec.tx)]
    assert db(np.linalg.norm(h) / (h @ waves)) > 50
    assert np.abs(run.loop.weights.values).max() == pytest.approx(1)
    shown = cli("info run.h5 --json").json["loop"]
    assert (shown["beam_direction"], shown["gain_loss_db"]) == ("unknown", None)


@pytest.mark.whole
def test_a_bare_board_follows_drift(cli):
    cli("init --recipe bare")
    edit("seed = 0", "seed = 0\ndrift_deg = 1")
    bench, _ = connect(read_bench("bench.toml"))
    steps = rs.run_star(bench, track_s=3600, interval_s=120).loop.steps
    tracked = [step.suppression_db for step in steps if step.kind == "track"]
    bench.apply(bench.spec.tx, steps[0].phase_codes, steps[0].atten_codes)
    fixed = np.abs(bench.measure(bench.spec.rx, 16).value / steps[0].fields).item()
    assert np.median(tracked) > max(35, steps[0].suppression_db - db(fixed) + 10)


@pytest.mark.parametrize(
    ("recipe", "job", "advice"),
    [
        ("bare", "apply bench.toml w.csv", '"ref"'),
        ("bare --bandwidth 20MHz", "run bench.toml --out r.h5", "add a reference path"),
        ("bare --tx 1 --rx 3", "run bench.toml --out r.h5", "add a second"),
        ("bare", "measure bench.toml --standards 1 --out r.h5", "circulators"),
        ("vna-hands", "apply bench.toml w.csv", "[beamformer]"),
        ("vna-hands", "wideband bench.toml --out r.h5", 'overlay = "wideband"'),
    ],
)
def test_a_job_that_a_bench_cannot_do_is_refused_with_what_to_add(recipe, job, advice, cli):
    rs.write_weights("w.csv", rs.Weights((1, 2), np.ones(2)))
    cli(f"init --recipe {recipe}")
    cli(job).refused(advice)


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("--recipe bare --rx 7,8", "two DACs"),
        ("--recipe bare --tx 1,2 --rx 3-8", "four ADCs"),
        ("--recipe separate --tx 1-7 --rx 7,8", "circulator"),
        ("--recipe bare --address TCPIP::vna.example::INSTR", "no network analyser"),
        ("--recipe vna-hands --vna keysight-pnax", "did you mean keysight-pna"),
        ("--recipe vna-multiport --vna keysight-ena", "at most 4 ports"),
        ("--recipe vna-hands --sweep 2.5GHz:2.3GHz:5", "must rise"),
        ("--recipe vna-hands --sweep 2.3GHz:2.5GHz", "START:STOP:POINTS"),
    ],
)
def test_init_refuses_what_cannot_be_wired(flags, advice, cli):
    cli(f"init {flags}").refused(advice)
    assert not Path("bench.toml").exists()


def test_an_analyser_is_free_of_the_boards_limits(cli):
    geometry = rs.Geometry.line(3, 0.00535)
    s = made_up_array(rs.Geometry.line(3, 0.0625)).s[0]
    rs.write_coupling("mm.s3p", rs.Coupling([27e9, 29e9], [s, s]))
    rs.write_positions("mm.csv", geometry)
    cli("init --recipe vna-hands --coupling mm.s3p --positions mm.csv --sweep 27GHz:29GHz:21")
    assert cli("measure bench.toml --out run.h5 --json").json["n_frequencies"] == 21


def test_a_design_frequency_off_the_sweeps_grid_is_read_too(cli):
    cli("init --recipe vna-multiport --freq 2.4321GHz --sweep 2.3GHz:2.5GHz:6")
    cli("measure bench.toml --out run.h5")
    coupling = rs.read_coupling("run.h5")
    assert coupling.freq_hz[4] == 2.4321e9
    assert worst_error_db(coupling, example("line-8")[0]) < -28


def test_switch_paths_come_out_only_with_a_survey_which_may_be_a_folder(cli):
    cli("init --recipe vna-switched --tx 1,2 --rx 3")
    bench, _ = connect(read_bench("bench.toml"))
    survey, bench.paths = bench.paths.measured, None
    with bench, pytest.warns(UserWarning, match="switch paths are still in"):
        assert rs.measure_coupling(bench).coupling.plane == "bench"
    Path("paths").mkdir()
    for name in filter(re.compile(r"P\d_\d$").match, survey):
        (freq_hz, (through,)), (echo,) = survey[name], survey[f"{name}_ECHO"][1]
        two_port = rs.Coupling(freq_hz, [[echo, through], [through, 1e-3]])
        rs.write_coupling(f"paths/{name}.s2p", two_port)
    edit('# file = "paths.csv"', 'file = "paths"')
    cli("measure bench.toml --out run.h5")
    assert worst_error_db(rs.read_coupling("run.h5"), example("line-8")[0]) < -28
    Path("paths/P2_3.s2p").unlink()
    cli("measure bench.toml --out other.h5").refused("no path P2_3")


def test_an_uncalibrated_analyser_fails_the_check(cli):
    cli("init --recipe vna-hands")
    edit("seed = 0", "seed = 0\nvna_phase_deg = 30")
    cli("check bench.toml").refused("reciprocity", "Calibrate")


def test_an_interrupted_sweep_by_hand_resumes_with_the_moves_that_are_left(cli):
    cli("init --recipe vna-hands --sweep 2.3GHz:2.5GHz:11")
    counts = []
    for limit in (4, 99):
        bench, twin = connect(read_bench("bench.toml"))
        counts.append(0)

        def obey(request, limit=limit, twin=twin):
            if counts[-1] == limit:
                raise KeyboardInterrupt
            counts[-1] += 1
            twin.obey(request)

        bench.parts.operator.ask = obey
        with bench, suppress(KeyboardInterrupt):
            rs.measure_coupling(bench, "run.h5", resume=True)
    assert counts == [4, 2]
    assert worst_error_db(rs.read_coupling("run.h5"), example("line-4")[0]) < -28


def test_a_stuck_switch_in_front_of_an_analyser_is_named_and_its_readings_are_dropped(cli):
    cli("init --recipe vna-switched")
    bench, twin = connect(read_bench("bench.toml"))
    # The box reports each move as made, as one without position indicators does.
    twin.logic.position = lambda switch, moves=twin.logic.position: (
        0 if switch is bench.config.switches["right"] else moves(switch)
    )
    with bench, pytest.raises(rs.HardwareError, match="switch right seems stuck"):
        rs.measure_coupling(bench, "run.h5")
    run = rs.read_run("run.h5")
    assert (run.complete, run.coupling.mask.any()) == (False, False)


def test_standards_are_read_through_the_connector_that_reads_the_antenna(cli):
    cli("init --recipe vna-switched")
    assert cli("measure bench.toml --standards 3 --dry-run --json").json["prompts"] == 12
    cli("measure bench.toml --standards 8 --out run.h5")
    found, truth = rs.read_coupling("run.h5").s[0], example("line-8")[0].at(FREQ_HZ).s[0]
    assert db(np.abs((found - truth).diagonal()).max()) < -38


def test_standards_that_cannot_be_used_leave_an_earlier_run_alone(cli):
    cli("init --recipe bare")
    cli("measure bench.toml --out run.h5")
    before = Path("run.h5").read_bytes()
    cli("measure bench.toml --standards 1 --out run.h5 --force").refused("circulators")
    assert Path("run.h5").read_bytes() == before


def test_an_analysers_campaign_is_not_resumed_through_another_survey(cli):
    cli("init --recipe vna-switched")
    bench, _ = connect(read_bench("bench.toml"))
    with bench:
        rs.measure_coupling(bench, "run.h5")
        assert rs.measure_coupling(bench, "run.h5", resume=True).complete
        bench.paths.measured["P1_1"][1][:] *= 1j
        with pytest.raises(rs.InputError, match="survey of its paths differs"):
            rs.measure_coupling(bench, "run.h5", resume=True)


def test_an_analysers_run_calibrates_to_no_channel_errors(cli):
    cli("init --recipe vna-multiport")
    cli("measure bench.toml --out run.h5")
    found = rs.calibrate_run(rs.read_run("run.h5")).calibration
    assert (found.route, np.abs(found.tx / found.tx.mean() - 1).max() < 0.03) == ("paths", True)


def test_an_analyser_measures_the_band_that_init_was_given(cli):
    cli("init --recipe vna-multiport --bandwidth 100MHz")
    sweep_hz = read_bench("bench.toml").campaign.sweep_hz
    assert (sweep_hz[0], sweep_hz[-1]) == (2.35e9, 2.45e9)


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_two_dacs_tune_however_their_taps_reach_the_adcs(seed, cli):
    cli(f"init --recipe direct --seed {seed}")
    assert cli("measure bench.toml --out run.h5 --json").json["complete"]


@pytest.mark.parametrize(("freq", "warned"), [("2.4GHz", 0), ("2457.6MHz", 1), ("28GHz", 1)])
def test_an_external_converter_is_never_assumed_silently(cli, freq, warned):
    done = cli(f"init --board --grid 1x4 --spacing 5mm --rx 4 --freq {freq}")
    assert (done.code, done.err.count("external converter")) == (0, warned)
