"""Errors that a user can mend. The commands print them as one message, without a traceback."""

import re


class FedWirelessError(Exception):
    """Base class. The message names the cause and the fix."""


class ConfigError(FedWirelessError, ValueError):
    """A setting is unknown, out of range, or has no meaning beside another."""


class DataError(FedWirelessError, ValueError):
    """A data set or a trace is missing, ambiguous or malformed."""


class PluginError(FedWirelessError):
    """A user's policy, channel, algorithm or module broke its contract."""


class OrderError(FedWirelessError, RuntimeError):
    """A simulation or an environment was called out of order."""


class StorageError(FedWirelessError):
    """A run folder or one of its files cannot be read or written."""


class UnusedOption(ConfigError):
    """An option that the chosen component does not take. A sweep may give it to another choice."""

    def __init__(self, key: str, message: str = "") -> None:
        super().__init__(message or key)
        self.key = key


class Interrupted(KeyboardInterrupt):
    """A run was told to stop, and has saved its work."""

    def __init__(self, message: str, signal_number: int = 2) -> None:
        super().__init__(message)
        self.signal_number = signal_number


def is_out_of_memory(error: BaseException) -> bool:
    """Besides Python's own error, the system, the loader, pandas and torch each have their words for it."""
    words = "allocate memory|out of memory|failed to map segment|can't start new thread|bad_alloc"
    return isinstance(error, MemoryError) or bool(re.search(words, str(error), re.IGNORECASE))
