"""Calibration by one probe antenna, which is solved as one more dipole of the array."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from dipoles import dipole_coupling, dipole_grid
from support import FREQ_HZ, db, planted_errors, rms_miss

import rfsoc_star as rs
from rfsoc_star.array.probe import ProbeReadings
from rfsoc_star.store.formats.probe import read_probe

GRID, PROBE_M = dipole_grid(3, 4), np.array([0, 0, 1.5])
SOLVED = dipole_coupling(np.vstack([GRID.positions_m, PROBE_M])).s[0]
ARRAY = rs.Coupling(FREQ_HZ, SOLVED[:-1, :-1])
MEASURED, T, R = planted_errors(replace(ARRAY, s=ARRAY.s + 0.1 * np.diag(1j ** np.arange(12))))
ROTATING = np.array(
    [np.where(np.arange(12) == n, 1j ** (k / 2), 1) for n in range(12) for k in range(8)]
)


def probe(weights, coherent, t=T):
    """Every state but code 0 is off by 0.25 dB and 2°, and one port stands 50 dB over the noise."""
    rng, fields = np.random.default_rng(0), SOLVED[-1, :-1] * t
    errors = rs.StateError(0.25, 2).draw(rng, (8, 12)) * (np.arange(8) > 0)[:, None]
    states = np.round(np.angle(weights) * 4 / np.pi).astype(int) % 8
    read = (weights * np.exp(errors[states, np.arange(12)])) @ fields
    read += 0.002 * np.abs(fields).mean() * (rng.normal(size=(len(read), 2)) @ [1, 1j])
    values = read if coherent else np.abs(read) ** 2
    return ProbeReadings(freq_hz=FREQ_HZ, position_m=PROBE_M, weights=weights, values=values)


COHERENT = probe(ProbeReadings.settings(12, True), True)
BY_POWER = probe(ProbeReadings.settings(12, False), False)


@pytest.mark.parametrize(
    ("readings", "limit_deg"), [(COHERENT, 0.6), (BY_POWER, 0.6), (probe(ROTATING, False), 2)]
)
def test_any_phases_are_found_with_no_survey_and_no_reference(readings, limit_deg):
    found = rs.calibrate(MEASURED, GRID, probe=readings)
    assert (found.route, found.cautions) == ("probe", ())
    for estimate, truth in ((found.tx, T), (found.rx, R)):
        assert np.less(rms_miss(estimate, truth), (limit_deg / 6, limit_deg)).all()
    missed_deg, stated_deg = rms_miss(found.tx, T)[1], np.sqrt(np.mean(found.tx_sigma_deg**2))
    assert 0.7 * missed_deg < stated_deg < max(4 * missed_deg, 1)
    radiated = (np.eye(12) - ARRAY.s[0]) @ (T * found.compensation.sum(axis=1))
    assert rms_miss(radiated, np.ones(12))[1] < 1.5 * limit_deg


def test_with_no_coupling_the_neighbours_stay_in_and_the_uncertainty_says_so():
    with pytest.warns(UserWarning, match="includes its neighbours' coupling"):
        found = rs.calibrate(None, GRID, probe=COHERENT)
    assert 2 < rms_miss(found.tx, T)[1] < 1.4 * found.tx_sigma_deg.mean()
    assert np.isnan(found.rx).all()
    assert "not known" in found._repr_html_()


def test_a_probe_checks_another_route():
    assert rs.calibrate(MEASURED, GRID, receive=R, probe=COHERENT).probe_check_deg < 0.6
    bent_cable = np.exp(1j * np.radians(20) * (np.arange(12) == 3))
    with pytest.warns(UserWarning, match="the probe and the paths disagree by 5"):
        rs.calibrate(MEASURED, GRID, receive=R * bent_cable, probe=COHERENT)


@pytest.mark.parametrize("coherent", [True, False])
def test_a_dead_port_is_named_and_spoils_nothing(coherent):
    alive = np.arange(12) != 2
    readings = probe(ProbeReadings.settings(12, coherent), coherent, T * alive)
    found = rs.calibrate(replace(MEASURED, s=MEASURED.s * alive), GRID, probe=readings)
    assert [port for port, fault in enumerate(found.faults, 1) if fault] == [3]
    assert rms_miss(found.tx, T)[1] < 1


def test_readings_that_cannot_work_are_refused():
    def refused(phrase, readings=COHERENT, **changes):
        with pytest.raises(rs.InputError, match=phrase):
            rs.calibrate(MEASURED, GRID, probe=replace(readings, **changes))

    refused("do not fix the phase", probe(np.eye(12), False))
    refused("do not fix the phase", probe(np.ones((3, 12)), True))
    refused("at least 0.25 m", position_m=[0, 0, 0.1])
    refused("not read at 2.4 GHz", freq_hz=2.5e9)
    refused("not in dBm", BY_POWER, values=db(BY_POWER.values))
    refused("read nothing", values=0 * COHERENT.values)
    refused("11 ports, not 12", weights=COHERENT.weights[:, 1:])


def test_a_file_of_powers_calibrates_from_the_command_line(cli):
    rows = ["port,shift_deg,others,power_dbm"]
    for weights, power in zip(BY_POWER.weights, BY_POWER.values[0], strict=True):
        on = np.flatnonzero(weights) + 1
        port = 7 if len(on) > 1 else on[0]
        others = "".join(map(str, on[on != port]))
        rows.append(f"{port},{np.angle(weights[port - 1], deg=True)},{others},{db(power) / 2}")
    Path("probe.csv").write_text("\n".join(rows))
    rs.write_coupling("m.s12p", MEASURED)
    rs.write_positions("xy.csv", GRID)
    line = "calibrate m.s12p --positions xy.csv --probe probe.csv"
    result = cli(f"{line} --probe-at 0,0,1.5 --out run.h5 --json").json
    assert result["route"] == "probe"
    assert rms_miss(rs.read_run("run.h5").coupling.channels[0], T)[1] < 0.6
    cli(line).refused("--probe-at")
    cli(f"{line} --probe-at 0,1.5").refused("3 numbers")
    cli(f"{line} --probe-at 0,0,1.5 --out probe.csv").refused("also an input")


def test_a_file_may_repeat_readings_and_hold_several_frequencies(tmp_path):
    path = tmp_path / "probe.csv"
    path.write_text(
        "freq_hz,port,others,re,im\n2e9,1,,1,2\n1e9,1,,3,4\n1e9,1,,5,6\n1e9,2,all,7,8\n"
        "2e9,2,all,nan,nan\n2e9,3,,,\n"
    )
    read = read_probe(path, 3, PROBE_M, 0)
    assert read.weights.tolist() == [[1, 0, 0], [1, 0, 0], [1, 1, 1]]
    np.testing.assert_equal(read.values, [[3 + 4j, 5 + 6j, 7 + 8j], [1 + 2j, np.nan, np.nan]])
    path.write_text("port,phase,power_dbm\n1,90,-30\n")
    with pytest.raises(rs.InputError, match="has a column phase"):
        read_probe(path, 3, PROBE_M, 1e9)
