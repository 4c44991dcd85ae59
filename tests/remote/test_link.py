"""What may cross the link, and what a user is told when it cannot be made."""

import io
import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import msgpack
import numpy as np
import pytest
from support import assert_same, bench_text, example

import rfsoc_star as rs
from rfsoc_star.bench.file.parse import parse_bench
from rfsoc_star.bench.wiring import Step
from rfsoc_star.drivers.remote import channel, ssh, values
from rfsoc_star.drivers.remote.objects import ROOT, Objects
from rfsoc_star.drivers.rfsoc.pmod import PmodLines
from rfsoc_star.drivers.visa.models import MODELS


def sent(value):
    packed = msgpack.packb(Objects(None, None).encode(value))
    return Objects(None, None).decode(msgpack.unpackb(packed))


@pytest.mark.parametrize(
    "value",
    [
        {7: (1, 2), "θ": [None, True, 1.5, -np.inf, b"\0"], (1, 2): {3}},
        1 - 2j,
        -(2**70),
        np.complex64(2j),
        np.int64(3),
        Step({"ADC_A": 7}, 1, [7]),
        ["array", "an honest list"],
        MODELS["keysight-u2000"],
    ],
    ids=lambda value: type(value).__name__,
)
def test_values_come_back_equal_and_of_their_type(value):
    assert sent(value) == value
    assert type(sent(value)) is type(value)


def test_arrays_keep_their_shape_type_and_order():
    cube = np.arange(24).reshape(2, 3, 4)
    for array in (cube, cube.T * 1j, cube[:, ::2] > 5, cube.astype(">f4"), cube[:0], np.array(1.0)):
        back = sent(array)
        np.testing.assert_array_equal(back, array)
        assert (back.dtype, back.shape) == (array.dtype, array.shape)
        assert back.flags.writeable
    assert sent(cube.T).flags.f_contiguous
    assert_same(sent(example("line-8")[0]), example("line-8")[0])


def test_a_plug_ins_own_kind_of_abilities_arrives_as_ours():
    @dataclass(frozen=True, kw_only=True)
    class Richer(rs.RouterAbilities):
        relays: int = 3

    assert sent(Richer(reach={"A": range(1, 3)})) == rs.RouterAbilities(reach={"A": [1, 2]})


@pytest.mark.parametrize(
    "error",
    [
        rs.InputError("no"),
        KeyError("k"),
        FileNotFoundError(2, "gone", "a.csv"),
        KeyboardInterrupt(),
    ],
    ids=repr,
)
def test_errors_keep_their_type_and_text(error):
    assert isinstance(sent(error), type(error))
    assert str(sent(error)) == str(error)


def test_no_end_can_make_the_other_exit():
    assert isinstance(sent(SystemExit(0)), Exception)


@pytest.mark.parametrize("value", [os, Path, object(), np.array([None])], ids=range(4))
def test_only_plain_data_is_sent(value):
    with pytest.raises(rs.InputError, match="cannot cross the link"):
        sent(value)


@pytest.mark.parametrize(
    "data",
    [
        ["record", "pathlib", "Path", {}],
        ["record", "rfsoc_star.bench.bench", "Bench", {}],
        ["record", "this", "s", {}],
        ["array", "|O", [1], "C", bytes(8)],
    ],
    ids=lambda data: data[1],
)
def test_only_plain_data_is_taken(data):
    with pytest.raises(ValueError, match="not a kind of value"):
        Objects(None, None).decode(data)
    assert "this" not in sys.modules


def test_only_public_members_can_be_reached_and_only_while_they_are_lent():
    here = Objects(PmodLines(5), None)
    there = Objects(None, lambda number, _, name: here.member(number, name))
    assert here.member(ROOT, "used") == 5
    with pytest.raises(AttributeError, match="cannot be reached"):
        here.member(ROOT, "__class__")
    generator = there.decode(here.encode(each for each in "ab"))
    with pytest.raises(AttributeError, match="cannot be reached"):
        assert generator.gi_frame

    lines = PmodLines(3)
    first, second = (there.decode(here.encode(lines)) for _ in range(2))
    number = first._number
    assert first is second
    assert here.decode(there.encode(first)) is lines
    del first, second
    third = there.decode(here.encode(lines))  # it crosses with the giving back of the others
    here.take_back(there.unused())
    assert third.used == 3
    del third
    here.take_back(there.unused())
    with pytest.raises(KeyError):
        here.member(number, "used")


@pytest.mark.parametrize(
    "arriving",
    [msgpack.packb(bytes(300_000)), msgpack.packb([bytes(1000)] * 300), b"\xc1"],
    ids=["one large item", "many small ones", "noise"],
)
def test_a_message_that_is_too_large_or_garbled_ends_the_link(arriving, monkeypatch):
    monkeypatch.setattr(channel, "MOST_BYTES", 100_000)
    delivered, ends = [], channel.Channel(io.BytesIO(msgpack.packb("hi") + arriving), io.BytesIO())
    with pytest.raises(rs.InputError, match="too much to send"):
        ends.send(bytes(100_000))
    ends.start(delivered.append, lambda: None)
    while not ends.fault:
        time.sleep(0.01)
    ends.close()
    assert delivered == ["hi"]
    assert "something other than our messages" in ends.fault


@pytest.mark.parametrize(
    "host", ["-oProxyCommand=x", "me@-v", "a b", "a;b", "$(a)", "a\n", "`a`", "me@", 7]
)
def test_a_host_is_never_an_option_or_shell_text(host, board):
    made = board()
    Path("bench.toml").write_text(bench_text(), "utf-8")
    with pytest.raises(rs.InputError, match="is not a host"):
        rs.open_bench("bench.toml", remote=host)
    assert not (made.folder / "pid").exists()


@pytest.mark.parametrize("host", ["board", "me@[::1]", "ssh://a.b@board.example:2222", "fe80::1%2"])
def test_only_openssh_is_given_options(host, monkeypatch):
    monkeypatch.delenv("RFSOC_STAR_SSH", raising=False)
    assert ssh.command_line(host, False)[:-1] == [
        "ssh", "-T", "-oConnectTimeout=20", "-oBatchMode=yes", host,
    ]  # fmt: skip
    monkeypatch.setenv("RFSOC_STAR_SSH", "my plink")
    assert ssh.command_line(host, False)[:-1] == ["my plink", host]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('host = "-v"', "remote.host: '-v' is not a host"),
        ('on_pc = ["vna"]', "remote.on_pc: 'vna' is not the table"),
        ('on_pc = "reader"', "remote.on_pc: write a list"),
        ('timeout = "10ms"', "remote.timeout: it runs from"),
        ('command = "sh"', "remote.command is not a known key"),
    ],
)
def test_mistakes_in_the_table(table, message):
    with pytest.raises(rs.InputError, match=message):
        parse_bench(f"{bench_text()}[remote]\n{table}", Path("bench.toml"))


@pytest.mark.parametrize(
    ("script", "phrases"),
    [
        ("echo 'me@board: Permission denied (password).' >&2", ["denied", "ssh-copy-id"]),
        ("echo \"Error: No such command 'agent'.\" >&2", ["Install the same rfsoc-star"]),
        ('PATH=/nowhere /bin/sh -c "$2"', ["is not installed. Install the same"]),
        ("echo; echo rfsoc-star agent 9.9 ab; read x", ["has rfsoc-star 9.9, and this computer"]),
        ("exec sleep 60", ["no reply in 0.5 s"]),
        ("exec yes", ["never answered"]),
    ],
    ids=["password", "old release", "not installed", "other version", "hangs", "chatters"],
)
def test_a_link_that_cannot_be_made_gets_one_clear_message(
    script, phrases, board, cli, monkeypatch
):
    monkeypatch.setattr(ssh, "_START_S", 0.5 if "sleep" in script else 60)
    board().add_program("fake-ssh", script)
    Path("bench.toml").write_text(bench_text(), "utf-8")
    cli("measure bench.toml --remote board --out run.h5").refused("board", *phrases)


def test_a_missing_ssh_is_named(board, monkeypatch):
    monkeypatch.setenv("RFSOC_STAR_SSH", "./no-such-ssh")
    Path("bench.toml").write_text(bench_text(), "utf-8")
    with pytest.raises(rs.HardwareError, match=r"cannot run \./no-such-ssh.*RFSOC_STAR_SSH"):
        rs.open_bench("bench.toml", remote="board")


@pytest.mark.whole
def test_other_code_under_the_same_version_gets_a_warning(board, monkeypatch):
    board()
    monkeypatch.setattr(ssh, "greeting", lambda: (rs.__version__, "other"))
    Path("bench.toml").write_text(bench_text(), "utf-8")
    with pytest.warns(UserWarning, match="code of their drivers differs"):
        rs.open_bench("bench.toml", remote="board").close()


def test_what_is_only_shown_may_be_anything():
    assert values.decode(values.encode([Path], values.or_its_text), None) == [repr(Path)]
