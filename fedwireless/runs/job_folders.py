"""Finds the folder of a sweep's job, which an earlier job may have begun under another name."""

import os
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fedwireless.core.components import GROUPS, choice_in, flat
from fedwireless.core.errors import StorageError
from fedwireless.results.result import read_summary
from fedwireless.simulation.config import Config
from fedwireless.simulation.settings import HOW_TO_RUN
from fedwireless.simulation.upgrading import upgraded, with_defaults


class JobFolders:
    """An index of the runs in a sweep's folder ``root``, so that a job need not read the summaries of all the others.

    Args:
        swept: The keys that the sweep varies.
    """

    def __init__(self, root: Path, swept: Iterable[str]) -> None:
        self._root = root
        self._may_differ = {"rounds", "trials", *HOW_TO_RUN} - set(swept)
        self._names_read: set[str] = set()
        self._waiting: dict[Hashable, list[tuple[Path, Mapping[str, Any]]]] = {}  # Stored configs, by their choices.
        self._folders: dict[Hashable, list[Path]] = {}  # By the settings that must match.

    def folder_of(self, name: str, config: Config) -> Path:
        """Return the folder for a job, which is normally ``root / name``.

        If the same run was begun under another name, that folder is returned, so that its work is not repeated.
        """
        if (self._root / name / "summary.json").exists():
            return self._root / name
        self._read_new_runs()

        # Only a job with the same choices knows the defaults of a plug-in's options, which a stored config may lack.
        wanted = config.as_dict()
        for folder, stored in self._waiting.pop(_choices(wanted), []):
            self._folders.setdefault(self._must_match(upgraded(stored, config)), []).append(folder)

        for folder in sorted(self._folders.get(self._must_match(wanted), [])):
            with suppress(StorageError):
                stored = read_summary(folder)["config"]  # Another job may have extended the run since it was read.
                if stored["rounds"] <= wanted["rounds"] and stored["trials"] <= wanted["trials"]:
                    return folder
        return self._root / name

    def _read_new_runs(self) -> None:
        """Read the config of each run that has appeared since the last call, whichever process wrote it."""
        try:
            names = set(os.listdir(self._root))
        except OSError:  # The first job makes the folder, or says why it cannot.
            return
        for name in names - self._names_read:
            with suppress(StorageError):
                stored = read_summary(self._root / name)["config"]
                self._waiting.setdefault(_choices(with_defaults(stored)), []).append((self._root / name, stored))
                self._names_read.add(name)

    def _must_match(self, config: Mapping[str, Any]) -> Hashable:
        """The settings that are equal for jobs of the same run. A key that is null counts as absent."""
        settings = flat(config).items()
        return _hashable({key: value for key, value in settings if key not in self._may_differ and value is not None})


def _choices(config: Mapping[str, Any]) -> Hashable:
    """The class that each group has, without its options."""
    return _hashable([choice_in(config[group]) for group in GROUPS])


def _hashable(value: Any) -> Hashable:
    """A plain value in a form that can be the key of a dict."""
    if isinstance(value, Mapping):
        return frozenset((key, _hashable(item)) for key, item in value.items())
    if isinstance(value, list):
        return tuple(map(_hashable, value))
    return value
