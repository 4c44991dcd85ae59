"""What a user is told of their recordings: what was corrected, and what limits the depth."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rfsoc_star.algorithms.cancellation.alignment import Alignment
from rfsoc_star.algorithms.cancellation.damage import Clipping, Missing
from rfsoc_star.algorithms.cancellation.figures import Levels
from rfsoc_star.algorithms.cancellation.recording import Span
from rfsoc_star.algorithms.cancellation.synchronisation import Timing
from rfsoc_star.units import format_ports, power_db

MAY_BE_SWAPPED = (
    "the echo is both earlier and stronger than what was sent, so the two recordings may be "
    "swapped; the sent one comes first"
)
_MOST_LISTED = 5
_RISE_DB = 6  # over the training, which overfitting or a rare peak does not reach
_ROUNDING_DB = 100


class Correction(UserWarning):
    """A fault of the recordings was allowed for."""


def on_damage(sent: Missing, heard: Missing, clipping: Clipping | None) -> Iterator[str]:
    for name, missing in (("observed", sent), ("received", heard)):
        if missing.count:
            yield (
                f"{missing.count} of the {name} samples, from sample {missing.first} on, are NaN "
                "or infinite, and were left out"
            )
    if heard.zeros:
        runs = _listed([(start, stop - start) for start, stop in heard.zeros])
        yield f"the receiver gave only zeros for {runs}, as if it lost them; they were left out"
    if clipping:
        yield (
            f"receiver {format_ports(np.flatnonzero(clipping.shares) + 1)} clipped in "
            f"{100 * clipping.shares.max():.2g}% of the samples, where any wanted signal is lost; "
            "the predicted echo was clipped alike, but lower the gain"
        )


def on_timing(timing: Timing, period: int, rate_hz: float | None) -> Iterator[str]:
    alignment = timing.alignment
    if alignment.looped:
        yield (
            f"the {period} observed samples are one period of a loop, and were repeated; the depth "
            "may be less for another waveform"
        )
    if alignment.inverted:
        yield (
            "the received spectrum is inverted (I and Q are swapped, or the Nyquist zone is even); "
            "this was allowed for, and what is left is still inverted"
        )
    if offset := alignment.carrier_offset:
        hertz = f"{offset * rate_hz:+.6g} Hz, or " if rate_hz else ""
        yield f"a carrier offset of {hertz}{offset:+.3e} of the sample rate was allowed for"
    if offset := alignment.clock_offset:
        yield f"a sample clock offset of {offset * 1e6:+.4g} ppm was allowed for"
    periods = ", give or take whole periods" * alignment.looped
    if timing.received_gaps:
        lost = _listed(timing.received_gaps)
        yield f"the receiver dropped {lost}{periods}; this was allowed for"
    if timing.sent_gaps:
        yield (
            f"the observed recording lacks {_listed(timing.sent_gaps)}{periods}, or the "
            "transmitter stalled for that long; this was allowed for"
        )


def no_echo(lags: range | None) -> str:
    if lags:
        return (
            f"there is no echo at the delays that these taps cover, {lags[0]} to {lags[-1]} "
            "samples; give neither taps nor lead, and the delay is searched for"
        )
    return (
        "the received samples hold no echo of the observed ones, even inverted or off frequency; "
        "check that the two were recorded together, at one rate, and are read in the right format"
    )


def on_unsteady(alignment: Alignment) -> str:
    return (
        f"the echo is about {alignment.carrier_offset:+.3e} of the sample rate off frequency, but "
        "wanders too much to be predicted, as with separate oscillators; follow it with --block"
    )


def on_overlap(overlap: Span, length: int) -> str:
    return (
        f"only samples {overlap[0]} to {overlap[1]} of the {length} received can echo the observed "
        "ones; the figures are from those"
    )


def on_limits(
    timing: Timing, trained: Levels, judged: Levels, tracked: bool, in_file: Callable[[int], int]
) -> Iterator[str]:
    """Why more than noise is left."""
    rise_db = judged.power_db[-1] - trained.power_db[-1]
    matters = judged.power_db[0] - judged.power_db[-1] < _ROUNDING_DB
    pieces = np.append(trained.left, judged.left)
    is_ruined = power_db(pieces.max(initial=0)) > judged.power_db[0].max() - _RISE_DB
    if timing.unmatched is not None and is_ruined:
        yield (
            f"near sample {timing.unmatched} the received samples stop matching the observed ones; "
            "too many may have been dropped to find the echo again, or something else was sent"
        )
    elif (matters & (judged.wandering > 0.5)).any():
        yield (
            "most of what is left is the echo's gain and phase wandering, as with separate "
            f"oscillators; follow it with {'a shorter ' * tracked}--block"
        )
    elif (matters & (rise_db > _RISE_DB)).any() and judged.left.size:
        start = in_file(judged.starts[np.argmax(judged.left >= judged.left.mean())])
        yield (
            f"{rise_db[matters].max():.0f} dB more is left than in the training, from about sample "
            f"{start}: another signal arrived, or the echo changed"
        )


def _listed(gaps: Sequence[Span]) -> str:
    shown = [f"{n} sample{'s' * (n > 1)} at sample {at}" for at, n in gaps[:_MOST_LISTED]]
    rest = [count for _, count in gaps[_MOST_LISTED:]]
    return ", ".join(shown + [f"and {sum(rest)} in {len(rest)} more places"] * bool(rest))
