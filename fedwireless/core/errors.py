"""Errors that a user can fix. The commands print them as one message, without a traceback."""

import re
import signal

# The operating system, the dynamic loader, pandas and torch each report a lack of memory in their own words.
_OUT_OF_MEMORY = "allocate memory|out of memory|failed to map segment|can't start new thread|bad_alloc"


class FedWirelessError(Exception):
    """The base class of the errors that fedwireless raises. The message names the cause and the fix."""


class ConfigError(FedWirelessError, ValueError):
    """A setting is unknown, out of range, or in conflict with another setting."""


class DataError(FedWirelessError, ValueError):
    """A data set or a trace is missing, ambiguous or malformed."""


class PluginError(FedWirelessError):
    """A user's policy, channel, algorithm or module broke its contract."""


class OrderError(FedWirelessError, RuntimeError):
    """A simulation or an environment was called out of order."""


class StorageError(FedWirelessError):
    """A run folder or one of its files cannot be read or written."""


class UnusedOption(ConfigError):
    """The chosen component does not take an option that was given. A sweep may give it to another choice.

    Attributes:
        key: The option's dotted key, such as ``policy.memory``.
    """

    def __init__(self, key: str, message: str = "") -> None:
        super().__init__(message or key)
        self.key = key


class Interrupted(KeyboardInterrupt):
    """A run was told to stop, and has saved its work.

    Attributes:
        signal_number: The signal that stopped the run. It decides the command's exit status.
    """

    def __init__(self, message: str, signal_number: int = signal.SIGINT) -> None:
        super().__init__(message)
        self.signal_number = signal_number


def is_out_of_memory(error: BaseException) -> bool:
    """Tell whether ``error`` reports a lack of memory, by its type or by its message."""
    return isinstance(error, MemoryError) or bool(re.search(_OUT_OF_MEMORY, str(error), re.IGNORECASE))
