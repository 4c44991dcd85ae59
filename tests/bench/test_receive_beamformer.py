"""A bench with a beamformer on each side, judged on what is really in its twin."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import FREQ_HZ, assert_same, db, example, index

import rfsoc_star as rs
from rfsoc_star.acceptance.runner import checks_for
from rfsoc_star.bench.registry import DRIVERS, STAND_INS
from rfsoc_star.connect import connect, read_bench
from rfsoc_star.loop import saving

TX, RX = (1, 2, 3, 4, 5), (6, 7, 8)
INIT = "init --recipe receive-beam --coupling line-8 --rx 6-8 --max-gain-loss 4 --saturation -10dBm"
RUN = "run bench.toml --out run.h5 --max-steps 60"


@pytest.fixture(autouse=True)
def _bench_file(cli):
    assert cli(INIT).code == 0
    edit("averages = 32", "averages = 2")


def edit(old, new):
    text = Path("bench.toml").read_text("utf-8")
    assert old in text
    Path("bench.toml").write_text(new.join(text.rsplit(old, 1)), "utf-8")


def opened():
    return connect(read_bench("bench.toml"))


def truth(twin):
    """The isolation and both gain losses, at broadside."""
    w, r = twin.true_weights(TX, FREQ_HZ), twin.network.receive_weights(FREQ_HZ)[index(RX)]
    h = example("line-8")[0].at(FREQ_HZ).between(RX, TX)[0]
    paths = np.abs(twin.network._receive.at(FREQ_HZ)[index(RX)]).mean()
    isolation_db = -db(r @ h @ w / np.linalg.norm(r) / np.linalg.norm(w))
    return isolation_db, -db(w.mean()), -db(r.mean() / paths)


def test_the_beam_is_the_sum_of_its_ports():
    bench, twin = opened()
    with bench:
        bench.tune(FREQ_HZ)
        bench.apply([5], [0], [0])
        with pytest.raises(rs.InputError, match="apply_receive"):
            bench.measure("beam")
        with pytest.raises(rs.InputError, match="port 5 is not behind"):
            bench.apply_receive("5,6", [0, 0], [0, 0])
        phase, atten = np.array([0, 20, 40]), np.array([6, 0, 3])
        bench.apply_receive(RX, phase, atten)
        alone = bench.measure(RX, 16).value
        np.testing.assert_array_equal(twin.logic.receive_codes["phase"], phase)
        shares = bench.spec.quantizer.nominal(phase, atten) * alone
        miss = abs(bench.measure("beam", 16).value[0] - shares.sum()) / np.linalg.norm(shares)
        assert 1e-3 < miss < 0.15  # its parts have errors of their own
        assert twin.logic.hot_switches == 0


@pytest.mark.whole
def test_run_isolates_the_beams_and_leaves_both_sets_of_codes():
    bench, twin = opened()
    with bench:
        loop = rs.run_star(bench, "run.h5", max_steps=100).loop
    true_db, *losses_db = truth(twin)
    assert true_db == pytest.approx(loop.isolation_db, abs=2)
    assert true_db > loop.floor_db - 8 > 85
    assert max(losses_db) < 4.3
    np.testing.assert_array_equal(twin.logic.receive_codes["atten"], loop.rx.atten_codes)
    assert_same(rs.read_run("run.h5").loop, loop)


@pytest.mark.whole
def test_the_result_is_reported_exported_and_applied(cli):
    ran = cli(f"{RUN} --weights weights.csv --report run.html --json").json
    assert ran["isolation_db"] == ran["closed_loop_db"] > ran["floor_db"] - 10
    assert "closed-loop isolation" in Path("run.html").read_text("utf-8")
    for source in ("run.h5", "weights.csv --measured run.h5"):
        applied = cli(f"apply bench.toml {source} --out applied.h5 --force --json").json
        assert applied["isolation_db"] == pytest.approx(ran["isolation_db"], abs=4)
    rx = rs.read_run("run.h5").loop.rx
    assert_same(rs.read_run("applied.h5").applied.rx_weights.phase_codes, rx.phase_codes)

    assert cli("convert run.h5 beam.mem --part weights").code == 0
    words = [int(w, 16) for w in re.findall(r"^\w+$", Path("beam.mem").read_text("utf-8"), re.M)]
    assert words[len(TX) :] == (1 << 12 | rx.phase_codes << 6 | rx.atten_codes)[::-1].tolist()
    assert cli("convert run.h5 beam.h --part weights").code == 0
    assert "beam_rx_word[BEAM_N_BEAMS][BEAM_N_RX_WORDS]" in Path("beam.h").read_text("utf-8")


@pytest.mark.whole
@pytest.mark.parametrize("flags", ["", "--theta -10,10 --max-steps 150"], ids=["a beam", "a scan"])
def test_a_run_that_was_cut_short_is_resumed(cli, monkeypatch, flags):
    save, taken = saving.Saver.step, []

    def step(saver, each):
        save(saver, each)
        taken.append(each)
        if len(taken) == 15:
            raise KeyboardInterrupt

    monkeypatch.setattr(saving.Saver, "step", step)
    assert cli(f"{RUN} {flags}").code != 0
    assert cli("run bench.toml --out run.h5 --resume --report run.html").code == 0
    run = rs.read_run("run.h5")
    loops = run.measured_codebook or [run.loop]
    assert all(loop.isolation_db > 70 and loop.has_receive_codes for loop in loops)
    assert_same(next(iter(loops)).steps[14].rx_phase_codes, taken[14].rx_phase_codes)


@pytest.mark.whole
def test_the_other_objectives_read_its_ports_in_turn(cli):
    ran = cli(f"{RUN} --objective total --json").json
    assert "isolation_db" not in ran
    assert cli("apply bench.toml run.h5 --json").json["isolation_db"] > 40


@pytest.mark.whole
def test_digital_receivers_are_combined_by_run_and_apply(cli):
    cli(INIT.replace("receive-beam", "separate") + " --force")
    ran = cli(f"{RUN} --objective beam --weights weights.csv --json").json
    assert ran["isolation_db"] > ran["open_loop_db"] + 10
    assert cli("apply bench.toml run.h5 --json").json["isolation_db"] > ran["isolation_db"] - 6
    table = "apply bench.toml weights.csv --measured run.h5"
    assert 'needs objective = "beam"' in cli(table).out
    edit('objective = "total"', 'objective = "beam"')
    assert "not measured" not in cli(table).out
    assert cli(f"{table} --json").json["isolation_db"] > ran["isolation_db"] - 6


@pytest.mark.whole
@pytest.mark.parametrize("flags", ["", "--theta -10,10"], ids=["a beam", "a scan"])
def test_an_isolation_is_not_subtracted_from_a_suppression(cli, flags):
    for objective in ("beam", "total"):
        cli(f"run bench.toml --out {objective}.h5 --max-steps 20 --objective {objective} {flags}")
    found = cli("compare beam.h5 total.h5 --json --report both.html").json
    assert re.match("The first file's isolation is .* second's suppression is", found["verdict"])
    part = found["measured_codebook" if flags else "loop"]
    assert (part["first_figure"], part["second_figure"]) == ("isolation", "suppression")
    assert not {"closed_loop_db", "open_loop_db", "floor_db", "rows"} & set(part)
    assert flags or "change" in part["gain_loss_db"]


def test_check_finds_a_receive_beamformer_whose_phase_lags():
    for is_healthy in (True, False):
        bench, twin = opened()
        with bench:
            bench.tune(FREQ_HZ)
            if is_healthy:
                assert "every bit within" in checks_for(bench)["receive bits"]()
                continue
            elements = twin.network.combiner._elements
            states = elements.states
            elements.states = lambda *given, states=states: states(*given).conj()
            with pytest.raises(rs.HardwareError, match=r"receive_beamformer\.word"):
                checks_for(bench)["receive bits"]()


def test_a_plug_in_serves_on_the_receive_side(monkeypatch):
    class Box(rs.Beamformer):
        def __init__(self):
            self.abilities = rs.BeamformerAbilities(ports=RX)

        def set(self, codes):
            self.send({port: rs.Quantizer().nominal(*pair) for port, pair in codes.items()})

    for registry in (DRIVERS["beamformer"], STAND_INS):
        monkeypatch.setattr(registry, "_added", {})
    rs.register_driver(
        "beamformer", "box", Box, lambda box, s: setattr(box, "send", s.set_elements)
    )
    text = Path("bench.toml").read_text("utf-8")
    table = re.search(r"(?s)\[receive_beamformer\].*?\n\]\n", text)[0]
    edit(table, '[receive_beamformer]\ndriver = "box"\n')
    bench, twin = opened()
    with bench:
        loop = rs.run_star(bench, max_steps=100).loop
    assert truth(twin)[0] == pytest.approx(loop.isolation_db, abs=2)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('["beam", "ref"]', '["beam", 7, "ref"]', "port 7 is behind the receive beamformer"),
        ('["beam", "ref"]', '["none", "ref"]', "cable its output"),
        ('data = "A3"', 'data = "B0"', "receive_beamformer.data: line B0 is already in use"),
        ('data = "A3"', 'data = "A3"\nports = "6,7"', "must list array.rx"),
        ("atten_step_db = 0.5", "atten_step_db = 0.6", "the same phase bits and attenuator"),
    ],
)
def test_a_mistake_in_the_file_is_named(old, new, said):
    edit(old, new)
    with pytest.raises(rs.InputError, match=said):
        read_bench("bench.toml")


def test_the_power_check_allows_for_the_ports_adding_up():
    text = Path("bench.toml").read_text("utf-8")
    loss = re.search(r"receive_loss_db = (\d+)", text)
    edit(loss[0], f"receive_loss_db = {int(loss[1]) - 6}")
    with pytest.raises(rs.InputError, match="adc_limit"), opened()[0] as bench:
        bench.apply(TX, [0] * 5, [0] * 5)


@pytest.mark.whole
def test_a_null_is_found_where_the_receivers_are_near_saturation(cli):
    cli("init two.toml --recipe receive-beam --coupling line-8 --max-gain-loss 4")
    assert cli("run two.toml --out two.h5 --max-steps 60 --json").json["closed_loop_db"] > 95
