from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import FREQ_HZ, ROOT, db, example, planted_errors

import rfsoc_star as rs
from rfsoc_star.store.formats.touchstone import renormalised

ARRAY = example("line-8")[0]
POINT = ARRAY.at(FREQ_HZ)
STORED = rs.read_run(ROOT / "tests/data/run-v1.h5")
MUTUAL = ~np.eye(8, dtype=bool)


@pytest.fixture
def compare(cli):
    def run(first, second, flags="--json"):
        for name, each in (("a.h5", first), ("b.h5", second)):
            each = each if isinstance(each, rs.Run) else rs.Run(coupling=each)
            rs.write_run(name, each, overwrite=True)
        return cli(f"compare a.h5 b.h5 {flags}")

    return run


def test_a_planted_difference_is_found_and_placed(compare):
    s = np.array(ARRAY.s)
    s[3, 4, 1] += 0.01
    found = compare(ARRAY, replace(ARRAY, s=s)).json["coupling"]
    assert found["difference_db"] == pytest.approx(db(0.01 / np.linalg.norm(ARRAY.s[:, MUTUAL])))
    assert found["largest_db"] == pytest.approx(-40)
    assert found["largest_at"] == {"from": 2, "to": 5, "freq_hz": ARRAY.freq_hz[3]}


def test_a_touchstone_file_is_the_same_as_its_source(cli):
    rs.write_coupling("copy.s8p", ARRAY)
    assert "is the same" in cli("compare line-8 copy.s8p").out


def test_the_finer_sweep_is_interpolated_where_they_overlap(compare):
    def ramp(freq_hz):
        return rs.Coupling(freq_hz, POINT.s * (np.array(freq_hz) / FREQ_HZ)[:, None, None])

    fine, coarse = ramp(np.linspace(2.3e9, 2.5e9, 21)), ramp([2.333e9, 2.444e9, 2.555e9])
    coarse = replace(coarse, s=1.1 * coarse.s)
    found = compare(fine, coarse).json["coupling"]
    assert (found["n_frequencies"], found["interpolated"]) == (2, "first")
    assert found["difference_db"] == pytest.approx(-20)
    assert found["level_change_db"] == pytest.approx(db(1.1))
    assert compare(coarse, fine).json["coupling"]["interpolated"] == "second"
    narrow = ramp([2.39e9, 2.4e9])
    assert compare(coarse, narrow).json["coupling"]["n_frequencies"] == 2
    assert compare(fine, coarse, "--freq 2.4GHz --json").json["coupling"]["n_frequencies"] == 1


def test_only_what_both_measured_is_compared(compare):
    first, second = np.array(ARRAY.s), 1.1 * ARRAY.s
    first[:, 0], second[:, :, 7], second[5:] = np.nan, np.nan, np.nan
    found = compare(replace(ARRAY, s=first), replace(ARRAY, s=second)).json["coupling"]
    assert (found["n_pairs"], found["n_frequencies"]) == (56 - 7 - 6, 5)
    assert found["difference_db"] == pytest.approx(-20)


@pytest.mark.parametrize("block", [False, True])
def test_a_benchs_channels_are_fitted_and_a_real_change_still_shows(block, compare):
    raw = replace(planted_errors(ARRAY, noise_db=-140)[0], plane="bench")
    s = np.array(raw.s)
    if block:
        s[:, :4], s[:, :, 4:] = np.nan, np.nan
    found = compare(ARRAY, replace(raw, s=s)).json["coupling"]
    assert (found["fitted"], found["level_change_db"]) == ("port gains", None)
    assert found["difference_db"] < -90
    s[0, 5, 2] *= -1
    assert compare(ARRAY, replace(raw, s=s)).json["coupling"]["difference_db"] > -25


def test_at_one_plane_the_channels_count_but_are_named(compare):
    found = compare(ARRAY, planted_errors(ARRAY, noise_db=-140, phase_deg=20)[0]).json
    assert found["coupling"]["difference_db"] > -20
    assert found["coupling"]["with_port_gains_db"] < -90
    assert "a gain and phase at each port" in found["notes"][0]


def test_an_unknown_common_factor_is_taken_out(compare):
    found = compare(ARRAY, replace(ARRAY, s=3j * ARRAY.s, plane="scaled")).json
    assert (found["coupling"]["fitted"], found["coupling"]["difference_db"]) == ("one factor", None)


def test_another_impedance_is_no_difference(compare):
    found = compare(ARRAY, renormalised(ARRAY, 75)).json
    assert (found["coupling"]["difference_db"] or -np.inf) < -100
    assert "renormalised" in found["cautions"][0]


def test_a_difference_within_the_noise_is_called_that(compare):
    noise = np.random.default_rng(0).normal(size=(2, *ARRAY.s.shape, 2)) @ [1, 1j] * 1e-3 / 2**0.5
    found = compare(*(replace(ARRAY, s=ARRAY.s + each, sigma=1e-3) for each in noise)).json
    assert found["coupling"]["difference_db"] == pytest.approx(found["coupling"]["noise_db"], abs=1)
    assert "noise alone" in found["verdict"]


def test_benches_with_no_phase_reference_are_compared_in_magnitude(cli):
    cli("init --recipe bare")
    cli("measure bench.toml --out a.h5")
    run = rs.read_run("a.h5")
    turned = replace(run.coupling, s=run.coupling.s * np.exp(1j * np.arange(8)))
    rs.write_run("b.h5", replace(run, coupling=turned))
    found = cli("compare a.h5 b.h5 --json").json
    assert "is the same" in found["verdict"]
    assert "Only magnitudes" in found["cautions"][0]


def one_pair(to, source, plane="antenna"):
    s = np.full((8, 8), np.nan, complex)
    s[to, source] = 0.1
    return rs.Coupling(FREQ_HZ, s, plane=plane)


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        (ARRAY, rs.Coupling(FREQ_HZ, POINT.s[:, :4, :4]), "a.h5 has 8 ports and b.h5 has 4"),
        (ARRAY, rs.Coupling(5e9, POINT.s), "share no frequency"),
        (one_pair(0, 1), one_pair(1, 0), "no pair"),
        (ARRAY, one_pair(0, 1, "bench"), "too few pairs"),
        (ARRAY, one_pair(0, 1, "scaled"), "a single pair"),
        (ARRAY, replace(POINT, s=POINT.s * np.nan), "the second has no readings"),
    ],
)
def test_what_cannot_be_compared_is_refused(first, second, cause, compare):
    compare(first, second).refused(cause)


def test_results_are_set_side_by_side_in_the_summary_and_the_report(compare):
    found, design = STORED.calibration, STORED.design
    turn = np.exp(1j * np.radians(10) * (np.arange(len(found.tx)) == 2))
    second = replace(
        STORED,
        origin="measured on hardware",
        loop=replace(STORED.loop, closed_loop_db=STORED.loop.closed_loop_db - 7),
        design=replace(design, spec=replace(design.spec, theta_deg=12.0)),
        calibration=replace(found, tx=2j * found.tx * turn, faults=("dead", *found.faults[1:])),
        nulls=None,
    )
    result = compare(STORED, second).json
    assert result["loop"]["closed_loop_db"]["change"] == pytest.approx(-7)
    assert result["design"]["suppression_db"]["change"] == 0
    assert "bound_db" not in result["design"]
    change_deg = result["calibration"]["tx_change_deg"]
    assert change_deg[2] - change_deg[0] == pytest.approx(10)
    assert result["calibration"]["tx_change_db"] == pytest.approx([0] * len(turn), abs=1e-9)
    assert result["first"] == {"file": "a.h5", "origin": "measured on the twin"}
    printed = compare(STORED, second, "--report r.html").out
    page = Path("r.html").read_text("utf-8")
    for phrase in (
        "(-7.0 dB)",
        "different jobs: beam direction",
        "Only the second has a fault at port 1",
        "only the first file has it: nulls",
        "The first file is simulated",
    ):
        assert phrase in printed
        assert phrase in page
    assert page.count("<figure") == 2
    assert "twin" not in printed


def test_results_are_compared_even_where_the_coupling_cannot_be(compare):
    first = rs.Run(coupling=POINT, design=STORED.design)
    found = compare(first, replace(first, coupling=rs.Coupling(5e9, POINT.s))).json
    assert "design" in found
    assert "could not be compared" in found["cautions"][0]


def test_the_report_draws_the_difference_and_keeps_a_files_name_as_text(cli):
    rs.write_coupling("<b>.s8p", replace(ARRAY, s=1.1 * ARRAY.s))
    assert cli("compare line-8 '<b>.s8p' --report r.html").code == 0
    page = Path("r.html").read_text("utf-8")
    assert "&lt;b&gt;.s8p" in page
    assert "differs by 10% (-20.0 dB)" in page
    assert page.count("<figure") == 2
