import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import minimize
from support import (
    FREQ_HZ,
    PANEL_RX,
    SHARED,
    WAVELENGTH_M,
    db,
    example,
    index,
    made_up_array,
    needs_shared,
    second_highest_peak_db,
    shared_array,
)

import rfsoc_star as rs
from rfsoc_star.algorithms.alstar.job import AlstarJob

LINE, PANEL = example("line-8"), example("panel-5x8")
XIE = rs.AlstarSpec(
    rx="5-8", power_dbm=60, tx_dynamic_range_db=40, rx_dynamic_range_db=80, noise_floor_dbm=-81
)
HALVES = rs.AlstarSpec(rx=[port for port in range(1, 41) if (port - 1) % 8 > 3])


def eii_db(array, spec, tx, rx):
    """Term by term from the definitions, for a broadside beam."""
    m = array[0].at(array[0].centre_hz).s[0][np.ix_(index(rx.ports), index(tx.ports))]
    power, floor = 10 ** (spec.power_dbm / 10), 10 ** (spec.noise_floor_dbm / 10)
    eta_t, eta_r = 10 ** (spec.tx_dynamic_range_db / 10), 10 ** (spec.rx_dynamic_range_db / 10)
    b_t = power**0.5 * tx.values / np.linalg.norm(tx.values)
    b_r = rx.values.conj() / np.linalg.norm(rx.values)
    noise = floor + np.abs(b_r) ** 2 @ np.abs(m) ** 2 @ np.abs(b_t) ** 2 / eta_r / eta_t
    noise += (np.abs(b_r * (m @ b_t)) ** 2).sum() / eta_r + (
        np.abs(b_r.conj() @ m * b_t) ** 2
    ).sum() / eta_r
    return db(b_t.sum() * b_r.sum()) - 10 * np.log10(noise)


def test_xies_line_reaches_what_a_general_optimiser_finds():
    design = rs.solve_alstar(*LINE, XIE)
    assert design.eii_db == pytest.approx(eii_db(LINE, XIE, design.tx, design.rx))
    assert 149.8 < design.eii_db < design.eii_ceiling_db == pytest.approx(60 + 81 + db(4))

    def loss(x):
        w = x[:8] + 1j * x[8:]
        return -eii_db(
            LINE, XIE, replace(design.tx, values=w[:4]), replace(design.rx, values=w[4:])
        )

    starts = np.repeat([1, 0], 8) + 0.4 * np.random.default_rng(0).normal(size=(4, 16))
    assert design.eii_db >= -min(optimize.minimize(loss, start).fun for start in starts) - 1e-3


@needs_shared
def test_the_halves_of_the_large_panel():
    array = shared_array("panel-12x12")
    spec = rs.AlstarSpec(rx=[port for port in range(1, 145) if (port - 1) % 12 > 5])
    design = rs.solve_alstar(*array, spec)
    assert eii_db(array, spec, design.tx, design.rx) >= 171.5
    assert design.eii_ceiling_db == pytest.approx(172.9, abs=0.05)


def test_the_trade_reaches_each_ceiling_and_the_front_is_a_front():
    radiating, listening = (
        rs.solve_alstar(*LINE, replace(XIE, trade=w)) for w in ((0, 1, 0), (0, 0, 1))
    )
    balanced = rs.solve_alstar(*LINE, XIE)
    assert radiating.eirp_dbm == pytest.approx(radiating.eirp_ceiling_dbm, abs=1e-6)
    front = rs.sweep_alstar(*LINE, XIE, pareto=True)
    assert listening.eis_dbm < front.eis_dbm.min() < balanced.eis_dbm - 0.2
    assert (np.diff(front.eirp_dbm) > 0).all()
    assert (np.diff(front.eis_dbm) > 0).all()
    assert front.eii_db.max() == pytest.approx(balanced.eii_db, abs=1e-3)


def test_one_taper_costs_a_little_at_each_angle_and_beats_steering_the_broadside_weights():
    angles = [-40, -20, 0, 20, 40]
    sweep = rs.sweep_alstar(*PANEL, HALVES, thetas_deg=angles, powers_dbm=[30, 60])
    own, shared, powers = (
        sweep.eii_db[np.array(sweep.series) == name] for name in ("angle", "taper", "power")
    )
    assert (own >= shared - 1e-6).all()
    assert powers[0] + 10 < powers[1] < powers[0] + 30

    def steered(design):
        beams = [PANEL[1].conventional_beam(FREQ_HZ, theta) for theta in angles]
        pairs = [
            [replace(w, values=w.values * beam[index(w.ports)]) for w in (design.tx, design.rx)]
            for beam in beams
        ]
        specs = [replace(HALVES, theta_deg=theta) for theta in angles]
        return [
            rs.evaluate_alstar(*PANEL, spec, *pair).eii_db
            for spec, pair in zip(specs, pairs, strict=True)
        ]

    assert steered(rs.solve_alstar(*PANEL, HALVES, taper_for_deg=angles)) == pytest.approx(shared)
    assert shared.mean() > np.mean(steered(rs.solve_alstar(*PANEL, HALVES))) + 0.3


@pytest.mark.parametrize("quantizer", [None, rs.Quantizer()])
def test_a_sidelobe_cap_holds_for_both_beams_also_on_codes(quantizer):
    free = rs.solve_alstar(*PANEL, HALVES)
    capped = rs.solve_alstar(*PANEL, replace(HALVES, max_sidelobe_db=-20, quantizer=quantizer))
    assert second_highest_peak_db(PANEL[1], free.tx) > -15
    assert max(second_highest_peak_db(PANEL[1], w) for w in (capped.tx, capped.rx)) <= -20
    assert free.eii_db - 2.5 < capped.eii_db < free.eii_db
    if quantizer:
        assert capped.rx.values == pytest.approx(
            quantizer.nominal(capped.rx.phase_codes, capped.rx.atten_codes)
        )


def test_a_cosine_element_costs_its_pattern_twice():
    plain, cosine = (
        rs.solve_alstar(*LINE, replace(XIE, theta_deg=60, element=e))
        for e in ("isotropic", "cosine")
    )
    assert plain.eii_db - cosine.eii_db == pytest.approx(db(2), abs=1e-3)


@needs_shared
def test_embedded_patterns_set_the_gains():
    patterns = rs.read_patterns(SHARED / "arrays/line-8.patterns.csv")
    design = rs.solve_alstar(*LINE, replace(XIE, trade=(0, 1, 0), theta_deg=30), patterns=patterns)
    ratio = design.tx.values / patterns.fields[patterns.theta_deg == 30][0, :4].conj()
    assert ratio == pytest.approx(ratio[0], rel=1e-5)


@pytest.mark.whole
def test_argqbso_nears_the_optimum_and_owes_that_to_its_changes_from_bso():
    def median_eii_db(method, **parts):
        swarm = rs.BrainstormSettings(iterations=200, **parts)
        found = [rs.solve_alstar(*LINE, XIE, method=method, swarm=swarm, seed=s) for s in range(7)]
        return np.median([eii_db(LINE, XIE, design.tx, design.rx) for design in found])

    best, full = rs.solve_alstar(*LINE, XIE).eii_db, median_eii_db("argqbso")
    assert best - 1.5 < full <= best
    assert best - 5 < median_eii_db("bso") < full - 0.7
    assert median_eii_db("argqbso", quantum_update=False) < full - 0.5


def uniform_sidelobe_db(geometry, ports, radius, freq_hz=FREQ_HZ):
    u = np.linspace(-1, 1, 401)
    x, y, _ = 2 * np.pi * freq_hz / 299_792_458 * geometry.positions_m[index(ports)].T
    field = np.exp(1j * np.outer(u, x)) @ np.exp(1j * np.outer(y, u)) / len(ports)
    away = np.hypot(*np.meshgrid(u, u))
    return db(field[(away >= radius) & (away <= 1)]).max()


def test_a_small_partition_matches_exhaustive_search():
    geometry = rs.Geometry(np.random.default_rng(1).uniform(0, 1.5 * WAVELENGTH_M, (6, 2)))
    coupling, spec = made_up_array(geometry), rs.AlstarSpec()
    found = rs.solve_partition(coupling, geometry, spec, 2, 2)
    pairs = itertools.permutations(itertools.combinations(range(1, 7), 2), 2)
    every = [
        rs.solve_alstar(coupling, geometry, replace(spec, tx=a, rx=b))
        for a, b in pairs
        if not {*a} & {*b}
    ]
    assert found.design.eii_db == pytest.approx(max(design.eii_db for design in every), abs=1e-3)


@needs_shared
@pytest.mark.whole
def test_the_large_panel_keeps_its_cap_and_its_isolation():
    array, spec = (
        shared_array("panel-12x12"),
        rs.AlstarSpec(max_sidelobe_db=-14, main_lobe_radius=0.25),
    )
    found = rs.solve_partition(*array, spec, 64, 64, effort=0.4)
    assert (found.roles.count("tx"), found.roles.count("rx")) == (64, 64)
    assert (
        max(
            uniform_sidelobe_db(array[1], w.ports, 0.25, 10e9)
            for w in (found.design.tx, found.design.rx)
        )
        <= -14
    )
    assert eii_db(array, spec, found.design.tx, found.design.rx) >= 168
    assert max(found.design.tx_sidelobe_db, found.design.rx_sidelobe_db) <= -14
    assert found.halves.eii_db == pytest.approx(171.6, abs=0.05)


@pytest.mark.parametrize("method", ["search", "ga"])
def test_a_mirrored_layout_is_symmetric_with_exact_counts(method):
    settings = rs.PartitionGaSettings(population=30, generations=20, weighting=3)
    found = rs.solve_partition(
        *PANEL, rs.AlstarSpec(), 18, 12, mirrored=True, method=method, genetic=settings, effort=0.2
    )
    roles = np.reshape(found.roles, (5, 8))
    assert (roles == roles[::-1]).all()
    assert (roles == roles[:, ::-1]).all()
    assert (found.roles.count("tx"), found.roles.count("rx")) == (18, 12)


def test_hus_ga_lowers_the_sidelobes_that_it_starts_from():
    def worst_db(generations):
        settings, spec = (
            rs.PartitionGaSettings(population=8, generations=generations),
            rs.AlstarSpec(main_lobe_radius=0.45),
        )
        found = rs.solve_partition(
            *PANEL, spec, 18, 18, method="ga", mirrored=False, genetic=settings
        )
        return max(
            uniform_sidelobe_db(PANEL[1], w.ports, 0.45) for w in (found.design.tx, found.design.rx)
        )

    assert worst_db(150) < worst_db(1) - 1


def test_the_halves_sidelobes_are_peaks_and_not_the_skirt_of_their_wider_beam():
    settings = rs.PartitionGaSettings(population=2, generations=1)
    spec = rs.AlstarSpec(main_lobe_radius=0.3)
    halves = rs.solve_partition(*PANEL, spec, 16, 16, method="ga", genetic=settings).halves
    peak_db = second_highest_peak_db(PANEL[1], halves.tx)
    assert halves.tx_sidelobe_db == pytest.approx(peak_db, abs=0.1)


def test_partitions_that_cannot_be_are_refused():
    with pytest.raises(rs.InputError, match="cannot make 15 \\+ 16"):
        rs.solve_partition(*PANEL, rs.AlstarSpec(), 15, 16, mirrored=True)
    with pytest.raises(rs.InputError, match="cannot be chosen from 40"):
        rs.solve_partition(*PANEL, rs.AlstarSpec(), 30, 30)
    with pytest.raises(rs.InfeasibleError, match="the best had"):
        rs.solve_partition(*PANEL, rs.AlstarSpec(max_sidelobe_db=-30), 16, 16, effort=0.02)


@pytest.mark.whole
def test_a_lopsided_optimum_is_found_on_a_symmetric_array():
    """From conventional beams alone, alternation ends 5 dB short here."""
    coupling, geometry = example("panel-5x8")
    spec = rs.AlstarSpec(rx=PANEL_RX, theta_deg=60)
    design, rng = rs.solve_alstar(coupling, geometry, spec), np.random.default_rng(1)
    objective = AlstarJob(coupling, geometry, spec, None).objective([60])

    def shortfall_db(x):
        tapers = x.view(complex)
        return objective.shortfall_db(tapers[:30], tapers[30:])

    descents = [
        minimize(shortfall_db, rng.normal(size=80), method="L-BFGS-B").fun for _ in range(3)
    ]
    assert design.shortfall_db <= min(descents) + 0.05 < 15
