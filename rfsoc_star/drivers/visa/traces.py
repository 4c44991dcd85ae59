"""Our traces in a channel that also holds the user's."""

from __future__ import annotations

import re
from collections.abc import Sequence

from rfsoc_star.drivers.visa.models import NamedTraces, NumberedTraces
from rfsoc_star.drivers.visa.saved import SavedSettings
from rfsoc_star.drivers.visa.session import Session

_PREFIX = "rfsoc_star_"


class AddedTraces:
    """For an analyser that names its traces."""

    def __init__(
        self, commands: NamedTraces, channel: int, session: Session, saved: SavedSettings
    ) -> None:
        self._commands, self._channel, self._session = commands, channel, session
        header = commands.selected.format(c=channel)
        name = session.ask(f"{header}?")
        if name.strip("\"'") and _PREFIX not in name.lower():
            saved.on_restore(header, f"{header} {name}")

    def define(self, parameters: Sequence[str]) -> None:
        """Replace ours. The analyser is asked which exist, since a killed run leaves some."""
        commands, c = self._commands, self._channel
        catalogue = self._session.ask(commands.catalogue.format(c=c))
        old = re.findall(rf"\b{_PREFIX}\d+\b", catalogue, re.IGNORECASE)
        self._session.send(
            *(commands.delete.format(c=c, name=name) for name in old),
            *(
                commands.define.format(c=c, name=f"{_PREFIX}{n}", parameter=parameter)
                for n, parameter in enumerate(parameters, 1)
            ),
        )

    def select(self, n: int) -> str:
        return self._commands.select.format(c=self._channel, name=f"{_PREFIX}{n}")


class BorrowedTraces:
    """For an analyser that numbers them. Its count is never lowered, which would delete some."""

    def __init__(
        self, commands: NumberedTraces, channel: int, session: Session, saved: SavedSettings
    ) -> None:
        self._commands, self._channel, self._session = commands, channel, session
        self._saved, self._count_header = saved, commands.count.format(c=channel)
        numbers = session.ask_numbers(f"{self._count_header}?", commands.selected.format(c=channel))
        self._count, selected = map(int, numbers)
        saved.on_restore("selected trace", self.select(selected))

    def define(self, parameters: Sequence[str]) -> None:
        if len(parameters) > self._count:
            self._saved.change({self._count_header: len(parameters)})
            self._count = len(parameters)
        wanted = {
            self._commands.parameter.format(c=self._channel, n=n): parameter
            for n, parameter in enumerate(parameters, 1)
        }
        for header in wanted:
            if header not in self._saved:
                # Copper Mountain reports a receiver as A(1), but takes only A.
                before = self._session.ask(f"{header}?").partition("(")[0]
                self._saved.on_restore(header, f"{header} {before}")
        self._saved.change(wanted)

    def select(self, n: int) -> str:
        return self._commands.select.format(c=self._channel, n=n)
