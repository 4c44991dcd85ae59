"""Messages both ways over a pair of pipes, with a heartbeat.

Threads do all the reading and writing. So a full pipe never holds up the thread that must turn RF
off, Ctrl-C never cuts a message in two, and Windows needs no `select` on a pipe.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import IO, Any

import msgpack

from rfsoc_star.errors import InputError

MOST_BYTES = 128 * 2**20
"""In one message. The largest are a bitstream, of about 35 MB, and a twin's coupling."""
TICK_S = 0.05
_BEAT_S = 0.2
_BEAT = msgpack.packb(None)
_MOST_ITEMS = 2**20


class Channel:
    """`reading` and `writing` are unbuffered. `fault` says why no more messages will come."""

    def __init__(self, reading: IO[bytes], writing: IO[bytes]) -> None:
        self._reading, self._writing = reading, writing
        self._outbox: SimpleQueue[bytes] = SimpleQueue()
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._heard, self._counted, self._quiet_s = 0, 0, 0.0
        self._closed = False
        self.fault = ""

    def start(self, deliver: Callable[[Any], None], tick: Callable[[], None]) -> None:
        """`deliver` gets each message, and `tick` is called every `TICK_S`, in other threads."""
        self._writer.start()
        threading.Thread(target=self._read, args=(deliver,), daemon=True).start()
        threading.Thread(target=self._watch, args=(tick,), daemon=True).start()

    @property
    def quiet_s(self) -> float:
        """For how long nothing has come, leaving out any time for which this end was stopped."""
        return self._quiet_s if self._heard == self._counted else 0.0

    def send(self, message: Any) -> None:
        packed = msgpack.packb(message, unicode_errors="surrogatepass")
        if len(packed) > MOST_BYTES:
            raise InputError(
                f"{len(packed) / 2**20:.0f} MiB is too much to send to or from a remote bench at "
                f"once; the limit is {MOST_BYTES / 2**20:.0f} MiB"
            )
        self._outbox.put(packed)

    def end(self, fault: str) -> None:
        self.fault = self.fault or fault

    def close(self) -> None:
        """Send what is waiting, unless the other end will not take it."""
        self._closed = True
        self.end("it was closed")
        self._outbox.put(b"")
        self._writer.join(1.0)

    def _write(self) -> None:
        with suppress(OSError), self._writing:  # the reader finds the same break
            while packed := memoryview(self._next_to_send()):
                while packed:
                    packed = packed[self._writing.write(packed) :]

    def _next_to_send(self) -> bytes:
        try:
            return self._outbox.get(timeout=_BEAT_S)
        except Empty:
            return _BEAT

    def _read(self, deliver: Callable[[Any], None]) -> None:
        messages = msgpack.Unpacker(
            max_buffer_size=2 * MOST_BYTES,
            max_array_len=_MOST_ITEMS,
            max_map_len=_MOST_ITEMS,
            unicode_errors="surrogatepass",
        )
        started = 0
        try:
            with self._reading:
                while chunk := self._reading.read(2**16):
                    self._heard += len(chunk)
                    messages.feed(chunk)
                    for message in messages:
                        started = messages.tell()
                        if message is not None:
                            deliver(message)
                    if self._heard - started > MOST_BYTES:
                        raise ValueError("a message is over the limit on its size")
        except OSError as error:
            self.end(f"it broke: {error}")
        except Exception as error:
            self.end(f"it carried something other than our messages: {error}")
        self.end("the other end closed it")

    def _watch(self, tick: Callable[[], None]) -> None:
        while not self._closed:
            before_s = time.monotonic()
            time.sleep(TICK_S)
            heard, passed_s = self._heard, min(time.monotonic() - before_s, _BEAT_S)
            self._quiet_s = self._quiet_s + passed_s if heard == self._counted else 0.0
            self._counted = heard
            tick()
