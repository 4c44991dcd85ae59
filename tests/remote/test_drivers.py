"""Plug-ins that only one end has, and what they raise, print and ask."""

import io
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from support import FREQ_HZ, bench_text

import rfsoc_star as rs

pytestmark = pytest.mark.whole
PLUG_INS = """
import contextlib, os, warnings
import numpy as np
import rfsoc_star as rs

class Overheated(rs.HardwareError):
    def __init__(self, celsius):
        super().__init__(f"the radio is at {celsius} °C")

class Radio(rs.Reader):
    def __init__(self):
        self.abilities = rs.ReaderAbilities(sources=("TX",), receivers=("RX",))
        self.is_on = False

    def open(self):
        self.identity = f"radio in process {os.getpid()}"

    def tune(self, freq_hz):
        if freq_hz[0] == 1e9:
            raise Overheated(90)
        if freq_hz[0] == 2e9:
            open("/no/such/file")
        if freq_hz[0] == 3e9:
            print("retuning")
            os.write(1, b"from C\\n")
            warnings.warn(f"the filter is {input('Which filter? ')}", FutureWarning)

    def read(self, drive, receivers):
        return np.full((1, 1), 0.25j)

    @contextlib.contextmanager
    def transmitting(self, drive):
        self.is_on = True
        yield
        self.is_on = False

    def rf_off(self):
        self.is_on = False

    close = rf_off

rs.register_driver("reader", "radio", Radio)
"""
BENCH = """
[array]
positions = "line-4"
freq = "2.4GHz"
rx = "3,4"
[reader]
driver = "radio"
backend = "hardware"
[connect]
TX = { hands = "1-2" }
RX = { hands = "3-4" }
"""


@pytest.fixture(params=["board", "PC"])
def bench(request, board):
    if request.param == "PC":
        exec(PLUG_INS, {"__name__": "notebook"})
    made = board(PLUG_INS * (request.param == "board"))
    Path("bench.toml").write_text(BENCH, "utf-8")
    with rs.open_bench("bench.toml", remote="board") as opened:
        where = made.agent if request.param == "board" else os.getpid()
        assert opened.identities["reader"] == f"radio in process {where}"
        yield opened


def test_errors_keep_their_type_and_text(bench):
    with pytest.raises(rs.HardwareError, match=r"^the radio is at 90 °C$") as raised:
        bench.tune(1e9)
    assert type(raised.value).__name__ == "Overheated"
    with pytest.raises(FileNotFoundError, match="/no/such/file") as raised:
        bench.tune(2e9)
    assert "in tune" in str(raised.value.__cause__)


def test_prompts_warnings_and_prints_reach_the_user(bench, monkeypatch, capfd):
    monkeypatch.setattr("sys.stdin", io.StringIO("blue\n\n"))
    with pytest.warns(FutureWarning, match="the filter is blue"):
        bench.tune(3e9)
    bench.apply([1], [0], [0])
    assert bench.measure([3]).value == 0.25j
    with pytest.raises(rs.InputError, match="nobody is at the terminal to do this: Connect RX"):
        bench.measure([4])
    bench.close()
    shown = "".join(capfd.readouterr())
    for text in ("Which filter? ", "retuning", "from C", "Connect RX to port 3"):
        assert text in shown
    assert "Welcome" not in shown


def test_ctrl_c_at_a_prompt_leaves_the_bench_usable(bench):
    bench.parts.operator.ask = lambda _: signal.raise_signal(signal.SIGINT)
    bench.tune(FREQ_HZ)
    bench.apply([1], [0], [0])
    with pytest.raises(KeyboardInterrupt):
        bench.measure([3])
    bench.parts.operator.ask = lambda _: None
    assert bench.measure([3]).value == 0.25j


def test_a_source_on_the_pc_goes_off_when_the_agent_dies(board):
    exec(PLUG_INS, {"__name__": "notebook"})
    made = board()
    Path("bench.toml").write_text(BENCH, "utf-8")
    with rs.open_bench("bench.toml", remote="board") as bench:
        bench.parts.operator.ask = lambda _: None
        bench.tune(FREQ_HZ)
        bench.apply([1], [0], [0])
        with pytest.raises(rs.HardwareError, match="was lost"), bench.transmitting():  # noqa: PT012
            assert bench.parts.reader.is_on
            os.kill(made.agent, signal.SIGKILL)
        assert not bench.parts.reader.is_on


def test_a_driver_that_the_board_lacks_is_named_with_the_remedy(board):
    board()
    Path("bench.toml").write_text(BENCH, "utf-8")
    with pytest.raises(rs.InputError, match=r"no reader is named 'radio'.*add \"reader\" to on_pc"):
        rs.open_bench("bench.toml", remote="board")


REAL_BOARD = [('backend = "twin"', 'backend = "rfsoc4x2"')]
# In place of PYNQ, which is not here: say what it would have been started with.
REPORTS_ITS_START = """
import hashlib, os, pathlib
from rfsoc_star import agent, InputError
from rfsoc_star.bench.owner import Claim
from rfsoc_star.drivers.rfsoc import reader
agent.claim = lambda config: Claim(None)
def load_pynq(settings):
    bit = pathlib.Path(settings.bitstream)
    files = [each.read_bytes()[:4] for each in (bit, bit.with_suffix(".hwh")) if each.exists()]
    size = bit.stat().st_size if files else 0
    raise InputError(f"{os.environ.get('XILINX_XRT')} {os.environ.get('SUDO')} {files} {size}")
reader.load_pynq = load_pynq
"""


def test_a_real_board_is_opened_as_root_with_the_login_shells_variables(board, monkeypatch):
    monkeypatch.delenv("XILINX_XRT", raising=False)
    made = board(REPORTS_ITS_START)
    (made.folder / ".bash_profile").write_text("echo Hello; export XILINX_XRT=/usr\n")
    made.add_program("id", "echo 1000")
    made.add_program("sudo", 'export SUDO="$1"; shift; exec "$@"')
    Path("bench.toml").write_text(bench_text(replace=REAL_BOARD), "utf-8")
    with pytest.raises(rs.InputError, match=r"^/usr -n \[\] 0$"):
        rs.open_bench("bench.toml", remote="board")

    made.add_program("sudo", "echo sudo: a password is required >&2; exit 1")
    with pytest.raises(rs.HardwareError, match=r"password is required.*NOPASSWD: /usr/local/share"):
        rs.open_bench("bench.toml", remote="board")
    Path("bench.toml").write_text(bench_text(), "utf-8")
    rs.open_bench("bench.toml", remote="board").close()  # a twin needs no root


def test_the_bitstream_is_sent_from_the_pc(board):
    board(REPORTS_ITS_START).add_program("id", "echo 0")
    Path("bench.toml").write_text(bench_text(overlay="wideband", replace=REAL_BOARD), "utf-8")
    with pytest.raises(rs.InputError, match=r"wideband\.bit does not exist"):
        rs.open_bench("bench.toml", remote="board")
    Path("wideband.bit").write_bytes(b"bits" + np.random.default_rng(0).bytes(35_000_000))
    Path("wideband.hwh").write_bytes(b"<hwh>")
    with pytest.raises(rs.InputError, match=r"\[b'bits', b'<hwh'\] 35000004"):
        rs.open_bench("bench.toml", remote="board")
