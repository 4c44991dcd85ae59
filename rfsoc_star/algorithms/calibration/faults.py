"""Find dead, swapped and outlying elements, so that they do not spoil the fit of the rest."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rfsoc_star.algorithms.calibration.fit import Fit, LogSystem, robust_fit
from rfsoc_star.array.types import BoolArray, ComplexArray, FloatArray, IntArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import amplitude_db, format_ports, from_db

Route = Callable[[ComplexArray, BoolArray], LogSystem]

DEAD = from_db(-25)
_SURPRISING = 12.0
_STANDS_OUT, _PLAINLY_WRONG = 20.0, 0.8
_MENDED = 0.4
_SUSPECTS = 5
_FAR_GAIN_DB = 3.0
_SWAPS = {"": (True, True), " on transmit": (False, True), " on receive": (True, False)}


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The fit of the healthy ports.

    `data` is the readings with the faults taken out: its row m is the reading's row `rows[m]`, and
    so for columns.
    """

    data: ComplexArray
    system: LogSystem
    fit: Fit
    faults: list[str]
    rows: IntArray
    columns: IntArray


def diagnose(
    measured: ComplexArray, wanted: BoolArray, route: Route, least_misfit: float
) -> Diagnosis:
    """Fit the `wanted` pairs. A port misfits if most of its pairs are off by `least_misfit`."""
    count = len(measured)
    deaf, mute = (far_below_the_rest(matrix) for matrix in (measured, measured.T))
    labels = {
        (True, True): "dead",
        (True, False): "dead on receive",
        (False, True): "dead on transmit",
    }
    faults = [labels.get(pair, "") for pair in zip(deaf.tolist(), mute.tolist(), strict=True)]
    measured = np.where(deaf[:, None] | mute | (measured == 0), np.nan, measured)

    def attempt(rows: IntArray, columns: IntArray) -> tuple[Diagnosis, FloatArray]:
        data = measured[np.ix_(rows, columns)]
        if not (use := wanted & ~np.isnan(data)).any():
            raise InputError("no pair of neighbours was measured")
        system = route(data, use)
        _require_identifiable(system, count, faults)
        fit = robust_fit(system)
        return Diagnosis(data, system, fit, faults, rows, columns), _misfits(
            system, fit, count, least_misfit
        )

    best, misfit = attempt(np.arange(count), np.arange(count))
    while misfit.any():
        suspects = np.argsort(-misfit)[: min(_SUSPECTS, np.count_nonzero(misfit))]
        # A port hears best the antennas around the one that its cable really goes to.
        around = np.argsort(-np.nan_to_num(np.abs(measured[best.rows[suspects[0]]])))[:_SUSPECTS]
        pairs = [*itertools.combinations(suspects, 2)]
        pairs += [(suspects[0], other) for other in around if other not in suspects]
        for (a, b), (side, swaps) in itertools.product(pairs, _SWAPS.items()):
            rows, columns = (
                _swapped(order, a, b, swap)
                for order, swap in zip((best.rows, best.columns), swaps, strict=True)
            )
            try:
                trial, left = attempt(rows, columns)
            except InputError:
                continue
            if not left[[a, b]].any() and _miss(trial, a, b) < _MENDED * _miss(best, a, b):
                faults[a], faults[b] = (f"swapped with port {other + 1}{side}" for other in (b, a))
                best, misfit = trial, left
                break
        else:
            if _few_spare(best.system):
                break
            worst = suspects[0]
            faults[worst] = "outlier: its coupling fits no gain and phase"
            measured[best.rows[worst]] = measured[:, best.columns[worst]] = np.nan
            best, misfit = attempt(best.rows, best.columns)
    return best


def far_gains(errors: ComplexArray, side: str) -> dict[int, str]:
    """Channels that work, but whose gain stands far from the others'."""
    if np.isnan(errors).all():
        return {}
    offset_db = amplitude_db(errors) - np.nanmedian(amplitude_db(errors))
    limit_db = max(_FAR_GAIN_DB, 6 * np.nanmedian(np.abs(offset_db)))
    far = np.flatnonzero(np.abs(offset_db) > limit_db)
    return {int(index): f"outlier: {offset_db[index]:+.1f} dB on {side}" for index in far}


def far_below_the_rest(matrix: np.ndarray, below: float = DEAD) -> BoolArray:
    mutual = ~np.isnan(matrix) & ~np.eye(len(matrix), dtype=bool)
    strongest, seen = np.where(mutual, np.abs(matrix), 0).max(axis=1), mutual.any(axis=1)
    return seen & (strongest <= below * np.median(strongest[seen] if seen.any() else 0))


def _misfits(system: LogSystem, fit: Fit, count: int, least: float) -> FloatArray:
    """Each port's typical residual where that is both large and surprising, else zero."""
    # Where the model fits every port badly, or too few pairs are spare to show whether it does,
    # only what no displacement could do is a fault.
    least = np.clip(_STANDS_OUT * np.median(np.abs(fit.residual)), least, _PLAINLY_WRONG)
    if _few_spare(system):
        least = _PLAINLY_WRONG
    misfit = np.zeros(count)
    for port in range(count):
        sides = [system.rx == port, system.tx == port]
        # A pair read both ways is one row, which belongs to both its ports.
        for rows in sides if system.used[count : 2 * count].any() else [sides[0] | sides[1]]:
            if rows.sum() >= 3 and np.median(fit.surprise[rows]) > _SURPRISING:
                misfit[port] = max(misfit[port], np.median(np.abs(fit.residual[rows])))
    return np.where(misfit > least, misfit, 0)


def _few_spare(system: LogSystem) -> bool:
    return len(system.observed) < 2 * system.used.sum()


def _miss(found: Diagnosis, *ports: int) -> float:
    """The mean residual of these ports' pairs."""
    rows = np.isin(found.system.rx, ports) | np.isin(found.system.tx, ports)
    return float(np.abs(found.fit.residual[rows]).sum() / max(rows.sum(), 1))


def _swapped(order: IntArray, a: int, b: int, swap: bool) -> IntArray:
    order = order.copy()
    if swap:
        order[[a, b]] = order[[b, a]]
    return order


def _require_identifiable(system: LogSystem, count: int, faults: list[str]) -> None:
    if not len(system.observed):
        raise InputError(
            "reciprocity needs pairs measured in both directions, and there are none; "
            "measure some both ways, or give a reference matrix"
        )
    touched = set(system.rx) | set(system.tx)
    if lone := [port + 1 for port in range(count) if port not in touched and not faults[port]]:
        raise InputError(
            f"nothing can be known of port {format_ports(lone)}; measure its coupling to its "
            "neighbours in both directions"
        )
    if (free := system.free_factors() - system.gauges) > 0:
        raise InputError(
            f"these pairs leave {free} combination{'s' * (free > 1)} of the channels unknown, as "
            "when nearest neighbours split a grid like a chessboard; measure or use the next "
            "tier of neighbours too (a larger --tier)"
        )
