"""ALSTAR weights on a digital bench, judged by the twin's true waves."""

from pathlib import Path

import numpy as np
import pytest
from support import FREQ_HZ, bench_text, db, example, open_twin

import rfsoc_star as rs

LINE = example("line-8")
DIRECT = {"direct": True, "rx": "3,4", "tx": "1,2"}
SPEC = rs.AlstarSpec(rx="3-5", tx="1,2", power_dbm=60)


@pytest.mark.parametrize("seed", [0, 4])
def test_the_measured_isolation_is_the_true_one_and_stands_beside_the_prediction(seed):
    design, (bench, twin) = rs.solve_alstar(*LINE, SPEC), open_twin(seed=seed, **DIRECT)
    h, r = LINE[0].at(FREQ_HZ).between("3-5", "1,2")[0], design.rx.values
    with bench:
        applied = rs.apply_weights(bench, rs.Run(coupling=LINE[0], alstar=design))
        with bench.transmitting():
            true = twin.true_weights((1, 2), FREQ_HZ)

    def isolation_db(t):
        return -db(r @ h @ t / np.linalg.norm(r) / np.linalg.norm(t))

    # A weak channel must lower both weights, and not clip one.
    assert np.abs(true / true[0]) == pytest.approx(
        np.abs(design.tx.values / design.tx.values[0]), 0.04
    )
    assert applied.predicted_isolation_db == pytest.approx(isolation_db(design.tx.values))
    amplitudes = 10 ** (-np.array([applied.isolation_db, isolation_db(true)]) / 20)
    assert np.ptp(amplitudes) < 0.015 * np.abs(h).max()  # the survey's error in each receive path
    assert applied.predicted_eii_db == design.eii_db
    assert applied.eii_db == pytest.approx(design.eii_db, abs=1)


def test_a_design_for_another_array_shows_in_the_measured_figures():
    weaker = rs.Coupling(LINE[0].freq_hz, 0.1 * LINE[0].s)
    design = rs.solve_alstar(weaker, LINE[1], SPEC)
    with open_twin(**DIRECT)[0] as bench:
        applied = rs.apply_weights(bench, rs.Run(coupling=weaker, alstar=design))
    assert applied.eii_db == pytest.approx(design.eii_db - 20, abs=1.5)
    assert applied.isolation_db < applied.predicted_isolation_db - 10


def test_the_command_takes_a_run_or_a_table(cli):
    Path("bench.toml").write_text(bench_text(**DIRECT))
    for name in ("a.h5", "a.csv"):
        assert cli(f"alstar line-8 --tx 1,2 --rx 3,4 --out {name}").code == 0
        found = cli(f"apply bench.toml {name} --out sent.h5 --force --json").json
        assert found["isolation_db"] == pytest.approx(found["predicted_isolation_db"], abs=3)
        assert ("eii_db" in found) == (name == "a.h5")
        assert "predicted" in cli("info sent.h5").out.partition("beam-to-beam isolation")[2]
