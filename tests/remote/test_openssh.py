"""Through the real ssh, to an OpenSSH server on loopback that has its own keys and settings."""

import getpass
import os
import pty
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, bench_text

import rfsoc_star as rs

pytestmark = pytest.mark.whole
SSHD = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")


@pytest.fixture
def served(board, monkeypatch):
    """The hosts `board`, and `stranger`, which is the same one without the key."""
    if not (SSHD or os.environ.get("RFSOC_STAR_NEED_SSHD")):
        pytest.skip("needs OpenSSH's server")
    made = board()
    folder = made.folder
    for key in ("host", "user", "other"):
        subprocess.run(["ssh-keygen", "-qt", "ed25519", "-N", "", "-f", folder / key], check=True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (folder / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nPidFile none\nStrictModes no\n"
        f"AuthorizedKeysFile {folder}/user.pub\nAuthenticationMethods publickey\nUsePAM no\n"
        f'ForceCommand {made.ssh} board "$SSH_ORIGINAL_COMMAND"\n'
    )
    (folder / "known_hosts").write_text(f"[127.0.0.1]:{port} {(folder / 'host.pub').read_text()}")
    (folder / "ssh_config").write_text(
        f"HostName 127.0.0.1\nPort {port}\nUser {getpass.getuser()}\nIdentitiesOnly yes\n"
        f"IdentityAgent none\nUserKnownHostsFile {folder}/known_hosts\n"
        f"Host board\nIdentityFile {folder}/user\nHost stranger\nIdentityFile {folder}/other\n"
    )
    made.add_program("ssh", f'exec {shutil.which("ssh")} -F {folder}/ssh_config "$@"')
    monkeypatch.setenv("RFSOC_STAR_SSH", str(folder / "ssh"))
    if os.geteuid() == 0:  # root's sshd needs it, and only Debian's service would make it
        Path("/run/sshd").mkdir(exist_ok=True)
    Path("bench.toml").write_text(bench_text() + '[remote]\ntimeout = "1min"\n', "utf-8")
    command = [SSHD, "-D", "-f", folder / "sshd_config", "-E", log := folder / "log"]
    with subprocess.Popen(command) as server:
        try:
            while not (log.exists() and "listening" in log.read_text()):
                assert server.poll() is None, log.read_text()
                time.sleep(0.02)
            yield made
        finally:
            server.terminate()


def test_a_closed_loop_gives_the_local_result(served):
    weights = []
    for remote in ("", "board"):
        with rs.open_bench("bench.toml", remote=remote) as bench:
            weights.append(rs.run_star(bench, max_steps=30).loop.weights.values)
    np.testing.assert_array_equal(*weights)
    assert "Accepted publickey" in (served.folder / "log").read_text()
    with pytest.raises(rs.HardwareError, match=r"Permission denied \(publickey\).*ssh-copy-id"):
        rs.open_bench("bench.toml", remote="stranger")


def test_ssh_may_ask_at_the_terminal(served):
    key = served.folder / "user"
    subprocess.run(["ssh-keygen", "-qp", "-N", "open sesame", "-P", "", "-f", key], check=True)
    keyboard, terminal = pty.openpty()
    take_it = "import os; os.close(os.open(os.ttyname(0), os.O_RDWR))"
    opens = "import rfsoc_star as rs; rs.open_bench('bench.toml', remote='board').close()"
    with subprocess.Popen(
        [sys.executable, "-c", f"{take_it}; {opens}"],
        stdin=terminal,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        start_new_session=True,
    ) as pc:
        os.close(terminal)
        shown = b""
        while b"passphrase" not in shown:
            shown += os.read(keyboard, 100)
        os.write(keyboard, b"open sesame\n")
        assert pc.wait(60) == 0
    os.close(keyboard)


def test_ctrl_c_spares_ssh_and_a_kill_turns_rf_off(served):
    with served.transmitting_pc() as pc:
        os.killpg(pc.pid, signal.SIGINT)
        assert pc.communicate(timeout=30)[0] == "KeyboardInterrupt \nTrue\n"
    served.time_until_rf(False)
    with served.transmitting_pc() as pc:
        pc.kill()
        assert served.time_until_rf(False) < 2
