"""The drivers that a bench file may name: the package's own, installed plug-ins and a notebook's.

A bench file holds names and settings only, so opening one never runs code of its choosing.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from rfsoc_star.bench.config import DriverSettings
from rfsoc_star.bench.file.schema import suggest
from rfsoc_star.drivers.roles import Beamformer, Positioner, Reader, Router, Sensor
from rfsoc_star.drivers.visa.instruments import Generator, PowerSensor, SpectrumAnalyser, SwitchBox
from rfsoc_star.drivers.visa.models import MODELS, VNAS
from rfsoc_star.drivers.visa.settings import InstrumentSettings
from rfsoc_star.drivers.visa.vna import Vna, vna_reader
from rfsoc_star.errors import InputError

ROLES = {
    "reader": Reader,
    "router": Router,
    "beamformer": Beamformer,
    "sensor": Sensor,
    "positioner": Positioner,
}
Factory = Callable[..., Any]


class NoSuchDriver(InputError):
    pass


class Registry:
    """Names in an entry-point group. Each is loaded when it is first used."""

    def __init__(self, group: str, built_in: Mapping[str, Factory | str]) -> None:
        self._group, self._added = group, dict[str, Factory]()
        self._built_in = {
            name: EntryPoint(name, each, group).load if isinstance(each, str) else _constant(each)
            for name, each in built_in.items()
        }

    def add(self, name: str, factory: Factory) -> None:
        self._added[name] = factory

    def was_added(self, name: str) -> bool:
        return name in self._added

    def names(self) -> list[str]:
        return sorted({*self._built_in, *self._installed(), *self._added})

    def find(self, name: str) -> Factory | None:
        """A name that was registered wins, then one of the package's own."""
        if name in self._added:
            return self._added[name]
        load = self._built_in.get(name) or self._installed().get(name)
        try:
            return load() if load else None
        except (ImportError, AttributeError) as error:
            raise InputError(f"the plug-in {name} did not load: {error}") from error

    def _installed(self) -> dict[str, Callable[[], Factory]]:
        return {point.name: point.load for point in entry_points(group=self._group)}


def _constant(factory: Factory) -> Callable[[], Factory]:
    return lambda: factory


def _models(**kinds: Factory) -> list[tuple[str, Any]]:
    """Each model of VISA instrument that does one of these jobs, with the job's driver."""
    return [(name, kinds[model.job]) for name, model in MODELS.items() if model.job in kinds]


METERS: dict[str, Any] = {"sensor": PowerSensor, "analyser": SpectrumAnalyser}
DRIVERS = {
    "reader": Registry(
        "rfsoc_star.readers",
        {name: partial(vna_reader, name) for name in VNAS}
        | {"librevna": "rfsoc_star.drivers.librevna:LibreVna"}
        | {"ad9361": "rfsoc_star.drivers.ad9361:Ad9361"},
    ),
    "router": Registry("rfsoc_star.routers", {}),
    "beamformer": Registry(
        "rfsoc_star.beamformers", {"adar1000": "rfsoc_star.drivers.beamformers.adar1000:Adar1000"}
    ),
    "sensor": Registry(
        "rfsoc_star.sensors",
        {name: partial(kind.from_table, name) for name, kind in _models(**METERS)}
        | {"hwmon": "rfsoc_star.drivers.thermometer:Hwmon"},
    ),
    "positioner": Registry(
        "rfsoc_star.positioners",
        {
            "manual": "rfsoc_star.drivers.positioners.by_hand:HandTurntable",
            "newport-esp": "rfsoc_star.drivers.positioners.newport:NewportEsp",
        },
    ),
    # These tables have keys of the package's own, so no plug-in can add to them.
    "instrument": Registry(
        "", dict(_models(vna=Vna, generator=Generator, switch=SwitchBox, **METERS))
    ),
}
STAND_INS = Registry(
    "rfsoc_star.stand_ins",
    {
        "ad9361": "rfsoc_star.twin.ad9361:stand_in",
        "adar1000": "rfsoc_star.twin.adar1000:stand_in",
        "hwmon": "rfsoc_star.twin.thermometer:stand_in",
        "librevna": "rfsoc_star.twin.scpi.librevna:stand_in",
        "manual": "rfsoc_star.twin.turntable:by_hand",
        "newport-esp": "rfsoc_star.twin.newport:stand_in",
    },
)


def register_driver(
    role: str, name: str, driver: Callable[..., Any], stand_in: Callable[..., None] | None = None
) -> None:
    """Let bench files in this process name a driver of your own.

    Parameters
    ----------
    role
        ``"reader"``, ``"router"``, ``"beamformer"``, ``"sensor"`` or ``"positioner"``, which is
        also the bench file's table. A beamformer also serves as ``[receive_beamformer]``.
    name
        The value of that table's ``driver`` key. Registering it again replaces the driver.
    driver
        The class. The table's other keys become its keyword arguments.
    stand_in
        ``stand_in(driver, simulation)`` points a driver at a simulated device, so that it can run
        on the twin.
    """
    if role not in ROLES:
        raise InputError(f"{role!r} is not a role; {suggest(role, ROLES)}")
    if not callable(driver):
        raise InputError(f"register the class of {name}, not an instance of it")
    DRIVERS[role].add(name, driver)
    if stand_in:
        STAND_INS.add(name, stand_in)


def role_of(table: str) -> str:
    return table.partition(".")[0].removeprefix("receive_")


def is_registered_here(table: str, name: str) -> bool:
    return DRIVERS[role_of(table)].was_added(name)


def build_instrument(settings: InstrumentSettings) -> Any:
    driver = DRIVERS["instrument"].find(settings.model)
    assert driver  # the bench file's reader has checked the model
    return driver(settings, MODELS[settings.model])


def build_driver(role: str, settings: DriverSettings, table: str = "") -> Any:
    """Construct it, which touches no hardware. A mistake names the table and the key."""
    factory, table = DRIVERS[role].find(settings.name), table or role
    if factory is None:
        known = DRIVERS[role].names()
        others = f" ({suggest(settings.name, known)})" if known else ""
        raise NoSuchDriver(
            f"{table}.driver: no {role} is named {settings.name!r}{others}. To add a driver, "
            "install the package that has it, or call register_driver"
        )
    _check_keys(table, factory, settings.arguments)
    try:
        driver = factory(**settings.arguments)
    except ValueError as error:
        raise InputError(f"[{table}]: {error}") from error
    except TypeError as error:
        given = ", ".join(f"{key} = {value!r}" for key, value in settings.arguments.items())
        raise InputError(f"[{table}]: {error}; check the types in {given}") from error
    verbs = [name for name in dir(ROLES[role]) if not name.startswith("_")]
    if missing := [name for name in ("abilities", *verbs) if not hasattr(driver, name)]:
        raise InputError(
            f"the {role} {settings.name} has no {missing[0]}; subclass "
            f"rfsoc_star.{ROLES[role].__name__}, and set abilities in its constructor"
        )
    return driver


def _check_keys(table: str, factory: Factory, arguments: dict[str, Any]) -> None:
    parameters = inspect.signature(factory).parameters.values()
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    if not any(p.kind == p.VAR_KEYWORD for p in parameters):
        for key in arguments.keys() - named.keys():
            raise InputError(
                f"{table}.{key} is not a known key; {suggest(key, ['driver', *named])}"
            )
    for key, parameter in named.items():
        if parameter.default is parameter.empty and key not in arguments:
            raise InputError(f"{table}.{key} is missing; add it under [{table}]")
