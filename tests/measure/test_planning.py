import numpy as np
import pytest
from support import FREQ_HZ, example, open_twin, true_bench_plane

import rfsoc_star as rs
from rfsoc_star.connect import connect, read_bench
from rfsoc_star.drivers.rfsoc.reader import BoardReader
from rfsoc_star.measure.dry_run import plan_campaign


@pytest.mark.whole
def test_the_plan_is_what_a_campaign_does_and_uses_all_four_adcs(monkeypatch):
    # The twin's clock counts the hardware's own time, and not what PYNQ's calls cost.
    for cost, seconds in {"RETUNE_S": 0.15, "CAPTURE_S": 2e-4, "LINE_WRITE_S": 1e-4}.items():
        monkeypatch.setattr(BoardReader, cost, seconds)
    bench, twin = open_twin("panel-5x8")
    plan, started_s = plan_campaign(bench.config, bench.parts, bench.geometry), twin.clock.now_s
    rs.measure_coupling(bench)
    assert (plan.points, plan.steps, plan.switch_settings) == (1600, 400, 10)
    assert plan.captures <= twin.overlay.captures <= 1.1 * plan.captures
    assert bench.rig.moves <= plan.switch_settings + 5  # and the visits to the reference
    assert twin.clock.now_s - started_s == pytest.approx(plan.duration_s, rel=0.25)


def test_a_dry_run_needs_no_board(cli):
    cli("init --board --positions line-8 --freq 2.4GHz --rx 7,8 --element-power -10dBm")
    plan = cli("measure bench.toml --dry-run --json").json
    assert (plan["points"], plan["steps"]) == (64, 16)
    assert plan["duration_s"] > 0


def test_repeats_keep_their_schedule_and_show_the_drift(cli, tmp_path):
    cli("init --coupling line-8")
    path = tmp_path / "bench.toml"
    text = path.read_text().replace("# repeats = 12", "repeats = 3").replace("# every", "every")
    path.write_text(text + "drift_deg = 0.5\n")
    drift_db = cli("measure bench.toml --out run.h5 --json").json["drift_db"]
    assert sorted(file.name for file in tmp_path.glob("*.h5")) == ["run.2.h5", "run.3.h5", "run.h5"]
    # An hour's walk at 0.5° a minute is 3.9°, which is −23 dB.
    assert drift_db == pytest.approx([-23, -20], abs=6)


def test_a_bench_of_cables_asks_for_each_move_and_takes_its_divider_out(cli, tmp_path):
    cli("init --coupling line-8 --manual")
    s = np.zeros((2, 9, 9), complex)
    s[:, 1:, 0] = 0.3 * np.exp(1j * np.random.default_rng(0).uniform(-1, 1, 8))
    rs.write_coupling("divider.s9p", rs.Coupling([2e9, 3e9], s))
    path = tmp_path / "bench.toml"
    text = path.read_text().replace("# divider", "divider").replace('"data-sheet"', '"matched"')
    text = text.replace("# beams = [[0, 0], [45, 0]]", "beams = [[0, 0]]")
    path.write_text(text + "vna_gain_db = 0\nvna_phase_deg = 0\n")
    bench, twin = connect(read_bench(path))
    run = rs.measure_coupling(bench)
    assert twin.clock.now_s > 64 * 20  # the twin's operator takes 20 s over a move
    assert twin.logic.hot_switches == 0
    assert run.campaign.coupling.s[0] == pytest.approx(true_bench_plane(bench, twin), abs=3e-3)
    waves = s[0, 1:, 0] * twin.network.chains(FREQ_HZ)
    active = example("line-8")[0].at(FREQ_HZ).s[0] @ waves / waves
    leakage = np.diag(run.coupling.s[0] - example("line-8")[0].at(FREQ_HZ).s[0])
    assert run.scan.reflection[0, 0] - leakage == pytest.approx(active, abs=0.01)
