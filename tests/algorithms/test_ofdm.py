"""The OFDM receiver, on channels made here and against the textbook's error rates."""

import numpy as np
import pytest
from scipy.special import erfc
from support import db

import rfsoc_star as rs
from rfsoc_star.algorithms.ofdm import Frame, nearest_points

RATE_HZ, LENGTH = 368.64e6, 9216


def through(frame, snr_db, delay=0.0, offset_hz=0.0, echo=0.0, seed=0):
    """The noise is `snr_db` under the signal in each subcarrier."""
    cycles = np.fft.fftfreq(LENGTH)
    channel = np.exp(-2j * np.pi * cycles * delay) * (1 + echo * np.exp(-2j * np.pi * cycles * 30))
    wave = np.fft.ifft(np.fft.fft(frame.waveform()) * channel)
    wave *= np.exp(1j + 2j * np.pi * offset_hz * np.arange(LENGTH) / RATE_HZ)
    noise = np.random.default_rng(seed).normal(size=(LENGTH, 2)) @ [1, 1j] / np.sqrt(2)
    return 1e-3 * (wave + noise * np.sqrt(1024 / len(frame.subcarriers)) * 10 ** (-snr_db / 20))


def evm_db(symbols, frame):
    return db(np.sqrt(np.mean(np.abs(symbols - frame.data) ** 2)))


@pytest.mark.parametrize("bandwidth_hz", [6.2e6, 20e6, 200e6])
@pytest.mark.parametrize(("delay", "offset_hz"), [(0, 0), (5000.4, 71e3), (9100.7, -14e3)])
def test_the_receiver_finds_timing_carrier_and_echoes(bandwidth_hz, delay, offset_hz):
    frame = Frame(bandwidth_hz, RATE_HZ, LENGTH)
    heard = frame.receive(through(frame, 60, delay, offset_hz, echo=0.5j))
    assert evm_db(heard.symbols, frame) < -40
    assert heard.offset_hz == pytest.approx(offset_hz, abs=50)


@pytest.mark.parametrize("snr_db", [12, 15])
def test_evm_and_errors_are_those_of_16_qam_in_noise(snr_db):
    frame = Frame(200e6, RATE_HZ, LENGTH)
    heard = [frame.receive(through(frame, snr_db, 321.5, 9e3, seed=seed)) for seed in range(3)]
    symbols = np.array([each.symbols for each in heard])
    assert 0 < evm_db(symbols, frame) + snr_db < 0.6  # the channel's estimate is noisy too
    one_axis = 0.75 * erfc(np.sqrt(10 ** (snr_db / 10) / 10))
    assert 1 < np.mean(nearest_points(symbols) != frame.data) / (1 - (1 - one_axis) ** 2) < 1.6
    assert heard[0].power == pytest.approx(1e-6, rel=0.05)


def test_the_receiver_needs_the_pilots_but_not_the_data():
    known, sent = Frame(20e6, RATE_HZ, LENGTH), Frame(20e6, RATE_HZ, LENGTH)
    vars(sent)["data"] = known.data[::-1]
    assert evm_db(known.receive(through(sent, 40, 77)).symbols, sent) < -38
    stranger = Frame(20e6, RATE_HZ, LENGTH, seed=1)
    assert evm_db(known.receive(through(stranger, 40, 77)).symbols, stranger) > 0


def test_a_band_too_narrow_for_the_pilots_is_refused():
    with pytest.raises(rs.InputError, match="OFDM bandwidth"):
        Frame(3e6, RATE_HZ, LENGTH)
