"""The live panel for Jupyter. It uses only what ipywidgets 7 and 8 have in common."""

from __future__ import annotations

import threading
from dataclasses import replace
from html import escape
from typing import Any

from rfsoc_star.algorithms.star.design import StarDesign
from rfsoc_star.array.weights import assign_roles
from rfsoc_star.bench.bench import Bench
from rfsoc_star.errors import InputError
from rfsoc_star.loop.live import LiveJob
from rfsoc_star.measure.campaign import campaign_for
from rfsoc_star.store.runs.loop import LoopResult
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import require_number
from rfsoc_star.view.plots import dashboard
from rfsoc_star.view.style import RED, png


class LivePanel:
    """Sliders for the beam, over its pattern, each receiver's power and the loop's progress.

    With RF off, a slider gives a new prediction. *Transmit* closes the loop, then keeps RF on
    and follows drift. RF goes off by its button, on any failure, and when a cell is run or
    interrupted. Without `measured`, a campaign on this bench, one is made first.

    Attributes
    ----------
    theta, phi, gain_loss : the sliders, whose ``value`` may be set.
    widget : the whole panel.
    """

    def __init__(self, bench: Bench, measured: Run | None = None, *, max_steps: int = 500) -> None:
        try:
            import ipywidgets as widgets
        except ImportError:
            raise InputError("the live panel needs ipywidgets: pip install ipywidgets") from None
        require_number("the number of steps", max_steps, 1)
        spec = bench.spec
        if measured is None:
            roles = assign_roles(bench.geometry.n_ports, spec.rx, spec.tx)
            measured = campaign_for(bench, *roles, progress=True)
        self._bench, self._measured, self._max_steps = bench, measured, max_steps
        self._saying, self._is_guarded = threading.Lock(), False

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
            )
            made.observe(lambda _: self._begin(self.transmitting), "value")
            return made

        def button(label: str, style: str, action: Any) -> Any:
            made = widgets.Button(description=label, button_style=style)
            made.on_click(lambda _: action())
            return made

        self.theta = slider("θ (°)", spec.theta_deg, -60, 60, 1)
        self.phi = slider("φ (°)", spec.phi_deg, 0, 180, 5)
        self.gain_loss = slider("gain loss (dB)", spec.max_gain_loss_db, 0.5, 8, 0.1)
        self._status, self._progress = widgets.HTML(), widgets.IntProgress(max=max_steps)
        self._picture = widgets.Image(
            format="png", layout={"max_width": "900px", "width": "100%", "visibility": "hidden"}
        )
        buttons = (
            button("Transmit", "primary", self.transmit),
            button("RF off", "danger", self.rf_off),
        )
        rows = [self.theta, self.phi, self.gain_loss], [*buttons, self._progress]
        boxes = [widgets.HBox(row, layout={"flex_flow": "row wrap"}) for row in rows]
        self.widget = widgets.VBox([*boxes, self._status, self._picture])
        self._begin(False)

    @property
    def design(self) -> StarDesign | None:
        """The prediction for the sliders' beam, once it is solved."""
        return self._job.design

    @property
    def loop(self) -> LoopResult | None:
        """What the closed loop has measured on that beam."""
        return self._job.loop

    @property
    def transmitting(self) -> bool:
        return self._job.transmits and not (self._job.ended or self._job.stopped)

    def transmit(self) -> None:
        """What the *Transmit* button does. It returns at once."""
        self._begin(True)

    def rf_off(self) -> None:
        """What the *RF off* button does. RF is off when it returns."""
        if self._job.transmits:
            self._job.stop()
        self._bench.rf_off()
        self._say()

    def wait(self) -> None:
        """Block until the prediction stands or the loop has converged; raise what went wrong."""
        try:
            self._job.settled.wait()
        except BaseException:
            self.rf_off()
            raise
        if self._job.error:
            raise self._job.error

    def _ipython_display_(self) -> None:
        from IPython.display import display

        display(self.widget)

    def _begin(self, transmit: bool) -> None:
        spec = replace(
            self._bench.spec,
            theta_deg=self.theta.value,
            phi_deg=self.phi.value,
            max_gain_loss_db=self.gain_loss.value,
            element_dbm=self._measured.levels.get("element_dbm", self._bench.spec.element_dbm),
        )
        if transmit:
            self._guard_cells()
        steps, earlier = self._max_steps if transmit else None, getattr(self, "_job", None)
        self._job: LiveJob = LiveJob(self._bench, self._measured, spec, steps, self._show, earlier)
        self._say()
        self._job.start()

    def _guard_cells(self) -> None:
        """A cell may use the bench itself, and a failed or interrupted one must leave RF off."""
        from IPython import get_ipython

        def before(*_: Any) -> None:
            if self.transmitting:
                self.rf_off()

        def after(result: Any) -> None:
            if not result.success:
                before()

        if not self._is_guarded and (shell := get_ipython()):
            shell.events.register("pre_run_cell", before)
            shell.events.register("post_run_cell", after)
            self._is_guarded = True

    def _show(self, job: LiveJob) -> None:
        if job is not self._job:
            return
        if job.design:
            figure = dashboard(self._bench.geometry, job.design, job.loop)
            self._picture.value = png(figure, dpi=100)
        self._picture.layout.visibility = "visible" if job.design else "hidden"
        self._say()

    def _say(self) -> None:
        with self._saying:  # or the job's thread could put "RF on" back over the button's word
            job, state = self._job, "RF off."
            if self.transmitting:
                doing = "following drift" if job.converged else "closing the loop"
                state = f'<span style="color:{RED}">RF on</span>, {doing}.'
            self._status.value = f"<b>{state}</b> {escape(_figures(job))}"
            steps = len(job.loop.steps) if job.loop else 0
            self._progress.value = self._max_steps if job.converged else steps


def _figures(job: LiveJob) -> str:
    if job.error:
        return str(job.error)
    if loop := job.loop:
        return (
            f"{loop.closed_loop_db:.1f} dB of suppression, {loop.origin}, for "
            f"{loop.gain_loss_db:.2f} dB of gain loss, after {len(loop.steps)} steps."
        )
    if design := job.design:
        return (
            f"Predicted: {design.suppression_db:.1f} dB of suppression on ideal hardware, "
            f"{design.with_error_db:.1f} dB under hardware error."
        )
    return "" if job.ended else "Solving…"
