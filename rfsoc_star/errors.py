"""Everything the package raises on purpose."""


class StarError(Exception):
    """The base of every error that this package raises on purpose.

    Catch it to handle them all. Its message is complete enough to show to a user as it is.
    """


class InputError(StarError, ValueError):
    """A file, a bench description or an argument is wrong.

    The message names the file and line, or the argument. It is also a `ValueError`.
    """


class InfeasibleError(StarError, ValueError):
    """No weights were found that meet a requested limit, such as one on sidelobes.

    The message says what can be reached, so that you can relax the limit. It is also a
    `ValueError`.
    """


class HardwareError(StarError, RuntimeError):
    """The bench failed, or gave a reading that cannot be trusted.

    It is also a `RuntimeError`.
    """


class RfMayBeOnError(HardwareError):
    """A source did not take the command to stop. No other error may hide this one."""


def was_interrupted(error: BaseException | None) -> bool:
    """Compiled modules turn a Ctrl-C during their import into an error of their own."""
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None
