"""The drift that online calibration followed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.drawn import Drawn
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.csv_rows import write_columns
from rfsoc_star.store.runs.kind import Kind, Steps, StoredBeam, aim_of
from rfsoc_star.store.runs.layout import Layout, as_columns, as_rows
from rfsoc_star.store.runs.star_layouts import JOB
from rfsoc_star.store.runs.weight_layouts import weight_rows


@dataclass(frozen=True, eq=False, kw_only=True)
class DriftStep:
    """One reading of the scan reflections.

    Attributes
    ----------
    time_s
        Since the start, in seconds.
    channels
        (transmit ports,), each channel as now estimated, on the scale of the campaign's.
    drift_deg
        (transmit ports,), their phases against the start, in degrees.
    codes_changed
        How many elements got new codes in this step.
    receive_drift_deg
        The same for the receive path of each port that was read. Drift that all transmit channels
        share cannot be told from the receivers', and is counted here.
    weights
        The codes and the drive now on the bench, and the waves they are estimated to give.
    peak_dbm
        The most power that one of the job's receivers had, before this step's correction.
    """

    time_s: float
    channels: ComplexArray
    drift_deg: FloatArray
    weights: Weights
    codes_changed: int
    receive_drift_deg: FloatArray | None = None
    peak_dbm: float = math.nan


@dataclass(frozen=True, eq=False, kw_only=True)
class DriftLog(Drawn):
    """Every step that an `OnlineCalibration` took.

    Attributes
    ----------
    origin : str
        Whether it was measured on hardware or on the simulated bench.
    source : str
        Which weights were held, in words.
    spec : StarSpec
        Their beam, and the receivers that were kept from saturating.
    steps : tuple of DriftStep
        In order.
    log : tuple of str
        The faults that were met, such as readings that had to be taken again.
    dead_ports : tuple of int
        The transmit ports that no longer answered their codes.
    """

    origin: str
    source: str
    spec: StarSpec
    steps: tuple[DriftStep, ...]
    log: tuple[str, ...] = ()
    dead_ports: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "dead_ports", tuple(map(int, self.dead_ports)))

    def __repr__(self) -> str:
        return f"DriftLog({len(self.steps)} steps, {self.origin})"


def write_drift(path: PathLike, log: DriftLog, _: object = None) -> None:
    drift_deg = np.transpose([step.drift_deg for step in log.steps])
    names = [f"port{port}_drift_deg" for port in log.steps[0].weights.ports]
    each_port = dict(zip(names, drift_deg, strict=True))
    write_columns(path, {**as_columns(log.steps, ("time_s", "codes_changed")), **each_port})


def _step_fields(steps: Sequence[DriftStep]) -> dict[str, Any]:
    return as_columns(steps, [name for name, each in vars(steps[0]).items() if each is not None])


_STEPS = Layout(
    lambda **stored: tuple(DriftStep(**row) for row in as_rows(stored)),
    {
        "step": "time_s codes_changed peak_dbm",
        "step tx": "channels drift_deg",
        "step port": "receive_drift_deg",
    },
    {"weights": weight_rows("tx", "step")},
    fields=_step_fields,
)
ONLINE = Kind(
    name="online",
    noun="the online calibration",
    type=DriftLog,
    layout=Layout(
        DriftLog,
        {"": "origin source", "line": "log", "dead": "dead_ports"},
        {"spec": JOB, "steps": _STEPS},
        later="log dead_ports",
    ),
    tried=True,
    beams=lambda log, _: [StoredBeam(tx=log.steps[-1].weights, aim=aim_of(log.spec))],
    steps=Steps(_STEPS),
    tables={"online": write_drift},
)
