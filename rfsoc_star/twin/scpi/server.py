"""One instrument on one loopback socket, with the faults that real ones have."""

from __future__ import annotations

import socket
import socketserver
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol


class Responder(Protocol):
    greeting: bytes

    def respond(self, message: str) -> bytes | None: ...
    def queue_error(self, code: int, text: str) -> None: ...


class LineResponder:
    """A function from each line to its reply."""

    greeting = b""

    def __init__(self, respond: Callable[[str], str | bytes | None]) -> None:
        self._respond = respond

    def respond(self, message: str) -> bytes | None:
        reply = self._respond(message)
        return reply.encode() if isinstance(reply, str) else reply

    def queue_error(self, code: int, text: str) -> None:
        """It has no error queue."""


@dataclass
class Fault:
    """Spoils the next `count` messages that contain `when`.

    `kind` is ``"late"`` by `seconds`, ``"drop"``, ``"short"`` or ``"error"``.
    """

    kind: str
    when: str
    count: int = 1
    seconds: float = 0.0


class Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = True

    def __init__(self, responder: Responder, port: int = 0) -> None:
        super().__init__(("127.0.0.1", port), _Handler)
        self.responder, self.faults = responder, deque[Fault]()
        self.lock = threading.Lock()  # an instrument obeys one message at a time
        self.port = int(self.server_address[1])
        self.address = f"TCPIP::127.0.0.1::{self.port}::SOCKET"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self) -> None:
        self.shutdown()
        self.server_close()

    def fault_for(self, message: str) -> Fault | None:
        fault = next((f for f in self.faults if f.count and f.when in message), None)
        if fault:
            fault.count -= 1
        return fault


class _Handler(socketserver.StreamRequestHandler):
    server: Server

    def handle(self) -> None:
        self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        responder = self.server.responder
        with suppress(ConnectionError):
            self.wfile.write(responder.greeting)
            while line := self.rfile.readline(65536):
                message = line.decode("latin-1").strip()
                fault = self.server.fault_for(message) or Fault("", "")
                if fault.kind == "drop":
                    return
                if fault.kind == "error":
                    responder.queue_error(-240, "Hardware error")
                with self.server.lock:
                    reply = responder.respond(message)
                if fault.seconds:
                    time.sleep(fault.seconds)
                if reply is not None:
                    self.wfile.write(
                        reply[: len(reply) // 2] if fault.kind == "short" else reply + b"\n"
                    )
