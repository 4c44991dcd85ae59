"""Gain toward measured channels and on embedded patterns, judged from the definitions."""

import csv
import itertools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import FREQ_HZ, SHARED, WAVELENGTH_M, db, made_up_array, needs_shared

import rfsoc_star as rs
from rfsoc_star.store.formats.channels import read_channel


def fading(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


# A radio's raw readings: unscaled and not reciprocal. Ports 21-24 receive.
RAW, USERS = rs.Coupling(FREQ_HZ, 300 * fading(0, 24, 24)), fading(1, 3, 24)


def losses_db(channel, weights):
    channel = np.atleast_2d(channel)[:, np.array(weights.ports) - 1]
    return -db(channel @ weights.values / np.abs(channel).sum(axis=1))


def write_channel(name, channel):
    rows = [f"{port},{value.real},{value.imag}" for port, value in enumerate(channel, 1)]
    Path(name).write_text("\n".join(["port,re,im", *rows]))


@pytest.mark.parametrize("scale", [1, 1e-9])
def test_one_user_needs_no_positions_and_no_scale(scale):
    coupling = replace(RAW, s=scale * RAW.s)
    spec = rs.StarSpec(rx="21-24", channel=scale * USERS[0])
    design = rs.solve_star(coupling, None, spec, effort=0.2)
    h, conventional = RAW.s[0, 20:, :20], USERS[0, :20].conj() / np.abs(USERS[0, :20])
    suppression = db(np.linalg.norm(h @ conventional) / np.linalg.norm(h @ design.tx.values))
    assert design.suppression_db == pytest.approx(suppression)
    assert suppression > 65
    assert design.gain_loss_db == pytest.approx(losses_db(USERS[0], design.tx)[0])
    assert design.rx_gain_loss_db == pytest.approx(losses_db(USERS[0], design.rx)[0])
    assert max(design.gain_loss_db, design.rx_gain_loss_db) <= 3
    assert np.isnan(design.sidelobe_db)


@pytest.mark.parametrize(
    ("job", "method", "floor_db"),
    [
        ({}, "search", 55),
        ({}, "round", 25),
        ({"continuous": True}, "search", 90),
        ({"quantizer": rs.Quantizer(atten_max_db=0)}, "search", 25),
    ],
)
def test_every_user_keeps_the_limit(job, method, floor_db):
    spec = rs.StarSpec(rx="21-24", channel=USERS, max_gain_loss_db=6, **job)
    design = rs.solve_star(RAW, None, spec, method=method, effort=0.2)
    assert design.user_loss_db == pytest.approx(losses_db(USERS, design.tx))
    assert design.gain_loss_db == pytest.approx(design.user_loss_db.max())
    assert design.gain_loss_db <= 6 + 1e-6
    assert design.suppression_db > floor_db


@pytest.mark.parametrize("seed", range(3))
def test_two_users_on_few_codes_match_exhaustive_search(seed):
    coupling, users = rs.Coupling(FREQ_HZ, fading(seed, 6, 6)), fading(seed + 9, 2, 4)
    quantizer = rs.Quantizer(3, 3, 3)
    spec = rs.StarSpec(rx="5,6", channel=users, quantizer=quantizer, max_gain_loss_db=4)
    design = rs.solve_star(coupling, None, spec)
    states = quantizer.nominal(*quantizer.codes(np.arange(quantizer.n_states)))
    choices = np.array(list(itertools.product(states, repeat=4)))
    allowed = choices[(db(choices @ users.T / np.abs(users).sum(axis=1)) >= -4).all(axis=1)]
    h = coupling.s[0, 4:, :4]
    best_db = db(np.linalg.norm(allowed @ h.T, axis=1).min())
    short_db = db(np.linalg.norm(h @ design.tx.values)) - best_db
    assert short_db < 0.5
    assert design.bound_db >= design.objective_db + short_db


def test_users_that_cannot_all_be_served_are_told_what_is_reachable():
    spec = rs.StarSpec(rx="21-24", channel=USERS, max_gain_loss_db=1)
    with pytest.raises(rs.InfeasibleError, match="the least this hardware reaches") as refusal:
        rs.solve_star(RAW, None, spec)
    reachable_db = float(str(refusal.value).split()[-2])
    design = rs.solve_star(RAW, None, replace(spec, max_gain_loss_db=reachable_db), effort=0.1)
    assert losses_db(USERS, design.tx).max() <= reachable_db


@pytest.mark.parametrize(
    ("job", "phrase"),
    [
        ({}, "needs the elements' positions"),
        ({"channel": USERS[0, :18]}, "lacks transmit port 19-20"),
        ({"channel": USERS[:, :22]}, "user 1 lacks receive port 23-24"),
        ({"channel": np.ones(25)}, "25 ports but the coupling has 24"),
        ({"channel": np.zeros(24)}, "zero at every transmit port"),
        ({"channel": np.ones((2, 2, 24))}, "shape"),
        ({"channel": "h.csv"}, "complex numbers"),
        ({"channel": USERS, "max_sidelobe_db": -10}, "no directions"),
    ],
)
def test_a_channel_that_does_not_fit_is_refused(job, phrase):
    with pytest.raises(rs.InputError, match=phrase):
        rs.solve_star(RAW, None, rs.StarSpec(rx="21-24", **job))


def test_a_channel_file_may_hold_several_users_in_any_order(tmp_path):
    path = tmp_path / "h.csv"
    path.write_text("user,port,re,im\n10,2,1,0\n9,3,0,2\n9,1,3,0\n10,1,0,-1\n")
    expected = [[3, np.nan, 2j], [-1j, 1, np.nan]]
    assert np.array_equal(read_channel(path), expected, equal_nan=True)
    path.write_text("port,re,im\n1,1,0\n1,0,1\n")
    with pytest.raises(rs.InputError, match=r"line 3: with no user column, this port appears"):
        read_channel(path)


def test_a_user_is_the_same_however_the_name_is_typed(tmp_path):
    rows = [
        "Zoë,1,1,0",
        "zoe\u0308.,2,2,0",
        "al 10,1,3,0",
        "AL 10,2,nan,nan",
        "al 9.0,1,,",
        "al9,2,4,0",
    ]
    (path := tmp_path / "h.csv").write_text("user,port,re,im\n" + "\n".join(rows) + "\n", "utf-8")
    assert np.array_equal(read_channel(path), [[np.nan, 4], [3, np.nan], [1, 2]], equal_nan=True)


@pytest.mark.parametrize("saved", [USERS[0], USERS[:1].T, USERS[:2]])
def test_a_channel_may_be_one_complex_array(tmp_path, saved):
    from scipy.io import savemat

    np.save(tmp_path / "h.npy", saved)
    savemat(tmp_path / "h.mat", {"h": saved, "freq_hz": FREQ_HZ})
    for name in ("h.npy", "h.mat"):
        assert np.array_equal(read_channel(tmp_path / name), USERS[: saved.size // USERS.shape[1]])
    np.save(tmp_path / "h.npy", np.abs(saved))
    with pytest.raises(rs.InputError, match="needs one complex array"):
        read_channel(tmp_path / "h.npy")


def test_the_commands_serve_channels_and_store_them(cli):
    np.save("s.npy", RAW.s[0])
    write_channel("a.csv", USERS[0, :20])
    write_channel("b.csv", USERS[1, :20])
    job = "s.npy --freq 2.4GHz --rx 21-24 --channel a.csv --channel b.csv --effort 0.1"
    outcome = cli(f"star {job} --max-gain-loss 6 --out run.h5 --report r.html --trials 9 --json")
    assert "not absolute" in outcome.err
    design = rs.read_run("run.h5").design
    assert design.spec.channel == rs.StarSpec(rx="1", channel=USERS[:2, :20]).channel
    assert outcome.json["user_loss_db"] == pytest.approx(losses_db(USERS[:2], design.tx))

    assert cli(f"codebook {job} --workers 1 --out book.csv").code == 0
    rows = [
        r for r in csv.DictReader(Path("book.csv").read_text().splitlines()) if r["role"] == "tx"
    ]
    for user, channel in enumerate(USERS[:2], 1):
        values = [complex(float(r["re"]), float(r["im"])) for r in rows if r["user"] == str(user)]
        assert losses_db(channel, rs.Weights(range(1, 21), values)) <= 3
    assert cli(f"tradeoff {job} --gain-loss 6 --json").json["points"][0]["gain_loss_db"] <= 6
    cli(f"star {job} --theta 20").refused("drop --theta")
    cli(f"star {job} --out a.csv").refused("a.csv")


def dipole_patterns(geometry, coupling, theta_deg, phi_deg):
    """The far field of the currents (I − S)·w, on elements that fade toward the horizon."""
    theta, phi = np.radians([theta_deg, phi_deg])
    along = np.sin(theta)[:, None] * np.column_stack([np.cos(phi), np.sin(phi)])
    phases = 2 * np.pi / WAVELENGTH_M * along @ geometry.positions_m[:, :2].T
    currents = np.eye(geometry.n_ports) - coupling.at(FREQ_HZ).s[0]
    fields = np.cos(theta)[:, None] * np.exp(1j * phases) @ currents
    return rs.EmbeddedPatterns(theta_deg, phi_deg, fields)


def test_sidelobes_are_held_on_patterns_that_cover_the_sphere(tmp_path):
    from scipy.ndimage import maximum_filter

    geometry = rs.Geometry.grid(4, 6, WAVELENGTH_M / 2)
    coupling = made_up_array(geometry)
    theta_deg, phi_deg = np.meshgrid(np.arange(0.0, 181, 3), np.arange(0.0, 360, 3), indexing="ij")
    patterns = dipole_patterns(geometry, coupling, theta_deg.ravel(), phi_deg.ravel())
    spec = rs.StarSpec(
        rx="6,12,18,24", patterns=patterns, theta_deg=21, max_sidelobe_db=-16, max_gain_loss_db=4
    )
    design = rs.solve_star(coupling, geometry, spec, effort=0.1)
    level = db(patterns.fields[:, np.array(design.tx.ports) - 1] @ design.tx.values)
    front = level.reshape(theta_deg.shape)[:30]
    peaks = (front == maximum_filter(front, 3, mode=("nearest", "wrap"))) & (theta_deg[:30] > 0)
    highest_db = np.sort(front[peaks])[-2] - front[7, 0]
    assert highest_db <= -16
    assert design.sidelobe_db == pytest.approx(highest_db, abs=0.01)

    with ThreadPoolExecutor(1) as here:
        book = rs.solve_codebook(coupling, geometry, spec, [(0, 0), (9, 0)], executor=here)
    rs.write_run(tmp_path / "run.h5", rs.Run(coupling=coupling, codebook=book))
    stored = rs.read_run(tmp_path / "run.h5").codebook.at(9).spec.patterns
    assert np.array_equal(stored.fields, patterns.fields)


@needs_shared
@pytest.mark.parametrize("theta_deg", [0, 30])
def test_the_limit_holds_on_the_full_wave_patterns(cli, theta_deg):
    path = SHARED / "arrays/line-8.patterns.csv"
    command = f"star line-8 --theta {theta_deg} --patterns {path} --effort 0.2 --out w.csv --json"
    reported_db = cli(command).json["gain_loss_db"]
    patterns = rs.read_patterns(path)
    loss_db = losses_db(patterns.fields[patterns.theta_deg == theta_deg], rs.read_weights("w.csv"))
    assert loss_db == pytest.approx([reported_db])
    assert loss_db <= 3


def test_the_closed_loop_keeps_a_users_gain():
    class Hardware:
        def apply(self, phase_codes, atten_codes):
            drift = np.exp(0.02 * fading(5, 20))
            self.waves = drift * rs.Quantizer().nominal(phase_codes, atten_codes)

        def measure(self, freq_hz):
            return 1e-4 * RAW.s[0, 20:, :20] @ self.waves

    hardware, coupling = Hardware(), replace(RAW, s=1e-4 * RAW.s)
    spec = rs.StarSpec(rx="21-24", channel=USERS[0], saturation_dbm=0)
    result = rs.ClosedLoop(hardware, coupling, None, spec).converge(16)
    assert result.closed_loop_db > result.open_loop_db + 10
    assert losses_db(USERS[0], rs.Weights(range(1, 21), hardware.waves)) < 3.1
