"""The notebooks as a user gets them, and interrupts, each in a real kernel."""

import os
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT

import rfsoc_star as rs

NOTEBOOKS = sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb"))
BENCHES = list((ROOT / "notebooks").glob("*.toml"))


def outputs_of(notebook, **options):
    NotebookClient(notebook, timeout=300, kernel_name="python3", **options).execute()
    return [cell.get("outputs", []) for cell in notebook.cells]


@pytest.mark.whole
@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_runs_from_its_copy_and_leaves_the_bench_free(name, cli):
    assert cli("notebooks .").code == 0
    notebook = nbformat.read(name, 4)
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    assert code.count(".toml") == code.count("BENCH = ") == 1

    client = NotebookClient(notebook, timeout=300, kernel_name="python3")
    with client.setup_kernel():
        for index, cell in enumerate(notebook.cells):
            client.execute_cell(cell, index)
        # Its kernel lives on while a user opens the next notebook.
        rs.open_bench(re.search(r'BENCH = "(.*?)"', code)[1]).close()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    # A failure to draw does not fail its cell.
    assert [output for output in outputs if output.output_type == "error"] == []
    assert any("data:image/png" in out.get("data", {}).get("text/html", "") for out in outputs)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_is_stored_without_its_output(name):
    notebook = nbformat.read(ROOT / "notebooks" / name, 4)
    assert [cell.id for cell in notebook.cells if cell.get("outputs")] == []


def test_the_copy_goes_to_the_boards_folder_and_keeps_a_users_changes(cli, monkeypatch):
    monkeypatch.setenv("PYNQ_JUPYTER_NOTEBOOKS", "jupyter")
    assert len(cli("notebooks --json").json["files"]) == len(NOTEBOOKS) + len(BENCHES)
    mine = Path("jupyter/rfsoc_star_notebooks", NOTEBOOKS[0])
    mine.write_text("mine")
    assert cli("notebooks --json").json["kept"] == [str(mine)]
    assert mine.read_text() == "mine"
    assert cli("notebooks --force --json").json["kept"] == []
    assert mine.read_text("utf-8") != "mine"


@pytest.mark.whole
@pytest.mark.skipif(os.name != "posix", reason="needs SIGINT")
def test_an_interrupted_cell_leaves_rf_off(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests"))
    setup = """
import os, signal, time
from support import open_twin, rs
bench, twin = open_twin()
panel = rs.LivePanel(bench, max_steps=5)
after = []
def interrupt_once_on():
    get_ipython().events.register("post_run_cell", lambda _: after.append(panel.transmitting))
    while not twin.rf_is_on():
        time.sleep(0.01)
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(60)
"""
    cells = [
        setup,
        "panel.transmit(); panel.wait(); interrupt_once_on()",
        "print(after[0], twin.rf_is_on())",
        "panel.transmit(); panel.wait()",
        "print(after[-1], panel.transmitting, twin.rf_is_on())",
        "with bench.transmitting(): interrupt_once_on()",
        "print(twin.rf_is_on())",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    outputs = outputs_of(notebook, allow_errors=True)
    assert [outputs[cell][-1].ename for cell in (1, 5)] == ["KeyboardInterrupt"] * 2
    printed = [outputs[cell][0].text.strip() for cell in (2, 4, 6)]
    assert printed == ["False False", "True False False", "False"]
