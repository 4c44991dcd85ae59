"""Each effect of data-sheet parts has its stated size, and a file without them has none."""

import numpy as np
import pytest
from support import FREQ_HZ, db, example, open_twin

import rfsoc_star as rs

PORTS = tuple(range(1, 9))
EXACT = "state_gain_db = 0\nstate_phase_deg = 0\n"


def over_nominal(keys, freq_hz=FREQ_HZ, attens=64):
    """(draw, port): the true waves over the nominal ones, for random codes."""
    bench, twin = open_twin(twin=keys)
    chains, rng, ratios = twin.network.chains(freq_hz), np.random.default_rng(0), []
    for _ in range(60):
        phase, atten = rng.integers(64, size=8), rng.integers(attens, size=8)
        bench.apply(PORTS, phase, atten)
        nominal = rs.Quantizer().nominal(phase, atten) * chains / np.abs(chains).mean()
        ratios.append(twin.true_weights(PORTS, freq_hz) / nominal)
    return np.array(ratios)


def test_a_file_that_names_no_parts_has_matched_ones():
    assert over_nominal(EXACT) == pytest.approx(1, abs=1e-9)
    assert open_twin(replace=[('parts = "matched"', "")])[1].settings.parts == "matched"
    assert open_twin(real_parts=True, twin="am_pm_deg = 2")[1].settings.am_pm_deg == 2


def test_parts_reflect_into_each_other():
    ratios = over_nominal(EXACT + "part_match_db = 15")
    assert 0.5 < ratios.std(axis=0).mean() / 10 ** (-30 / 20) < 1.1


def test_an_output_match_re_reflects_through_the_array():
    s = example("line-8")[0].at(FREQ_HZ).s[0]
    expected = 10 ** (-15 / 20) * np.linalg.norm(s) / 8**0.5
    ratios = over_nominal(EXACT + "output_match_db = 15", attens=2)
    assert np.sqrt(np.mean(np.abs(ratios - 1) ** 2)) == pytest.approx(expected, rel=0.2)


def test_errors_slope_across_the_band():
    centre, edge = (over_nominal("state_slope = 12", freq_hz) for freq_hz in (FREQ_HZ, 2.5e9))
    assert np.std(edge - centre) / np.std(centre) == pytest.approx(12 * 0.1 / 2.4, rel=0.4)


def test_an_amplifier_recovers_as_it_is_backed_off():
    bench, twin = open_twin(twin=EXACT + "compression_db = 0.5\nam_pm_deg = 3")
    bench.apply([1], [0], [60])
    recovered = twin.network.states()[0] / 10 ** (-30 / 20)
    assert (db(recovered), np.angle(recovered, deg=True)) == pytest.approx((0.5, -3), abs=0.01)


def test_a_receiver_compresses_by_one_decibel_at_its_stated_level():
    def heard(keys):
        bench, twin = open_twin(twin=keys)
        bench.tune(FREQ_HZ)
        bench.apply([1], [0], [0])
        twin.network.peak_received_dbm[:] = -np.inf
        return bench.measure([2], 4).value[0], twin.network.peak_received_dbm[1]

    linear, level_dbm = heard("image_filter_db = 60")
    squeezed, _ = heard(f'image_filter_db = 60\nreceiver_p1db = "{level_dbm}dBm"')
    assert level_dbm == pytest.approx(10 + db(example("line-8")[0].at(FREQ_HZ).s[0, 1, 0]), abs=1.2)
    assert db(squeezed / linear) == pytest.approx(-1, abs=0.02)


def test_receive_paths_drift_by_themselves():
    bench, twin = open_twin("panel-5x8", twin="rx_drift_deg = 1")
    bench.tune(FREQ_HZ)
    bench.apply([20], [0], [0])
    first, chains = bench.measure("1-40").value, twin.network.chains(FREQ_HZ)
    bench.sleep(3600)
    turned_deg = np.angle(bench.measure("1-40").value / first, deg=True)
    assert turned_deg.std() == pytest.approx(60**0.5, rel=0.3)
    assert np.array_equal(twin.network.chains(FREQ_HZ), chains)


@pytest.mark.whole
def test_demo_takes_an_array_that_has_only_the_jobs_pairs(cli):
    coupling, geometry = example("line-8")
    s = np.full(coupling.s.shape, np.nan, complex)
    s[:, 6:, :6] = coupling.s[:, 6:, :6]
    rs.write_coupling("part.csv", rs.Coupling(coupling.freq_hz, s))
    rs.write_positions("xy.csv", geometry)
    flags = "part.csv --positions xy.csv --max-gain-loss 4 --max-steps 4 --json"
    assert cli(f"demo {flags} --rx 7,8").json["true_suppression_db"] > 20
    cli(f"demo {flags} --rx 6,7,8").refused("not measured for the port pairs 1→6")
