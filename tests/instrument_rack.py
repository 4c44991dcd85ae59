"""One real driver on one of the twin's instruments, with no bench round them."""

from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from rfsoc_star.drivers.visa import instruments
from rfsoc_star.drivers.visa.models import MODELS
from rfsoc_star.drivers.visa.settings import InstrumentSettings
from rfsoc_star.drivers.visa.vna import vna_reader
from rfsoc_star.twin.scpi.responders import responder_for
from rfsoc_star.twin.scpi.server import Server

_DRIVERS = {
    "analyser": instruments.SpectrumAnalyser,
    "generator": instruments.Generator,
    "sensor": instruments.PowerSensor,
    "switch": instruments.SwitchBox,
}


def planted(to, source, freq_hz):
    """Differs for every pair of ports, each way, and at every frequency."""
    return (to + 1j * source) / 100 * np.exp(-2j * np.pi * np.asarray(freq_hz) * 1e-9)


class PlantedProbes:
    """A noiseless network, a −20 dBm tone at 2.4 GHz while `tone_is_on`, and switches."""

    band_hz = (2e9, 3e9)  # so the user's calibration runs from 1 to 4.5 GHz

    def __init__(self):
        self.clock = SimpleNamespace(sleep=lambda seconds: None)
        self.tone_is_on, self.injected, self.positions, self.stuck = False, [], {}, False

    def transfer(self, source, receiver, freq_hz, level=1.0):
        return planted(int(receiver[1:]), int(source[1:]), freq_hz)

    def residual_tracking(self):
        return 1

    def noise(self, rms, count):
        return np.full(count, 1e-12j)

    def tones(self, instrument, returning):
        return [(2.4e9, 0.01)] * self.tone_is_on

    def inject(self, instrument, tone):
        self.injected += [tone] if tone else []

    def throw(self, instrument, channel, index):
        if not self.stuck:
            self.positions[channel] = index
        return True

    def thrown(self, instrument, channel):
        return self.positions.get(channel, -1)


def stand_in(model, **keys):
    """(driver, stand-in), not yet joined. `keys` are a reader's, or else the settings' fields."""
    address = "TCPIP::unit.example::5025::SOCKET"
    if MODELS[model].job == "vna":
        driver = vna_reader(model, address=address, **keys)
    else:
        settings = InstrumentSettings(name="unit", model=model, address=address, **keys)
        driver = _DRIVERS[MODELS[model].job](settings, MODELS[model])
    return driver, responder_for(model)(driver.settings, PlantedProbes())


@contextmanager
def racked(model, left_with="", **keys):
    """Yields (driver, server). The driver is not open, and a user has sent `left_with`."""
    driver, unit = stand_in(model, **keys)
    if left_with:
        tell(unit, left_with)
    server = Server(unit)
    driver.session.settings = replace(driver.settings, address=server.address)
    try:
        yield driver, server
    finally:
        driver.session.close()
        server.stop()


def tell(unit, message):
    """As at the front panel. Returns any reply, and fails on any error."""
    reply = unit.respond(message)
    assert unit.respond("SYST:ERR?") == b'+0,"No error"'
    return reply and reply.decode()


def changed(unit):
    """Every setting that is not at its preset, except whether RF is on."""
    presets = {name: setting.preset for name, setting in unit.known.items()} | {"bits": 0}
    values = {key: value for key, value in unit.values.items() if key != ("output",)}
    return {key: value for key, value in values.items() if value != presets[key[0]]}
