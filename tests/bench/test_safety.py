import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import FREQ_HZ, bench_text, open_lab, open_twin

import rfsoc_star as rs
from rfsoc_star.drivers.rfsoc.stock import StockBoard


@pytest.mark.parametrize(
    ("change", "who"),
    [
        (("receive_loss_db = 12", "receive_loss_db = 3"), "one element could put 7.0 dBm"),
        (("reference_loss_db = 6", "reference_loss_db = -10"), "the reference path"),
    ],
)
def test_a_bench_that_could_overdrive_an_adc_does_not_open(change, who):
    with pytest.raises(rs.InputError, match=rf"{who}.*safety\.adc_limit"):
        open_twin(replace=[change])


def test_weights_that_could_overdrive_are_refused_and_weaker_ones_are_not():
    bench, twin = open_twin(replace=[("receive_loss_db = 12", "receive_loss_db = 10")])
    bench.tune(FREQ_HZ)
    captures, zeros = twin.overlay.captures, np.zeros(6, int)
    with pytest.raises(rs.InputError, match=r"6 elements could put 3.0 dBm.*Add 2.0 dB"):
        bench.apply("1-6", zeros, zeros)
    assert twin.overlay.captures == captures
    assert not twin.logic.codes["enable"].any()
    bench.apply("1-6", zeros, zeros + 4)
    assert twin.logic.codes["enable"].sum() == 6


def test_a_strong_generator_is_never_switched_on():
    bench, twin = open_lab(
        ('rs-generator"', 'rs-generator"\npower = "20dBm"'), ("keysight-u2000", "keysight-x-series")
    )
    with bench, pytest.raises(rs.InputError, match=r"generator could put 8\.0 dBm"):
        rs.measure_coupling(bench)
    assert ("power",) not in twin.servers["generator"].responder.values


def test_one_process_owns_a_bench(tmp_path):
    path = tmp_path / "bench.toml"
    path.write_text(bench_text())
    other = [sys.executable, "-m", "rfsoc_star", "measure", path, "--out", tmp_path / "run.h5"]
    with rs.open_bench(path):
        refused = subprocess.run(other, capture_output=True, text=True)
        with pytest.raises(rs.HardwareError, match="already open in this process"):
            rs.open_bench(path)
    assert refused.returncode == 1
    assert "already open in process" in refused.stderr
    rs.open_bench(path).close()


@pytest.mark.parametrize("line", ["measure bench.toml --out run.h5", "apply bench.toml w.csv"])
@pytest.mark.parametrize("first", [rs.HardwareError("no samples"), KeyboardInterrupt()])
@pytest.mark.parametrize("stuck", [rs.HardwareError("no answer"), OSError("no answer"), None])
def test_the_final_error_says_that_rf_may_be_on_only_when_it_may(
    line, first, stuck, cli, monkeypatch
):
    Path("bench.toml").write_text(bench_text())
    rs.write_weights("w.csv", rs.Weights("1-6", np.ones(6)))
    mute = StockBoard._mute

    def no_longer_mute(board):
        if stuck:
            raise stuck
        return mute(board)

    def fail(*_):
        monkeypatch.setattr(StockBoard, "_mute", no_longer_mute)
        raise first

    monkeypatch.setattr(StockBoard, "capture", fail)
    done = cli(line)
    final = done.err.splitlines()[-1]
    assert (done.code != 0, final.startswith("Error: ")) == (True, True)
    assert final.count("RF may still be on") == bool(stuck)


@pytest.mark.parametrize("kind", ["base", "wideband", "analyser"])
def test_a_reader_turns_rf_off_by_itself_when_its_reading_fails(kind, monkeypatch):
    """The bench does so again, which would hide a driver that does not."""

    def fail(*_):
        was_on.append(twin.rf_is_on())
        raise rs.HardwareError("no samples")

    (bench, twin), was_on = (
        open_lab(vna=True) if kind == "analyser" else open_twin(overlay=kind),
        [],
    )
    with bench:
        bench.tune(FREQ_HZ)
        reader = bench.parts.reader
        monkeypatch.setattr(reader, "_sweep" if kind == "analyser" else "_prepare", fail)
        with pytest.raises(rs.HardwareError, match="no samples"):
            reader.read({reader.abilities.sources[0]: 1}, reader.abilities.receivers[:1])
        assert (was_on, twin.rf_is_on()) == ([True], False)


def test_rf_that_a_later_command_did_turn_off_is_not_said_to_be_on(monkeypatch):
    bench, twin = open_twin()
    with monkeypatch.context() as patch:
        patch.setattr(StockBoard, "_mute", lambda _: 1 / 0)
        with pytest.raises(rs.HardwareError, match="RF may still be on"):
            bench.rf_off()
    bench.close()
    assert not twin.rf_is_on()
