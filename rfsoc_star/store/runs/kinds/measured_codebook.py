"""What one closed loop did over the beams of a scan."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress, islice
from typing import Any

import numpy as np

from rfsoc_star.algorithms.star.design import StarDesign, nearest_beam
from rfsoc_star.array.codes import StateTable
from rfsoc_star.drawn import Drawn
from rfsoc_star.store.formats.csv_rows import write_columns
from rfsoc_star.store.runs.kind import Kind, Steps, StoredBeam
from rfsoc_star.store.runs.kinds.loop import (
    LEARNED,
    STEPS,
    LoopResult,
    beam_of,
    predicted_db,
    write_learned,
)
from rfsoc_star.store.runs.layout import Fields, Layout, as_columns, as_rows
from rfsoc_star.store.runs.star_layouts import DESIGNS
from rfsoc_star.store.runs.weight_layouts import weight_rows

_FIGURES = "theta_deg phi_deg verified open_loop_db closed_loop_db gain_loss_db floor_db stopped"
_MAY_BE_UNKNOWN = "backoff_db highest_dbm rx_gain_loss_db"


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredCodebook(Drawn):
    """STAR weights for each beam of a scan, as one closed loop left them.

    Iterate over it for each beam's `LoopResult`, or choose one with `at`.

    Attributes
    ----------
    beams : tuple of LoopResult
        In the order of the scan. Each says whether it was `verified`, or only predicted. They share
        the `states` and `learned` of the last, which hold what all of them taught.
    designs : tuple of StarDesign
        Each beam's job, and the answer for ideal parts.
    """

    beams: tuple[LoopResult, ...]
    designs: tuple[StarDesign, ...]

    def __post_init__(self) -> None:
        *earlier, last = self.beams
        for index, beam in enumerate(earlier):
            learned = last.learned and replace(last.learned, steps=len(beam.steps))
            earlier[index] = replace(beam, states=last.states, learned=learned)
        object.__setattr__(self, "beams", (*earlier, last))

    def __len__(self) -> int:
        return len(self.beams)

    def __iter__(self) -> Iterator[LoopResult]:
        return iter(self.beams)

    def __repr__(self) -> str:
        return f"MeasuredCodebook({len(self)} beams, {sum(b.verified for b in self)} verified)"

    @property
    def origin(self) -> str:
        """Whether it was measured on hardware or on the simulated bench."""
        return self.beams[0].origin

    @property
    def dead_ports(self) -> tuple[int, ...]:
        """The transmit ports that no longer answered their codes, at any beam."""
        return tuple(sorted({port for beam in self for port in beam.dead_ports}))

    @property
    def log(self) -> tuple[str, ...]:
        """The faults that were met, at any beam."""
        return tuple(dict.fromkeys(chain(*(beam.log for beam in self))))

    def at(self, theta_deg: float, phi_deg: float = 0.0) -> LoopResult:
        """The result for one direction, or an `InputError` that names the nearest.

        Parameters
        ----------
        theta_deg, phi_deg : float
            The direction in degrees, within half a degree of one of the beams.
        """
        directions = [(design.spec.theta_deg, design.spec.phi_deg) for design in self.designs]
        return self.beams[nearest_beam(directions, theta_deg, phi_deg)]


def beam_table(book: MeasuredCodebook) -> dict[str, list[Any]]:
    """Each beam's figures, as they are shown and exported."""
    return {
        **as_columns(book.beams, _FIGURES.split()),
        "closed_loop_db": [beam.held_db for beam in book],
        "predicted_db": list(map(predicted_db, book.beams, book.designs)),
        "peak_after_dbm": [float(beam.after_dbm.max()) for beam in book],
        "backoff_db": [beam.weights.backoff_db for beam in book],
        "steps": [len(beam.steps) for beam in book],
    }


def _fields(book: MeasuredCodebook) -> dict[str, Any]:
    beams, last = book.beams, book.beams[-1]
    optional = as_columns(beams, _MAY_BE_UNKNOWN.split())
    return {
        **vars(last),
        **as_columns(beams, [*_FIGURES.split(), "after_dbm"]),
        **{name: np.array(column, float) for name, column in optional.items()},
        "designs": book.designs,
        "tx": [beam.weights for beam in beams],
        "rx": tuple(beam.rx for beam in beams if beam.rx),
        "has_rx": [bool(beam.rx) for beam in beams],
        "dead": [np.isin(beam.weights.ports, beam.dead_ports) for beam in beams],
        "steps": tuple(chain(*(beam.steps for beam in beams))),
        "step_counts": [len(beam.steps) for beam in beams],
        "log": tuple(chain(*(beam.log for beam in beams))),
        "log_counts": [len(beam.log) for beam in beams],
        "states": last.states and last.states.weights.astype(np.complex64),
    }


def _build(
    designs: tuple[StarDesign, ...],
    rx: Sequence[Any] = (),
    steps: Sequence[Any] = (),
    log: Sequence[str] = (),
    **columns: Any,
) -> MeasuredCodebook:
    alike = ("origin", "freq_hz", "objective", "power_only")
    shared = {name: columns.pop(name) for name in alike if name in columns}
    of_last = {n: columns.pop(n, None) for n in ("states", "learned", "tx_drift", "rx_drift")}
    if of_last["states"] is not None:
        of_last["states"] = StateTable(columns["tx"][0].ports, of_last["states"], is_relative=True)
    each_rx, each_step, each_line, beams = iter(rx), iter(steps), iter(log), []
    for row in as_rows(columns):
        row |= {name: None for name in _MAY_BE_UNKNOWN.split() if math.isnan(row[name])}
        beams.append(
            LoopResult(
                weights=(tx := row.pop("tx")),
                rx=next(each_rx, None) if row.pop("has_rx") else None,
                dead_ports=tuple(compress(tx.ports, row.pop("dead"))),
                steps=tuple(islice(each_step, row.pop("step_counts"))),
                log=tuple(islice(each_line, row.pop("log_counts"))),
                states=None,
                **row,
                **shared,
            )
        )
    return MeasuredCodebook(beams=(*beams[:-1], replace(beams[-1], **of_last)), designs=designs)


def _beams(book: MeasuredCodebook, run: Fields) -> list[StoredBeam]:
    return [beam_of(*each, run) for each in zip(book, book.designs, strict=True)]


def _with_steps(book: MeasuredCodebook, steps: tuple[Any, ...]) -> MeasuredCodebook:
    *earlier, last = book.beams
    return replace(book, beams=(*earlier, replace(last, steps=last.steps + steps)))


MEASURED_CODEBOOK = Kind(
    name="measured_codebook",
    noun="the measured codebook",
    type=MeasuredCodebook,
    layout=Layout(
        _build,
        {
            "beam": f"{_FIGURES} {_MAY_BE_UNKNOWN} has_rx step_counts log_counts",
            "": "objective power_only",
            "beam rx": "after_dbm",
            "beam tx": "dead",
            "line": "log",
            "freq": "freq_hz",
            "tx": "tx_drift",
            "rx": "rx_drift",
            "tx phase_code atten_code": "states",
        },
        {
            "designs": DESIGNS,
            "tx": weight_rows("tx", "beam"),
            "rx": weight_rows("rx", "beam"),
            "steps": STEPS,
            "learned": LEARNED,
        },
        fields=_fields,
        inherits="origin",
        later="objective power_only",
    ),
    tried=True,
    beams=_beams,
    is_codebook=True,
    loops=lambda book: book.beams,
    steps=Steps(STEPS, _with_steps),
    tables={
        "measured_codebook": lambda path, book, _: write_columns(path, beam_table(book)),
        "states": lambda path, book, run: write_learned(path, book.beams[-1], run),
    },
)
