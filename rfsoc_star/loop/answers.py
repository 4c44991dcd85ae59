"""Whether the readings still answer the codes. Silence would otherwise pass for a perfect null."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from rfsoc_star.algorithms.feedback.objective import Trial
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import HardwareError
from rfsoc_star.units import format_ports

# A change says something only if its power should be this many times the noise's.
_TELLING = 50.0
# In amplitude, over what was due: an ordinary step under the first is suspect, and a witness, whose
# effect is well known, must pass the second.
_FAINT, _ENOUGH = 0.25, 0.6
_STRIKES = 4


class NoAnswerError(HardwareError):
    """So the readings since the hardware last answered are worthless."""


class Answers:
    """Compares each step's change with the one that was foreseen.

    Attributes
    ----------
    just_answered : whether the last reading rose as it was due to, which no dead path could.
    """

    def __init__(self, receivers: int) -> None:
        self._strikes = np.zeros(receivers, int)
        self._last: tuple[ComplexArray, ComplexArray] | None = None
        self.just_answered = False

    def clear(self) -> None:
        self._strikes[:], self._last = 0, None

    def silent(self, trial: Trial, fields: ComplexArray, noise: float) -> np.ndarray:
        """The receivers that are in doubt after this reading: all at once, or one after several."""
        last, self._last = self._last, (trial.expected, fields)
        if last is None:
            self.just_answered = False
            return np.zeros(len(fields), bool)
        due, seen = np.abs(trial.expected - last[0]), np.abs(fields - last[1])
        telling = _telling(due, noise) & (due**2 > 2 * trial.doubt / len(due))
        faint = seen < _FAINT * due
        self._strikes = np.where(telling, (self._strikes + 1) * faint, self._strikes)
        all_faint = np.linalg.norm(seen[telling]) < _FAINT * np.linalg.norm(due[telling])
        rose = np.linalg.norm(fields) > 2 * np.linalg.norm(last[1])
        self.just_answered = bool(telling.any() and rose and not all_faint)
        if all_faint and telling.sum() >= _STRIKES:
            return telling
        return self._strikes >= _STRIKES


def answers(
    due: ComplexArray, seen: ComplexArray, noise: float, enough: float = _ENOUGH
) -> bool | None:
    """Whether `enough` of a change that was `due` was `seen`. None if noise would hide it."""
    if np.vdot(due, due).real <= _TELLING * noise:
        return None
    return bool(np.linalg.norm(seen) > enough * np.linalg.norm(due))


def unmoved(due: ComplexArray, seen: ComplexArray, noise: float) -> np.ndarray:
    """The receivers that a change should clearly have moved, and did not."""
    return _telling(np.abs(due), noise) & (np.abs(seen) < _FAINT / 2 * np.abs(due))


def missing_phases(readings: ComplexArray, expected: Any) -> str:
    """In words, if repeated readings have no phases to go by. They would pass for a deep null."""
    sizes = np.abs(readings)
    power = np.mean(sizes**2)
    steady = 0.003 if sizes.shape[-1] > 1 else 0.0003  # one number's noise may be so by chance
    if power and np.array_equal(readings, sizes) and not np.array_equal(expected, np.abs(expected)):
        seen = "are all real and positive"
    elif (
        np.var(sizes, axis=0).mean()
        < steady * power
        < 10 * steady * np.var(readings, axis=0).mean()
    ):
        seen = "repeat in size but not in phase"
    else:
        return ""
    return (
        f"the readings {seen}, so they are not the complex waves that measure() must give. If the "
        "receivers have no phase, give their |wave|² by measure_power(freq_hz) in its place, or "
        "have their reader declare power_only"
    )


def require_answers(
    witnesses: Iterable[Trial],
    read: Callable[[Trial], tuple[ComplexArray, float]],
    first: ComplexArray | None,
    silent: np.ndarray,
    ports: tuple[int, ...],
) -> bool:
    """Read witnesses until one answers, and each `silent` receiver has too. False if none can tell.

    Each is compared with the first of them, whose reading may be known already. `read` also gives
    the noise. One witness is not enough to condemn, since its own element may be what has died.
    """
    trials = iter(witnesses)
    if (base := next(trials, None)) is None:
        return False
    first, noise = read(base) if first is None else (first, 0.0)
    silent, strikes = silent.copy(), np.zeros(len(ports), int)
    failed, any_answered = 0, False
    for trial in trials:
        due = trial.expected - base.expected
        if any_answered and not (silent & _telling(np.abs(due), noise)).any():
            continue
        fields, noise = read(trial)
        verdict, telling = answers(due, fields - first, noise), _telling(np.abs(due), noise)
        if verdict is None:  # the strongest come first
            break
        any_answered, failed = any_answered or verdict, failed + (not verdict)
        silent &= ~(telling & (np.abs(fields - first) > _FAINT * np.abs(due)))
        strikes += telling & silent & verdict
        if (any_answered and not silent.any()) or max(failed, strikes.max()) >= _STRIKES:
            break
    if failed and not any_answered:
        raise NoAnswerError(
            "the readings no longer answer the codes, so no null can be verified. Check the "
            "transmitters' drive and supply, and the beamformer's control lines"
        )
    if (deaf := silent & (strikes > 1)).any():
        raise NoAnswerError(
            f"the receiver on port {format_ports(np.array(ports)[deaf])} no longer answers the "
            "codes. Check its cable and switch, or leave it out of the receive ports"
        )
    return any_answered


def _telling(due: np.ndarray, noise: float) -> np.ndarray:
    """A receiver that a change hardly reaches may as well be moved by what was not foreseen."""
    return due**2 > max(_TELLING * noise, 0.003 * due.max() ** 2)
