"""From the bench plane to the antenna ports, by known receive paths and reciprocity.

A campaign reads r_m·S_mk·t_k. With r divided out, S_mk = S_km gives t_k / t_m from every pair
measured both ways, and one surveyed transmit path fixes their common factor.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

_USABLE_SNR = 10.0


def to_antenna_plane(
    bench: Coupling, receive: ComplexArray, transmit: ComplexArray, tx_index: IntArray
) -> Coupling:
    """Remove both chains. Columns whose transmit chain cannot be known are masked.

    `receive` is each port's path over its ADC's reference path, and `transmit` each surveyed
    transmit path (NaN for the rest), both of shape (frequencies, ports). The channels are
    scaled to a mean amplitude of 1 over the ports `tx_index`.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        waves = bench.s / receive[:, :, None]
        noise = np.broadcast_to(1e-9 if bench.sigma is None else bench.sigma, waves.shape)
        noise = noise / np.abs(receive)[:, :, None]
        chains = np.array([transmit_chains(*at) for at in zip(waves, noise, transmit, strict=True)])
        noise /= np.abs(chains)[:, None, :]  # in place, as a long sweep may fill the memory
        waves /= chains[:, None, :]
        used = np.abs(chains[:, tx_index])
        scale = np.nansum(used, axis=1) / (~np.isnan(used)).sum(axis=1)
        channels = chains / scale[:, None]
    heard = of_unit_mean(receive)
    return replace(
        bench, s=waves, plane="antenna", sigma=noise, channels=channels, receive_channels=heard
    )


def of_unit_mean(gains: ComplexArray) -> ComplexArray:
    """Scaled to a mean amplitude of 1 over the ports that are known, on the last axis."""
    known = np.isfinite(gains)
    total = np.where(known, np.abs(gains), 0).sum(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        return gains * (known.sum(axis=-1, keepdims=True) / total)


def with_receive_channels(antenna: Coupling, bench: Coupling) -> Coupling:
    """`antenna` with the receive paths that were taken out of the readings `bench`, if any."""
    if antenna.channels is None or antenna.s.shape != bench.s.shape:
        return antenna
    return replace(antenna, receive_channels=of_unit_mean(receive_factors(antenna, bench)))


def receive_factors(antenna: Coupling, bench: Coupling) -> ComplexArray:
    """Each port's r, shape (frequencies, ports), such that `bench` is r·S·channels."""
    assert antenna.channels is not None
    factors = np.empty(antenna.s.shape[:2], complex)
    for index, read in enumerate(bench.s):
        waves = antenna.s[index] * antenna.channels[index]
        # Reflections are left out, since only one of the two may have had its leakage removed.
        both = ~(np.isnan(waves) | np.isnan(read) | np.eye(bench.n_ports, dtype=bool))
        waves, read = np.where(both, waves, 0), np.where(both, read, 0)
        with np.errstate(invalid="ignore"):
            factors[index] = (waves.conj() * read).sum(axis=1) / (np.abs(waves) ** 2).sum(axis=1)
    if antenna.receive_channels is None or not np.isnan(factors).any():
        return factors
    # A port that has no near transmitter is known from the survey alone.
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = np.ma.masked_invalid(factors / antenna.receive_channels)
    common = ratios.mean(axis=1, keepdims=True).filled(np.nan)
    return np.where(np.isnan(factors), common * antenna.receive_channels, factors)


def transmit_chains(waves: ComplexArray, noise: FloatArray, surveyed: ComplexArray) -> ComplexArray:
    """Solve waves[m, k]·t[m] = waves[k, m]·t[k] over all pairs, weighted by their noise."""
    clear = np.abs(waves) > _USABLE_SNR * noise
    linked = clear & clear.T & ~np.eye(len(waves), dtype=bool)
    weight = np.where(linked, 1 / (noise**2 + noise.T**2), 0)
    known = np.where(linked, waves, 0)
    normal = np.diag((weight * np.abs(known) ** 2).sum(axis=1)) - weight * known.conj() * known.T

    chains = np.array(surveyed)
    _, island_of = connected_components(linked, directed=False)
    for island in np.unique(island_of[~np.isnan(surveyed)]):
        ports = np.flatnonzero(island_of == island)
        shape = np.linalg.eigh(normal[np.ix_(ports, ports)])[1][:, 0]
        pinned = ~np.isnan(surveyed[ports])
        factor = np.vdot(shape[pinned], surveyed[ports][pinned]) / np.vdot(
            shape[pinned], shape[pinned]
        )
        chains[ports] = shape * factor
    return chains
