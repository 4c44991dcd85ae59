import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from support import FREQ_HZ, ROOT, example

import rfsoc_star as rs
from rfsoc_star.view import plots
from rfsoc_star.view.meanings import MEANINGS
from rfsoc_star.view.results import view_of
from rfsoc_star.view.summary import describe_run, verdict_on

STORED = rs.read_run(ROOT / "tests/data/run-v1.h5")
COUPLING, GEOMETRY = example("line-8")
EXACT = rs.StarSpec(rx="8", continuous=True)


class Page(HTMLParser):
    def __init__(self, run, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        rs.write_report(path, run)
        self.feed(path.read_text(encoding="utf-8").partition("<body>")[2])

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def shown(run):
    """{(section, label): text}, as people see it."""
    sections = describe_run(run).items()
    return {(name, f.label): f.text for name, each in sections for f in each.facts if f.label}


def said(run):
    verdict = verdict_on(run)
    return " ".join([verdict.headline, *verdict.cautions, *verdict.notes])


def assert_sensible(text):
    assert not re.search(r"\b(nan|inf)\b|\b[2-9]\d\d(\.\d+)? dB", text)


def test_the_report_is_self_contained_opens_with_a_verdict_and_keeps_text_as_text(
    small_run, tmp_path
):
    hostile = "<script>alert(1)</script>"
    instruments = small_run.instruments | {"x": hostile}
    page = Page(replace(small_run, bench=hostile, instruments=instruments), tmp_path / "r.html")
    assert "script" not in page.tags
    assert page.text.count(hostile) == 2
    assert page.tags.count("figure") == page.tags.count("figcaption") == 5
    assert all(link.startswith("data:image/png") for link in page.links)
    opening = page.text.partition("Closed loop, simulated")[0]
    assert "In simulation, the transmit weights cut" in opening
    assert f"by {small_run.loop.closed_loop_db:.1f} dB" in opening
    assert "Nothing here was measured on hardware" in opening
    assert "STAR weights, predicted" in page.text
    assert MEANINGS["gain loss"] in page.text
    assert "twin" not in page.text.partition("The run's log")[0]


def test_only_the_words_for_people_say_simulated(small_run):
    (origin,) = [f for f in describe_run(small_run)["coupling"].facts if f.key == "origin"]
    assert (origin.value, origin.text) == ("measured on the twin", "simulated")
    real = said(replace(small_run, origin="measured on hardware"))
    assert real.startswith("On hardware")
    assert "simul" not in real


def test_the_verdict_says_when_the_result_is_not_good_enough(small_run):
    def verdict(**changes):
        return said(replace(small_run, loop=replace(small_run.loop, **changes)))

    assert "No receiver is saturated" in verdict()
    assert "not enough: a receiver is 5.0 dB over" in verdict(after_dbm=np.array([-60.0, -25.0]))
    assert "raised the array's leakage into its own receivers by 2.0" in verdict(closed_loop_db=-2)
    assert "over its limit of 4 dB" in verdict(gain_loss_db=4.5)
    assert "cannot verify more than about 20 dB" in verdict(floor_db=20.0)
    assert "left 6 dB lower" in verdict(backoff_db=6.0)
    assert "cut short" in said(replace(small_run, complete=False))


def test_a_prediction_leads_with_real_parts_and_owns_up_to_saturation(small_run):
    def verdict(**changes):
        return said(replace(small_run, loop=None, design=replace(small_run.design, **changes)))

    assert "predicted to cut the array's leakage into its own receivers by 45.0 dB" in verdict(
        with_error_db=45.0
    )
    assert "over saturation" not in verdict(with_error_db=45.0)
    assert "average receiver is 10.0 dB over" in verdict(
        with_error_db=10.0, before_dbm=np.full(2, -10.0)
    )
    assert "Transmit port 3 seems dead" in verdict(dead_ports=(3,))


@pytest.mark.parametrize("part", describe_run(STORED))
def test_every_part_has_a_verdict_and_explains_its_figures(part):
    kept = {} if part == "coupling" else {part: getattr(STORED, part)}
    run = STORED.with_coupling(STORED.coupling, **kept)
    section = describe_run(run)[part]
    assert section.intro
    rows = re.compile(r"warning|caution|port \d|null at|θ = |[\d.]+ MHz")
    labels = [fact.label for fact in section.facts if fact.label and not rows.match(fact.label)]
    assert [label for label in labels if not section.meaning(label)] == []
    assert ("No weights have been worked out" in said(run)) == (part in ("coupling", "scan"))
    assert not re.search(r"\b(nan|inf|twin)\b", said(run) + str(shown(run).values()))


def test_it_covers_sweeps_and_copes_with_gaps(tmp_path):
    job = COUPLING, GEOMETRY, rs.StarSpec(rx="7,8", continuous=True)
    run = rs.Run(
        coupling=replace(COUPLING, s=np.where(np.eye(8), np.nan, COUPLING.s)),
        codebook=rs.solve_codebook(*job, [(0, 0)]),
        tradeoff=rs.solve_tradeoff(*job, [1]),
    )
    page = Page(run, tmp_path / "r.html")
    assert page.tags.count("figure") == 4
    assert "87.5%" in page.text


def test_it_covers_a_measured_channel_with_no_positions_and_no_scale(tmp_path):
    raw = rs.Coupling(FREQ_HZ, 300 * COUPLING.at(FREQ_HZ).s)
    users = np.exp(1j * np.outer([0.1, 0.3], range(8)))
    design = rs.solve_star(raw, None, replace(EXACT, channel=users))
    text = Page(rs.Run(coupling=raw, design=design), tmp_path / "r.html").text
    assert "toward 2 measured channels" in text
    assert "powers in dBm are only relative" in text
    assert "sidelobe" not in text
    assert_sensible(text)


def test_it_covers_a_bench_that_cannot_know_its_beam(cli, tmp_path):
    cli("init --recipe bare")
    assert cli("run bench.toml --out run.h5").code == 0
    text = Page(rs.read_run("run.h5"), tmp_path / "r.html").text
    assert "The beam's direction and gain are unknown" in text
    assert "in beam gain" not in text
    assert "No receiver is saturated" not in text
    assert_sensible(text)


def test_only_a_run_can_be_reported(small_run, tmp_path):
    with pytest.raises(rs.InputError, match="a report is of a Run, not a StarDesign"):
        rs.write_report(tmp_path / "r.html", small_run.design)


def test_an_exact_null_is_shown_as_words():
    design = rs.solve_star(COUPLING, GEOMETRY, EXACT)
    design = replace(design, suppression_db=287.0, isolation_db=310.0, after_dbm=np.array([-290.0]))
    run = rs.Run(coupling=COUPLING, design=design)
    assert shown(run)["design", "suppression"] == "over 150 dB on ideal hardware"
    assert "cancel it completely" in said(run)
    assert_sensible(said(run) + str(shown(run)))


def test_no_sidelobe_and_no_floor_are_shown_as_none():
    """Older files hold them as numbers."""
    digital = replace(STORED.alstar, tx_sidelobe_db=-300.0, rx_sidelobe_db=-np.inf)
    layouts = dict.fromkeys(("design", "uncapped", "halves"), digital)
    run = replace(
        STORED,
        design=replace(STORED.design, sidelobe_db=-300.0),
        nulls=replace(STORED.nulls, sidelobe_db=-300.0, depths_db=STORED.nulls.depths_db * 0 - 300),
        loop=replace(STORED.loop, floor_db=249.0),
        alstar=digital,
        partition=replace(STORED.partition, uniform_sidelobes_db=np.full(2, -300.0), **layouts),
    )
    texts = shown(run)
    assert texts["design", "highest sidelobe"] == "none"
    assert texts["alstar", "highest sidelobes"] == "none transmit, none receive"
    assert texts["loop", "measurement floor"].startswith("none")
    assert_sensible(said(run) + str(texts))
    facts = [fact for section in describe_run(run).values() for fact in section.facts]
    values = [fact.value for fact in facts if "sidelobe" in fact.key or fact.key == "floor_db"]
    assert np.isinf(np.hstack(values)).all()
    assert "floor" not in [line.get_label() for line in run.plot("loop").axes[0].lines]


def test_a_bound_never_stands_beside_a_measurement_or_another_objective():
    point = replace(STORED.design, bound_db=STORED.design.suppression_db + 1)

    def bounds(run):
        (picture,) = view_of("tradeoff").pictures(run.tradeoff, run)
        labels = [line.get_label() for line in picture.draw().axes[0].lines]
        return [label.startswith("bound") for label in (*labels, *(key[1] for key in shown(run)))]

    measured = replace(STORED, tradeoff=(point,))
    predicted = replace(measured, loop=None, wideband=None, levels={})
    robust = replace(point, spec=replace(point.spec, robust=True))
    assert sum(bounds(predicted)) == 2
    assert sum(bounds(measured)) == 0
    assert sum(bounds(replace(predicted, design=None, tradeoff=(robust,)))) == 0


def test_the_receiver_plot_draws_the_runs_own_levels(small_run):
    axes = plots.receiver_power(small_run.design, small_run.loop, "measured").axes[0]
    drawn = {line.get_label().split(",")[0]: line.get_ydata() for line in axes.lines}
    assert np.array_equal(drawn["conventional beam"], small_run.design.before_dbm)
    assert np.array_equal(drawn["closed loop"], small_run.loop.after_dbm)
    assert list(drawn["saturation"]) == [-30, -30]


def test_the_best_so_far_passes_over_probes_and_stops_at_tracking(small_run):
    taken = [
        ("solve", 20),
        ("probe", 50),
        ("solve", 35),
        ("solve", 30),
        ("check", 36),
        ("track", 60),
    ]
    steps = [replace(small_run.loop.steps[0], kind=k, suppression_db=db) for k, db in taken]
    axes = replace(small_run.loop, steps=tuple(steps), closed_loop_db=34.0).plot().axes[0]
    drawn = {line.get_label(): list(line.get_ydata()) for line in axes.lines}
    assert drawn["best so far"] == [20, 20, 35, 35, 36]
    assert (drawn["probe"], drawn["following drift"], drawn["result"]) == ([50], [60], [34])
