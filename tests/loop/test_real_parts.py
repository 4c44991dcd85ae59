"""The loop on the benchmark's hardware models, which share no code with it."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pytest
from real_parts import LINE, PANEL, closed_loop, parts
from support import PANEL_RX, example, second_highest_peak_db

import rfsoc_star as rs


@pytest.mark.parametrize(("model", "least_db"), [("both", 52), ("foreign", 48), ("shuffled", 54)])
@pytest.mark.whole
def test_a_deep_null_on_parts_that_reflect_with_no_step_over_saturation(model, least_db):
    loop, hardware = closed_loop(PANEL, parts.MODELS[model])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = loop.converge(160)
    suppression, loss = hardware.score()
    assert suppression > least_db
    assert loss < 3.1
    assert result.closed_loop_db == pytest.approx(suppression, abs=1)
    assert max(hardware.peaks_dbm) < -19
    assert result.highest_dbm == pytest.approx(max(hardware.peaks_dbm), abs=0.1)


def test_the_drive_is_lowered_where_even_the_first_codes_would_saturate():
    spec = replace(LINE, saturation_dbm=-50)
    loop, hardware = closed_loop(spec, parts.Faults(noise=1e-6), parts.BeamformerWithDrive)
    result = loop.converge(80)
    assert spec.element_dbm + 20 * np.log10(np.abs(result.steps[0].fields).max()) > -48
    assert max(hardware.peaks_dbm) < -49
    assert hardware.score()[0] > 50
    assert hardware.backoff_db == result.backoff_db == 0


def test_a_null_that_still_saturates_leaves_the_drive_lowered_and_says_so():
    spec = replace(LINE, saturation_dbm=-80)
    loop, hardware = closed_loop(spec, parts.Faults(noise=1e-8), parts.BeamformerWithDrive)
    result = loop.converge(10)
    assert hardware.backoff_db == result.backoff_db > 10
    assert result.after_dbm.max() < -80
    assert max(hardware.peaks_dbm) < -79


@pytest.mark.whole
def test_a_level_that_cannot_be_kept_is_warned_of_once_and_the_null_is_still_found():
    loop, hardware = closed_loop(replace(LINE, saturation_dbm=-60), parts.Faults())
    with pytest.warns(UserWarning, match="cannot lower its drive") as caught:
        loop.converge(80)
    assert len(caught) == 1
    assert hardware.score()[0] > 50


@pytest.mark.parametrize("max_steps", [2, 5, 8, 20, 60])
@pytest.mark.parametrize("faults", ["nearly ideal", "real"])
@pytest.mark.whole
def test_no_step_limit_ends_on_a_shallower_null_than_the_first(faults, max_steps):
    spec = replace(LINE, theta_deg=20)
    loop, hardware = closed_loop(spec, parts.Faults(noise=0))
    if faults == "nearly ideal":
        hardware.waves = lambda freq_hz=None: 0.99 * spec.quantizer.nominal(*hardware.codes)
    result = loop.converge(max_steps)
    assert len(result.steps) <= max_steps
    assert hardware.score()[0] >= result.open_loop_db - 1e-6


@pytest.mark.whole
def test_a_table_of_states_is_followed_and_its_gaps_are_never_used():
    """A chip whose phase codes run backwards, and which lacks every third one."""
    phase, atten = np.meshgrid(np.arange(64), np.arange(64), indexing="ij")
    weights = np.where(phase % 3 == 1, np.nan, LINE.quantizer.nominal(-phase, atten))
    states = rs.StateTable("1-6", np.tile(weights, (6, 1, 1)))
    loop, hardware = closed_loop(LINE, parts.Faults(), states=states)
    apply = hardware.apply
    hardware.apply = lambda phase, atten: apply(-phase % 64, atten)
    result = loop.converge(80)
    assert hardware.score()[0] > 48
    assert not any((step.phase_codes % 3 == 1).any() for step in result.steps)


@pytest.mark.whole
def test_the_worst_receiver_is_minimised_under_a_sidelobe_limit():
    spec = replace(PANEL, theta_deg=30, phi_deg=180, max_sidelobe_db=-11, objective="peak")
    loop, hardware = closed_loop(spec, parts.Faults())
    result = loop.converge(30)
    first_dbm = spec.element_dbm + 20 * np.log10(np.abs(result.steps[0].fields).max())
    assert result.after_dbm.max() < first_dbm - 10
    waves = rs.Weights(result.weights.ports, hardware.waves())
    assert second_highest_peak_db(example("panel-5x8")[1], waves) < -10.7


@pytest.mark.parametrize(("side", "other"), [("tx", "rx"), ("rx", "tx")])
@pytest.mark.whole
def test_tracking_tells_which_side_drifted(side, other, tmp_path):
    spec = rs.StarSpec(rx=PANEL_RX, tx="4-6,12-14,20-22", max_gain_loss_db=6, saturation_dbm=0)
    loop, hardware = closed_loop(spec, parts.Faults())
    loop.converge(70)
    paths = getattr(hardware, f"{side}_paths")
    turn_deg = np.resize([4.0, -4.0, 0.0], len(paths))
    for reading, _ in enumerate(itertools.islice(loop.track(), 32)):
        paths *= np.exp(1j * np.radians(turn_deg / 20) * (reading < 20))
    rs.write_run(tmp_path / "run.h5", rs.Run(coupling=example("panel-5x8")[0], loop=loop.result()))
    result = rs.read_run(tmp_path / "run.h5").loop
    assert np.std(np.angle(getattr(result, f"{side}_drift"), deg=True) - turn_deg) < 1
    assert np.std(np.angle(getattr(result, f"{other}_drift"), deg=True)) < 1


@pytest.mark.whole
def test_errors_that_slope_across_a_band_are_learned():
    """Without their slopes the loop ends more than 2 dB under what perfect parts would give."""
    spec = replace(PANEL, bandwidth_hz=200e6)
    loop, hardware = closed_loop(spec, parts.Faults(slope=0.3))
    result = loop.converge(400)
    suppression, loss = hardware.score()
    assert suppression > loop.design.suppression_db - 1.5
    assert (loss < 3.1, max(hardware.peaks_dbm) < -19) == (True, True)
    assert result.closed_loop_db == pytest.approx(suppression, abs=0.3)


def test_every_user_keeps_its_gain_on_real_parts():
    geometry = example("line-8")[1]
    users = np.array([geometry.conventional_beam(2.4e9, theta, 0).conj() for theta in (0, 14)])
    spec = replace(LINE, channel=users, max_gain_loss_db=5)
    loop, hardware = closed_loop(spec, parts.Faults())
    result = loop.converge(60)
    losses_db = -20 * np.log10(np.abs(users[:, :6] @ hardware.waves()) / 6)
    assert losses_db.max() < 5.1
    assert result.closed_loop_db > result.open_loop_db + 10


def test_the_true_gain_keeps_its_limit_while_little_is_known_of_it():
    """After a dozen steps the gain is unsure by about 0.1 dB, which the margin must cover."""
    spec = replace(PANEL, tx="1-6,9-14", rx="7,15", max_gain_loss_db=2, saturation_dbm=-25)
    losses_db = []
    for seed in range(24):
        loop, hardware = closed_loop(spec, parts.Faults(), parts_seed=seed)
        loop.converge(12)
        losses_db.append(hardware.score()[1])
    assert np.sum(np.array(losses_db) > 2) <= 1
    assert np.median(losses_db) > 1.5


def test_no_moment_between_two_steps_saturates_a_receiver():
    """On hardware whose RF stays on, the drive must come down before louder codes are latched."""
    spec, levels_dbm = replace(LINE, saturation_dbm=-45), []

    class AlwaysOn(parts.BeamformerWithDrive):
        def apply(self, phase_codes, atten_codes):
            super().apply(phase_codes, atten_codes)
            self.back_off(self.backoff_db)

        def back_off(self, backoff_db):
            super().back_off(backoff_db)
            if hasattr(self, "codes"):
                loudest = np.abs(self._fields(2.4e9)).max()
                levels_dbm.append(spec.element_dbm - backoff_db + 20 * np.log10(loudest))

    result = closed_loop(spec, parts.Faults(noise=1e-6), AlwaysOn)[0].converge(40)
    assert max(np.abs(step.fields).max() for step in result.steps) > 10 ** (-40 / 20)
    assert max(levels_dbm) < -44
