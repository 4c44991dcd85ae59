"""Whatever happens to the PC, the link or the agent, RF ends up off and the user is told."""

import _thread
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from support import FREQ_HZ, SWEEP, bench_text

import rfsoc_star as rs
from rfsoc_star.drivers.remote import pc_end
from rfsoc_star.errors import RfMayBeOnError

pytestmark = pytest.mark.whole
HOLDS, READS = "with bench.transmitting(): input()", "bench.measure([7], 10**7)"
HAS_A_WORKER = "if not os.fork(): os.read(0, 1); os._exit(0)\n        " + HOLDS


def write(timeout="3s", **bench):
    text = bench_text(**bench) + f'[remote]\ntimeout = "{timeout}"\n'
    Path("bench.toml").write_text(text, "utf-8")
    return "bench.toml"


def ctrl_c(after_s):
    time.sleep(after_s)
    os.kill(os.getpid(), signal.SIGINT)


@contextmanager
def ready(**how):
    with rs.open_bench(write(**how), remote="board") as bench:
        bench.tune(FREQ_HZ)
        bench.apply([1], [0], [0])
        yield bench


@pytest.mark.parametrize("does", [HOLDS, READS, HAS_A_WORKER], ids=["holds", "reads", "has forked"])
def test_rf_goes_off_within_2_s_of_a_kill(board, does):
    write("1min")  # so it is not the silence that does it
    with (made := board()).transmitting_pc(does) as pc:
        pc.kill()
        assert made.time_until_rf(False) < 2
    with ready() as bench:  # the lock is free again
        assert bench.measure([7]).value


@pytest.mark.parametrize("does", [HOLDS, READS], ids=["holds", "reads"])
def test_rf_goes_off_when_the_pc_freezes_and_it_is_told_on_waking(board, does):
    write("2s")
    with (made := board()).transmitting_pc(does) as pc:
        pc.send_signal(signal.SIGSTOP)
        assert 1 < made.time_until_rf(False) < 3
        pc.send_signal(signal.SIGCONT)
        said = pc.communicate("\n", 30)[0]
    assert said == "HardwareError RF was turned off, because the PC was silent for 2 s\nTrue\n"


def test_another_may_have_the_bench_of_a_frozen_pc_but_not_of_a_live_one(board):
    write("1s")
    with (made := board()).transmitting_pc() as pc:
        for remote in ("board", ""):
            with pytest.raises(rs.HardwareError, match="already open in process"):
                rs.open_bench("bench.toml", remote=remote)
        pc.send_signal(signal.SIGSTOP)
        made.time_until_rf(False)
        time.sleep(0.2)
        rs.open_bench("bench.toml", remote="board").close()
        pc.send_signal(signal.SIGCONT)
        said = pc.communicate("\n", 30)[0]
    assert "board closed the bench, with RF off: another process took the bench" in said


@pytest.mark.parametrize("does", [HOLDS, READS], ids=["holds", "reads"])
def test_ctrl_c_turns_rf_off_and_leaves_the_bench_usable(board, does):
    write()
    with (made := board()).transmitting_pc(does) as pc:
        os.killpg(pc.pid, signal.SIGINT)  # as a terminal does, to ssh too
        assert pc.stdout.readline() == "KeyboardInterrupt \n"
        assert pc.stdout.readline() == "True\n"
        assert pc.wait(30) == 0
    assert not made.rf_is_on


def test_a_second_ctrl_c_gives_up_on_an_agent_that_does_not_unwind(board):
    made = board()
    with pytest.raises(RfMayBeOnError, match="interrupted twice"), ready() as bench:  # noqa: PT012
        os.kill(made.agent, signal.SIGSTOP)
        for after_s in (0.2, 0.6):
            _thread.start_new_thread(ctrl_c, (after_s,))
        with pytest.raises(KeyboardInterrupt):
            bench.measure([7])


def test_ctrl_c_at_any_moment_leaves_rf_off_and_the_link_in_step(board):
    made = board()
    with ready() as bench:
        for after_s in np.random.default_rng(0).uniform(0, 0.02, 30):
            with suppress(KeyboardInterrupt):
                _thread.start_new_thread(ctrl_c, (after_s,))
                while True:
                    with bench.transmitting():
                        bench.sleep(0.1)
            bench.apply([2], [0], [0])  # which is refused while RF is on
        assert made.time_until_rf(False) < 1


def test_any_thread_may_open_and_use_the_bench(board):
    board()
    with (
        ThreadPoolExecutor(4) as threads,
        threads.submit(rs.open_bench, write(), remote="board").result() as bench,
    ):
        bench.tune(FREQ_HZ)
        bench.apply([1], [0], [0])
        readings = threads.map(bench.measure, [[7], [7, 8]] * 10)
        assert [len(each.value) for each in readings] == [1, 2] * 10


def test_computing_is_not_silence(board):
    made = board()
    with ready(timeout="1s") as bench:
        with bench.transmitting():
            until_s = time.monotonic() + 2
            while time.monotonic() < until_s:
                np.linalg.svd(np.ones((100, 100)) * sum(range(10_000)))
            assert made.rf_is_on
        # A call into C that keeps Python's lock stops the heartbeat: no harm, with RF off.
        pytest.importorskip("ctypes").PyDLL(None).sleep(2)
        assert bench.measure([7]).value


def test_no_reading_is_taken_in_a_block_whose_rf_was_turned_off(board):
    board()
    with ready(timeout="1s") as bench:
        with pytest.raises(rs.HardwareError, match="silent"), bench.transmitting():  # noqa: PT012
            pytest.importorskip("ctypes").PyDLL(None).sleep(2)
            with pytest.raises(rs.HardwareError, match="silent"):
                bench.sleep(1)
        assert bench.measure([7]).value


def test_an_agent_that_is_stopped_says_so_and_one_that_is_killed_cannot(board):
    made = board()
    with ready() as bench:
        with pytest.raises(rs.HardwareError, match="with RF off: the agent was told to stop"):  # noqa: PT012, SIM117
            with bench.transmitting():
                os.kill(made.agent, signal.SIGTERM)
                time.sleep(1)
        assert not bench.rf_may_be_on
    assert not made.rf_is_on
    with ready() as bench:
        threading.Timer(0.2, os.kill, (made.agent, signal.SIGKILL)).start()
        with pytest.raises(RfMayBeOnError, match=r"link to board was lost.*RF may still be on"):
            bench.measure([7], 10**7)
        assert bench.rf_may_be_on


def test_the_pc_does_not_wait_for_ever_on_a_frozen_agent(board, monkeypatch):
    made = board()
    with ready(timeout="1s") as bench:
        monkeypatch.setattr(pc_end, "_MORE_PATIENCE_S", 0)
        os.kill(made.agent, signal.SIGSTOP)
        with pytest.raises(RfMayBeOnError, match="nothing has come for 1 s"):
            bench.measure([7])


DIES_IN_THE_SECOND_BAND = """
import os
from rfsoc_star.bench.bench import Bench
tune = Bench.tune
Bench.tune = lambda bench, *freq_hz: os._exit(1) if freq_hz[0] > 2.35e9 else tune(bench, *freq_hz)
"""


def test_a_campaign_that_is_cut_off_resumes_from_anywhere(board, cli):
    board(DIES_IN_THE_SECOND_BAND)
    write(replace=SWEEP)
    cli("measure bench.toml --remote board --out run.h5").refused("link to board", "--resume")
    first = rs.read_run("run.h5")
    assert not first.complete
    board()
    Path("bench.toml").write_text('[remote]\nhost = "other"\n' + bench_text(replace=SWEEP), "utf-8")
    assert cli("measure bench.toml --out run.h5 --resume --json").json
    whole = rs.read_run("run.h5")
    assert whole.complete
    assert np.isfinite(first.campaign.raw[0]).all()
    np.testing.assert_array_equal(whole.campaign.raw[0], first.campaign.raw[0])


def test_the_agent_holds_the_power_limit_whatever_the_pc_checks(board, monkeypatch):
    board()
    monkeypatch.setattr("rfsoc_star.bench.safety.PowerBudget.require", lambda *_: None)
    with pytest.raises(rs.InputError, match=r"toml: one element could put .* RF was left off"):
        rs.open_bench(write(replace=[("loss_db = 12", "loss_db = 0")]), remote="board")
    with ready(replace=[("loss_db = 12", "loss_db = 10")]) as bench:
        with pytest.raises(rs.InputError, match="6 elements could put"):
            bench.apply("1-6", [0] * 6, [0] * 6)
        with bench.transmitting(), pytest.raises(rs.HardwareError, match="while RF is on"):
            bench.apply([2], [0], [0])
