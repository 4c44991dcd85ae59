import shlex
import signal

import pytest
from support import Outcome, open_twin

import rfsoc_star as rs
from rfsoc_star.algorithms.threads import one_thread
from rfsoc_star.cli import main


@pytest.fixture(scope="session", autouse=True)
def _heed_ctrl_c():
    """A background job inherits SIGINT ignored, and so would each process that a test starts."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    with one_thread():
        yield


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command line in this process, in a scratch folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(line):
        with pytest.raises(SystemExit) as stopped:
            main(shlex.split(line))
        return Outcome(stopped.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def small_run():
    """A campaign and closed loop on the eight-element line."""
    bench, _ = open_twin(max_gain_loss_db=4.0)
    with bench:
        return rs.run_star(bench, max_steps=120)
