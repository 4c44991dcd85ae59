"""The board's drivers through the real `pynq` package. Run with `make test-pynq`.

It has an environment of its own, because pynq 3 holds NumPy below 2.
"""

import os
import runpy
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pynq
import pytest
from support import FREQ_HZ, SWEEP, db, open_twin, true_bench_plane

import rfsoc_star as rs
from rfsoc_star.acceptance.evidence import environment
from rfsoc_star.acceptance.runner import Findings, run_checks

fake = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("fake_memory.py"))))


@pytest.fixture
def open_on_pynq(monkeypatch):
    device = fake.Device()
    monkeypatch.setattr(pynq.Device, "_active_device", device, raising=False)

    def open_bench(**keys):
        bench, twin = open_twin(**keys)
        wideband = twin.vendor.wideband and replace(
            twin.vendor.wideband,
            Overlay=partial(fake.wideband_overlay, twin.vendor.wideband, device),
            MMIO=pynq.MMIO,
        )
        bench.parts.board.vendor = replace(
            twin.vendor,
            BaseOverlay=lambda _: fake.BaseOverlay(twin.overlay, device),
            allocate=pynq.allocate,
            wideband=wideband,
        )
        bench.restart()
        assert device.targets
        return bench, twin

    return open_bench


@pytest.mark.parametrize("overlay", ["base", "wideband"])
def test_a_bench_passes_its_checks_and_measures_a_sweep(open_on_pynq, overlay):
    bench, twin = open_on_pynq(overlay=overlay, replace=SWEEP)
    with bench:
        assert Findings(run_checks(bench)).failed == []
        measured = rs.measure_coupling(bench).campaign.coupling
    truth = np.array([true_bench_plane(bench, twin, freq_hz) for freq_hz in measured.freq_hz])
    assert db(np.abs(measured.s - truth).max() / np.abs(truth).max()) < -55
    assert not twin.rf_is_on()


@pytest.mark.parametrize(
    ("fault", "value", "message"),
    [
        ("error", fake.INTERNAL_ERROR, "reports an error"),
        ("error", fake.SLAVE_ERROR, "reports an error"),
        ("error", fake.DECODE_ERROR, "reports an error"),
        ("loses", 4096, "delivered 8192 bytes of 16384"),
        ("deliver", lambda samples: None, "delivered nothing"),
    ],
)
def test_a_dma_fault_is_named_with_rf_off_and_reopening_clears_it(
    open_on_pynq, fault, value, message
):
    bench, twin = open_on_pynq()
    with bench:
        bench.tune(FREQ_HZ)
        setattr(twin.overlay.adcs["ADC_B"].axi_dma_imag.recvchannel, fault, value)
        with pytest.raises(rs.HardwareError, match=f"DMA of ADC_B {message}"):
            bench.check_reference()
        assert not twin.rf_is_on()
        bench.restart()
        bench.tune(FREQ_HZ)


def test_a_stopped_dac_is_shut_down_and_not_written_to(open_on_pynq):
    bench, twin = open_on_pynq()
    bench.tune(FREQ_HZ)
    with bench, pytest.raises(rs.HardwareError, match="PLL of DAC_A"), bench.transmitting():
        twin.overlay.dacs["DAC_A"].dac_tile.lose_lock()
    assert not twin.rf_is_on()


def test_plain_sudo_is_told_of_xilinx_xrt():
    script = """if True:
        import pynq
        from rfsoc_star.drivers.rfsoc.vendor import vendor_call
        with vendor_call("loading"):
            pynq.Overlay("base.bit")
    """
    bare = {name: value for name, value in os.environ.items() if name != "XILINX_XRT"}
    done = subprocess.run([sys.executable, "-c", script], env=bare, capture_output=True, text=True)
    assert "No Devices Found. XILINX_XRT is not set" in done.stderr.splitlines()[-1]


def test_the_checks_file_has_pynqs_version():
    assert environment()["packages"]["pynq"] == pynq.__version__
