"""The [remote] table of a bench file."""

from __future__ import annotations

from typing import Any

from rfsoc_star.bench.config import BenchConfig, RemoteSettings
from rfsoc_star.bench.file.schema import list_of, read_table, suggest, text
from rfsoc_star.drivers.remote.ssh import host_name
from rfsoc_star.errors import InputError
from rfsoc_star.units import parse_duration


def _timeout(value: Any) -> float:
    if not 1 <= (timeout_s := parse_duration(value)) <= 600:
        raise InputError('it runs from "1s" to "10min"')
    return timeout_s


_REMOTE = {
    "host": (host_name, RemoteSettings.host),
    "on_pc": (lambda value: () if value == [] else list_of(text)(value), RemoteSettings.on_pc),
    "timeout": (_timeout, RemoteSettings.timeout_s),
}


def read_remote(values: Any) -> RemoteSettings:
    return RemoteSettings(*read_table(values, "remote", _REMOTE).values())


def check_on_pc(config: BenchConfig) -> None:
    for table in config.remote.on_pc:
        if table not in config.devices:
            advice = suggest(table, config.devices) if config.devices else "this file has none"
            raise InputError(
                f"remote.on_pc: {table!r} is not the table of an instrument or a driver; {advice}"
            )
