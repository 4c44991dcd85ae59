"""Bad readings are named while the campaign runs, flagged, and measured again on a resume."""

import warnings
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from support import example

import rfsoc_star as rs
from rfsoc_star.store.runs.campaign import BAD, DEAD, IMPOSSIBLE
from rfsoc_star.store.runs.run import warn_if_unfinished

BENCH = """
[array]
positions = "line-8"
freq = "2.4GHz"
rx = "7,8"
element_power = "-10dBm"
[reader]
driver = "faulty"
backend = "hardware"
[router]
driver = "cables"
[campaign]
start = "2.3GHz"
stop = "2.5GHz"
points = 3
"""
TRUTH = example("line-8")[0].s[::5]


class Lab:
    """A four-port analyser behind a matrix, with no twin. `spoil` changes each reading."""

    joined: ClassVar = {}
    reads = 0
    spoil = None


class Analyser(rs.Reader):
    def __init__(self):
        ports = ("P1", "P2", "P3", "P4")
        self.abilities = rs.ReaderAbilities(sources=ports, receivers=ports, sweeps=True)
        self.rng = np.random.default_rng(0)

    def tune(self, freq_hz):
        pass

    def read(self, drive, receivers):
        (source,), rows = drive, []
        Lab.reads += 1
        for receiver in receivers:
            to, sent = Lab.joined[receiver], Lab.joined[source]
            noise = 1e-5 * self.rng.normal(size=6).view(complex)
            row = TRUTH[:, to - 1, sent - 1]
            rows.append(Lab.spoil(row, noise, {to, sent}, {source, receiver}))
        return np.array(rows)

    def rf_off(self):
        pass


class Cables(rs.Router):
    def __init__(self):
        reach = dict.fromkeys(("P1", "P2", "P3", "P4"), range(1, 9))
        self.abilities = rs.RouterAbilities(reach=reach, adds_paths=False)

    def join(self, placement):
        Lab.joined.update(placement)


def healthy(row, noise, *_):
    return row + noise


@pytest.fixture
def measure(cli):
    rs.register_driver("reader", "faulty", Analyser)
    rs.register_driver("router", "cables", Cables)
    Path("bench.toml").write_text(BENCH)

    def run(spoil, **options):
        Lab.spoil, Lab.reads = spoil, 0
        with rs.open_bench("bench.toml") as bench, warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            found = rs.measure_coupling(bench, "run.h5", **options)
        return found, " | ".join(str(each.message) for each in seen)

    return run


FAULTS = {
    "dead port": (lambda r, n, ports, _: r * (3 not in ports) + n, "port 3 seems dead", DEAD),
    "dead cable": (lambda r, n, _, by: r * ("P2" not in by) + n, "through P2", DEAD),
    "cable lost on the way": (
        lambda r, n, _, by: r * ("P4" not in by or Lab.reads < 12) + n,
        "through P4",
        DEAD,
    ),
    "source lost on the way": (lambda r, n, *_: r * (Lab.reads < 12) + n, "only noise", DEAD),
    "zeros": (lambda r, n, *_: 0 * r, "only noise, or zero", DEAD),
    "noise": (lambda r, n, *_: n, "only noise, or zero", DEAD),
    "zeros in a sweep": (lambda r, n, *_: (r + n) * [1, 1, 0], "at 2.5 GHz is zero", DEAD),
    "huge": (lambda r, n, *_: 5e5 + n, "reads 5e+05", IMPOSSIBLE),
    "one huge pair": (
        lambda r, n, ports, _: r + n + 5e5 * (ports == {2, 5}),
        "cannot be real",
        IMPOSSIBLE,
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_just_the_bad_points_are_named_flagged_and_measured_again(fault, measure):
    spoil, named, flag = FAULTS[fault]
    run, said = measure(spoil)
    assert named in said
    assert said.count("seems dead") <= (fault == "dead port")
    wrong = np.abs(run.campaign.coupling.s - TRUTH) > 1e-3
    np.testing.assert_array_equal(run.campaign.flags & BAD, flag * wrong)
    assert not rs.read_run("run.h5").complete
    assert np.array_equal(run.coupling.mask, ~wrong | (fault == "dead port"))
    with pytest.warns(UserWarning, match=f"has {wrong.sum()} bad points"):
        warn_if_unfinished(run)

    mended, said = measure(healthy, resume=True)
    assert (mended.complete, said) == (True, "")
    assert mended.coupling.s == pytest.approx(TRUTH, abs=1e-4)
    assert np.array_equal(mended.coupling.s[~wrong], run.coupling.s[~wrong])


def test_distant_pairs_in_the_noise_are_not_bad(measure):
    def faint(row, noise, ports, _):
        return row * (max(ports) - min(ports) < 3) + noise

    run, said = measure(faint)
    assert (run.complete, said) == (True, "")


def test_a_well_isolated_port_is_named_but_is_not_bad(measure):
    run, said = measure(lambda row, noise, ports, _: row * 0.04 ** (8 in ports) + noise)
    assert (run.complete, said) == (True, "port 8 seems dead, or is very well isolated")


def test_the_fault_is_named_before_the_campaign_ends(measure):
    def spoil(row, noise, ports, _):
        named.append(any("cannot be real" in line for line in rs.read_run("run.h5").log))
        return row + noise + 5e5 * (ports == {1, 2})

    named = []
    measure(spoil)
    assert np.mean(named) > 0.6


def test_the_command_fails_if_nothing_is_usable_and_else_says_not_complete(measure, cli):
    Lab.spoil = FAULTS["zeros"][0]
    cli("measure bench.toml --out run.h5").refused("no reading in run.h5 can be used")
    Lab.spoil = FAULTS["dead port"][0]
    shown = cli("measure bench.toml --out run.h5 --resume --json").json
    assert (shown["complete"], shown["flagged"]["dead"]) == (False, 3 * 15)
    cli("measure bench.toml --out run.h5").refused("has 45 bad points")
