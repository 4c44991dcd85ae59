"""What a resume keeps, and what a fault in the later parts of a campaign leaves."""

from dataclasses import replace

import numpy as np
import pytest
from support import open_twin

import rfsoc_star as rs

pytestmark = pytest.mark.filterwarnings("ignore:.*(mend the cause|only noise|seems dead)")


def stop_at(repeat):
    def between(where):
        if where["repeat"] == repeat:
            raise KeyboardInterrupt

    return between


def interrupted(out, repeat, twin="", **axes):
    with pytest.raises(KeyboardInterrupt):
        rs.measure_coupling(open_twin(twin=twin)[0], out, between=stop_at(repeat), **axes)
    return rs.read_run(out)


def test_the_axes_given_in_python_are_kept_so_the_drive_does_not_rise(tmp_path):
    axes = {"drive_db": [-20, -30], "beams_deg": [(10, 0)], "repeats": 2, "every_s": 500}
    out = tmp_path / "run.h5"
    assert not interrupted(out, 1, **axes).complete
    bench, twin = open_twin()
    data = rs.measure_coupling(bench, out, resume=True).to_xarray()
    assert data.reflection.shape == (2, 2, 1, 1, 8)
    assert not np.isnan(data.s).any()
    assert data.start_s[1] == pytest.approx(500, abs=2)
    assert twin.network.peak_received_dbm.max() < -14


def test_a_finished_run_is_left_as_it_was_calibrated(tmp_path):
    (bench, twin), out = open_twin(), tmp_path / "run.h5"
    rs.write_run(out, rs.calibrate_run(rs.measure_coupling(bench)))
    before, captures = out.read_bytes(), twin.overlay.captures
    assert rs.measure_coupling(bench, out, resume=True).calibration
    assert (out.read_bytes(), twin.overlay.captures) == (before, captures)


def test_repeats_that_an_earlier_release_left_are_gathered_and_finished(tmp_path):
    """It kept each in its own file, and nothing of them in the first."""
    for name in ("run.h5", "run.2.h5"):
        rs.write_run(tmp_path / name, replace(rs.measure_coupling(open_twin()[0]), grids={}))
    run = rs.measure_coupling(open_twin()[0], tmp_path / "run.h5", repeats=3, resume=True)
    assert run.complete
    assert not np.isnan(run.to_xarray().s).any()


def test_an_earlier_nights_file_is_not_taken_for_this_ones(tmp_path):
    old = replace(rs.measure_coupling(open_twin(parts=5)[0]), created="2020-01-01T00:00:00+00:00")
    rs.write_run(tmp_path / "run.3.h5", old)
    interrupted(out := tmp_path / "run.h5", 2, repeats=3, overwrite=True)
    assert rs.measure_coupling(open_twin()[0], out, resume=True).to_xarray().drift_db[2] < -40


def test_earlier_repeats_keep_their_times_and_are_not_waited_for(tmp_path):
    interrupted(out := tmp_path / "run.h5", 3, 'dead = "3"', repeats=4, every_s=3600)
    bench, twin = open_twin(twin='dead = "3"')
    run = rs.measure_coupling(bench, out, resume=True)
    assert run.to_xarray().start_s.values == pytest.approx(3600 * np.arange(4), abs=2)
    assert twin.clock.now_s == pytest.approx(3600, abs=20)


def test_a_bad_later_repeat_leaves_the_run_incomplete(cli):
    bench, twin = open_twin()
    twin.network.fail(range(1, 9), after_s=100)
    assert not rs.measure_coupling(bench, "run.h5", repeats=2, every_s=200).complete
    assert "repeat 2 has bad points" in cli("info run.h5").out
    assert "has bad points in repeat 2" in cli("convert run.h5 run.s8p").err
    assert rs.measure_coupling(open_twin()[0], "run.h5", resume=True).complete


@pytest.mark.parametrize("axes", [{"drive_db": [0, -6]}, {"beams_deg": [(0, 0), (20, 0)]}])
def test_a_source_that_dies_after_the_coupling_is_noticed(axes, tmp_path):
    (bench, twin), out = open_twin(), tmp_path / "run.h5"
    with pytest.warns(UserWarning, match="sweep, port . reads nothing like"):
        run = rs.measure_coupling(
            bench, out, on_saved=lambda _: twin.network.fail(range(1, 9)), **axes
        )
    assert not run.complete
    mended = rs.measure_coupling(open_twin()[0], out, resume=True)
    assert mended.complete
    assert np.abs(mended.scan.reading if mended.scan else mended.to_xarray().s).min() > 1e-3


def test_every_repeat_is_corrected_by_the_first_ones_standards():
    own = np.einsum(
        "rfii->ri", rs.measure_coupling(open_twin()[0], standards=8, repeats=2).to_xarray().s
    )
    assert own[1] == pytest.approx(own[0], abs=0.005)


def test_standards_that_may_still_be_fitted_are_not_forgotten(tmp_path):
    (bench, twin), out = open_twin(), tmp_path / "run.h5"

    def stop_at_the_load(request):
        twin.obey(request)
        if request.what == "load":
            raise KeyboardInterrupt

    bench.parts.operator.ask = stop_at_the_load
    with pytest.raises(KeyboardInterrupt):
        rs.measure_coupling(bench, out, standards=8)
    with pytest.raises(rs.InputError, match="give --standards again"):
        rs.measure_coupling(bench, out, resume=True)


def test_a_sensor_that_fails_leaves_a_gap_and_the_campaign_goes_on(monkeypatch):
    bench, _ = open_twin(twin='[sensor.air]\ndriver = "hwmon"\nfile = "air"\n')
    readings = iter([20.0, np.nan, 22.0])
    monkeypatch.setattr(
        bench.parts.sensors["air"], "read", lambda _: {"temperature_c": next(readings)}
    )
    with pytest.warns(UserWarning, match="sensor air.*left empty"):
        run = rs.measure_coupling(bench, repeats=3)
    assert run.complete
    np.testing.assert_array_equal(run.to_xarray().sensor_air_temperature_c[:, 0], [20, np.nan, 22])


def test_cables_that_are_swapped_in_the_night_are_noticed():
    bench, twin = open_twin()

    def swap(where):
        swapped = (2, 5) * (where["repeat"] == 3)
        twin.network._settings = replace(twin.settings, swapped=swapped)

    with pytest.raises(rs.HardwareError, match="ports 2,5 seem swapped"):
        rs.measure_coupling(bench, repeats=3, between=swap)
