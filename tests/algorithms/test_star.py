"""The solver, judged from the definitions and against exhaustive search."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from support import (
    FREQ_HZ,
    PANEL_RX,
    SHARED,
    WAVELENGTH_M,
    db,
    example,
    index,
    judge,
    made_up_array,
    needs_shared,
    second_highest_peak_db,
)

import rfsoc_star as rs
from rfsoc_star.algorithms.optimise.metric import Metric
from rfsoc_star.algorithms.optimise.tree import closest_codes
from rfsoc_star.array.codes import NominalTable
from rfsoc_star.view.results.design import describe_design

PANEL = example("panel-5x8")
PHASE_ONLY = rs.Quantizer(atten_max_db=0)
STEERED = {"theta_deg": 30, "phi_deg": 180}


def solve(method="search", **spec):
    return rs.solve_star(*PANEL, rs.StarSpec(**{"rx": PANEL_RX} | spec), method=method)


@pytest.mark.parametrize("beam", [{}, STEERED])
@pytest.mark.parametrize(("cap_db", "floor_db"), [(None, 60), (-11, 58)])
def test_a_tone_on_the_panel(beam, cap_db, floor_db):
    design = solve(max_sidelobe_db=cap_db, **beam)
    suppression, loss = judge(*PANEL, design.tx, PANEL_RX, **beam)
    assert suppression >= floor_db
    assert loss <= 3 + 1e-6
    assert (design.suppression_db, design.gain_loss_db) == pytest.approx((suppression, loss))
    assert design.tx.values == pytest.approx(
        10 ** (-design.tx.atten_codes / 40) * np.exp(2j * np.pi * design.tx.phase_codes / 64)
    )
    if cap_db:
        assert second_highest_peak_db(PANEL[1], design.tx) <= cap_db


def test_a_band_comes_close_to_its_bound():
    design = solve(bandwidth_hz=200e6)
    assert judge(*PANEL, design.tx, PANEL_RX, band=True)[0] >= 49.3
    assert design.bound_db == pytest.approx(51.32, abs=0.01)
    assert solve(bandwidth_hz=200e6, continuous=True).gap_db < 0.01


def test_phase_only_is_within_a_twentieth_of_a_decibel_of_its_bound():
    design = solve(quantizer=PHASE_ONLY)
    assert np.abs(design.tx.values) == pytest.approx(1)
    assert design.bound_db == pytest.approx(8.29, abs=0.01)
    assert 0 < design.bound_db - judge(*PANEL, design.tx, PANEL_RX)[0] < 0.05


def test_the_search_wins_back_what_rounding_loses():
    rounded = solve("round")
    assert rounded.gain_loss_db <= 3
    assert 25 < rounded.suppression_db < solve().suppression_db - 20


@needs_shared
def test_the_mwa_tile():
    coupling = rs.read_coupling(SHARED / "public/mwa_tile_4x4_Xpol.s16p")
    geometry = rs.read_positions(SHARED / "public/mwa_tile_4x4.positions.csv")
    design = rs.solve_star(coupling, geometry, rs.StarSpec(rx="13-16", freq_hz=149.76e6))
    suppression, loss = judge(coupling, geometry, design.tx, range(13, 17), freq_hz=149.76e6)
    assert suppression >= 57
    assert loss <= 3


def every_choice(tables):
    return np.array(list(itertools.product(*tables)))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("n_tx", "quantizer", "objective"),
    [
        (4, rs.Quantizer(3, 3, 3), "total"),
        (3, rs.Quantizer(4, 2, 4), "peak"),
        (5, rs.Quantizer(3, 1, 0), "total"),
        (3, rs.Quantizer(3, 6, 24), "total"),
    ],
)
def test_small_cases_match_exhaustive_search(n_tx, quantizer, objective, seed):
    geometry = rs.Geometry.line(n_tx + 2, WAVELENGTH_M / 2)
    coupling, theta_deg = made_up_array(geometry, seed), 12.0 * seed
    rx = [n_tx + 1, n_tx + 2]
    spec = rs.StarSpec(rx=rx, quantizer=quantizer, objective=objective, theta_deg=theta_deg)
    design = rs.solve_star(coupling, geometry, spec)

    states = quantizer.nominal(*quantizer.codes(np.arange(quantizer.n_states)))
    choices = every_choice([states] * n_tx)
    w0 = geometry.conventional_beam(FREQ_HZ, theta_deg)[:n_tx]
    allowed = choices[np.abs(choices @ w0.conj()) >= n_tx * 10 ** (-3 / 20)]

    def cost(weights):
        power = np.abs(weights @ coupling.s[0, n_tx:, :n_tx].T) ** 2
        return power.max(axis=-1) if objective == "peak" else power.sum(axis=-1)

    best_db = 10 * np.log10(cost(w0) / cost(allowed).min())
    assert design.objective_db == pytest.approx(best_db, abs=1e-6)
    assert design.bound_db >= best_db


def test_a_measured_table_is_searched_exactly_and_its_gaps_avoided():
    rng = np.random.default_rng(5)
    geometry = rs.Geometry.line(5, WAVELENGTH_M / 2)
    coupling, quantizer = made_up_array(geometry), rs.Quantizer(3, 3, 3)
    nominal = quantizer.nominal(np.arange(8)[:, None], np.arange(2))
    weights = nominal * np.exp(rs.StateError(1, 10).draw(rng, (4, 8, 2)))
    weights[:, 3] = np.nan
    spec = rs.StarSpec(rx=[5], quantizer=quantizer)
    design = rs.solve_star(coupling, geometry, spec, states=rs.StateTable((1, 2, 3, 4), weights))

    choices = every_choice(weights.reshape(4, -1))
    allowed = choices[np.abs(choices.sum(axis=1)) >= 4 * 10 ** (-3 / 20)]
    h = coupling.s[0, 4, :4]
    assert design.suppression_db == pytest.approx(db(h.sum()) - db(allowed @ h).min())
    assert design.tx.values == pytest.approx(
        weights[range(4), design.tx.phase_codes, design.tx.atten_codes]
    )


def test_peak_lowers_the_worst_receiver_where_total_does_not():
    total, peak = (solve(objective=name, max_gain_loss_db=1.5) for name in ("total", "peak"))
    assert peak.after_dbm.max() < total.after_dbm.max() - 0.3
    assert total.suppression_db > peak.suppression_db
    assert peak.headroom_db == pytest.approx(-30 - peak.after_dbm.max())


def test_isolation_is_beam_to_beam_and_the_joint_solve_improves_it():
    total, joint = solve(max_gain_loss_db=1), solve(max_gain_loss_db=1, objective="beam")
    h = PANEL[0].at(FREQ_HZ).between(PANEL_RX, total.tx.ports)[0]
    rx, tx = total.rx.values, total.tx.values
    assert total.isolation_db == pytest.approx(
        -db(rx @ h @ tx / np.linalg.norm(rx) / np.linalg.norm(tx))
    )
    assert -db(rx.mean()) == pytest.approx(total.rx_gain_loss_db)
    assert total.rx_gain_loss_db <= 1 + 1e-6
    assert joint.isolation_with_error_db > total.isolation_with_error_db > total.isolation_before_db


def test_the_same_aperture_counts_each_ports_own_reflection():
    coupling, geometry = example("line-8")
    design = rs.solve_star(coupling, geometry, rs.StarSpec(rx="1-8", tx="1-8"))
    s, w = coupling.at(FREQ_HZ).s[0], design.tx.values
    assert design.suppression_db == pytest.approx(
        db(np.linalg.norm(s.sum(axis=1)) / np.linalg.norm(s @ w))
    )
    assert design.active_reflection == pytest.approx(s @ w / w)
    assert design.gap_db < 0.1


def test_robust_weights_do_better_on_the_truth_behind_noisy_data():
    truth, rng = PANEL[0].at(FREQ_HZ), np.random.default_rng(0)
    sigma = np.where(np.arange(40) % 8 == 3, 0.02, 1e-4) * np.ones((1, 40, 1))
    gains = []
    for _ in range(3):
        noise = sigma * (rng.normal(size=sigma.shape) + 1j * rng.normal(size=sigma.shape)) / 2**0.5
        noisy = replace(truth, s=truth.s + noise, sigma=sigma)
        specs = [rs.StarSpec(rx=PANEL_RX, max_gain_loss_db=5, robust=r) for r in (False, True)]
        plain, robust = (
            judge(*PANEL, rs.solve_star(noisy, PANEL[1], s).tx, PANEL_RX)[0] for s in specs
        )
        gains.append(robust - plain)
    assert min(gains) > 4
    assert np.mean(gains) > 6


def test_codes_undo_a_benchs_channels():
    channels = np.exp(2j * np.pi * np.random.default_rng(2).random(40))
    design = rs.solve_star(replace(PANEL[0], channels=channels), PANEL[1], rs.StarSpec(rx=PANEL_RX))
    nominal = rs.Quantizer().nominal(design.tx.phase_codes, design.tx.atten_codes)
    on_ports = replace(design.tx, values=nominal * channels[index(design.tx.ports)])
    assert judge(*PANEL, on_ports, PANEL_RX)[0] > 58


def test_limits_out_of_reach_are_refused_with_what_is_reachable():
    line = example("line-8")
    with pytest.raises(rs.InfeasibleError, match=r"least this hardware reaches is 0\.\d+ dB"):
        rs.solve_star(
            *line, rs.StarSpec(rx="8", max_gain_loss_db=0, theta_deg=20, quantizer=rs.Quantizer(2))
        )
    with pytest.raises(
        rs.InfeasibleError, match=r"continuous weights reach about -\d\d"
    ) as refusal:
        rs.solve_star(*line, rs.StarSpec(rx="8", max_sidelobe_db=-50, max_gain_loss_db=2))
    reachable_db = float(str(refusal.value).split("about ")[1].split()[0])
    spec = rs.StarSpec(
        rx="8", max_sidelobe_db=reachable_db + 0.1, max_gain_loss_db=2, continuous=True
    )
    assert rs.solve_star(*line, spec).sidelobe_db <= reachable_db + 0.1


@pytest.mark.parametrize("seed", range(12))
def test_limits_and_bound_hold_on_any_array_and_hardware(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(2, 5), rng.integers(3, 7)
    geometry = rs.Geometry.grid(rows, columns, WAVELENGTH_M * rng.uniform(0.4, 0.6))
    coupling, rx = made_up_array(geometry, seed), range(columns, rows * columns + 1, columns)
    beam = {"theta_deg": rng.uniform(0, 40), "phi_deg": rng.uniform(0, 360)}
    quantizer = rs.Quantizer(int(rng.integers(3, 9)), rng.choice([0.25, 1]), rng.choice([0, 8, 30]))
    spec = rs.StarSpec(rx=rx, quantizer=quantizer, max_gain_loss_db=rng.uniform(1, 5), **beam)
    design = rs.solve_star(coupling, geometry, spec, effort=0.3, seed=seed)
    suppression, loss = judge(coupling, geometry, design.tx, rx, **beam)
    assert loss <= spec.max_gain_loss_db + 1e-6
    assert 0 < suppression <= design.bound_db
    assert design.tx.atten_codes.max() < quantizer.n_atten


@pytest.mark.parametrize(
    ("array", "job", "losses_db"),
    [
        (example("line-8"), {"rx": "7,8"}, np.arange(10, 81, 2) / 10),
        (example("line-8"), {"rx": "7,8"}, (2.9, 3.0, 3.1, 3.3, 3.4, 3.7)),
        (PANEL, {"rx": PANEL_RX}, (2.85, 3.0, 3.1, 3.2, *np.arange(40, 81, 2) / 10)),
        (PANEL, {"rx": PANEL_RX, "theta_deg": 20}, np.arange(190, 230, 3) / 100),
    ],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_allowing_more_loss_never_costs_a_decibel(array, job, losses_db, seed):
    specs = [rs.StarSpec(**job, max_gain_loss_db=loss_db) for loss_db in losses_db]
    found = np.array([rs.solve_star(*array, spec, seed=seed).suppression_db for spec in specs])
    assert (np.maximum.accumulate(found) - found).max() < 1


def test_more_effort_than_one_pass_holds_goes_deeper():
    spec = rs.StarSpec(rx=PANEL_RX, max_gain_loss_db=4)
    quick, thorough = (rs.solve_star(*PANEL, spec, effort=effort) for effort in (0.02, 10))
    assert thorough.suppression_db > quick.suppression_db + 1


def test_a_large_array_with_a_tight_limit_nulls_far_past_rounding():
    geometry = rs.Geometry.grid(12, 12, WAVELENGTH_M / 2)
    phase = 2 * np.pi * np.linalg.norm(geometry.positions_m[:, None] - geometry.positions_m, axis=2)
    phase = phase / WAVELENGTH_M + 3 * np.eye(144)
    coupling, rx = rs.Coupling(FREQ_HZ, np.exp(-1j * phase) / phase**2), range(97, 145)
    design = rs.solve_star(coupling, geometry, rs.StarSpec(rx=rx), effort=0.2)
    suppression, loss = judge(coupling, geometry, design.tx, rx)
    assert suppression > 68
    assert loss <= 3


@pytest.mark.parametrize("objective", ["total", "peak"])
def test_the_bound_meets_the_cone_programs_optimum(objective):
    design = solve(max_gain_loss_db=2.5, objective=objective, continuous=True)
    assert 0 <= design.bound_db - design.objective_db < 0.02


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("rx", ["8", "7,8"])
def test_receivers_are_not_attenuated_for_nothing(rx, continuous):
    spec = rs.StarSpec(rx=rx, continuous=continuous)
    design = rs.solve_star(*example("line-8"), spec, effort=0.1)
    assert np.abs(design.rx.values).max() == pytest.approx(1)


def test_a_dead_port_is_named_turned_down_and_not_counted_as_gain(tmp_path):
    coupling, geometry = PANEL[0].at(FREQ_HZ), PANEL[1]
    alive = np.where(np.arange(40) == 10, 1e-4, 1)
    coupling = replace(coupling, s=alive[:, None] * coupling.s * alive)
    with pytest.warns(UserWarning, match="transmit port 11 couples to almost nothing"):
        design = rs.solve_star(coupling, geometry, rs.StarSpec(rx=PANEL_RX), effort=0.1)
    assert design.tx.atten_codes[design.tx.ports.index(11)] == 63
    radiated = replace(design.tx, values=design.tx.values * alive[index(design.tx.ports)])
    loss = judge(coupling, geometry, radiated, PANEL_RX)[1]
    assert design.gain_loss_db == pytest.approx(loss, abs=1e-4)
    assert loss <= 3
    rs.write_run(tmp_path / "run.h5", rs.Run(coupling=coupling, design=design))
    assert rs.read_run(tmp_path / "run.h5").design.dead_ports == (11,)


def test_the_bound_stands_only_beside_the_figure_that_it_bounds():
    design = rs.solve_star(
        *example("line-8"), rs.StarSpec(rx="7,8", objective="peak", max_gain_loss_db=1), effort=0.1
    )

    def shown(**how):
        facts = describe_design(design, None, **how).facts
        return [fact.text for fact in facts if fact.label.startswith("bound")]

    assert shown() == [
        f"{design.bound_db:.2f} dB at the worst receiver; "
        f"these weights give {design.objective_db:.2f} dB"
    ]
    assert shown(beside_measurement=True) == []


def test_a_tree_wide_enough_finds_the_closest_codes_in_any_metric():
    rng, quantizer = np.random.default_rng(3), rs.Quantizer(2, 6, 6)
    table = NominalTable(quantizer, np.exp(1j * rng.normal(size=3)))
    root, centre = rng.normal(size=(3, 3, 2)) @ [1, 1j], rng.normal(size=(3, 2)) @ [0.5, 0.5j]
    ones = np.ones(3)
    metric = Metric(np.exp(1j * np.angle(centre)), root, root[:0], ones, ones)
    found = closest_codes(centre, metric, 0 * ones, np.array([2, 0, 1]), table, 512, 9)
    distances, every = (
        np.linalg.norm((table.values(states) - centre) @ np.vstack([root, np.eye(3)]).T, axis=1)
        for states in (found, every_choice([range(8)] * 3))
    )
    assert distances[:5] == pytest.approx(np.sort(every)[:5])


@pytest.mark.parametrize("rx", [[4], [3, 4]])
def test_one_transmitter_can_only_be_turned_down(rx):
    design = rs.solve_star(*example("line-4"), rs.StarSpec(tx=[1], rx=rx, max_gain_loss_db=3))
    assert design.bound_db == pytest.approx(3, abs=0.01)
