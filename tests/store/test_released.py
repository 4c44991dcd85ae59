"""Files written by released versions. They are never regenerated, and must always open whole."""

import shutil

import h5py
import numpy as np
import pytest
from support import ROOT

import rfsoc_star as rs

DATA = ROOT / "tests/data"
LATER = ("analyser", "blind", "targets", "tracked", "wideband")
RUNS = ["run-v1.h5", *(f"4b4ae32/{name}.h5" for name in LATER)]


def contents(path):
    found = {}

    def take(name, item):
        found.update({f"{name}@{key}": value for key, value in item.attrs.items()})
        if isinstance(item, h5py.Dataset):
            found[name] = item[()]

    with h5py.File(path) as file:
        take("", file)
        file.visititems(take)
    return found


@pytest.mark.parametrize("file", RUNS)
def test_nothing_in_a_version_1_run_is_lost_by_opening_it(file, tmp_path):
    run = rs.read_run(DATA / file)
    assert run.additions == b""  # so what is stored again was understood, and not just carried
    rs.write_run(tmp_path / "again.h5", run)
    stored, again = contents(DATA / file), contents(tmp_path / "again.h5")
    assert stored.pop("@format_version") == 1
    np.testing.assert_array_equal(run.coupling.s, stored["coupling/s"])
    if "loop/tx/phase_codes" in stored:
        assert np.array_equal(run.loop.weights.phase_codes, stored["loop/tx/phase_codes"][0])
    for name, value in stored.items():
        if np.asarray(value).dtype.kind in "fc":
            np.testing.assert_allclose(again[name], value, rtol=1e-12, err_msg=name)
        else:
            np.testing.assert_array_equal(again[name], value, err_msg=name)


@pytest.mark.whole
def test_the_report_covers_every_part_of_it(cli, tmp_path):
    assert cli(f"report '{DATA}/run-v1.h5' --out r.html").code == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    assert (page.count("<h2>"), page.count("<figure")) == (12, 19)


@pytest.mark.parametrize(("name", "points"), [("killed-v1.h5", 64), ("4b4ae32/killed.h5", 16)])
def test_a_killed_version_1_campaign_opens_and_resumes(name, points, cli, tmp_path):
    for ending in ("", ".journal"):
        shutil.copy(DATA / f"{name}{ending}", f"killed.h5{ending}")
    before = rs.read_run("killed.h5")
    saved = np.isfinite(before.campaign.raw)
    assert (before.complete, saved.sum()) == (False, points)
    (tmp_path / "bench.toml").write_text(before.bench, "utf-8")
    assert cli("measure bench.toml --out killed.h5 --resume --json").json["complete"]
    assert np.array_equal(rs.read_run("killed.h5").campaign.raw[saved], before.campaign.raw[saved])
