"""One capture, saved in each way that people save samples."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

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
