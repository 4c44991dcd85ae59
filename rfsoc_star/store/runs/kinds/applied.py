"""What stored weights gave on a bench."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.array.types import FloatArray, IntArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.drawn import Drawn
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.csv_rows import write_columns
from rfsoc_star.store.runs.kind import Kind, StoredBeam, aim_of
from rfsoc_star.store.runs.layout import Layout
from rfsoc_star.store.runs.star_layouts import JOB
from rfsoc_star.store.runs.weight_layouts import RX, TX


@dataclass(frozen=True, eq=False, kw_only=True)
class Applied(Drawn):
    """What the receivers measured once stored weights were set on the hardware.

    Attributes
    ----------
    origin : str
        Whether it was measured on hardware or on the simulated bench.
    source : str
        Which weights were taken, in words.
    spec : StarSpec
        The receivers, and the beam that the weights are compared with.
    weights : Weights
        The codes and the drive that were set, and the waves that they are believed to give.
    translated : bool
        Whether the given weights had to be rounded to this bench's own codes.
    rx : tuple of int
        The receive ports.
    before_dbm, after_dbm : float array, shape (receivers,)
        The power at each receiver in dBm, with the conventional beam and with these weights, both
        at the drive that was set.
    suppression_db : float
        How much less power reached all receivers together, in dB.
    gain_loss_db : float
        The gain given up, in dB. It alone is *predicted*, from `weights`.
    saturation_dbm : float
        The power at which a receiver saturates, in dBm.
    rx_weights : Weights or None
        The receive weights, where a receive beam was formed too.
    isolation_db, rx_gain_loss_db : float or None
        The isolation that was then measured from beam to beam, as in `LoopResult`, and the gain
        that the receive beam is predicted to give up, in dB.
    predicted_isolation_db : float or None
        For a digital array's weights, what that isolation was to be: on the coupling that they
        were solved for if their run was given, and otherwise on the bench's campaign.
    eii_db, predicted_eii_db : float or None
        For an `AlstarDesign`, its EII in dB with the coupling and the leakage that were measured,
        and as it was designed. The power, the noise and the beams' gains are the design's in both.
    """

    origin: str
    source: str
    spec: StarSpec
    weights: Weights
    translated: bool
    rx: tuple[int, ...]
    before_dbm: FloatArray
    after_dbm: FloatArray
    suppression_db: float
    gain_loss_db: float
    saturation_dbm: float
    rx_weights: Weights | None = None
    isolation_db: float | None = None
    rx_gain_loss_db: float | None = None
    predicted_isolation_db: float | None = None
    eii_db: float | None = None
    predicted_eii_db: float | None = None

    def __repr__(self) -> str:
        return f"Applied({self.suppression_db:.1f} dB of suppression, {self.origin})"


def _applied(rx: IntArray, **rest: Any) -> Applied:
    return Applied(rx=tuple(rx.tolist()), **rest)


def _write_levels(path: PathLike, applied: Applied, _: object) -> None:
    levels = {"before_dbm": applied.before_dbm, "after_dbm": applied.after_dbm}
    write_columns(path, {"port": applied.rx, **levels})


APPLIED = Kind(
    name="applied",
    noun="the applied weights",
    type=Applied,
    layout=Layout(
        _applied,
        {
            "": "origin source translated suppression_db gain_loss_db saturation_dbm "
            "isolation_db rx_gain_loss_db predicted_isolation_db eii_db predicted_eii_db",
            "rx": "rx before_dbm after_dbm",
        },
        {"spec": JOB, "weights": TX, "rx_weights": RX},
        later="rx_weights isolation_db rx_gain_loss_db predicted_isolation_db eii_db "
        "predicted_eii_db",
    ),
    tried=True,
    beams=lambda applied, _: [
        StoredBeam(tx=applied.weights, aim=aim_of(applied.spec), rx=lambda: applied.rx_weights)
    ],
    tables={"applied": _write_levels},
)
