"""The live panel in Chromium, against a JupyterLab on loopback. The twin says whether RF is on.

Without a browser these tests are skipped, unless RFSOC_STAR_NEED_BROWSER is set.
"""

import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from importlib.metadata import version
from importlib.util import find_spec
from urllib.request import ProxyHandler, Request, build_opener

import nbformat
import pytest
from support import ROOT

pytestmark = pytest.mark.whole

TIMEOUT_S = 6
CELL = """
import atexit, json, os, pathlib, threading, time
from support import open_twin, rs

def record(name="state.json"):
    state = {"on": bool(twin.rf_is_on()), "status": panel.widget.children[3].value}
    pathlib.Path(name + ".new").write_text(json.dumps(state | {"pid": os.getpid()}))
    os.replace(name + ".new", name)

def keep_recording():
    while not time.sleep(0.05):
        record()

bench, twin = open_twin(max_gain_loss_db=4.0)
atexit.register(record, "exit.json")  # after the panel's own exit, and before the bench's
panel = rs.LivePanel(bench, max_steps=%d, browser_timeout_s=%d)
threading.Thread(target=keep_recording, daemon=True).start()
panel
"""
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --window-size=1300,1250"
)


def until(condition, patience_s=120):
    deadline = time.monotonic() + patience_s
    while time.monotonic() < deadline:
        with suppress(OSError):
            if found := condition():
                return found
        time.sleep(0.05)
    pytest.fail("it never happened")


class Server:
    def __init__(self, folder, port):
        self.folder, self.url, self.token = folder, f"http://127.0.0.1:{port}", secrets.token_hex()

    def call(self, path, method="GET"):
        headers = {"Authorization": f"token {self.token}"}
        request = Request(f"{self.url}/api/{path}", headers=headers, method=method)
        with build_opener(ProxyHandler({})).open(request, timeout=60) as reply:
            return json.loads(reply.read() or "null")


@pytest.fixture(scope="module")
def programs():
    found = {name: shutil.which(name) for name in ("chromium", "chromedriver")}
    modules = {name: find_spec(name) for name in ("selenium", "jupyterlab")}
    if missing := [name for name, place in (found | modules).items() if not place]:
        give_up = pytest.fail if os.environ.get("RFSOC_STAR_NEED_BROWSER") else pytest.skip
        give_up(f"needs {', '.join(missing)}")
    return found


@pytest.fixture(scope="module")
def server(programs, tmp_path_factory):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    server = Server(tmp_path_factory.mktemp("lab"), port)
    private = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    settings = {name: str(server.folder / f".{name}") for name in private}
    settings |= {"JUPYTER_TOKEN": server.token, "PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT / 'tests'}"}
    options = (
        f"--no-browser --allow-root --ip=127.0.0.1 --port={port} --port-retries=0 "
        "--expose-app-in-browser"
    )
    if not version("jupyterlab").startswith("3."):
        options += " --LabApp.extension_manager=readonly"  # so that it never asks a registry
    with subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *options.split()],
        cwd=server.folder,
        env=os.environ | settings,
    ) as process:
        try:
            until(lambda: server.call("status"))
            yield server
        finally:
            process.terminate()


@contextmanager
def chromium(programs):
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = programs["chromium"]
    for flag in FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    # The driver would turn off the very throttling that a user's browser does.
    throttles = ["disable-background-timer-throttling", "disable-backgrounding-occluded-windows"]
    options.add_experimental_option("excludeSwitches", throttles)
    service = webdriver.ChromeService(programs["chromedriver"])
    with webdriver.Chrome(options, service) as browser:
        yield browser


class Notebook:
    """A notebook that has been run, and shows the panel."""

    def __init__(self, server, browser, max_steps=8):
        self.server, self.browser = server, browser
        name = secrets.token_hex(4)
        self.folder = server.folder / name
        self.folder.mkdir()
        kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
        cell = nbformat.v4.new_code_cell(CELL % (max_steps, TIMEOUT_S))
        cell.metadata["jupyter"] = {"source_hidden": True}
        nbformat.write(
            nbformat.v4.new_notebook(cells=[cell], metadata=kernel), self.folder / "panel.ipynb"
        )
        browser.get(
            f"{server.url}/lab/workspaces/{name}/tree/{name}/panel.ipynb?token={server.token}"
        )
        idle = "return window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus"
        until(lambda: browser.execute_script(idle) == "idle")
        self.command("notebook:run-all-cells")
        until(lambda: "Predicted" in self.text)

    @property
    def text(self):
        return self.browser.execute_script("return document.body.innerText")

    def state(self, name="state.json"):
        return json.loads((self.folder / name).read_text())

    def command(self, name):
        self.browser.execute_script("window.jupyterapp.commands.execute(arguments[0])", name)

    def transmit(self):
        self.browser.find_element("xpath", "//button[normalize-space()='Transmit']").click()
        until(lambda: "following drift" in self.state()["status"] and self.state()["on"])

    def stays_on(self):
        time.sleep(1.5 * TIMEOUT_S)
        until(lambda: self.state()["on"], 10)
        return "RF on" in self.state()["status"]

    def goes_off(self, why):
        until(lambda: "RF off" in self.state()["status"], 10 * TIMEOUT_S)
        time.sleep(0.5)
        assert why in self.state()["status"]
        return not self.state()["on"]

    def switch_tab(self):
        """Open another tab in front, and return the notebook's."""
        own = self.browser.current_window_handle
        self.browser.switch_to.new_window("tab")
        return own


@pytest.fixture
def notebook(programs, server):
    with chromium(programs) as browser:
        yield Notebook(server, browser)
    for kernel in server.call("kernels"):
        server.call(f"kernels/{kernel['id']}", "DELETE")


def test_the_stop_button_turns_rf_off_with_no_cell_running_and_so_does_closing_the_tab(notebook):
    assert f"within {TIMEOUT_S} s of closing this page" in notebook.text
    notebook.transmit()
    assert notebook.stays_on()
    notebook.command("notebook:interrupt-kernel")
    assert notebook.goes_off("the kernel was interrupted")
    until(lambda: "RF off: the kernel was interrupted" in notebook.text)

    notebook.transmit()
    notebook.browser.switch_to.window(notebook.switch_tab())
    notebook.browser.close()
    assert notebook.goes_off("the browser did not answer")


def test_a_background_tab_keeps_rf_on_and_a_frozen_one_does_not(notebook):
    browser = notebook.browser
    notebook.transmit()
    browser.execute_script("document.onvisibilitychange = () => window.hid ||= document.hidden")
    own = notebook.switch_tab()
    assert notebook.stays_on()
    browser.switch_to.window(own)
    assert browser.execute_script("return window.hid")

    browser.execute_cdp_cmd("Page.setWebLifecycleState", {"state": "frozen"})
    assert notebook.goes_off("the browser did not answer")
    browser.execute_cdp_cmd("Page.setWebLifecycleState", {"state": "active"})
    time.sleep(2)
    assert notebook.goes_off("the browser did not answer")  # late answers do not bring RF back


def test_closing_the_notebook_but_not_jupyterlab_turns_rf_off(notebook):
    notebook.transmit()
    notebook.browser.execute_script("window.jupyterapp.shell.currentWidget.dispose()")
    assert notebook.goes_off("the browser did not answer")


@pytest.mark.parametrize("how", ["shut down", "terminated"])
def test_rf_is_off_before_the_kernel_exits(how, notebook):
    notebook.transmit()
    if how == "terminated":
        os.kill(notebook.state()["pid"], signal.SIGTERM)
    else:
        notebook.browser.execute_script(
            "window.jupyterapp.shell.currentWidget.sessionContext.shutdown()"
        )
    last = until(lambda: notebook.state("exit.json"))
    assert not last["on"]
    assert "RF off" in last["status"]
