"""Recordings, written by other libraries or byte by byte as their specifications say."""

import hashlib
import json
import struct
import tarfile
import tracemalloc
import wave
import zlib
from pathlib import Path

import numpy as np
import pytest
import sigmf
from scipy.io import savemat, wavfile

import rfsoc_star as rs

RNG = np.random.default_rng(0)
PAIRS = RNG.integers(-100, 100, (50, 2))
Z = PAIRS @ [1, 1j]
DATA = Z.astype("<c8").tobytes()


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(*source, **options):
    return np.asarray(rs.read_samples(*source, **options))


def described(name="a", data=DATA, captures=({"sample_start": 0},), **fields):
    def core(each):
        return {f"core:{key}": value for key, value in each.items()}

    whole = core({"datatype": "cf32_le", "version": "1.2.0"} | fields)
    meta = {"global": whole, "captures": [*map(core, captures)], "annotations": []}
    Path(fields.get("dataset", f"{name}.sigmf-data")).write_bytes(data)
    Path(f"{name}.sigmf-meta").write_text(json.dumps(meta))
    return f"{name}.sigmf-meta"


@pytest.mark.parametrize("kind", ["f32", "f64", "i32", "i16", "u32", "u16", "i8", "u8"])
@pytest.mark.parametrize("form", ["c{}_le", "c{}_be", "r{}_le"])
def test_every_datatype_reads_as_the_sigmf_library_has_it(kind, form):
    name, bits = form.format(kind), int(kind[1:])
    name = name[:-3] if bits == 8 else name
    numbers = PAIRS * 2 ** (bits - 8 if kind[0] != "f" else 0) + (kind[0] == "u") * 2 ** (bits - 1)
    data = numbers.astype(f"{'>' if 'be' in name else '<'}{kind[0]}{bits // 8}").tobytes()
    meta = described(data=data, datatype=name, num_channels=2)
    expected = sigmf.sigmffile.fromfile(meta).read_samples().T
    assert read(meta) == pytest.approx(expected, abs=1e-6 + 2.0 ** (0.6 - bits))
    assert np.array_equal(read(f"{meta}:2"), read(meta)[1])
    Path("raw.bin").write_bytes(data)
    assert np.array_equal(read("raw.bin", raw_format=name), read(meta).T.ravel())


@pytest.mark.parametrize("offset", [0, 1000])
def test_headers_and_a_trailer_are_skipped(offset):
    captures = [
        {"sample_start": offset + at, "header_bytes": n} for at, n in ((0, 5), (8, 0), (20, 3))
    ]
    data = b"head." + DATA[:160] + b"mid" + DATA[160:] + b"trailer"
    meta = described(data=data, captures=captures, dataset="b.dat", trailing_bytes=7, offset=offset)
    assert np.array_equal(read(meta), Z)
    assert np.array_equal(rs.read_samples(meta).read(18, 23)[0], Z[18:23])


@pytest.mark.parametrize("suffix", ["sigmf", "sigmf.gz", "sigmf.xz", "sigmf.zip"])
def test_an_archive_that_the_library_wrote(suffix):
    sigmf.sigmffile.fromfile(described(sample_rate=2e6)).tofile(f"packed.{suffix}")
    assert np.array_equal(read(f"packed.{suffix}"), Z)
    assert rs.read_samples(f"packed.{suffix}").sample_rate_hz == 2e6


def test_several_recordings_are_picked_by_name_or_are_a_collections_channels():
    described("tx"), described("rx", (2 * Z).astype("<c8").tobytes())
    with tarfile.open("two.sigmf", "w") as tar:
        for path in Path().glob("?x.*"):
            tar.add(path, f"{path.stem}/{path}")
    assert np.array_equal(read("two.sigmf:rx"), 2 * Z)
    with pytest.raises(rs.InputError, match=r"two\.sigmf:rx"):
        read("two.sigmf")
    streams = {"core:streams": [{"name": "tx", "hash": ""}, ["rx", ""]]}
    Path("c.sigmf-collection").write_text(json.dumps({"collection": streams}))
    assert np.array_equal(read("c.sigmf-collection"), [Z, 2 * Z])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"sha512": hashlib.sha512(b"other").hexdigest()}, "checksum"),
        ({"metadata_only": True}, "metadata only"),
        ({"datatype": "cf16_le"}, "not a format"),
        ({"num_channels": 0}, "num_channels"),
        ({"captures": [{"sample_start": 60, "header_bytes": 8}]}, "cut short"),
        ({"data": b""}, "only 0 samples"),
    ],
)
def test_a_damaged_sigmf_recording_is_refused(fields, message):
    with pytest.raises(rs.InputError, match=message):
        read(described(**fields))


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"global_index": 730}, "200 samples were lost at sample 30"),
        ({"frequency": 2e9}, "retuned"),
    ],
)
def test_a_break_that_the_metadata_states_is_passed_on(second, message):
    first = {"sample_start": 0, "global_index": 500, "frequency": 1e9}
    with pytest.warns(UserWarning, match=message):
        assert np.array_equal(read(described(captures=[first, {"sample_start": 30} | second])), Z)


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_a_wav_file_under_any_name(dtype):
    full_scale = 1 if dtype[0] == "f" else 2 ** (8 * int(dtype[1]) - 1)
    numbers = np.hstack([PAIRS, -PAIRS]) / 128 + (dtype == "u1")
    wavfile.write("a.bin", 48000, (numbers * full_scale).astype(dtype))
    record = rs.read_samples("a.bin", raw_format="ci16")
    assert np.asarray(record) * 128 == pytest.approx(np.array([Z, -Z]), abs=0.8 * (dtype == "u1"))
    assert record.sample_rate_hz == 48000


def test_wav_files_of_24_bits_with_other_chunks_unfinished_or_rf64():
    with wave.open("a.wav", "wb") as file:
        file.setparams((2, 3, 1000, 0, "NONE", ""))
        file.writeframes(b"".join(int(n).to_bytes(3, "little", signed=True) for n in PAIRS.flat))
    whole = Path("a.wav").read_bytes()
    head, body, size = whole[12:36], whole[44:], whole[40:44]
    ds64 = b"ds64" + struct.pack("<IQQQI", 28, 0, len(body), 50, 0)
    extensible = b"fmt \x28\0\0\0\xfe\xff" + head[10:] + struct.pack("<HHII12x", 22, 24, 3, 1)
    for content in (
        whole,
        whole[:12] + extensible + b"auxi\3\0\0\0abc\0data" + size + body + b"LIST\4\0\0\0INFO",
        whole[:40] + bytes(4) + body,
        b"RF64\xff\xff\xff\xffWAVE" + ds64 + head + b"data\xff\xff\xff\xff" + body + b"LIST1234",
    ):
        Path("a.wav").write_bytes(content)
        assert np.array_equal(read("a.wav") * 2**23, Z)
    Path("a.wav").write_bytes(whole[:-7])
    with pytest.warns(UserWarning, match="cut short"):
        assert np.array_equal(read("a.wav") * 2**23, Z[:-2])
    Path("a.wav").write_bytes(whole[:30])
    with pytest.raises(rs.InputError, match="header is damaged"):
        read("a.wav")


def test_a_wav_file_whose_size_wrapped_round_is_read_to_its_end():
    wavfile.write("a.wav", 1000, PAIRS.astype("i2"))
    with Path("a.wav").open("r+b") as file:
        file.truncate(Path("a.wav").stat().st_size + 2**32)
    assert rs.read_samples("a.wav").length == len(Z) + 2**30


@pytest.mark.parametrize(("bits", "width"), [(16, 2), (24, 4)])
def test_sdrangels_header_is_not_read_as_samples(bits, width):
    header = struct.pack("<IQQII", 48000, 2_400_000_000, 1_700_000_000, bits, 0)
    header += struct.pack("<I", zlib.crc32(header))
    Path("a.sdriq").write_bytes(header + PAIRS.astype(f"<i{width}").tobytes())
    record = rs.read_samples("a.sdriq", raw_format="ci16")
    assert np.array_equal(np.asarray(record) * 2 ** (8 * width - 1), Z)
    assert record.sample_rate_hz == 48000


def test_text_and_gnu_radios_headers_are_not_read_as_raw_samples():
    np.savetxt("a.dat", PAIRS, "%d")
    assert np.array_equal(read("a.dat", raw_format="sc16"), Z)
    Path("a.dat").write_bytes(b"\x09\x07\x02\0\4strt\x09\x07\x02\0\7rx_rate".ljust(152) + DATA)
    with pytest.raises(rs.InputError, match="GNU Radio's headers"):
        read("a.dat", raw_format="fc32")


def test_i_and_q_come_from_any_two_sources():
    for name, part in zip("iq", PAIRS.T, strict=True):
        part.astype("<i2").tofile(f"{name}.dat")
        np.savetxt(f"{name}+.txt", part, "%d")
    savemat("c.mat", {"i": PAIRS[:, 0], "q": PAIRS[:, 1]})
    assert np.array_equal(read(Path("i.dat"), Path("q.dat"), raw_format="ci16") * 2**15, Z)
    assert np.array_equal(read("i+.txt+q+.txt"), Z)
    assert np.array_equal(read("c.mat:i+c.mat:q"), [Z])
    with pytest.raises(rs.InputError, match=r"as in c\.mat:i\+c\.mat:q"):
        read("c.mat")
    np.savetxt("short.txt", PAIRS[1:, 1])
    with pytest.raises(rs.InputError, match="differ in size"):
        read("i+.txt", "short.txt")


@pytest.mark.parametrize(
    ("header", "row", "name"),
    [
        ("", "{i},{q}\n", ""),
        ("", "{n} {i} {q}\n", ""),
        ("", "{i}{q:+}i,", ""),
        ("", "({i}{q:+}j)\n", ""),
        (",0,1\n", "{n},{i},{q}\n", ""),
        ("2027-01-02 10:00:00\n", "{i},{q}\n", ""),
        ("Time (s);Q;I\n", "{n},5;{q};{i}\n", ""),
        ("tx_i,tx_q,rx_i,rx_q\n", "1,2,{i},{q}\n", ":rx"),
        ("tx_i,tx_q,rx_i,rx_q\n", "1,2,{i},{q}\n", ":2"),
        ("t,CH1,CH2\n", "{n},{i},{q}\n", ":ch1+a.csv:ch2"),
    ],
)
def test_tables_of_samples(header, row, name):
    rows = "".join(row.format(n=n, i=i, q=q) for n, (i, q) in enumerate(PAIRS))
    Path("a.csv").write_text(header + rows.rstrip(",\n") + "\n")
    assert np.array_equal(read(f"a.csv{name}"), Z)


def test_matlabs_row_vectors():
    np.savetxt("a.csv", PAIRS.T, "%d", ",")
    assert np.array_equal(read("a.csv"), Z)
    rows = (",".join(f"{z.real}{z.imag:+}i" for z in each) + "\n" for each in (Z, 2 * Z))
    Path("a.csv").write_text("".join(rows))
    assert np.array_equal(read("a.csv"), [Z, 2 * Z])


@pytest.mark.parametrize("header", ["", "I,Q\n"])
def test_a_first_row_is_never_lost_in_silence(header):
    def read_after(first):
        np.savetxt("a.csv", PAIRS, "%d", ",", header=header + first, comments="")
        return read("a.csv")

    line = f"line {1 + bool(header)}"
    for damaged in ("0.1x3,0.5", "#VALUE!,0.5", "#N/A,#N/A", "0.1 0.2", "?1,3"):
        with pytest.raises(rs.InputError, match=line):
            read_after(damaged)
    for doubtful in [",", *["fs,1e6"] * (not header)]:
        with pytest.warns(UserWarning, match=line):
            assert np.array_equal(read_after(doubtful), Z)


def test_columns_that_may_not_be_i_and_q_are_not_guessed():
    np.savetxt("a.csv", PAIRS, "%d", ",", header="CH1,CH2", comments="")
    with pytest.raises(rs.InputError, match=r"CH1, CH2.*a\.csv:A\+a\.csv:B"):
        read("a.csv")
    Path("a.csv").write_text("tx_i,tx_q,rx_i\n1,2,3\n4,5,6\n")
    with pytest.raises(rs.InputError, match="rx_i, but not its other part"):
        read("a.csv")


@pytest.mark.parametrize("shape", [(70_000,), (2, 70_000), (70_000, 3)])
@pytest.mark.parametrize("order", "CF")
def test_long_arrays_are_read_and_written_in_their_own_shape(shape, order):
    values = np.asarray(RNG.normal(size=(*shape, 2)) @ [1, 1j], order=order)
    np.save("a.npy", values)
    rs.write_samples("b.npy", rs.read_samples("a.npy"))
    assert np.array_equal(np.load("b.npy"), values)


@pytest.mark.whole
def test_a_long_recording_is_cancelled_without_being_held():
    x, noise = RNG.normal(size=(2, 8_000_000)).astype("f4").view("c8")
    x.tofile("tx.cf32")
    np.delete(0.5j * np.roll(x, 7) + noise / 200, slice(3_000_001, 3_050_001)).tofile("rx.cf32")
    tracemalloc.start()
    with pytest.warns(UserWarning, match="dropped 50000 samples at sample 3000001"):
        found = rs.cancel(rs.read_samples("tx.cf32"), rs.read_samples("rx.cf32"), order=1)
    rs.write_samples("left.cf32", found.residual)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.fromfile("left.cf32", "c8")[-1000:] == pytest.approx(noise[-1000:] / 200, abs=1e-3)
    assert peak < 2 * x.nbytes  # one copy of one record, in double precision
