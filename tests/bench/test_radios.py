"""Benches whose reader keeps a channel on the reference, or reads only power."""

from pathlib import Path

import numpy as np
import pytest
from support import FREQ_HZ, example

import rfsoc_star as rs
from rfsoc_star.algorithms.calibration.interference import relative_phases
from rfsoc_star.connect import connect, read_bench

TX = tuple(range(1, 7))


def edit(*pairs):
    text = Path("bench.toml").read_text("utf-8")
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    Path("bench.toml").write_text(text, "utf-8")


def run_and_score(theta_deg=0, **options):
    bench, twin = connect(read_bench("bench.toml"))
    with bench:
        run = rs.run_star(bench, "run.h5", **options)
        waves = twin.true_weights(TX, FREQ_HZ)
    assert not twin.logic.hot_switches
    assert not twin.rf_is_on()
    coupling, geometry = example("line-8")
    h = coupling.at(FREQ_HZ).between("7,8", "1-6")[0]
    plain = geometry.conventional_beam(FREQ_HZ, theta_deg, 0)[:6]
    true_db = 20 * np.log10(np.linalg.norm(h @ plain) / np.linalg.norm(h @ waves))
    return run, true_db, -20 * np.log10(abs(np.vdot(plain, waves)) / 6)


class Own(rs.Reader):
    """In place of the recipe's radio. `gives` is what it makes of the waves."""

    gives, declares = staticmethod(np.asarray), {}

    def __init__(self, **_):
        self.abilities = rs.ReaderAbilities(
            **{"sources": ("TX1",), "receivers": ("RX1", "RX2")} | self.declares
        )

    def tune(self, freq_hz):
        self.freq_hz = freq_hz

    def read(self, drive, receivers):
        waves = np.array(
            [
                sum(w * self.air.transfer(s, c, self.freq_hz) for s, w in drive.items())
                for c in receivers
            ]
        )
        return self.gives(waves + self.air.rng.normal(0, 1e-6, (*waves.shape, 2)) @ [1, 1j])

    def rf_off(self):
        pass


def use_own(gives=np.asarray, **declares):
    kind = type("Own", (Own,), {"gives": staticmethod(gives), "declares": declares})
    rs.register_driver("reader", "own", kind, lambda driver, air: setattr(driver, "air", air))
    edit('"ad9361"', '"own"')


def test_four_powers_give_a_phase_through_a_floor():
    a, b, weights = 0.8j, 0.03 * np.exp(2j), np.array([1, 0.9j, -1.1, 0.1 - 1j])
    together = np.sqrt(np.abs(a + b * weights) ** 2 + 0.2)
    assert relative_phases(np.abs(b), weights, together) == pytest.approx(np.exp(2j) / 1j)


@pytest.mark.whole
@pytest.mark.parametrize("recipe", ["sdr", "power-only"])
def test_a_radio_measures_steers_and_nulls(recipe, cli):
    cli(f"init --recipe {recipe} --theta 15 --max-gain-loss 4 --sweep 2.3GHz:2.5GHz:3")
    assert rs.check_drivers("bench.toml").failed == []
    run, true_db, loss_db = run_and_score(15, max_steps=300)
    assert true_db > 45
    assert run.loop.closed_loop_db == pytest.approx(true_db, abs=2)
    assert loss_db < 4.3
    assert rs.read_run("run.h5").loop.power_only == (recipe == "power-only")
    assert cli("report run.h5 --out run.html").code == 0
    assert cli("apply bench.toml run.h5 --json").json["suppression_db"] > 35
    again = cli("run bench.toml --start run.h5 --out again.h5 --max-steps 40 --json").json
    assert again["closed_loop_db"] > 40


@pytest.mark.whole
def test_detectors_need_only_a_rough_simulation_of_the_array(cli):
    coupling, rng = example("line-8")[0], np.random.default_rng(0)
    rough = coupling.s * np.exp(rs.StateError(0.7, 6).draw(rng, (8, 8)))
    rs.write_coupling("rough.s8p", rs.Coupling(coupling.freq_hz, rough))
    cli("init --recipe power-only --max-gain-loss 4")
    edit('coupling\ncoupling = "line-8"', 'coupling\ncoupling = "rough.s8p"')
    use_own(lambda y: 0.04 * np.abs(y) ** 2 * rng.normal(1, 0.012, y.shape), power_only=True)
    run, true_db, loss_db = run_and_score(max_steps=300)
    assert true_db > 45
    assert run.loop.closed_loop_db == pytest.approx(true_db, abs=2)
    assert loss_db < 4.3


@pytest.mark.whole
@pytest.mark.parametrize("readings", [120, 600], ids=["between pairs", "in the loop"])
def test_a_run_on_powers_resumes(readings, cli):
    count = iter(range(10**6))

    def gives(waves):
        if next(count) == readings:
            raise KeyboardInterrupt
        return np.abs(waves) ** 2

    cli("init --recipe power-only --max-gain-loss 4")
    use_own(gives, power_only=True)
    with pytest.raises(KeyboardInterrupt):
        run_and_score(max_steps=200)
    assert (rs.read_run("run.h5").coupling.plane == "bench") == (readings == 120)
    run, true_db, _ = run_and_score(resume=True)
    assert true_db > 42
    assert len(run.loop.steps) <= 200


@pytest.mark.parametrize("gives", [np.abs, lambda y: 1j * np.abs(y)], ids=["real", "one phase"])
@pytest.mark.parametrize("reference", [True, False])
def test_a_reader_that_hides_its_lack_of_phase_is_found_out(gives, reference, cli):
    cli("init --recipe sdr")
    use_own(gives)
    if not reference:
        edit('RX2 = "ref"', "")
    assert "no phases" in cli("measure bench.toml --out run.h5").err
    assert cli("star run.h5 --rx 7,8").code != 0
    cli("run bench.toml --out loop.h5").refused("power_only", "in pairs")


def test_what_powers_cannot_do_is_refused(cli):
    cli("init --recipe power-only")
    assert cli("measure bench.toml --out run.h5").code == 0
    cli("calibrate run.h5").refused("needs each pair's phase")
    edit('coupling\ncoupling = "line-8"', "coupling")
    cli("run bench.toml --out loop.h5").refused("paths.coupling is missing")
    assert "only the pairs' magnitudes" in cli("measure bench.toml --out sizes.h5").err
    use_own(lambda waves: 20 * np.log10(np.abs(waves)), power_only=True)
    cli("measure bench.toml --out db.h5").refused("not in dB")


def test_a_known_coupling_of_another_array_is_warned_of(cli):
    coupling = example("line-8")[0]
    rs.write_coupling(
        "other.s8p", rs.Coupling(coupling.freq_hz, coupling.s[:, :, [3, 5, 0, 4, 1, 2, 6, 7]])
    )
    cli("init --recipe power-only --rx 3,8")
    edit('coupling\ncoupling = "line-8"', 'coupling\ncoupling = "other.s8p"')
    assert "from paths.coupling" in cli("measure bench.toml --out run.h5").err


def test_receivers_that_drift_apart_cannot_share_a_reference(cli):
    cli("init --recipe sdr")
    use_own(coherent=False, keeps_phase=False)
    cli("check bench.toml").refused('needs exactly one "ref"')


def test_a_lost_reference_or_a_clipped_receiver_is_named(cli):
    cli("init --recipe sdr")
    bench, twin = connect(read_bench("bench.toml"))
    with bench:
        bench.tune(FREQ_HZ)
        bench.apply_alone(6)
        bench.parts.reader._radio._air.transfer = lambda *_: np.zeros(1, complex)
        with pytest.raises(rs.HardwareError, match="RX2 has faded"):
            bench.measure([7])
        assert not twin.rf_is_on()
    edit("rx_gain_db = 10", "rx_gain_db = 50")
    cli("measure bench.toml --out run.h5").refused("clipped")


def test_a_radio_with_two_transmitters_weights_them_against_its_kept_reference(cli):
    Path("bench.toml").write_text(
        '[array]\npositions = "line-8"\nfreq = "2.4GHz"\nrx = "3"\nelement_power = "-20dBm"\n'
        '[reader]\ndriver = "ad9361"\nbackend = "twin"\n[transmit]\nTX1 = 1\nTX2 = 2\n'
        '[receive]\nRX1 = 3\nRX2 = "ref"\n[star]\nmax_gain_loss_db = 20\n'
        '[paths]\ncoupling = "line-8"\n[twin]\ncoupling = "line-8"\n'
    )
    use_own(
        lambda waves: waves * np.exp(2j), sources=("TX1", "TX2"), weights=True, keeps_phase=False
    )
    with rs.open_bench("bench.toml") as bench:
        assert rs.run_star(bench, max_steps=20).loop.closed_loop_db > 45
