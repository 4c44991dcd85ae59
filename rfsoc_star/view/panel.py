"""The live panel for Jupyter. It uses only what ipywidgets 7 and 8 have in common."""

from __future__ import annotations

import os
import threading
from contextlib import ExitStack, suppress
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any

from rfsoc_star.algorithms.star.design import StarDesign, StarSpec
from rfsoc_star.array.weights import Weights, assign_roles
from rfsoc_star.bench.bench import Bench
from rfsoc_star.connect import open_bench
from rfsoc_star.errors import InputError, RfMayBeOnError, StarError
from rfsoc_star.loop.live import LiveJob
from rfsoc_star.loop.sending import job_of
from rfsoc_star.measure.campaign import campaign_for
from rfsoc_star.store.beams import Chosen, choose_beam, first_beam
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.file import RunLike, as_run
from rfsoc_star.store.runs.kinds.applied import Applied
from rfsoc_star.store.runs.kinds.loop import LoopResult
from rfsoc_star.store.runs.run import at_measured_power
from rfsoc_star.units import decibels, require_number
from rfsoc_star.view.facts import plain_origin
from rfsoc_star.view.figure import png
from rfsoc_star.view.phrases import about_drive
from rfsoc_star.view.plots import dashboard
from rfsoc_star.view.style import RED
from rfsoc_star.view.watchdog import TICK_S, Watchdog

_LIMITS = ("max_gain_loss_db", "max_sidelobe_db", "bandwidth_hz", "objective")


class LivePanel:
    """A Jupyter panel that steers the beam and shows what the receivers get.

    With RF off, moving a slider gives a new prediction. *Transmit* runs the closed loop, then
    keeps RF on and corrects for drift once a second.

    If the run holds weights, the panel opens on those that `apply_weights` would take, and names
    them. The loop goes on from stored STAR weights wherever the run has some for the sliders' beam.
    Others, such as nulls, are sent as they are, since the loop would undo them. Each loop starts
    from what the one before it learned of the parts, and the first from what the run's did.

    RF goes off, as soon as the reading under way has ended:

    - by the *RF off* button, and on any failure;
    - when the kernel is interrupted, whether or not a cell is running;
    - when another cell is run, and when the kernel is shut down or restarted;
    - when the browser has not answered for `browser_timeout_s`: the tab or the notebook was
      closed, the computer sleeps, or the network is down. A tab in the background still answers,
      unless the browser has frozen it.

    Parameters
    ----------
    bench : Bench or path
        An open bench, or a bench file. Given a file, the panel opens the bench only while it
        measures or transmits, so other notebooks can use it in between. The panel works in a
        thread, so it cannot ask a person to move cables.
    measured : Run or path, optional
        A coupling campaign made on this bench, or its file. Without it, one is measured first.
    result : str, optional
        Take the weights of this result of the run, such as ``"loop"``, and not the newest.
    max_steps : int
        The most apply-and-measure steps that the closed loop may take for one beam.
    browser_timeout_s : float
        How long RF may stay on with no answer from the browser, in seconds. At least 1.

    Attributes
    ----------
    theta, phi : ipywidgets.FloatSlider
        The beam's direction in degrees, θ from broadside (+z) and φ from +x. Set their ``value``
        to steer from code.
    gain_loss : ipywidgets.FloatSlider
        The most gain that the weights may give up, in dB.
    widget : ipywidgets.VBox
        The whole panel.

    Notes
    -----
    A kernel that is busy with a cell may not hear the browser, so a long cell that follows
    `transmit` can turn RF off too. The time spent in `wait` is not counted, since the loop ends
    within `max_steps`. No program can turn RF off once it has been killed with ``kill -9``.
    """

    def __init__(
        self,
        bench: Bench | PathLike,
        measured: RunLike | None = None,
        *,
        result: str | None = None,
        max_steps: int = 500,
        browser_timeout_s: float = 15.0,
    ) -> None:
        try:
            import ipywidgets as widgets
        except ImportError:
            raise InputError("the live panel needs ipywidgets: pip install ipywidgets") from None
        require_number("the number of steps", max_steps, 1)
        require_number("the browser's timeout (s)", browser_timeout_s, 1)
        self._file = None
        with ExitStack() as opened:
            if isinstance(bench, str | os.PathLike):
                self._file = Path(bench).absolute()
                bench = opened.enter_context(open_bench(self._file))
            spec = bench.spec
            if measured is None:
                roles = assign_roles(bench.geometry.n_ports, spec.rx, spec.tx)
                measured = campaign_for(bench, *roles, progress=True)
        self._is_open = self._file is None
        self._bench, self._measured, self._max_steps = bench, as_run(measured), max_steps
        self._result, self._opened_on = result, first_beam(self._measured, result)
        if self._opened_on:
            spec = _job_for(bench, self._opened_on)
        self._opening = spec.theta_deg, spec.phi_deg, spec.max_gain_loss_db
        # Buttons, cells, the job and the watchdog each act from a thread of their own.
        self._lock, self._why_off = threading.RLock(), ""
        self._watchdog = Watchdog(browser_timeout_s, lambda: self.transmitting, self._turn_off)

        def slider(label: str, value: float, low: float, high: float, step: float) -> Any:
            made = widgets.FloatSlider(
                value=value,
                min=min(low, value),
                max=max(high, value),
                step=step,
                description=label,
                readout_format=".1f",
                continuous_update=False,
                style={"description_width": "initial"},
                layout={"width": f"{230 + 7 * len(label)}px"},
            )
            made.observe(lambda _: self._steer(), "value")
            return made

        def button(label: str, style: str, action: Any) -> Any:
            made = widgets.Button(description=label, button_style=style)
            made.on_click(lambda _: action())
            return made

        self.theta = slider("θ (°)", spec.theta_deg, -60, 60, 1)
        self.phi = slider("φ (°)", spec.phi_deg, 0, 180, 5)
        self.gain_loss = slider("gain loss allowed (dB)", spec.max_gain_loss_db, 0.5, 8, 0.1)
        self._status, self._progress = widgets.HTML(), widgets.IntProgress(max=max_steps)
        self._picture = widgets.Image(
            format="png",
            layout={"max_width": "900px", "width": "100%", "margin": "0", "visibility": "hidden"},
        )
        buttons = (
            button("Transmit", "primary", self.transmit),
            button("RF off", "danger", self.rf_off),
        )
        rows = [self.theta, self.phi, self.gain_loss], [*buttons, self._progress]
        boxes = [widgets.HBox(row, layout={"flex_flow": "row wrap"}) for row in rows]
        rule = widgets.HTML(
            '<div style="line-height:1.4;opacity:.75">'
            "RF goes off when you interrupt the kernel or run a cell, and within "
            f"{browser_timeout_s:g} s of closing this page or losing the connection.</div>"
        )
        self.widget = widgets.VBox([*boxes, rule, self._status, self._picture])
        self._begin(False)

    @property
    def design(self) -> StarDesign | None:
        """The prediction for the sliders' beam; None until it is solved, or for other weights."""
        return self._job.design

    @property
    def loop(self) -> LoopResult | None:
        """What the closed loop has measured on that beam; None before its first reading."""
        return self._job.loop

    @property
    def applied(self) -> Applied | None:
        """What was measured of stored weights that are sent as they are; otherwise None."""
        return self._job.applied

    @property
    def transmitting(self) -> bool:
        """Whether the panel is closing the loop or following drift, with RF on."""
        with self._lock:
            return self._job.transmits and not (self._job.ended or self._job.stopped)

    def transmit(self) -> None:
        """Turn RF on and start the closed loop, as the *Transmit* button does. Returns at once."""
        with self._lock:
            self._watchdog.start()  # first, so that no interrupt can leave RF on and unwatched
            if self._file and not self._is_open:
                try:
                    self._bench, self._is_open = open_bench(self._file), True
                except StarError as error:
                    self._turn_off(str(error))  # a button has no other way to say it
                    raise
                self._watchdog.excuse()
            self._begin(True)

    def rf_off(self) -> None:
        """Stop transmitting, as the *RF off* button does. RF is off when this returns."""
        self._turn_off("")

    def wait(self) -> None:
        """Block until the prediction is ready or the loop has converged.

        The answer is then in `design` and `loop`. An interrupt turns RF off.

        Raises
        ------
        StarError
            Whatever stopped the solver or the loop.
        """
        try:
            while not self._job.settled.wait(TICK_S):
                self._watchdog.excuse()  # this cell keeps the kernel from hearing the browser
        except BaseException:
            self.rf_off()
            raise
        if self._job.error:
            raise self._job.error

    def _ipython_display_(self) -> None:
        from IPython.display import display

        display(self.widget)

    def _steer(self) -> None:
        with self._lock:
            self._begin(self.transmitting)

    def _turn_off(self, why: str) -> None:
        with self._lock:
            if self._job.transmits:
                self._job.stop()
            self._why_off = why
            try:
                if self._is_open:
                    self._bench.rf_off()
            finally:
                self._release()
                self._say()

    def _release(self) -> None:
        """Close a bench that the panel opened itself, unless it is in use."""
        with self._lock:
            if self._file and self._is_open and not self.transmitting:
                self._is_open = False
                with suppress(RfMayBeOnError):  # the status says it
                    self._bench.close()

    def _stored_for(self, sliders: tuple[float, float, float]) -> Chosen | None:
        if sliders == self._opening:
            return self._opened_on
        with suppress(InputError):
            found = choose_beam(self._measured, self._result, *sliders[:2])
            if _job_for(self._bench, found).max_gain_loss_db == sliders[2]:
                return found
        return None

    def _begin(self, transmit: bool) -> None:
        bench, measured = self._bench, self._measured
        theta_deg, phi_deg, loss_db = self.theta.value, self.phi.value, self.gain_loss.value
        stored = self._stored_for((theta_deg, phi_deg, loss_db))
        spec = replace(
            at_measured_power(_job_for(bench, stored) if stored else bench.spec, measured.levels),
            theta_deg=theta_deg,
            phi_deg=phi_deg,
            max_gain_loss_db=loss_db,
        )
        self._why_off = ""
        steps, earlier = self._max_steps if transmit else None, getattr(self, "_job", None)
        self._job: LiveJob = LiveJob(bench, measured, spec, stored, steps, self._show, earlier)
        self._say()
        self._job.start()

    def _show(self, job: LiveJob) -> None:
        if job is not self._job:
            return
        self._release()
        figure = None
        if job.design and not job.applied:
            figure = dashboard(self._bench.geometry, job.design, job.loop)
        elif job.stored:
            figure = (job.applied or job.stored.beam.tx).plot()
        if figure:
            self._picture.value = png(figure, dpi=100)
        self._picture.layout.visibility = "visible" if figure else "hidden"
        self._say()

    def _say(self) -> None:
        with self._lock:
            job = self._job
            state = escape(f"RF off: {self._why_off}." if self._why_off else "RF off.")
            if self.transmitting:
                doing = "measuring and correcting the weights"
                if job.converged:
                    doing = "holding the weights" if job.applied else "following drift"
                state = f'<span style="color:{RED}">RF on</span>, {doing}.'
            elif self._bench.rf_may_be_on:
                state = f'<span style="color:{RED}">RF may still be on</span>: check the bench.'
            source = f" Weights: {job.stored.source}." if job.stored else ""
            self._status.value = f"<b>{state}</b> {escape(_figures(job) + source)}"
            steps = len(job.loop.steps) if job.loop else 0
            self._progress.value = self._max_steps if job.converged else steps


def _job_for(bench: Bench, stored: Chosen) -> StarSpec:
    """With the limits that STAR weights were made for, which a loop on them must keep."""
    spec, design = job_of(bench, stored), stored.beam.design
    return replace(spec, **{n: getattr(design.spec, n) for n in _LIMITS}) if design else spec


def _lowered(weights: Weights) -> str:
    return "".join(f" {caution}" for caution in about_drive(weights))


def _figures(job: LiveJob) -> str:
    if job.error:
        return str(job.error)
    if loop := job.loop:
        return (
            f"{decibels(loop.held_db)} of {loop.figure} ({plain_origin(loop.origin)}), for "
            f"{loop.gain_loss_db:.2f} dB of gain loss, after {len(loop.steps)} steps."
            f"{_lowered(loop.weights)}"
        )
    if applied := job.applied:
        return (
            f"{decibels(applied.suppression_db)} of suppression ({plain_origin(applied.origin)}), "
            f"for {applied.gain_loss_db:.2f} dB of gain loss.{_lowered(applied.weights)}"
        )
    if design := job.design:
        return (
            f"Predicted: {decibels(design.suppression_db)} of suppression on ideal hardware, "
            f"{decibels(design.with_error_db)} under hardware error."
        )
    return "" if job.ended or job.stored else "Solving…"
