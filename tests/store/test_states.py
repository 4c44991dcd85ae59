"""One phase shifter's states, as makers and measurements give them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import FREQ_HZ, ROOT, db, example, open_twin

import rfsoc_star as rs

CASES = ROOT / "tests/data/field-cases/states"
PART = rs.read_states(CASES / "clean.csv").weights[0, :, 0]
JOB = rs.StarSpec(rx=[8], quantizer=rs.Quantizer(4))


def codes(design):
    return [each.phase_codes.tolist() for each in (design.tx, design.rx)]


def test_every_form_gives_the_same_codes_and_reports_its_own_level(cli):
    levels_db = {
        "clean.csv": 0,
        "with-loss.csv": -6.94,
        "with-gain.csv": 14.96,
        "one-part.csv": -5.5,
        "per-state": -6.02,
    }
    found = set()
    for name, level_db in levels_db.items():
        done = cli(f"star line-8 --rx 8 --phase-bits 4 --states {CASES / name} --json --out w.csv")
        said, (tx, rx) = json.loads(done.out), (rs.read_weights("w.csv", r) for r in ("tx", "rx"))
        assert said["states_level_db"] == pytest.approx(level_db, abs=0.01)
        assert said["gain_loss_db"] == pytest.approx(-db(PART[tx.phase_codes].mean()), abs=0.01)
        assert 2 < said["gain_loss_db"] <= 3
        found.add((*tx.phase_codes, *rx.phase_codes))
    assert len(found) == 1


@pytest.mark.parametrize("command", ["nulls --null 40", "tradeoff", "codebook --theta 0:10:10"])
def test_the_other_solvers_report_the_level(cli, command):
    table = f"--phase-bits 4 --states {CASES / 'with-gain.csv'}"
    done = cli(f"{command} line-8 --rx 8 {table} --effort 0.05")
    assert "state table's level      15.0 dB" in done.out


def test_a_table_made_in_python_loses_its_level_unless_it_is_relative():
    def solved(gain, **options):
        states = rs.StateTable("1-7", np.tile(gain * PART[:, None], (7, 1, 1)), **options)
        return rs.solve_star(*example("line-8"), JOB, states=states)

    clean = solved(1)
    for gain in (0.1, 0.9, 1.2, 30):
        assert codes(solved(gain)) == codes(clean)
        assert solved(gain).gain_loss_db == pytest.approx(clean.gain_loss_db, abs=1e-3)
    weak = solved(0.9, is_relative=True).tx
    assert weak.values == pytest.approx(0.9 * PART[weak.phase_codes])


def test_ports_keep_their_differences_and_a_dead_one_does_not_set_the_level():
    gains = np.array([4, 4, 2, 4, 1e-4])
    table = rs.StateTable("1-5", gains[:, None, None] * PART[:, None])
    found = table.for_ports((3, 1), rs.Quantizer(4, 0.5, 0)).weights
    assert found == pytest.approx(np.outer([0.5, 1], PART), rel=1e-4)


def test_one_part_stands_behind_each_measured_channel(tmp_path):
    coupling, geometry = example("line-8")
    channels = np.exp(1j * np.arange(8))
    measured = replace(coupling, channels=np.tile(channels, (len(coupling.freq_hz), 1)))
    rs.write_states(tmp_path / "s.csv", rs.read_states(CASES / "one-part.csv"))
    tx = rs.solve_star(measured, geometry, JOB, states=rs.read_states(tmp_path / "s.csv")).tx
    assert tx.values == pytest.approx(channels[:7] * PART[tx.phase_codes], abs=1e-3)


@pytest.mark.parametrize("name", ["with-gain.csv", "one-part.csv", "per-state"])
def test_a_bench_file_takes_them_too(name):
    named = ("[beamformer]", f'[beamformer]\nstates = "{CASES / name}"')
    bench, _ = open_twin(quantizer=rs.Quantizer(4), replace=[named])
    with bench:
        assert bench.states.weights[-1, :, 0] == pytest.approx(PART / PART[0], abs=1e-3)


@pytest.mark.parametrize(
    ("heading", "label"),
    [
        ("Code", "{code}"),
        ("State #", "{from_1}"),
        ("Control word", "{code:04b}"),
        ("State", "{code:b}"),  # as a spreadsheet leaves binary
        ("State", "0x{code:02X}"),
        ("State", "{deg:g}°"),
        ("Phase setting", "{deg:.0f}"),
        ("Nominal phase (deg)", "-{deg:g}"),
        ("Phase (deg)", "{deg:g}"),
        ("Phase shift (deg)", "{deg:g}"),
        ("Commanded phase (degrees)", "{deg:g}"),
        ("PhaseCode", "{code}"),
        ("PS state", "State {code}"),
        ("Phase word (hex)", "{code:02X}"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*counts from 1")
def test_states_as_makers_label_them(tmp_path, heading, label):
    rows = [
        f"{label.format(code=code, from_1=code + 1, deg=22.5 * code)},{db(w)},{np.angle(w)}\n"
        for code, w in enumerate(PART)
    ]
    text = f"{heading},S21 (dB),S21 (rad)\n" + "".join(rows[::-1])
    (tmp_path / "s.csv").write_text(text, encoding="utf-8")
    assert rs.read_states(tmp_path / "s.csv").weights.ravel() == pytest.approx(PART)


def test_an_attenuator_named_in_decibels_and_a_column_of_frequencies(tmp_path):
    rows = [
        f"{freq},{state},{atten},{-5 - atten},{180 * state + 100 * freq}\n"
        for freq in (2, 3)
        for state in (0, 1)
        for atten in (0, 0.5, 1)
    ]
    header = "Freq (GHz),State,Attenuation (dB),S21 (dB),Phase (deg)\n"
    (path := tmp_path / "s.csv").write_text(header + "".join(rows))
    true = np.outer([1, -1], 10 ** (-np.array([5, 5.5, 6]) / 20)) * np.exp(1j * np.radians(240))
    assert rs.read_states(path, freq_hz=FREQ_HZ).weights[0] == pytest.approx(true)
    with pytest.warns(UserWarning, match=r"read at 2\.5 GHz"):
        rs.read_states(path)
    with pytest.raises(rs.InputError, match="2 GHz to 3 GHz, not 4 GHz"):
        rs.read_states(path, freq_hz=4e9)


@pytest.mark.filterwarnings("ignore:.*counts from 0")
@pytest.mark.parametrize("ports", [("0", "1"), ("TX1", "TX2")])
def test_a_test_rigs_log_with_every_parameter(tmp_path, ports):
    header = "Channel,f (GHz),Phase setting (deg),Atten setting (dB),"
    header += "S21 (dB),S21 (deg),S12 (dB),S12 (deg)"
    rows = [
        f"{port},2.4,{180 * state},{atten},{-5 - k - atten},{180 * state},-40,10"
        for k, port in enumerate(ports)
        for state in (0, 1)
        for atten in (0, 0.5)
    ]
    (path := tmp_path / "s.csv").write_text("\n".join([header, *rows, ""]))
    table = rs.read_states(path, freq_hz=FREQ_HZ)
    true = 10 ** (-np.array([[[5, 5.5]], [[6, 6.5]]]) / 20) * [[1], [-1]]
    assert table.ports == (1, 2)
    assert table.weights == pytest.approx(true)
    with pytest.raises(rs.InputError, match=r"2\.4 GHz, not 5 GHz"):
        rs.read_states(path, freq_hz=5e9)


@pytest.mark.parametrize("name", ["run-v1.h5", "4b4ae32/tracked.h5", "4b4ae32/wideband.h5"])
def test_learned_states_keep_their_level_in_the_five_columns_of_any_version(tmp_path, name):
    rs.write_states(path := tmp_path / "s.csv", rs.read_states(ROOT / "tests/data" / name))
    assert path.read_text().startswith("port,phase_code,atten_code,re,im\n")
    assert rs.read_states(path).level_db == 0


@pytest.mark.parametrize("suffix", ["csv", "mat"])
@pytest.mark.parametrize("is_relative", [True, False, None])
@pytest.mark.parametrize("gain", [0.5, 1.04])
def test_any_table_is_read_back_with_its_level(tmp_path, gain, is_relative, suffix):
    table = rs.StateTable("1", gain * PART[None, :, None], is_relative)
    rs.write_states(path := tmp_path / f"s.{suffix}", table)
    assert rs.read_states(path).level_db == table.level_db


def write_two_port(path, s21):
    path.write_text(f"# GHz S RI R 50\n2.4 0.1 0 {s21.real} {s21.imag} 0.01 0 0.1 0\n")


@pytest.mark.parametrize(
    "name",
    [
        "HMC642A_State_{code:02d}_25C",
        "PS-4 {code:04b}",
        "PE44820_2.4GHz_{deg:g}deg",
        "shifter-{deg:g}",
        "dut_{p}_DEG",
        "HMC649A_{p}",
        "TX_{u}deg",
        "PE44820_{code}_{deg:g}deg",
        "HMC642_{named}",
    ],
)
def test_files_as_makers_name_them(tmp_path, name):
    for code, w in enumerate(PART):
        p, u = (f"{22.5 * code:g}".replace(".", mark) for mark in "p_")
        stem = name.format(code=code, deg=22.5 * code, p=p, u=u, named=p if code else "REF")
        write_two_port(tmp_path / f"{stem}.S2P", w)
    (tmp_path / "readme.txt").write_text("Measured at 25 °C", encoding="utf-8")
    assert rs.read_states(tmp_path).weights.ravel() == pytest.approx(PART)


@pytest.mark.parametrize("name", ["port{0}_phase{1}_atten{2}", "{3}dB_ps{1}_el{0}"])
def test_files_for_each_port_and_both_codes(tmp_path, name):
    true = PART[:12].reshape(2, 2, 3)
    for (port, phase, atten), w in np.ndenumerate(true):
        write_two_port(tmp_path / f"{name.format(port + 1, phase, atten, atten / 2)}.s2p", w)
    table = rs.read_states(tmp_path)
    assert table.ports == (1, 2)
    assert table.weights == pytest.approx(true)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["state0", "state1", "thru"], "thru.s2p and state0.s2p .* not named alike"),
        (["0_0", "0_1", "1_0"], "several numbers"),
        (["state1", "state01", "state2", "state0"], "same state"),
        (["0deg", "10deg", "33deg"], "not in even steps"),
        (["dut"], "a file for each phase state"),
        ([], "no two-port files"),
    ],
)
def test_a_folder_that_is_in_doubt_is_refused(tmp_path, names, message):
    for name in names:
        write_two_port(tmp_path / f"{name}.s2p", 0.5 + 0j)
    with pytest.raises(rs.InputError, match=message):
        rs.read_states(tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("State,S21 (dB)\n0,-6\n1,-6\n", "expected"),
        ("0,-6,0\n1,-6,180\n", "needs a header"),
        ("State,Temp,re,im\n0,25,1,0\n0,85,1,0\n", "line 3: with temp left aside, .* twice"),
        ("State,re,im\nREF,1,0\n1,0,1\n", "'REF' is not a number"),
    ],
)
def test_a_table_that_is_in_doubt_is_refused(tmp_path, text, message):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(rs.InputError, match=message):
        rs.read_states(tmp_path / "s.csv")
