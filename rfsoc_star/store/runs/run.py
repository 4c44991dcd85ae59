"""A whole run: what was measured, under what conditions, and each result that came of it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import datetime, timezone
from typing import Any

import numpy as np

from rfsoc_star._version import __version__
from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.array.codes import Quantizer, StateError, StateTable
from rfsoc_star.array.coupling import Coupling, CouplingLike, as_coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.grid import Grid
from rfsoc_star.array.paths import Paths
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.drawn import Drawn
from rfsoc_star.store.runs import labelled
from rfsoc_star.store.runs.campaign import BAD, Campaign
from rfsoc_star.store.runs.kind import Kind
from rfsoc_star.store.runs.kinds.alstar import ALSTAR, AlstarDesign
from rfsoc_star.store.runs.kinds.alstar_sweep import ALSTAR_SWEEP, AlstarSweep
from rfsoc_star.store.runs.kinds.applied import APPLIED, Applied
from rfsoc_star.store.runs.kinds.calibration import CALIBRATION, Calibration
from rfsoc_star.store.runs.kinds.cancellation import CANCELLATION, Cancellation
from rfsoc_star.store.runs.kinds.codebook import CODEBOOK, Codebook
from rfsoc_star.store.runs.kinds.design import DESIGN, StarDesign
from rfsoc_star.store.runs.kinds.link import LINK, DuplexLink
from rfsoc_star.store.runs.kinds.loop import LOOP, LoopResult
from rfsoc_star.store.runs.kinds.measured_codebook import MEASURED_CODEBOOK, MeasuredCodebook
from rfsoc_star.store.runs.kinds.measured_nulls import MEASURED_NULLS, MeasuredNulls
from rfsoc_star.store.runs.kinds.nulls import NULLS, NullDesign
from rfsoc_star.store.runs.kinds.online import ONLINE, DriftLog
from rfsoc_star.store.runs.kinds.partition import PARTITION, Partition
from rfsoc_star.store.runs.kinds.pattern import PATTERN, MeasuredPattern
from rfsoc_star.store.runs.kinds.probe import PROBE, ProbeReadings
from rfsoc_star.store.runs.kinds.scan import SCAN, Scan
from rfsoc_star.store.runs.kinds.tradeoff import TRADEOFF
from rfsoc_star.store.runs.kinds.verified_calibration import (
    VERIFIED_CALIBRATION,
    VerifiedCalibration,
)
from rfsoc_star.store.runs.kinds.wideband import WIDEBAND, Wideband
from rfsoc_star.store.runs.unfinished import Unfinished
from rfsoc_star.units import format_ports

NO_COUPLING = Coupling(np.zeros(1), np.full((1, 1), np.nan, complex))
"""For a run whose only result needs none, such as a cancellation."""


@dataclass(frozen=True)
class BeamformerCodes:
    """What a bench's beamformer declared, so that a solver needs no driver to know it.

    `states` are each port's over its own codes (0, 0), where the nominal formula does not hold.
    """

    quantizer: Quantizer
    error: StateError
    states: StateTable | None = None


class _History(tuple[str, ...]):
    """It remembers the results themselves, so that `dataclasses.replace` shows what is new."""

    results: dict[str, Any]


def _history(names: Iterable[str], results: dict[str, Any]) -> _History:
    history = _History(names)
    history.results = results
    return history


def _now() -> str:
    return datetime.now(timezone.utc).isoformat(timespec="seconds")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Run(Drawn):
    """Everything in a run file: what was measured, how, and what was worked out from it.

    A part that the run does not have is None. `read_run` and `write_run` load and save it, and
    `with_results` adds to it.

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
    grids : dict
        What else each acquisition read, by its name, such as ``"drive"`` or ``"repeats"``: arrays
        with named axes. `to_xarray` is the easy way to them.
    standards : complex array, shape (frequencies, 3, ports), or None
        Each port's reading of an open, a short and a load.
    paths : Paths or None
        The measured transmission of the bench's own cables and switches.
    beamformer : BeamformerCodes or None
        The codes that the bench's beamformer has: its `quantizer`, `error` and any `states`.
    scan : Scan or None
        Each port's reflection with every element transmitting, for each of some beams.
    probe : ProbeReadings or None
        What a probe antenna received from each port.
    calibration : Calibration or None
        Each port's gain and phase errors.
    verified_calibration : VerifiedCalibration or None
        A beam's measured pattern without and with that calibration.
    nulls : NullDesign or None
        Weights with pattern nulls.
    measured_nulls : MeasuredNulls or None
        Those weights after the closed loop refined them on a probe antenna.
    partition : Partition or None
        The choice of transmit and receive elements.
    alstar_sweep : AlstarSweep or None
        A digital array's figures over angle and power.
    alstar : AlstarDesign or None
        The weights of a digital array.
    codebook : Codebook or None
        STAR weights for many beams.
    tradeoff : tuple of StarDesign, or None
        STAR weights at each limit on gain loss.
    design : StarDesign or None
        STAR weights as the solver predicted them.
    loop : LoopResult or None
        Those weights after the closed loop refined them on the bench.
    measured_codebook : MeasuredCodebook or None
        The same for each beam of a scan.
    wideband : Wideband or None
        The spectra of wideband signals.
    link : DuplexLink or None
        A distant radio, as it was received while the array transmitted.
    cancellation : Cancellation or None
        An echo, as it was subtracted from recorded samples.
    applied : Applied or None
        What stored weights gave on the bench.
    pattern : MeasuredPattern or None
        The far field of some weights, as it was measured on a turntable.
    online : DriftLog or None
        The drift that was followed while a beam was held.
    history : tuple of str
        The names of the results in the order that they were added, which keeps itself up to date.
        A file from before this was recorded has none.
    complete : bool
        False while the coupling is being measured, if that was cut short, or if it has bad points.
        That goes for every repeat.
    unfinished : Unfinished or None
        The job of a loop that is under way or was cut short, which `run_star` can resume.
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
    additions : bytes
        Whatever you added to its file with other tools, which `write_run` puts back.
    """

    coupling: Coupling
    origin: str = "imported"
    geometry: Geometry | None = None
    campaign: Campaign | None = None
    grids: dict[str, Grid] = field(default_factory=dict)
    standards: ComplexArray | None = None
    paths: Paths | None = None
    beamformer: BeamformerCodes | None = None
    # Of results whose order is not known, a later one here counts as the newer.
    scan: Scan | None = field(default=None, metadata={Kind: SCAN})
    probe: ProbeReadings | None = field(default=None, metadata={Kind: PROBE})
    calibration: Calibration | None = field(default=None, metadata={Kind: CALIBRATION})
    verified_calibration: VerifiedCalibration | None = field(
        default=None, metadata={Kind: VERIFIED_CALIBRATION}
    )
    nulls: NullDesign | None = field(default=None, metadata={Kind: NULLS})
    partition: Partition | None = field(default=None, metadata={Kind: PARTITION})
    alstar_sweep: AlstarSweep | None = field(default=None, metadata={Kind: ALSTAR_SWEEP})
    alstar: AlstarDesign | None = field(default=None, metadata={Kind: ALSTAR})
    codebook: Codebook | None = field(default=None, metadata={Kind: CODEBOOK})
    tradeoff: tuple[StarDesign, ...] | None = field(default=None, metadata={Kind: TRADEOFF})
    design: StarDesign | None = field(default=None, metadata={Kind: DESIGN})
    loop: LoopResult | None = field(default=None, metadata={Kind: LOOP})
    measured_codebook: MeasuredCodebook | None = field(
        default=None, metadata={Kind: MEASURED_CODEBOOK}
    )
    measured_nulls: MeasuredNulls | None = field(default=None, metadata={Kind: MEASURED_NULLS})
    wideband: Wideband | None = field(default=None, metadata={Kind: WIDEBAND})
    link: DuplexLink | None = field(default=None, metadata={Kind: LINK})
    cancellation: Cancellation | None = field(default=None, metadata={Kind: CANCELLATION})
    applied: Applied | None = field(default=None, metadata={Kind: APPLIED})
    pattern: MeasuredPattern | None = field(default=None, metadata={Kind: PATTERN})
    online: DriftLog | None = field(default=None, metadata={Kind: ONLINE})
    history: tuple[str, ...] = field(default_factory=lambda: _history((), {}))
    complete: bool = True
    unfinished: Unfinished | None = None
    log: tuple[str, ...] = ()
    levels: dict[str, float] = field(default_factory=dict)
    bench: str = ""
    instruments: dict[str, str] = field(default_factory=dict)
    seed: int | None = None
    command: str = ""
    software: str = f"rfsoc_star {__version__}"
    created: str = field(default_factory=_now)
    additions: bytes = b""

    def __post_init__(self) -> None:
        object.__setattr__(self, "coupling", as_coupling(self.coupling))
        held = {name: result for name in KINDS if (result := getattr(self, name))}
        before = getattr(self.history, "results", held)
        new = [name for name in held if before.get(name) is not held[name]]
        kept = [name for name in self.history if name in held and name not in new]
        object.__setattr__(self, "history", _history([*kept, *new], held))

    @property
    def results(self) -> dict[str, Any]:
        """Each result that the run has, by its attribute's name, from the oldest to the newest."""
        undated = [name for name in KINDS if getattr(self, name) and name not in self.history]
        return {name: getattr(self, name) for name in (*undated, *self.history)}

    @property
    def has_coupling(self) -> bool:
        """False if the run only holds a result that needs no array, as from `cancel`."""
        return bool(self.coupling.freq_hz.any() or self.coupling.mask.any())

    def with_results(self, **parts: Any) -> Run:
        """A copy of this run with new results, less those that rest on the ones replaced.

        A new ``design``, for example, drops the ``loop`` that refined the old one.

        Parameters
        ----------
        **parts
            The attributes to set, such as ``design`` or ``nulls``.

        Returns
        -------
        Run
            In which these are the newest results.
        """
        stale = resting_on(parts)
        gone = {level for name in (*stale, *parts) if name in KINDS for level in KINDS[name].levels}
        levels = {name: level for name, level in self.levels.items() if name not in gone}
        emptied: dict[str, Any] = dict.fromkeys(name for name in (*stale, *parts) if name in KINDS)
        if self.unfinished and self.unfinished.begun and self.unfinished.result in emptied:
            emptied["unfinished"] = None
        return replace(replace(self, levels=levels, **emptied), **parts)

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
        return self.with_results(coupling=coupling, **parts)

    def to_xarray(self, name: str | None = None) -> Any:
        """The measurements as an ``xarray.Dataset``, with named axes and units. It needs xarray.

        ``s`` is the coupling and ``reading`` the same at the bench plane, over ``freq_hz``,
        ``rx_port``, ``tx_port`` and any ``repeat`` and ``drive_db``. Beside them are ``flags``,
        ``time_s``, each sensor's readings, and those of any beams.

        Parameters
        ----------
        name : str, optional
            One of `grids` instead, such as ``"probe"``. ``"campaign"`` is the first repeat alone.
        """
        return labelled.as_xarray(self, name)

    def to_pandas(self, variable: str | None = None, name: str | None = None) -> Any:
        """The same as a ``pandas.DataFrame``, with a row for each point that was read.

        Parameters
        ----------
        variable : str, optional
            Whose points the rows are, by default the coupling's. Every variable over the same axes,
            or over fewer, is a column.
        name : str, optional
            As in `to_xarray`.
        """
        return labelled.as_pandas(self, variable, name)

    def to_network(self) -> Any:
        """The coupling as a ``skrf.Network``. A pair that was not measured is NaN."""
        warn_if_unfinished(self)
        return labelled.as_network(self)

    def __repr__(self) -> str:
        return f"Run({self.origin}: {', '.join([repr(self.coupling), *self.results])})"


KINDS: dict[str, Kind[Any]] = {
    each.name: each.metadata[Kind] for each in fields(Run) if Kind in each.metadata
}


def resting_on(names: Iterable[str]) -> list[str]:
    """The kinds that are worked out from any of these parts, directly or through another."""
    direct = [kind.name for kind in KINDS.values() if set(kind.sources) & set(names)]
    return list(dict.fromkeys([*direct, *resting_on(direct)])) if direct else []


def dropped_from(before: Run, after: Run) -> str:
    """In words, if any result was."""
    nouns = [KINDS[name].noun for name in before.results if name not in after.results]
    return f"Dropped as out of date: {', '.join(nouns)}" if nouns else ""


def newest_loop(run: Run, toward: tuple[float, float] | None = None) -> LoopResult | None:
    """Of a scan, it is the beam in this direction if there is one, and otherwise the last."""
    for name, result in reversed(run.results.items()):
        if loops := KINDS[name].loops:
            *_, last = beams = loops(result)
            return next((each for each in beams if (each.theta_deg, each.phi_deg) == toward), last)
    return None


def kind_of(result: object) -> Kind[Any] | None:
    return next((kind for kind in KINDS.values() if isinstance(result, kind.type)), None)


def run_around(result: object) -> Run:
    """A run that holds this result alone, for code that works on runs."""
    kind = kind_of(result)
    assert kind
    parts: dict[str, Any] = {kind.name: result}
    parts |= {
        name: getattr(result, name) for name in ("origin", "geometry") if hasattr(result, name)
    }
    return Run(coupling=NO_COUPLING, **parts)


def at_measured_power(spec: StarSpec, levels: Mapping[str, float]) -> StarSpec:
    """An element's power that an instrument has read counts over the stated one."""
    return replace(spec, element_dbm=levels.get("element_dbm", spec.element_dbm))


def grid_of(run: Run, name: str) -> Grid:
    """Empty if the run has none. The campaign's readings have their own place in a run."""
    readings = run.campaign.grid if run.campaign and name == "campaign" else {}
    return readings | run.grids.get(name, {})


def with_grid(run: Run, name: str, grid: Grid) -> Run:
    """The inverse of `grid_of`."""
    campaign, grid = run.campaign, dict(grid)
    if campaign and name == "campaign":
        campaign = replace(campaign, **{each: grid.pop(each).values for each in campaign.grid})
    return replace(run, campaign=campaign, grids=run.grids | {name: grid})


def created_at(run: Run) -> datetime:
    return datetime.fromisoformat(run.created)


def bad_points(run: Run) -> int:
    """Of its own campaign, at every drive and beam."""
    grids = filter(None, (grid_of(run, name) for name in ("campaign", "drive", "scan")))
    return sum(int(np.count_nonzero(grid["flags"].values & BAD)) for grid in grids)


def shortfall(run: Run) -> str:
    """Why an incomplete campaign is so."""
    if bad := bad_points(run):
        return f"has {bad} bad point{'s' * (bad > 1)}"
    counts = run.grids["repeats"]["bad_points"].values if "repeats" in run.grids else np.zeros(1)
    if (counts > 0).any():
        return f"has bad points in repeat {format_ports(np.flatnonzero(counts > 0) + 1)}"
    return "was cut short"


def warn_if_unfinished(run: Run) -> None:
    """Said first, since it is the likely cause of any pair or port that is then missed."""
    if not run.complete:
        warnings.warn(
            f"that campaign is unfinished, as it {shortfall(run)}; `measure --resume` completes it",
            stacklevel=2,
        )
