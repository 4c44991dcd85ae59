"""The socket to LibreVNA-GUI, which has no error queue and never answers a refused query."""

from __future__ import annotations

import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from rfsoc_star.errors import HardwareError, InputError

_IDENTITY = "LibreVNA,LibreVNA-GUI,"
_ERROR_BITS = 0b111100  # of the event status register
_LONGEST_REPLY = 2**23


class Link:
    """It connects on demand, and hangs up after any fault so that no late reply is ever read."""

    def __init__(self, address: str, timeout_s: float) -> None:
        found = re.fullmatch(r"(?i)TCPIP\d*::([\w.-]+)::(\d{1,5})::SOCKET", str(address))
        if not found or not 0 < int(found[2]) < 2**16:
            raise InputError(
                f'address is like "TCPIP::localhost::19542::SOCKET" for a LibreVNA, not {address!r}'
            )
        self.host, self.port, self.timeout_s = found[1], int(found[2]), timeout_s
        self._connection: tuple[socket.socket, BinaryIO] | None = None

    def exchange(self, *messages: str) -> list[str]:
        """Send commands and queries on one line, and return a reply for each query."""
        line = ";".join(each if each.startswith("*") else f":{each}" for each in messages)
        with self._talking(line):
            # The identity marks the end, so that a missing reply shows without a time-out.
            self._write(f"{line};*ESR?;*IDN?")
            expected, replies = line.count("?") + 1, list[str]()
            while not (reply := self._read()).startswith(_IDENTITY) and len(replies) <= expected:
                replies.append(reply)
            if replies and replies[-1].isdecimal() and int(replies[-1]) & _ERROR_BITS:
                raise self.error(f"refused part of {line}; it needs LibreVNA-GUI 1.6.3 or later")
            if len(replies) != expected:
                raise self.error(f"sent {len(replies)} replies to {line}, not {expected}")
        return replies[:-1]

    def wait(self, seconds: float) -> None:
        """For the sweep to end. Later queries would overtake this one, so it goes alone."""
        with self._talking("waiting for the sweep"):
            self._write("*OPC?", seconds)
            self._read()

    def close(self) -> None:
        connection, self._connection = self._connection, None
        for each in connection or ():
            each.close()

    def error(self, what: str) -> HardwareError:
        return HardwareError(f"the LibreVNA at {self.host}:{self.port} {what}")

    @contextmanager
    def _talking(self, doing: str) -> Iterator[None]:
        try:
            if self._connection is None:
                self._connect()
            yield
        except OSError as error:
            self.close()
            raise self.error(
                f"failed at {doing}: {error}. Check that LibreVNA-GUI is running with its SCPI "
                "server on, and that no other program has connected to it"
            ) from error
        except BaseException:
            self.close()
            raise

    def _connect(self) -> None:
        if self.host.endswith(".example"):
            raise self.error("still has the example's address; put its own in the bench file")
        stream = socket.create_connection((self.host, self.port), self.timeout_s)
        self._connection = stream, stream.makefile("rb")
        self._write("*CLS;*IDN?")  # which also cancels an *OPC? that an earlier connection left
        if (identity := self._read()) == "1":  # unless its answer was already on the way
            identity = self._read()
        if not identity.startswith(_IDENTITY):
            raise self.error(
                f"says it is {identity[:80]!r}; check the address, and that LibreVNA-GUI is "
                "version 1.6.3 or later"
            )

    def _write(self, line: str, extra_s: float = 0.0) -> None:
        assert self._connection
        self._connection[0].settimeout(self.timeout_s + extra_s)
        self._connection[0].sendall(f"{line}\n".encode())

    def _read(self) -> str:
        assert self._connection
        if not (line := self._connection[1].readline(_LONGEST_REPLY)).endswith(b"\n"):
            raise ConnectionError("its reply was cut short")
        return line.decode("latin-1").strip()
