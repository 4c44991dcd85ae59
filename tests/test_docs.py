"""Each page's examples run in order, in one folder, and its links lead somewhere."""

import re
from pathlib import Path

import pytest
from support import ROOT, example

import rfsoc_star as rs

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```(sh|python)\n(.*?)```", re.DOTALL)
RUNNABLE = [
    page for page in PAGES if re.search("```python|```sh\nrfsoc-star", page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_examples_run(page, cli):
    rs.write_coupling("array.s8p", example("line-8")[0])
    rs.write_positions("xy.csv", example("line-8")[1])
    namespace = {}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, namespace)
        for line in re.findall(
            r"^(?:\.venv/bin/)?rfsoc-star (.*)", code.replace("\\\n", ""), re.MULTILINE
        ):
            outcome = cli(line)
            assert outcome.code == 0, f"{line}: {outcome.err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not Path(page.parent, target).exists()] == []


def test_the_api_page_names_every_public_name():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in rs.__all__ if f"`{name}`" not in text] == []
