"""Short dipoles, whose far fields have a closed form, written out as each solver would."""

from contextlib import suppress

import numpy as np
import pytest

import rfsoc_star as rs
from rfsoc_star.array.geometry import direction, wavenumber

FREQS_HZ = (2.4e9, 2.5e9)
LINE = rs.Geometry.line(3, 0.06)
ALONG_Y = np.array([0, 1, 0])


def grid(step=45, theta_fastest=False):
    theta, phi = np.meshgrid(np.arange(0, 181, step), np.arange(0, 361, 2 * step), indexing="ij")
    order = "F" if theta_fastest else "C"
    return theta.ravel(order), phi.ravel(order)


def dipole(theta, phi, place_m, freq_hz=FREQS_HZ[0], moment=ALONG_Y):
    """E_θ and E_φ, as columns."""
    phase = np.exp(1j * wavenumber(freq_hz) * direction(theta, phi) @ place_m)
    across = [direction(theta + 90, phi) @ moment, direction(90, phi + 90) @ moment]
    return np.column_stack(across) * phase[:, None]


def rows(*columns):
    return "".join(" ".join(f"{v: .8E}" for v in row) + "\n" for row in np.column_stack(columns))


def ffd(place_m, **antenna):
    blocks = [
        f"Frequency {f:.15e}\n" + rows(dipole(*grid(), place_m, f, **antenna).view(float))
        for f in FREQS_HZ
    ]
    return "0 180 5\n0 360 5\nFrequencies 2\n" + "".join(blocks)


def ffe(*places_m, origin_m=(0.0, 0.01, 0.02)):
    text, angles = "##File Type: Far Field\n##File Format: 8\n** exported\n", grid(45, True)
    for port, place_m in enumerate(places_m):
        for f in FREQS_HZ:
            text += (
                f"\n#Configuration Name: Port{port}\n#Request Name: FarField1\n#Frequency: {f:E}\n"
                f"#Coordinate System: Spherical\n#Origin: {origin_m}\n#No. of Theta Samples: 5\n"
                "#No. of Phi Samples: 5\n#Result Type: Gain\n#No. of Header Lines: 1\n"
                '#  "Theta"  "Phi"  "Re(Etheta)"  "Im(Etheta)"  "Re(Ephi)"  "Im(Ephi)"'
                '  "Gain(Total)"\n'
            ) + rows(*angles, dipole(*angles, place_m - origin_m, f).view(float), np.ones(25))
    return text


def ffs(place_m):
    theta, phi = grid(45, True)
    text = (
        "// CST Farfield Source File\n \n// Version:\n3.0 \n\n// Data Type\nFarfield \n\n"
        "// #Frequencies\n2 \n\n// Position\n0 0 0.03 \n\n// zAxis\n0 0 1 \n\n// xAxis\n1 0 0 \n\n"
        "// Radiated/Accepted/Stimulated Power , Frequency \n"
    ) + "".join(f"1.8 \n1.9 \n2.0 \n{f:e} \n\n" for f in FREQS_HZ)
    for f in FREQS_HZ:
        text += "// >> Total #phi samples, total #theta samples\n5 5\n\n// >> Phi, Theta, ...\n"
        text += rows(phi, theta, 2 * dipole(theta, phi, place_m - [0, 0, 0.03], f).view(float))
    return text


WRITERS = {"ffd": ffd, "ffe": ffe, "ffs": ffs}


def assert_is_the_line(path, freq_hz=FREQS_HZ[1]):
    for k, name in enumerate(("theta", "phi")):
        found = rs.read_patterns(path, polarisation=name, freq_hz=freq_hz)
        true = [dipole(found.theta_deg, found.phi_deg, p, freq_hz)[:, k] for p in LINE.positions_m]
        assert found.fields.shape == (25, 3)
        assert found.fields == pytest.approx(np.transpose(true), abs=1e-6)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_folder_has_a_file_for_each_port(tmp_path, kind):
    for port, place_m in enumerate(LINE.positions_m, 1):
        (tmp_path / f"farfield (f=2.4) [{port}].{kind}").write_text(WRITERS[kind](place_m))
    assert_is_the_line(tmp_path)
    with pytest.raises(rs.InputError, match=r"2\.4 GHz, 2\.5 GHz, so give --freq"):
        rs.read_patterns(tmp_path)
    with pytest.raises(rs.InputError, match=r"not 2\.45 GHz"):
        rs.read_patterns(tmp_path, freq_hz=2.45e9)
    next(tmp_path.glob("*[2][]]*")).unlink()
    with pytest.raises(rs.InputError, match="numbered 2"):
        rs.read_patterns(tmp_path, freq_hz=2.4e9)


def test_port_10_follows_port_9(tmp_path):
    for port in range(1, 12):
        (tmp_path / f"p{port}.ffd").write_text(f"0,0,1\n0,0,1\n{port},0,0,0\n")
    assert rs.read_patterns(tmp_path).fields[0].tolist() == list(range(1, 12))


def test_one_feko_file_holds_every_port(tmp_path):
    (tmp_path / "all.ffe").write_text(ffe(*LINE.positions_m))
    assert_is_the_line(tmp_path / "all.ffe")


def test_an_hfss_index_orders_the_ports_and_moves_their_phases_to_the_origin(tmp_path):
    index = "Source Name  File Name  X  Y  Z\n"
    for name, place_m in zip(("e_2", "e_3", "e_1"), LINE.positions_m, strict=True):
        (tmp_path / f"{name}.ffd").write_text(ffd(np.zeros(3)))
        index += f"A[1,1]patch:1 {name} {rows([place_m])}"
    (tmp_path / "e.txt").write_text(index)
    assert_is_the_line(tmp_path)


@pytest.mark.parametrize(
    ("moment", "name", "opposite"),
    [
        ([1, 0, 0], "x", "y"),
        ([0, 1, 0], "y", "x"),
        ([1, 1, 0], "+45", "-45"),
        ([1, -1j, 0], "rhcp", "lhcp"),  # y peaks a quarter cycle after x
    ],
)
def test_the_default_polarisation_is_the_antennas_own(tmp_path, moment, name, opposite):
    (path := tmp_path / "a.ffd").write_text(ffd(np.zeros(3), moment=np.array(moment)))
    default, own, other = (
        rs.read_patterns(path, polarisation=each, freq_hz=2.4e9) for each in (None, name, opposite)
    )
    assert np.array_equal(default.fields, own.fields)
    assert own.fields[own.theta_deg == 0] == pytest.approx(np.linalg.norm(moment))
    assert other.fields[own.theta_deg == 0] == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("kind", "old", "new", "cause"),
    [
        ("ffd", "Frequencies 2", "Frequencies 1", "more data than the header"),
        ("ffd", "2.400000000000000e+09", "2.4", "in hertz"),
        ("ffe", "Type: Gain", "Type: RCS", "scattered"),
        ("ffe", '"Re(Ephi)"', '"Gain(Phi)"', r"re\(ephi\)"),
        ("ffe", "#Result", "#U-Vector: (0, 1, 0)\n#Result", "rotated"),
        ("ffs", "\nFarfield", "\nMultipoles", "Multipoles"),
        ("ffs", "\n0 0 1", "\n0 1 0", "rotated"),
    ],
)
def test_what_cannot_be_an_embedded_pattern_is_refused(tmp_path, kind, old, new, cause):
    (path := tmp_path / f"a.{kind}").write_text(WRITERS[kind](np.zeros(3)).replace(old, new))
    with pytest.raises(rs.InputError, match=rf"a\.{kind}, line \d+: .*{cause}"):
        rs.read_patterns(path, freq_hz=2.4e9)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_cut_or_damaged_file_is_refused_or_read_right(tmp_path, kind):
    rng, path = np.random.default_rng(0), tmp_path / f"a.{kind}"
    whole = WRITERS[kind](np.array([0.03, 0.02, 0.01]))

    def read(text):
        path.write_text(text)
        return rs.read_patterns(path, polarisation="y", freq_hz=FREQS_HZ[1]).fields

    true, lines = read(whole), whole.splitlines(keepends=True)
    for end in (*rng.integers(len(whole), size=60), *range(len(whole) - 20, len(whole) - 1)):
        with pytest.raises(rs.InputError, match=f"a.{kind}"):
            read(whole[:end])
    for at in rng.integers(len(lines), size=60):
        if "#Origin" in lines[at]:
            continue  # optional, so its loss cannot be seen
        damaged = rng.choice(["", 2 * lines[at], "nan nan nan nan\n", lines[at][:-1] + " 7 x\n"])
        with suppress(rs.InputError):
            assert np.array_equal(read("".join([*lines[:at], damaged, *lines[at + 1 :]])), true)
    for at in rng.integers(len(whole), size=100):
        with suppress(rs.InputError):
            changed = whole[:at] + rng.choice(list("9-.E #\n\0é")) + whole[at + 1 :]
            assert np.isfinite(read(changed)).all()
