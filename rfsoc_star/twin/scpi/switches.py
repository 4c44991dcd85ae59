"""The switch boxes."""

from __future__ import annotations

import re

from rfsoc_star.drivers.visa.settings import InstrumentSettings
from rfsoc_star.twin.probes import Probes
from rfsoc_star.twin.scpi.device import Commands, Scpi
from rfsoc_star.twin.scpi.syntax import CONFLICT, ILLEGAL_VALUE, Flag, ScpiError, keyword

_RELAY, _MODULE = "[1-8][1-8][0-7][1-8]", "[1-8][1-8]00"
_VERIFY = Flag("verify", False)


class KeysightSwitch(Scpi):
    """A microwave switch driver that was set to boot with its drive on.

    `has_indicators` is whether its switches report their positions.
    """

    has_indicators = True

    def commands(self) -> Commands:
        return super().commands() | {
            "ROUTe:CLOSe": self._close,
            "ROUTe:CLOSe?": self._is_closed,
            "ROUTe:CHANnel:VERify[:ENABle]": self._set_verify,
            "ROUTe:CHANnel:VERify[:ENABle]?": lambda at: str(int(self._verifies(_one(at, _RELAY)))),
            "ROUTe:RMODule:DRIVe:SOURce[:IMMediate]": self._set_source,
            "ROUTe:RMODule:DRIVe:SOURce[:IMMediate]?": lambda at: self._source(_one(at, _MODULE)),
        }

    def _verifies(self, relay: str) -> bool:
        return self.values.get(("verify", relay), False)

    def _set_verify(self, state: str, at: str) -> None:
        self.values["verify", _one(at, _RELAY)] = _VERIFY.parse(state)

    def _source(self, channel: str) -> str:
        return self.values.get(("source", channel[:2]), "INT")

    def _set_source(self, source: str, at: str) -> None:
        self.values["source", _one(at, _MODULE)[:2]] = keyword(
            source, "OFF", "INTernal", "EXTernal"
        )

    def _senses_closed(self, relay: str) -> bool:
        position = self.probes.thrown(self.settings.name, relay[:3])
        return self.has_indicators and position == int(relay[3]) - 1

    def _close(self, at: str) -> None:
        relay = _one(at, _RELAY)
        if self._source(relay) == "OFF":
            raise ScpiError(308, f"Chan {relay}: Remote module channel drive disabled")
        self.probes.throw(self.settings.name, relay[:3], int(relay[3]) - 1)
        if self._verifies(relay) and not self._senses_closed(relay):
            raise ScpiError(-240, f"Chan {relay}: Verification failed")

    def _is_closed(self, at: str) -> str:
        if not self._verifies(relay := _one(at, _RELAY)):  # a pulsed, unpaired coil has no state
            raise ScpiError(*CONFLICT)
        return str(int(self._senses_closed(relay)))


def _one(channel_list: str, pattern: str) -> str:
    if not (match := re.fullmatch(rf"\(@\s*({pattern})\s*\)", channel_list)):
        raise ScpiError(*ILLEGAL_VALUE)
    return match[1]


class MiniCircuits:
    """An RC box. It is not SCPI: every command gets a reply, which ends in CR LF."""

    greeting = b"\n"
    switch, done, failed = "SP[46]T[AB]", "1", "0"

    def __init__(self, settings: InstrumentSettings, probes: Probes, identity: str) -> None:
        self._name, self.probes, self.identity = settings.name, probes, identity
        self._failing = False

    def queue_error(self, code: int, text: str) -> None:
        self._failing = True

    def respond(self, message: str) -> bytes:
        failing, self._failing = self._failing, False
        message = message.upper().removeprefix(":")
        names = {"MN?": f"MN={self.identity}", "SN?": "SN=TWIN"}
        reply = self.failed if failing else names.get(message) or self._answer(message)
        return reply.encode() + b"\r"

    def _answer(self, message: str) -> str:
        if match := re.fullmatch(rf"({self.switch}):STATE(?:\?|:(\d))", message):
            if match[2] is None:
                return str(self.probes.thrown(self._name, match[1]) + 1)
            return self._throw(
                match[1], int(match[2]) - 1, 2 if message[2] == "D" else int(message[2])
            )
        return "-99 Unrecognized Command"

    def _throw(self, channel: str, index: int, throws: int) -> str:
        moved = 0 <= index < throws and self.probes.throw(self._name, channel, index)
        return self.done if moved else self.failed


class MiniCircuitsSpdt(MiniCircuits):
    def _answer(self, message: str) -> str:
        if match := re.fullmatch(r"SET([A-H])=(\d)", message):
            return self._throw(match[1], int(match[2]), 2)
        if message == "SWPORT?":
            states = (max(self.probes.thrown(self._name, letter), 0) for letter in "ABCDEFGH")
            return str(sum(state << bit for bit, state in enumerate(states)))
        return "-99 Unrecognized Command"


class MiniCircuitsModular(MiniCircuits):
    switch, done, failed = r"SP[D468]T:\d[AB]?", "1 - Success", "0 - Failed"
