"""A campaign of near neighbours alone serves `apply` and `online`."""

from pathlib import Path

import numpy as np
import pytest
from support import FREQ_HZ, example, index, open_twin, rms_miss, true_score

import rfsoc_star as rs
from rfsoc_star.connect import connect, read_bench

TIER_2 = [("# tier = 2", "tier = 2")]


@pytest.mark.parametrize("recipe", ["hybrid", "separate"])
def test_apply_reads_the_baseline_that_it_cannot_work_out(recipe, cli):
    cli(f"init --coupling line-8 --recipe {recipe} --rx 5-8 --max-gain-loss 4")
    text = Path("bench.toml").read_text("utf-8").replace('"data-sheet"', '"matched"')
    text += "state_gain_db = 0\nstate_phase_deg = 0\n"  # so its baseline is only rounded
    Path("bench.toml").write_text(text.replace("[campaign]", "[campaign]\ntier = 2"), "utf-8")
    bench, twin = connect(read_bench("bench.toml"))
    with bench:
        run = rs.measure_coupling(bench)
        solved = rs.solve_star(*example("line-8"), bench.spec).tx
        applied = rs.apply_weights(bench, rs.Weights(solved.ports, solved.values), measured=run)
    assert run.coupling.mask[0, 4:, :4].sum() == 3
    assert applied.suppression_db == pytest.approx(
        true_score(twin, "line-8", (5, 6, 7, 8))[0], abs=0.6
    )


def test_online_holds_a_beam_from_tier_2_and_counts_the_drift_from_the_campaign():
    bench, twin = open_twin(replace=TIER_2, twin="drift_deg = 3\n")
    run, tx = rs.measure_coupling(bench), bench.spec.tx
    assert run.coupling.mask.sum() == 34
    wanted = 0.6 * example("line-8")[1].conventional_beam(FREQ_HZ, 20, 0)[index(tx)]
    bench.sleep(1200)
    follower, errors_deg = rs.OnlineCalibration(bench, run, rs.Weights(tx, wanted)), []
    for _ in range(20):
        follower.step()
        errors_deg.append(rms_miss(twin.true_weights(tx, FREQ_HZ), wanted)[1])
        bench.sleep(40)
    assert np.std(np.angle(np.exp(twin.network._drift[index(tx)]), deg=True)) > 10
    assert max(errors_deg[0], np.mean(errors_deg)) < 3.5
