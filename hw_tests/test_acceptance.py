"""Acceptance tests for a bench: ``pytest hw_tests -s --bench FILE --findings check.json``."""

from pathlib import Path

import pytest

import rfsoc_star as rs
from rfsoc_star.acceptance.runner import write_findings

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
    return found


def test_nothing_fails(findings):
    for finding in findings:
        print(f"{finding.name}: {finding.status}: {finding.detail}")
    assert [f"{finding.name}: {finding.detail}" for finding in findings.failed] == []


def test_something_was_measured(findings):
    assert "repeatability" in [finding.name for finding in findings if finding.status == "passed"]
