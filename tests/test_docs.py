"""The manual's examples run, its links lead somewhere, and its reference leaves nothing out."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, example

import rfsoc_star as rs
from rfsoc_star.cli.group import cli as commands

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
COMMAND = re.compile(r"^ *(?:\.venv/bin/)?rfsoc-star (.*)", re.MULTILINE)
# The site gives these pages a heading for each name.
GENERATED_ANCHORS = {
    DOCS / "reference/api.md": {name.lower() for name in rs.__all__},
    DOCS / "reference/commands.md": {f"rfsoc-star-{name}" for name in commands.commands},
}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    """`bash` blocks need real hardware or a network, and `text` blocks are output."""
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "sh":
            yield from (("sh", line) for line in COMMAND.findall(code.replace("\\\n", "")))
        elif language == "python" or (language == "toml" and re.match(r"# \S+\.toml\n", code)):
            yield language, code


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", re.sub(r"\]\(.*?\)", "", prose(page)), re.MULTILINE)
    written = {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
    return written | GENERATED_ANCHORS.get(page, set())


@pytest.mark.whole
@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=name_of)
def test_examples_run_in_order_in_one_folder(page, cli):
    is_tutorial = page.parent.name == "tutorials"
    if not is_tutorial:  # the reader's own files
        rs.write_coupling("array.s8p", example("line-8")[0])
        rs.write_positions("xy.csv", example("line-8")[1])
    namespace = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, namespace)
        elif language == "toml":
            Path(code.split()[1]).write_text(code, "utf-8")
        else:
            outcome = cli(code)
            assert outcome.code == 0, f"{code}: {outcome.err}"
    if is_tutorial:
        assert rs.read_weights("weights.csv").phase_codes is not None
        assert "<img" in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?://)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = (page.parent / path).resolve() if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_index_lists_every_page():
    listed = re.findall(r"^- \[.+?\]\((\S+)\)", prose(DOCS / "index.md"), re.MULTILINE)
    assert sorted(DOCS / path for path in ["index.md", *listed]) == PAGES[1:]


def test_the_api_page_lists_every_public_name():
    rows = re.findall(r"^\|.*", prose(DOCS / "reference/api.md"), re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", "".join(rows))) == rs.__all__


def test_the_commands_page_lists_every_command():
    listed = re.findall(r"^\| `([a-z]+)[ `]", prose(DOCS / "reference/commands.md"), re.MULTILINE)
    assert sorted(listed) == sorted(commands.commands)


def test_the_notebooks_page_lists_every_notebook():
    listed = re.findall(r"([\w-]+\.ipynb)\)", prose(DOCS / "how-to/notebooks.md"))
    assert listed == sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb"))


@pytest.mark.whole
def test_the_site_has_the_whole_reference_and_needs_no_network(tmp_path):
    pytest.importorskip("myst_parser", reason="needs the docs extra")
    build = [sys.executable, "-m", "docs_site", "--quick", "--out", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)

    api = (tmp_path / "reference/api.html").read_text("utf-8")
    assert [name for name in rs.__all__ if f'id="rfsoc_star.{name}"' not in api] == []
    assert 'id="rfsoc_star.Bench.tune"' in api
    assert 'id="rfsoc_star.Bench.restart"' not in api
    text = re.sub("<.*?>", "", (tmp_path / "reference/commands.html").read_text("utf-8"))
    for name, command in commands.commands.items():
        entry = text.partition(f"rfsoc-star {name}¶")[2].partition("¶")[0]
        options = [each for each in command.params if not getattr(each, "hidden", True)]
        assert options
        assert [each.opts for each in options if each.opts[-1] not in entry] == []

    remote = re.compile(r"""(?:\bsrc=|<link[^>]*href=|url\(|@import )["']?(?:https?:)?//""")
    files = [*tmp_path.rglob("*.html"), *tmp_path.rglob("*.css")]
    assert [file.name for file in files if remote.search(file.read_text("utf-8"))] == []
