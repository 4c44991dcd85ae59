"""Everything the package raises on purpose."""


class StarError(Exception):
    """Base class. The message is complete enough to show to a user as it is."""


class InputError(StarError, ValueError):
    """A file, a bench description or an argument is wrong."""


class InfeasibleError(StarError, ValueError):
    """No weights were found that meet a requested limit."""


class HardwareError(StarError, RuntimeError):
    """The bench failed, or gave a reading that cannot be trusted."""
