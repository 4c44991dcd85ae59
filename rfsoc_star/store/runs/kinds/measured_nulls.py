"""Pattern nulls that a closed loop refined on a probe antenna."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from rfsoc_star.array.types import BoolArray, ComplexArray, FloatArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.drawn import Drawn
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.csv_rows import write_columns
from rfsoc_star.store.runs.kind import Kind, Steps, StoredBeam, aim_of
from rfsoc_star.store.runs.kinds.loop import STEPS, LoopStep, write_steps
from rfsoc_star.store.runs.layout import Layout
from rfsoc_star.store.runs.weight_layouts import TX


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredNulls(Drawn):
    """Weights with pattern nulls, and what a probe antenna measured of them.

    Depths are the highest level within each null, in dB against the beam as the probe read it.

    Attributes
    ----------
    origin : str
        Whether it was measured on hardware or on the simulated bench.
    weights : Weights
        The codes and the drive that were left, and the waves that they are believed to give.
    freq_hz, theta_deg, phi_deg : float
        The frequency in hertz, and the beam's direction in degrees.
    sectors_deg : float array, shape (nulls, 3)
        Each null's first θ, last θ and φ, in degrees.
    depths_db : float array, shape (nulls,)
        The depths as the probe read them: at its distance, and with the range's echo nulled too.
        In a sector they are interpolated between the stops.
    resolved : bool array, shape (nulls,)
        Whether each depth is good to 2 dB. If not it is a bound: the reading plus the floor.
    far_field_db : float array, shape (nulls,)
        The levels that the nulls are *expected* to stay under away from the range. They allow for
        the floor, for the error in correcting for the distance, and for any `echo_db`.
    open_loop_db : float array, shape (nulls,)
        What the probe read of the codes that were solved from the coupling alone, at the stops.
    floor_db, echo_db : float
        What noise and leakage may add to the final readings, against the beam, and roughly the
        range's echo against the direct wave, in dB. The echo is NaN if it was not sought.
    gain_loss_db : float
        The gain given up against the conventional beam, in dB, as the probe read it.
    sidelobe_db, main_lobe_deg : float
        The highest level beyond this half-width, *predicted* from what was learned of the parts.
    rx : tuple of int
        The receive ports that were protected too, if any.
    suppression_db : float
        How much less power reached them than with the conventional beam, in dB, or NaN.
    verified : bool
        Whether the final codes were read at every stop. Until then the figures are *predicted*.
    stops_deg : float array, shape (stops, 2)
        The θ and φ at which the probe was read. The first is the beam's own.
    element_fields : complex array, shape (stops, transmit ports)
        What it read there of a unit wave at each port.
    steps : tuple of LoopStep
        The loop's steps. Their fields are those of `rx` and then of each stop, with NaN where the
        probe was not. Their suppression is the probe's reading under the conventional beam's peak.
    readings, moves : int
        How often codes were set and read in all, and how often the array was turned.
    dead_ports : tuple of int
        The transmit ports that no longer answered their codes.
    log : tuple of str
        The faults that were met.
    """

    origin: str = "measured"
    weights: Weights
    freq_hz: float
    theta_deg: float
    phi_deg: float
    sectors_deg: FloatArray
    depths_db: FloatArray
    resolved: BoolArray
    far_field_db: FloatArray
    open_loop_db: FloatArray
    floor_db: float
    echo_db: float
    gain_loss_db: float
    sidelobe_db: float
    main_lobe_deg: float
    rx: tuple[int, ...] = ()
    suppression_db: float
    verified: bool
    stops_deg: FloatArray
    element_fields: ComplexArray
    steps: tuple[LoopStep, ...] = ()
    readings: int
    moves: int
    dead_ports: tuple[int, ...] = ()
    log: tuple[str, ...] = ()

    def __repr__(self) -> str:
        how = self.origin if self.verified else "predicted"
        far_db, near_db = self.far_field_db.max(), self.depths_db.max()
        return f"MeasuredNulls({far_db:.0f} dB far away, {near_db:.1f} dB at the probe, {how})"


def _nulls(rx: Sequence[int] = (), dead_ports: Sequence[int] = (), **rest: Any) -> MeasuredNulls:
    return MeasuredNulls(rx=tuple(map(int, rx)), dead_ports=tuple(map(int, dead_ports)), **rest)


def _with_steps(nulls: MeasuredNulls, more: tuple[LoopStep, ...]) -> MeasuredNulls:
    return replace(nulls, steps=nulls.steps + more, readings=nulls.readings + len(more))


def _beam(nulls: MeasuredNulls, _: object) -> list[StoredBeam]:
    aim = {name: each for name, each in aim_of(nulls).items() if each != ()}
    return [StoredBeam(tx=nulls.weights, aim=aim, verified=nulls.verified)]


def _write_depths(path: PathLike, nulls: MeasuredNulls, _: object) -> None:
    columns = dict(zip(("theta_deg", "to_deg", "phi_deg"), nulls.sectors_deg.T, strict=True))
    columns |= {"open_loop_db": nulls.open_loop_db, "depth_db": nulls.depths_db}
    write_columns(path, columns | {"resolved": nulls.resolved, "far_field_db": nulls.far_field_db})


MEASURED_NULLS = Kind(
    name="measured_nulls",
    noun="the measured nulls",
    type=MeasuredNulls,
    layout=Layout(
        _nulls,
        {
            "": "origin freq_hz theta_deg phi_deg floor_db echo_db gain_loss_db sidelobe_db "
            "main_lobe_deg suppression_db verified readings moves",
            "null": "depths_db resolved far_field_db open_loop_db",
            "null first_last_phi": "sectors_deg",
            "stop theta_phi": "stops_deg",
            "stop tx": "element_fields",
            "rx": "rx",
            "dead": "dead_ports",
            "line": "log",
        },
        {"weights": TX, "steps": STEPS},
    ),
    sources=("nulls",),
    tried=True,
    beams=_beam,
    steps=Steps(STEPS, _with_steps),
    tables={"measured_nulls": _write_depths, "null-steps": write_steps},
)
