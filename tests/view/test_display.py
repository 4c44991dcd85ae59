import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import ROOT, example, open_twin

import rfsoc_star as rs
from rfsoc_star.view.display import _every_picture

ARRAY, SPEC = example("line-8"), rs.StarSpec(rx="7,8", continuous=True)
STORED = rs.read_run(ROOT / "tests/data/run-v1.h5")
PARTS = [name for name, part in vars(STORED).items() if hasattr(part, "plot")]
SAMPLES = np.random.default_rng(0).normal(size=2000)


def applied():
    with open_twin()[0] as bench:
        return rs.apply_weights(bench, rs.solve_star(*ARRAY, SPEC).tx)


RESULTS = {
    **{part: partial(getattr, STORED, part) for part in PARTS},
    "weights": lambda: STORED.design.tx,
    "pattern": lambda: rs.Pattern(ARRAY[1], STORED.design.tx, 2.4e9),
    "cancellation": lambda: rs.cancel(SAMPLES, np.roll(SAMPLES, 1)),
    "applied": applied,
}


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_draws_itself(name):
    result = RESULTS[name]()
    assert "data:image/png" in result._repr_html_()
    assert any(axes.has_data() for axes in result.plot().axes)
    for picture in _every_picture(result):
        own = Figure()
        with pytest.raises(rs.InputError, match=r"panels?, so ax needs") as refused:
            result.plot(picture.name, ax=[])
        count = int(re.search(r"needs (\w+)", str(refused.value))[1].replace("one", "1"))
        panels = own.subplots(count, squeeze=False)
        assert result.plot(picture.name, ax=panels) is own
        assert all(axes.has_data() for axes in panels.flat)


def test_a_plot_goes_on_one_axes_and_leaves_the_others_alone():
    figure = Figure()
    mine, other = figure.subplots(2)
    assert STORED.plot("loop", ax=mine) is figure
    assert (mine.has_data(), other.has_data()) == (True, False)


def test_the_wrong_axes_are_refused_with_what_is_needed():
    figure = Figure()
    one, two = figure.subplots(2)
    for name, ax, cause in (
        ("coupling", one, r"'coupling' picture has 2 panels, .* plt.subplots\(1, 2\); got 1"),
        ("coupling", [one, one], "2 different Axes"),
        ("loop", (one, two), "one panel, so ax needs one Axes; got 2"),
        ("loop", figure, "a matplotlib Axes or a sequence of them, not Figure"),
        (one, None, "give axes as ax="),
    ):
        with pytest.raises(rs.InputError, match=cause):
            STORED.plot(name, ax=ax)
    assert not one.has_data()


def test_a_runs_twelve_results_can_be_drawn():
    assert len(PARTS) == 12


def test_a_run_leads_with_its_latest_result_and_names_its_other_pictures(small_run):
    html = small_run._repr_html_()
    assert "Closed loop, simulated" in html
    assert '.plot("coupling")' in html
    assert "simulated" in small_run.loop._repr_html_()
    steps = np.concatenate([line.get_ydata() for line in small_run.plot("loop").axes[0].lines[:2]])
    assert sorted(steps) == sorted(step.suppression_db for step in small_run.loop.steps)
    with pytest.raises(rs.InputError, match="'bode'; this result has receivers, loop, pattern"):
        small_run.plot("bode")


def test_users_text_stays_text_in_a_notebook(small_run):
    html = replace(small_run, loop=None, design=None, instruments={"x": "<b>&"})._repr_html_()
    assert "&lt;b&gt;&amp;" in html


def test_a_figure_shows_without_pyplot():
    assert ARRAY[1].plot()._repr_png_().startswith(b"\x89PNG")
