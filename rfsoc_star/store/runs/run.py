"""What happened on a bench: a campaign's raw readings, and the whole run."""

from __future__ import annotations

import warnings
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
    """Everything in a run file: what was measured, how, and what was worked out from it.

    A part that the run does not have is None. `read_run` and `write_run` load and save it.

    Attributes
    ----------
    coupling : Coupling
        At the antenna ports if the bench's own paths were known, and otherwise at the bench plane.
        A ``skrf.Network`` may be given.
    origin : str
        Where the coupling came from: ``"measured on hardware"``, ``"measured on the twin"`` (the
        simulated bench) or ``"imported"``.
    geometry : Geometry or None
        The elements' positions.
    campaign : Campaign or None
        The raw readings behind the coupling: `raw`, `reference`, `background` and their noise
        `sigma`, each of shape (frequencies, ports, ports).
    standards : complex array, shape (frequencies, 3, ports), or None
        Each port's reading of an open, a short and a load.
    scan : Scan or None
        Each port's reflection with every element transmitting, for each of some beams.
    paths : Paths or None
        The measured transmission of the bench's own cables and switches.
    probe : ProbeReadings or None
        What a probe antenna received from each port.
    calibration : Calibration or None
        Each port's gain and phase errors.
    nulls : NullDesign or None
        Weights with pattern nulls.
    alstar : AlstarDesign or None
        The weights of a digital array.
    alstar_sweep : AlstarSweep or None
        Its figures over angle and power.
    partition : Partition or None
        The choice of transmit and receive elements.
    design : StarDesign or None
        STAR weights as the solver predicted them.
    loop : LoopResult or None
        Those weights after the closed loop refined them on the bench.
    codebook : Codebook or None
        STAR weights for many beams.
    tradeoff : tuple of StarDesign, or None
        STAR weights at each limit on gain loss.
    wideband : Wideband or None
        The spectra of wideband signals.
    complete : bool
        False while the coupling is being measured, or if that was cut short.
    log : tuple of str
        What happened during the measurement, such as retries.
    levels : dict
        What instruments measured, by name, such as ``element_dbm``.
    bench : str
        The text of the bench file.
    instruments : dict
        How each instrument identified itself.
    seed : int or None
        The seed of a simulated bench.
    command, software, created : str
        The command that made the run, the package's version, and the time in ISO 8601.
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
        """A copy of this run with another coupling, less what was worked out from the old one.

        Parameters
        ----------
        coupling : Coupling or skrf.Network
            The new coupling.
        **parts
            Other attributes to set, such as ``calibration``.

        Returns
        -------
        Run
            With the same measurements, and no designs.
        """
        stale: dict[str, Any] = dict.fromkeys(_WORKED_OUT)
        return replace(self, coupling=as_coupling(coupling), **(stale | parts))

    def __repr__(self) -> str:
        parts = (self.coupling, self.design, self.loop)
        return f"Run({self.origin}: {', '.join(repr(part) for part in parts if part)})"


def warn_if_unfinished(run: Run) -> None:
    """Said first, since it is the likely cause of any pair or port that is then missed."""
    if not run.complete:
        warnings.warn("that campaign is unfinished; `measure --resume` completes it", stacklevel=3)
