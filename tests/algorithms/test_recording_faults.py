"""Faults are planted in a distorting radio's capture, and `cancel` must name and undo each."""

import runpy
from functools import cache

import numpy as np
import pytest
from scipy import signal
from support import ROOT

import rfsoc_star as rs

MODELS = runpy.run_path(str(ROOT / "sim/radio_model.py"))
Radio, gaussian = MODELS["Radio"], MODELS["gaussian"]
LENGTH, DC = 10_000, 0.2 - 0.1j
TIME = np.arange(LENGTH)
pytestmark = pytest.mark.filterwarnings("ignore:.*(allowed for|left out|only samples|period|clip)")


@cache
def capture(**radio):
    """Sent, the echo alone, and noise 45 dB under that."""
    x, y, noise = Radio(noise_db=-45, back_off_db=12, **radio).capture(LENGTH)
    return x.squeeze(), (y - noise - DC).squeeze(), noise.squeeze() + DC


def cancel(x, y, **options):
    return rs.cancel(x, y, **{"order": 5} | options)


def is_deep(found):
    return found.depth_db.min() > 43.5


def band_limited(length, seed=0):
    white = gaussian(np.random.default_rng(seed), length)
    return np.fft.ifft(np.fft.fft(white) * (np.abs(np.fft.fftfreq(length)) < 0.35))


@pytest.mark.parametrize("offset", [3e-7, -2e-5, 1e-3, -0.21])
@pytest.mark.parametrize("inverted", [False, True])
def test_a_carrier_offset_is_measured_and_undone(offset, inverted):
    x, echo, noise = capture()
    y = (echo.conj() if inverted else echo) * np.exp(2j * np.pi * offset * TIME) + noise
    with pytest.warns(UserWarning, match="carrier offset"):
        found = cancel(x, y, sample_rate_hz=1e6)
    assert is_deep(found)
    assert found.carrier_offset_hz == pytest.approx(offset * 1e6, abs=0.05)
    assert (found.inverted, found.clock_offset_ppm) == (inverted, 0)
    with pytest.warns(UserWarning, match="holds only for"):
        assert found.canceller.apply(x, y)[5000:] == pytest.approx(found.residual[5000:])


def test_a_tones_offset_is_found_but_a_wanted_tone_is_not_taken_for_its_echo():
    tone, other, noise = np.exp(0.3j * TIME), np.exp(0.5j * TIME), capture()[2]
    found = cancel(tone, other + noise, order=1)
    assert found.carrier_offset_hz == pytest.approx(0.2 / (2 * np.pi))
    assert is_deep(found)
    kept = cancel(tone, 0.3 * tone + other + noise, order=1).residual
    assert np.std((kept - other)[100:]) < 0.03


@pytest.mark.parametrize("ppm", [-150, 3, 40])
def test_separate_radios_differ_in_clock_and_carrier(ppm):
    x, echo, noise = capture()
    fine = signal.resample(np.pad(echo, 2000), 64 * (LENGTH + 4000))
    y = np.interp(64 * (2000 + TIME * (1 + ppm * 1e-6)), np.arange(len(fine)), fine)
    found = cancel(x, (y * np.exp(2j * np.pi * 1e-4 * ppm * TIME) + noise)[:-200])
    assert found.clock_offset_ppm == pytest.approx(ppm, abs=0.5)
    assert found.carrier_offset_hz == pytest.approx(1e-4 * ppm, rel=1e-3)
    assert found.dropped is None
    assert is_deep(found)


@pytest.mark.parametrize(
    "drops", [[(300, 64)], [(7000, 1)], [(2000, 3), (4000, 1024), (6500, 363)], [(9850, 40)]]
)
@pytest.mark.parametrize("offset", [0, 1e-3])
def test_dropped_samples_are_counted_and_placed(drops, offset):
    x, echo, noise = capture()
    y, kept = echo * np.exp(2j * np.pi * offset * TIME) + noise, TIME
    for at, count in drops:
        kept = np.delete(kept, slice(at, at + count))
    found = cancel(x, y[kept])
    assert found.dropped[:, 1].tolist() == [count for _, count in drops]
    assert found.dropped[:, 0] == pytest.approx([at for at, _ in drops], abs=1)
    assert is_deep(found)
    assert np.std((found.residual - noise[kept])[100:-50]) < 0.6 * noise.std()


def test_every_channel_shares_the_faults():
    x, echo, noise = capture(n_tx=2, n_rx=2)
    y = np.delete(echo.conj() * np.exp(0.01j * TIME) + noise, slice(6000, 6100), axis=1)
    found = cancel(x.T, y.T, order=3)
    assert (found.inverted, found.dropped.tolist()) == (True, [[6000, 100]])
    assert found.residual.shape == y.T.shape
    assert found.depth_db.min() > 41


def test_the_observed_recording_may_lose_samples_too():
    x, echo, noise = capture()
    found = cancel(np.delete(x, slice(3000, 3500)), echo * np.exp(0.002j * TIME) + noise)
    assert any("observed recording lacks 500 samples at sample 300" in n for n in found.notes)
    assert is_deep(found)


@pytest.mark.parametrize("options", [{}, {"block": 500, "order": 3}, {"taps": 40, "order": None}])
def test_missing_samples_are_left_out_and_stay_missing(options):
    x, echo, noise = capture()
    x, y = x.copy(), echo + noise
    clean_db = cancel(x, y, **options).depth_db
    x[:9], x[6000], y[:4], y[2000], y[8000:8200] = np.nan, np.inf, np.nan, np.inf, 0
    found = cancel(x, y, **options)
    assert found.depth_db == pytest.approx(clean_db, abs=0.5)
    assert np.flatnonzero(~np.isfinite(found.residual)).tolist() == [0, 1, 2, 3, 2000]
    for phrase in (
        "10 of the observed",
        "5 of the received",
        "zeros for 200 samples at sample 8000",
    ):
        assert any(phrase in note for note in found.notes)
    with pytest.raises(rs.InputError, match="all NaN"):
        rs.cancel(x, np.full(LENGTH, np.nan))


def test_clipping_is_named_and_does_not_spoil_the_other_samples():
    x, echo, noise = capture()
    y = np.clip((echo + noise).view(float), -1.5, 1.5).view(complex)
    found = cancel(x, y)
    (note,) = found.notes
    assert f"clipped in {100 * np.mean(y != echo + noise):.2g}%" in note
    assert is_deep(found)


@pytest.mark.parametrize(("before", "after"), [(0, 500), (60_000, 9000)])
def test_a_burst_is_found_in_a_longer_recording(before, after):
    x, echo, _ = capture()
    y = np.pad(echo, (before, after))
    found = cancel(x[:-100], y + 10**-2.25 * gaussian(np.random.default_rng(1), len(y)))
    assert found.delay in (before + 20, before + 21)
    assert (found.looped, found.residual.shape) == (False, y.shape)
    assert is_deep(found)


def test_a_short_recording_is_found_in_all_that_was_sent():
    x, echo, noise = capture()
    found = cancel(x, (echo + noise)[5000:9500])
    assert found.delay in (-4980, -4979)
    assert is_deep(found)


@pytest.mark.parametrize(("period", "silent"), [(100, 0), (1000, 2345), (7000, 0)])
def test_one_period_stands_for_the_loop(period, silent):
    x, noise = band_limited(period), capture()[2]
    y = np.resize(np.roll(x, 37) / x.std(), LENGTH) * (silent <= TIME) * np.exp(1e-3j * TIME)
    found = cancel(x, y + noise, order=1)
    assert (found.looped, found.delay) == (True, 37)
    assert is_deep(found)
    assert found.residual[silent + 20 :].std() < 1.1 * noise.std()


SOUND = {
    "chirp": np.exp(0.6j * np.pi * TIME**2 / LENGTH),
    "two tones": np.exp(0.3j * TIME) + np.exp(0.41j * TIME),
    "pulses": (TIME % 200 < 20) * np.exp(0.2j * TIME),
    "real": np.random.default_rng(0).choice([-1 + 0j, 1], LENGTH),
    "tiled": np.resize(band_limited(1000), LENGTH),
    "cut off": band_limited(LENGTH) * (TIME < 7000),
}


@pytest.mark.parametrize("waveform", SOUND)
def test_sound_recordings_are_not_corrected(waveform):
    x, noise = SOUND[waveform] / SOUND[waveform].std(), capture()[2]
    two_echoes = np.convolve(x, np.r_[np.zeros(18), 1j, 0.3, np.zeros(390), 1])[:LENGTH]
    found = cancel(x, two_echoes + noise, order=1)
    assert found.notes == ()
    assert found.depth_db[0] > 35


def test_what_cannot_be_corrected_is_named_and_not_taken_for_noise():
    x, echo, noise = capture()
    rng = np.random.default_rng(2)
    phase_noise = np.exp(1j * np.cumsum(rng.normal(0, 2e-3, LENGTH)))
    assert "wandering" in cancel(x, echo * phase_noise + noise).notes[-1]

    found = cancel(x, np.where(TIME < 7000, echo, gaussian(rng, LENGTH)) + noise)
    assert "near sample 7" in found.notes[-1]
    assert found.noise_limit_db[0] > 40

    wanted = 0.1 * gaussian(rng, LENGTH) * (TIME >= 8000)
    (note,) = cancel(x, echo + wanted + noise).notes
    assert "another signal" in note
    assert int(note.split("sample ")[1][:4]) == pytest.approx(8000, abs=130)


@pytest.mark.parametrize(
    "phase", [0.8 * np.exp(-TIME / 2500), 0.05 * np.exp(-TIME / 2500), np.sin(TIME / 3200)]
)
def test_an_echo_that_settles_or_sways_is_not_taken_for_an_offset(phase):
    x, noise = band_limited(LENGTH), capture()[2]
    y = np.roll(x, 9) * np.exp(1j * phase) + noise
    found = cancel(x, y, order=1)
    assert found.carrier_offset_hz == 0
    # With no correction, the phase that is held lies between the training's mean and its last.
    moved = max(np.mean((phase[5000:] - held) ** 2) for held in (phase[:5000].mean(), phase[5000]))
    assert found.residual[5000:].var() < 1.1 * (moved * x.var() + noise.var())


def test_an_offset_that_wanders_is_named_and_is_followed_block_by_block():
    x, noise = band_limited(LENGTH), capture()[2]
    y = np.roll(x, 9) * np.exp(2j * np.pi * (1e-3 * TIME + 1.2e-8 * TIME**2)) + noise
    with pytest.warns(UserWarning, match=r"about \+1\.\d+e-03 .* wanders .* --block"):
        found = cancel(x, y, order=1)
    assert found.depth_db[0] > -0.1
    assert "noise allows" not in str(found)
    assert cancel(x, y, order=1, block=32).depth_db[0] > 15


@pytest.mark.parametrize("apart", [3, 20, 100])
@pytest.mark.parametrize("share", [TIME / LENGTH, np.where(TIME < 6000, 0.2, 0.8)])
def test_one_path_that_takes_over_from_another_is_no_loss_of_samples(apart, share):
    x, noise = band_limited(LENGTH), capture()[2]
    found = cancel(x, (1 - share) * np.roll(x, 9) + share * np.roll(x, 9 + apart) + noise, order=1)
    assert not any("allowed for" in note for note in found.notes)


@pytest.mark.filterwarnings("ignore:.*no echo")
@pytest.mark.parametrize("delay", [20, 39, 55])
def test_a_step_in_a_plain_carriers_echo_is_no_loss_of_samples(delay):
    y = (delay <= TIME) * np.where(TIME > 7000, 0.8j, 1) + capture()[2]
    found = cancel(np.ones(LENGTH, complex), y, order=1)
    assert found.dropped is None
    assert found.depth_db[0] < 3


@pytest.mark.filterwarnings("ignore:.*(no echo|wanders)")
@pytest.mark.parametrize("seed", range(5))
def test_choosing_corrections_earns_no_depth_from_an_unrelated_signal(seed):
    x, y = (band_limited(600, 2 * seed + k) for k in (0, 1))
    assert cancel(x, y, order=1).depth_db[0] < 0.1
