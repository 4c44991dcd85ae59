import subprocess
import sys

import numpy as np
import pytest
from support import FREQ_HZ, bench_text, open_lab, open_twin

import rfsoc_star as rs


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
