"""A repeating OFDM test frame, and a receiver that knows only its pilots."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.units import require_number

_FFT, _PREFIX = 1024, 128
_PILOT_EVERY, _FEWEST_SUBCARRIERS = 4, 16
_LEVELS = np.array([-3, -1, 1, 3]) / np.sqrt(10)
QAM_16: ComplexArray = (_LEVELS[:, None] + 1j * _LEVELS).ravel()
# The carrier offsets that are searched, in turns of phase over one frame.
_TURNS = np.arange(-8, 9) / 4


@dataclass(frozen=True, eq=False)
class Reception:
    """`symbols` are the equalised data. `power` is the signal's, in the samples' units squared."""

    symbols: ComplexArray
    offset_hz: float
    power: float


@dataclass(frozen=True, eq=False)
class Frame:
    """`length` samples of 16-QAM symbols, each after a cyclic prefix, to be played in a loop.

    Every fourth subcarrier is a pilot, and the pilots move up by one in each symbol. `seed` picks
    both them and the data, so frames with different seeds are different transmitters.
    """

    bandwidth_hz: float
    rate_hz: float
    length: int
    seed: int = 0

    def __post_init__(self) -> None:
        least_hz = (_FEWEST_SUBCARRIERS + 1) * self.rate_hz / _FFT
        require_number("an OFDM bandwidth (Hz)", self.bandwidth_hz, least_hz, self.rate_hz)

    @cached_property
    def subcarriers(self) -> IntArray:
        """The centre one is left empty, since a converter's offset lands there."""
        upper = np.arange(1, int((self.bandwidth_hz / self.rate_hz * _FFT - 1) / 2) + 1)
        return np.concatenate([-upper[::-1], upper])

    @cached_property
    def is_pilot(self) -> np.ndarray:
        """Shape (symbol, subcarrier)."""
        symbol, subcarrier = np.indices((self.length // (_FFT + _PREFIX), len(self.subcarriers)))
        return (subcarrier - symbol) % _PILOT_EVERY == 0

    @cached_property
    def pilots(self) -> ComplexArray:
        quarters = np.random.default_rng([self.seed, 0]).integers(4, size=self.is_pilot.sum())
        return np.exp(0.5j * np.pi * (quarters + 0.5))

    @cached_property
    def data(self) -> ComplexArray:
        return np.random.default_rng([self.seed, 1]).choice(QAM_16, (~self.is_pilot).sum())

    def waveform(self) -> ComplexArray:
        """With a mean power of 1."""
        wave = self._modulate(self.data)
        return wave / np.sqrt(np.mean(np.abs(wave) ** 2))

    def receive(self, samples: ComplexArray) -> Reception:
        """Synchronise to one frame's length of samples, which may start anywhere, and equalise.

        The carrier may be off by two turns of phase a frame, and the channel's echoes may lie
        within half a prefix of its strongest path.
        """
        from scipy.optimize import minimize_scalar  # late, so that --help stays quick

        pilots = np.fft.fft(self._modulate(0)).conj()
        matches = [np.fft.ifft(np.fft.fft(self._turned(samples, each)) * pilots) for each in _TURNS]
        best, start = divmod(int(np.abs(matches).argmax()), self.length)

        def grid_at(turns: float) -> ComplexArray:
            return self._demodulate(np.roll(self._turned(samples, turns), -start))

        def misfit(turns: float) -> float:
            grid = grid_at(turns)
            channel = self._channel(grid)[self.is_pilot]
            return float(np.linalg.norm(grid[self.is_pilot] - channel * self.pilots))

        near = _TURNS[best] - 0.25, _TURNS[best] + 0.25
        turns = minimize_scalar(misfit, bounds=near, method="bounded").x
        grid = grid_at(turns)
        channel = self._channel(grid)
        return Reception(
            symbols=(grid / channel)[~self.is_pilot],
            offset_hz=float(turns * self.rate_hz / self.length),
            power=float(np.sum(np.abs(channel[0]) ** 2)),
        )

    def _turned(self, samples: ComplexArray, turns: float) -> ComplexArray:
        return samples * np.exp(-2j * np.pi * turns * np.arange(self.length) / self.length)

    def _modulate(self, data: ComplexArray | complex) -> ComplexArray:
        grid = np.zeros(self.is_pilot.shape, complex)
        grid[self.is_pilot], grid[~self.is_pilot] = self.pilots, data
        spectra = np.zeros((len(grid), _FFT), complex)
        spectra[:, self.subcarriers] = grid
        symbols = np.fft.ifft(spectra, norm="forward")
        return np.hstack([symbols[:, -_PREFIX:], symbols]).ravel()

    def _demodulate(self, frame: ComplexArray) -> ComplexArray:
        """Each window opens halfway through the prefix, clear of both neighbouring symbols."""
        windows = frame.reshape(-1, _FFT + _PREFIX)[:, _PREFIX // 2 : -_PREFIX // 2]
        spectra = np.fft.fft(np.roll(windows, -_PREFIX // 2, axis=1), norm="forward")
        return spectra[:, self.subcarriers]

    def _channel(self, grid: ComplexArray) -> ComplexArray:
        """One response for the whole frame, fitted to the pilots, in the shape of `grid`."""
        shapes, solver = self._channel_fit
        return np.broadcast_to(shapes @ (solver @ (grid[self.is_pilot] / self.pilots)), grid.shape)

    @cached_property
    def _channel_fit(self) -> tuple[ComplexArray, ComplexArray]:
        """The few responses that delays within the prefix can make. Fitting only those averages
        the pilots' noise."""
        delays: FloatArray = np.linspace(-0.5, 0.5, _PREFIX + 1) * _PREFIX / _FFT
        every = np.exp(-2j * np.pi * np.outer(self.subcarriers, delays))
        shapes, sizes, _ = np.linalg.svd(every, full_matrices=False)
        shapes = shapes[:, sizes > 1e-2 * sizes[0]]
        return shapes, np.linalg.pinv(shapes[np.nonzero(self.is_pilot)[1]])


def nearest_points(symbols: ComplexArray) -> ComplexArray:
    """The receiver's decisions."""
    return QAM_16[np.abs(symbols[..., None] - QAM_16).argmin(axis=-1)]
