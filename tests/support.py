"""Arrays, benches and independent judges that several test files share."""

import json
from dataclasses import is_dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import rfsoc_star as rs
from rfsoc_star.bench.file.parse import parse_bench
from rfsoc_star.bench.recipes.book import bench_template
from rfsoc_star.bench.recipes.layout import Layout
from rfsoc_star.connect import connect

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference data is not here")

LAB = ROOT / "sim/benches/lab.toml"
SWEEP = [("# start", "start"), ("# stop", "stop"), ("# points = 11", "points = 3")]
PANEL_RX = (7, 8, 15, 16, 23, 24, 31, 32, 39, 40)
FREQ_HZ = 2.4e9
WAVELENGTH_M = 299_792_458 / FREQ_HZ


@cache
def example(name):
    return rs.read_coupling(name), rs.read_positions(name)


def index(ports):
    return np.array(ports) - 1


def db(amplitude):
    return 20 * np.log10(np.abs(amplitude))


def made_up_array(geometry, seed=0):
    """Reciprocal coupling that falls with distance, with some scatter."""
    rng = np.random.default_rng(seed)
    points, count = geometry.positions_m, geometry.n_ports
    phase = 2 * np.pi / WAVELENGTH_M * np.linalg.norm(points[:, None] - points, axis=2)
    s = 0.5 * np.exp(-1j * phase) / (phase + 2 * np.eye(count))
    scatter = 1 + 0.1 * (rng.normal(size=s.shape) + 1j * rng.normal(size=s.shape))
    return rs.Coupling(FREQ_HZ, s * (scatter + scatter.T) / 2)


def judge(coupling, geometry, weights, rx, theta_deg=0, phi_deg=0, freq_hz=FREQ_HZ, band=False):
    """(suppression, gain loss) in dB, straight from their definitions."""
    theta, phi = np.radians([theta_deg, phi_deg])
    look = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    tx = index(weights.ports)
    w0 = np.exp(-2j * np.pi * freq_hz / 299_792_458 * geometry.positions_m[tx] @ look)
    s = coupling.s if band else coupling.s[[np.argmin(np.abs(coupling.freq_hz - freq_hz))]]
    h = s[:, index(rx)][:, :, tx]
    suppression = db(np.linalg.norm(h @ w0) / np.linalg.norm(h @ weights.values))
    return suppression, -db(np.vdot(w0, weights.values) / len(tx))


def second_highest_peak_db(geometry, weights, freq_hz=FREQ_HZ, count=601):
    """By brute force on a fine u-v grid."""
    from scipy.ndimage import maximum_filter

    x, y, _ = 2 * np.pi * freq_hz / 299_792_458 * geometry.positions_m[index(weights.ports)].T
    u = np.linspace(-1, 1, count)
    field = np.abs((np.exp(1j * np.outer(u, x)) * weights.values) @ np.exp(1j * np.outer(y, u)))
    field[np.hypot(*np.meshgrid(u, u)) > 1] = 0
    peaks = np.sort(field[(field == maximum_filter(field, 3)) & (field > 0)])
    return db(peaks[-2] / peaks[-1])


def bench_text(
    name="line-8",
    *,
    twin="",
    replace=(),
    direct=False,
    overlay="base",
    seed=0,
    real_parts=False,
    turntable=None,
    **spec,
):
    spec = rs.StarSpec(
        **{"rx": PANEL_RX if name == "panel-5x8" else "7,8", "freq_hz": FREQ_HZ} | spec
    )
    n_ports = example(name)[1].n_ports
    layout = Layout(
        n_ports=n_ports,
        positions=name,
        coupling=name,
        spec=spec,
        recipe="direct" if direct else "hybrid",
        overlay=overlay,
        seed=seed,
        parts="data-sheet" if real_parts else "matched",
        turntable=turntable,
        probe_m=(0, 0, 4) if turntable else None,
    )
    text = bench_template(layout) + twin
    for old, new in replace:
        assert old in text
        text = text.replace(old, new)
    return text


def open_twin(*args, parts=None, **kwargs):
    """(bench, twin) for `bench_text`'s arguments. `parts` is a seed that the file does not show."""
    return connect(parse_bench(bench_text(*args, **kwargs), Path("bench.toml")), parts)


def open_lab(*changes, vna=False):
    """(bench, twin) with an instrument of each kind, after these (old, new) changes to its file."""
    text = LAB.read_text("utf-8")
    for old, new in (*changes, ("[board]", '[board]\nmeasure_with = "vna"' if vna else "[board]")):
        assert old in text
        text = text.replace(old, new, 1)
    return connect(parse_bench(text, LAB))


def true_bench_plane(bench, twin, freq_hz=FREQ_HZ):
    return twin.network.bench_plane(freq_hz, bench.wiring.receiver_of)


def true_score(twin, name, rx, **beam):
    """`judge` on what the twin really has on its antenna ports."""
    tx = twin.config.spec.tx
    return judge(*example(name), rs.Weights(tx, twin.true_weights(tx, FREQ_HZ)), rx, **beam)


class Outcome:
    def __init__(self, code, out, err):
        self.code, self.out, self.err = code, out, err

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    def refused(self, *phrases):
        assert self.code != 0
        assert "Traceback" not in self.err
        assert "unexpected" not in self.err
        for phrase in phrases:
            assert phrase in self.err


def planted_errors(coupling, seed=0, gain_db=1.15, phase_deg=180, noise_db=-70):
    """(coupling read as r·S·t with noise, t, r)."""
    rng, point = np.random.default_rng(seed), coupling.at(coupling.centre_hz)
    shape = (2, point.n_ports)
    t, r = 10 ** (gain_db * rng.uniform(-1, 1, shape) / 20)
    t, r = [t, r] * np.exp(1j * np.radians(phase_deg) * rng.uniform(-1, 1, shape))
    noise = (rng.normal(size=point.s.shape) + 1j * rng.normal(size=point.s.shape)) / 2**0.5
    return (
        rs.Coupling(point.freq_hz, r[:, None] * point.s * t + 10 ** (noise_db / 20) * noise),
        t,
        r,
    )


def rms_miss(found, truth):
    """(dB, degrees) rms, once the common factor is taken out. NaN entries are passed over."""
    ratio = (found / truth)[~np.isnan(found)]
    ratio = ratio / ratio.mean()
    return np.std(db(ratio)), np.std(np.angle(ratio, deg=True))


def shared_array(name):
    coupling = rs.read_coupling(next((SHARED / "arrays").glob(f"{name}.s*p")))
    return coupling, rs.read_positions(SHARED / f"arrays/{name}.positions.csv")


def assert_same(first, second):
    if is_dataclass(first):
        first, second = vars(first), vars(second)
    if isinstance(first, dict):
        assert first.keys() == second.keys()
        first, second = tuple(first.values()), tuple(second[key] for key in first)
    if isinstance(first, tuple):
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    elif first is None or isinstance(first, str | bytes):
        assert first == second
    else:
        np.testing.assert_allclose(first, second, rtol=2e-7)
