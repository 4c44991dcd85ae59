"""Xie's eq. 1–6 in the time domain, with an estimated canceller, against the formula for P_n."""

from dataclasses import replace

import numpy as np
import pytest
from support import FREQ_HZ, db, example

import rfsoc_star as rs

LINE = example("line-8")
XIE = rs.AlstarSpec(
    rx="5-8", power_dbm=60, tx_dynamic_range_db=40, rx_dynamic_range_db=80, noise_floor_dbm=-81
)
LENGTH = 40_000


def noise(rng, power, length=LENGTH):
    shape = (np.size(power), length)
    return np.sqrt(np.reshape(power, (-1, 1)) / 2) * (
        rng.normal(size=shape) + 1j * rng.normal(size=shape)
    )


def simulate(spec, tx, rx, wanted=0):
    """(observation channels, receive beam) in √mW."""
    rng, m = np.random.default_rng(0), LINE[0].at(FREQ_HZ).between("5-8", "1-4")[0]
    eta_t, eta_r = 10 ** (spec.tx_dynamic_range_db / 10), 10 ** (spec.rx_dynamic_range_db / 10)
    b_t = 10 ** (spec.power_dbm / 20) * tx.values / np.linalg.norm(tx.values)
    x = b_t[:, None] * noise(rng, 1) + noise(rng, np.abs(b_t) ** 2 / eta_t)
    y = m @ x + wanted
    y = y + noise(rng, (np.abs(y) ** 2).mean(axis=1) / eta_r + 10 ** (spec.noise_floor_dbm / 10))
    return x + noise(rng, np.abs(b_t) ** 2 / eta_r), rx.values @ y / np.linalg.norm(rx.values)


@pytest.mark.parametrize(
    ("optimised", "power_dbm", "over_thermal_db"), [(True, 60, 0), (False, 60, 25), (False, 20, 0)]
)
def test_the_residual_is_what_the_formula_says(optimised, power_dbm, over_thermal_db):
    spec = replace(XIE, power_dbm=power_dbm)
    design = rs.solve_alstar(*LINE, spec)
    if not optimised:
        design = rs.evaluate_alstar(
            *LINE, spec, *(replace(w, values=np.ones(4)) for w in (design.tx, design.rx))
        )
    residual = rs.cancel(*simulate(spec, design.tx, design.rx), taps=2).residual[LENGTH // 2 :]
    assert db(residual.std()) == pytest.approx(design.noise_dbm, abs=0.1)
    assert design.noise_dbm > -81 + over_thermal_db


def test_a_weak_wanted_signal_comes_out_from_under_the_interference():
    design = rs.solve_alstar(*LINE, XIE)
    symbols = np.random.default_rng(1).choice([-1, 1], LENGTH)
    observed, received = simulate(XIE, design.tx, design.rx, 10 ** (-72 / 20) * symbols)
    turn = design.rx.values.sum().conj()
    assert np.mean(np.sign((received * turn).real) != symbols) > 0.45
    assert (
        np.mean(np.sign((rs.cancel(observed, received, taps=2).residual * turn).real) != symbols)
        < 1e-3
    )


def test_planted_taps_are_recovered_with_a_lead_and_across_receivers():
    rng = np.random.default_rng(2)
    observed, taps = noise(rng, [1, 1], 20_000), noise(rng, [1] * 6, 5).reshape(3, 2, 5)
    echo = [
        sum(np.convolve(x, h)[2:-2] for x, h in zip(observed, row, strict=True)) for row in taps
    ]
    received = np.array(echo) + noise(rng, [1e-8] * 3, 20_000)
    found = rs.cancel(observed, received, taps=5, lead=2, sample_rate_hz=1e6)
    assert found.taps == pytest.approx(taps, abs=1e-5)
    assert found.depth_db == pytest.approx(db(np.linalg.norm(taps, axis=(1, 2))) + 80, abs=0.3)
    assert np.median(found.after_db) == pytest.approx(-140, abs=0.3)
    assert rs.cancel(observed, received, taps=5).depth_db.max() < 15


def test_the_depth_cannot_be_flattered_by_too_many_taps():
    unrelated = noise(np.random.default_rng(3), [1, 1], 1200)
    assert rs.cancel(*unrelated, taps=100).depth_db[0] < 0
    with pytest.raises(rs.InputError, match="samples to train on"):
        rs.cancel(*unrelated, taps=400)
