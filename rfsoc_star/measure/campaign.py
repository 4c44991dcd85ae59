"""One campaign, from its start or from where it was left: its plans in turn, into one run."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rfsoc_star.algorithms.calibration.standards import remove_port_errors
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.paths import Paths
from rfsoc_star.array.types import BoolArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.stored import lasting_lines
from rfsoc_star.errors import InputError, StarError
from rfsoc_star.measure.coupling import CouplingPlan, DrivePlan
from rfsoc_star.measure.diagnosis import NO_PHASES, find_non_passivity, lacks_phases
from rfsoc_star.measure.engine import Between, acquire, with_room_for
from rfsoc_star.measure.interference import InterferencePlan, with_phases
from rfsoc_star.measure.levels import element_dbm
from rfsoc_star.measure.pairs import pairs_to_steer
from rfsoc_star.measure.plan import Plan, Setup, in_brief, setup_of, usable_bands
from rfsoc_star.measure.planes import Deembedding
from rfsoc_star.measure.probe import ProbePlan
from rfsoc_star.measure.recorder import Recorder
from rfsoc_star.measure.reflections import ScanPlan
from rfsoc_star.measure.saturation import loudest_reading
from rfsoc_star.measure.size import require_room, size_of
from rfsoc_star.measure.standards import StandardsPlan
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.campaign import BAD, LOW_SNR, Campaign
from rfsoc_star.store.runs.file import read_run, refuse_overwrite
from rfsoc_star.store.runs.lock import writing
from rfsoc_star.store.runs.run import Run, bad_points, dropped_from, grid_of, shortfall
from rfsoc_star.store.runs.unfinished import Unfinished

_POOR_FIT = 0.3


class Plans:
    """Those of one campaign. It raises an `InputError` if they cannot fit, at `out`."""

    def __init__(self, setup: Setup, pairs: BoolArray, kits: int, out: PathLike | None) -> None:
        config, self.setup, self.pairs = setup.config, setup, pairs
        self.coupling = CouplingPlan(setup, pairs)
        # At once, as it is slow to ask a reader about each frequency of a hopeless sweep.
        require_room(size_of([self.coupling.grid()], pairs.mean()), out)
        self.standards = StandardsPlan(setup, pairs, kits) if kits else None
        finds_phases = setup.parts.wiring.power_only and config.known_coupling
        self.interference = InterferencePlan(setup, pairs) if finds_phases else None
        self.drives = DrivePlan(setup, pairs) if config.campaign.drive_db else None
        self.scan = ScanPlan(setup) if config.campaign.beams_deg else None
        self.probe = ProbePlan(setup, config.probe) if config.probe else None
        self.size = size_of([plan.whole_grid() for plan in self], pairs.mean())
        require_room(self.size, out)

    def __iter__(self) -> Iterator[Plan]:
        later = self.interference, self.drives, self.scan, self.probe
        return filter(None, (self.standards, self.coupling, *later))

    def are_done_in(self, run: Run) -> bool:
        """By the data too, whatever the file says of itself."""
        campaign, sweep_hz = run.campaign, self.setup.config.campaign.sweep_hz
        if not (run.complete and campaign and campaign.raw.shape[1:] == self.pairs.shape):
            return False
        if not np.array_equal(campaign.freq_hz, sweep_hz) or bad_points(run):
            return False
        with_room_for(run, (plan for plan in self if plan.name in run.grids))  # on the same axes
        is_there = all(_has_result(run, p) or grid_of(run, p.name) for p in self)
        lacking = np.isnan(campaign.raw) & self.pairs
        return is_there and not any(
            lacking[s.at["freq_hz"]].any() for s in self.coupling.tunings.stops
        )


def campaign_for(
    bench: Bench,
    rx: tuple[int, ...],
    tx: tuple[int, ...],
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Run:
    """A campaign that can steer these ports, whatever tier the bench file names."""
    plans = Plans(setup_of(bench), pairs_to_steer(bench, rx, tx), 0, out)
    return measure_plans(bench, plans, out, False, overwrite, progress)


def measure_plans(
    bench: Bench,
    plans: Plans,
    out: PathLike | None,
    resume: bool,
    overwrite: bool,
    progress: bool,
    on_saved: Callable[[int], None] | None = None,
    between: Between | None = None,
    job: Unfinished | None = None,
    prepare: Callable[[Run], Run] = lambda run: run,
) -> Run:
    """`job` is that of a loop which is to follow. It is saved from the start, with whatever
    `prepare` adds to the run."""
    with writing(out):
        run = prepare(_starting_point(bench, out, resume, overwrite))
        if "standards" in run.grids and not plans.standards:
            raise InputError(
                f"{out} was cut short while standards were fitted; give --standards again"
            )
        to_do = [plan for plan in plans if plan.name in run.grids or not _has_result(run, plan)]
        recorder = Recorder(
            with_room_for(replace(run, unfinished=job or run.unfinished), to_do), out
        )
        del run  # a resumed one may be large
        return _Campaign(bench, plans, recorder, progress, between).run(on_saved)


def _has_result(run: Run, plan: Plan) -> bool:
    return plan.name != "campaign" and getattr(run, plan.name, None) is not None


class _Campaign:
    def __init__(
        self,
        bench: Bench,
        plans: Plans,
        recorder: Recorder,
        progress: bool,
        between: Between | None,
    ) -> None:
        self._bench, self._plans, self._recorder = bench, plans, recorder
        self._progress, self._between, self._deembedding = progress, between, Deembedding(bench)
        self._parts: dict[str, Any] = {}  # of the run, as they are worked out

    def run(self, on_saved: Callable[[int], None] | None) -> Run:
        try:
            self._read_standards()
            self._read_coupling(on_saved)
            self._read_the_rest()
        except BaseException as error:
            # The journal already holds the points, so a failure here must not hide the first.
            with suppress(StarError, MemoryError):
                self._recorder.log(f"stopped: {error or type(error).__name__}")
                self._finish()
            raise
        return self._finish()

    def _acquire(self, plan: Plan, on_saved: Callable[[int], None] | None = None) -> Any:
        return acquire(self._bench, plan, self._recorder, self._progress, self._between, on_saved)

    def _read_standards(self) -> None:
        recorder, plan = self._recorder, self._plans.standards
        if plan is None or recorder.run.standards is not None:
            return
        standards = self._acquire(plan)["reading"].values
        recorder.run = _without(recorder.run, plan.name)  # so any that read alike are read again
        self._planes(run := replace(recorder.run, standards=standards))
        recorder.restart(run)

    def _read_coupling(self, on_saved: Callable[[int], None] | None) -> None:
        recorder, plans, setup = self._recorder, self._plans, self._plans.setup
        for reason in in_brief(usable_bands(setup.parts.reader, setup.config.campaign.sweep_hz)[1]):
            recorder.log(reason, warn=True)
        bad_before = self._count(BAD)
        self._acquire(self._plans.coupling, on_saved)
        if self._count(BAD) < bad_before:  # what was mended was broken for these too
            run = replace(
                recorder.run, coupling=self._planes(recorder.run)[0], scan=None, probe=None
            )
            again = filter(None, (plans.interference, plans.drives, plans.scan, plans.probe))
            run = _without(run, "interference", "drive", "scan", "probe")
            recorder.restart(with_room_for(run, again))
        if plans.interference:
            assert recorder.run.campaign
            plans.interference.choose_partners(recorder.run.campaign.coupling)
            self._acquire(plans.interference)

    def _read_the_rest(self) -> None:
        bench, plans, recorder, parts = self._bench, self._plans, self._recorder, self._parts
        run = recorder.run
        coupling, readings = self._planes(run)
        parts["coupling"] = coupling
        self._warn_of(coupling)
        backoff_db = plans.setup.config.campaign.backoff_db
        if plans.drives:
            plans.drives.readings = readings
            self._acquire(plans.drives)
        if plans.scan and "scan" in run.grids:
            plans.scan.steer_through(coupling, readings)
            parts["scan"] = plans.scan.result(self._acquire(plans.scan))
        if plans.probe and run.probe is None:
            parts["probe"] = plans.probe.result(bench, self._acquire(plans.probe))
        if (
            "element_dbm" not in run.levels
            and (dbm := element_dbm(bench, coupling, readings, backoff_db)) is not None
        ):
            parts["levels"] = {"element_dbm": dbm}
        del readings
        levels = parts.get("levels", run.levels)
        if loudest := loudest_reading(bench, coupling, parts.get("scan"), levels, backoff_db):
            recorder.log(loudest)
        if bad_points(recorder.run):
            recorder.log(
                f"the campaign {shortfall(recorder.run)}; mend the cause, and `measure --resume` "
                "measures them again",
                warn=True,
            )
        recorder.log("finished")
        parts["complete"] = True

    def _warn_of(self, coupling: Coupling) -> None:
        wiring, recorder, plans = self._bench.wiring, self._recorder, self._plans
        assert recorder.run.campaign
        if wiring.power_only:
            if not plans.interference:
                recorder.log("this reader gives only the pairs' magnitudes", warn=True)
        elif lacks_phases(recorder.run.campaign.raw, wiring.two_way):
            recorder.log(NO_PHASES, warn=True)
        elif not wiring.knows_phase:
            recorder.log("with no reference path, only the magnitudes mean anything", warn=True)
        elif wiring.two_way and coupling.plane == "bench":
            recorder.log(
                "the switch paths are still in the readings; survey them as [paths]", warn=True
            )
        if (misfit := self._deembedding.misfit(coupling)) > _POOR_FIT:
            recorder.log(
                f"the readings are {misfit:.0%} from paths.coupling, so the beam may be wrong; "
                "check that file, the order of the ports, and that a higher phase code leads",
                warn=True,
            )
        for finding in find_non_passivity(coupling):
            recorder.log(finding, warn=True)
        campaign = plans.setup.config.campaign
        if faint := self._count(LOW_SNR):
            recorder.log(
                f"{faint} points are flagged for low SNR", warn=campaign.snr_db is not None
            )
        for name in campaign.sensors:
            if not any(name in plan.sensors for plan in plans):
                recorder.log(f"{name} reads RF, so it is logged only with beams", warn=True)

    def _count(self, flag: int) -> int:
        assert self._recorder.run.campaign
        return self._recorder.run.campaign.flagged(flag)

    def _planes(self, run: Run) -> tuple[Coupling, Coupling]:
        """The coupling as near to the antennas as is known, and at the bench plane."""
        assert run.campaign
        readings = run.campaign.coupling
        readings.s[run.campaign.misleading] = np.nan
        if run.standards is not None:
            readings = remove_port_errors(readings, run.standards)
        wiring = self._bench.wiring
        if wiring.power_only and (grid := run.grids.get("interference")):
            phased = with_phases(readings, grid)
            if np.array_equal(phased.mask, readings.mask):
                return self._deembedding.apply(phased), phased
        if wiring.power_only or lacks_phases(run.campaign.raw, wiring.two_way):
            return readings, readings
        return self._deembedding.apply(readings), readings

    def _finish(self) -> Run:
        run = self._recorder.run
        if "coupling" not in self._parts:
            self._parts["coupling"] = self._planes(run)[0]
        run = replace(run, **self._parts)
        run = replace(run, complete=self._plans.are_done_in(run))
        self._recorder.finish(run)
        return run


def _without(run: Run, *grids: str) -> Run:
    return replace(run, grids={name: each for name, each in run.grids.items() if name not in grids})


def _starting_point(bench: Bench, out: PathLike | None, resume: bool, overwrite: bool) -> Run:
    Deembedding(bench)  # a gap in the paths file shows before anything is written
    if bench.paths:  # and so does a power sensor that is switched off
        bench.instrument_for("sensor", "generator")
    if (probe := bench.config.probe) and probe.meter:
        bench.sense(probe.meter)
    if resume and out is None:
        raise InputError("resuming needs the run file to resume")
    if out is not None and resume and Path(out).exists():
        return _reopen(bench, out)
    if out is not None and not overwrite:
        refuse_overwrite(out)
    campaign = Campaign.empty(np.array(bench.config.campaign.sweep_hz), bench.geometry.n_ports)
    return Run(
        coupling=Coupling(campaign.freq_hz, campaign.raw, plane="bench"),
        origin=bench.origin,
        geometry=bench.geometry,
        campaign=campaign,
        paths=bench.paths,
        beamformer=bench.codes,
        bench=bench.config.text,
        instruments=bench.identities,
        seed=bench.config.seed,
        command="measure",
        complete=False,
    )


def _reopen(bench: Bench, out: PathLike) -> Run:
    run = read_run(out)
    if run.campaign is None or run.geometry is None:
        raise InputError(f"{out} holds no campaign to resume")
    differences = difflib.unified_diff(
        lasting_lines(run.bench), lasting_lines(bench.config.text), n=0
    )
    require_same_devices(bench, run, out, [e for e in list(differences)[2:] if e[0] in "+-"])
    before, run = run, run.with_coupling(run.coupling)  # as that is about to change
    if dropped := dropped_from(before, run):
        warnings.warn(f"{out} is resumed. {dropped}", stacklevel=6)
    return replace(run, paths=bench.paths, beamformer=bench.codes, complete=False)


def require_same_devices(bench: Bench, run: Run, out: PathLike, edits: Sequence[str] = ()) -> None:
    """`edits` are the lines of the bench file that have changed, where those matter too."""
    assert run.geometry
    changes = list(edits)
    for name in sorted(run.instruments.keys() & bench.identities.keys()):
        if (then := run.instruments[name]) != (now := bench.identities[name]):
            changes.append(f"{name} was {then} and is {now}")
    measured_with = bench.config.measure_with
    if measured_with and measured_with not in run.instruments:
        changes.append(f"{measured_with} did not measure it")
    if not np.array_equal(run.geometry.positions_m, bench.geometry.positions_m):
        changes.append("the positions differ")
    # These readings are divided by their paths as they are taken, so two surveys would be mixed.
    if bench.wiring.two_way and not _same_survey(run.paths, bench.paths):
        changes.append("the survey of its paths differs")
    if changes:
        raise InputError(f"the bench has changed since {out} was started: {'; '.join(changes[:4])}")


def _same_survey(then: Paths | None, now: Paths | None) -> bool:
    old, new = (paths.measured if paths else {} for paths in (then, now))
    return old.keys() == new.keys() and all(
        np.array_equal(a, b) for name in old for a, b in zip(old[name], new[name], strict=True)
    )
