"""The planner's order and its counts, against what the twin's operator and relays then do."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, db, true_bench_plane

import rfsoc_star as rs
from rfsoc_star.bench.covering import cover_pairs
from rfsoc_star.connect import connect, read_bench
from rfsoc_star.measure.dry_run import plan_campaign

OLD = ROOT / "tests/data/benches-v1"


def written(cli, flags):
    """With matched parts, whose readings are those of the twin's linear network."""
    cli(f"init {flags}")
    text = Path("bench.toml").read_text("utf-8").replace('"data-sheet"', '"matched"')
    Path("bench.toml").write_text(text, "utf-8")
    return text


def measured(text):
    """(plan, the prompts that a campaign really made, its worst error in dB)."""
    Path("edited.toml").write_text(text, "utf-8")
    bench, twin = connect(read_bench("edited.toml"))
    asked = []
    bench.parts.operator.ask = lambda request: (asked.append(request), twin.obey(request))
    with bench:
        found = rs.measure_coupling(bench).campaign.coupling
    truth = np.array([true_bench_plane(bench, twin, freq_hz) for freq_hz in found.freq_hz])
    error_db = db(np.nanmax(np.abs(found.s - truth)) / np.abs(truth).max())
    return plan_campaign(bench.config, bench.parts, bench.geometry), len(asked), error_db


@pytest.mark.whole
def test_a_person_gets_the_outer_loop_once_the_reference_is_on_a_switch(cli):
    text = written(cli, "--recipe manual --sweep 2.3GHz:2.5GHz:3")
    # With this loss no port needs another ADC range, which would cost one more visit to the pad.
    text = text.replace('DAC_A = "1-8"', 'DAC_A = "1-6"') + "receive_loss_db = 16\n"
    plan, prompts, error_db = measured(text)
    assert (plan.prompts, error_db < -55) == (prompts, True)
    assert prompts == 3 * (48 + 1) + 1

    page = (ROOT / "docs/how-to/choose-a-bench.md").read_text("utf-8")
    (switch,) = re.findall(r"```toml\n(\[receive\].*?)```", page, re.DOTALL)
    text = text.replace('[receive]\nADC_A = "cables"\n', switch).replace(', 8, "ref"]', ", 8]")
    plan, prompts, error_db = measured(text.replace("# divider", "tap = true\n# divider"))
    assert (plan.prompts, prompts, error_db < -55) == (48, 48, True)


@pytest.mark.parametrize(
    ("ports", "connectors", "fewest"), [(4, 2, 6), (9, 2, 36), (6, 4, 3), (8, 4, 6), (7, 3, 7)]
)
def test_cables_cover_every_pair_in_the_known_fewest_placements(ports, connectors, fewest):
    """The last three are covering numbers, the last of them the Fano plane's."""
    reach = {f"P{each}": list(range(1, ports + 1)) for each in range(connectors)}
    placements = cover_pairs(np.ones((ports, ports), bool), reach, lambda _: True, thorough=True)
    seen = {pair for each in placements for pair in itertools.permutations(each.values(), 2)}
    assert (len(placements), len(seen)) == (fewest, ports * (ports - 1))


@pytest.mark.whole
def test_a_sweep_changes_the_adc_rate_for_one_image_and_masks_the_other(cli):
    geometry, s = rs.read_positions("line-8"), rs.read_coupling("line-8").s[[0, -1]]
    rs.write_coupling("wide.s8p", rs.Coupling([1.9e9, 2.5e9], s))
    rs.write_positions("xy.csv", geometry)
    flags = "--coupling wide.s8p --positions xy.csv --rx 7,8 --freq 2.4GHz"
    written(cli, f"{flags} --sweep 1966.08MHz:2457.6MHz:2")
    assert "2.4576 GHz" in cli("measure bench.toml --dry-run --json").json["masked"][0]
    bench, twin = connect(read_bench("bench.toml"))
    with pytest.warns(UserWarning, match=r"left unmeasured: at 2\.4576 GHz an image"):
        run = rs.measure_coupling(bench, "run.h5")
    found = run.campaign.coupling
    assert (run.complete, found.mask.all(axis=(1, 2)).tolist()) == (True, [True, True, False])
    assert not found.mask[2].any()
    truth = np.array([true_bench_plane(bench, twin, freq_hz) for freq_hz in found.freq_hz[:2]])
    assert db(np.abs(found.s[:2] - truth).max() / np.abs(truth).max()) < -55
    assert cli("star run.h5 --rx 7,8 --freq 2.4GHz --bandwidth 115.2MHz --report r.html").code == 0


@pytest.mark.parametrize("name", ["hybrid", "direct", "manual", "star", "lab", "vna"])
def test_a_bench_file_of_the_first_release_measures_what_it_did(name):
    """Each was measured by that release, on the same twin."""
    with rs.open_bench(OLD / f"{name}.toml") as bench:
        run = rs.measure_coupling(bench)
    then = np.load(OLD / "measured.npz")[name]
    assert np.array_equal(np.isnan(then), np.isnan(run.coupling.s))
    assert db(np.nanmax(np.abs(run.coupling.s - then)) / np.nanmax(np.abs(then))) < -50
