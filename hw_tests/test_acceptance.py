"""Acceptance tests for a bench: ``pytest hw_tests -s --bench FILE --findings check.json``."""

from pathlib import Path

import pytest

import rfsoc_star as rs
from rfsoc_star.acceptance.runner import CHECKS, OPENING, write_findings

TWIN = Path(__file__).parents[1] / "sim/benches/lab.toml"


@pytest.fixture(scope="module")
def findings(request, tmp_path_factory):
    bench = request.config.getoption("--bench")
    if bench is None:
        bench = tmp_path_factory.mktemp("twin") / TWIN.name
        bench.write_text(TWIN.read_text("utf-8"), "utf-8")
    found = rs.check_bench(bench)
    if out := request.config.getoption("--findings"):
        write_findings(out, bench, found)
    return {finding.name: finding for finding in found}


@pytest.mark.parametrize("name", [OPENING, *CHECKS])
def test_bench(findings, name):
    finding = findings.get(name, [*findings.values()][-1])
    if finding.status == "skipped":
        pytest.skip(finding.detail)
    assert finding.status == "passed", f"{finding.name}: {finding.detail}"


def test_instruments(findings):
    instruments = [finding for name, finding in findings.items() if name.startswith("instrument")]
    if not instruments:
        pytest.skip("no instrument was reached")
    assert [f"{f.name}: {f.detail}" for f in instruments if f.status != "passed"] == []
