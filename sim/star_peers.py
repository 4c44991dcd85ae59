"""Two published full-duplex beamformers, held to the same codes and gain limit as the search.

SoftNull: Everett, Shepard, Zhong and Sabharwal, arXiv:1508.03765.
LoneSTAR: Roberts, Vishwanath and Andrews, IEEE Trans. Wireless Commun., 2023.

Each is run over its own settings, and its best suppression in dB within the limit is returned.
"""

from __future__ import annotations

import itertools

import numpy as np

from rfsoc_star.algorithms.optimise.cones import ConeProgram
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.array.codes import nearest_states
from rfsoc_star.array.types import ComplexArray

# LoneSTAR's allowance for error in the coupling, relative to a typical element's leakage.
_CHANNEL_ERRORS = (1e-3, 1e-2, 1e-1)
# Gain held back for rounding to spend.
_MARGINS = (0.0, 0.002, 0.006, 0.02)
_TURNS = 8


def softnull(link: Link, *, total_power: bool = False) -> float:
    """Transmit on the D weakest singular directions of H alone, for the best D.

    The paper limits the total power, not each element's. With `total_power` the gain loss is its
    own: against the matched beam of the same power, which is not the limit that the others keep.
    """
    beam = link.tx_beam
    directions = np.linalg.svd(link.h.reshape(-1, len(link.tx)))[2][::-1]
    designs = np.vstack(
        [
            np.cumsum((directions @ wanted)[:, None] * directions.conj(), axis=0)
            for wanted in (beam.row.conj(), beam.conventional)
        ]
    )
    rounded = _on_codes(link, designs / (np.abs(designs).max(axis=1, keepdims=True) + 1e-300))
    gains = beam.gain(rounded)
    if total_power:
        norms = np.linalg.norm(rounded, axis=1)
        gains = gains / (norms * np.linalg.norm(beam.row))
        rounded = rounded / norms[:, None] * np.sqrt(len(link.tx))
    return _best(link, rounded[gains >= beam.min_gain])


def lonestar(link: Link) -> float:
    """Least ‖H·w‖² + ε²·‖w‖² with |1 − gain| ≤ σ and |w| ≤ 1, then the nearest codes.

    The paper sums the leakage over a receive codebook. Here that codebook is the single receive
    ports, since their total power is what is scored.
    """
    beam, size = link.tx_beam, len(link.tx)
    rows = link.tx_problem().rows[0]
    rows = 100 * rows / np.linalg.norm(rows)
    designs = []
    for error, margin in itertools.product(_CHANNEL_ERRORS, _MARGINS):
        program = ConeProgram(size)
        program.add_amplitude_limits(np.ones(size))
        program.add_dense(np.zeros((1, 2 * size)), 1 - beam.min_gain - margin)
        program.add_dense(program.real_rows(beam.row[None]), np.array([-1.0, 0.0]))
        program.close_cone()
        program.add_epigraph()
        program.add_dense(program.real_rows(rows))
        program.add_diagonal(np.full(size, 100 * error / np.sqrt(size)))
        program.close_cone()
        solved, found, _ = program.minimise_epigraph()
        if solved:
            designs.append(found[:size] + 1j * found[size:-1])
    rounded = _on_codes(link, np.array(designs))
    return _best(link, rounded[beam.gain(rounded) >= beam.min_gain])


def _on_codes(link: Link, designs: ComplexArray) -> ComplexArray:
    """Each design rounded at several common phases, which is free and sometimes lucky."""
    table = link.tx_table()
    turns = np.exp(2j * np.pi * np.arange(_TURNS) / (_TURNS * link.quantizer.n_phase))
    turned = (turns[:, None, None] * designs).reshape(-1, len(link.tx))
    return table.values(nearest_states(table, turned))


def _best(link: Link, allowed: ComplexArray) -> float:
    return float(link.suppression_db(allowed).max()) if len(allowed) else np.nan
