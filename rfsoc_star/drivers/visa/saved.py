"""The settings that an instrument had before we changed them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

from rfsoc_star.drivers.visa.session import Session
from rfsoc_star.errors import HardwareError


class SavedSettings:
    """Each is saved before its first change, and they go back in the reverse order."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._commands: dict[str, str] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._commands

    def on_restore(self, name: str, command: str) -> None:
        """Have `command` sent on restoring, unless the setting `name` is saved already."""
        self._commands.setdefault(name, command)

    def save(self, *headers: str) -> None:
        if new := [header for header in headers if header not in self]:
            replies = self._session.ask_all([f"{header}?" for header in new])
            for header, reply in zip(new, replies, strict=True):
                self.on_restore(header, f"{header} {reply}")

    def change(self, settings: Mapping[str, object]) -> None:
        """Set each ``{header: value}``. Numbers go with every digit, where ``%g`` keeps six."""
        self.save(*settings)
        self._session.send(*(f"{header} {value}" for header, value in settings.items()))

    def change_if_known(self, settings: Mapping[str, object]) -> None:
        """Likewise, for settings that only some units of a family have."""
        for header, value in settings.items():
            for reply in self._session.ask_if_known(f"{header}?"):
                self.on_restore(header, f"{header} {reply}")
                self.change({header: value})

    def restore(self, seconds: float = 0.0) -> None:
        """A failure only warns, and the settings are kept for another try."""
        try:
            self._session.send(*reversed(self._commands.values()), seconds=seconds)
        except HardwareError as error:
            warnings.warn(f"its settings were not all put back: {error}", stacklevel=2)
        else:
            self._commands.clear()
