"""The default canceller on a physical radio, judged against the noise that was really added."""

import runpy
import tracemalloc
from functools import cache

import numpy as np
import pytest
from support import ROOT

import rfsoc_star as rs
from rfsoc_star.algorithms.cancellation import selection

MODELS = runpy.run_path(str(ROOT / "sim/radio_model.py"))
Radio, gaussian = MODELS["Radio"], MODELS["gaussian"]
LENGTH, SPLIT = 8000, 6400


def level_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2))


def over_noise_db(left, noise):
    """On every judged sample, the very last included."""
    return level_db(left[..., SPLIT:]) - level_db(noise[..., SPLIT:])


@cache
def cancelled(**radio):
    x, y, noise = Radio(**{"noise_db": -50} | radio).capture(LENGTH)
    return x, y, noise, rs.cancel(x, y, train=0.8)


@pytest.mark.parametrize(
    "radio",
    [
        {},
        {"memory": 0.3},
        {"receiver_back_off_db": 10},
        {"oversampling": 1.25},
        {"echoes": ((-0.4, 0), (300.7, -25))},
    ],
    ids=str,
)
def test_a_distorting_radio_is_cancelled_to_its_noise(radio):
    _, _, noise, found = cancelled(**radio)
    assert 0 < over_noise_db(found.residual, noise) < 1.5
    assert found.linear_depth_db[0] < found.depth_db[0] - 15


def test_the_figures_are_those_of_the_samples():
    x, y, noise, found = cancelled()
    echo_db = level_db(y[:, SPLIT:] - (0.2 - 0.1j))
    assert found.delay in (20, 21)
    assert found.depth_db == pytest.approx(
        [echo_db - level_db(found.residual[:, SPLIT:])], abs=0.05
    )
    assert found.noise_limit_db == pytest.approx([echo_db - level_db(noise)], abs=0.7)
    assert found.canceller.apply(x, y)[:, SPLIT:] == pytest.approx(found.residual[:, SPLIT:])


def test_a_wanted_signal_in_the_judged_part_comes_out_whole_and_in_place():
    x, y, _, alone = cancelled()
    wanted = gaussian(np.random.default_rng(5), *y.shape) * (np.arange(LENGTH) >= SPLIT)
    assert rs.cancel(x, y + wanted, train=0.8).residual - alone.residual == pytest.approx(wanted)


@pytest.mark.parametrize("delay", [-700, 0, 1500])
def test_a_linear_channel_gets_its_own_taps_and_no_others(delay):
    rng = np.random.default_rng(1)
    x, noise = 3e4 * gaussian(rng, 6000), 1e-6 * gaussian(rng, 6000)
    found = rs.cancel(x, 1e-7j * np.roll(x, delay) + 2e-8 * np.roll(x, delay + 3) + noise, order=3)
    assert (found.delay, found.order, found.n_weights) == (delay, 1, 3)
    planted = found.taps[0, 0, [found.lead + delay, found.lead + delay + 3]]
    assert planted == pytest.approx([1e-7j, 2e-8], rel=1e-3)
    assert found.depth_db == pytest.approx([69.7], abs=0.3)


def test_a_rooms_long_echo_is_covered_by_small_taps_although_oversampled():
    x, _, noise, _ = cancelled()
    room = gaussian(np.random.default_rng(2), 90) * np.exp(-np.arange(90) / 20) / 3
    found = rs.cancel(x, np.convolve(x[0], room)[:LENGTH] + noise, train=0.8, order=1)
    assert over_noise_db(found.residual, noise) < 0.5
    assert np.abs(found.taps).max() < 3 * np.abs(room).max()


def test_a_transmitter_that_starts_with_the_record_leaves_its_silence_alone():
    x, _, noise, _ = cancelled()
    found = rs.cancel(x[0], np.append(np.zeros(9), x[0, :-9]) + noise[0], order=1)
    assert np.abs(found.residual[:9]).max() < 4 * noise.std()


def test_a_peak_beyond_any_in_training_does_not_blow_up():
    x, _, noise, _ = cancelled()
    x = x * np.where(np.arange(LENGTH) < SPLIT, 0.4, 0.8)
    assert rs.cancel(x, MODELS["rapp"](x) + noise / 30, train=0.8).depth_db[0] > 20


def test_a_peak_a_little_beyond_the_training_is_still_cancelled():
    x, noise = gaussian(np.random.default_rng(4), 2, 2000)
    x[1000:] *= 1.05 * np.abs(x[:1000]).max() / np.abs(x[1000:]).max()
    y = x - 0.03 * x * np.abs(x) ** 2 + 1e-3 * noise
    assert level_db(rs.cancel(x, y).residual[1000:]) < level_db(1e-3 * noise) + 1


def test_unrelated_samples_are_left_alone_with_a_warning():
    x, y = gaussian(np.random.default_rng(3), 2, 1200)
    with pytest.warns(UserWarning, match="no echo"):
        assert rs.cancel(x, y).depth_db == pytest.approx([0], abs=0.05)


def test_taps_stay_a_plain_filter_unless_an_order_is_given():
    x, y, noise, _ = cancelled()
    y = y - (0.2 - 0.1j)
    rows = np.array([np.roll(x[0], lag) for lag in range(-2, 38)]).T
    weights = np.linalg.lstsq(rows[37 : SPLIT - 2], y[0, 37 : SPLIT - 2], rcond=1e-12)[0]
    plain = rs.cancel(x, y, taps=40, lead=2, train=0.8)
    assert plain.residual[0, 40:-2] == pytest.approx((y[0] - rows @ weights)[40:-2], abs=1e-4)
    assert rs.cancel(x, y, taps=8).depth_db[0] < 3  # the echo is later than these taps reach
    with pytest.warns(UserWarning, match="no echo at the delays"):
        assert rs.cancel(x, np.roll(y, 100), taps=8).depth_db[0] < 3
    third = rs.cancel(x, y, taps=40, lead=2, order=3, train=0.8)
    assert (third.order, third.taps.shape, third.lead) == (3, (1, 1, 40), 2)
    assert over_noise_db(third.residual, noise) < over_noise_db(plain.residual, noise) - 8


def test_a_gain_that_drifts_is_taken_from_the_end_of_training():
    x, _, noise, _ = cancelled()
    drift = np.minimum(np.arange(LENGTH) / 5000, 1)
    found = rs.cancel(x, x * (1 + 0.05 * drift) + 0.05 * drift + noise, train=0.8, order=1)
    assert over_noise_db(found.residual, noise) < 1


def test_blocks_follow_a_moving_reflector_without_looking_ahead_or_eating_a_wanted_signal():
    x, y, noise = Radio(turns=0.3, noise_db=-45).capture(LENGTH)
    wanted = 0.03 * gaussian(np.random.default_rng(5), *y.shape) * (np.arange(LENGTH) >= SPLIT)
    fixed, alone, both = (
        rs.cancel(x, y + extra, order=5, train=0.8, block=block).residual
        for extra, block in ((0, None), (0, 200), (wanted, 200))
    )
    assert over_noise_db(alone, noise) < 2 < 12 < over_noise_db(fixed, noise)
    first = np.s_[:, SPLIT : SPLIT + 200]
    assert (both - alone)[first] == pytest.approx(wanted[first])
    assert over_noise_db(both - wanted, wanted) < -8


def test_each_receiver_is_cancelled_from_every_transmitter():
    x, y, noise = Radio(n_tx=3, n_rx=2, noise_db=-35).capture(LENGTH)
    x[1], x[2] = np.roll(x[1], -200), 1e-4 * x[2]
    left = rs.cancel(x.T, y.T, train=0.8, order=3).residual.T
    assert max(map(over_noise_db, left, noise)) < 1.5


def test_memory_does_not_grow_with_samples_times_taps():
    x = gaussian(np.random.default_rng(0), 100_000)
    y = np.convolve(x, np.ones(20))[: len(x)]
    tracemalloc.start()
    depth_db = rs.cancel(x, y, order=1, train=0.9).depth_db
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert depth_db[0] > 200
    assert peak < 16 * x.nbytes


def test_selection_stops_where_a_direct_fit_does_best_on_the_held_out_samples():
    rng = np.random.default_rng(4)
    rows = gaussian(rng, 400, 40) @ (np.eye(40) + 0.2 * gaussian(rng, 40, 40))
    y = rows[:, 5:25] @ (0.7 ** np.arange(20))[:, None] + 0.3 * gaussian(rng, 400, 1)
    fitted, held_out = (selection.gram([(rows[p], y[p])]) for p in (np.s_[:200], np.s_[200:]))

    def error(columns, part):
        weights = np.linalg.lstsq(rows[:200, columns], y[:200], rcond=None)[0]
        return np.linalg.norm(y[part] - rows[part][:, columns] @ weights) ** 2

    path = [0]
    while len(path) < 20:
        others = set(range(40)) - set(path)
        path.append(min(others, key=lambda column: error([*path, column], np.s_[:200])))
    costs = [np.log(error(path[:n], np.s_[200:])) + n / 400 for n in range(1, 21)]
    assert selection.select(fitted, held_out, (200, 200), 1, 1)[0] == path[: np.argmin(costs) + 1]


@pytest.mark.filterwarnings("ignore:.*no echo")
@pytest.mark.parametrize(
    ("silent", "part"), [(slice(600), "trained on"), (slice(600, None), "judged")]
)
def test_a_burst_on_one_side_of_the_split_is_named(silent, part):
    x, noise = gaussian(np.random.default_rng(5), 2, 1200)
    x[silent] = 0
    with pytest.warns(UserWarning, match=f"sent in the part that is {part}"):
        rs.cancel(x, x + 1e-3 * noise)
