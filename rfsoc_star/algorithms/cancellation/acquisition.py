"""Finding the echo for a first time, however late, inverted or off frequency it is."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, signal

from rfsoc_star.algorithms.cancellation.alignment import Alignment
from rfsoc_star.algorithms.cancellation.recording import (
    CHUNK,
    Read,
    Recording,
    Span,
    blocks,
    known,
)
from rfsoc_star.array.types import ComplexArray, FloatArray

Signal = Callable[[int, int], ComplexArray]
"""One channel from a start to a stop, with zero for what is missing."""

_FALSE_ALARM = 1e-3
_NEAR, _FAR = (2**12, 2**15), (2**15, 2**22)  # a probe's length, and how far it is looked for
_MOST_SOURCES = 4


@dataclass(frozen=True)
class Lock:
    """In the received samples `span`, one receiver hears one source `delay` samples late."""

    alignment: Alignment
    delay: int
    span: Span
    source: int
    receiver: int


def _channel(read: Read, index: int) -> Signal:
    return lambda start, stop: known(read(start, stop)[index])


def coherence(probe: ComplexArray, longer: ComplexArray) -> FloatArray:
    """The share of the probe's power that each stretch of the `longer` signal explains."""
    probe, count = probe - probe.mean(), len(probe)
    energy, total = (np.append(0, np.cumsum(each)) for each in (np.abs(longer) ** 2, longer))
    energy = energy[count:] - energy[:-count] - np.abs(total[count:] - total[:-count]) ** 2 / count
    # A stretch that is nearly all silence would match anything with its few samples.
    floor = max(energy.max() / 16, 1e-12 * np.vdot(longer, longer).real)
    energy = np.maximum(energy, floor) * np.vdot(probe, probe).real
    return np.abs(signal.oaconvolve(longer, probe[::-1].conj(), "valid")) ** 2 / (energy + 1e-300)


def best_match(shares: FloatArray, expected: int, side: int, least: float) -> int:
    """The index of a peak whose share is at `least` this.

    A periodic signal has many. Then it is the one nearest to the `expected` index, and rather on
    the `side` of it that has this sign.
    """
    around = np.pad(shares, 1) * (1 - 1e-9)
    peaks = np.flatnonzero((shares >= least) & (shares >= around[2:]) & (shares >= around[:-2]))
    steps = (peaks - expected) * side
    return int(peaks[np.where(steps < 0, -16 * steps, steps).argmin()])


def locate(probe: ComplexArray, sent: Signal, within: Span, expected: int, side: int) -> int:
    """Where `within` the sent samples a probe starts, as `best_match` chooses."""
    spans = blocks(*within, 4 * CHUNK)
    shares = np.hstack(
        [coherence(probe, sent(start, stop + len(probe) - 1)) for start, stop in spans]
    )
    return within[0] + best_match(shares, expected - within[0], side, 0.9 * shares.max())


def is_no_chance(probe: ComplexArray, x: ComplexArray, tries: float = 1e8) -> bool:
    """Whether two signals match better than the best of so many `tries` would by chance."""
    first, second = (np.abs(fft.fft(each - each.mean())) ** 2 for each in (probe, x))
    freedom = min(first.sum() * second.sum() / (first @ second + 1e-300), len(x))
    left = max(1 - coherence(probe, x)[0], 1e-4)
    return bool((freedom - 1) * np.log(left) < np.log(_FALSE_ALARM / tries))


def acquire(sent: Recording, heard: Recording) -> Lock | None:
    """If more was received than sent, the lock supposes a loop, which its user must check."""
    looped = heard.length > sent.length
    read = Alignment(looped=looped).sources(sent).read
    sources = np.argsort(-_powers(sent)[1].sum(axis=0), kind="stable")[:_MOST_SOURCES].tolist()
    starts, powers = _powers(heard)
    receiver = int(powers.sum(axis=0).argmax())
    onset = starts[np.argmax(powers[:, receiver] >= powers[:, receiver].max() / 4)]
    for (start, stop), reach in _probes(onset, heard.length):
        probe = _channel(heard.read, receiver)(start, stop)
        if looped and sent.length < 2 * reach:
            within = start - sent.length * 15 // 16, start + sent.length // 16 + 1
        else:
            first, last = (start - reach, start + reach) if looped else (0, sent.length)
            within = max(start - reach, first - len(probe) // 2), min(start + reach, last)
        if within[0] >= within[1]:
            continue
        for source in sources if reach == _NEAR[1] else sources[:1]:
            if found := _match(probe, _channel(read, source), within, start):
                alignment = replace(found[0], looped=looped)
                return Lock(alignment, start - found[1], (start, stop), source, receiver)
    return None


def _powers(record: Recording) -> tuple[list[int], FloatArray]:
    """The starts of blocks, and their power without DC, shape (blocks, channels)."""
    spans = blocks(0, record.length, int(np.clip(record.length // 256, 256, 4096)), 2**24)
    powers = [known(record.read(*span)).var(axis=1) for span in spans]
    return [start for start, _ in spans], np.array(powers)


def _probes(onset: int, length: int) -> Iterator[tuple[Span, int]]:
    """Stretches of the received samples, and how far to look for each; the cheapest first."""
    tried = set()
    for (size, reach), parts in ((_NEAR, (2, 4, 4 / 3)), (_FAR, (2,))):
        for start in (onset, *(int(length / part) for part in parts)):
            start = max(min(start, length - size), 0)
            if (span := (start, min(start + size, length))) not in tried:
                tried.add(span)
                yield span, reach


def _match(
    probe: ComplexArray, sent: Signal, within: Span, expected: int
) -> tuple[Alignment, int] | None:
    """The alignment that explains most of the probe, and where it starts in the sent samples."""
    if len(probe) < 64 or not probe.any():
        return None
    probe = probe - probe.mean()
    place = locate(probe, sent, within, expected, -1)
    x = sent(place, place + len(probe))
    if coherence(probe, x)[0] > 0.5:  # even a tone or a short loop, which chance could match
        return Alignment(), place
    # A carrier offset only turns the product of neighbouring samples by a constant angle.
    # A symbol rate puts lines in its spectrum, which would match at any delay, so cap them.
    spectrum = fft.fft(_products(probe))
    sizes = np.abs(spectrum) + 1e-300
    products = fft.ifft(spectrum * np.minimum(np.quantile(sizes, 0.98) / sizes, 1))
    places = [(False, place), (True, locate(probe.conj(), sent, within, expected, -1))]
    for own in (products, products.conj()):
        place = locate(
            own, lambda start, stop: _products(sent(start, stop + 1)), within, expected, -1
        )
        places += [(False, place), (True, place)]
    best, found = 0.0, None
    for inverted, place in dict.fromkeys(places):
        x = sent(place, place + len(probe))
        share, offset, turned = _carrier_offset(probe, x.conj() if inverted else x)
        if not is_no_chance(probe, turned):
            continue
        if (share := share / (1 + inverted)) > 1.1 * best:  # a real signal is its own mirror image
            best, found = share, (Alignment(inverted, offset), place)
    return found or _tone(probe, sent, int(np.clip(expected, *within)))


def _tone(probe: ComplexArray, sent: Signal, place: int) -> tuple[Alignment, int] | None:
    """A tone has no delay to find. Another one is its echo only if it is not there itself."""
    share, offset, turned = _carrier_offset(probe, x := sent(place, place + len(probe)))
    if share < 0.5:
        return None
    rest = probe - turned * np.vdot(turned, probe) / np.vdot(turned, turned)
    return (Alignment(False, offset), place) if coherence(rest, x)[0] < 0.02 else None


def _products(x: ComplexArray) -> ComplexArray:
    products = x[1:] * x[:-1].conj()
    return np.where(products, products - products.sum() / max(np.count_nonzero(products), 1), 0)


def _carrier_offset(probe: ComplexArray, x: ComplexArray) -> tuple[float, float, ComplexArray]:
    """The share of the probe that `x` explains at the best offset, the offset, and `x` with it."""
    spectrum = np.abs(fft.fft(probe * (x - x.mean()).conj(), fft.next_fast_len(8 * len(x))))
    offset = float(fft.fftfreq(len(spectrum))[spectrum.argmax()])
    turned = x * np.exp(2j * np.pi * offset * np.arange(len(x)))
    return float(coherence(probe, turned)[0]), offset, turned
