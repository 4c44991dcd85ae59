"""What happened on a bench: a campaign's raw readings, and the whole run."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from datetime import datetime, timezone
from typing import Any

import numpy as np

from rfsoc_star._version import __version__
from rfsoc_star.algorithms.alstar.design import AlstarDesign, AlstarSweep, Partition
from rfsoc_star.algorithms.calibration.result import Calibration
from rfsoc_star.algorithms.nulls.design import NullDesign
from rfsoc_star.algorithms.star.design import Codebook, StarDesign
from rfsoc_star.array.coupling import Coupling, CouplingLike, as_coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.paths import Paths
from rfsoc_star.array.probe import ProbeReadings
from rfsoc_star.array.reflections import Scan
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.drawn import Drawn
from rfsoc_star.store.runs.loop import LoopResult
from rfsoc_star.store.runs.wideband import Wideband

RANGED, LOW_SNR, RETRIED = 1, 2, 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Campaign:
    """Every reading of a coupling campaign, each of shape (frequencies, ports, ports).

    `raw` and `reference` are in ADC full scales. What has not been measured is NaN. `flags`
    adds 1 where the ADC's attenuator was in against clipping, 2 for low SNR and 4 after a retry.
    """

    freq_hz: FloatArray
    raw: ComplexArray
    reference: ComplexArray
    background: ComplexArray
    sigma: FloatArray
    dsa_db: FloatArray
    flags: IntArray

    @classmethod
    def empty(cls, freq_hz: FloatArray, n_ports: int) -> Campaign:
        shape = (len(freq_hz), n_ports, n_ports)
        # Views of one number, so that a long campaign starts with nothing in memory.
        phasors, levels = (np.broadcast_to(nothing, shape) for nothing in (complex(np.nan), np.nan))
        flags: Any = np.broadcast_to(np.uint8(0), shape)
        return cls(
            freq_hz=freq_hz,
            raw=phasors,
            reference=phasors,
            background=phasors,
            sigma=levels,
            dsa_db=levels,
            flags=flags,
        )

    @property
    def coupling(self) -> Coupling:
        """The corrected readings, at the bench plane."""
        with np.errstate(invalid="ignore"):
            corrected = self.raw / self.reference - self.background
        return Coupling(self.freq_hz, corrected, plane="bench", sigma=self.sigma)


_WORKED_OUT = (
    "calibration", "design", "loop", "codebook", "tradeoff", "nulls", "alstar", "alstar_sweep",
    "partition", "wideband",
)  # fmt: skip


def _now() -> str:
    return datetime.now(timezone.utc).isoformat(timespec="seconds")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Run(Drawn):
    """Everything in a run file. A part that the run does not have is None.

    Attributes
    ----------
    origin : where the coupling came from: ``"measured on hardware"``, ``"measured on the
        twin"`` or ``"imported"``.
    coupling : at the antenna ports where the bench's paths were known, else at the bench plane.
        A ``skrf.Network`` may be given.
    standards : (frequencies, 3, ports), each port's reading of an open, a short and a load.
    complete : false while its campaign is running, or if that was cut short.
    levels : what instruments measured in dBm, such as ``element_dbm``.
    bench : the bench file's text.
    """

    coupling: Coupling
    origin: str = "imported"
    geometry: Geometry | None = None
    campaign: Campaign | None = None
    standards: ComplexArray | None = None
    scan: Scan | None = None
    paths: Paths | None = None
    probe: ProbeReadings | None = None
    calibration: Calibration | None = None
    nulls: NullDesign | None = None
    alstar: AlstarDesign | None = None
    alstar_sweep: AlstarSweep | None = None
    partition: Partition | None = None
    design: StarDesign | None = None
    loop: LoopResult | None = None
    codebook: Codebook | None = None
    tradeoff: tuple[StarDesign, ...] | None = None
    wideband: Wideband | None = None
    complete: bool = True
    log: tuple[str, ...] = ()
    levels: dict[str, float] = field(default_factory=dict)
    bench: str = ""
    instruments: dict[str, str] = field(default_factory=dict)
    seed: int | None = None
    command: str = ""
    software: str = f"rfsoc_star {__version__}"
    created: str = field(default_factory=_now)

    def __post_init__(self) -> None:
        object.__setattr__(self, "coupling", as_coupling(self.coupling))

    def with_coupling(self, coupling: CouplingLike, **parts: Any) -> Run:
        """This run on other coupling, without what was worked out from the old one."""
        stale: dict[str, Any] = dict.fromkeys(_WORKED_OUT)
        return replace(self, coupling=as_coupling(coupling), **(stale | parts))

    def __repr__(self) -> str:
        parts = (self.coupling, self.design, self.loop)
        return f"Run({self.origin}: {', '.join(repr(part) for part in parts if part)})"
