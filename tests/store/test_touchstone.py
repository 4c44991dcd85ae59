import pickle

import numpy as np
import pytest
from support import SHARED, needs_shared

import rfsoc_star as rs

CLEAN = "! made up\n# GHz S RI R 50\n1 0.1 0.2 0.3 0.4 0.5 0.6 0.7 0.8\n2 0 0 0.25 0 0.5 0 0 0\n"
EXPECTED = np.array([[[0.1 + 0.2j, 0.5 + 0.6j], [0.3 + 0.4j, 0.7 + 0.8j]], [[0, 0.5], [0.25, 0]]])
VERSION_2 = """[Version] 2.0
# GHz S RI R 50
[Number of Ports] {ports}
{keywords}
[Network Data]
{data}
[End]
"""


@pytest.fixture
def read(tmp_path):
    def read(content, name="array.s2p"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return rs.read_coupling(tmp_path / name)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("made up", "25 °C").encode("latin-1"),
        CLEAN.replace("\n", "\r\n") + "\x1a",
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(".", ","),
        CLEAN.replace("GHz S RI R 50", "ri r 50 GHZ"),
        CLEAN.replace("made up", "Port impedance: 50 ohm"),
        CLEAN.replace("0.8\n", "0.8 ! a remark\n"),
        CLEAN + "1 2.5 0.5 30 0.2\n",
        VERSION_2.format(
            ports=2,
            keywords="[Begin Information]\nanything 1 2\n[End Information]",
            data=CLEAN.split("50\n")[1],
        ),
    ],
)
def test_files_as_people_have_them(read, content):
    coupling = read(content)
    assert coupling.s == pytest.approx(EXPECTED)
    assert coupling.freq_hz.tolist() == [1e9, 2e9]


@pytest.mark.parametrize("name", ["A.S2P", "a.s2p.txt", "a.ts", "a.dat"])
def test_any_name(read, name):
    assert read(CLEAN, name).s == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("content", "s11", "z0_ohm"),
    [
        ("# GHz Y RI R 50\n1 1 0", 0, 50),
        ("# GHz Z RI R 50\n1 3 0", 0.5, 50),
        ("# GHz MA R75\n1 0.5 90", 0.5j, 75),
        ("# DB\n1 -20 180", -0.1, 50),
        (
            "[Version] 2.0\n# Z RI\n[Number of Ports] 1\n[Reference]\n25\n1 75 0",
            0.5,
            25,
        ),
        ("[Version] 2.0\n# GHz Y RI R 50\n[Number of Ports] 1\n[Network Data]\n1 0.02 0", 0, 50),
        ("# GHz S RI\n1 0.5 0\n! Gamma 0 20\n! Port Impedance47.5 1\n", 0.5, 47.5 + 1j),
    ],
)
def test_parameters_formats_and_impedances(read, content, s11, z0_ohm):
    coupling = read(content, "a.s1p")
    assert (coupling.s[0, 0, 0], coupling.z0_ohm[0, 0]) == pytest.approx((s11, z0_ohm), abs=1e-9)


@pytest.mark.parametrize("matrix", ["Upper", "Lower"])
def test_triangular_matrices(read, matrix):
    text = VERSION_2.format(ports=2, keywords=f"[Matrix Format] {matrix}", data="1 1 0 2 0 3 0")
    assert read(text, "a.ts").s[0].tolist() == [[1, 2], [2, 3]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN[:-8], "line 4: the file ends"),
        (CLEAN.replace("0.3 ", ""), "line 4: a 2-port record has 9 numbers"),
        (CLEAN.replace("0.25", "nan"), "line 4: 'nan' is not a finite number"),
        (CLEAN.replace("\n2 ", "\n1 "), "line 4: the frequency 1 GHz does not rise"),
        (CLEAN.replace("RI", "XY"), "line 2: 'xy'"),
        (CLEAN.replace("# GHz S RI R 50", ""), "no option line"),
        ("# GHz S RI R 50\n", "only a header"),
        ("", "empty"),
        (
            VERSION_2.format(ports=1, keywords="[Number of Frequencies] 3", data="1 0 0"),
            "declares 3",
        ),
        (
            VERSION_2.format(ports=4000, keywords="[Number of Frequencies] 99", data="1 0 0"),
            "the limit",
        ),
    ],
)
def test_damage_is_refused_with_its_place(read, content, message):
    with pytest.raises(rs.InputError, match=rf"array\.s2p.*{message}"):
        read(content)


@pytest.mark.parametrize("protocol", [0, 4])
def test_a_pickle_is_not_executed(read, tmp_path, protocol):
    class Payload:
        def __reduce__(self):
            return open, (str(tmp_path / "executed"), "w")

    with pytest.raises(rs.InputError):
        read(pickle.dumps(Payload(), protocol))
    assert not (tmp_path / "executed").exists()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("suffix", ["s{}p", "ts", "csv", "mat", "npz", "h5"])
def test_every_format_round_trips(tmp_path, seed, suffix):
    rng, n_ports = np.random.default_rng(seed), 1 + seed
    shape = (rng.integers(1, 4), n_ports, n_ports)
    s = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    if suffix in ("csv", "mat", "npz", "h5"):
        s[0, -1, 0] = np.nan
    z0_ohm = rng.choice([50.0, 100.0], n_ports if seed % 2 else 1)
    coupling = rs.Coupling(np.cumsum(rng.uniform(1e6, 1e9, shape[0])), s, z0_ohm=z0_ohm)
    path = tmp_path / f"a.{suffix.format(n_ports)}"
    rs.write_coupling(path, coupling)
    again = rs.read_coupling(path)
    np.testing.assert_allclose(again.s, coupling.s, rtol=1e-14)
    np.testing.assert_allclose(again.freq_hz, coupling.freq_hz, rtol=1e-14)
    assert np.array_equal(again.z0_ohm, coupling.z0_ohm)


def test_touchstone_keeps_the_plane_and_refuses_to_write_a_gap_as_zero(tmp_path):
    rs.write_coupling(tmp_path / "a.s1p", rs.Coupling(1e9, [[0.5]], plane="bench"))
    assert rs.read_coupling(tmp_path / "a.s1p").plane == "bench"
    with pytest.raises(rs.InputError, match="not measured"):
        rs.write_coupling(tmp_path / "b.s1p", rs.Coupling(1e9, [[np.nan]]))


@needs_shared
@pytest.mark.parametrize(
    "name", ["mwa_tile_4x4_Xpol.s16p", "aalto_bowtie_slot_5el_cst.s5p", "lwa1_9XA_10YA.s2p"]
)
def test_other_peoples_exports_read_as_scikit_rf_reads_them(name):
    import skrf

    network = skrf.Network()
    network.read_touchstone(str(SHARED / "public" / name))
    coupling = rs.read_coupling(SHARED / "public" / name)
    assert np.array_equal(coupling.s, network.s)
    assert np.array_equal(coupling.z0_ohm, network.z0)
