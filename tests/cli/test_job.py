"""A run from a bench gives its job to the solvers, as data."""

import re
import shutil
import socket
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, SWEEP, open_twin

import rfsoc_star as rs
from rfsoc_star.bench import registry

QUANTIZER = rs.Quantizer(4, 1.0, 15.0)
JOB = {
    "rx": "1,8", "tx": "2-6", "theta_deg": 12.0, "phi_deg": 180.0, "max_gain_loss_db": 5.0,
    "objective": "peak", "quantizer": QUANTIZER, "element_dbm": 5.0, "saturation_dbm": -62.0,
    "bandwidth_hz": 100e6,
}  # fmt: skip


@pytest.fixture(scope="module")
def measured():
    bench, _ = open_twin(replace=SWEEP, **JOB)
    with bench:
        return rs.measure_coupling(bench), bench.spec


@pytest.fixture
def folder(cli, measured):
    rs.write_run("run.h5", measured[0])
    return cli


def solved(cli, line):
    done = cli(f"{line} --effort 0.1 --out out.h5 --force")
    assert done.code == 0, done.err
    return rs.read_run("out.h5")


def test_each_solver_takes_the_benchs_job(folder, measured):
    spec = measured[1]
    assert rs.read_job("run.h5") == solved(folder, "star run.h5").design.spec == spec
    (beam,) = solved(folder, "codebook run.h5 --theta 3").codebook
    assert beam.spec == replace(spec, theta_deg=3.0)
    (point,) = solved(folder, "tradeoff run.h5 --gain-loss 6").tradeoff
    assert point.spec == replace(spec, max_gain_loss_db=6.0)
    run = solved(folder, "nulls run.h5 --null 60 --rx 1,8")
    weights = run.nulls.weights
    assert (weights.ports, run.nulls.theta_deg, run.nulls.phi_deg) == (spec.tx, 12, 180)
    nominal = QUANTIZER.nominal(weights.phase_codes, weights.atten_codes)
    assert weights.values == pytest.approx(nominal * run.coupling.at(2.4e9).channels[0, 1:6])
    assert solved(folder, "nulls run.h5 --null 60").nulls.weights.ports == (1, 2, 3, 4, 5, 6, 8)


def test_the_flags_that_it_lists_give_the_same_job_on_bare_data(folder, measured):
    listed = re.search("From the run's bench: (.*)", folder("star run.h5 --effort 0.01").err)[1]
    assert "--bandwidth 100MHz" in listed
    rs.write_run("bare.h5", replace(measured[0], bench="", beamformer=None))
    assert solved(folder, f"star bare.h5 {listed}").design.spec == measured[1]


def test_flags_override_it_even_with_their_default_values(folder, measured):
    flags = "--theta 0 --phase-bits 6 --saturation -30dBm --objective total --bandwidth 0"
    changed = {"theta_deg": 0, "saturation_dbm": -30, "objective": "total", "bandwidth_hz": 0}
    wanted = replace(measured[1], quantizer=replace(QUANTIZER, phase_bits=6), **changed)
    assert solved(folder, f"star run.h5 {flags}").design.spec == wanted
    assert solved(folder, "star run.h5 --rx 6").design.tx.ports == (1, 2, 3, 4, 5, 8)


def test_a_setting_that_does_not_fit_the_flags_gives_way(folder):
    np.save("user.npy", np.ones(8, complex))
    assert solved(folder, "star run.h5 --channel user.npy").design.spec.channel
    done = folder("star run.h5 --freq 2.5GHz --effort 0.1")
    assert (done.code, "this is for one frequency" in done.err) == (0, True)


def test_a_power_that_was_measured_counts_over_the_stated_one(folder, measured):
    rs.write_run("sensed.h5", replace(measured[0], levels={"element_dbm": 7.5}))
    assert solved(folder, "star sensed.h5").design.spec.element_dbm == 7.5


def test_an_analysers_run_gives_its_ports_but_no_codes(cli):
    spec = solved(cli, f"star '{ROOT}/tests/data/4b4ae32/analyser.h5'").design.spec
    assert (spec.rx, spec.quantizer, spec.state_error) == ((3, 4), rs.Quantizer(), rs.StateError())


def test_text_that_is_no_bench_file_costs_only_the_job(folder, measured):
    rs.write_run("odd.h5", replace(measured[0], bench="[array"))
    done = folder("star odd.h5 --rx 7,8 --effort 0.05")
    assert (done.code, "its job and its codes are not used" in done.err) == (0, True)
    with pytest.raises(rs.InputError, match="holds no bench file"):
        rs.read_job(replace(measured[0], bench=""))


def test_a_plug_ins_codes_are_known_without_loading_it_or_connecting(cli, monkeypatch):
    for name in ("adar1000.toml", "x-band-10.s10p", "x-band-10.positions.csv"):
        shutil.copy(ROOT / "sim/benches" / name, name)
    with rs.open_bench("adar1000.toml") as bench:
        run, spec, states = rs.measure_coupling(bench, "run.h5"), bench.spec, bench.states
    scanned = rs.read_run(ROOT / "tests/data/4b4ae32/tracked.h5")
    own = re.sub(
        r"(?s)\[beamformer\].*?\[receive", '[beamformer]\ndriver = "x"\n[receive', scanned.bench
    )
    rs.write_run("scanned.h5", replace(scanned, bench=own))
    rs.write_run("older.h5", replace(run, beamformer=None))

    def forbidden(*_):
        pytest.fail("a run must open as data")

    monkeypatch.setattr(registry.Registry, "find", forbidden)
    monkeypatch.setattr(socket.socket, "connect", forbidden)
    design = solved(cli, "star run.h5").design
    assert design.spec == spec
    own_states = states.weights[np.arange(8), design.tx.phase_codes, design.tx.atten_codes]
    assert design.tx.values == pytest.approx(own_states * run.coupling.channels[0, :8])
    for line in ("info run.h5", "calibrate scanned.h5", "convert out.h5 w.h --part weights"):
        assert cli(line).code == 0
    assert "word" not in Path("w.h").read_text()
    assert "does not record the codes" in cli("star older.h5 --effort 0.05").err
