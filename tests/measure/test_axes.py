"""Drive, beams and time as axes, with sensors, and the labelled forms of the result."""

import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import FREQ_HZ, SWEEP, assert_same, db, example, open_twin

import rfsoc_star as rs
from rfsoc_star.connect import connect, read_bench

METER = (
    '[sensor.meter]\ndriver = "keysight-u2000"\naddress = "TCPIP::meter.example::5025::SOCKET"\n'
)


class Oven(rs.Sensor):
    set_to = 20.0

    def __init__(self):
        self.abilities = rs.SensorAbilities(units={"inside": "°C"})

    def read(self, freq_hz):
        return {"inside": Oven.set_to}


def edited(cli, flags, keys):
    cli(f"init --coupling line-8 {flags}")
    text = Path("bench.toml").read_text("utf-8")
    assert "[campaign]" in text
    Path("bench.toml").write_text(text.replace("[campaign]", f"[campaign]\n{keys}"), "utf-8")


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    rs.register_driver("sensor", "oven", Oven, lambda *_: None)
    bench, twin = open_twin(twin=f'drift_deg = 0.3\n[sensor.oven]\ndriver = "oven"\n{METER}')
    out, seen = tmp_path_factory.mktemp("night") / "run.h5", []

    def heat(where):
        seen.append((where, twin.rf_is_on()))
        Oven.set_to = 10.0 * where["repeat"]

    axes = {"drive_db": np.array([0, -10]), "beams_deg": [(0, 0), (30, 0)], "repeats": 3}
    with bench:
        return rs.measure_coupling(bench, out, every_s=600, between=heat, **axes), out, seen


def test_the_run_holds_every_repeat_and_each_also_has_its_file(night):
    run, out, _ = night
    assert_same(run.grids, rs.read_run(out).grids)
    data = rs.read_run(out).to_xarray()
    assert data.s.dims == ("repeat", "drive_db", "freq_hz", "rx_port", "tx_port")
    assert data.start_s.values == pytest.approx([0, 600, 1200], abs=1)
    assert (data.time_s > data.start_s).all()
    for repeat, path in enumerate([out, out.with_name("run.2.h5"), out.with_name("run.3.h5")], 1):
        own = rs.read_run(path).to_xarray("campaign")
        assert np.array_equal(own.s, data.s.sel(repeat=repeat))
    truth = example("line-8")[0].at(FREQ_HZ).s[0, 6, 5]
    assert data.s.sel(rx_port=7, tx_port=6).values == pytest.approx(truth, abs=0.01)
    assert {name: each.attrs["units"] for name, each in data.variables.items()}.items() >= {
        "freq_hz": "Hz", "drive_db": "dB", "theta_deg": "degree", "time_s": "s", "s": "1",
        "sensor_oven_inside": "°C", "beam_sensor_meter_power_dbm": "dBm",
    }.items()  # fmt: skip


def test_the_callback_comes_before_each_point_and_the_sensors_after_it(night):
    run, _, seen = night
    assert not any(rf_is_on for _, rf_is_on in seen)
    assert len(seen) == 3 * (1 + 1 + 2 * 2)
    last = {"repeat": 3, "freq_hz": FREQ_HZ, "drive_db": -10, "beam": 2, "theta_deg": 30}
    assert seen[-1][0] == last | {"phi_deg": 0}
    data = run.to_xarray()
    assert (data.sensor_oven_inside == 10 * data["repeat"]).all()
    fall_db = data.beam_sensor_meter_power_dbm.diff("drive_db")
    assert fall_db.values == pytest.approx(-10, abs=0.3)


def test_the_same_goes_to_pandas_and_scikit_rf(night):
    run = night[0]
    table = run.to_pandas()
    assert len(table) == 3 * 2 * 64
    (row,) = table.query("repeat == 2 and drive_db == -10 and rx_port == 7 and tx_port == 3").iloc
    assert row.s == run.grids["repeats"]["s"].values[1, 1, 0, 6, 2]
    assert row.sensor_oven_inside == 20
    assert set(run.to_pandas("reflection").theta_deg) == {0, 30}
    network = run.to_network()
    assert (network.f.tolist(), network.s[0, 6, 2]) == ([FREQ_HZ], run.coupling.s[0, 6, 2])
    with pytest.raises(rs.InputError, match="no variable z; there are s,"):
        run.to_pandas("z")


def test_the_summary_and_the_report_show_the_axes(night, cli):
    shown = cli(f"info {night[1]}").out
    assert all(each in shown for each in ("at -10 dB", "3 of 3", "10 to 30 °C"))
    assert cli(f"report {night[1]} --out r.html").code == 0
    assert "Each repeat&#x27;s change since the first" in Path("r.html").read_text("utf-8")


def test_a_note_added_to_a_grid_outlasts_a_rewrite(night, tmp_path):
    rs.write_run(path := tmp_path / "run.h5", night[0])
    assert not rs.read_run(path).additions
    with h5py.File(path, "r+") as file:
        file["grids/repeats/weather"] = [1, 2, 3]
    rs.write_run(path, rs.read_run(path), overwrite=True)
    with h5py.File(path) as file:
        assert file["grids/repeats/weather"][()].tolist() == [1, 2, 3]


def test_a_missing_library_is_named(night, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(rs.InputError, match=r"pip install .rfsoc-star\[xarray\]"):
        night[0].to_xarray()


def test_the_api_honours_the_files_repeats_without_a_file():
    bench, _ = open_twin(replace=[*SWEEP, ("# repeats = 12", "repeats = 2")])
    assert rs.measure_coupling(bench).to_xarray().s.shape == (2, 3, 8, 8)


@pytest.mark.parametrize("recipe", ["hybrid", "separate"])
def test_a_drive_sweep_finds_the_planted_compression(recipe, cli):
    edited(cli, f"--recipe {recipe}", "drive_db = [-20, -6, 0]")
    with Path("bench.toml").open("a") as file:
        file.write("compression_db = 0.8\nam_pm_deg = 5\n")
    shown = cli("measure bench.toml --out run.h5 --json").json
    assert shown["gain_db"][2] == pytest.approx(-0.8, abs=0.06)
    assert shown["phase_deg"][2] == pytest.approx(5, abs=0.4)
    assert shown["gain_db"][1] == pytest.approx(-0.2, abs=0.06)


def test_nothing_is_driven_harder_than_the_highest_drive():
    peaks_dbm = []
    for highest_db in (0, -12):
        bench, twin = open_twin(twin="off_isolation_db = 100\n")
        rs.measure_coupling(bench, drive_db=[highest_db, -20], beams_deg=[(0, 0)])
        peaks_dbm.append(twin.network.peak_received_dbm.max())
    assert peaks_dbm[1] == pytest.approx(peaks_dbm[0] - 12, abs=0.2)


def test_beams_on_separate_apertures_give_the_leakage_at_the_receivers(cli):
    edited(cli, "--recipe separate", "beams = [[0, 0], [40, 0]]")
    bench, _ = connect(read_bench("bench.toml"))
    with bench:
        run = rs.measure_coupling(bench)
    coupling, geometry = example("line-8")
    beams = np.array([geometry.conventional_beam(FREQ_HZ, each, 0)[:6] for each in (0, 40)])
    truth = beams @ coupling.at(FREQ_HZ).s[0, 6:, :6].T
    read = run.to_xarray().beam_reading.sel(port=[7, 8]).values[0]
    assert db(read[1] / read[0]) == pytest.approx(db(truth[1] / truth[0]), abs=1.0)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"drive_db": [3]}, "drive_db"),
        ({"drive_db": -3}, "drive_db: write a list"),
        ({"repeats": 0}, "repeats"),
        ({"beams_deg": [10, 20]}, r"\[theta, phi\]"),
    ],
)
def test_a_wrong_axis_is_refused_before_any_rf(given, cause):
    bench, twin = open_twin()
    with pytest.raises(rs.InputError, match=cause):
        rs.measure_coupling(bench, **given)
    assert twin.overlay.captures == 0


def test_a_sensor_that_cannot_be_logged_is_named(cli):
    edited(cli, "", 'sensors = ["metre"]')
    cli("measure bench.toml --dry-run").refused("campaign.sensors: there is no metre")
    bench, _ = open_twin(twin=METER)
    with bench, pytest.warns(UserWarning, match="meter reads RF, so it is logged only with beams"):
        rs.measure_coupling(bench)
