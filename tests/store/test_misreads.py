"""Files that parse, but do not hold what they seem to."""

import warnings

import numpy as np
import pytest
import skrf
from scipy.io import savemat
from support import db, example

import rfsoc_star as rs
from rfsoc_star.store.formats.touchstone import renormalised

FREQ_HZ = example("line-8")[0].freq_hz[:4]
S = example("line-8")[0].s[:4, :3, :3]
DEGREES = np.angle(S, deg=True)
Z = 50 * (np.eye(3) + S) @ np.linalg.inv(np.eye(3) - S)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def touchstone(tmp_path):
    def read(header, first=S.real, second=S.imag, axis=FREQ_HZ):
        pairs = np.stack([first, second], -1).reshape(len(axis), -1)
        np.savetxt(tmp_path / "a.s3p", np.c_[axis, pairs], header=header, comments="")
        return rs.read_coupling(tmp_path / "a.s3p")

    return read


@pytest.fixture
def matlab(tmp_path):
    def read(**variables):
        savemat(tmp_path / "a.mat", {"f": FREQ_HZ} | variables)
        return rs.read_coupling(tmp_path / "a.mat")

    return read


@pytest.mark.parametrize("filler", [0, 1e-5, 1e-10j, 1e-15 + 1e-15j, 2.2e-16, 10 ** (-999 / 20)])
@pytest.mark.parametrize("points", [1, 4])
@pytest.mark.parametrize("suffix", ["s3p", "csv", "mat"])
def test_any_filler_in_any_format_is_unmeasured(tmp_path, filler, points, suffix):
    s = S[:points].copy()
    s[:, 2, 0] = s[:, 1, 1] = filler
    rs.write_coupling(tmp_path / f"a.{suffix}", rs.Coupling(FREQ_HZ[:points], s))
    with pytest.warns(UserWarning, match="pairs 2→2, 1→3"):
        assert (rs.read_coupling(tmp_path / f"a.{suffix}").mask == (s != filler)).all()


def test_a_pair_filled_over_part_of_the_band(matlab):
    s = S.copy()
    s[2:, 0, 1] = 0
    with pytest.warns(UserWarning, match="2 entries"):
        assert matlab(s=s).mask[:, 0, 1].tolist() == [True, True, False, False]


@pytest.mark.parametrize("level", [1e-5, 1e-12])
def test_coupling_that_is_merely_faint_is_kept(matlab, level):
    s = S.copy()
    s[:, 2, 0] *= level
    assert np.array_equal(matlab(s=s).s, s)


@pytest.mark.parametrize("scale", [1e-12, 1e-6, 1, 60, 3e4])
@pytest.mark.parametrize("name", ["s", "H", "Ymat"])
def test_a_radios_raw_readings_are_read_as_they_are(matlab, tmp_path, scale, name):
    rng = np.random.default_rng(0)
    raw = scale * (-np.abs(rng.normal(size=S.shape)) + 1j * rng.normal(size=S.shape))
    assert np.array_equal(matlab(**{name: raw}).s, raw)
    np.save(tmp_path / "a.npy", raw[0])
    assert np.array_equal(rs.read_coupling(tmp_path / "a.npy", freq_hz=1e9).s, raw[:1])


@pytest.mark.parametrize(
    ("form", "first", "second", "cause"),
    [
        ("MA", db(S), DEGREES, "look like decibels"),
        ("RI", db(S), DEGREES, "look like decibels"),
        ("RI", abs(S), DEGREES, "look like linear magnitudes"),
        ("DB", abs(S), DEGREES, "look like linear magnitudes"),
        ("MA", S.real, S.imag, "look like real and imaginary"),
        ("DB", S.real, S.imag, "look like real and imaginary"),
        ("DB", db(S), 0 * DEGREES, "without phase"),
        ("RI", abs(S), 0 * DEGREES, "without phase"),
        ("RI", db(S), 0 * DEGREES, "in dB with no phase"),
    ],
)
def test_numbers_that_belie_their_header(touchstone, form, first, second, cause):
    with pytest.raises(rs.InputError, match=rf"a\.s3p.*{cause}"):
        touchstone(f"# Hz S {form} R 50", first, second)


@pytest.mark.parametrize(
    ("form", "first", "second", "cause"),
    [
        ("MA", abs(S), np.angle(S), "not radians"),
        ("MA", -db(S), DEGREES, "loss in dB"),
        ("RI", S.real, 0 * DEGREES, "imaginary parts lost"),
    ],
)
def test_numbers_that_are_only_unlikely_draw_a_warning(touchstone, form, first, second, cause):
    with pytest.warns(UserWarning, match=cause):
        touchstone(f"# Hz S {form} R 50", first, second)


@pytest.mark.parametrize(
    ("header", "axis"),
    [
        ("# S RI R 50", [0, 1, 2, 3]),
        ("# Hz S RI R 50", [0, 0.1, 0.2, 0.3]),
        ("# Hz S RI R 50", [0.1, 0.2, 0.3, 0.4]),
        ("# ms S RI R 50", [1, 2, 3, 4]),
        ("# s S RI R 50", [1, 2, 3, 4]),
        ("! Sweep type: CW Time\n# GHz S RI R 50", [0, 1, 2, 3]),
        ("# GHz S RI R 50", [2.4] * 4),
        ("# GHz S RI R 50", [-20, -10, 0, 10]),
    ],
)
def test_a_sweep_over_time_or_power(touchstone, header, axis):
    with pytest.raises(rs.InputError, match=r"a\.s3p, line \d.*time or power"):
        touchstone(header, axis=axis)


def test_a_frequency_sweep_may_start_at_dc_and_state_its_sweep_time(touchstone):
    found = touchstone("! Sweep time (s): 0.1\n# GHz S RI R 50", axis=[0, 1, 2, 3])
    assert found.freq_hz[-1] == 3e9


@pytest.mark.parametrize(
    "order", [[0, 1, 1, 2, 2, 3], [3, 2, 1, 0], [2, 3, 0, 1], [0, 1, 2, 1, 2, 3]]
)
def test_segments_in_any_order(touchstone, matlab, order):
    warnings.filterwarnings("ignore", ".*segments were put in order")
    found = touchstone("# Hz S RI R 50", S.real[order], S.imag[order], FREQ_HZ[order])
    for each in (found, matlab(s=S[order], f=FREQ_HZ[order])):
        assert each.s == pytest.approx(S)
        assert np.array_equal(each.freq_hz, FREQ_HZ)


def test_two_designs_in_one_file_are_not_averaged(touchstone):
    with pytest.raises(rs.InputError, match=r"line 4: .*readings at one frequency differ"):
        touchstone("# GHz S RI R 50", axis=[1, 2, 1, 2])


@pytest.mark.parametrize(
    "variables", [{"Z": Z}, {"Zmat": 1.5 * Z, "Z0": 75}, {"Y": np.linalg.inv(Z)}, {"S": S, "Z": -Z}]
)
def test_impedances_and_admittances_by_their_names(matlab, variables):
    assert matlab(**variables).s == pytest.approx(S)


def test_impedances_under_another_name_draw_a_warning(matlab):
    with pytest.warns(UserWarning, match="looks like impedances"):
        matlab(data=Z)


def waves_of(z0_ohm, definition):
    """S from Z, by each definition's own formula."""
    reference, resistance = np.diag(z0_ohm), z0_ohm.real
    scale = {
        "traveling": 1 / np.sqrt(z0_ohm),
        "power": 1 / np.sqrt(resistance),
        "pseudo": np.sqrt(resistance) / abs(z0_ohm),
    }[definition]
    reflected = reference.conj() if definition == "power" else reference
    return scale[:, None] * ((Z - reflected) @ np.linalg.inv(Z + reference)) / scale


@pytest.mark.parametrize("definition", ["traveling", "power", "pseudo"])
def test_complex_port_impedances_renormalise_to_the_same_antennas(cli, tmp_path, definition):
    z0_ohm = np.array([40 + 15j, 60 - 20j, 55 + 5j])
    lines = [] if definition == "traveling" else [f"! S-parameter uses the {definition} definition"]
    lines.append("# Hz S RI")
    for freq_hz, s in zip(FREQ_HZ, waves_of(z0_ohm, definition), strict=True):
        lines.append(" ".join(map(str, [freq_hz, *s.ravel().view(float)])))
        lines.append("! Port Impedance " + " ".join(map(str, z0_ohm.view(float))))
    (tmp_path / "a.s3p").write_text("\n".join([*lines, ""]))
    for step in ("a.s3p a.mat", "a.mat a.h5", "a.h5 b.s3p --z0 50"):
        assert cli(f"convert {step}").code == 0
    assert rs.read_coupling("b.s3p").s == pytest.approx(S)


@pytest.mark.parametrize("text", ["(40+15j)", "40+15i"])
def test_a_complex_reference_in_the_option_line(touchstone, text):
    s = waves_of(np.full(3, 40 + 15j), "power")
    found = touchstone(f"# Hz S RI R {text}", s.real, s.imag)
    assert renormalised(found, 50).s == pytest.approx(S)


def test_a_network_is_taken_for_a_coupling(tmp_path):
    z0_ohm = np.full(3, 40 + 15j)
    network = skrf.Network(
        f=FREQ_HZ, f_unit="Hz", s=waves_of(z0_ohm, "pseudo"), z0=z0_ohm, s_def="pseudo"
    )
    rs.write_coupling(tmp_path / "a.npz", network)
    run = rs.Run(coupling=network)
    taken = rs.read_coupling(network), rs.read_coupling(tmp_path / "a.npz"), run.coupling
    network.s[:, 0, 2] = 0
    for coupling in taken:
        assert renormalised(coupling, 50).s == pytest.approx(S)
    with pytest.warns(UserWarning, match="3→1"):
        assert not rs.read_coupling(network).mask[:, 0, 2].any()
    with pytest.raises(rs.InputError, match=r"a Coupling or a skrf\.Network, not ndarray"):
        rs.Run(coupling=S)
