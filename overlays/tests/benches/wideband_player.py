import cocotb
import numpy as np
from wires import as_bus, clock_in, from_bus, random_samples, start_clock

from rfsoc_star.twin.rfsoc.wideband.arithmetic import pack, weigh


@cocotb.test()
async def both_streams_are_exact_under_back_pressure_weight_changes_and_resets(dut):
    rng, saturated = np.random.default_rng(0), 0
    start_clock(dut)
    for period, readiness in ((2, 1.0), (5, 0.5), (16, 0.8), (3, 0.2)):
        waves = random_samples(rng, 2, period * 4)
        await clock_in(dut, reset=1, period=period, commit=0, mute=0, tready=0)
        for dac, address in np.ndindex(2, period * 4):
            word = pack(waves[dac, address])
            await clock_in(dut, write=1 << dac, write_address=address, write_data=word)
        assert (int(dut.tvalid.value), int(dut.tdata.value)) == (0, 0)

        weights, advances, beats = np.zeros((2, 2), int), [], [0, 0]
        for _ in range(400):
            offered, commit, mute = random_samples(rng, 2), rng.random() < 0.1, rng.random() < 0.1
            ready = as_bus(np.packbits(rng.random(2) < readiness, bitorder="little"), "u1")
            await clock_in(
                dut,
                reset=0,
                write=0,
                next_weights=as_bus(offered),
                commit=commit,
                mute=mute,
                tready=ready,
            )
            valid, data = int(dut.tvalid.value), dut.tdata
            for dac in (dac for dac in range(2) if valid >> dac & 1):
                # A beat is read on one advance, multiplied on the next and muted on the third.
                beat = beats[dac]
                samples = waves[dac].reshape(period, 4, 2)[beat % period]
                expected = weigh(samples, advances[beat + 1][0][dac]) * (not advances[beat + 2][1])
                assert from_bus(data).reshape(2, 4, 2)[dac].tolist() == expected.tolist()
                saturated += (expected == 32767).sum()
                beats[dac] += ready >> dac & 1
            advancing = not valid & ~ready
            assert int(dut.wrap.value) == (advancing and valid > 0 and beats[0] % period == 1)
            if advancing:
                advances.append((weights, mute))
            weights = offered if commit else weights
            assert abs(beats[0] - beats[1]) <= 1
        assert min(beats) > 30
    assert saturated > 20


@cocotb.test()
async def one_clock_of_reset_silences_both_dacs_though_they_are_not_ready(dut):
    start_clock(dut)
    await clock_in(dut, reset=1, period=2, mute=0, tready=3, commit=1, next_weights=2**64 // 5)
    for address in range(8):
        await clock_in(dut, reset=0, write=3, write_address=address, write_data=1000)
    for _ in range(5):
        await clock_in(dut, write=0)
    await clock_in(dut, reset=1, tready=0)
    assert int(dut.tdata.value) != 0
    await clock_in(dut)
    assert int(dut.tdata.value) == 0
