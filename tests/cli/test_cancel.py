"""One capture, saved in each way that people save samples."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from support import ROOT

import rfsoc_star as rs

RNG = np.random.default_rng(0)
TX = RNG.integers(-100, 100, (600, 2)) @ [1, 1j]
NOISE = RNG.choice([-1, 1], (600, 2)) @ [1, 1j]
RX = 1j * np.roll(TX, 3) + NOISE


def pairs(samples, kind):
    return np.column_stack([samples.real, samples.imag]).astype(kind)


def sigmf(name, samples, rate=2e6):
    pairs(samples, "<i2").tofile(Path(name).with_suffix(".sigmf-data"))
    described = {"core:datatype": "ci16_le", "core:sample_rate": rate, "core:version": "1.0.0"}
    meta = {"global": described, "captures": [{"core:sample_start": 0}], "annotations": []}
    Path(name).with_suffix(".sigmf-meta").write_text(json.dumps(meta))


# For each file name: how it is saved, the output's shape, and the file's full scale.
SAVED = {
    "flat.npy": (np.save, (600,), 1),
    "column.npy": (lambda f, s: np.save(f, s[:, None]), (600, 1), 1),
    "row.npy": (lambda f, s: np.save(f, s[None]), (1, 600), 1),
    "interleaved.npy": (lambda f, s: np.save(f, pairs(s, "i2").ravel()), (600,), 1),
    "interleaved.mat": (lambda f, s: savemat(f, {"x": pairs(s, "i2").reshape(-1, 1)}), (600, 1), 1),
    "iq.npy": (lambda f, s: np.save(f, pairs(s, float)), (600,), 1),
    "one.mat": (lambda f, s: savemat(f, {"x": s[:, None], "fs": 2e6}), (600, 1), 1),
    "one.npz": (lambda f, s: np.savez(f, x=s), (600,), 1),
    "iq.csv": (lambda f, s: np.savetxt(f, pairs(s, float), "%g", ",", header="I,Q"), (600,), 1),
    "raw.cf32": (lambda f, s: s.astype("c8").tofile(f), (600,), 1),
    "raw.sc16": (lambda f, s: pairs(s, "i2").tofile(f), (600,), 2**15),
    "raw.cu8": (lambda f, s: pairs(s + 128 + 128j, "u1").tofile(f), (600,), 2**7),
    "a.sigmf-meta": (sigmf, (600,), 2**15),
    "a.sigmf-data": (sigmf, (600,), 2**15),
}


@pytest.mark.parametrize("name", SAVED)
def test_every_kind_of_file_leaves_the_noise_in_its_own_shape(cli, name):
    save, shape, full_scale = SAVED[name]
    save(f"tx-{name}", TX)
    save(f"rx-{name}", RX)
    outcome = cli(f"cancel tx-{name} rx-{name} --order 1 --out left.npy --json")
    assert outcome.json["delay"] == 3
    assert ("I and Q" in outcome.err) == (name.startswith("interleaved") or name == "iq.npy")
    left = np.load("left.npy")
    assert left.shape == shape
    assert left.ravel()[3:] * full_scale == pytest.approx(NOISE[3:], abs=0.6)


def test_variables_are_named_and_noise_gives_the_limit(cli):
    savemat("c.mat", {"tx": TX, "rx": RX, "quiet": NOISE / 2})
    cli("cancel c.mat c.mat").refused("quiet (1, 600)", "c.mat:tx")
    cli("cancel c.mat:tx c.mat:rx --out c.mat").refused("also an input")
    found = cli("cancel c.mat:tx c.mat:rx --noise c.mat:quiet --out left.mat --json").json
    assert found["noise_measured"]
    assert found["noise_limit_db"][0] == pytest.approx(found["depth_db"][0] + 6, abs=0.2)
    assert loadmat("left.mat")["residual"].shape == (1, 600)


def test_real_integers_beside_samples_of_their_length_stay_real(cli):
    np.save("tx.npy", TX.real.astype(int))
    np.save("rx.npy", 0.5j * TX.real)
    assert cli("cancel tx.npy rx.npy --taps 2 --json").json["depth_db"][0] > 200


def test_a_raw_file_must_say_what_it_holds(cli):
    for name, samples in (("tx.bin", TX), ("rx.bin", RX)):
        pairs(samples, "i2").tofile(name)
    cli("cancel tx.bin rx.bin").refused("tx.bin", "--format")
    cli("cancel tx.bin rx.bin --format cf32").refused("tx.bin", "--format")
    assert cli("cancel tx.bin rx.bin --format ci16 --order 1 --out left.cf32").code == 0
    assert np.fromfile("left.cf32", "c8")[3:] * 2**15 == pytest.approx(NOISE[3:], abs=0.6)
    Path("rx.bin").write_bytes(Path("rx.bin").read_bytes()[:-1])
    cli("cancel tx.bin rx.bin --format ci16").refused("rx.bin", "cut short")


def test_sigmf_recordings_must_be_whole_and_share_a_rate(cli):
    sigmf("tx", TX)
    sigmf("rx", RX, rate=4e6)
    cli("cancel tx.sigmf-meta rx.sigmf-meta").refused("2 MHz and 4 MHz")
    cli("cancel tx.sigmf-meta tx.sigmf-meta --plot tx.sigmf-data").refused("tx.sigmf-data")
    assert Path("tx.sigmf-data").read_bytes() == pairs(TX, "<i2").tobytes()
    Path("rx.sigmf-meta").write_text('{"global": ')
    cli("cancel tx.sigmf-meta rx.sigmf-meta").refused("rx.sigmf-meta", "SigMF")


@pytest.fixture
def captures(cli):
    """Each holds one echo, 12 samples late and 40 dB over the noise."""
    shutil.copytree(ROOT / "tests/data/captures", ".", dirs_exist_ok=True)


CLEAN = {"delay": 12, "inverted": False, "looped": False, "dropped": [], "sample_rate_hz": None}
CLEAN |= {"carrier_offset_hz": 0, "clock_offset_ppm": 0}


@pytest.mark.parametrize(
    ("files", "fields", "note"),
    [
        ("tx.cf32 rx.cf32", {}, ""),
        ("tx.cf32 rx-longer.cf32", {}, "of the 4173 received"),
        ("tx-period.cf32 rx-looped.cf32", {"looped": True, "delay": 223}, "one period"),
        ("tx.cf32 rx-nan-start.cf32", {}, "6 of the received samples, from sample 0 on, are NaN"),
        (
            "tx.cf32 rx-offset.cf32 --rate 1MHz",
            {"carrier_offset_hz": pytest.approx(200, abs=0.1), "sample_rate_hz": 1e6},
            "carrier offset of +200.",
        ),
        ("tx.cf32 rx-inverted.cf32", {"inverted": True}, "spectrum is inverted"),
        (
            "tx.cf32 rx-dropped.cf32",
            {"dropped": [{"sample": 1500, "count": 200}]},
            "dropped 200 samples at sample 1500",
        ),
        ("tx.cf32 rx-headers.sigmf-meta", {}, ""),
        ("both.sigmf-meta:1 both.sigmf-meta:2", {}, ""),
        ("tx.cf32 rx.wav", {"sample_rate_hz": 1e6}, ""),
        ("tx-float.dat rx.wav --format cf32", {"sample_rate_hz": 1e6}, ""),
        ("tx.cf32 rx-i.f32+rx-q.f32", {}, ""),
        ("tx.cf32 rx-q.f32,rx-i.f32", {"inverted": True}, "I and Q are swapped"),
        ("tx-float.dat rx-int16.dat --format cf32,ci16", {}, ""),
        ("tx-float.dat rx-int16.dat --format cf32 --format ci16", {}, ""),
        ("tx.cf32 rx-real-imag.csv", {}, ""),
        ("tx.cf32 rx-matlab.csv", {}, ""),
        ("rx.cf32 tx.cf32", {"delay": -12}, "may be swapped"),
    ],
)
@pytest.mark.usefixtures("captures")
def test_recordings_as_people_have_them(cli, files, fields, note):
    found = cli(f"cancel {files} --json").json
    assert found["depth_db"] == pytest.approx([40], abs=0.6)
    assert found["noise_limit_db"] == pytest.approx([40], abs=0.3)
    assert {name: found[name] for name in CLEAN} == CLEAN | fields
    assert [note in each for each in found["notes"]] == [True] * bool(note)


@pytest.mark.usefixtures("captures")
def test_a_correction_is_said_once_and_kept_in_a_run(cli):
    outcome = cli("cancel tx.cf32 rx-dropped.cf32 --out c.h5")
    assert (outcome.out + outcome.err).count("200 samples at sample 1500") == 1
    assert "200 samples at sample 1500" in cli("info c.h5").out
    stored = rs.read_run("c.h5").cancellation
    assert stored.dropped.tolist() == [[1500, 200]]
    assert stored.residual[20:3800].std() < 1e-3

    cli("cancel tx.cf32 rx-inverted.cf32 --out i.h5")
    records = map(rs.read_samples, ("tx.cf32", "rx-inverted.cf32"))
    assert rs.read_run("i.h5").cancellation.canceller.apply(*records)[20:].std() < 1e-3


@pytest.mark.usefixtures("captures")
def test_no_part_of_a_recording_is_written_over(cli):
    cli("cancel tx.cf32 rx-i.f32+rx-q.f32 --plot rx-q.f32").refused("also an input")
    cli("cancel tx.cf32:1 rx.cf32 --out tx.cf32").refused("also an input")
    described = {"core:datatype": "cf32_le", "core:dataset": "rx.cf32"}
    Path("a.sigmf-meta").write_text(json.dumps({"global": described}))
    cli("cancel tx.cf32 a.sigmf-meta --out rx.cf32").refused("also an input")


@pytest.mark.usefixtures("captures")
def test_what_is_ambiguous_or_absent_is_refused_with_the_remedy(cli):
    cli("cancel tx.cf32 rx-i.f32").refused("--format cf32", "rx-i.f32+Q.f32")
    cli("cancel tx.cf32 rx-i.f32+q.f32").refused("q.f32 does not exist")
    cli("cancel tx.cf32 tx.cf32+rx.cf32").refused("not I and Q")
    cli("cancel tx.cf32 both.sigmf-meta:3").refused("channels 1 to 2")
    cli("cancel both.sigmf-meta both.sigmf-meta").refused("same recording", "both.sigmf-meta:1")
    cli("cancel tx-float.dat rx.cf32 --format float").refused("'float'", "cf32")
