"""Each command keeps its limit on gain loss toward a measured channel, or by embedded patterns."""

from pathlib import Path

import numpy as np
import pytest
from support import FREQ_HZ, WAVELENGTH_M, bench_text, db, example, index

import rfsoc_star as rs

RNG = np.random.default_rng(0)
# Each port's field toward +z. No angle of the array factor gives these phases.
ALONG = dict(zip("xy", RNG.uniform(0.7, 1, (2, 8)) * np.exp(6j * RNG.random((2, 8))), strict=True))
TARGETS = {
    "--channel h.csv": ALONG["x"],
    "--patterns fields --polarisation x": ALONG["x"],
    "--patterns fields --polarization Y": ALONG["y"],
}
COMMANDS = {
    "star": "star line-8 --effort 0.05 --out out.h5",
    "tradeoff": "tradeoff line-8 --gain-loss 3 --effort 0.05 --out out.h5",
    "codebook": "codebook line-8 --effort 0.1 --out out.h5",
}


def loss_db(channel, weights):
    own = channel[index(weights.ports)]
    return -db(own @ weights.values / np.abs(own).sum())


@pytest.fixture
def folder(cli):
    """A channel, and HFSS far fields whose second frequency is the one that the jobs are at."""
    rows = [f"{port},{h.real},{h.imag}\n" for port, h in enumerate(ALONG["x"], 1)]
    Path("h.csv").write_text("port,re,im\n" + "".join(rows))
    Path("fields").mkdir()
    theta, phi = np.radians(np.mgrid[0:91:10, 0:361:90].reshape(2, -1))
    for port, place_m in enumerate(example("line-8")[1].positions_m):
        x, y = ALONG["x"][port], ALONG["y"][port]
        phase = np.exp(2j * np.pi / WAVELENGTH_M * place_m[0] * np.sin(theta) * np.cos(phi))
        e_theta, e_phi = x * np.cos(phi) + y * np.sin(phi), y * np.cos(phi) - x * np.sin(phi)
        volts = np.column_stack([e_theta, e_phi]) * phase[:, None]
        with Path(f"fields/port{port + 1}.ffd").open("w") as file:
            file.write("0 90 10\n0 360 5\nFrequencies 2\n")
            for freq_hz, block in ((2e9, volts.conj()), (FREQ_HZ, volts)):
                np.savetxt(file, block.view(float), header=f"Frequency {freq_hz}", comments="")
    return cli


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("name", COMMANDS)
def test_the_solvers(folder, name, target):
    beam = "--theta 0" if name == "codebook" and "patterns" in target else ""
    assert folder(f"{COMMANDS[name]} {target} {beam}").code == 0
    run = rs.read_run("out.h5")
    (design,) = run.tradeoff or run.codebook or [run.design]
    assert loss_db(TARGETS[target], design.tx) == pytest.approx(design.gain_loss_db)
    assert design.gain_loss_db <= 3


@pytest.mark.parametrize("target", list(TARGETS)[::2])
@pytest.mark.whole
def test_the_loop_on_a_bench(folder, target):
    Path("bench.toml").write_text(bench_text())
    assert folder(f"run bench.toml {target} --max-steps 4 --out out.h5 --weights w.csv").code == 0
    kept_db = loss_db(TARGETS[target], rs.read_weights("w.csv"))
    assert kept_db <= 3.05
    for stored in ("out.h5", f"w.csv --measured out.h5 {target}"):
        applied = folder(f"apply bench.toml {stored} --json").json
        assert applied["gain_loss_db"] == pytest.approx(kept_db)


def test_a_codebook_of_users_keeps_them_when_taken_from_a_run(folder):
    for out in ("book.csv", "out.h5"):
        assert folder(f"codebook line-8 --channel h.csv --effort 0.1 --out {out}").code == 0
    assert folder("convert out.h5 again.csv --part codebook").code == 0
    assert Path("again.csv").read_text().startswith("user,port,")
    assert Path("again.csv").read_text() == Path("book.csv").read_text()


@pytest.mark.whole
def test_a_users_beam_is_applied_and_judged_toward_that_user(folder):
    np.save("users.npy", users := [ALONG["x"], ALONG["y"]])
    Path("bench.toml").write_text(bench_text())
    assert folder("measure bench.toml --out out.h5").code == 0
    for out in ("book.csv", "out.h5"):
        line = f"codebook out.h5 --rx 7,8 --channel users.npy --effort 0.1 --out {out}"
        assert folder(line).code == 0
    for user, design in enumerate(rs.read_run("out.h5").codebook, 1):
        for stored in ("out.h5", "book.csv --measured out.h5 --channel users.npy"):
            applied = folder(f"apply bench.toml {stored} --user {user} --json").json
            assert applied["gain_loss_db"] == pytest.approx(loss_db(users[user - 1], design.tx))
    for line, phrase in {
        "out.h5": "by its user",
        "out.h5 --theta 10": "by its user",
        "book.csv": "by its user",
        "out.h5 --user 3": "no beam for user 3",
        "book.csv --user 3": "no beam for user 3",
        "book.csv --user 1": "give --channel",
        "out.h5 --user 1 --theta 0": "drop --theta",
    }.items():
        folder(f"apply bench.toml {line}").refused(phrase)


@pytest.mark.whole
@pytest.mark.parametrize("target", list(TARGETS)[::2])
def test_the_demo(folder, target):
    result = folder(f"demo line-8 {target} --max-steps 40 --out out --json").json
    true_db = loss_db(TARGETS[target], rs.read_weights("out/applied.csv"))
    assert true_db == pytest.approx(result["true_gain_loss_db"])
    assert true_db <= 3.2


@pytest.mark.parametrize("target", list(TARGETS)[:2])
def test_a_bare_matrix_needs_no_positions(folder, target):
    np.save("s.npy", example("line-8")[0].at(FREQ_HZ).s[0])
    assert folder(f"star s.npy --freq 2.4GHz {target} --rx 7-8 --effort 0.05 --out w.csv").code == 0
    assert loss_db(TARGETS[target], rs.read_weights("w.csv")) <= 3


@pytest.mark.parametrize(
    ("line", "phrase"),
    [
        ("star line-8 --polarisation x", "give both"),
        ("star line-8 --channel h.csv --patterns fields", "not both"),
        ("star line-8 --patterns fields --freq 2.35GHz", "not 2.35 GHz"),
        ("nulls line-8 --null 40 --patterns fields --freq 2.35GHz", "not 2.35 GHz"),
        ("star line-8 --patterns fields --out fields/port1.ffd", "port1.ffd"),
    ],
)
def test_what_does_not_fit_together_is_refused(folder, line, phrase):
    folder(line).refused(phrase)
