"""Which stand-in answers for each model. Their commands are listed apart from the drivers' own,
so that a slip in either shows as an error in the queue."""

from __future__ import annotations

from collections.abc import Callable

from rfsoc_star.drivers.visa.settings import InstrumentSettings
from rfsoc_star.twin.probes import Probes
from rfsoc_star.twin.scpi import levels, switches, vna_dialects
from rfsoc_star.twin.scpi.server import Responder

IDENTITIES = {
    "keysight-pna": "Keysight Technologies,N5222B,TWIN,0",
    "keysight-ena": "Agilent Technologies,E5062A,TWIN,0",
    "copper-mountain": "CMT, C1209, TWIN, 0",
    "rs-znb": "Rohde-Schwarz,ZNB8-4Port,TWIN,0",
    "keysight-x-series": "Keysight Technologies,N9030B,TWIN,0",
    "keysight-generator": "Agilent Technologies, N5182B, TWIN, 0",
    "rs-generator": "Rohde&Schwarz,SGS100A,TWIN,0",
    "keysight-u2000": "Keysight Technologies,U2041XA,TWIN,0",
    "rs-nrp": "ROHDE&SCHWARZ,NRP18S,TWIN,0",
    "keysight-34980a": "Agilent Technologies,34980A,TWIN,0",
    "minicircuits-rc-spdt": "RC-4SPDT-A18",
    "minicircuits-rc": "RC-2SP6T-A12",
    "minicircuits-ztm": "ZTM-6SP6T-12",
}
_STAND_INS: dict[str, Callable[[InstrumentSettings, Probes, str], Responder]] = {
    "keysight-pna": vna_dialects.Pna,
    "keysight-ena": vna_dialects.Ena,
    "copper-mountain": vna_dialects.CopperMountain,
    "rs-znb": vna_dialects.Znb,
    "keysight-x-series": levels.SpectrumAnalyser,
    "keysight-generator": levels.KeysightGenerator,
    "rs-generator": levels.RohdeGenerator,
    "keysight-u2000": levels.KeysightSensor,
    "rs-nrp": levels.RohdeSensor,
    "keysight-34980a": switches.KeysightSwitch,
    "minicircuits-rc-spdt": switches.MiniCircuitsSpdt,
    "minicircuits-rc": switches.MiniCircuits,
    "minicircuits-ztm": switches.MiniCircuitsModular,
}


def responder_for(model: str) -> Callable[[InstrumentSettings, Probes], Responder]:
    """A stand-in that answers to the bench file's `identity`, if it gives one."""

    def build(settings: InstrumentSettings, probes: Probes) -> Responder:
        identity = f"{settings.identity},TWIN" if settings.identity else IDENTITIES[model]
        return _STAND_INS[model](settings, probes, identity)

    return build
