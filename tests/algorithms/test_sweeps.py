from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import PANEL_RX, example, judge

import rfsoc_star as rs

LINE = example("line-8")
SPEC = rs.StarSpec(rx="7,8")
BEAMS = [(-20, 0), (0, 0), (20, 0)]


def results(executor):
    book = rs.solve_codebook(*LINE, SPEC, BEAMS, executor=executor, effort=0.3)
    trials = rs.monte_carlo(*LINE, book.at(0), 5000, executor=executor)
    return np.concatenate([*(design.tx.values for design in book), trials])


def test_processes_and_threads_give_identical_results():
    with ThreadPoolExecutor(2) as threads:
        assert np.array_equal(results(None), results(threads))


@pytest.mark.whole
def test_a_dask_cluster_gives_identical_results(cli, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as cluster:
        with distributed.Client(cluster) as client:
            assert np.array_equal(results(None), results(client.get_executor()))
        command = "codebook line-8 --theta 0,20 --effort 0.3"
        assert cli(f"{command} --scheduler {cluster.scheduler_address} --out dask.csv").code == 0
    assert cli(f"{command} --out local.csv").code == 0
    assert (tmp_path / "dask.csv").read_text() == (tmp_path / "local.csv").read_text()


def test_a_codebook_steers_each_beam_and_refuses_one_it_lacks():
    book = rs.solve_codebook(*LINE, SPEC, BEAMS, effort=0.3)
    assert book.at(20, 180) is book.designs[0]
    assert judge(*LINE, book.at(20).tx, (7, 8), theta_deg=20)[1] <= 3 + 1e-6
    with pytest.raises(rs.InputError, match="the nearest is θ = 20°"):
        book.at(15)


def test_more_gain_loss_buys_more_suppression_up_to_the_bound():
    curve = rs.solve_tradeoff(*example("panel-5x8"), rs.StarSpec(rx=PANEL_RX), [0.5, 1, 2, 3])
    assert (np.diff([point.suppression_db for point in curve]) > 3).all()
    assert all(point.suppression_db <= point.bound_db for point in curve)
    assert curve[1].gap_db < 0.5


def test_monte_carlo_agrees_with_the_closed_form_under_hardware_error():
    design = rs.solve_star(*LINE, SPEC)
    mean_power = np.mean(10 ** (-rs.monte_carlo(*LINE, design, 20_000) / 10))
    assert -10 * np.log10(mean_power) == pytest.approx(design.with_error_db, abs=0.1)


def test_a_quick_tradeoff_never_falls_and_keeps_each_limit():
    limits_db = [4.3, 4.0, 4.1, 4.2, 4.4, 4.5]
    with ThreadPoolExecutor(1) as here:
        curve = rs.solve_tradeoff(*LINE, SPEC, limits_db, executor=here, effort=0.02)
    assert [point.spec.max_gain_loss_db for point in curve] == limits_db
    assert all(point.gain_loss_db <= point.spec.max_gain_loss_db for point in curve)
    assert (np.diff([curve[i].suppression_db for i in np.argsort(limits_db)]) >= 0).all()
