from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
from support import example

import rfsoc_star as rs
from rfsoc_star.view import plots


class Page(HTMLParser):
    def __init__(self, run, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        rs.write_report(path, run)
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_labelled_and_keeps_text_as_text(small_run, tmp_path):
    hostile = "<script>alert(1)</script>"
    page = Page(replace(small_run, bench=hostile, instruments={"x": hostile}), tmp_path / "r.html")
    assert "script" not in page.tags
    assert page.text.count(hostile) == 2
    assert len(page.links) == 5
    assert all(link.startswith("data:image/png") for link in page.links)
    for phrase in ("measured on the twin", "predicted", f"{small_run.loop.closed_loop_db:.1f} dB"):
        assert phrase in page.text


def test_it_covers_sweeps_and_copes_with_gaps(tmp_path):
    coupling, geometry = example("line-8")
    job = coupling, geometry, rs.StarSpec(rx="7,8", continuous=True)
    gappy = replace(coupling, s=np.where(np.eye(8), np.nan, coupling.s))
    run = rs.Run(
        coupling=gappy,
        codebook=rs.solve_codebook(*job, [(0, 0)]),
        tradeoff=rs.solve_tradeoff(*job, [1]),
    )
    page = Page(run, tmp_path / "r.html")
    assert len(page.links) == 4
    assert "87.5%" in page.text


def test_the_receiver_plot_draws_the_runs_own_levels(small_run):
    axes = plots.receiver_power(small_run.design, small_run.loop, "measured").axes[0]
    drawn = {line.get_label().split(",")[0]: line.get_ydata() for line in axes.lines}
    assert np.array_equal(drawn["conventional beam"], small_run.design.before_dbm)
    assert np.array_equal(drawn["closed loop"], small_run.loop.after_dbm)
    assert list(drawn["saturation"]) == [-30, -30]
