"""Two couplings brought to the same frequencies, pairs, impedance and reference plane."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfsoc_star.array.coupling import PER_FREQUENCY, Coupling
from rfsoc_star.array.types import BoolArray, ComplexArray, FloatArray
from rfsoc_star.errors import InputError
from rfsoc_star.store.formats.touchstone import renormalised
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import power_db

# With fewer pairs than this for each fitted gain, the fit would explain away any difference.
_PAIRS_FOR_EACH_GAIN = 1.5
_FIT_ROUNDS = 200
_FIT_SETTLED = 1e-7


class NotComparable(InputError):
    """The couplings have nothing in common, though the runs' other results may."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CouplingPair:
    """Arrays are (frequencies, ports, ports), and NaN wherever either coupling has no value.

    Attributes
    ----------
    first, second : between different ports, with `second` brought to the plane of `first`.
    fitted : what that took: ``"nothing"``, ``"one factor"`` or ``"port gains"``.
    refitted : `second` with port gains fitted, where none were needed and the pairs allow it.
    reflections_db : the difference on the diagonal; NaN where the planes do not allow one.
    noise_db : the difference that the stated uncertainties alone would give, or NaN.
    interpolated : ``"first"`` or ``"second"`` if one had to be, else empty.
    """

    freq_hz: FloatArray
    first: ComplexArray
    second: ComplexArray
    planes: tuple[str, str]
    fitted: str
    refitted: ComplexArray | None
    reflections_db: float
    noise_db: float
    interpolated: str
    cautions: tuple[str, ...]

    @property
    def known(self) -> BoolArray:
        return ~np.isnan(self.first)

    @property
    def difference_db(self) -> float:
        return float(relative_db(self.second - self.first, self.first))


def relative_db(part: Any, whole: Any, axis: Any = None) -> Any:
    """The ratio of the summed powers, passing over NaN."""
    part_db, whole_db = (power_db(np.nansum(np.abs(each) ** 2, axis)) for each in (part, whole))
    return part_db - whole_db


def pair_couplings(first: Run, second: Run, freq_hz: float | None = None) -> CouplingPair:
    """At `freq_hz`, or else at every frequency of the coarser sweep that the finer one covers."""
    one, other = first.coupling, second.coupling
    if one.plane != other.plane and first.campaign and second.campaign:
        one, other = first.campaign.coupling, second.campaign.coupling  # no fit is needed here
    one, other = _measured_points(one, "first"), _measured_points(other, "second")
    grid_hz, interpolated = _common_grid(one, other, freq_hz)
    one, other, cautions = _at_one_impedance(_on_grid(one, grid_hz), _on_grid(other, grid_hz))

    if not (_knows_phase(first) and _knows_phase(second)):
        one, other = (replace(each, s=np.abs(each.s)) for each in (one, other))
        cautions.append("Only magnitudes are compared, as a bench had no phase reference.")

    both, own = one.mask & other.mask, np.eye(one.n_ports, dtype=bool)
    a, b = (np.where(both & ~own, each.s, np.nan) for each in (one, other))
    if not (used := (np.abs(a) > 0).any(axis=(1, 2)) & (np.abs(b) > 0).any(axis=(1, 2))).any():
        raise NotComparable("no pair of different ports is known in both")
    a, b, planes = a[used], b[used], (one.plane, other.plane)

    fitted, refitted, reflections_db, noise_db = "nothing", None, np.nan, np.nan
    if "bench" in planes and one.plane != other.plane:
        if not _can_fit_gains(a):
            raise NotComparable(
                "only one includes the bench's cables and channels, and too few pairs are known "
                "to fit those; calibrate that run first"
            )
        fitted, b = "port gains", _with_port_gains(b, a)
    else:
        refitted = _with_port_gains(b, a) if _can_fit_gains(a) else None
        if "scaled" in planes:
            if (~np.isnan(a)).sum(axis=(1, 2)).min() < 2:
                raise NotComparable("one is known only up to a factor, and a single pair fits any")
            fitted, b = "one factor", _with_one_factor(b, a)
    if fitted == "nothing":
        if one.sigma is not None and other.sigma is not None:
            sigma = np.where(np.isnan(a), np.nan, np.hypot(one.sigma, other.sigma)[used])
            noise_db = relative_db(sigma, a) if np.nansum(sigma) else np.nan
        if (reflected := both & own).any() and one.s[reflected].any():
            reflections_db = relative_db((other.s - one.s)[reflected], one.s[reflected])
            if _has_leakage(one) != _has_leakage(other):
                cautions.append("Only one file's reflections include a circulator's leakage.")
    return CouplingPair(
        freq_hz=grid_hz[used],
        first=a,
        second=b,
        planes=planes,
        fitted=fitted,
        refitted=refitted,
        reflections_db=float(reflections_db),
        noise_db=float(noise_db),
        interpolated=interpolated,
        cautions=tuple(cautions),
    )


def _knows_phase(run: Run) -> bool:
    """A run records the lack of a reference path only as its campaign's warning."""
    return not any("only the magnitudes" in line for line in run.log)


def _has_leakage(coupling: Coupling) -> bool:
    return coupling.channels is not None and coupling.leakage is None


def _measured_points(coupling: Coupling, which: str) -> Coupling:
    """A campaign that was cut short has frequencies with no reading at all."""
    if not (measured := coupling.mask.any(axis=(1, 2))).any():
        raise NotComparable(f"the {which} has no readings")
    return coupling if measured.all() else _on_grid(coupling, coupling.freq_hz[measured])


def _covers(coupling: Coupling, freq_hz: Any) -> Any:
    """With the allowance for a file's rounding that `Coupling.at` makes."""
    low, high = coupling.freq_hz[[0, -1]] * [1 - 9e-8, 1 + 9e-8]
    return (low <= freq_hz) & (freq_hz <= high)


def _common_grid(one: Coupling, other: Coupling, freq_hz: float | None) -> tuple[FloatArray, str]:
    """The finer sweep is the one to interpolate."""
    spans = f"the first covers {one.span}, and the second {other.span}"
    if freq_hz is None:
        grids = [a.freq_hz[_covers(b, a.freq_hz)] for a, b in ((one, other), (other, one))]
        if not (grids := [grid for grid in grids if len(grid)]):
            raise NotComparable(f"they share no frequency: {spans}")
        grid_hz = min(grids, key=len)
    elif _covers(one, freq_hz) and _covers(other, freq_hz):
        grid_hz = np.array([freq_hz])
    else:
        raise InputError(f"the frequency asked for is not in both files: {spans}")
    between = [
        which
        for which, each in (("first", one), ("second", other))
        if not all(np.isclose(each.freq_hz, hz, rtol=1e-7, atol=0).any() for hz in grid_hz)
    ]
    return grid_hz, " and ".join(between)


def _on_grid(coupling: Coupling, grid_hz: FloatArray) -> Coupling:
    points = [coupling.at(float(hz)) for hz in grid_hz]
    parts: dict[str, Any] = {
        name: np.concatenate([getattr(point, name) for point in points])
        for name in PER_FREQUENCY
        if getattr(coupling, name) is not None
    }
    return replace(coupling, freq_hz=grid_hz, **parts)


def _at_one_impedance(one: Coupling, other: Coupling) -> tuple[Coupling, Coupling, list[str]]:
    if np.allclose(one.z0_ohm, other.z0_ohm):
        return one, other, []
    try:
        note = "The reference impedances differ, so both were renormalised to 50 Ω."
        return renormalised(one, 50.0), renormalised(other, 50.0), [note]
    except InputError:
        note = (
            "The reference impedances differ, and a partly known matrix cannot be renormalised. "
            "Some of the difference comes from that."
        )
        return one, other, [note]


def _can_fit_gains(s: ComplexArray) -> bool:
    known = ~np.isnan(s)
    gains = known.any(axis=1).sum(axis=1) + known.any(axis=2).sum(axis=1) - 1
    return bool(known.sum() >= _PAIRS_FOR_EACH_GAIN * gains.sum())


def _with_one_factor(s: ComplexArray, target: ComplexArray) -> ComplexArray:
    overlap, power = (np.nansum(s.conj() * each, (1, 2), keepdims=True) for each in (target, s))
    return s * overlap / power


def _with_port_gains(s: ComplexArray, target: ComplexArray) -> ComplexArray:
    """``r[m]·s[m, k]·t[k]`` nearest to `target` at each frequency, by alternating least squares."""
    overlap, power = np.nan_to_num(s.conj() * target), np.nan_to_num(np.abs(s) ** 2)
    # Any phases come straight out of the leading singular vector, so no start is a bad one.
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio, known = np.nan_to_num(overlap / power), (power > 0).astype(float)
    t = np.exp(1j * np.angle(np.linalg.svd(known * np.exp(1j * np.angle(ratio)))[2][:, :1]))

    def solved(products: Any, powers: Any, other: Any, axis: int) -> Any:
        weight = (powers * np.abs(other) ** 2).sum(axis, keepdims=True)
        return (products * other.conj()).sum(axis, keepdims=True) / np.where(weight, weight, 1)

    # Neighbours outweigh the rest, which slows the true fit, so every pair first counts alike.
    for products, powers in ((ratio, known), (overlap, power)):
        for _ in range(_FIT_ROUNDS):
            r = solved(products, powers, t, 2)
            before, t = t, solved(products, powers, r, 1)
            if np.abs(t - before).max() <= _FIT_SETTLED * np.abs(t).max():
                break
    return r * s * t
