"""Every declared kind of result goes through everything that walks the declarations."""

import csv
import inspect
import pickle
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, assert_same, example, open_twin

import rfsoc_star as rs
from rfsoc_star.store.runs.run import KINDS
from rfsoc_star.view.results import view_of

DATA = ROOT / "tests/data"
STORED = rs.read_run(DATA / "run-v1.h5")


def a_cancellation():
    sent = np.random.default_rng(0).normal(size=(3000, 2)) @ [1, 1j]
    echo = np.roll(sent + 0.02 * sent * np.abs(sent) ** 2, 2)
    return sent, echo, rs.cancel(sent, echo)


@pytest.fixture(scope="module")
def every():
    """A run with a result of each kind."""
    bench, _ = open_twin(overlay="wideband", twin='distant_power = "-42dBm"\n', bandwidth_hz=20e6)
    with bench, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run = rs.run_star(bench, max_steps=3)
        link, applied = rs.measure_link(bench, run), rs.apply_weights(bench, run)
        book = rs.run_star(bench, beams_deg=[(0, 0), (9, 0)], measured=run, max_steps=1)
        (follower := rs.OnlineCalibration(bench, run, run)).follow(2, 1, lambda _: None)
    quick = [('"200 MHz"', "0"), ("max_averages = 256", "max_averages = 4")]
    bench, _ = open_twin(turntable="manual", saturation_dbm=30.0, replace=quick)
    with bench:
        pattern = rs.measure_pattern(bench, None, range(-60, 61, 30), elements=True, nulls=[30])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            nulled = rs.run_star(bench, nulls=[40], max_steps=45)
            checked = rs.verify_calibration(bench, theta_deg=range(-60, 61, 6), measured=nulled)
    weights = rs.ProbeReadings.settings(8, coherent=True)
    probe = rs.ProbeReadings(
        freq_hz=2.4e9, position_m=(0, 0, 2), weights=weights, values=weights @ np.arange(1, 9)
    )
    parts = {"applied": applied, "online": follower.result(), "cancellation": a_cancellation()[2]}
    parts["measured_nulls"], verified = nulled.measured_nulls, checked.verified_calibration
    parts["verified_calibration"] = replace(
        verified,
        **{n: replace(getattr(verified, n), geometry=STORED.geometry) for n in ("before", "after")},
    )
    parts["measured_codebook"] = book.measured_codebook
    return replace(
        STORED, link=link, probe=probe, pattern=replace(pattern, geometry=STORED.geometry), **parts
    )


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_is_saved_loaded_described_reported_compared_and_exported(name, every, cli):
    kind, others = KINDS[name], {each: None for each in KINDS if each != name}
    run = replace(every, **others)
    result = getattr(run, name)
    assert (kind.name, isinstance(result, kind.type)) == (name, True)

    rs.write_run("a.h5", run)
    again = rs.read_run("a.h5")
    assert (list(again.results), again.additions) == ([name], b"")
    assert_same(result, getattr(again, name))

    assert cli("info a.h5 --json").json[name]
    section = view_of(name).describe(result, run)
    assert section.title in cli("info a.h5").out

    assert cli("report a.h5").code == 0
    page = Path("a.html").read_text("utf-8")
    own = page.partition(f"<h2>{section.title}".replace("'", "&#x27;"))[2].partition("<h2>")[0]
    assert "<figure" in own

    compared = cli("compare a.h5 a.h5 --json").json[name]
    changes = [row["change"] for row in compared.get("rows", ())]
    changes += [each["change"] for each in compared.values() if "change" in (each or ())]
    changes += compared.get("tx_change_db", [])
    assert np.nanmax(np.abs(np.array(changes, float))) < 1e-9

    for part in {name, *kind.tables}:
        assert cli(f"convert a.h5 {part}.csv --part {part}").code == 0
        with Path(f"{part}.csv").open() as table:
            header, *rows = csv.reader(table)
        assert {len(row) for row in rows} == {len(header)}
    exported = cli("convert a.h5 w.csv --part weights" + " --theta 0" * kind.is_codebook)
    assert (exported.code == 0) == bool(kind.beams), exported.err


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_explains_its_figures_and_has_a_place_in_the_manual(name, every):
    section = view_of(name).describe(getattr(every, name), every)
    rows = re.compile(r"warning|caution|(port|receiver) \d|null at|θ = |[\d.]+ MHz")
    labels = [fact.label for fact in section.facts if fact.label and not rows.match(fact.label)]
    assert section.intro
    assert [label for label in labels if not section.meaning(label)] == []
    assert f"`/{name}`" in (ROOT / "docs/reference/run-file.md").read_text("utf-8")


def test_rows_are_compared_by_name(cli):
    def book(thetas, shift_db):
        beams = [
            replace(STORED.design, spec=replace(STORED.design.spec, theta_deg=t), with_error_db=d)
            for t, d in zip(thetas, 20 + np.array(shift_db), strict=True)
        ]
        return rs.Run(coupling=STORED.coupling, codebook=rs.Codebook(tuple(beams)))

    rs.write_run("a.h5", book([0.0, 10.0, 20.0], [0, 0, 0]))
    rs.write_run("b.h5", book([20.0, 10.0, 30.0], [-4, 1, 9]))
    found = cli("compare a.h5 b.h5 --json").json
    changes = {row["row"]: row["change"] for row in found["codebook"]["rows"]}
    assert changes == {"θ = 10°, φ = 0°": 1, "θ = 20°, φ = 0°": -4}
    assert "changes by -4.0 dB to +1.0 dB" in found["verdict"]


def test_a_stored_canceller_cancels_as_it_did(cli):
    sent, echo, found = a_cancellation()
    np.save("o.npy", sent)
    np.save("r.npy", echo)
    assert cli("cancel o.npy r.npy --out c.h5").code == 0
    stored = rs.read_run("c.h5").cancellation
    assert stored.order > 1
    assert np.array_equal(stored.canceller.apply(sent, echo), found.canceller.apply(sent, echo))
    assert "Coupling" not in cli("info c.h5").out
    assert cli("report c.h5").code == 0
    assert "changes by +0.0 dB" in cli("compare c.h5 c.h5").out
    cli("convert c.h5 s.csv").refused("holds no coupling")
    cli("star c.h5 --rx 1").refused("c.h5")


def test_the_order_of_results_follows_each_change_and_is_stored(tmp_path):
    run = rs.Run(coupling=STORED.coupling, design=STORED.design)
    run = replace(run, nulls=STORED.nulls).with_results(codebook=STORED.codebook)
    assert run.history == ("design", "nulls", "codebook")
    run = replace(run, command="other").with_results(nulls=run.nulls)
    assert run.history == ("design", "codebook", "nulls")
    rs.write_run(tmp_path / "a.h5", run)
    for again in (rs.read_run(tmp_path / "a.h5"), pickle.loads(pickle.dumps(run))):
        assert replace(again, design=replace(run.design)).history == ("codebook", "nulls", "design")


def test_a_new_result_drops_what_rests_on_the_old_one_and_nothing_else(every):
    run = replace(every, levels={"element_dbm": 9.0, "analyser_port": 7.0})

    def dropped(**parts):
        return run.results.keys() - run.with_results(**parts).results.keys()

    assert dropped(design=run.design) == {"loop", "wideband", "link"}
    assert dropped(alstar=run.alstar) == {"alstar_sweep"}
    assert dropped(nulls=run.nulls) == {"measured_nulls"}
    assert dropped(coupling=run.coupling) == set(KINDS) - {
        "scan",
        "probe",
        "cancellation",
        "pattern",
    }
    assert run.with_results(design=run.design).levels == {"element_dbm": 9.0}


def test_a_name_with_tex_in_it_breaks_no_plot(every, tmp_path):
    name = r"$\frac{$"
    parts = {"applied": replace(every.applied, origin=name), "design": every.design}
    run = rs.Run(coupling=example("line-8")[0], origin=name, loop=every.loop, **parts)
    rs.write_report(tmp_path / "r.html", run)
    assert name in (tmp_path / "r.html").read_text("utf-8")


def test_what_public_functions_return_is_public():
    functions = [getattr(rs, name) for name in rs.__all__ if inspect.isfunction(getattr(rs, name))]
    returned = {each.__annotations__["return"] for each in (*functions, rs.Bench.measure)}
    classes = {name for name in returned if re.fullmatch(r"[A-Z]\w+(?<!Array|.None)", name)}
    assert classes - {"None"} <= set(rs.__all__)
